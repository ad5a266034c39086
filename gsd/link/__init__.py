"""A link's description, and the receiver and transmitter built from it."""
