"""A second-order loop whose gains a Kalman filter sets: wide while unsure, narrow once locked."""

from dataclasses import dataclass
from typing import NamedTuple


class ErrorSums(NamedTuple):
    """Sums over measurements of an error `e` at times `t`, each with a weight `w` of 1 / variance."""

    w: float
    wt: float
    wtt: float
    we: float
    wte: float


@dataclass
class KalmanLoop:
    """A quantity and its slope, with their uncertainty and how fast each wanders."""

    value: float
    slope: float
    value_variance: float
    slope_variance: float
    value_wander: float  # variance gained for each unit of time
    slope_wander: float
    covariance: float = 0.0

    def copy(self) -> "KalmanLoop":
        return KalmanLoop(**vars(self))

    def at(self, time: float) -> float:
        return self.value + self.slope * time

    def advance(self, time: float) -> None:
        """Moves the origin of time, which may also go back."""
        self.value += self.slope * time
        self.value_variance += time * (2 * self.covariance + time * self.slope_variance)
        self.covariance += time * self.slope_variance
        self.value_variance += self.value_wander * abs(time)
        self.slope_variance += self.slope_wander * abs(time)

    def correct(self, errors: ErrorSums, unit: float, *, fresh: bool = True) -> None:
        """Takes in errors, measured in multiples of `unit`. Only `fresh` ones reduce the variances."""
        w, wt, wtt, we, wte = errors
        prior = unit * unit / (self.value_variance * self.slope_variance - self.covariance**2)
        a = w + self.slope_variance * prior
        b = wt - self.covariance * prior
        c = wtt + self.value_variance * prior
        scale = unit / (a * c - b * b)
        self.value += (c * we - b * wte) * scale
        self.slope += (a * wte - b * we) * scale
        if fresh:
            scale *= unit
            self.value_variance, self.covariance, self.slope_variance = c * scale, -b * scale, a * scale
