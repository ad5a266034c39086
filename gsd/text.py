"""Text to and from people. It imports nothing heavy, so the quickest commands can use it."""

import re

from gsd.errors import GsdError


def parse_hex(text: str) -> bytes:
    """Reads `c0ffee`, `C0 FF EE`, `c0:ff:ee`, `0xC0FFEE` or `0xC0, 0xFF, 0xEE`."""
    data = bytearray()
    for group in re.findall(r"[^\s,:]+", text):
        digits = re.fullmatch(r"(?:0[xX])?([0-9a-fA-F]+)", group)
        if digits is None:
            raise GsdError(f"{_quote(group)} is not hex: use pairs of 0-9 and a-f, as in 'c0 ff ee'")
        if len(digits[1]) % 2:
            raise GsdError(f"{_quote(group)} has an odd number of hex digits: each byte takes two")
        data += bytes.fromhex(digits[1])
    return bytes(data)


def printable(text: str) -> str:
    """`text` on one line, with everything that could steer a terminal written as an escape."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _quote(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
