"""The mean force and K(0, x) of one variable alone, from binned sums, so that a basis is tried in a millisecond."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from memkern.base.arrays import Array, Indices
from memkern.base.compiled import inner
from memkern.equation.basis.axes import Axis
from memkern.frames.domain import Interval
from memkern.frames.survey import DIFFUSIVE_FRAMES, Survey
from memkern.numerics.least_squares import Projector

CELLS = 2048
STEPS = 1.5  # rms steps of a frame, over which a diffusive friction is blurred
BATCHES = 128  # at most
BATCH = 50  # times over which the velocity is forgotten, in a batch at least


@dataclass(frozen=True, eq=False)
class Marginal:
    """Sums over the survey's sample, each (batches, cells), in the cells that it visits.

    Given x, the velocity and the force are soon forgotten, however slowly x itself moves. So
    batches far shorter than the jackknife's blocks are independent here.
    """

    interval: Interval
    x: Array  # the mean position in each cell
    frames: Array
    a: Array
    aa: Array
    vv: Array
    vva: Array
    diffusive: bool  # if so, v is the step over a frame, and a the slope of any bias

    @classmethod
    def of(cls, survey: Survey, i: int, diffusive: bool, most: int = BATCHES) -> "Marginal":
        interval, (x, v, a) = survey.domain.axes[i], survey.sample[:, i]
        forgets = max(np.sqrt((v @ v) / (a @ a)) / survey.dt, DIFFUSIVE_FRAMES if diffusive else 1)
        if diffusive := diffusive or bool(survey.umbrellas):  # the force of windows comes from their density
            v, a = survey.sample_step[i], survey.sample_bias if survey.umbrellas else np.zeros_like(a)
        batches = int(np.clip(sum(survey.lengths) / (BATCH * forgets), min(8, len(x)), most))
        if survey.umbrellas:  # so that each batch has a stretch of every window, as each block has
            batches = len(survey.blocks)
        cells = interval.cell(x, CELLS)
        frames = np.bincount(cells, minlength=CELLS)
        visited = frames > 0
        sums = np.zeros((batches, np.count_nonzero(visited), 5))
        _add(cells, np.cumsum(visited) - 1, v, a, sums)
        means = np.bincount(cells, x, CELLS)[visited] / frames[visited]
        count, pull, pull_squared, square, square_pull = np.moveaxis(sums, -1, 0).copy()
        return cls(interval, means, count, pull, pull_squared, square, square_pull, diffusive)

    @property
    def blur(self) -> float:
        """The width below which the frames cannot tell one friction from another."""
        return float(STEPS * np.sqrt(self.vv.sum() / self.frames.sum())) if self.diffusive else 0.0

    def fit(self, functions: Axis) -> "Fit":
        return (DiffusiveFit if self.diffusive else Fit)(self, functions)


@inner
def _add(cells: Indices, columns: Indices, v: Array, a: Array, sums: Array) -> None:
    for batch in range(len(sums)):
        for frame in range(batch * len(cells) // len(sums), (batch + 1) * len(cells) // len(sums)):
            row, square = sums[batch, columns[cells[frame]]], v[frame] * v[frame]
            row[0] += 1
            row[1] += a[frame]
            row[2] += a[frame] * a[frame]
            row[3] += square
            row[4] += square * a[frame]


class Fit:
    """The least-squares force f and K(0) on one set of functions h, in each cell of a marginal.

    <h h^T> f = <h a>, and <h' h'^T v^2> K(0) = <(h' a + h'' v^2)(a - f)>.
    """

    def __init__(self, marginal: Marginal, functions: Axis) -> None:
        self.marginal = sums = marginal
        index, values = functions.along(sums.x, np.ones_like(sums.x), np.zeros_like(sums.x))
        shapes = np.zeros((3, functions.size + 1, len(sums.x)))
        shapes[:, index], shapes[1, -1] = values, sums.interval.closed  # on a circle, v itself is a memory feature
        self.h, self.slope, self.bend = shapes
        self._for_force = Projector.onto(self.h * sums.frames.sum(axis=0) @ self.h.T)
        pull = self._pulls().sum(axis=0)
        coefficients = self._for_force.fit(pull[:, None])[:, 0]
        self.force, self.explained = coefficients @ self.h, float(coefficients @ pull)

    @cached_property
    def _for_kernel(self) -> Projector:
        return Projector.onto(self.slope * self.marginal.vv.sum(axis=0) @ self.slope.T)

    @cached_property
    def kernel(self) -> Array:
        return _fitted(self._for_kernel, self.slope, self._rates(self.force).sum(axis=0))

    @cached_property
    def spread(self) -> Array:
        """The mean of v^2."""
        return _fitted(self._for_force, self.h, self.marginal.vv.sum(axis=0) @ self.h.T)

    def _pulls(self) -> Array:
        """The right side of the force's equation for each batch: (batches, p)."""
        return np.asarray(self.marginal.a @ self.h.T)

    def _rates(self, force: Array) -> Array:
        """The right side of K(0)'s equation for each batch: (batches, p)."""
        sums = self.marginal
        return np.asarray((sums.aa - force * sums.a) @ self.slope.T + (sums.vva - force * sums.vv) @ self.bend.T)

    def force_equations(self) -> tuple[Array, Array]:
        """Their two sides for each batch: (batches, p, p) and (batches, p, 1)."""
        return (self.h * self.marginal.frames[:, None]) @ self.h.T, self._pulls()[..., None]

    def kernel_equations(self, force: Array) -> tuple[Array, Array]:
        return (self.slope * self.marginal.vv[:, None]) @ self.slope.T, self._rates(force)[..., None]

    def influences(self, truth: "Fit") -> tuple[Array, Array]:
        """What each batch's noise adds to the coefficients of f and of K(0), (batches, p), if `truth` is true."""
        sums = self.marginal
        force = self._for_force.fit(self._pulls().T - self.h @ (truth.force * sums.frames).T)
        own = self._rates(truth.force) - (truth.kernel * sums.vv) @ self.slope.T
        return force.T, self._for_kernel.fit(own.T - self._through(force)).T

    def _through(self, force: Array) -> Array:
        """What these changes of the force's coefficients take off the right side of K(0)'s equation."""
        sums = self.marginal
        return np.asarray((self.slope * sums.a.sum(axis=0) + self.bend * sums.vv.sum(axis=0)) @ self.h.T @ force)


class DiffusiveFit(Fit):
    """The same from positions alone, where the friction of one frame stands for K(0). With the step v:

    <h h^T> f = <h a - h'> <v^2>, and <h' h'^T v^2> K(0) = <h'>.
    """

    @cached_property
    def spread(self) -> Array:
        return np.full(len(self.marginal.x), self.marginal.vv.sum() / self.marginal.frames.sum())

    def _pulls(self) -> Array:
        pulls = -self.spread[0] * self.marginal.frames @ self.slope.T
        pulls[:, -1] = 0  # an angle is no function of the position
        return np.asarray(pulls + self.spread[0] * self.marginal.a @ self.h.T)

    def _rates(self, force: Array) -> Array:
        return np.asarray(self.marginal.frames @ self.slope.T)

    def _through(self, force: Array) -> Array:
        return np.zeros_like(force)


def _fitted(projector: Projector, shapes: Array, right: Array) -> Array:
    """From the right side (p,) to the fit in each cell."""
    return np.asarray(projector.fit(right[:, None])[:, 0] @ shapes)
