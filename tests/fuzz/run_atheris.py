"""A longer, coverage-guided run of the fuzz targets, by hand. Options are libFuzzer's.

    .venv/bin/pip install atheris
    .venv/bin/python -m tests.fuzz.run_atheris -max_total_time=120

An input's first byte picks the target. One that fails is saved as `crash-*`; give that file to repeat it.
"""

import sys
import tempfile
from pathlib import Path

import atheris

# Numba compiles from bytecode, so modules with kernels cannot be instrumented.
GSD = Path(__file__).parents[2] / "gsd"
KERNELS = [
    ".".join(path.relative_to(GSD.parent).with_suffix("").parts)
    for path in GSD.rglob("*.py")
    if "gsd.jit" in path.read_text()
]
with atheris.instrument_imports(include=["gsd"], exclude=KERNELS):
    from tests.fuzz.targets import TARGETS

CHECKS = [check for check, _ in TARGETS.values()]


def check_one(data: bytes) -> None:
    CHECKS[sum(data[:1]) % len(CHECKS)](data[1:])


def main() -> None:
    with tempfile.TemporaryDirectory() as corpus:
        for number, (_, examples) in enumerate(TARGETS.values()):
            for index, example in enumerate(examples):
                Path(corpus, f"{number}-{index}").write_bytes(bytes([number]) + example)
        has_input = any(not word.startswith("-") for word in sys.argv[1:])
        atheris.Setup([*sys.argv, *([] if has_input else [corpus])], check_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
