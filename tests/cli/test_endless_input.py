"""No command reads a file or a pipe into memory without a limit."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("encode - --link ccp --output x.wav", "over 16 MiB"),
        ("status --config /dev/zero", "is it the right file?"),
    ],
)
def test_endless_input_is_refused(tmp_path, arguments, message):
    command = ["prlimit", f"--data={2 << 30}", sys.executable, "-m", "gsd", *arguments.split()]
    with Path("/dev/zero").open("rb") as zeros:
        done = subprocess.run(command, stdin=zeros, capture_output=True, text=True, cwd=tmp_path, timeout=120)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
