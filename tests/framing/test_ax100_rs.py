"""Nothing protects the length byte of `ax100-rs`."""

import numpy as np
import pytest

from gsd.coding.bits import to_bits, to_levels
from gsd.framing.asm_golay import AX100_SYNC
from gsd.framing.ax100_layers import Ax100Layers
from gsd.framing.ax100_rs import Ax100RsFraming


@pytest.mark.parametrize("crc32", [False, True])
def test_a_very_weak_block_that_ends_in_zero_never_gives_a_shorter_frame(crc32):
    layers, random = Ax100Layers(crc32, reed_solomon=True), np.random.default_rng(0)
    frames = (layers.add_crc(random.bytes(56 if crc32 else 60)) for _ in range(10_000))
    frame = next(each for each in frames if layers.protect(each)[-1] == 0)
    body = 8 * to_levels(to_bits(bytes([93]) + layers.protect(frame) + b"\xaa\xaa"))
    body[7] *= 0.25  # so the length may be 92
    body[8 * 92 : 8 * 92 + 4] *= -1  # and the last byte does not look like a zero
    body[8 : 8 * 41 : 8] *= -0.05  # more wrong bytes than erasures can repair
    result, _ = Ax100RsFraming(AX100_SYNC, layers).read(body, body[:0], repair=True)
    assert result.failed or result.data == frame
