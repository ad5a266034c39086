"""What a station and a hub have in common, and all that a port may know of either."""
