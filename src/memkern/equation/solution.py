"""The solved coefficients, and every quantity that follows from them, for each jackknife replicate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RegularGridInterpolator

from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError
from memkern.equation import pmf
from memkern.equation.basis.product import Basis
from memkern.equation.coefficients import Asymmetry, Coefficients, LateralDiffusion, UnsmoothedMemory, WindowDiagnostics
from memkern.equation.forms import PHASE, POSITION, Form, Term
from memkern.equation.plan import Plan
from memkern.frames.domain import Domain
from memkern.frames.provenance import Provenance
from memkern.numerics.jackknife import Statistic
from memkern.numerics.least_squares import Projector

PLATEAU_START = 2 / 3  # the fraction of the largest lag at which the plateau of the running friction is taken to start


def diffusivity_from(inverse_mass: Statistic, friction: Statistic) -> Statistic:
    """Return the diffusivity friction^-1 inverse_mass, for matrices of shape (..., n, n).

    It is nan where the friction from all blocks is not positive, and in a replicate whose friction is singular.
    """
    finite_friction = np.nan_to_num(friction.value, posinf=0, neginf=0)
    is_positive = (np.linalg.eigvals(finite_friction).real.min(axis=-1) > 0)[..., None, None]

    def divide(numerator: Array, denominator: Array) -> Array:
        is_usable = is_positive & (np.linalg.det(np.nan_to_num(denominator)) != 0)[..., None, None]
        invertible = np.where(is_usable, denominator, np.eye(denominator.shape[-1]))
        return np.where(is_usable, np.linalg.inv(invertible) @ numerator, np.nan)

    return inverse_mass.join(friction, divide)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(ABC):
    """A fitted equation. `InertialSolution` and `DiffusiveSolution` add what only their equation has.

    Positions x have the shape (n, points), and results keep their axes of length n even where n is 1. `motion` is the
    list x, v, a, ... of such arrays, in which missing derivatives count as zero. A `stack` is an array whose first axis
    is the replicates. Results that depend on x are nan outside the range of the data.
    """

    plan: Plan
    coefficients: Coefficients
    kT: float
    score: Array | None = None  # for biased runs, the coefficients of -W' / kT: (replicates, p, 1)
    windows: WindowDiagnostics | None = None
    unsmoothed: UnsmoothedMemory | None = None  # kept if the kernel was smoothed and the solution `has_noise`
    lateral: LateralDiffusion | None = None
    asymmetry: Asymmetry | None = None  # of a symmetric model, if its data lie on both sides
    findings: tuple[Finding, ...] = ()
    provenance: Provenance | None = None  # not known for the models of early releases

    first_lag: ClassVar[int]  # the first lag at which the kernel is estimated, and not extrapolated
    unresolved_friction_bound: ClassVar[str]  # the kind of bound that the friction is where it is not resolved

    @property
    @abstractmethod
    def has_noise(self) -> bool:
        """Whether the noise can be computed along a trajectory."""

    @property
    @abstractmethod
    def has_mass(self) -> bool:
        """Whether the mass was measured or given. Otherwise it counts as 1."""

    @property
    @abstractmethod
    def has_instantaneous_friction(self) -> bool:
        """Whether the kernel has a delta function at t = 0."""

    @property
    @abstractmethod
    def fall_time(self) -> float:
        """The time in which the fastest part of the memory decays."""

    @cached_property
    @abstractmethod
    def resolved(self) -> Array:
        """For each cell of the grid, whether the frames are close enough to estimate the friction there."""

    def kernel_from_first_frame(self) -> Array:
        """Return the coefficients of the kernel from all data, led by any part that acts within one frame."""
        return np.asarray(self.coefficients.kernel[0])

    def with_memory(self, kernel: Array, delta: Array) -> Self:
        """Return the solution with other coefficients of the kernel and of the instantaneous friction."""
        return replace(self, coefficients=replace(self.coefficients, kernel=kernel, delta=delta))

    def inertia(self, x: Array) -> float:
        """Return the mass at one point of one variable, in units of the mass by which the kernel is divided."""
        return 1.0

    @property
    def has_initial_kernel(self) -> bool:
        """Whether K(0) is estimated."""
        return self.first_lag == 0

    @property
    def noise_memory(self) -> UnsmoothedMemory:
        """The memory that defines the noise. Only the unsmoothed one leaves it orthogonal to the memory features."""
        return self.unsmoothed or UnsmoothedMemory(self.coefficients.kernel, self.coefficients.delta)

    @property
    def blocks(self) -> int:
        """The number of jackknife blocks that a second fit should ask for."""
        return self.provenance.blocks if self.provenance else len(self.coefficients.frames) - 1

    @property
    def domain(self) -> Domain:
        return self.plan.features.domain

    @property
    def form(self) -> Form:
        return self.plan.features.form

    @property
    def times(self) -> Array:
        return np.arange(self.plan.lags + 1) * self.plan.dt

    @property
    def populations(self) -> Array:
        """The unbiased population of each cell, up to a factor: (replicates, cells).

        It is counted in unbiased runs, and reweighted by WHAM in umbrella windows. Under any other bias it can only be
        taken from the PMF.
        """
        if self.windows:
            return self.windows.unbiased_histogram
        return self.coefficients.histogram if self.score is None else np.exp(-self.pmfs / self.kT)

    @property
    def depends_on_position(self) -> bool:
        """Whether the kernel can differ from one x to another."""
        if self.form.kernel_order == 1 and POSITION.rate in self.form.memory:
            return not self.plan.linear
        return self.form.kernel_order == 0 or PHASE in self.form.memory

    @cached_property
    def integrals(self) -> Array:
        """The coefficients of the running friction, delta + the integral of K from 0: (replicates, lags + 1, m, n)."""
        running = cumulative_trapezoid(self.coefficients.kernel, dx=self.plan.dt, axis=1, initial=0)
        return np.asarray(running + self.coefficients.delta[:, None])

    def memory_projector(self, replicate: int) -> Projector:
        """Return one replicate's least-squares projector on the memory features."""
        fit = self.coefficients
        return self.plan.features.projector(self.form.memory, fit.gram[replicate], fit.free_force[replicate])

    def evenly_spaced(self, tail: float, count: int, axis: int = 0) -> Array:
        """Return `count` evenly spaced values of one variable, without the fraction `tail` of the data at each end."""
        low, high = self.quantiles([tail, 1 - tail], axis)
        return np.linspace(low, high, count)

    def quantiles(self, fractions: Sequence[float] | Array, axis: int = 0) -> Array:
        """Return the values of one variable below which these `fractions` of the frames lie, from the histogram."""
        interval = self.domain.axes[axis]
        counts = self.coefficients.histogram[0].reshape(self.domain.shape)
        marginal = np.moveaxis(counts, axis, 0).reshape(counts.shape[axis], -1).sum(axis=1)
        cumulative = np.r_[0, np.cumsum(marginal)]
        edges = np.linspace(interval.low, interval.high, len(cumulative))
        return np.asarray(np.interp(fractions, cumulative / cumulative[-1], edges))

    def replicates(self, stack: Array) -> Statistic:
        """Return the statistic whose replicates are the entries of `stack`."""
        return Statistic(stack.__getitem__, self.coefficients.frames)

    def in_time(self, stack: Array, t: Array) -> Statistic:
        """Interpolate an array (replicates, lags + 1, ...) linearly to the times t."""
        lag = t / self.plan.dt
        last = self.plan.lags
        if not np.all((lag >= -1e-6) & (lag <= last + 1e-6)):
            raise InputError(f"The kernel is known for t from 0 to {self.times[-1]:g}. Fit with a larger max_lag.")
        below = np.clip(lag.astype(int), 0, last - 1)
        fraction = (lag - below).reshape(-1, *[1] * (stack.ndim - 2))
        return self.replicates(stack).map(lambda series: (1 - fraction) * series[below] + fraction * series[below + 1])

    def _nan_outside(self, x: Array) -> Array:
        """Return a factor for each point, which is 1 within the range of the data and nan outside it."""
        return np.where(self.domain.contains(self.domain.wrap(x)), 1.0, np.nan)

    def _columns(self, terms: Sequence[Term], motion: Sequence[Array], anywhere: bool = False) -> Array:
        """Return the columns of these terms, (columns, points). They are nan outside the data, unless `anywhere`."""
        missing_derivatives = [np.zeros_like(motion[0])] * (4 - len(motion))
        columns = self.plan.features.dense(terms, [*motion, *missing_derivatives])
        return columns if anywhere else columns * self._nan_outside(motion[0])

    def kernel(self, t: Array, x: Array, stack: Array | None = None) -> Statistic:
        """Return K_ij(t, x) = sum_k K_ki(t) dM_k/dv_j: (t, x, n, n). `stack` replaces the coefficients K_ki.

        For memory in position alone it is sum_k K_ki(t) M_k(x), and (t, x, n, 1).
        """
        order = self.form.kernel_order
        if order == 0:
            functions = self._columns(self.form.memory, [x])[..., None]
        else:
            # dM/dt = dM/dx v + dM/dv a + dM/da da/dt. So dM/dv_j is dM/dt where v = 0 and a is the j-th unit vector.
            zero = np.zeros_like(x)
            states = [[x, *[zero] * order, zero + unit[:, None]] for unit in np.eye(len(x))]
            anywhere = not self.depends_on_position
            functions = np.stack([self._columns(self.form.rates, state, anywhere) for state in states], axis=-1)
        at_times = self.in_time(self.coefficients.kernel if stack is None else stack, t)
        return at_times.map(lambda coefficients: np.tensordot(coefficients, functions, (1, 0)).swapaxes(1, 2))

    def friction(self, t: Array, x: Array) -> Statistic:
        """Return the running friction, the kernel's integral from 0 to t with any instantaneous part: (t, x, n, n)."""
        return self.kernel(t, x, self.integrals)

    def long_time(self, quantity: Callable[[Array], Statistic]) -> Statistic:
        """Return `quantity(t)` at the last lag, where t is an array of that one time.

        If that lag was chosen automatically, the change of the quantity over the plateau is added to its error.
        """
        at_last_lag = quantity(self.times[-1:])
        if not self.plan.chosen_lag:
            return at_last_lag
        at_plateau_start = quantity(PLATEAU_START * self.times[-1:])
        return replace(at_last_lag, extra_se=np.nan_to_num(at_last_lag.value - at_plateau_start.value))

    def diffusivity(self, t: Array, x: Array) -> Statistic:
        """Return D = friction^-1 <v v^T>, with the running friction at the times t: (t, x, n, n)."""
        return diffusivity_from(self.inverse_mass(x), self.friction(t, x))

    def lateral_diffusivity(self, x: Array) -> Statistic:
        """Return the diffusivity along each of the two directions that are perpendicular to the variable: (points,)."""
        if not self.lateral:
            raise InputError("The model has no lateral diffusivity. Read its data with `lateral: true`.")
        return self._expansion(self.plan.mass_functions, self.lateral.coefficients, x)

    def mean_diffusivity(self, t: Array) -> Statistic:
        """Return the diffusivity that belongs to the `mean_kernel`: (t, n, n)."""
        return diffusivity_from(
            self.replicates(self.coefficients.velocity_variance), self.mean_kernel(t, self.integrals)
        )

    def mean_kernel(self, t: Array, stack: Array | None = None) -> Statistic:
        """Return the kernel independent of x that fits this one best on the data: (t, n, n).

        It is (<w w^T>^-1 <w M^T> K(t))^T, with the observable w. `stack` replaces the coefficients K.
        """
        weights = np.linalg.solve(self.coefficients.observable, self.coefficients.overlap)
        stack = self.coefficients.kernel if stack is None else stack
        return self.in_time((weights[:, None] @ stack).swapaxes(2, 3), t)

    def memory(self, t: Array, motion: Sequence[Array]) -> Statistic:
        """Return the integrand of the memory term, sum_k K_k(t) M_k, at these states: (t, states, n)."""
        columns = self._columns(self.form.memory, motion)
        return self.in_time(self.coefficients.kernel, t).map(lambda coefficients: columns.T @ coefficients)

    def drift(self, motion: Sequence[Array]) -> Statistic:
        """Return the form's term without memory at these states: (states, n)."""
        columns = self._columns(self.form.drift, motion)
        return self.replicates(self.coefficients.drift).map(lambda coefficients: columns.T @ coefficients)

    def _expansion(self, basis: Basis, stack: Array, x: Array) -> Statistic:
        """Return sum_k c_k h_k(x), (points, ...), for a `stack` of coefficients c, (replicates, p, ...)."""
        functions = basis.dense(self.domain.wrap(x)) * self._nan_outside(x)
        return self.replicates(stack).map(lambda coefficients: np.tensordot(functions, coefficients, (0, 0)))

    def force(self, x: Array) -> Statistic:
        """Return the mean force per unit mass: (points, n)."""
        return self._expansion(self.plan.features.basis, self.coefficients.force, x)

    def inverse_mass(self, x: Array) -> Statistic:
        """Return <v v^T> at each position, which is kT times the inverse of the mass: (points, n, n)."""
        return self._expansion(self.plan.mass_functions, self.coefficients.inverse_mass, x)

    def mass(self, x: Array) -> Statistic:
        """Return the mass kT <v v^T>^-1, (points, n, n). It is nan where <v v^T> is not positive definite."""

        def invert(covariance: Array) -> Array:
            is_positive = np.linalg.eigvalsh(np.nan_to_num(covariance))[:, 0] > 0
            mass = np.full_like(covariance, np.nan)
            mass[is_positive] = self.kT * np.linalg.inv(covariance[is_positive])
            return mass

        return self.inverse_mass(x).map(invert)

    @cached_property
    def pmfs(self) -> Array:
        """The PMF from integrating the force, in the energy unit of kT: (replicates, cells)."""
        force = self.coefficients.force
        inverse_mass = self.coefficients.inverse_mass
        if self.score is not None:  # it is -W' / kT itself, and so needs no mass
            force = self.score
            inverse_mass = np.ones_like(inverse_mass)
        basis = self.plan.features.basis
        counts = self.coefficients.histogram[0]
        return self.kT * pmf.from_force(self.domain, basis, force, self.plan.mass_functions, inverse_mass, counts)

    def pmf_on_grid(self, from_histogram: bool = False) -> Statistic:
        """Return the PMF in each cell, from the force or from the unbiased histogram: (cells,)."""
        if not from_histogram:
            return self.replicates(self.pmfs)
        return self.replicates(self.kT * pmf.from_histogram(self.populations, self.coefficients.histogram[0]))

    def pmf(self, x: Array) -> Statistic:
        """Return the PMF from the force, interpolated linearly between the centres of the cells: (points,)."""
        table = self.pmfs.T.reshape(*self.domain.shape, -1)
        interpolator = RegularGridInterpolator(self.domain.centres, table, bounds_error=False, fill_value=None)
        return self.replicates(interpolator(self.domain.wrap(x).T).T * self._nan_outside(x))

    def pmf_difference(self, x: Array, reference: Array) -> Statistic:
        """Return the PMF at x less that at one `reference` position, (n, 1), with the error of that difference."""
        return self.pmf(x).join(self.pmf(reference), np.subtract)
