"""Runs every benchmark, or those named."""

import argparse
import importlib
import os
import sys

BENCHMARKS = [
    "sensitivity",
    "yardstick",
    "bit_errors",
    "speed",
    "station",
    "cougsat",
    "apt",
    "hub",
    "soak",
    "wrong_frames",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--scale", type=float, default=1.0, help="below 1, a shorter run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}: choose from {', '.join(BENCHMARKS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdout.reconfigure(line_buffering=True)
    for name in arguments.names or BENCHMARKS:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}")
        module.run(arguments.scale)


main()
