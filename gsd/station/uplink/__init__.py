"""From the queue to the radio: `scheduler` sends one burst at a time, if the `interlocks` allow it."""
