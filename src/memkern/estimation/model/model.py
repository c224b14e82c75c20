"""The public class `Model`: a fitted generalized Langevin equation, as its user sees it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from memkern.base.arrays import Array
from memkern.base.atomic import StrPath
from memkern.base.errors import Finding, InputError, warn
from memkern.equation import markov_limit, rates, resolution
from memkern.equation.solution import Solution
from memkern.estimation.model import file as model_file
from memkern.estimation.model import notebook
from memkern.estimation.model.trajectories import Fingerprint, conform_to_model
from memkern.estimation.noise.series import noise_series, projected_correlation
from memkern.frames.bias import Bias
from memkern.frames.inputs import column_names, order_of, real_array
from memkern.frames.trajectory import LARGEST, Trajectory
from memkern.numerics.jackknife import Statistic


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted generalized Langevin equation (GLE), as `memkern.fit` and `memkern.load` return it.

    Results are in the units of the data, written "x" and "time" below, and energies are in the unit of kT. Forces and
    kernels are per unit mass. Outside the range of the data, results are nan. A method that ends in `_se` returns the
    standard error of the method without that ending.

    The shapes below are for one variable. For n > 1 variables, positions are (points, n), and results gain a last axis
    of n, or two for a matrix.

    Examples:
        >>> barrier, se = model.pmf([0.5], reference=0.35), model.pmf_se([0.5], reference=0.35)
        >>> print(f"{barrier[0]:.1f} ± {se[0]:.1f} kJ/mol")
        7.4 ± 0.4 kJ/mol
    """

    _solution: Solution
    _biases: Mapping[Fingerprint, Bias] = field(default_factory=dict)  # of the runs, if `fit` was given their forces
    _notebook_rows: dict[str, str] = field(default_factory=dict, init=False)  # see `show_in_notebook`

    def __repr__(self) -> str:
        features = self._solution.plan.features
        ranges = ", ".join(f"{axis.name} in [{axis.low:.4g}, {axis.high:.4g}]" for axis in features.domain.axes)
        return f"<Model {features.form_name}: {ranges}, {self.size} functions, t <= {self.times[-1]:g}>"

    def _repr_html_(self) -> str:
        return notebook.html_table(self._solution, repr(self)[1:-1], self._notebook_rows)

    def plot(self, axes: Any = None) -> Any:
        """Draw the PMF, the kernel and the friction, with bands of two standard errors.

        Args:
            axes: Three Matplotlib axes to draw on. By default, a new figure is made.

        Returns:
            The three axes.

        Examples:
            >>> axes = model.plot()
            >>> axes[0].figure.savefig("model.png")
        """
        return notebook.plot(self._solution, axes)

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The reasons not to trust this model: a tuple of objects with a `code` and a `message`.

        Examples:
            >>> [warning.code for warning in model.warnings]
            []
        """
        return self._solution.findings

    @property
    def dt(self) -> float:
        """The time between the analysed frames, after any `stride` and `interpolate`, in the unit of the data.

        Examples:
            >>> round(model.dt, 6)
            0.1
        """
        return self._solution.plan.dt

    @property
    def size(self) -> int:
        """The number of basis functions.

        Examples:
            >>> inertial.size
            10
        """
        return self._solution.plan.features.basis.size

    @property
    def times(self) -> Array:
        """The lag times at which the kernel was solved for, (lags,). Between them, it is interpolated linearly.

        Examples:
            >>> inertial.times[:3]
            array([0.  , 0.05, 0.1 ])
        """
        return self._solution.times

    def kernel(self, t: ArrayLike, x: ArrayLike) -> Array:
        """Return the memory kernel K(t, x), per unit mass.

        In the default form, it multiplies the past velocity. The page on forms says what it multiplies in the others.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (times, points), in 1/time² in the default form.

        Examples:
            >>> inertial.kernel([0, 0.2], [-0.43, 0.28]).round(1)
            array([[4.5, 8.3],
                   [4.5, 6.4]])
        """
        return _squeeze_after(self._solution.kernel(_checked_times(t), self._points(x)).value, 2)

    def kernel_se(self, t: ArrayLike, x: ArrayLike) -> Array:
        """Return the standard error of `kernel`.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (times, points), in 1/time² in the default form.

        Examples:
            >>> inertial.kernel_se([0, 0.2], [-0.43, 0.28]).round(2)
            array([[0.3 , 0.23],
                   [0.26, 0.19]])
        """
        return _squeeze_after(self._solution.kernel(_checked_times(t), self._points(x)).se, 2)

    def friction(self, t: ArrayLike, x: ArrayLike) -> Array:
        """Return the friction per unit mass: the integral of the kernel from 0 to t, plus any instantaneous friction.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (times, points), in 1/time.

        Examples:
            >>> inertial.friction([1.0], [-0.43, 0.28]).round(1)
            array([[2.5, 2.8]])
        """
        return _squeeze_after(self._solution.friction(_checked_times(t), self._points(x)).value, 2)

    def friction_se(self, t: ArrayLike, x: ArrayLike) -> Array:
        """Return the standard error of `friction`.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (times, points), in 1/time.

        Examples:
            >>> inertial.friction_se([1.0], [-0.43, 0.28]).round(2)
            array([[0.16, 0.13]])
        """
        return _squeeze_after(self._solution.friction(_checked_times(t), self._points(x)).se, 2)

    def diffusivity(self, x: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Return the diffusivity D(x), which is the inverse mass over the friction up to the time t.

        D is nan where the friction is not positive, and only a bound where `resolved` is false.

        Args:
            x: Positions, (points,), in the unit of x.
            t: A lag time, or an array (times,) of them. By default, D is the long-time value.

        Returns:
            An array (points,), or (times, points) for an array of times, in x²/time.

        Examples:
            >>> model.diffusivity([0.35, 0.65]).round(4)
            array([0.001 , 0.0035])
        """
        return _squeeze_after(self._diffusivity(x, t).value, 1 + _is_array(t))

    def diffusivity_se(self, x: ArrayLike, t: ArrayLike | None = None) -> Array:
        """Return the standard error of `diffusivity`.

        Args:
            x: Positions, (points,), in the unit of x.
            t: A lag time, or an array (times,) of them. By default, D is the long-time value.

        Returns:
            An array (points,), or (times, points) for an array of times, in x²/time.

        Examples:
            >>> model.diffusivity_se([0.35, 0.65]).round(5)
            array([2.0e-05, 1.1e-04])
        """
        return _squeeze_after(self._diffusivity(x, t).se, 1 + _is_array(t))

    def lateral_diffusivity(self, x: ArrayLike) -> Array:
        """Return the diffusivity parallel to an interface. The runs must have been read with `lateral=True`.

        Args:
            x: Distances from the interface, (points,), in the unit of x.

        Returns:
            An array (points,), in x²/time.

        Examples:
            >>> membrane.lateral_diffusivity([0, 15]).round(2)
            array([0.3, 0.5])
        """
        return self._solution.lateral_diffusivity(self._points(x)).value

    def lateral_diffusivity_se(self, x: ArrayLike) -> Array:
        """Return the standard error of `lateral_diffusivity`.

        Args:
            x: Distances from the interface, (points,), in the unit of x.

        Returns:
            An array (points,), in x²/time.

        Examples:
            >>> membrane.lateral_diffusivity_se([0, 15]).round(3)
            array([0.009, 0.005])
        """
        return self._solution.lateral_diffusivity(self._points(x)).se

    def resolved(self, x: ArrayLike) -> Array:
        """Return whether the frames are close enough in time to estimate the friction at each x.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,) of booleans. Where it is false, the friction is only an upper bound.

        Examples:
            >>> model.resolved([0.35, 0.5])
            array([ True,  True])
        """
        return resolution.resolved_at(self._solution, self._points(x))

    def passage_time(self, start: float, end: float) -> tuple[float, float]:
        """Return Smoluchowski's mean first-passage time from `start` to `end`, and its standard error.

        The formula needs high friction and short memory. The warning `markov_rate` says if the fitted friction
        contradicts that. `memkern.rate` needs neither.

        Args:
            start: The position of the first state, in the unit of x.
            end: The position of the second state.

        Returns:
            Two numbers, in the unit of time.

        Examples:
            >>> time, se = model.passage_time(0.35, 0.65)
            >>> print(f"{time:.0f} ± {se:.0f} ps")
            94 ± 10 ps
        """
        path = reaction_path(self._solution, start, end)
        limit = markov_limit.MarkovLimit(path)
        warn(list(path.findings()) or markov_limit.findings(path, limit.objection()))
        return float(limit.passage_time.value), float(limit.passage_time.se)

    def permeability(self, start: float, end: float) -> tuple[float, float]:
        """Return the permeability between two positions, and its standard error.

        It is one over the integral of exp(W / kT) / D from `start` to `end`, where the PMF W is 0 at `start`.

        Args:
            start: A position in the bulk, in the unit of x.
            end: A position on the other side of the barrier.

        Returns:
            Two numbers, in x/time.

        Examples:
            >>> permeability, se = membrane.permeability(-15, 15)
            >>> print(f"{permeability:.4f} ± {se:.4f} Å/ps")
            0.0015 ± 0.0001 Å/ps
        """
        path = reaction_path(self._solution, start, end)
        warn(path.findings())
        permeability = rates.permeability(path)
        return float(permeability.value), float(permeability.se)

    def force(self, x: ArrayLike) -> Array:
        """Return the mean force per unit mass: the mean acceleration at x, as far as the basis can follow it.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in x/time².

        Examples:
            >>> inertial.force([-0.43, 0.28]).round(1)
            array([ 1.6, -0.1])
        """
        return _squeeze_after(self._solution.force(self._points(x)).value, 1)

    def force_se(self, x: ArrayLike) -> Array:
        """Return the standard error of `force`.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in x/time².

        Examples:
            >>> inertial.force_se([-0.43, 0.28]).round(2)
            array([0.04, 0.06])
        """
        return _squeeze_after(self._solution.force(self._points(x)).se, 1)

    def inverse_mass(self, x: ArrayLike) -> Array:
        """Return the mean squared velocity at x, which is kT over the effective mass.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in x²/time². For several variables, it is the mean of v vᵀ.

        Examples:
            >>> inertial.inverse_mass([-0.43, 0.28]).round(1)
            array([0.6, 1.5])
        """
        return _squeeze_after(self._solution.inverse_mass(self._points(x)).value, 1)

    def inverse_mass_se(self, x: ArrayLike) -> Array:
        """Return the standard error of `inverse_mass`.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in x²/time². For several variables, it is the mean of v vᵀ.

        Examples:
            >>> inertial.inverse_mass_se([-0.43, 0.28]).round(2)
            array([0.01, 0.03])
        """
        return _squeeze_after(self._solution.inverse_mass(self._points(x)).se, 1)

    def mass(self, x: ArrayLike) -> Array:
        """Return the effective mass at x, which is kT times the inverse of `inverse_mass`.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in energy × time²/x².

        Examples:
            >>> inertial.mass([-0.43, 0.28]).round(1)
            array([1.6, 0.6])
        """
        return _squeeze_after(self._solution.mass(self._points(x)).value, 1)

    def mass_se(self, x: ArrayLike) -> Array:
        """Return the standard error of `mass`.

        Args:
            x: Positions, (points,), in the unit of x.

        Returns:
            An array (points,), in energy × time²/x².

        Examples:
            >>> inertial.mass_se([-0.43, 0.28]).round(2)
            array([0.04, 0.01])
        """
        return _squeeze_after(self._solution.mass(self._points(x)).se, 1)

    def pmf(self, x: ArrayLike, *, reference: ArrayLike | None = None) -> Array:
        """Return the potential of mean force.

        It comes from the force and the mass, or from the density in the diffusive form and for biased runs.

        Args:
            x: Positions, (points,), in the unit of x.
            reference: The one position at which the PMF is 0. By default, that is its minimum.

        Returns:
            An array (points,), also for several variables, in the energy unit of kT.

        Examples:
            >>> model.pmf([0.35, 0.5, 0.65]).round(1)
            array([0.5, 7.9, 0. ])
        """
        return self._pmf(x, reference).value

    def pmf_se(self, x: ArrayLike, *, reference: ArrayLike | None = None) -> Array:
        """Return the standard error of `pmf`.

        To quote a barrier or any other difference of free energy, give `reference`. Without it, the error is that of
        the PMF at x against its mean over the data. That suits the band around a curve, but can be several times
        smaller than the error of a difference.

        Args:
            x: Positions, (points,), in the unit of x.
            reference: The one position from which the PMF is measured, and at which the error is 0.

        Returns:
            An array (points,), also for several variables, in the energy unit of kT.

        Examples:
            >>> model.pmf_se([0.35, 0.5, 0.65]).round(2)
            array([0.25, 0.21, 0.18])
            >>> model.pmf_se([0.35, 0.5, 0.65], reference=0.65).round(2)
            array([0.43, 0.24, 0.  ])
        """
        return self._pmf(x, reference).se

    def drift(self, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """Return the term of the equation without memory, at the states (x, v, a). In most forms it is the force.

        Args:
            x: Positions, (points,), in the unit of x.
            v: Velocities in x/time: one number, or an array like `x`.
            a: Accelerations in x/time², likewise.

        Returns:
            An array (points,), in x/time² in the default form.

        Examples:
            >>> inertial.drift([-0.43, 0.28]).round(1)
            array([ 1.6, -0.1])
        """
        return _squeeze_after(self._solution.drift(self._states(x, v, a)).value, 1)

    def drift_se(self, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """Return the standard error of `drift`.

        Args:
            x: Positions, (points,), in the unit of x.
            v: Velocities in x/time: one number, or an array like `x`.
            a: Accelerations in x/time², likewise.

        Returns:
            An array (points,), in x/time² in the default form.

        Examples:
            >>> inertial.drift_se([-0.43, 0.28]).round(2)
            array([0.04, 0.06])
        """
        return _squeeze_after(self._solution.drift(self._states(x, v, a)).se, 1)

    def memory(self, t: ArrayLike, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """Return the integrand of the memory term for the past states (x, v, a). In the default form, it is K(t, x) v.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.
            v: Velocities in x/time: one number, or an array like `x`.
            a: Accelerations in x/time², likewise.

        Returns:
            An array (times, points), in x/time³ in the default form.

        Examples:
            >>> inertial.memory([0], [-0.43, 0.28], v=2).round(1)
            array([[ 9. , 16.6]])
        """
        return _squeeze_after(self._solution.memory(_checked_times(t), self._states(x, v, a)).value, 2)

    def memory_se(self, t: ArrayLike, x: ArrayLike, v: ArrayLike = 0, a: ArrayLike = 0) -> Array:
        """Return the standard error of `memory`.

        Args:
            t: Lag times, (times,), in the unit of time.
            x: Positions, (points,), in the unit of x.
            v: Velocities in x/time: one number, or an array like `x`.
            a: Accelerations in x/time², likewise.

        Returns:
            An array (times, points), in x/time³ in the default form.

        Examples:
            >>> inertial.memory_se([0], [-0.43, 0.28], v=2).round(2)
            array([[0.6 , 0.46]])
        """
        return _squeeze_after(self._solution.memory(_checked_times(t), self._states(x, v, a)).se, 2)

    def noise(self, run: ArrayLike | Trajectory) -> Array:
        """Return the noise (the random force per unit mass) along one trajectory.

        It is nan where the trajectory is outside the range of the data, and for as long as the memory of that lasts. A
        diffusive model has no noise, nor has one from biased runs.

        Args:
            run: One trajectory from `memkern.read`, or an array (frames,).

        Returns:
            An array (frames - 2,), in x/time² in the default form. It lacks the first and the last frame, or two of
            each for `third_order`.

        Examples:
            >>> len(fine_runs[0]), inertial.noise(fine_runs[0]).shape
            (50000, (49998,))
        """
        runs = conform_to_model(_require_noise(self._solution), run, split=False)
        if len(runs) > 1:
            raise InputError("`noise` takes one trajectory. Call it for each.")
        return _squeeze_after(noise_series(self._solution, runs[0]).T, 1)

    def projected_correlation(
        self, runs: Any, observable: Callable[[Array, Array, Array], ArrayLike] | None = None
    ) -> tuple[Array, Array]:
        """Return ⟨F(0) noise(t)⟩ at the lags `times`, and its standard error with this model held fixed.

        Args:
            runs: Trajectories, as for `memkern.fit`.
            observable: The function F(x, v, a), which gets arrays of frames and returns (frames,) or (frames, k). By
                default, F is the noise at time 0.

        Returns:
            Two arrays, (lags,) or (lags, k), in the unit of F times that of the noise.

        Examples:
            >>> value, se = inertial.projected_correlation(fine_runs)
            >>> value[:3].round(1)
            array([16.8, 16.3, 15. ])
            >>> value, se = inertial.projected_correlation(fine_runs, lambda x, v, a: v**2)
        """

        def columns(motion: list[Array]) -> Array:
            assert observable is not None
            try:
                returned = observable(*(_squeeze_after(part.T, 1) for part in motion[:3]))
            except TypeError as error:
                raise InputError(f"`observable` must be a function of three arrays, x, v and a ({error}).") from error
            values = real_array(returned, "What `observable` returned")
            if values.shape[:1] != motion[0].shape[1:]:
                raise InputError(f"`observable` returned the shape {values.shape}. It must give a value per frame.")
            return values.reshape(len(values), -1).T.astype(float)

        trajectories = conform_to_model(_require_noise(self._solution), runs)
        result = projected_correlation(self._solution, trajectories, None if observable is None else columns)
        return _squeeze_after(result.value, 1), _squeeze_after(result.se, 1)

    def save(self, folder: StrPath) -> None:
        """Write `model.npz` into a folder, for `memkern.load`.

        Args:
            folder: The folder, which is made if it does not exist.

        Examples:
            >>> model.save("my_model")
        """
        try:
            model_file.save(_checked_path(folder) / model_file.FILE, self._solution)
        except OSError as error:
            is_file = isinstance(error, FileExistsError | NotADirectoryError)
            cause = "it is a file, or lies under one" if is_file else error
            raise InputError(f"The model cannot be saved in {folder}: {cause}. Give another folder.") from error

    def _diffusivity(self, x: ArrayLike, t: ArrayLike | None) -> Statistic:
        """Return D as (points, n, n), with a first axis for the times if `t` is an array."""
        solution = _require_friction(self._solution)
        points = self._points(x)

        def at_times(times: Array) -> Statistic:
            diffusivity = solution.diffusivity(times, points)
            return diffusivity if _is_array(t) else diffusivity.map(lambda values: values[0])

        return solution.long_time(at_times) if t is None else at_times(_checked_times(t))

    def _pmf(self, x: ArrayLike, reference: ArrayLike | None) -> Statistic:
        if reference is None:
            return self._solution.pmf(self._points(x))
        point, domain = self._points(reference), self._solution.domain
        if point.shape[1] != 1 or not domain.contains(domain.wrap(point))[0]:
            raise InputError(f"`reference` is {reference}. Give one position within the range of the data.")
        return self._solution.pmf_difference(self._points(x), point)

    def _points(self, x: ArrayLike) -> Array:
        """Return the user's positions as (n, points)."""
        return self._states(x)[0]

    def _states(self, *motion: ArrayLike) -> list[Array]:
        """Return the user's x, v and a, each as (n, points) with the variables in the model's order."""
        names = [axis.name for axis in self._solution.domain.axes]
        arrays = [real_array(part, f"`{name}`").astype(float) for name, part in zip("xva", motion, strict=False)]
        try:
            states = np.broadcast_arrays(*arrays)
        except ValueError as error:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise InputError(
                f"x, v and a have the shapes {shapes}. Give arrays of the same shape, or single numbers."
            ) from error
        n, shape = len(names), states[0].shape
        if n > 1 and shape[-1:] != (n,):
            raise InputError(f"This model has {n} variables, and x has the shape {shape}. Give (points, {n}).")
        ordered = (
            state.reshape(-1, n).T[order_of(column_names(part), names)]
            for state, part in zip(states, motion, strict=True)
        )
        return [np.where(np.abs(state) < LARGEST, state, np.nan) for state in ordered]


def solution_of(model: Model) -> Solution:
    """Return the solution inside a model that the user gave to a public function. Other code passes solutions on."""
    if not isinstance(model, Model):
        raise InputError(f"`model` is a {type(model).__name__}. Give what `memkern.fit` or `memkern.load` returned.")
    return model._solution


def data_of(model: Model, runs: Any, bias_force: Any) -> list[Trajectory]:
    """Return the runs that the user gave beside a model, as that model analysed them and with their biases."""
    solution = solution_of(model)
    return conform_to_model(solution, runs, discard=True, bias_force=bias_force, known_biases=model._biases)


def show_in_notebook(model: Model, label: str, text: str) -> None:
    """Add a row to the model's table in a notebook. This is for results that take the data, which a model lacks."""
    model._notebook_rows[label] = text


def reaction_path(solution: Solution, start: float, end: float) -> rates.ReactionPath:
    """Return the path between the two positions that the user gave to a public function."""
    states = real_array([start, end], "`start` or `end`", "Give two numbers.")
    if states.shape != (2,):
        raise InputError("`start` and `end` are positions of one variable. Give two numbers.")
    return rates.ReactionPath.of(_require_friction(solution), *map(float, states))


def _require_friction(solution: Solution) -> Solution:
    """Return the solution, or raise `InputError` if its form has no friction."""
    if not solution.form.has_friction:
        name = solution.plan.features.form_name
        raise InputError(f"The form `{name}` has no friction, and so no diffusivity. Fit `default` or `diffusive`.")
    return solution


def _require_noise(solution: Solution) -> Solution:
    """Return the solution, or raise `InputError` if its noise cannot be computed."""
    if not solution.has_noise:
        raise InputError(
            "The noise needs an acceleration and unbiased runs. Fit unbiased runs, in any form but `diffusive`."
        )
    return solution


def _checked_path(folder: StrPath) -> Path:
    name = os.fspath(folder) if isinstance(folder, str | os.PathLike) else None
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"`folder` must be the name of a folder, not {folder!r:.60}.")
    return Path(name)


def _checked_times(t: ArrayLike) -> Array:
    return real_array(t, "`t`").astype(float).ravel().clip(-LARGEST, LARGEST)


def _is_array(t: ArrayLike | None) -> bool:
    return t is not None and real_array(t, "`t`").ndim > 0


def _squeeze_after(array: Array, kept: int) -> Array:
    """Drop the axes of length one that follow the first `kept`."""
    return array.reshape(array.shape[:kept] + tuple(length for length in array.shape[kept:] if length > 1))


def load(folder: StrPath) -> Model:
    """Return the model that a study or `Model.save` stored.

    Args:
        folder: The folder that holds `model.npz`, such as `results/lj_dimer/splines`.

    Returns:
        The model, with the numbers and units that it was saved with.

    Examples:
        >>> inertial.save("my_model")
        >>> memkern.load("my_model").size
        10
    """
    return Model(model_file.load(_checked_path(folder)))
