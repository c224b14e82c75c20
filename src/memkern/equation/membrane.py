"""Transport across a membrane, by the inhomogeneous solubility-diffusion model.

With the PMF W in kT and zero in the bulk, and with integrals across the membrane,

    resistance R(z) = exp(W) / D,   permeability = 1 / integral of R,   partition coefficient = mean of exp(-W).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from memkern.base.arrays import Array
from memkern.equation import rates, resolution
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Statistic

BULK_FRACTION = 0.2  # of the distance from 0 to each end of the range; this outermost part counts as bulk in any case
BULK_TOLERANCE = 0.15  # kT, by which the PMF may differ from the bulk's outside the membrane
SIGNIFICANT = 2  # standard errors, by which it may differ in any case
TAIL_FRACTION = 0.01  # of the data at each end of a line, where a wall may hold the molecules back
POINTS = 400
BULK_POINTS = 50  # at which a diffusivity is averaged over the bulk


@dataclass(frozen=True, eq=False)
class Membrane:
    """The region from `start` to `end`, which is above it. The rest of the range is bulk."""

    solution: Solution
    start: float
    end: float

    @classmethod
    def around_zero(cls, solution: Solution) -> "Membrane | None":
        """Return the region around 0 in which the PMF is not the bulk's, or None without bulk on both sides."""
        axis = solution.domain.axes[0]
        low, high = solution.quantiles([TAIL_FRACTION, 1 - TAIL_FRACTION])
        if axis.closed:
            low, high = np.array([-0.5, 0.5]) * (axis.high - axis.low)
        if not low < 0 < high or max(-low, high) > 3 * min(-low, high):
            return None
        widest = cls(solution, (1 - BULK_FRACTION) * low, (1 - BULK_FRACTION) * high)
        x = np.linspace(widest.start, widest.end, POINTS)
        energy = widest.energy(x)
        differs = np.abs(energy.value) > np.maximum(BULK_TOLERANCE, SIGNIFICANT * energy.se)
        start, end = x[differs][[0, -1]] if differs.sum() > 1 else x[[0, -1]]
        if solution.plan.symmetric:
            start = -(end := max(-start, end))
        digits = 2 - int(np.floor(np.log10(high - low)))
        return cls(solution, round(float(start), digits), round(float(end), digits))

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """The two ends of the bulk that sets the zero of the PMF. On a line, it is that below the membrane."""
        axis = self.solution.domain.axes[0]
        if axis.closed:
            return self.end - (axis.high - axis.low), self.start
        lowest = float(self.solution.quantiles([TAIL_FRACTION])[0])
        return min(lowest, (axis.low + self.start) / 2), self.start

    @cached_property
    def path(self) -> rates.ReactionPath:
        return rates.ReactionPath.of(self.solution, self.start, self.end)

    @cached_property
    def _bulk_energy(self) -> Statistic:
        """The model's PMF in kT at which the density is the bulk's mean."""
        energy = self.solution.pmf(np.linspace(*self.bulk, POINTS)[None])
        return energy.map(lambda values: -np.log(np.mean(np.exp(-values / self.solution.kT))))

    def energy(self, x: Array) -> Statistic:
        """Return W at these positions: (points,)."""
        return self.solution.pmf(x[None]).join(self._bulk_energy, lambda pmf, bulk: pmf / self.solution.kT - bulk)

    def resistance(self, x: Array) -> Statistic:
        """Return R at these positions: (points,)."""
        return self.solution.long_time(lambda t: self._resistance_at(t, x))

    def permeability(self) -> Statistic:
        x = np.linspace(self.start, self.end, POINTS)

        def at_time(t: Array) -> Statistic:
            result = self._resistance_at(t, x).map(lambda resistance: 1 / np.trapezoid(resistance, x))
            return result if result.value > 0 else result.map(lambda _: np.nan)

        return self.solution.long_time(at_time)

    def partition_coefficient(self) -> Statistic:
        """Return the mean concentration in the membrane over that in the bulk."""
        return self.energy(np.linspace(self.start, self.end, POINTS)).map(lambda energy: np.mean(np.exp(-energy)))

    def bulk_diffusivity(self) -> Statistic:
        """Return D in the bulk, normal to the membrane: the mean of <v^2> over the mean of the friction."""
        inverse_mass = self.solution.inverse_mass(self._bulk_grid).map(np.mean)
        return self.solution.long_time(
            lambda t: inverse_mass.join(self.solution.friction(t, self._bulk_grid).map(np.mean), np.divide)
        )

    def bulk_friction_bound(self) -> str:
        """Return the kind of bound, as in `resolution.bounds`, that the friction is in the middle of the bulk."""
        return str(resolution.bounds(self.solution, self._bulk_grid)[BULK_POINTS // 2])

    def bulk_lateral_diffusivity(self) -> Statistic:
        """Return the mean of D in the bulk, parallel to the membrane."""
        return self.solution.lateral_diffusivity(self._bulk_grid).map(np.mean)

    @property
    def _bulk_grid(self) -> Array:
        return np.linspace(*self.bulk, BULK_POINTS)[None]

    def _resistance_at(self, t: Array, x: Array) -> Statistic:
        friction = self.solution.friction(t, x[None]).map(np.ravel)
        inverse_diffusivity = friction.join(self.solution.inverse_mass(x[None]).map(np.ravel), np.divide)
        return self.energy(x).map(np.exp).join(inverse_diffusivity, np.multiply)
