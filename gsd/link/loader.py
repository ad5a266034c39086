"""Finds a link by its built-in name or its file."""

from pathlib import Path

from gsd.errors import GsdError
from gsd.link.model import Link
from gsd.settings import load_toml, suggest


def builtin_links() -> dict[str, Path]:
    """The file of each built-in link, by name."""
    files = Path(__file__).with_name("builtin").glob("*.toml")
    return dict(sorted((path.stem, path) for path in files))


def find_link(name_or_path: str | Path, base_dir: Path | None = None) -> Path:
    """A built-in name comes before a file of that name. A relative path starts at `base_dir`."""
    builtin = builtin_links()
    name = str(name_or_path)
    if name.lower() in builtin:
        return builtin[name.lower()]
    path = (base_dir or Path()) / (Path(name).expanduser() if name.startswith("~/") else name)
    if "/" in name or path.suffix.lower() == ".toml" or path.is_file():
        return path
    raise GsdError(f"{name!r} is neither a built-in link nor a file: {suggest(name, builtin)}")


def load_link(name_or_path: str | Path, base_dir: Path | None = None) -> Link:
    """The link with this built-in name, or in this TOML file."""
    return load_toml(find_link(name_or_path, base_dir), Link)
