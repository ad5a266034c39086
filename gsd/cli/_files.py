"""What `decode` and `encode` share: the link, its keys, and outputs that harm no input."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from gsd.errors import GsdError
from gsd.link.model import Link
from gsd.protocols.csp import CspKeys
from gsd.settings import read_key_file

LINK_HELP = "A name from `gsd links`, a TOML file, or a gr-satellites file."
LinkOption = Annotated[str, typer.Option("--link", "-l", metavar="LINK", help=LINK_HELP)]
HmacKeyOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The mission's CSP HMAC key.")]
XteaKeyOption = Annotated[Path | None, typer.Option(metavar="FILE", help="The mission's CSP XTEA key.")]


def read_keys(link: Link, hmac_key_file: Path | None, xtea_key_file: Path | None) -> CspKeys:
    if link.csp is None and (hmac_key_file or xtea_key_file):
        raise GsdError("keys are for CSP, and this link has no [csp] table: leave out the key file")
    return CspKeys(
        hmac=read_key_file(hmac_key_file) if hmac_key_file else None,
        xtea=read_key_file(xtea_key_file) if xtea_key_file else None,
    )


def create_output(path: Path, in_use: Iterable[Path | None]) -> BinaryIO:
    """Opens `path` for writing, unless under any name it is one of the files `in_use`."""
    if path.is_file() and any(other and other.exists() and path.samefile(other) for other in in_use):
        raise GsdError(f"writing {path} would destroy a file that this command uses: choose another name")
    try:
        return path.open("wb")
    except OSError as error:
        raise GsdError(f"cannot write {path}: {error.strerror}") from None
