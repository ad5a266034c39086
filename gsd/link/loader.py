"""Finds a link by its built-in name, its file, or a satellite of gr-satellites.

`SATELLITE#CHOICE` picks among a satellite's transmitters, by number or by a part of the label.
"""

from pathlib import Path

from gsd.errors import GsdError
from gsd.link.model import Link
from gsd.link.satellite_file import (
    SATELLITE_SUFFIXES,
    SatelliteTransmitter,
    find_satellite,
    installed_folder,
    read_satellite,
)
from gsd.settings import load_toml, suggest


def builtin_links() -> dict[str, Path]:
    """The file of each built-in link, by name."""
    files = Path(__file__).with_name("builtin").glob("*.toml")
    return dict(sorted((path.stem, path) for path in files))


def find_link(name_or_path: str | Path, base_dir: Path | None = None) -> Path:
    """A built-in name comes before a file of that name, and that before a satellite's name or number.

    A relative path starts at `base_dir`.
    """
    return locate_link(name_or_path, base_dir)[0]


def locate_link(name_or_path: str | Path, base_dir: Path | None = None) -> tuple[Path, str]:
    """The file, and the choice among its transmitters, which may be empty."""
    builtin, name = builtin_links(), str(name_or_path)
    if name.lower() in builtin:
        return builtin[name.lower()], ""
    path = _path_of(name, base_dir)
    if path.suffix.lower() == ".toml" or path.is_file():
        return path, ""
    satellite, _, choice = name.rpartition("#") if "#" in path.name else (name, "", "")
    if found := _maybe_satellite(satellite, base_dir):
        return found, choice
    if "/" in name:
        return path, ""
    raise GsdError(f"{name!r} is neither a built-in link nor a file: {suggest(name, builtin)}")


def load_link(name_or_path: str | Path, base_dir: Path | None = None) -> Link:
    """The link with this built-in name, in this TOML file, or of this satellite."""
    path, choice = locate_link(name_or_path, base_dir)
    if not is_satellite_file(path):
        return load_toml(path, Link)
    link = one_transmitter(path, choice).link
    assert link is not None
    return link


def is_satellite_file(path: Path) -> bool:
    return path.suffix.lower() in SATELLITE_SUFFIXES


def chosen_transmitters(path: Path, choice: str = "") -> list[SatelliteTransmitter]:
    """Those that fit the choice and that gsd can receive: at least one, and no two with the same link."""
    every = read_satellite(path).transmitters
    numbered = {str(number): each for number, each in enumerate(every, 1)}
    chosen = [numbered[choice]] if choice in numbered else []
    chosen = chosen or [each for each in every if each.label.lower() == choice.lower()]
    chosen = chosen or [
        each for each in every if choice.lower() in each.label.lower() and not choice.isdigit()
    ]
    if not chosen:
        raise GsdError(f"{path} has no transmitter {choice!r}. It has:\n{_listing(path)}")
    distinct: list[SatelliteTransmitter] = []
    for each in chosen:
        if each.link and all(each.keys != other.keys for other in distinct):
            distinct.append(each)
    if not distinct:
        raise GsdError(f"{path}: {chosen[0].label} cannot be received: {chosen[0].reason}")
    return distinct


def one_transmitter(path: Path, choice: str) -> SatelliteTransmitter:
    first, *others = chosen_transmitters(path, choice)
    if others:
        raise GsdError(
            f"{path} has several transmitters: add one of these numbers to its name\n{_listing(path)}"
        )
    return first


def _listing(path: Path) -> str:
    return ", ".join(f"#{n} ({each.label})" for n, each in enumerate(read_satellite(path).transmitters, 1))


def _path_of(name: str, base_dir: Path | None) -> Path:
    return (base_dir or Path()) / (Path(name).expanduser() if name.startswith("~/") else name)


def _maybe_satellite(name: str, base_dir: Path | None) -> Path | None:
    """`name` is a file, or a satellite's name or number: after a folder, or alone if it is installed."""
    path = _path_of(name, base_dir)
    if is_satellite_file(path):
        return path
    folder = path.parent if "/" in name else installed_folder()
    return find_satellite(path.name, folder) if folder and folder.is_dir() else None
