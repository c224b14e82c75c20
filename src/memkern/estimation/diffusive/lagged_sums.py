"""The second pass: correlations of the basis's changes from frame to frame, whose sums are its displacements.

The other way to those, C(0) - C(t), has end effects as large as they are at short lags, and knows no winding.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.plan import Plan
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.survey import SPARE_LAGS
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns
from memkern.numerics.correlation import Correlator, products


@dataclass(frozen=True, eq=False)
class StepSums:
    """M is the change over one frame, per time, of the basis and of each angle; w is that of x."""

    lagged: Array  # M(0) M(t)^T, made symmetric: (m, m, lags + 1)
    pairs: Array  # of steps in those sums: (lags + 1,)
    overlap: Array  # w M^T: (n, m)
    square: Array  # w w^T: (n, n)


def measure(plan: Plan, runs: Sequence[Trajectory], block: Block) -> StepSums:
    """The pass over one block."""
    features, domain, lags = plan.features, plan.features.domain, plan.lags + SPARE_LAGS
    m, n, angles = features.size(features.form.memory), len(domain), [axis.closed for axis in domain.axes]
    correlator = Correlator(lags, np.ones(m), np.arange(m), np.arange(m), reversible=True)
    overlap, square = np.zeros((n, m)), np.zeros((n, n))
    for window in kinematics.windows(runs, block, correlator.core, lags + 1, order=0):
        x, history = window.motion[0], max(window.history - 1, 0)
        index, values = features.basis.along(domain.wrap(x))
        moves = Columns.of(kinematics.steps(x, [axis.period for axis in domain.axes]))
        changes = [Columns(index, np.diff(values[0]), features.basis.size), Columns.of(moves.values[angles])]
        correlator.add(changes, history)
        overlap += products([moves], changes, history)
        square += products([moves], [moves], history)
    lagged, pairs = correlator.sums()
    return StepSums(lagged / plan.dt**2, pairs, overlap / plan.dt**2, square / plan.dt**2)
