"""A station's side of the network: `publisher` sends frames and status, and `remote` takes commands."""
