"""Lets a client tell a station that is starting from one that does not run.

A port must refuse connections until the station is ready, since scripts wait for that. So the daemon holds a
name in Linux's abstract socket namespace meanwhile. The name needs no file, and ends with the process.
"""

import contextlib
import socket
from collections.abc import Iterable, Iterator


@contextlib.contextmanager
def marked_as_starting(addresses: Iterable[str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for address in addresses:
            with contextlib.suppress(OSError):  # another daemon has it, or this is not Linux
                stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)).bind(_name(address))
        yield


def is_starting(address: str) -> bool:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            probe.connect(_name(address))
    except (OSError, UnicodeError):
        return False
    return True


def _name(address: str) -> str:
    return f"\0gsd starting {address}"
