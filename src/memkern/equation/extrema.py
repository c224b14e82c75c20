"""The minima of the PMF of one variable, and the barriers between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from memkern.base.arrays import Array
from memkern.equation import pmf
from memkern.equation.landmarks import MIN_WELL_DEPTH, TAIL_FRACTION
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Statistic

SIGNIFICANT = 2  # standard errors, by which a well must be deep


@dataclass(frozen=True)
class Extremum:
    position: float
    energy: Statistic  # above the lowest minimum, in kT


@dataclass(frozen=True)
class Barrier(Extremum):
    """The highest point between two neighbouring minima. On a circle, `left` is the one before it."""

    left: Extremum
    right: Extremum

    def height_above(self, minimum: Extremum) -> Statistic:
        return self.energy.join(minimum.energy, np.subtract)


@dataclass(frozen=True)
class Extrema:
    minima: list[Extremum]
    barriers: list[Barrier]

    def in_order(self) -> list[tuple[str, Extremum]]:
        """Return each "minimum" and "barrier", in the order of their positions."""
        points = [("minimum", each) for each in self.minima] + [("barrier", each) for each in self.barriers]
        return sorted(points, key=lambda kind_and_point: kind_and_point[1].position)

    def lowest_first(self) -> list[Extremum]:
        """Return the minima in the order of their energies."""
        return sorted(self.minima, key=lambda minimum: float(minimum.energy.value))

    def two_deepest(self) -> tuple[float, float] | None:
        """Return the positions of the two lowest minima, in rising order, or None if there are fewer."""
        lowest_first = self.lowest_first()
        if len(lowest_first) < 2:
            return None
        first, second = sorted(minimum.position for minimum in lowest_first[:2])
        return first, second


def extrema(solution: Solution) -> Extrema:
    """Find the wells that are deeper than `MIN_WELL_DEPTH` and than chance. A model of several variables has none."""
    if len(solution.domain) > 1:
        return Extrema([], [])
    x, energies = _along_a_line(solution)
    wells = _significant_wells(solution, energies)
    if not wells:
        return Extrema([], [])
    energies = energies - energies[:, [min(wells, key=lambda well: energies[0, well])]]
    axis = solution.domain.axes[0]

    def position(index: int) -> float:
        return _rounded(float(axis.wrap(np.array(_vertex(x, energies[0], index)))), axis.high - axis.low)

    minima = [Extremum(position(well), solution.replicates(energies[:, well])) for well in wells]
    barriers = []
    for (left, right), neighbours in zip(pairwise(wells), pairwise(minima), strict=True):
        top = left + int(energies[0, left:right].argmax())
        barriers.append(Barrier(position(top), solution.replicates(energies[:, top]), *neighbours))
    if axis.closed:  # the circle was cut open at its highest point
        barriers.append(Barrier(position(1), solution.replicates(energies[:, 1]), minima[-1], minima[0]))
    return Extrema(minima, barriers)


def _along_a_line(solution: Solution) -> tuple[Array, Array]:
    """Return even positions, and the PMF in kT there for each replicate: (replicates, positions).

    A line loses the tails of its data. A circle begins one cell before its highest point, and ends at that point.
    """
    axis, (x,), energies = solution.domain.axes[0], solution.domain.grid, solution.pmfs / solution.kT
    if axis.closed:
        cells = np.arange(-1, len(x) + 1) + energies[0].argmax()
        return x[0] + cells * (x[1] - x[0]), energies[:, cells % len(x)]
    low, high = solution.quantiles([TAIL_FRACTION, 1 - TAIL_FRACTION])
    in_bulk = (x > low) & (x < high)
    return x[in_bulk], energies[:, in_bulk]


def _significant_wells(solution: Solution, energies: Array) -> list[int]:
    """Return the indices of the wells in the PMFs (replicates, positions), which are in kT.

    A well's depth is the rise to the lower of the two highest points that part it from its neighbours, or from the
    ends. The shallowest is dropped for as long as its depth may be chance, which merges it with a neighbour.
    """
    value, count = energies[0], energies.shape[1]
    if count < 3:
        return []
    wells = [int(well) for well in pmf.wells(value, MIN_WELL_DEPTH) if 0 < well < count - 1]
    while len(wells) > 1:
        tops = [left + int(value[left:right].argmax()) for left, right in pairwise([0, *wells, count])]
        lower_tops = [min(pair, key=lambda top: value[top]) for pair in pairwise(tops)]
        depth = solution.replicates(energies[:, lower_tops] - energies[:, wells])
        margin = depth.value - np.maximum(SIGNIFICANT * depth.se, MIN_WELL_DEPTH / 2)
        if margin.min() > 0:
            break
        del wells[margin.argmin()]
    return wells


def _vertex(x: Array, energy: Array, index: int) -> float:
    """Return the position of the extremum of the parabola through a point and its two neighbours."""
    before, at, after = energy[index - 1 : index + 2]
    curvature = before - 2 * at + after
    return float(x[index] + (x[1] - x[0]) * (before - after) / (2 * curvature) if curvature else x[index])


def _rounded(position: float, extent: float) -> float:
    """Round a position to between a thousandth and a hundredth of the variable's extent."""
    return round(position, 2 - int(np.floor(np.log10(extent)))) + 0.0
