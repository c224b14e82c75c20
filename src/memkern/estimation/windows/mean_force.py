"""The first pass: the unbiased force, and that of each window.

With the slope b of the bias in kT, the score u = -W' / kT solves <h h^T> u = <h b - h'> over all frames. A window's own
force is that, plus a cubic fitted to its frames. Without the cubic, chance in the PMF would add to the friction in
proportion to the lag.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.forms import POSITION
from memkern.equation.plan import Plan
from memkern.equation.solution import StaticFit
from memkern.estimation import mean_force
from memkern.estimation.diffusive import mean_force as diffusive_force
from memkern.estimation.diffusive.mean_force import DensitySums
from memkern.estimation.mean_force import StaticSums
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory
from memkern.frames.windows import Umbrella, offset, part_in
from memkern.numerics import wham
from memkern.numerics.columns import Columns
from memkern.numerics.correlation import products
from memkern.numerics.jackknife import replicates, stacked, total
from memkern.numerics.least_squares import Projector

FINER = 8  # cells of a window's histogram in each of the grid's
CUBIC = 4  # functions


@dataclass(frozen=True, eq=False)
class WindowSums:
    """For each window. Its columns are the basis h, the cubic's functions, x less the centre, and any acceleration."""

    pooled: StaticSums | DensitySums  # as if there were no bias
    products: Array  # of every two columns: (windows, p + 6, p + 6)
    slopes: Array  # of h and the cubic: (windows, p + 4)
    histograms: Array  # (windows, FINER cells)


@dataclass(frozen=True, eq=False)
class Forces:
    """Every array's first axis is the jackknife's. A window's force has coefficients for h, then for the cubic."""

    static: StaticFit  # without the bias
    score: Array  # (p, 1)
    scores: Array  # of each window, in kT: (windows, p + 4)
    drifts: Array  # the same for the acceleration
    covariances: Array  # of h with each window's score: (windows, p)
    variances: Array  # of x: (windows,)
    histograms: Array  # (windows, cells)
    unbiased: Array  # (cells,)


def cubic(umbrella: Umbrella, x: Array, period: float | None) -> tuple[Array, Array]:
    """1, y, y^2 and y^3 for the distance y from the mean in widths, or their like on a circle; and their slopes."""
    y, one = offset(x, umbrella.mean, period) / umbrella.width, np.ones_like(x)
    line, slope, square = y, one, y * y
    if period:
        turn = 2 * np.pi * umbrella.width / period
        line, slope, square = np.sin(turn * y) / turn, np.cos(turn * y), (2 * np.sin(turn * y / 2) / turn) ** 2
    slopes = np.array([0 * one, slope, 2 * line, slope * square + 2 * line * line]) / umbrella.width
    return np.array([one, line, square, line * square]), slopes


def measure(plan: Plan, runs: Sequence[Trajectory], block: Block) -> WindowSums:
    """The pass over one block."""
    features, axis, diffusive = plan.features, plan.features.domain.axes[0], plan.features.form.diffusive
    p, cells = features.basis.size, FINER * features.domain.shape[0]
    count = len(plan.umbrellas)
    pairs, slopes, histograms = np.zeros((count, p + 6, p + 6)), np.zeros((count, p + CUBIC)), np.zeros((count, cells))
    for i, umbrella in enumerate(plan.umbrellas):
        for window in kinematics.windows(runs, part_in(umbrella.window, runs, block), 2**14, order=features.form.order):
            x = axis.wrap(window.motion[0][0])
            (basis, summed), (own, own_slopes) = features.with_slopes(x[None]), cubic(umbrella, x, axis.period)
            rest = [offset(x, umbrella.window.centre, axis.period), 0 * x if diffusive else window.motion[2][0]]
            columns = [basis, Columns.of(np.vstack([own, *rest]))]
            pairs[i] += products(columns, columns)
            slopes[i] += np.r_[summed[:, 0], own_slopes.sum(axis=1)]
            histograms[i] += np.bincount(axis.cell(x, cells), minlength=cells)
    return WindowSums(
        (diffusive_force if diffusive else mean_force).measure(plan, runs, block), pairs, slopes, histograms
    )


