"""From a model and its data to the tables of a Markovian system with the same memory.

    dq = p dt,  dp = (f(q) + g(q).z) dt,  dz = (-g(q) p - A z) dt + B dW,  B B^T = <p^2> (A + A^T)

A kernel does not carry over from x to q, so force and kernel are estimated again in q.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base import schema
from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.equation import plan
from memkern.equation.basis.axes import Piecewise
from memkern.equation.solution import Solution
from memkern.estimation.fitting import estimate
from memkern.frames.survey import survey
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import Statistic
from memkern.prediction import modes
from memkern.prediction.coordinate import Coordinate, constant_mass

GRID = 2048
PLACES = 50  # positions at which the weights are fitted
SAMPLING = 0.1  # the time between frames, at most, in units of sqrt(<v^2> / <a^2>)
LONGER = 3  # times max_lag, where the friction had not levelled off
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
    duration: float  # of the data

    @property
    def dt(self) -> float:
        return self.solution.plan.dt

    @property
    def variance(self) -> float:
        return float(self.solution.coefficients.velocity_variance[0, 0, 0])

    @property
    def density(self) -> Array:
        """The equilibrium distribution, as a probability for each point of the grid."""
        return _density(self.grid, self.force, self.variance)


def embed(first: Solution, runs: Sequence[Trajectory], max_lag: float | None, max_modes: int) -> Embedding:
    features = first.plan.features
    if (
        len(first.domain) > 1
        or features.form_name not in ("default", "instantaneous")
        or first.plan.linear
        or features.basis.tie == "force"
    ):
        raise InputError(
            "`resimulate` needs a model of one variable, of the form `default` or `instantaneous`, on a basis other "
            "than `linear` or `minimal`. Name such a model."
        )
    coordinate, fit = constant_mass(first), first.coefficients
    stride = int(np.clip(SAMPLING * first.plan.ballistic_frames, 1, max(first.plan.lags // 50, 1)))
    if max_lag is None:
        unfinished = any(finding.code == "short_lag" for finding in first.findings)
        room = min(map(len, runs)) * first.plan.dt / 5
        max_lag = max(first.times[-1], min(LONGER * first.times[-1], room) * unfinished)
    mapped = [coordinate.mapped(run.thinned(stride)) for run in runs]
    seen = survey(mapped, max_lag, len(fit.frames) - 1)
    axis = features.basis.products[0][0]
    if first.plan.mass_basis is None and isinstance(axis, Piecewise):
        knots = np.unique(coordinate.of(axis.breaks)).tolist()
        shape = {"knots": knots, "degree": axis.coefficients.shape[-1] - 1}
    else:
        shape = {"size": max(features.basis.size, 10)}
    solution = estimate(plan.plan(schema.model({"form": features.form_name, **shape}), seen), mapped, seen.blocks)
    duration = sum(map(len, runs)) * first.plan.dt
    return _tabulate(coordinate, solution, max_modes, duration)


def _tabulate(coordinate: Coordinate, solution: Solution, max_modes: int, duration: float) -> Embedding:
    lags = solution.plan.lags
    t = np.unique(np.r_[0, np.geomspace(1, lags, 80), np.linspace(0, lags, 300)].round()) * solution.plan.dt
    memory = solution.integrals - solution.coefficients.delta[:, None]

    def targets(*curves: Statistic) -> list[modes.Target]:
        values, errors = (
            np.reshape([getattr(curve, key) for curve in curves], (2, len(t), -1)) for key in ("value", "se")
        )
        return [modes.Target(t, list(values[..., i]), list(errors[..., i])) for i in range(values.shape[-1])]

    mean = targets(solution.mean_kernel(t), solution.mean_kernel(t, memory))[0]
    if not np.isfinite(mean.scaled).all() or not (chosen := modes.choose(mean, max_modes)):
        raise InputError(
            "The kernel is no sum of stable modes. Mend the study's warnings, or set `resimulate.max_lag`."
        )
    interval = solution.domain.axes[0]
    if coordinate.period:
        grid = np.linspace(0, coordinate.period, GRID)
        places = np.linspace(0, coordinate.period, PLACES)
    else:
        margin = (interval.high - interval.low) / 5
        grid = np.linspace(interval.low - margin, interval.high + margin, GRID)
        places = solution.across(0.005, PLACES)
    local = targets(solution.kernel(t, places[None]), solution.kernel(t, places[None], memory))
    roots = np.sqrt([target.solve(chosen)[0] for target in local])
    weights = np.array([np.interp(grid, places, column) ** 2 for column in roots.T]).T
    delta = np.interp(grid, places, solution.friction(t[:1], places[None]).value.ravel().clip(0))
    force = _force(solution, grid, bool(coordinate.period))
    return Embedding(
        coordinate, solution, chosen, mean.misfit(chosen), grid, force, weights, delta, mean.solve(chosen)[0], duration
    )


def _density(grid: Array, force: Array, variance: float) -> Array:
    """exp(the force's integral / <p^2>), as a probability for each point of the grid."""
    exponent = (np.cumsum(force) - force / 2) * (grid[1] - grid[0]) / variance
    weight = np.exp(exponent - exponent.max())
    return np.asarray(weight / weight.sum())


def _force(solution: Solution, grid: Array, closed: bool) -> Array:
    """The fitted force, made to confine on a line and to have a potential on a circle."""
    variance = solution.coefficients.velocity_variance[0, 0, 0]
    if closed:
        force = solution.force(grid[None]).value[:, 0]
        doubt = 1 / _density(grid, force - force[:-1].mean(), variance)  # the barriers are known least
        return np.asarray(force - doubt * force[:-1].sum() / doubt[:-1].sum())
    low, high = solution.quantiles([TAIL, 1 - TAIL])
    inside = np.clip(grid, low, high)
    force, beyond = solution.force(inside[None]).value[:, 0], grid - inside
    stiffness = np.average(force**2, weights=_density(grid, force * (beyond == 0), variance) * (beyond == 0)) / variance
    stiffness = max(stiffness, 16 * variance / (high - low) ** 2)
    return np.where(force * beyond > 0, 0, force) - stiffness * beyond
