"""The second pass: the squared displacements of the basis, over exactly the pairs of frames that each lag has.

They are sums of the correlations of its changes from frame to frame, less what reaches over a run's ends. The other
way, C(0) - C(t), has end effects as large as they are at short lags, and knows no winding.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.features import Features
from memkern.equation.plan import Plan
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.survey import SPARE_LAGS
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns, placed
from memkern.numerics.correlation import Correlator, products

Changes = Callable[[Array], tuple[Columns, list[Columns]]]


@dataclass(frozen=True, eq=False)
class StepSums:
    """dh is the change of the basis and of each angle, and dx that of the variables."""

    squares: Array  # dh dh^T over the lags 1, 2, ...: (m, m, lags)
    pairs: Array  # of frames in those sums: (lags,)
    overlap: Array  # dx dh^T over one frame: (n, m)
    steps: Array  # dx dx^T likewise: (n, n)


def changes(features: Features, x: Array) -> tuple[Columns, list[Columns]]:
    """dx and dh from frame to frame."""
    axes = features.domain.axes
    index, values = features.basis.along(features.domain.wrap(x))
    moves = kinematics.steps(x, [axis.period for axis in axes])
    angles = Columns.of(moves[[axis.closed for axis in axes]])
    return Columns.of(moves), [Columns(index, np.diff(values[0]), features.basis.size), angles]


def measure(plan: Plan, runs: Sequence[Trajectory], block: Block) -> StepSums:
    """The pass over one block."""
    features = plan.features
    return sums_of(partial(changes, features), features.size(features.form.memory), plan.lags, runs, block)


def sums_of(changes_of: Changes, m: int, lags: int, runs: Sequence[Trajectory], block: Block) -> StepSums:
    """For any m functions."""
    lags, n = lags + SPARE_LAGS, len(runs[0].names)
    correlator = Correlator(lags, np.ones(m), np.arange(m), np.arange(m), reversible=True)
    overlap, steps = np.zeros((n, m)), np.zeros((n, n))
    for window in kinematics.windows(runs, block, correlator.core, lags + 1, order=0):
        (moves, columns), history = changes_of(window.motion[0]), max(window.history - 1, 0)
        correlator.add(columns, history)
        overlap += products([moves], columns, history)
        steps += products([moves], [moves], history)
    lagged, pairs = correlator.sums()
    growth = 2 * np.cumsum(lagged, axis=-1) - lagged[..., :1]  # of the squares from lag to lag
    for run, start, stop in block:
        _trim(growth, changes_of, runs[run], stop, -1, with_start=start <= lags)
        _trim(growth, changes_of, runs[run], start, +1, with_start=start <= lags)
    return StepSums(np.cumsum(growth, axis=-1), pairs, overlap, steps)


def _trim(growth: Array, changes_of: Changes, run: Trajectory, frames: int, sign: int, with_start: bool) -> None:
    """Add this multiple of the displacements that reach beyond the first `frames` of a run, were it to rest there."""
    lags = growth.shape[-1] - 1
    if (steps := min(frames - 1, lags)) < 1:
        return
    ends = [run.read(frames - 1 - steps, frames)[0][:, ::-1], *[run.read(0, steps + 1)[0]] * with_start]
    for x, is_start in zip(ends, (False, True), strict=False):
        groups = placed(changes_of(x)[1])
        index, moved = np.concatenate([each for each, _ in groups]), np.vstack([each for _, each in groups]).cumsum(1)
        moved = np.pad(moved, [(0, 0), (0, (lags - steps) * is_start)], mode="edge")
        for row, values in zip(index, sign * moved, strict=True):
            growth[row, index, 1 : 1 + len(values)] += values * moved
