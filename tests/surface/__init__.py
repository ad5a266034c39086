"""The released surface: everything that users' scripts, config files and dashboards may rely on.

`released.txt` holds one fact on each line, in sections. Each section has a function here that gathers
the same facts from the present code. The test passes if every released fact is still gathered, so
additions are free. At a release, `make surface` records the additions.

The gatherers name no private module or class of gsd, so that those can be renamed at will.
"""

from collections.abc import Callable, Iterable
from pathlib import Path

from tests.surface import declared, observed

RELEASED = Path(__file__).with_name("released.txt")

# Each takes an empty folder.
GATHERERS: dict[str, Callable[[Path], Iterable[str]]] = {
    "command line": declared.command_line,
    "settings": declared.settings,
    "python": declared.python_names,
    "decode": observed.decode,
    "cosmos": observed.cosmos_status_packet,
    "station and hub": observed.station_and_hub,
    "file transfer": observed.file_transfer,
}


def gather(section: str, folder: Path) -> tuple[set[str], list[str]]:
    """The present facts of a section, and the requests that failed on the way."""
    lines = set(GATHERERS[section](folder))
    failures = sorted(line for line in lines if line.startswith(observed.FAILURE))
    return lines - set(failures), failures


def read_released() -> dict[str, set[str]]:
    sections: dict[str, set[str]] = {}
    for line in RELEASED.read_text().splitlines():
        if line.startswith("["):
            facts = sections[line.strip("[]")] = set()
        elif line and not line.startswith("#"):
            facts.add(line)
    return sections
