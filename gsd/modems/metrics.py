"""What a detector measures while it decides: one row for each cell of 16 symbols.

The columns are the same for every modem, so one tracker steers them all.
"""

import math
from typing import NamedTuple

import numpy as np

from gsd.arrays import Array, Soft
from gsd.dsp.kalman_loop import ErrorSums
from gsd.jit import kernel

GROUP_SYMBOLS = 16
SIGNAL = 0  # power
NOISE = 1  # power in one baud of bandwidth, so that SIGNAL / NOISE is Es/N0
SCORE = 2  # roughly the log-likelihood that this is the signal and not noise
CARRIER_ERROR = 3  # carrier error, in cycles a symbol
TIMING_ERROR = 4  # symbols late, times the weight in the next column
TIMING_WEIGHT = 5  # times 2 Es/N0, it is 1 / variance
INDEX_ERROR = 6  # error of the FSK index, likewise
INDEX_WEIGHT = 7
LEVEL = 8  # the baseline of FM audio
CARRIER_EXCESS_VARIANCE = 9  # how many times less sure TURN is than the SNR suggests, less one
COLUMNS = 10

# A cell in which nothing changes fits perfectly, but it may be a run of zeros or a mere carrier.
STEADY_SCORE = -0.05

_GREATEST_SNR = 300.0  # beyond it, distortion and not noise limits the measurements


class MetricSummary(NamedTuple):
    """Of the run of cells with the highest total score. Times are in symbols from the first cell."""

    score: float
    first: int
    stop: int
    signal: float
    noise: float
    level: float
    index_error: float
    index_weight: float
    timing: ErrorSums
    turn: ErrorSums

    @classmethod
    def assumed(cls, symbols: int, signal: float, noise: float) -> "MetricSummary":
        """For symbols that are known by other means to hold the signal."""
        nothing = ErrorSums(0, 0, 0, 0, 0)
        return cls(2.0 * symbols / GROUP_SYMBOLS, 0, symbols, signal, noise, 0, 0, 0, nothing, nothing)

    @property
    def symbols(self) -> int:
        return self.stop - self.first

    @property
    def snr(self) -> float:
        return self.signal / self.noise


def summarize(metrics: Array, *, whole_if_empty: bool = False) -> MetricSummary:
    *rest, timing, turn = _summarize(metrics, whole_if_empty)
    return MetricSummary(*rest, ErrorSums(*timing), ErrorSums(*turn))  # type: ignore[arg-type, call-arg]


_Sums = tuple[float, float, float, float, float]


@kernel
def _summarize(
    metrics: Array, whole_if_empty: bool
) -> tuple[float, int, int, float, float, float, float, float, _Sums, _Sums]:
    best = running = 0.0
    first = stop = start = 0
    for i in range(len(metrics)):
        running += metrics[i, SCORE]
        if running <= 0:
            running, start = 0.0, i + 1
        elif running > best:
            best, first, stop = running, start, i + 1
    if whole_if_empty and stop - first < len(metrics) // 3:
        first, stop = 0, len(metrics)
    means, count = np.zeros(COLUMNS), max(stop - first, 1)
    for i in range(first, stop):
        for column in range(COLUMNS):
            means[column] += metrics[i, column] / count
    signal, noise = max(means[SIGNAL], 1e-30), max(means[NOISE], 1e-30)
    timing, turn, index_error, index_weight = np.zeros(5), np.zeros(5), 0.0, 1e-30
    for i in range(first, stop):
        # The noise or ringing at the edge of a strong burst must not count as much as the burst.
        own = max(metrics[i, SIGNAL], 0.0)
        snr = min(signal / noise, _GREATEST_SNR)
        reliability = 2 * min(snr, 2 * snr * own / signal + 1, 2 * own / (metrics[i, NOISE] + 1e-30) + 1)
        index_error += metrics[i, INDEX_ERROR] * reliability
        index_weight += metrics[i, INDEX_WEIGHT] * reliability
        time = (i + 0.5) * GROUP_SYMBOLS
        # A cell's turn is the difference of two phases, each about as sure as a cell's worth of symbols.
        turn_weight = (
            reliability * GROUP_SYMBOLS**3 * (2 * np.pi) ** 2 / 4 / (1 + metrics[i, CARRIER_EXCESS_VARIANCE])
        )
        for sums, weight, weighted in (
            (timing, metrics[i, TIMING_WEIGHT] * reliability, metrics[i, TIMING_ERROR] * reliability),
            (turn, turn_weight, metrics[i, CARRIER_ERROR] * turn_weight),
        ):
            sums[0] += weight
            sums[1] += weight * time
            sums[2] += weight * time * time
            sums[3] += weighted
            sums[4] += weighted * time
    return (
        best,
        first * GROUP_SYMBOLS,
        stop * GROUP_SYMBOLS,
        signal,
        noise,
        means[LEVEL],
        index_error / index_weight,
        index_weight,
        (timing[0], timing[1], timing[2], timing[3], timing[4]),
        (turn[0], turn[1], turn[2], turn[3], turn[4]),
    )


@kernel
def to_likelihoods(margins: Soft, metrics: Array, reach: int) -> None:
    """Scales, in place, differences of correlation to log-likelihood ratios.

    The signal is averaged over `reach` cells on each side, and the noise over twice as many.
    """
    size = len(margins) // len(metrics)
    for i in range(len(metrics)):
        signal = noise = 1e-30
        near, far = (
            metrics[max(i - reach, 0) : i + reach + 1],
            metrics[max(i - 2 * reach, 0) : i + 2 * reach + 1],
        )
        for j in range(len(near)):
            signal += near[j, SIGNAL] / len(near)
        for j in range(len(far)):
            noise += far[j, NOISE] / len(far)
        signal = max(signal, 0.1 * noise)
        scale = np.float32(2 * math.sqrt(signal) / max(noise, signal / _GREATEST_SNR))
        for k in range(i * size, (i + 1) * size):
            margins[k] *= scale


@kernel
def cusum_lock_test(metrics: Array, deficit: float, usual: float, limit: float) -> tuple[float, float, int]:
    """Page's cumulative sum test, which stops once the deficit passes `limit`.

    A cell must reach a third of the `usual` score, so the end of a strong signal is seen at once.
    Returns the deficit, the usual score, and the cell after the last with no deficit (or -1).
    """
    present = -1
    for i in range(len(metrics)):
        score = metrics[i, SCORE]
        deficit = max(deficit - score + (0.0 if score == STEADY_SCORE else usual / 3), 0.0)
        if deficit > limit:
            break
        present, usual = i + 1 if deficit == 0 else present, usual + (score - usual) / 64
    return deficit, usual, present
