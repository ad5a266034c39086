"""Writes COSMOS's side of the COSMOS port. docs/cosmos.md shows how to install it."""
