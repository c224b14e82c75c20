"""From the displacements to the friction: I = S * Gamma, for each jackknife replicate.

S(t) = <dh dh^T> / 2 for the change dh over the time t, and I(t) is the integral of <h'> + S u. The spacing of the
frames enters only through the quadrature for I, and through taking Gamma as a weight at each frame.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from memkern.base.arrays import Array
from memkern.equation.plan import Plan
from memkern.equation.solution import Coefficients, MemoryFit, Solution, StaticFit
from memkern.estimation.diffusive.lagged_sums import StepSums
from memkern.estimation.diffusive.mean_force import DensitySums
from memkern.estimation.kernel import onto_memory
from memkern.numerics import volterra
from memkern.numerics.jackknife import replicates, stacked

PER_MASS = (
    *("force", "free_force", "drift", "inverse_mass", "velocity_variance"),
    *("kernel", "delta", "first_friction", "coarser"),
)


@dataclass(frozen=True, eq=False)
class Equation:
    """At the lags 0, 1, ..., in r orthonormal combinations of the memory features."""

    displacements: Array  # S: (lags, r, r)
    drive: Array  # dI/dt: (lags, r, n)
    dt: float

    def running(self) -> Array:
        """The sums of the weights g_0 to g_j, which are the friction at j + 1/2 frames: (lags - 1, r, n).

        Gregory's end corrections to the trapezoid rule take off most of its error where a well relaxes within a few
        frames. What they leave still makes the friction too large.
        """
        slopes = np.gradient(self.drive, axis=0, edge_order=2)
        known = cumulative_trapezoid(self.drive, dx=self.dt, axis=0) - self.dt / 12 * (slopes[1:] - slopes[0])
        return volterra.solve_toeplitz(np.diff(self.displacements, axis=0), known)

    def first(self) -> Array:
        """g_0 from the first frame alone."""
        return np.asarray(np.linalg.solve(self.displacements[1], self.dt * self.drive[:2].mean(axis=0)))

    def halved(self) -> "Equation":
        return Equation(self.displacements[::2], self.drive[::2], 2 * self.dt)


def displacements(squares: Array, pairs: Array) -> Array:
    """S at the lags 0, 1, ..., which become the first axis."""
    halves = np.moveaxis(squares / (2 * pairs), -1, 0)
    return np.concatenate([np.zeros_like(halves[:1]), halves])


def solve(
    plan: Plan, static: StaticFit, at_rest: Iterable[DensitySums], blocks: Iterable[StepSums], kT: float = 1.0
) -> Solution:
    fits, squares = [], []
    for first, sums, force, free in zip(
        replicates(at_rest), replicates(blocks), static.force, static.free_force, strict=True
    ):
        moved, unit = displacements(sums.squares, sums.pairs), sums.pairs[0] * plan.dt**2
        drive = plan.features.with_angles(first.slopes / first.frames, 1) + moved[..., : len(force)] @ force
        fits.append(memory_fit(plan, moved, drive, free, sums.overlap / unit))
        squares.append(sums.steps / unit)
    return assembled(plan, replace(static, observable=np.array(squares)), stacked(fits), kT)


def memory_fit(plan: Plan, moved: Array, drive: Array, free_force: Array, overlap: Array) -> MemoryFit:
    """One replicate, from S and dI/dt.

    Inertia leaves weights that alternate in sign, so the friction at a frame is the mean of its two neighbours in
    `running`. The kernel is that friction's slope, and what acts within the first frame counts as instantaneous.
    """
    gram = 2 * moved[1] / plan.dt**2
    projector = onto_memory(plan, gram, free_force)
    equation = Equation(projector.matrix(moved), projector.vector(drive), plan.dt)
    with np.errstate(over="ignore", invalid="ignore"):  # an inversion that blows up is reported by the checks
        running, coarse, half = equation.running(), equation.halved().running(), plan.lags // 2
        friction = (running[1:] + running[:-1]) / 2  # from lag 1 on
        friction = np.concatenate([[2 * friction[0] - friction[1]], friction])
        return MemoryFit(
            kernel=projector.expand(np.gradient(friction, plan.dt, axis=0)[: plan.lags + 1]),
            other_kind=np.zeros(0),
            delta=projector.expand(friction[0]),
            gram=gram,
            overlap=overlap,
            first_friction=projector.expand(equation.first()),
            coarser=projector.expand((coarse[half] + coarse[half - 1]) / 2 - friction[2 * half]),
        )


def assembled(plan: Plan, static: StaticFit, memory: MemoryFit, kT: float) -> Solution:
    """Per unit of the plan's mass, as all other forms are."""
    fit = Coefficients(**vars(static), **vars(memory))
    return Solution(
        plan, replace(fit, **{name: getattr(fit, name) * kT / np.array(plan.mass or 1.0) for name in PER_MASS}), kT
    )
