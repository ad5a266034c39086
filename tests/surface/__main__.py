"""Records the present surface as the released one. `make surface` runs this."""

import tempfile
from importlib.metadata import version
from pathlib import Path

from tests.surface import GATHERERS, RELEASED, gather, read_released

HEAD = """\
# What gsd {version} offers to its users. Later versions must still offer every line.
# `make surface` writes this file at a release. To withdraw something on purpose, delete its line.
"""


def main() -> None:
    held, text, count = read_released(), HEAD.format(version=version("gsd")), 0
    for section in GATHERERS:
        with tempfile.TemporaryDirectory() as folder:
            facts, failures = gather(section, Path(folder))
        if missing := sorted(held.get(section, set()) - facts) + failures:
            raise SystemExit(
                "\n  ".join(["Nothing was recorded, because this is missing or has failed:", *missing])
            )
        text += "\n".join(["", f"[{section}]", *sorted(facts), ""])
        count += len(facts)
    RELEASED.write_text(text)
    print(f"Wrote {count} facts to {RELEASED}")


if __name__ == "__main__":
    main()
