"""A `Core` with a radio. Its folders follow the data: `downlink`, `uplink`, `passes` and `files`."""
