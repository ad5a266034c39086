"""The angles that a rotator can sweep without a full turn back. rotctld may state more than those."""

from typing import NamedTuple

Range = tuple[float, float]  # the least and the most, in degrees

# Hamlib's GS-232 back ends state -180 to 450 degrees, but add 360 to a negative azimuth.
_GS232_MODELS = range(601, 700)
# With `south_zero`, Hamlib adds 180 degrees below 180 and subtracts them from there on.
_SOUTH_ZERO_RANGE_DEG = (-180, 179.9)


class Limits(NamedTuple):
    azimuth_deg: Range = (0, 360)
    elevation_deg: Range = (0, 90)

    @property
    def has_elevation(self) -> bool:
        return self.elevation_deg[0] < self.elevation_deg[1]


class RotctldState(NamedTuple):
    """Its answer to `\\dump_state`."""

    model: int = 0
    accepted: Limits = Limits()  # it refuses any other angle
    is_south_zero: bool = False


def usable_limits(state: RotctldState, azimuth_deg: Range | None, elevation_deg: Range | None) -> Limits:
    """The two ranges are the config's. A least above its most means that they and rotctld's do not meet."""
    least, most = accepted = state.accepted.azimuth_deg
    if azimuth_deg is None and state.is_south_zero and most - least >= 360:
        azimuth_deg = _SOUTH_ZERO_RANGE_DEG
    elif azimuth_deg is None:
        # One turn or less, as in -180 to 180, was set by hand for a rotator with its stop in the south.
        azimuth_deg = (
            (max(least, 0), most) if state.model in _GS232_MODELS and most - least > 360 else accepted
        )
    # Within one turn, each bearing has one place, so `accepted_azimuth_deg` can give it another name.
    if not azimuth_deg[1] - azimuth_deg[0] <= 360 <= most - least:
        azimuth_deg = _overlap(azimuth_deg, accepted)
    stated_deg = state.accepted.elevation_deg
    return Limits(azimuth_deg, _overlap(elevation_deg or stated_deg, stated_deg))


def accepted_azimuth_deg(azimuth_deg: float, range_deg: Range) -> float | None:
    """The same bearing within the range, if it is there. It is unchanged if it can be."""
    turned = (azimuth_deg + 360 * turns for turns in (0, 1, -1, 2, -2))
    return next((each for each in turned if range_deg[0] <= each <= range_deg[1]), None)


def _overlap(one: Range, other: Range) -> Range:
    return max(one[0], other[0]), min(one[1], other[1])
