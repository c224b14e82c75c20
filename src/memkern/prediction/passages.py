"""Passages between two positions.

A passage starts when one state is reached for the first time since the other, and ends when the
other is reached. Its mean time is the time spent in such passages over the number that end. That
counts unfinished passages too. A crossing that is under way when a trajectory begins is not seen,
so each that is seen counts for a little more than one. Then short trajectories give the time of long ones.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from memkern.base.arrays import Array
from memkern.frames.domain import Interval
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import total

WAYS = "forward", "backward"  # from the first state, and from the second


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

    frames: Array  # ()
    waited: Array  # of those, the ones that are known to be spent in each passage: (2,)
    ended: Array  # the number of passages that were seen to end
    crossings: Array  # the same, with those that were missed
    finished: Array  # the histogram of their durations, where the start was seen: (2, bins)
    unfinished: Array  # the same of those that a trajectory's end cut off

    @property
    def spent(self) -> Array:
        """All frames, shared out between the two passages. Axes of replicates may come first."""
        return np.asarray(self.frames[..., None] * self.waited / np.maximum(self.waited.sum(axis=-1, keepdims=True), 1))

    @property
    def mean(self) -> Array:
        """In frames, and nan if none ended."""
        return np.asarray(self.spent / np.where(self.ended > 0, self.crossings, np.nan))


class Clock:
    """Follows one trajectory of `length` frames through its windows. Durations are in frames, and binned by `edges`."""

    def __init__(self, edges: Array, length: int) -> None:
        self.edges, self.length = edges, length
        self.state, self.since, self.touched, self.now = -1, -1, 0, 0

    def advance(self, reached: Array, ends_run: bool) -> PassageSums:
        inside = np.flatnonzero(reached >= 0)
        new, touches = np.diff(reached[inside], prepend=self.state) != 0, np.r_[self.touched, self.now + inside]
        frames, ways = inside[new], np.diff(touches)[new]  # a crossing begins at the last touch of the other state
        states, times = np.r_[self.state, reached[frames]], np.r_[self.now, self.now + frames, self.now + len(reached)]
        # The first state of a trajectory was reached at an unknown time.
        starts = np.r_[self.since, np.where(states[:-1] >= 0, times[1:-1], -1)]
        durations, finished = times[1:] - starts, np.arange(len(states)) < len(frames)
        self.state, self.since, self.touched, self.now = states[-1], starts[-1], touches[-1], times[-1]

        def binned(chosen: Array) -> Array:
            return np.array(
                [np.histogram(durations[chosen & (starts >= 0) & (states == i)], self.edges)[0] for i in (0, 1)]
            )

        return PassageSums(
            frames=np.array(len(reached)),
            waited=np.array([np.diff(times)[states == i].sum() for i in (0, 1)]),
            ended=np.array([np.sum(finished & (states == i)) for i in (0, 1)]),
            crossings=np.array([np.sum(self.length / (self.length - ways[states[:-1] == i])) for i in (0, 1)]),
            finished=binned(finished),
            unfinished=binned(~finished & ends_run),
        )


def counted(chunks: Iterable[Array], length: int, states: Sequence[float], interval: Interval) -> PassageSums:
    """Of one trajectory, without the distribution of the durations."""
    clock, last, parts = Clock(np.array([0, length]), length), np.zeros(0), []
    for x in chunks:
        parts.append(clock.advance(arrivals(interval.wrap(np.r_[last, x]), states, interval), ends_run=False))
        last = x[-1:]
    return replace(total(parts), finished=np.zeros(0), unfinished=np.zeros(0))


def in_each(runs: Iterable[Trajectory], states: Sequence[float], interval: Interval) -> list[PassageSums]:
    return [counted([run.values[:, 0]], len(run), states, interval) for run in runs]


def survival(finished: Array, unfinished: Array) -> Array:
    """The share of passages that last beyond each bin's upper edge, by a life table; nan past the data."""
    at_risk = np.cumsum((finished + unfinished)[..., ::-1], axis=-1)[..., ::-1] - unfinished / 2
    return np.cumprod(1 - finished / np.where(at_risk > 0, at_risk, np.nan), axis=-1)
