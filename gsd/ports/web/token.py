"""The secret that a request must carry to change anything. It is a file in the data folder."""

import os
import re
import secrets
from pathlib import Path

from gsd.errors import GsdError

FILE_NAME = "web-token"
_SHAPE = re.compile(rb"[A-Za-z0-9_-]{16,256}")  # safe in a URL and in a header


def read_or_make_token(path: Path) -> str:
    """Blocks. Raises GsdError, which never quotes the file."""
    try:
        if not path.exists() or not path.stat().st_size:  # a full disk leaves an empty one
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as draft:
                print(secrets.token_urlsafe(24), file=draft)
        with path.open("rb") as file:
            token = file.read(1024).strip()
    except OSError as error:
        raise GsdError(f"cannot use {path}: {error.strerror}") from None
    if not _SHAPE.fullmatch(token):
        raise GsdError(f"{path} must hold 16 to 256 letters, digits, - or _: delete it, and gsd makes one")
    return token.decode()
