"""The stages from trajectories to a model, in one process."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from memkern.base import schema, scratch
from memkern.base.errors import Finding, warn
from memkern.base.settings import FitSettings
from memkern.equation.plan import Plan, plan
from memkern.equation.solution import Solution
from memkern.estimation import kernel, lagged_sums, mean_force, stored_sums
from memkern.estimation.checks import basis_size, result
from memkern.estimation.checks.data import check_data
from memkern.estimation.model import Model
from memkern.frames import breaks
from memkern.frames.blocks import Block
from memkern.frames.inputs import as_runs
from memkern.frames.survey import Survey, survey
from memkern.frames.trajectory import Trajectory
from memkern.sources.files.formats import with_pmf_table

IN_MEMORY = 2**27  # bytes of block sums; beyond this they wait on disk
SPOILERS = ("jumps", "rounding", "coarse_sampling", "derivatives")  # faults that would pass for a small basis


def fit(
    arrays: Any,
    dt: float | None = None,
    max_lag: float | None = None,
    *,
    period: Any = None,
    kT: float = 1.0,
    stride: int = 1,
    discard: float = 0,
    split: bool = False,
    blocks: int = 20,
    velocity: Any = None,
    acceleration: Any = None,
    **model: Any,
) -> Model:
    """Estimate a generalized Langevin equation, with standard errors.

    `arrays` is one trajectory, (frames,) or (frames, n), or a list of them, or what `memkern.read`
    returned; `velocity` and `acceleration` are alike. Frames are `dt` apart, and the kernel is
    solved up to the time `max_lag`. The other arguments are the study file's keys, and `model`
    takes those of a model: basis, size, degree, knots, pmf, form, solver, reversible and
    velocity_degree. Reasons for distrust are raised as `TrustWarning` and kept in `.warnings`.
    """
    options = schema.arguments(
        FitSettings,
        dt=dt,
        max_lag=max_lag,
        period=period,
        kT=kT,
        stride=stride,
        discard=discard,
        split=split,
        blocks=blocks,
    )
    settings = with_pmf_table(schema.model(model))
    runs = as_runs(arrays, options.dt, options.period, velocity, acceleration)
    runs = [run.thinned(options.stride, options.discard) for run in runs]
    dropped: list[Finding] = []
    if options.split:
        pieces, dropped = breaks.pieces(runs, breaks.find(runs), options.max_lag)
        runs = breaks.cut(runs, pieces)
    seen = survey(runs, options.max_lag, options.blocks)
    about_data = (*dropped, *check_data(runs, seen))
    solution = judged(estimate(plan(settings, seen), runs, seen.blocks, options.kT), seen, about_data)
    warn(solution.findings)
    return Model(solution)


def judged(solution: Solution, seen: Survey, about_data: Iterable[Finding]) -> Solution:
    """With those findings about the data that bear on this model, and its own."""
    kept = [finding for finding in about_data if finding.code != "white_noise" or not solution.form.instantaneous]
    spoilt = any(finding.code in SPOILERS for finding in kept)
    small = () if spoilt else basis_size.check(solution, seen)
    return replace(solution, findings=(*kept, *small, *result.check(solution, seen)))


def estimate(planned: Plan, runs: Sequence[Trajectory], division: Sequence[Block], kT: float = 1.0) -> Solution:
    static = mean_force.conclude(planned, [mean_force.measure(planned, runs, block) for block in division])
    measure = partial(lagged_sums.measure, planned, static.drift[0], runs)
    if 8 * planned.features.size(planned.features.form.memory) ** 2 * planned.lags * len(division) < IN_MEMORY:
        return kernel.solve(planned, static, list(map(measure, division)), kT)
    with scratch.folder() as parent:
        stored_sums.store(folder := parent / "sums", measure, division)
        return kernel.solve(
            planned, static, stored_sums.StoredSums(lagged_sums.KernelSums, [folder], len(division)), kT
        )
