"""The tables of a Markovian system with a model's memory.

dq = p dt,  dp = (f(q) + g(q).z) dt,  dz = (-g(q) p - A z) dt + B dW,  B B^T = <p^2> (A + A^T)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.solution import Solution
from memkern.prediction import modes
from memkern.prediction.coordinate import Coordinate

GRID = 2048
PLACES = 50  # positions at which the weights are fitted
TAIL = 2e-4  # share of the data at each end, beyond which a wall replaces the fitted force


@dataclass(frozen=True, eq=False)
class Embedding:
    coordinate: Coordinate
    solution: Solution  # the model in q
    modes: tuple[modes.Mode, ...]
    misfit: float  # rms, in standard errors
    grid: Array  # even values of q, at which the next three are given
    force: Array
    weights: Array  # g^2: (grid, modes)
    delta: Array  # the instantaneous friction
    mean_weights: Array  # (modes,)
    mean_delta: float
    duration: float  # of the data
    interpolate: int  # as the data is, to be compared
    lighter: float = 1.0  # times that the simulated particle is lighter than the solution's

    @property
    def dt(self) -> float:
        return self.solution.plan.dt

    @property
    def variance(self) -> float:
        return float(self.solution.coefficients.velocity_variance[0, 0, 0])

    def mean_friction(self, t: Array) -> Array:
        return np.asarray(self.mean_delta + self.mean_weights @ np.array([mode.integral(t) for mode in self.modes]))

    @property
    def density(self) -> Array:
        """The equilibrium distribution, as a probability for each point of the grid."""
        return _density(self.grid, self.force, self.variance)


def lag_times(solution: Solution) -> Array:
    """At which modes are fitted."""
    lags = solution.plan.lags
    return np.asarray(
        np.unique(np.r_[0, np.geomspace(1, lags, 80), np.linspace(0, lags, 300)].round()) * solution.plan.dt
    )


def grid_and_places(solution: Solution, turn: tuple[float, float] | None) -> tuple[Array, Array]:
    """`turn` holds the ends of a circle."""
    if turn:
        return np.linspace(*turn, GRID), np.linspace(*turn, PLACES)
    interval = solution.domain.axes[0]
    margin = (interval.high - interval.low) / 5
    return np.linspace(interval.low - margin, interval.high + margin, GRID), solution.across(0.005, PLACES)


def spread_out(weights: Array, places: Array, grid: Array) -> Array:
    """From (places, modes) to (grid, modes), evenly in the couplings g."""
    return np.array([np.interp(grid, places, column) ** 2 for column in np.sqrt(weights).T]).T


def _density(grid: Array, force: Array, variance: float) -> Array:
    """exp(the force's integral / <p^2>), as a probability for each point of the grid."""
    exponent = (np.cumsum(force) - force / 2) * (grid[1] - grid[0]) / variance
    weight = np.exp(exponent - exponent.max())
    return np.asarray(weight / weight.sum())


def confining_force(
    solution: Solution, grid: Array, closed: bool, score: Callable[[Array], Array] | None = None
) -> Array:
    """The fitted force, or that of this `score`, made to confine on a line and to have a potential on a circle."""
    variance = solution.coefficients.velocity_variance[0, 0, 0]

    def fitted(q: Array) -> Array:
        return variance * score(q) if score else solution.force(q[None]).value[:, 0]

    if closed:
        force = fitted(grid)
        doubt = 1 / _density(grid, force - force[:-1].mean(), variance)  # the barriers are known least
        return np.asarray(force - doubt * force[:-1].sum() / doubt[:-1].sum())
    low, high = solution.quantiles([TAIL, 1 - TAIL])
    inside = np.clip(grid, low, high)
    force, beyond = fitted(inside), grid - inside
    stiffness = np.average(force**2, weights=_density(grid, force * (beyond == 0), variance) * (beyond == 0)) / variance
    stiffness = max(stiffness, 16 * variance / (high - low) ** 2)
    return np.where(force * beyond > 0, 0, force) - stiffness * beyond
