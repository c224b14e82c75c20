"""From the sums of the blocks to a model: least squares and Volterra inversion for each replicate."""

from collections.abc import Iterable

import numpy as np
from numpy.polynomial import polynomial

from memkern.base.arrays import Array, Sums
from memkern.base.errors import InputError
from memkern.equation.plan import Plan
from memkern.equation.solution import Coefficients, Solution
from memkern.estimation.lagged_sums import means
from memkern.numerics import volterra
from memkern.numerics.jackknife import replicates, stacked
from memkern.numerics.least_squares import Projector

SMOOTH_LAGS = np.arange(2, 9)  # white noise spoils finite differences at lags 0 and 1 only


def solve(plan: Plan, projected: Sums, blocks: Iterable[Sums], kT: float = 1.0) -> Solution:
    """`projected` is what `project.conclude` gave, and `blocks` what `correlate` left of each block."""
    shifts, forces = projected["drift"] - projected["drift"][0], projected["free_force"]
    with np.errstate(over="ignore", invalid="ignore"):  # an inversion that blows up is reported by the checks
        kernels = stacked(_estimate(plan, *each) for each in zip(replicates(blocks), shifts, forces, strict=True))
    return Solution(plan, Coefficients(**projected, **kernels), kT)


def _estimate(plan: Plan, sums: Sums, shift: Array, free_force: Array) -> Sums:
    features, form, n = plan.features, plan.features.form, len(plan.features.domain)
    m = features.size(form.memory)
    (memory, rate_memory), (residual, rate_residual) = (
        np.split(part, [m], axis=1) for part in means(plan, sums, shift)
    )
    change = residual[:2] - (sums["lagged"][:m, :n, :2] / sums["pairs"][:2]).transpose(2, 0, 1)
    gram, frames = memory[0].copy(), sums["pairs"][0]
    projector = Projector.onto(gram, features.tie(form.memory, free_force))
    if not projector.rank:
        raise InputError("The basis gives no memory: its functions are constant on the data. Choose a larger one.")
    memory, residual = projector.matrix(memory), projector.vector(residual)
    # <dM/dt u> is minus the slope of <M u(t)> at 0, which tells how a replicate's own drift changes it.
    rate = sums["rates"] / frames - (change[1] - change[0]) / plan.dt
    start = projector.vector(plan.with_reversal(rate, form.rates, [form.target]))
    delta = np.zeros_like(start)
    if form.instantaneous:
        memory, residual, start, delta = _without_delta(memory, residual, plan.dt)

    def kernel(solver: str) -> Array:
        if solver == "second_kind":
            found = volterra.second_kind(
                memory[0], projector.matrix(rate_memory), projector.vector(rate_residual), plan.dt
            )
        elif solver == "trapezoid":
            found = volterra.trapezoid(memory, residual, start, plan.dt)
        else:
            found = {"rectangle": volterra.rectangle, "midpoint": volterra.midpoint}[solver](memory, residual, plan.dt)
        return projector.expand(found[: plan.lags + 1])

    other = "trapezoid" if plan.solver == "second_kind" else "second_kind"
    return {
        "kernel": kernel(plan.solver),
        "other_kind": kernel(other) if plan.both_kinds else np.zeros(0),
        "delta": projector.expand(delta),
        "gram": gram,
        "overlap": plan.with_reversal(sums["overlap"] / frames, [form.observable], form.memory),
    }


def _without_delta(memory: Array, residual: Array, dt: float) -> tuple[Array, Array, Array, Array]:
    """Split off an instantaneous friction, from the correlations' limits as t falls to zero.

    Returns the correlations of what remains, its K(0), and that friction.
    """

    def limit(series: Array) -> tuple[Array, Array]:
        fit = polynomial.polyfit(SMOOTH_LAGS, series[SMOOTH_LAGS].reshape(len(SMOOTH_LAGS), -1), 3)
        fit = fit.reshape(4, *series.shape[1:])
        return np.concatenate([[fit[0], fit.sum(axis=0)], series[2:]]), fit[1] / dt

    (memory, memory_slope), (residual, residual_slope) = limit(memory), limit(residual)
    delta = -np.linalg.solve(memory[0], residual[0])
    return memory, residual + memory @ delta, -np.linalg.solve(memory[0], residual_slope + memory_slope @ delta), delta
