"""Parameter checks, shared by the sketches and the notebooks. Each returns the clean value."""

import math
import numbers
from collections.abc import Collection
from typing import Any

MEMORY_LIMIT = 2**30


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def real(name: str, value: Any, low: float, high: float, ends: str = "[]") -> float:
    """A number from `low` to `high`; `ends` says which of the two are allowed.

    >>> real("p", 2, 0, 2, "()")
    Traceback (most recent call last):
    ValueError: p must be a number in (0, 2), got 2
    """
    if not (
        _is_number(value)
        and (low <= value if ends[0] == "[" else low < value)
        and (value <= high if ends[1] == "]" else value < high)
    ):
        span = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must be a number in {span}, got {value!r}")
    return float(value)


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number from `low` to `high`. `1e6` counts as one."""
    if not (_is_number(value) and low <= value <= high and value % 1 == 0):
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, got {value!r}")
    return int(value)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**64 - 1)


def accuracy(eps: Any, delta: Any) -> tuple[float, float]:
    """The relative error and the probability of exceeding it."""
    # The lower ends keep 1 / eps^2 and 1 - delta within floating point.
    return real("eps", eps, 1e-9, 1, "[)"), real("delta", delta, 1e-15, 1, "[)")


def affordable(nbytes: float, cause: str) -> None:
    """Refuse a size before it is allocated. `cause` names the parameters that ask for it."""
    if nbytes > MEMORY_LIMIT:
        raise ValueError(
            f"{cause} would need {nbytes / 2**30:,.1f} GiB of memory; "
            f"the limit for one sketch is {MEMORY_LIMIT / 2**30:g} GiB"
        )
