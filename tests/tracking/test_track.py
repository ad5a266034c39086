import json
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from gsd.tracking.elements import parse_orbits
from gsd.tracking.invented import invent_orbit
from gsd.tracking.orbit import Site
from gsd.tracking.track import Track
from tests.tracking.support import DAY_S, ORBIT, SITE, tle, with_checksum

TIMESCALE = load.timescale(builtin=True)
START_S = ORBIT.epoch_s
MOLNIYA = tle()[:70] + with_checksum("2 90001  63.4000 120.2500 7200000 270.0000  10.0000  2.00600000 1234")


def moment(time_s):
    return TIMESCALE.from_datetime(datetime.fromtimestamp(time_s, UTC))


def both(text, site):
    """gsd's track, and Skyfield's own reading of the same text."""
    place = wgs84.latlon(site.latitude_deg, site.longitude_deg, site.altitude_m)
    return Track(parse_orbits(text).orbits[0], site), EarthSatellite(*text.splitlines()), place


@pytest.mark.parametrize("text", [tle(), MOLNIYA], ids=["low", "molniya"])
@pytest.mark.parametrize("site", [SITE, Site(-33.9, 151.2), Site(78.2, 15.4, 500)])
def test_looks_agree_with_skyfield(text, site):
    track, satellite, place = both(text, site)
    for time_s in np.linspace(START_S, START_S + DAY_S, 25).tolist():
        look, seen = track.look(time_s), (satellite - place).at(moment(time_s))
        elevation, azimuth, distance, _, _, rate = seen.frame_latlon_and_rates(place)
        assert look.elevation_deg == pytest.approx(elevation.degrees, abs=1e-3)
        assert look.azimuth_deg == pytest.approx(azimuth.degrees, abs=1e-3)
        assert look.range_km == pytest.approx(distance.km, abs=0.01)
        assert look.range_rate_km_s == pytest.approx(rate.km_per_s, abs=1e-4)  # 0.15 Hz at UHF


@pytest.mark.parametrize("text", [tle(), MOLNIYA], ids=["low", "molniya"])
@pytest.mark.parametrize(("site", "horizon_deg"), [(SITE, 0), (SITE, 25), (Site(78.2, 15.4), 5)])
def test_passes_agree_with_skyfields_finder(text, site, horizon_deg):
    track, satellite, place = both(text, site)
    end_s = START_S + 5 * DAY_S
    times, kinds = satellite.find_events(place, moment(START_S), moment(end_s), horizon_deg)
    passes = track.passes(START_S, end_s, horizon_deg)
    assert len(passes) >= 5
    for kind, name in ((0, "rise_s"), (2, "set_s")):
        ours = [time_s for each in passes if START_S < (time_s := getattr(each, name)) < end_s]
        assert ours == pytest.approx(
            [time.timestamp() for time in times[kinds == kind].utc_datetime()], abs=0.6
        )
    peaks_deg = (satellite - place).at(times[kinds == 1]).altaz()[0].degrees
    assert max(each.peak_elevation_deg for each in passes) == pytest.approx(max(peaks_deg), abs=0.02)


def test_doppler_matches_the_carriers_of_real_recordings(shared):
    cases = json.loads((shared / "recordings/expected.json").read_text()).values()
    errors_ppm, uncorrected_ppm = [], []
    for case in (case for case in cases if "tle" in case):
        (orbit,) = parse_orbits("\n".join(case["tle"])).orbits
        look = Track(orbit, Site(case["station"]["lat"], case["station"]["lon"])).look(
            case["start_unix_ms"] / 1e3
        )
        heard_hz, frequency_hz = case["carrier_hz"] - case["offset_hz"], case["frequency_hz"]
        assert look.elevation_deg > 0
        errors_ppm.append(abs(heard_hz - look.downlink_shift_hz(frequency_hz)) / frequency_hz * 1e6)
        uncorrected_ppm.append(abs(heard_hz) / frequency_hz * 1e6)
    # What is left is the receivers' and the satellites' crystals.
    assert len(errors_ppm) == 8
    assert max(errors_ppm) < 12
    assert np.median(errors_ppm) < 3 < 10 < np.median(uncorrected_ppm)