@dataclass(frozen=True)
class _Pooled:
    blocks: Iterable[WindowSums]

    def __iter__(self) -> Iterator[StaticSums | DensitySums]:
        return (block.pooled for block in self.blocks)


def conclude(plan: Plan, blocks: Iterable[WindowSums]) -> Forces:
    """The fits of every jackknife replicate."""
    features, axis, whole = plan.features, plan.features.domain.axes[0], total(blocks)
    biased = (diffusive_force if features.form.diffusive else mean_force).conclude(plan, _Pooled(blocks))
    x = axis.centres(whole.histograms.shape[1])
    bias = np.array([umbrella.energy(x, axis) for umbrella in plan.umbrellas])
    score = _score(plan, whole)
    force = _force(plan, score, biased.inverse_mass[0], biased.histogram[0])
    energy = -np.cumsum(score[:, 0] @ features.basis.dense(x[None])) * (x[1] - x[0])
    free = wham.unbiased(whole.histograms, bias, np.min(np.where(whole.histograms > 0, energy + bias, 1e3), axis=1))[1]

    def estimate(sums: WindowSums, replicate: int) -> Forces:
        own_score = _score(plan, sums)
        own_force = _force(plan, own_score, biased.inverse_mass[replicate], biased.histogram[0])
        static = StaticFit(**{name: value[replicate] for name, value in vars(biased).items()})
        each = [_own(*parts, score[:, 0], force[:, 0]) for parts in zip(sums.products, sums.slopes, strict=True)]
        scores, drifts, covariances, variances = map(np.array, zip(*each, strict=True))
        return Forces(
            replace(static, force=own_force, free_force=own_force, drift=own_force),
            own_score,
            scores,
            drifts,
            covariances,
            variances,
            histograms=sums.histograms.reshape(len(bias), -1, FINER).sum(axis=-1),
            unbiased=wham.unbiased(sums.histograms, bias, free, rounds=5)[0].reshape(-1, FINER).sum(axis=-1),
        )

    return stacked(estimate(sums, replicate) for replicate, sums in enumerate(replicates(blocks)))


def _score(plan: Plan, sums: WindowSums) -> Array:
    p, stiffness = plan.features.basis.size, np.array([umbrella.stiffness for umbrella in plan.umbrellas])
    gram, pull = (
        sums.products[:, :p, :p].sum(axis=0),
        stiffness @ sums.products[:, :p, -2] - sums.slopes[:, :p].sum(axis=0),
    )
    return plan.features.projector([POSITION], gram, np.zeros((p, 1))).fit(pull[:, None])


def _force(plan: Plan, score: Array, inverse_mass: Array, counts: Array) -> Array:
    """The mean acceleration S u + S' without the bias, fitted over the data."""
    if plan.features.form.diffusive:
        return score
    x, mass_basis = plan.features.domain.grid, plan.mass_basis or plan.features.basis
    shapes, spread = plan.features.basis.dense(x), inverse_mass[:, 0, 0]
    force = spread @ mass_basis.dense(x) * (score[:, 0] @ shapes) + spread @ mass_basis.dense(x, np.ones_like(x))
    return Projector.onto(shapes * counts @ shapes.T).fit((shapes * counts @ force)[:, None])


def _own(pairs: Array, slopes: Array, score: Array, force: Array) -> tuple[Array, Array, Array, Array]:
    """One window's `scores`, `drifts`, `covariances` and `variances`, around the pooled score and force."""
    p = len(score)
    means, own = pairs / max(pairs[p, p], 1), slice(p, p + CUBIC)
    targets = np.c_[-slopes[own] / max(pairs[p, p], 1), means[own, -1]] - means[own, :p] @ np.c_[score, force]
    scores, drifts = np.vstack([np.c_[score, force], Projector.onto(means[own, own]).fit(targets)]).T
    return scores, drifts, means[:p, : p + CUBIC] @ scores, means[-2, -2] - means[p, -2] ** 2
