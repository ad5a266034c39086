"""What a stream parser reports in place of a message that it cannot use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Malformed:
    reason: str
