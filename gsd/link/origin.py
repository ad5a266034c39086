"""Where a station's frames come from."""

from enum import StrEnum


class Origin(StrEnum):
    AIR = "air"  # a real radio, live
    SIMULATED = "simulated"
    REPLAYED = "replayed"  # a recording, played as if it were a radio
