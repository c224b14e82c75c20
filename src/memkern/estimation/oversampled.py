"""The kernel at every lag, from sums over every few frames.

Columns that change little over those frames have correlations that are smooth in the lag. So the sums of all blocks are
interpolated and solved for as usual. The jackknife only needs its replicates' differences, and takes them from the
coarse lags.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from memkern.base.arrays import Array
from memkern.equation.plan import Plan
from memkern.equation.solution import Solution, StaticFit
from memkern.estimation import kernel
from memkern.estimation.lagged_sums import KernelSums, LaggedSums, later_terms
from memkern.frames.survey import SPARE_LAGS
from memkern.numerics.jackknife import replicates, total

DEGREE = 7  # of the spline through the correlations, which the inversion differentiates
BEYOND = 4  # coarse lags on each side that steady its ends


def coarse(plan: Plan) -> Plan:
    return replace(plan, dt=plan.dt * plan.every, lags=plan.lags // plan.every + BEYOND)


def solve(plan: Plan, static: StaticFit, blocks: Iterable[KernelSums], kT: float) -> Solution:
    alone, shifts = replace(plan, both_kinds=False), static.drift - static.drift[0]
    rough = kernel.solve(coarse(alone), static, blocks, kT).coefficients

    def fine(solver: str, sums: KernelSums, shift: Array, free_force: Array) -> Array:
        return kernel.estimate(replace(alone, solver=solver), _refined(plan, sums), shift, free_force).kernel

    with np.errstate(over="ignore", invalid="ignore"):
        whole = fine(plan.solver, total(blocks), shifts[0], static.free_force[0])
        found = replace(rough, kernel=whole + _between(rough.kernel - rough.kernel[0], plan.every, plan.lags + 1))
        if plan.both_kinds:  # coarse lags damp the second kind's drift, and would hide its error
            each = map(partial(fine, "second_kind"), replicates(blocks), shifts, static.free_force)
            found = replace(found, other_kind=np.array(list(each)))
    return Solution(plan, found, kT)


def _refined(plan: Plan, sums: KernelSums) -> KernelSums:
    """Reversal continues a correlation to negative lags, with the sign of its two columns' parities."""
    features, means = plan.features, sums.lagged.lagged / sums.lagged.pairs
    now = features.parity([*features.form.memory, *features.form.rates])[: len(means)]
    mirrored = np.outer(now, features.parity(later_terms(plan)))[..., None] * means[..., 2 * BEYOND : 0 : -1]
    lags = np.arange(-2 * BEYOND, means.shape[-1]) * plan.every
    spline = make_interp_spline(lags, np.concatenate([mirrored, means], axis=-1), DEGREE, axis=-1, check_finite=False)
    fine, pairs = spline(np.arange(plan.lags + SPARE_LAGS + 1)), sums.lagged.pairs[0]
    return replace(sums, lagged=LaggedSums(fine * pairs, np.full(fine.shape[-1], pairs), sums.lagged.with_drift))


def _between(stack: Array, every: int, count: int) -> Array:
    """By local cubics along the second axis, with what the trapezoid rule's smoothing took off put back."""
    even = np.concatenate([stack[:, 2:0:-1], stack], axis=1)
    sharp = even[:, 1:-1] - np.diff(even, 2, axis=1) / 6
    weights = make_interp_spline(np.arange(-1, 3), np.eye(4))(np.arange(every) / every)
    near = sliding_window_view(sharp.reshape(*sharp.shape[:2], -1), 4, axis=1).swapaxes(2, 3)
    return np.asarray((weights @ near).reshape(len(stack), -1, *stack.shape[2:])[:, :count])
