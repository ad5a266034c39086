import numpy as np
import pytest

from gsd.tracking.invented import invent_orbit
from gsd.tracking.pointing import plan_pointing
from gsd.tracking.track import Track
from tests.tracking.support import DAY_S, ORBIT, SITE


def invented_pass(peak_deg):
    orbit = invent_orbit(SITE, ORBIT.epoch_s, peak_elevation_deg=peak_deg)
    return Track(orbit, SITE).passes(ORBIT.epoch_s, ORBIT.epoch_s + 60)[0]


PASSES = [
    *Track(ORBIT, SITE).passes(ORBIT.epoch_s, ORBIT.epoch_s + 3 * DAY_S),
    *map(invented_pass, (70, 80, 85, 88, 90)),
]


def direction(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
    )


def worst_error_deg(plan, pass_):
    track, closeness = Track(pass_.orbit, pass_.site), 1.0
    for time_s in [*pass_.moments_s(5), pass_.peak_s]:
        look = track.look(time_s)
        closeness = min(
            closeness, direction(*plan.at(time_s)) @ direction(look.azimuth_deg, look.elevation_deg)
        )
    return np.degrees(np.arccos(closeness))


@pytest.mark.parametrize(
    ("azimuths", "elevations", "tolerance_deg"),
    [
        ((0, 360), (0, 180), 10),
        ((-180, 180), (0, 180), 10),
        ((-180, 450), (0, 90), 10),
        ((0, 450), (0, 180), 10),
        ((0, 450), (0, 90), 180),
        ((0, 360), (0, 90), 180),
        ((90, 270), (10, 80), 180),
        ((0, 360), (0, 0), 180),
    ],
)
def test_no_rotator_unwinds_or_leaves_its_limits(azimuths, elevations, tolerance_deg):
    for pass_ in PASSES:
        plan = plan_pointing(pass_, azimuths, elevations, speed_deg_s=5)
        for angles, (least, most) in ((plan.azimuths_deg, azimuths), (plan.elevations_deg, elevations)):
            assert least <= angles.min() <= angles.max() <= most
            assert np.abs(np.diff(angles)).max() <= 5.001
        assert np.abs(np.diff(plan.azimuths_deg)).sum() < 200  # an unwinding is a whole turn more
        assert worst_error_deg(plan, pass_) == pytest.approx(plan.worst_error_deg, abs=1)
        assert plan.worst_error_deg < tolerance_deg


def test_a_flip_is_used_only_where_it_helps():
    crossings = 0
    for pass_ in (each for each in PASSES if each.peak_elevation_deg < 60):
        crosses_north = abs(pass_.rise_azimuth_deg - pass_.set_azimuth_deg) > 180
        plain, flipping = (plan_pointing(pass_, (0, 360), (0, most)) for most in (90, 180))
        assert flipping.worst_error_deg < 1.5
        if not crosses_north:
            assert plain.worst_error_deg < 0.01
            assert flipping.elevations_deg.max() < 90
        elif plain.worst_error_deg > 5:
            crossings += 1
            assert flipping.elevations_deg.min() > 90
    assert crossings


def test_a_pass_through_the_zenith_goes_over_the_top():
    plan = plan_pointing(PASSES[-1], (0, 360), (0, 180))
    assert np.ptp(plan.azimuths_deg) < 10
    assert np.ptp(plan.elevations_deg) > 179
    assert plan.worst_error_deg < 1.5


def test_before_the_pass_the_rotator_waits_where_it_rises():
    azimuth_deg, elevation_deg = plan_pointing(PASSES[0], (-180, 450)).at(PASSES[0].rise_s - 100)
    assert (azimuth_deg % 360, elevation_deg) == pytest.approx((PASSES[0].rise_azimuth_deg, 0), abs=0.01)
