"""The AX100's mode 6: its layers fill the information field of an AX.25 frame.

Reed-Solomon covers neither the 16-byte header nor the FCS, so after it has mended a frame the
header still has to be established.
"""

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


class Mode6:
    def __init__(self, layers: Ax100Layers) -> None:
        self._layers = layers
        self._header: bytes | None = None  # of the last frame with a good FCS

    def check(self, frame: bytes) -> Reading:
        """Judges a frame whose FCS is good."""
        header = frame[:HEADER_BYTES]
        inner = self._layers.recover(frame[HEADER_BYTES:])
        if not inner.failed:
            self._header = header
        if inner.corrected:
            frame = header + self._layers.protect(inner.data)
        return replace(inner, data=frame, checks=("fcs", *inner.checks))

    def mend(self, raw: bytes, doubt: Array, *, erase: bool) -> Reading | None:
        """The frame in `raw`, which ends in a bad FCS. `doubt` is each byte's chance of being wrong."""
        header, received_fcs = raw[:HEADER_BYTES], raw[-_FCS_BYTES:]
        body = slice(HEADER_BYTES, -_FCS_BYTES)
        inner = self._layers.recover(raw[body], doubt[body] if erase else None, length_is_sure=False)
        if inner.failed:
            return None
        info = self._layers.protect(inner.data)
        known, header_doubt = self._header, doubt[:HEADER_BYTES].sum()
        if known and bits_differing(header, known) <= _HEADER_TOLERANCE_BITS and header_doubt > _NOISY_HEADER:
            fcs_errors = bits_differing(fcs(known + info), received_fcs)
            # A good FCS on the header as received would mean another sender, or one chance in 65,536.
            if header != known and (fcs(header + info) == received_fcs or fcs_errors > _FCS_TOLERANCE_BITS):
                return None
            header = known
        elif known and fcs(known + info) == received_fcs:
            header = known
        if fcs(header + info) == received_fcs:
            return replace(inner, data=header + info, checks=("fcs", *inner.checks))
        return (
            replace(inner, data=header + info)
            if header == known or header_doubt < FALSE_ACCEPT_BUDGET
            else None
        )
