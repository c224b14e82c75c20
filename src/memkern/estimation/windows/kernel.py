"""One memory from the sums of all windows, and each window's own friction."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.plan import Plan
from memkern.equation.solution import LEVEL, Coefficients, MemoryFit, Solution, WindowFit
from memkern.estimation import kernel
from memkern.estimation.diffusive import kernel as diffusive
from memkern.estimation.lagged_sums import KernelSums, LaggedSums
from memkern.estimation.windows.lagged_sums import LaggedWindowSums
from memkern.estimation.windows.mean_force import CUBIC, Forces
from memkern.numerics.jackknife import replicates, stacked

CUT = 0.01  # of the position's autocorrelation, at which Hummer's integral ends


def solve(plan: Plan, forces: Forces, blocks: Iterable[LaggedWindowSums], kT: float) -> Solution:
    fits, alone, steps = [], [], []
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # the checks report what blows up
        for replicate, sums in enumerate(replicates(blocks)):
            fits.append((_diffusive if plan.features.form.diffusive else _inertial)(plan, forces, sums, replicate))
            each = zip(sums.own, sums.own_pairs, forces.scores[replicate], forces.variances[replicate], strict=True)
            alone.append([_alone(plan, *parts) for parts in each])
            steps.append(sums.pooled.steps / (sums.pairs[:, 0].sum() * plan.dt**2))
    frictions = np.array(alone)
    windows = WindowFit(forces.histograms, forces.unbiased, forces.score, frictions[..., :2], frictions[..., 2])
    if plan.features.form.diffusive:
        solution = diffusive.assembled(plan, replace(forces.static, observable=np.array(steps)), stacked(fits), kT)
    else:
        solution = Solution(plan, Coefficients(**vars(forces.static), **vars(stacked(fits))), kT)
    return replace(solution, windows=windows)


def _inertial(plan: Plan, forces: Forces, sums: LaggedWindowSums, replicate: int) -> MemoryFit:
    """The sums are now those of free runs, whose residual was made with this replicate's drift."""
    pooled, p = sums.pooled, plan.features.basis.size
    lagged = np.concatenate([pooled.forced[replicate, :, None], pooled.memory], axis=1)
    free = LaggedSums(lagged, sums.pairs.sum(axis=0), np.zeros((len(lagged), p)))
    whole = KernelSums(free, pooled.rates[replicate, :, None], pooled.overlap)
    return kernel.estimate(plan, whole, np.zeros((p, 1)), forces.static.free_force[replicate])


def _diffusive(plan: Plan, forces: Forces, sums: LaggedWindowSums, replicate: int) -> MemoryFit:
    """dI/dt is minus the covariance of h(0) with the score at t, which dies out exactly."""
    pooled, pairs, angles = sums.pooled, sums.pairs.sum(axis=0), int(plan.features.domain.axes[0].closed)
    start = np.pad(-forces.covariances[replicate], [(0, 0), (0, angles)], constant_values=1)
    shares = np.pad(sums.pairs / pairs, [(0, 0), (1, 0)], mode="edge")
    drive = shares.T @ start + diffusive.displacements(pooled.forced[replicate], pairs)
    moved, overlap = diffusive.displacements(pooled.memory, pairs), pooled.overlap / (pairs[0] * plan.dt**2)
    return diffusive.memory_fit(plan, moved, drive[..., None], forces.static.free_force[replicate], overlap)


def _alone(plan: Plan, squares: Array, pairs: Array, score: Array, variance: float) -> list[float]:
    """One window's friction in the diffusive form, the same at all its positions, at two times; and Hummer's.

    His is the integral of the position's autocorrelation over its variance squared.
    """
    moved = diffusive.displacements(squares, pairs)
    if not np.isfinite(near := moved[: plan.lags + 3]).all() or not moved[1, 0] > 0:
        return [np.nan] * 3
    drive = 1 + near[:, 1:] @ np.r_[1, score[-CUBIC:]]
    running = diffusive.Equation(near[:, :1, None], drive[:, None, None], plan.dt).running()[:, 0, 0]
    own = np.interp(plan.lags * np.array([LEVEL, 1]), np.arange(1, len(running)), (running[1:] + running[:-1]) / 2)
    correlation = variance - moved[:, 0]
    end = np.argmax(correlation < CUT * variance)
    return [*own, float(np.trapezoid(correlation[: end + 1], dx=plan.dt)) / variance**2 if end else np.nan]
