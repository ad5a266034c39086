"""FLAC, Ogg and the other sound files that libsndfile reads."""

import tempfile
from contextlib import ExitStack

import numpy as np
import soundfile

from gsd.errors import GsdError
from gsd.recordings.source import Metadata, Rows
from gsd.recordings.stream import ByteStream

# An error costs the whole read that meets it, so reads are short.
_PIECE_ROWS = 1024
_MOST_ERRORS_IN_A_ROW = 64


class _ForwardFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which fails in a file that is cut off or has no length."""
        return False


class CompressedSource:
    def __init__(self, stream: ByteStream, notes: list[str], cleanup: ExitStack) -> None:
        # libsndfile goes back and forth in a file, which neither a pipe nor gzip can.
        if type(stream) is ByteStream and stream.size is not None:
            file = stream.file
        else:
            file = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            while piece := stream.read(1 << 20):
                file.write(piece)
            file.flush()
        self._size_bytes = file.seek(0, 2)
        file.seek(0)
        try:
            self._sound = cleanup.enter_context(_ForwardFile(file))
        except soundfile.LibsndfileError as error:
            raise GsdError(f"it cannot be read as sound: {error.error_string}") from None
        self.channels: int = self._sound.channels
        self.kind: str = self._sound.format
        self.metadata = Metadata(sample_rate=self._sound.samplerate)
        self._file = file
        self._notes = notes

    @property
    def fraction_read(self) -> float:
        return self._file.tell() / self._size_bytes

    def read(self, count: int) -> Rows:
        rows = np.empty((count, self.channels), np.float32)
        filled = errors = 0
        while filled < count and errors < _MOST_ERRORS_IN_A_ROW:
            try:
                got = len(self._sound.read(out=rows[filled : filled + _PIECE_ROWS]))
            except soundfile.LibsndfileError:
                errors += 1
                if (note := "it is damaged or cut off; the rest was read") not in self._notes:
                    self._notes.append(note)
                continue
            if not got:
                break
            filled, errors = filled + got, 0
        return rows[:filled]
