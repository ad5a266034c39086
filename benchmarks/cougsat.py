"""CougSatNet's QPSK at 2 MS/s: long frames against the theory of coherent detection, and speed."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks import decoders
from benchmarks.signals import with_noise
from gsd import Receiver, Transmitter, load_link

_RATE = 2_000_000
_FRAME_BITS = 10 * (1026 + 3)  # the packet, its CRC and the end code


def _stream(packets: list[bytes], esn0_db: float) -> np.ndarray:
    """Frames with the least dead time between them, each on a carrier of its own."""
    link, random = load_link("cougsat"), np.random.default_rng(1)
    transmitter = Transmitter(link, _RATE)
    waves = [transmitter.burst([packet], offset_hz=random.uniform(-37_500, 37_500)) for packet in packets]
    return with_noise(np.concatenate(waves) / np.abs(waves[0]).max(), link, esn0_db, random, _RATE)


def run(scale: float) -> None:
    link, random = load_link("cougsat"), np.random.default_rng(0)
    packets = [random.bytes(1026) for _ in range(max(round(400 * scale), 50))]
    for esn0_db in (11.5, 12.0, 12.5):
        receiver = Receiver(link, _RATE)
        share = len(receiver.feed(_stream(packets, esn0_db)) + receiver.flush()) / len(packets)
        ideal_db = 10 * np.log10(2 * special.erfcinv(2 * (1 - share ** (1 / _FRAME_BITS))) ** 2)
        print(
            f"1026-byte frames at {esn0_db} dB: {share:.0%} arrive, {esn0_db - ideal_db:.2f} dB from theory"
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "signal.cf32")
        fillings = {"random": random.bytes, "zero": bytes}
        for size, filling, count in ((1026, "random", 500), (1026, "zero", 500), (7, "random", 16_000)):
            packets = [fillings[filling](size) for _ in range(max(round(count * scale), 50))]
            samples = _stream(packets, 16)
            samples.tofile(path)
            result, seconds = decoders.gsd(path, link, _RATE), len(samples) / _RATE
            share = result.cpu_s / seconds
            found = f"{len(result.frames)} of {len(packets)}"
            print(f"{found} frames of {size} {filling} bytes: {share:.0%} of a core")
