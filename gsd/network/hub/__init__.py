"""The hub's side of the network: `intake` takes frames in, and `command_router` sends commands out."""
