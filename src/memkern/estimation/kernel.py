"""From the lagged sums to the kernel: a Volterra inversion for each jackknife replicate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from memkern.base import parallel
from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.equation.plan import Plan
from memkern.equation.solution import Coefficients, MemoryFit, Solution, StaticFit
from memkern.estimation.lagged_sums import Correlations, KernelSums, correlations
from memkern.numerics import volterra
from memkern.numerics.jackknife import replicates, stacked
from memkern.numerics.least_squares import Projector

LARGE = 30  # features, from which threads help
SMOOTH_LAGS = np.arange(2, 9)  # white noise spoils finite differences at lags 0 and 1 only


@dataclass(frozen=True, eq=False)
class _FirstKind:
    """residual = -(memory * K), in r orthonormal combinations of the memory features."""

    memory: Array  # <M M(t)^T>: (lags, r, r)
    residual: Array  # <M u(t)^T>: (lags, r, n)
    start: Array  # K(0): (r, n)
    delta: Array  # the instantaneous friction, which has been taken out of `residual`: (r, n)


def solve(plan: Plan, static: StaticFit, blocks: Iterable[KernelSums], kT: float = 1.0) -> Solution:
    shifts = static.drift - static.drift[0]

    def one(replicate: tuple[KernelSums, Array, Array]) -> MemoryFit:
        with np.errstate(over="ignore", invalid="ignore"):  # an inversion that blows up is reported by the checks
            return estimate(plan, *replicate)

    large = plan.features.size(plan.features.form.memory) > LARGE
    each = zip(replicates(blocks), shifts, static.free_force, strict=True)
    memory = stacked(parallel.mapped(one, each) if large else map(one, each))
    return Solution(plan, Coefficients(**vars(static), **vars(memory)), kT)


def onto_memory(plan: Plan, gram: Array, free_force: Array) -> Projector:
    projector = plan.features.projector(plan.features.form.memory, gram, free_force)
    if not projector.rank:
        raise InputError("The basis gives no memory: its functions are constant on the data. Choose a larger one.")
    return projector


def estimate(plan: Plan, sums: KernelSums, shift: Array, free_force: Array) -> MemoryFit:
    """One replicate, whose drift's coefficients are larger by `shift` than those that the sums were made with."""
    form, m = plan.features.form, len(sums.rates)
    means = correlations(plan, sums.lagged, shift)
    gram = means.memory[0, :m].copy()
    projector = onto_memory(plan, gram, free_force)
    equation = _first_kind(plan, sums, means, projector)
    if form.instantaneous:
        equation = _without_delta(equation, plan.dt)

    def kernel(solver: str) -> Array:
        if solver == "second_kind":  # G K(t) = <dM/dt u(t)^T> + <dM/dt M(.)^T> * K
            rate_memory = projector.matrix(means.memory[:, m:])
            rate_residual = projector.vector(means.residual[:, m:])
            found = volterra.second_kind(equation.memory[0], rate_memory, rate_residual, plan.dt)
        elif solver == "trapezoid":
            found = volterra.trapezoid(equation.memory, equation.residual, equation.start, plan.dt)
        else:
            rule = volterra.rectangle if solver == "rectangle" else volterra.midpoint
            found = rule(equation.memory, equation.residual, plan.dt)
        return projector.expand(found[: plan.lags + 1])

    other = "trapezoid" if plan.solver == "second_kind" else "second_kind"
    return MemoryFit(
        kernel=kernel(plan.solver),
        other_kind=kernel(other) if plan.both_kinds else np.zeros(0),
        delta=projector.expand(equation.delta),
        gram=gram,
        overlap=plan.with_reversal(sums.overlap / sums.lagged.pairs[0], [form.observable], form.memory),
        first_friction=np.zeros(0),
        coarser=np.zeros(0),
    )


def _first_kind(plan: Plan, sums: KernelSums, means: Correlations, projector: Projector) -> _FirstKind:
    """It starts from G K(0) = <dM/dt u^T>, where the projector makes the Gram matrix G the identity.

    That mean is minus the slope of <M u(t)^T> at 0, which tells how a replicate's own drift changes it.
    """
    form, m = plan.features.form, len(sums.rates)
    rates = sums.rates / sums.lagged.pairs[0] - means.tilt[:m]
    start = projector.vector(plan.with_reversal(rates, form.rates, [form.target]))
    memory = projector.matrix(means.memory[:, :m])
    residual = projector.vector(means.residual[:, :m])
    return _FirstKind(memory, residual, start, delta=np.zeros_like(start))


def _without_delta(equation: _FirstKind, dt: float) -> _FirstKind:
    """Split off an instantaneous friction, from the correlations' limits as t falls to zero.

    There residual = -memory delta, and its slope is -memory K(0) - (memory's slope) delta.
    """
    memory, memory_slope = _extrapolated(equation.memory, dt)
    residual, residual_slope = _extrapolated(equation.residual, dt)
    delta = -np.linalg.solve(memory[0], residual[0])
    start = -np.linalg.solve(memory[0], residual_slope + memory_slope @ delta)
    return _FirstKind(memory, residual + memory @ delta, start, delta)


def _extrapolated(series: Array, dt: float) -> tuple[Array, Array]:
    """The series with its first two lags taken from a cubic through the next ones, and that cubic's slope at 0."""
    cubic = polynomial.polyfit(SMOOTH_LAGS, series[SMOOTH_LAGS].reshape(len(SMOOTH_LAGS), -1), 3)
    cubic = cubic.reshape(4, *series.shape[1:])
    return np.concatenate([[cubic[0], cubic.sum(axis=0)], series[2:]]), cubic[1] / dt
