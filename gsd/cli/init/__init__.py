"""`gsd init`: from a few answers to a station's first config."""

from gsd.cli.init.interview import command

__all__ = ["command"]
