"""Rates between two positions from the PMF and the friction alone, with no crossing observed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError
from memkern.equation import resolution
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Statistic

POINTS = 1000  # on each side of the start
TAIL = 1e-4  # share of the data at the far end, where the PMF is not known
UNRESOLVED = 0.1  # share of the resistance that may be
TOP = 1.0  # kT below the top of a barrier, down to which a parabola is fitted; a lower one has no rate


@dataclass(frozen=True, eq=False)
class Way:
    """Positions from far behind the start to the end. On a circle they begin at the end, one turn before."""

    solution: Solution
    ends: tuple[float, float]  # as they were given
    x: Array  # the start is x[POINTS]

    @classmethod
    def of(cls, solution: Solution, start: float, end: float) -> "Way":
        if len(solution.domain) > 1:
            raise InputError("Rates are for a model of one variable. Fit one.")
        axis = solution.domain.axes[0]
        first, last = axis.wrap(np.array([start, end]))
        if not solution.domain.contains(np.array([[first, last]])).all() or np.isclose(first, last, rtol=1e-9, atol=0):
            raise InputError(
                f"{start:g} and {end:g} are not two places in the range of '{axis.name}', {axis.low:.4g} to "
                f"{axis.high:.4g}. Choose `states` from there."
            )
        if axis.closed and axis.period:
            last = first + np.fmod(end - start, axis.period)
            behind = last - np.sign(last - first) * axis.period
        else:
            low, high = solution.quantiles([TAIL, 1 - TAIL])
            behind = min(low, first) if last > first else max(high, first)
        return cls(
            solution,
            (start, end),
            np.r_[np.linspace(behind, first, POINTS, endpoint=False), np.linspace(first, last, POINTS)],
        )

    @property
    def closed(self) -> bool:
        return self.solution.domain.axes[0].closed

    @property
    def energy(self) -> Statistic:
        """In kT, and zero at the start."""
        return self.solution.pmf(self.x[None]).map(lambda each: (each - each[POINTS]) / self.solution.kT)

    def integral(self, values: Array) -> Array:
        """Along the way, from its beginning."""
        return np.asarray(cumulative_trapezoid(values, np.abs(self.x - self.x[0]), initial=0))

    def with_resistance(self, formula: Callable[[Array, Array], float]) -> Statistic:
        """A positive function of the energy and of exp(energy) / D, which counts only from the start on, on a line."""
        x, counts = self.x[None], (np.arange(len(self.x)) >= POINTS) | self.closed

        def at(t: Array) -> Statistic:
            slowness = self.solution.friction(t, x).join(
                self.solution.inverse_mass(x), lambda a, b: a.ravel() / b.ravel()
            )
            found = self.energy.join(slowness, lambda w, each: formula(w, np.where(counts, np.exp(w) * each, 0)))
            return found if found.value > 0 else found.map(lambda each: np.nan)

        return self.solution.long_time(at)

    def findings(self) -> Iterator[Finding]:
        """Whether the friction is resolved where it counts."""
        weights = np.exp(self.energy.value[POINTS:] - self.energy.value[POINTS:].max())
        if np.average(~resolution.resolved_at(self.solution, self.x[None, POINTS:]), weights=weights) > UNRESOLVED:
            yield Finding(
                "unresolved",
                f"The frames are too far apart to tell the friction between {self.ends[0]:g} and {self.ends[1]:g}. "
                "In the diffusive form, a time is then only an upper bound, and a permeability a lower one.",
            )


def passage_time(way: Way) -> Statistic:
    """T(x) = the integral of exp(W) / D times that of exp(-W) behind it. On a circle, either way round will do."""

    def formula(energy: Array, resistance: Array) -> float:
        time = way.integral(resistance * way.integral(np.exp(-energy)))
        share = way.integral(resistance)[POINTS] / way.integral(resistance)[-1] if way.closed else 1
        return float(share * time[-1] - time[POINTS])

    return way.with_resistance(formula)


def permeability(way: Way) -> Statistic:
    return way.with_resistance(lambda energy, resistance: 1 / float(np.diff(way.integral(resistance)[[POINTS, -1]])[0]))


def _tops(way: Way) -> list[int]:
    """Of the barrier ahead, and on a circle of that behind; none if the way only rises or falls."""
    energy = way.energy.value
    tops = [POINTS + int(energy[POINTS:].argmax()), *[int(energy[:POINTS].argmax())] * way.closed]
    return tops if all(top not in (0, POINTS - 1, POINTS, len(energy) - 1) for top in tops) else []


def barrier(way: Way) -> Statistic:
    """The height of the lowest one above the lowest point before it, in kT."""
    if not (tops := _tops(way)):
        return way.energy.map(lambda each: np.nan)
    first = tops[1] if way.closed else 0
    top, bottom = min(tops, key=way.energy.value.__getitem__), first + way.energy.value[first : tops[0]].argmin()
    return way.energy.map(lambda each: each[top] - each[bottom])


def transition_state_rate(way: Way, with_friction: bool = False) -> Statistic:
    """The flux through the barrier's top over the well's population; `with_friction`, Grote and Hynes's rate."""
    solution, tops, energies = way.solution, _tops(way), way.energy
    x, high = way.x[None, tops], barrier(way).value > TOP

    def of(replicate: int, t: Array) -> float:
        if not high:
            return np.nan
        energy, spread = energies.of(replicate), solution.inverse_mass(x).of(replicate).ravel()
        flux, behind = np.sqrt(spread / (2 * np.pi)) * np.exp(-energy[tops]), way.integral(np.exp(-energy))
        for i, top in enumerate(tops if with_friction else ()):
            near, times = _around(energies.value, top), solution.times[solution.times <= t[0] * (1 + 1e-9)]
            curvature = 2 * np.polyfit(way.x[near] - way.x[top], energy[near], 2)[0]
            friction = solution.friction(times, x[:, [i]]).of(replicate).ravel()
            flux[i] *= transmission(-curvature * spread[i], times, friction)
        return float(flux.sum() / (behind[tops[0]] - (behind[tops[1]] if way.closed else 0)))

    return solution.long_time(lambda t: Statistic(lambda replicate: np.array(of(replicate, t)), energies.frames))


def _around(energy: Array, top: int) -> slice:
    low = np.flatnonzero(energy < energy[top] - TOP)
    reach = max(np.abs(low - top).min(initial=min(top, len(energy) - 1 - top)), 2)
    return slice(max(top - reach, 0), top + reach + 1)


def transmission(omega_squared: float, t: Array, friction: Array) -> float:
    """lambda / omega, where lambda^2 + lambda K(lambda) = omega^2 with the Laplace transform of the kernel.

    The `friction` is the kernel's running integral with any instantaneous part, and is linear between the times t.
    """
    if not omega_squared > 0 or not np.isfinite(friction).all():
        return np.nan
    omega, kernel = np.sqrt(omega_squared), np.diff(friction) / np.diff(t)

    def excess(rate: float) -> float:
        return float(rate**2 + rate * friction[0] - kernel @ np.diff(np.exp(-rate * t)) - omega_squared)

    return float(brentq(excess, 0, omega) / omega) if excess(omega) > 0 else 1.0
