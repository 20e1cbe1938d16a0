"""What a sketch answers."""

from dataclasses import dataclass
from statistics import NormalDist


@dataclass(frozen=True)
class Estimate:
    """A value, and an interval that holds the truth with probability 1 - delta.

    >>> Estimate(12345.678, 11000.0, 13500.0)
    Estimate(12,346, low=11,000, high=13,500)
    """

    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(float(value), float(value), float(value))

    @classmethod
    def within(cls, value: float, eps: float) -> "Estimate":
        """The interval of all truths from which `value` is at most `eps` away, relatively."""
        return cls(float(value), float(value / (1 + eps)), float(value / (1 - eps)))

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        value, low, high = map(readable, (self.value, self.low, self.high))
        return f"Estimate({value}, low={low}, high={high})"


class EstimateFailed(RuntimeError):
    """The paper's `Fail`: the algorithm knows that it has no answer. The message says why."""


def readable(x: float) -> str:
    return f"{x:,.0f}" if 1000 <= abs(x) < 1e15 else f"{x:.4g}"


def z_score(delta: float) -> float:
    """How many standard deviations each way hold all but `delta` of a normal law."""
    return -NormalDist().inv_cdf(delta / 2)
