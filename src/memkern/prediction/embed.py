"""From a model and its data to an `Embedding`.

A kernel does not carry over from x to the coordinate q of constant mass, so force and kernel are estimated again in q.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from memkern.base import schema
from memkern.base.errors import InputError
from memkern.equation import plan
from memkern.equation.basis.axes import Piecewise
from memkern.equation.solution import Solution
from memkern.estimation.passes import estimate
from memkern.frames.survey import survey
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import Statistic
from memkern.prediction import modes, overdamped
from memkern.prediction.coordinate import Coordinate, constant_mass
from memkern.prediction.embedding import Embedding, confining_force, grid_and_places, lag_times, spread_out
from memkern.prediction.estimate_again import estimate_again, long_enough

SAMPLING = 0.1  # the time between frames, at most, in units of sqrt(<v^2> / <a^2>)
LONGER = 3  # times max_lag, where the friction had not levelled off


def embed(first: Solution, runs: Sequence[Trajectory], max_lag: float | None, max_modes: int) -> Embedding:
    features, duration = first.plan.features, sum(map(len, runs)) * first.plan.dt
    if features.form.diffusive and len(first.domain) == 1:
        return overdamped.embed(estimate_again(first, runs, max_lag) if max_lag else first, max_modes, duration)
    if (
        len(first.domain) > 1
        or features.form_name not in ("default", "instantaneous")
        or first.plan.linear
        or features.basis.tie == "force"
    ):
        raise InputError(
            "`resimulate` needs a model of one variable, of the form `diffusive`, or else `default` or `instantaneous` "
            "on a basis other than `linear` or `minimal`. Name such a model."
        )
    coordinate, fit = constant_mass(first), first.coefficients
    stride = int(np.clip(SAMPLING * first.plan.ballistic_frames, 1, max(first.plan.lags // 50, 1)))
    if max_lag is None:
        unfinished = any(finding.code == "short_lag" for finding in first.findings) and not first.plan.chosen_lag
        room = min(map(len, runs)) * first.plan.dt / 5
        max_lag = max(first.times[-1], min(LONGER * first.times[-1], room) * unfinished)
    mapped = [coordinate.mapped(run.thinned(stride)) for run in long_enough(first, runs, max_lag, stride)]
    seen = survey(mapped, max_lag, len(fit.frames) - 1, kT=first.kT)
    axis = features.basis.products[0][0]
    if first.plan.mass_basis is None and isinstance(axis, Piecewise):
        knots = np.unique(coordinate.of(axis.breaks)).tolist()
        shape = {"knots": knots, "degree": axis.coefficients.shape[-1] - 1}
    else:
        shape = {"size": max(features.basis.size, 10)}
    solution = estimate(plan.plan(schema.model({"form": features.form_name, **shape}), seen), mapped, seen.blocks)
    return _tabulate(coordinate, solution, max_modes, duration, first)


def _tabulate(
    coordinate: Coordinate, solution: Solution, max_modes: int, duration: float, first: Solution
) -> Embedding:
    t = lag_times(solution)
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
    grid, places = grid_and_places(solution, (0, coordinate.period) if coordinate.period else None)
    local = targets(solution.kernel(t, places[None]), solution.kernel(t, places[None], memory))
    score = partial(coordinate.score, first) if first.windows else None  # their biases are not harmonic in q
    return Embedding(
        coordinate,
        solution,
        chosen,
        mean.misfit(chosen),
        grid,
        force=confining_force(solution, grid, bool(coordinate.period), score),
        weights=spread_out(np.array([target.solve(chosen)[0] for target in local]), places, grid),
        delta=np.interp(grid, places, solution.friction(t[:1], places[None]).value.ravel().clip(0)),
        mean_weights=mean.solve(chosen)[0],
        mean_delta=solution.mean_kernel(t[:1], solution.integrals).value.item(),
        duration=duration,
        interpolate=first.plan.interpolate,
    )
