"""The jackknife over independent blocks of data."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from memkern.base.arrays import Array, Sums


def accumulate(total: Sums, part: Sums) -> None:
    for key, value in part.items():
        if key in total:
            total[key] += value
        else:
            total[key] = np.array(value, dtype=float)


def replicates(blocks: Iterable[Sums]) -> Iterator[Sums]:
    """The sums over all blocks, then over all but each one. `blocks` is gone through twice."""
    total: Sums = {}
    for block in blocks:
        accumulate(total, block)
    yield total
    small = {key: 1e-12 * np.abs(value) for key, value in total.items()}
    for block in blocks:
        rest = {key: np.asarray(value - block[key]) for key, value in total.items()}
        for key, value in rest.items():  # what one block holds alone must leave zero, not rounding error
            np.putmask(value, np.abs(value) <= small[key], 0)
        yield rest


def stacked(estimates: Iterable[Sums]) -> Sums:
    """Each replicate's arrays, joined along a new first axis."""
    every = list(estimates)
    return {key: np.array([each[key] for each in every]) for key in every[0]}


@dataclass(frozen=True)
class Statistic:
    """A quantity that can be computed for each of the `replicates`, which hold `frames` frames.

    With g blocks of n_b frames out of N, se^2 = (1/g) sum_b (N - n_b)/n_b (value_b - value)^2. For
    equal blocks this is the usual jackknife. It is too small where blocks are not independent.
    """

    of: Callable[[int], Array]
    frames: Array

    def map(self, function: Callable[[Array], Any]) -> "Statistic":
        return Statistic(lambda replicate: function(self.of(replicate)), self.frames)

    def join(self, other: "Statistic", function: Callable[[Array, Array], Any]) -> "Statistic":
        return Statistic(lambda replicate: function(self.of(replicate), other.of(replicate)), self.frames)

    @cached_property
    def value(self) -> Array:
        return np.asarray(self.of(0))

    @cached_property
    def se(self) -> Array:
        variance = np.zeros(self.value.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for replicate, kept in enumerate(self.frames[1:], start=1):
                variance += kept / (self.frames[0] - kept) * (self.of(replicate) - self.value) ** 2
        return np.sqrt(variance / (len(self.frames) - 1))
