"""The outside scorer's thresholds, recordings and ladder, where ../shared is there."""

import os
import subprocess
import sys
from pathlib import Path

_TOOL = Path(__file__).resolve().parents[2] / "shared" / "yardstick" / "yardstick.py"


def run(scale: float) -> None:
    if not _TOOL.exists():
        print(f"Left out: there is no {_TOOL}")
        return
    for verb in ("threshold", "recordings", "ladder"):
        command = [sys.executable, str(_TOOL), verb, "--count", str(max(round(100 * scale), 10))]
        environment = os.environ | {"GSD": f"{sys.executable} -m gsd"}
        lines = subprocess.run(
            command, env=environment, check=True, capture_output=True, text=True
        ).stdout.splitlines()
        print(*(f"{verb:11}{line}" for line in (lines if verb == "threshold" else lines[-2:])), sep="\n")
