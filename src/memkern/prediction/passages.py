"""Passages between two positions.

A passage starts when one state is reached for the first time since the other, and ends when the
other is reached. Its mean time is the time spent in such passages over the number that ended.
That counts unfinished passages too, so short trajectories do not make it look shorter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.frames.domain import Interval


def arrivals(x: Array, states: Sequence[float], interval: Interval) -> Array:
    """For every frame but the first: the state that it reaches (0 or 1), or -1.

    On a line, a state is all that lies beyond its position. On a circle it is the position
    itself, crossed from either side.
    """
    reached = np.full(len(x) - 1, -1)
    for number, state in enumerate(states):
        if interval.period and interval.closed:
            offset = x - state - interval.period * np.rint((x - state) / interval.period)
            hit = (offset[1:] * offset[:-1] <= 0) & (np.abs(np.diff(offset)) < interval.period / 2)
        else:
            hit = (x[1:] - state) * (state - states[1 - number]) >= 0
        reached[hit] = number
    return reached


@dataclass(frozen=True, eq=False)
class PassageSums:
    """The first axis is the state that a passage starts from."""

    waited: Array  # frames spent in passages: (2,)
    ended: Array  # the number of those that ended
    finished: Array  # the histogram of their durations, where the start was seen: (2, bins)
    unfinished: Array  # the same of those that a trajectory's end cut off


class Clock:
    """Follows one trajectory through its windows. Durations are in frames, and binned by `edges`."""

    def __init__(self, edges: Array) -> None:
        self.edges, self.state, self.since, self.now = edges, -1, -1, 0

    def advance(self, reached: Array, ends_run: bool) -> PassageSums:
        frames = np.flatnonzero(reached >= 0)
        frames = frames[np.diff(reached[frames], prepend=self.state) != 0]
        states, times = np.r_[self.state, reached[frames]], np.r_[self.now, self.now + frames, self.now + len(reached)]
        # The first state of a trajectory was reached at an unknown time.
        starts = np.r_[self.since, np.where(states[:-1] >= 0, times[1:-1], -1)]
        durations, finished = times[1:] - starts, np.arange(len(states)) < len(frames)
        self.state, self.since, self.now = states[-1], starts[-1], times[-1]

        def binned(chosen: Array) -> Array:
            return np.array(
                [np.histogram(durations[chosen & (starts >= 0) & (states == i)], self.edges)[0] for i in (0, 1)]
            )

        return PassageSums(
            waited=np.array([np.diff(times)[states == i].sum() for i in (0, 1)]),
            ended=np.array([np.sum(finished & (states == i)) for i in (0, 1)]),
            finished=binned(finished),
            unfinished=binned(~finished & ends_run),
        )


def survival(finished: Array, unfinished: Array) -> Array:
    """The share of passages that last beyond each bin's upper edge, by a life table; nan past the data."""
    at_risk = np.cumsum((finished + unfinished)[..., ::-1], axis=-1)[..., ::-1] - unfinished / 2
    return np.cumprod(1 - finished / np.where(at_risk > 0, at_risk, np.nan), axis=-1)
