"""libcsp's ZMQ hub, with the satellite as some of its nodes."""