def test_an_uplink_shifted_the_other_way_arrives_on_frequency():
    track = Track(ORBIT, SITE)
    rising = track.look(track.passes(START_S, START_S + DAY_S, 20)[0].rise_s)
    sent_hz = 437e6 + rising.uplink_shift_hz(437e6)
    assert rising.downlink_shift_hz(437e6) > 1000 > -1000 > sent_hz - 437e6
    assert sent_hz + rising.downlink_shift_hz(sent_hz) == pytest.approx(437e6, abs=1e-3)


def test_a_pass_is_the_same_whenever_it_is_asked_for():
    track = Track(ORBIT, SITE)
    for each in track.passes(START_S, START_S + DAY_S):
        for time_s in (each.rise_s, each.peak_s, each.set_s - 1):
            assert track.passes(time_s, time_s + 0.5) == [each]
        assert track.passes(each.set_s, each.set_s + 60) == []


def test_a_pass_of_seconds_is_found():
    track = Track(ORBIT, SITE)
    for each in track.passes(START_S, START_S + DAY_S):
        (brief,) = track.passes(each.peak_s, each.peak_s + 0.1, each.peak_elevation_deg - 0.01)
        assert brief.duration_s < 30


def test_a_geostationary_satellite_has_one_pass_a_day_or_none():
    orbit = replace(ORBIT, revolutions_per_day=1.0027, inclination_deg=0.05, drag=0)
    below = Track(orbit, SITE).subpoint(START_S)
    assert below.altitude_m == pytest.approx(35_786e3, rel=0.01)
    passes = Track(orbit, Site(30, below.longitude_deg)).passes(START_S, START_S + 2 * DAY_S)
    assert [each.duration_s for each in passes] == [DAY_S] * 3
    assert all(earlier.set_s == later.rise_s for earlier, later in pairwise(passes))
    assert Track(orbit, Site(30, below.longitude_deg + 180)).passes(START_S, START_S + DAY_S) == []


def test_the_satellite_is_straight_above_its_subpoint():
    below = Track(ORBIT, SITE).subpoint(START_S + 1000)
    look = Track(ORBIT, replace(below, altitude_m=0)).look(START_S + 1000)
    assert (look.elevation_deg, look.range_km) == pytest.approx((90, below.altitude_m / 1e3), abs=0.01)


@pytest.mark.parametrize("days", [60, 100, 365, 1000, 3000])
def test_a_decayed_satellite_stays_down(days):
    track, later_s = Track(replace(ORBIT, revolutions_per_day=16.2, drag=0.002), SITE), START_S + days * DAY_S
    assert track.look(START_S) is not None
    assert (track.look(later_s), track.subpoint(later_s)) == (None, None)
    assert track.passes(later_s, later_s + DAY_S) == []


@pytest.mark.parametrize("site", [SITE, Site(0, 0), Site(-77.8, 166.7), Site(90, 0), Site(-20, 180, 5000)])
@pytest.mark.parametrize("peak_deg", [5, 60, 90])
def test_an_invented_orbit_rises_on_cue(site, peak_deg):
    orbit = invent_orbit(site, START_S + 12_345, peak_elevation_deg=peak_deg)
    (flown,) = Track(orbit, site).passes(START_S + 12_000, START_S + 13_000)
    assert flown.rise_s == pytest.approx(START_S + 12_345, abs=0.1)
    assert flown.peak_elevation_deg == pytest.approx(peak_deg, abs=3)
    assert [each.norad_id for each in parse_orbits(json.dumps(orbit.as_omm())).orbits] == [orbit.norad_id]
