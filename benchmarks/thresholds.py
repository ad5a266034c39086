"""gsd's threshold beside an ideal detector's and gr-satellites'. Only gsd must find the carrier."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks import decoders, ideal_fsk
from benchmarks.sensitivity import Curve, curve_of, gsd_in_process, half_point, plot
from benchmarks.signals import Case, bursts
from gsd import load_link
from gsd.link.factory import make_framing

PLOT = Path(__file__).parent.parent / "docs" / "thresholds.svg"
CASES = {
    "usp, short block": Case(load_link("gmsk-9600-usp"), 20, 12_000, -1),
    "usp, long block": Case(load_link("gmsk-9600-usp"), 150, 12_000, 0),
    "geoscan": Case(load_link("geoscan"), 72, 12_000, 8),
}
_NOT_IN_DEBIAN = {"geoscan"}  # gr-satellites 4.4 lacks the framing


def _ideal_curve(case: Case, count: int) -> Curve:
    """Its soft bits go to gsd's deframer, which here repairs nothing beyond the link's own codes."""
    framing, random, curve = make_framing(case.link), np.random.default_rng(2), {}
    frames = [frame for _, [frame] in itertools.islice(bursts(case, seed=1), count)]
    for esn0_db in case.lowest_db + np.arange(0, 13, 0.5):
        found = 0
        for frame in frames:
            soft = ideal_fsk.soft_bits(case.link, framing.encode([frame], 128, 32), esn0_db, random)
            results = (output.result for output in framing.deframer().push(soft, repair=False))
            found += any(result.data == frame and not result.failed for result in results)
        curve[float(esn0_db)] = found / count
        if found >= 0.99 * count:
            break
    return curve


def run(scale: float) -> None:
    curves, count = {}, max(round(200 * scale), 10)
    for name, case in CASES.items():
        curves[name] = {
            "ideal": _ideal_curve(case, count),
            "gsd": curve_of(case, gsd_in_process, count, is_peer=False),
        }
        peer = None if name in _NOT_IN_DEBIAN else decoders.peers_for(case.link).get("gr-satellites")
        if peer:
            curves[name]["gr-satellites"] = curve_of(case, peer, count, is_peer=True)
        print(f"{name:17}", ", ".join(f"{who} {half_point(curve)}" for who, curve in curves[name].items()))
    if scale >= 1:
        plot(curves, PLOT)
