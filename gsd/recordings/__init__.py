"""Signals in files, as people save them. docs/recordings.md lists the formats."""

from gsd.recordings.opening import open_recording
from gsd.recordings.recording import Recording

__all__ = ["Recording", "open_recording"]
