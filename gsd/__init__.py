"""gsd, a ground-station daemon for CubeSats."""
