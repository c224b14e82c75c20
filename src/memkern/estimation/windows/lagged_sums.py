"""The second pass. What a window's own force enters is summed at once for every replicate's force."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.forms import POSITION
from memkern.equation.plan import Plan
from memkern.estimation.diffusive import lagged_sums as displacements
from memkern.estimation.windows.mean_force import CUBIC, Forces, cubic
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.survey import SPARE_LAGS
from memkern.frames.trajectory import Trajectory
from memkern.frames.windows import Umbrella, part_in
from memkern.numerics.columns import Columns, combine
from memkern.numerics.correlation import Correlator, products
from memkern.numerics.jackknife import total

OWN_LAGS = 512  # at least, because Hummer's integral may need more than the friction does


@dataclass(frozen=True, eq=False)
class PooledSums:
    """Over all windows, at each lag. In the diffusive form, M and w stand for the changes dh and dx."""

    memory: Array  # M(0) M(t)^T, or dh dh^T: (m, m, lags)
    forced: Array  # M(0) u(t), or dh du, for each replicate's u: (replicates, m, lags)
    rates: Array  # dM/dt u at lag 0: (replicates, m)
    overlap: Array  # w M^T: (1, m)
    steps: Array  # w w: (1, 1)


@dataclass(frozen=True, eq=False)
class LaggedWindowSums:
    pooled: PooledSums
    pairs: Array  # in those sums: (windows, lags)
    own: Array  # dx dx, dx times the pooled score's change, and the cubic's: (windows, 2 + CUBIC, lags)
    own_pairs: Array  # (windows, lags)


def measure(plan: Plan, forces: Forces, runs: Sequence[Trajectory], block: Block) -> LaggedWindowSums:
    """The pass over one block."""
    every_pairs, own, own_pairs = [], [], []

    def visit(i: int) -> PooledSums:
        umbrella = plan.umbrellas[i]
        part, changes = part_in(umbrella.window, runs, block), partial(_changes, plan, umbrella, forces.score[0])
        alone = displacements.sums_of(partial(changes, False), 2 + CUBIC, max(2 * plan.lags, OWN_LAGS), runs, part)
        if plan.features.form.diffusive:
            m = plan.features.size(plan.features.form.memory)
            moved = displacements.sums_of(partial(changes, True), m + 1 + CUBIC, plan.lags, runs, part)
            weights = np.c_[np.ones(len(forces.score)), forces.scores[:, i, -CUBIC:]]
            forced, pairs = np.einsum("rk,jkt->rjt", weights, moved.squares[:m, m:]), moved.pairs
            sums = PooledSums(moved.squares[:m, :m], forced, np.zeros(0), moved.overlap[:, :m], moved.steps)
        else:
            sums, pairs = _correlations(plan, umbrella, forces.drifts[:, i], runs, part)
        every_pairs.append(pairs)
        own.append(alone.squares[0].copy())
        own_pairs.append(alone.pairs)
        return sums

    pooled = total(map(visit, range(len(plan.umbrellas))))
    return LaggedWindowSums(pooled, np.array(every_pairs), np.array(own), np.array(own_pairs))


def _changes(plan: Plan, umbrella: Umbrella, score: Array, pooled: bool, x: Array) -> tuple[Columns, list[Columns]]:
    """dx; and dh if `pooled` or else dx again, followed by the changes of the pooled score and of the cubic."""
    moves, basis = displacements.changes(plan.features, x)
    own = np.diff(cubic(umbrella, x[0], plan.features.domain.axes[0].period)[0])
    return moves, [*(basis if pooled else [moves]), Columns.of(np.vstack([combine(basis[:1], score), own]))]


def _correlations(
    plan: Plan, umbrella: Umbrella, drifts: Array, runs: Sequence[Trajectory], block: Block
) -> tuple[PooledSums, Array]:
    """Of one window in a form with an acceleration. `drifts` is (replicates, p + CUBIC)."""
    features, form, lags = plan.features, plan.features.form, plan.lags + SPARE_LAGS
    m, period = features.size(form.memory), features.domain.axes[0].period
    parity = np.r_[features.parity(form.memory), np.ones(1 + CUBIC)]
    correlator = Correlator(lags, parity, np.arange(m), np.arange(len(parity)), plan.reversible)
    rates, overlap = np.zeros((m, 1 + CUBIC)), np.zeros((1, m))
    for window in kinematics.windows(runs, block, correlator.core, lags):
        x, v, a = window.motion
        columns = features.evaluate([POSITION, *form.memory, *form.rates], window.motion)
        own = cubic(umbrella, x[0], period)[0]
        residual = a - combine([columns[POSITION], Columns.of(own)], drifts[0, :, None])
        memory, later = [columns[term] for term in form.memory], Columns.of(np.vstack([residual, own]))
        correlator.add([*memory, later], window.history)
        rates += products([columns[term] for term in form.rates], [later], window.history)
        overlap += products([Columns.of(v)], memory, window.history)
    lagged, pairs = correlator.sums()
    weights = np.c_[np.ones(len(drifts)), drifts[0, -CUBIC:] - drifts[:, -CUBIC:]]  # which make each replicate's u
    forced = np.einsum("rk,jkt->rjt", weights, lagged[:, m:])
    return PooledSums(lagged[:, :m], forced, weights @ rates.T, overlap, np.zeros((1, 1))), pairs
