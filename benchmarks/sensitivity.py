"""Frame success against Es/N0, beside the peers. gsd must find the carrier; the peers are tuned."""

import itertools
import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import decoders
from benchmarks.signals import CASES, RATE, Case, bursts, save, with_noise
from gsd import Link, Receiver

PLOT = Path(__file__).parent.parent / "docs" / "sensitivity.svg"
_COLOURS = {"gsd": "#0b6bcb", "gr-satellites": "#c2571a", "Dire Wolf": "#6b7280", "ideal": "#15803d"}
Curve = dict[float, float]


def gsd_in_process(path: Path, link: Link) -> decoders.Result:
    import soundfile

    samples = (
        np.fromfile(path, np.complex64)
        if path.suffix == ".cf32"
        else soundfile.read(path, dtype="float32")[0]
    )
    receiver = Receiver(link, RATE, audio=path.suffix == ".wav")
    return decoders.Result([frame.data for frame in receiver.feed(samples) + receiver.flush()], 0)


def curve_of(
    case: Case, decode: Callable[[Path, Link], decoders.Result], count: int, *, is_peer: bool
) -> Curve:
    waves, frames = zip(*itertools.islice(bursts(case, seed=1, tuned=is_peer), count), strict=True)
    clean, sent, curve = np.pad(np.concatenate(waves), RATE // 2), {frame for [frame] in frames}, {}
    with tempfile.TemporaryDirectory() as folder:
        for esn0_db in case.lowest_db + np.arange(2 * is_peer, 13, 1 if is_peer else 0.5):
            path = save(with_noise(clean, case.link, float(esn0_db), np.random.default_rng(2)), Path(folder))
            curve[float(esn0_db)] = len(sent & set(decode(path, case.link).frames)) / count
            if curve[esn0_db] >= 0.99:
                break
    return curve


def half_point_db(curve: Curve) -> float:
    """NaN if the curve does not cross one half."""
    for (low_db, low), (high_db, high) in itertools.pairwise(curve.items()):
        if low < 0.5 <= high:
            return low_db + (0.5 - low) / (high - low) * (high_db - low_db)
    return math.nan


def half_point(curve: Curve) -> str:
    return "not reached" if math.isnan(level_db := half_point_db(curve)) else f"{level_db:.1f} dB"


def plot(curves: dict[str, dict[str, Curve]], path: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "gsd", "font.size": 9})
    rows = len(curves) // 4 + 1  # with room for the legend
    figure, grid = pyplot.subplots(
        rows, 4, figsize=(10, 2.3 * rows), squeeze=False, sharey=True, layout="constrained"
    )
    for axes, (name, by_decoder) in zip(grid.flat, curves.items(), strict=False):
        for decoder, curve in by_decoder.items():
            axes.plot(
                list(curve),
                [100 * share for share in curve.values()],
                ".-",
                color=_COLOURS[decoder],
                label=decoder,
            )
        axes.set(title=name, xlabel="Es/N0, dB")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[:, 0]:
        axes.set_ylabel("frames decoded, %")
    for axes in grid.flat[len(curves) :]:
        axes.axis("off")
    grid.flat[-1].legend(*grid.flat[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
    print(f"Wrote {path}")


def run(scale: float) -> None:
    curves, count = {}, max(round(100 * scale), 10)
    for name, case in CASES.items():
        curves[name] = {"gsd": curve_of(case, gsd_in_process, count, is_peer=False)}
        for peer, decode in decoders.peers_for(case.link).items():
            curves[name][peer] = curve_of(case, decode, count, is_peer=True)
        print(f"{name:11}", ", ".join(f"{who} {half_point(curve)}" for who, curve in curves[name].items()))
    if scale >= 1:
        plot(curves, PLOT)
