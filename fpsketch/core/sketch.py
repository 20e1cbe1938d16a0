"""The base classes: how items get in, and what every estimator answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from fpsketch.core.batches import Keys, batches, encode_list
from fpsketch.core.estimate import Estimate


class Summary(ABC):
    """Anything that reads a stream once.

    `count` is the number of items read, and `skipped` the number of missing values passed over.
    """

    def __init__(self) -> None:
        self.count = 0
        self.skipped = 0

    def add(self, item: Any) -> None:
        """Read one item."""
        self._take(encode_list([item]))

    def update(self, items: Iterable[Any]) -> None:
        """Read the items of a list, a generator, a NumPy array, or a pandas or Arrow column."""
        for keys in batches(items):
            self._take(keys)

    def _take(self, keys: Keys) -> None:
        if len(keys):
            self._feed(keys)
        self.count += len(keys)
        self.skipped += keys.skipped

    @abstractmethod
    def _feed(self, keys: Keys) -> None:
        """Take in a batch that is not empty. `count` does not include it yet."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The bytes of state held between updates."""


class Sketch(Summary):
    """A summary that estimates a frequency moment."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """F_p of the stream so far. It may be called at any time, and changes nothing."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.count:,} items in {self.nbytes:,} bytes>"
