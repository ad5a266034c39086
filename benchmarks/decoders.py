"""Runs gsd, gr-satellites and Dire Wolf on a file, each as a whole process."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from benchmarks.signals import RATE
from gsd import Link
from gsd.link.bandwidth import occupied_hz

# Debian's gr-satellites 4.4 looks for names that GNU Radio 3.10 moved.
_GR_SATELLITES = """
import runpy, shutil
from gnuradio import blocks, gr, pdu
for name in ("byte_t", "float_t", "complex_t"):
    setattr(blocks, name, getattr(gr.types, name))
for name in ("pdu_to_tagged_stream", "tagged_stream_to_pdu"):
    setattr(blocks, name, getattr(pdu, name))
runpy.run_path(shutil.which("gr_satellites"), run_name="__main__")
"""
_GR_FRAMINGS = {
    "ax25": "AX.25",
    "ax25-g3ruh": "AX.25 G3RUH",
    "ax100-asm": "AX100 ASM+Golay",
    "ccsds": "CCSDS Concatenated",
}


@dataclass(frozen=True)
class Result:
    frames: list[bytes]
    cpu_s: float


def run(command: list[object], **environment: str) -> tuple[bytes, float]:
    """A command's output, and the CPU seconds of all its threads."""
    before = os.times()
    done = subprocess.run([*map(str, command)], capture_output=True, env=os.environ | environment, check=True)
    after = os.times()
    return (
        done.stdout,
        after.children_user + after.children_system - before.children_user - before.children_system,
    )


def gsd(path: Path, link: Link, sample_rate: float = RATE) -> Result:
    settings = link.model_dump(exclude_none=True)
    tables = {name: settings.pop(name) for name in ("ax100", "csp", "ccsds") if name in settings}
    pairs = [
        *settings.items(),
        *((f"{name}.{key}", value) for name, table in tables.items() for key, value in table.items()),
    ]
    path.with_suffix(".toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in pairs))
    options = ["--link", path.with_suffix(".toml"), "--sample-rate", sample_rate, "--json"]
    output, cpu_s = run([sys.executable, "-m", "gsd", "decode", path, *options])
    return Result([bytes.fromhex(json.loads(line)["frame"]) for line in output.splitlines()], cpu_s)


def gr_satellites(path: Path, link: Link) -> Result:
    sender = {
        "frequency": 437e6,
        "modulation": link.modulation.upper(),
        "baudrate": round(link.baud),
        "data": ["raw"],
    }
    sender["framing"] = _GR_FRAMINGS[link.framing]
    if link.mark_hz and link.space_hz:
        sender |= {
            "af_carrier": (link.mark_hz + link.space_hz) / 2,
            "deviation": (link.mark_hz - link.space_hz) / 2,
        }
    elif link.deviation_hz:
        sender["deviation"] = link.deviation_hz
    if link.ccsds:
        sender |= {
            "frame size": link.ccsds.frame_bytes,
            "RS basis": link.ccsds.basis,
            "convolutional": "CCSDS",
        }
        sender |= {"precoding": "differential"} if link.ccsds.differential else {}
    description, kiss = path.with_suffix(".yml"), path.with_suffix(".kiss")
    description.write_text(
        json.dumps({"name": "x", "norad": 99999, "data": {"raw": "unknown"}, "transmitters": {"t": sender}})
    )
    source = ["--rawfile", path, "--iq"] if path.suffix == ".cf32" else ["--wavfile", path]
    command = [
        "/usr/bin/python3",
        "-c",
        _GR_SATELLITES,
        description,
        *source,
        "--samp_rate",
        RATE,
        "--kiss_out",
        kiss,
        "--hexdump",
    ]
    # Left to itself it uploads every frame to a public database.
    _, cpu_s = run(command, GR_SATELLITES_SUBMIT_TLM="0", HOME=str(path.parent))
    pieces = [piece[1:] for piece in kiss.read_bytes().split(b"\xc0") if piece[:1] == b"\0"]
    return Result(
        [piece.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb") for piece in pieces], cpu_s
    )


def dire_wolf(path: Path, link: Link) -> Result:
    """It takes audio, so I/Q is filtered and FM-demodulated for it, free of charge."""
    if path.suffix == ".cf32":
        iq = signal.oaconvolve(
            np.fromfile(path, np.complex64),
            signal.firwin(101, occupied_hz(link) / 2, fs=RATE).astype(np.float32),
        )
        path = path.with_name("discriminator.wav")
        soundfile.write(path, np.angle(iq[1:] * iq[:-1].conj()) / np.pi, RATE, "PCM_16")
    output, cpu_s = run(
        ["atest", "-B", round(link.baud), *(["-g"] if link.framing == "ax25-g3ruh" else []), "-h", path]
    )
    frames: list[bytes] = []
    for offset, row in re.findall(rb"^  ([0-9a-f]{3}):  ((?:[0-9a-f]{2} )+)", output, re.MULTILINE):
        frames += [b""] * (offset == b"000")
        frames[-1] += bytes.fromhex(row.decode())
    return Result(frames, cpu_s)


def peers_for(link: Link) -> dict[str, Callable[[Path, Link], Result]]:
    """Those that are installed and know the link."""
    peers = {"gr-satellites": gr_satellites} if shutil.which("gr_satellites") else {}
    if shutil.which("atest") and link.is_ax25 and link.modulation in ("fsk", "afsk"):
        peers["Dire Wolf"] = dire_wolf
    return peers
