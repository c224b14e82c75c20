"""A fitted generalized Langevin equation, as its user sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memkern.base.arrays import Array
from memkern.base.atomic import StrPath
from memkern.base.errors import Finding, InputError
from memkern.equation.solution import Solution
from memkern.estimation import model_file, noise_series
from memkern.frames.inputs import as_runs, holds_one_run
from memkern.frames.trajectory import Trajectory, at_step


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `memkern.fit` or `memkern.load`. Forces and kernels are per unit mass.

    Positions x are (points,) for one variable. For n > 1 they are (points, n), and results gain
    a last axis of n, or two for a matrix. Outside the range of the data results are nan. A
    method that ends in `_se` gives the standard error of its twin.
    """

    _solution: Solution

    def __repr__(self) -> str:
        features = self._solution.plan.features
        ranges = ", ".join(f"{axis.name} in [{axis.low:.4g}, {axis.high:.4g}]" for axis in features.domain.axes)
        return f"<Model {features.form_name}: {ranges}, {self.size} functions, t <= {self.times[-1]:g}>"

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """Reasons for distrust, each with a `code` and a `message`."""
        return self._solution.findings

    @property
    def dt(self) -> float:
        return self._solution.plan.dt

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self._solution.plan.features.basis.size

    @property
    def times(self) -> Array:
        """The lags at which the kernel was solved for; between them it is interpolated."""
        return self._solution.times

    def kernel(self, t: ArrayLike, x: ArrayLike) -> Array:
        """K(t, x), of shape (len(t), len(x))."""
        return _trim(self._solution.kernel(_times(t), self._points(x)).value, 2)

    def kernel_se(self, t: ArrayLike, x: ArrayLike) -> Array:
        return _trim(self._solution.kernel(_times(t), self._points(x)).se, 2)

    def friction(self, t: ArrayLike, x: ArrayLike) -> Array:
        """The integral of the kernel from 0 to t, with the instantaneous friction if the form has one."""
        return _trim(self._solution.friction(_times(t), self._points(x)).value, 2)

    def friction_se(self, t: ArrayLike, x: ArrayLike) -> Array:
        return _trim(self._solution.friction(_times(t), self._points(x)).se, 2)

    def force(self, x: ArrayLike) -> Array:
        """The mean acceleration at x, as far as the basis can follow it."""
        return _trim(self._solution.force(self._points(x)).value, 1)

    def force_se(self, x: ArrayLike) -> Array:
        return _trim(self._solution.force(self._points(x)).se, 1)

    def inverse_mass(self, x: ArrayLike) -> Array:
        """The mean of v v^T at x, which is kT over the effective mass."""
        return _trim(self._solution.inverse_mass(self._points(x)).value, 1)

    def inverse_mass_se(self, x: ArrayLike) -> Array:
        return _trim(self._solution.inverse_mass(self._points(x)).se, 1)

    def mass(self, x: ArrayLike) -> Array:
        """The effective mass: kT times the inverse of the mean of v v^T."""
        return _trim(self._solution.mass(self._points(x)).value, 1)

    def mass_se(self, x: ArrayLike) -> Array:
        return _trim(self._solution.mass(self._points(x)).se, 1)

    def pmf(self, x: ArrayLike) -> Array:
        """The potential of mean force, from the force and the mass, in kT's unit and with its minimum at 0."""
        return self._solution.pmf(self._points(x)).value

    def pmf_se(self, x: ArrayLike) -> Array:
        return self._solution.pmf(self._points(x)).se

    def drift(self, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """The form's term without memory, at these states. For most forms it is the force."""
        return _trim(self._solution.drift(self._states(x, v, a)).value, 1)

    def drift_se(self, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        return _trim(self._solution.drift(self._states(x, v, a)).se, 1)

    def memory(self, t: ArrayLike, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """All that stands under the memory integral for these past states; by default K(t, x) v."""
        return _trim(self._solution.memory(_times(t), self._states(x, v, a)).value, 2)

    def memory_se(self, t: ArrayLike, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        return _trim(self._solution.memory(_times(t), self._states(x, v, a)).se, 2)

    def noise(self, run: ArrayLike | Trajectory) -> Array:
        """The noise along one trajectory, for every frame but the first and last (two each for `third_order`)."""
        if not holds_one_run(run):
            raise InputError("`noise` takes one trajectory. Call it for each.")
        return _trim(noise_series.series(self._solution, like(self._solution, run)[0]).T, 1)

    def projected_correlation(
        self, runs: Any, observable: Callable[[Array, Array, Array], ArrayLike] | None = None
    ) -> tuple[Array, Array]:
        """<F(0) noise(t)> at `times`, and its standard error with this model held fixed.

        F is `observable(x, v, a)`, which gets arrays of frames and returns (frames,) or (frames, k).
        Without it, F is the noise at time 0.
        """

        def columns(motion: list[Array]) -> Array:
            assert observable is not None
            values = np.asarray(observable(*(_trim(part.T, 1) for part in motion[:3])), float)
            if values.shape[:1] != motion[0].shape[1:]:
                raise InputError(f"`observable` returned the shape {values.shape}. It must give a value per frame.")
            return values.reshape(len(values), -1).T

        result = noise_series.projected(self._solution, like(self._solution, runs), columns if observable else None)
        return _trim(result.value, 1), _trim(result.se, 1)

    def save(self, folder: StrPath) -> None:
        """Write `model.npz` into a folder, for `memkern.load`."""
        model_file.save(Path(folder) / model_file.FILE, self._solution)

    def _points(self, x: ArrayLike) -> Array:
        n, points = len(self._solution.domain), np.asarray(x, float)
        if n > 1 and points.shape[-1:] != (n,):
            raise InputError(f"This model has {n} variables, and x has the shape {points.shape}. Give (points, {n}).")
        return points.reshape(-1, n).T

    def _states(self, *motion: ArrayLike) -> list[Array]:
        return [self._points(part) for part in np.broadcast_arrays(*motion)]


def solution_of(model: Model) -> Solution:
    """The way in for a public function that is given a model. All other code passes solutions on."""
    return model._solution


def like(solution: Solution, runs: Any) -> list[Trajectory]:
    """Trajectories for a model. Arrays are taken to have its time step; others are thinned to it."""
    dt = solution.plan.dt
    found = as_runs(runs, default_dt=dt, period=[axis.period for axis in solution.domain.axes])
    return [at_step(run, dt, "the model") for run in found]


def _times(t: ArrayLike) -> Array:
    return np.asarray(t, float).ravel()


def _trim(array: Array, kept: int) -> Array:
    """Drop the axes of length one that follow the first `kept`."""
    return array.reshape(array.shape[:kept] + tuple(length for length in array.shape[kept:] if length > 1))


def load(folder: StrPath) -> Model:
    """The model that a study or `Model.save` stored in a folder, such as results/lj_dimer/splines."""
    return Model(model_file.load(folder))
