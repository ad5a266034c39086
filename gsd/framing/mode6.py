"""The AX100's mode 6: its layers fill the information field of an AX.25 frame.

Neither Reed-Solomon nor the CRC-32 covers the 16-byte header, and the FCS alone lets through one
damaged header in 2^15 tries. So the header of a mended frame has to be a familiar one.
"""

from collections import deque
from dataclasses import replace

from gsd.arrays import Array
from gsd.coding.bits import bits_differing
from gsd.coding.crc import fcs
from gsd.framing.ax100_layers import Ax100Layers
from gsd.framing.base import FALSE_ACCEPT_BUDGET, Reading

HEADER_BYTES = 16
_FCS_BYTES = 2
# Where the FCS is damaged too: this many wrong bits, a few line errors, still count as the same.
_HEADER_TOLERANCE_BITS = 24
_FCS_TOLERANCE_BITS = 6
_NOISY_HEADER = 0.1  # expected wrong bits
_MOST_SENDERS = 8


class Mode6:
    def __init__(self, layers: Ax100Layers) -> None:
        self._layers = layers
        self._familiar = deque[bytes](maxlen=_MOST_SENDERS)  # headers, the one last heard at the end
        self._stranger = b""  # the last mended frame that was refused for its header

    def check(self, frame: bytes, *, flipped: bool) -> Reading:
        """Judges a frame whose FCS is good, as it came or once some bits were `flipped`."""
        header = frame[:HEADER_BYTES]
        inner = self._layers.recover(frame[HEADER_BYTES:])
        if inner.corrected:
            # The FCS matched wrong bytes, most likely by chance, and so says nothing of the header.
            if not inner.failed and header not in self._familiar:
                return Reading(frame, failed="fcs")
            frame = header + self._layers.protect(inner.data)
        elif not inner.failed and not self._admits(frame, is_sure=not flipped):
            return Reading(frame, failed="fcs")
        return replace(inner, data=frame, checks=("fcs", *inner.checks))

    def mend(self, raw: bytes, doubt: Array, *, erase: bool) -> Reading | None:
        """The frame in `raw`, which ends in a bad FCS. `doubt` is each byte's chance of being wrong."""
        header, received_fcs = raw[:HEADER_BYTES], raw[-_FCS_BYTES:]
        body = slice(HEADER_BYTES, -_FCS_BYTES)
        inner = self._layers.recover(raw[body], doubt[body] if erase else None, length_is_sure=False)
        if inner.failed:
            return None
        info = self._layers.protect(inner.data)
        known, header_doubt = self._familiar[-1] if self._familiar else None, doubt[:HEADER_BYTES].sum()
        if known and bits_differing(header, known) <= _HEADER_TOLERANCE_BITS and header_doubt > _NOISY_HEADER:
            fcs_errors = bits_differing(fcs(known + info), received_fcs)
            # A good FCS on the header as received would mean another sender, or one chance in 65,536.
            if header != known and (fcs(header + info) == received_fcs or fcs_errors > _FCS_TOLERANCE_BITS):
                return None
            header = known
        elif known and fcs(known + info) == received_fcs:
            header = known
        frame, is_sure = header + info, header_doubt < FALSE_ACCEPT_BUDGET
        if fcs(frame) == received_fcs:
            is_admitted = self._admits(frame, is_sure=is_sure)
            return replace(inner, data=frame, checks=("fcs", *inner.checks)) if is_admitted else None
        return replace(inner, data=frame) if header == known or is_sure else None

    def _admits(self, frame: bytes, *, is_sure: bool) -> bool:
        """For a frame that matches its FCS. Chance does not give two different frames the same new header."""
        header = frame[:HEADER_BYTES]
        is_seconded = self._stranger.startswith(header) and self._stranger != frame
        if header in self._familiar:
            self._familiar.remove(header)
        elif self._familiar and not (is_sure or is_seconded):
            self._stranger = frame
            return False
        self._familiar.append(header)
        return True
