"""Sets of functions of one variable.

`along(x, v, a)` gives the functions h(x), h'(x) v and h'(x) a + h''(x) v^2, which are h and its
first two time derivatives along a trajectory, or as many of the three as it has arguments. It
returns the numbers of the functions that are not zero throughout, and (arguments, those, frames).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import BSpline

from memkern.base.arrays import Array, Indices
from memkern.base.compiled import compiled, inner

STRETCH = 1024  # frames within one piece that are evaluated together, at most


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Piecewise polynomials. The outer pieces go on beyond the outer breakpoints."""

    breaks: Array
    coefficients: Array  # (pieces, functions alive in a piece, powers of the distance from its centre)
    alive: Indices  # (pieces, functions alive in a piece)

    @property
    def size(self) -> int:
        return int(self.alive.max()) + 1

    def derivative(self) -> "Piecewise":
        powers = np.arange(self.coefficients.shape[-1])
        return replace(self, coefficients=np.roll(self.coefficients * powers, -1, axis=-1))

    @cached_property
    def _tables(self) -> Array:
        first = self.derivative()
        tables = np.array([self.coefficients, first.coefficients, first.derivative().coefficients])
        return np.ascontiguousarray(np.pad(tables, [(0, 0)] * 3 + [(0, int(tables.shape[-1] == 1))]))  # at least linear

    def along(self, *motion: Array) -> tuple[Indices, Array]:
        x, v, a = (np.ascontiguousarray(part, dtype=float) for part in (*motion, *motion[:1] * 2)[:3])
        starts, pieces, index, row = _locate(self.breaks, self.alive, self.size, x)
        values = np.empty((len(motion), len(index), len(x)))
        _evaluate(self.breaks, self._tables, row, starts, pieces, x, v, a, values, np.empty(STRETCH))
        return index, values


@compiled
def _locate(breaks: Array, alive: Indices, size: int, x: Array) -> tuple[Indices, Indices, Indices, Indices]:
    """Where each stretch of frames within one piece starts, its piece, the functions in use, and their rows."""
    starts, pieces, used = np.empty(len(x) + 1, np.intp), np.empty(len(x), np.intp), np.zeros(size, np.bool_)
    frame = count = 0
    while frame < len(x):
        current = int(np.searchsorted(breaks[1:-1], x[frame], side="right"))
        starts[count], pieces[count], low, high = frame, current, breaks[current], breaks[current + 1]
        for function in range(alive.shape[1]):
            used[alive[current, function]] = True
        ahead, length = x[frame : frame + STRETCH], 1
        while length < len(ahead) and low <= ahead[np.uintp(length)] < high:
            length += 1
        frame, count = frame + length, count + 1
    starts[count] = len(x)
    return starts, pieces[:count], np.flatnonzero(used), (np.cumsum(used) - 1)[alive.ravel()].reshape(alive.shape)


@inner
def _evaluate(
    breaks: Array,
    tables: Array,
    row: Indices,
    starts: Indices,
    pieces: Indices,
    x: Array,
    v: Array,
    a: Array,
    out: Array,
    offset: Array,
) -> None:
    # Horner's rule vectorises over a stretch.
    for stretch in range(len(pieces)):
        current, start, stop = pieces[stretch], starts[stretch], starts[stretch + 1]
        for function in range(out.shape[1]):
            if not _among(function, row[current]):
                for order in range(len(out)):
                    value = out[order, function, start:stop]
                    for i in range(len(value)):
                        value[i] = 0
        xs, vs, accelerations = x[start:stop], v[start:stop], a[start:stop]
        centre = 0.5 * (breaks[current] + breaks[current + 1])
        for i in range(len(xs)):
            offset[i] = xs[i] - centre
        for function in range(row.shape[1]):
            for order in range(len(out)):
                value = out[order, row[current, function], start:stop]
                top = max(tables.shape[3] - 1 - order, 1)
                first, second = tables[order, current, function, top], tables[order, current, function, top - 1]
                for i in range(len(value)):
                    value[i] = first * offset[i] + second
                for power in range(top - 2, -1, -1):
                    coefficient = tables[order, current, function, power]
                    for i in range(len(value)):
                        value[i] = value[i] * offset[i] + coefficient
            if len(out) > 1:
                slope = out[1, row[current, function], start:stop]
                if len(out) > 2:
                    bend = out[2, row[current, function], start:stop]
                    for i in range(len(bend)):
                        bend[i] = bend[i] * vs[i] * vs[i] + slope[i] * accelerations[i]
                for i in range(len(slope)):
                    slope[i] *= vs[i]


@inner
def _among(number: int, numbers: Indices) -> bool:
    found = False
    for i in range(len(numbers)):
        found |= numbers[i] == number
    return found


@dataclass(frozen=True)
class Fourier:
    """1, then the sine and cosine of each harmonic; or their derivatives of some `order`."""

    period: float
    size: int
    order: int = 0

    def derivative(self) -> "Fourier":
        return replace(self, order=self.order + 1)

    def along(self, *motion: Array) -> tuple[Indices, Array]:
        index = np.arange(self.size)
        frequency = (2 * np.pi / self.period * ((index + 1) // 2))[:, None]
        phase = frequency * motion[0] + (np.pi / 2 * (self.order - index % 2))[:, None]
        values = [frequency**self.order * np.cos(phase)]
        if len(motion) > 1:
            slope = -(frequency ** (self.order + 1)) * np.sin(phase)
            values.append(slope * motion[1])
            if len(motion) > 2:
                values.append(slope * motion[2] - values[0] * (frequency * motion[1]) ** 2)
        return index, np.array(values)


Axis = Piecewise | Fourier


def from_derivatives(breaks: Array, degree: int, derivative: Callable[[Array, int], Array]) -> Piecewise:
    """From `derivative(x, order)`, of shape (len(x), functions), for functions that are alive everywhere."""
    centres = (breaks[1:] + breaks[:-1]) / 2
    taylor = np.stack([derivative(centres, order) / factorial(order) for order in range(degree + 1)], axis=-1)
    return Piecewise(np.array(breaks, float), taylor, np.tile(np.arange(taylor.shape[1]), (len(centres), 1)))


def splines(breaks: Array, degree: int, closed: bool = False) -> Piecewise:
    """B-splines: len(breaks) + degree - 1 of them, or len(breaks) - 1 on a circle."""
    pieces, length = len(breaks) - 1, breaks[-1] - breaks[0]
    if closed:
        knots = np.r_[breaks[-degree - 1 : -1] - length, breaks, breaks[1 : degree + 1] + length]
    else:
        knots = np.pad(breaks, degree, mode="edge")
    every = from_derivatives(breaks, degree, BSpline(knots, np.eye(pieces + degree), degree))
    alive = np.arange(pieces)[:, None] + np.arange(degree + 1)
    coefficients = every.coefficients[np.arange(pieces)[:, None], alive]
    return Piecewise(every.breaks, coefficients, alive % pieces if closed else alive)


def polynomials(low: float, high: float, degrees: range) -> Piecewise:
    """Legendre polynomials of these degrees on an interval."""
    series = np.eye(degrees[-1] + 1)[:, degrees]

    def derivative(x: Array, order: int) -> Array:
        return np.asarray(legendre.legval(0 * x, legendre.legder(series, order, scl=2 / (high - low))).T)

    return from_derivatives(np.array([low, high]), degrees[-1], derivative)
