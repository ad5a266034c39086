"""The text console, for netcat and for gsd's own client commands."""
