"""How often `gsd rank-orbits` names the right object, none, or a wrong one, on simulated passes."""

from collections import Counter

import numpy as np

from gsd.tracking.elements import parse_orbits
from gsd.tracking.ranking import rank_orbits
from tests.tracking.launch import NOMINAL_HZ, OURS, Scene, candidates
from tests.tracking.support import SITE

# The scene, the seconds between neighbours, and the clock error that the user admits.
CASES = {
    "4 passes, 3 s apart": (Scene(), 3, 0.25),
    "4 passes, 2 s apart": (Scene(), 2, 0.25),
    "4 passes, 1 s apart": (Scene(), 1, 0.25),
    "1 pass, 3 s apart": (Scene(passes=1), 3, 0.25),
    "a frame a minute, 3 s apart": (Scene(every_s=60), 3, 0.25),
    "drift of 1000 Hz, 3 s apart": (Scene(drift_hz=1000), 3, 0.25),
    "one frame in five wild, 3 s apart": (Scene(outliers=0.2), 3, 0.25),
    "clock 2 s fast and admitted, 3 s apart": (Scene(clock_fast_s=2), 3, 2),
    "clock 2 s fast and not admitted, 3 s apart": (Scene(clock_fast_s=2), 3, 0.25),
}


def run(scale: float) -> None:
    trials = max(2, round(50 * scale))
    for name, (scene, apart_s, clock_error_s) in CASES.items():
        orbits = parse_orbits(candidates(0, -apart_s, apart_s)).orbits
        outcomes, without, errors = Counter[str](), Counter[str](), []
        for seed in range(trials):
            passes = scene.measure(seed)
            ranking = rank_orbits(passes, orbits, SITE, NOMINAL_HZ, clock_error_s)
            best = ranking.ranked[0]
            possible = [each.orbit.norad_id for each in ranking.ranked if each.is_possible]
            outcomes["WRONG" if possible and OURS not in possible else ranking.verdict.value] += 1
            errors.append((best.offset_hz - scene.offset_hz, best.offset_sigma_hz))
            without[rank_orbits(passes, orbits[1:], SITE, NOMINAL_HZ, clock_error_s).verdict.value] += 1
        error_hz, sigma_hz = np.sqrt(np.mean(np.square(errors), axis=0))
        print(f"{name}: {dict(outcomes)}; offset wrong by {error_hz:.0f} Hz rms, stated {sigma_hz:.0f}")
        print(f"    with the right orbit left out: {dict(without)}")
