"""The stages from trajectories to a model, in one process."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from memkern import project, stored_sums
from memkern.checks import equilibrium, origin, result, sampling
from memkern.correlate import correlate
from memkern.errors import Finding, warn
from memkern.forms import FORMS
from memkern.inputs import as_runs
from memkern.model import Model
from memkern.plan import Plan, plan
from memkern.solution import Solution
from memkern.solve import solve
from memkern.study import schema
from memkern.survey import Survey, survey
from memkern.trajectory import Trajectory

IN_MEMORY = 2**27  # bytes of block sums; beyond this they wait on disk


def fit(
    arrays: Any,
    dt: float | None = None,
    max_lag: float | None = None,
    *,
    period: Any = None,
    kT: float = 1.0,
    stride: int = 1,
    discard: float = 0,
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
    given = {"dt": dt, "max_lag": max_lag, "period": period, "kT": kT, "stride": stride, "discard": discard, "blocks": blocks}
    options, settings = schema.arguments(given, "fit"), schema.model(model)
    runs = as_runs(arrays, options.get("dt"), options.get("period"), velocity, acceleration)
    runs = [run.thinned(options["stride"], options["discard"]) for run in runs]
    seen = survey(runs, options["max_lag"], options["blocks"])
    solution = estimate(plan(settings, seen), runs, seen, options["kT"])
    findings = (*check_data(runs, seen, [settings]), *result.check(solution, seen))
    warn(findings)
    return Model(solution, findings)


def check_data(
    runs: Sequence[Trajectory], seen: Survey, models: Iterable[Mapping[str, Any]], kT: float | None = None
) -> tuple[Finding, ...]:
    thermostatted = all(FORMS[settings["form"]].instantaneous for settings in models)
    return (*origin.check(runs, kT), *sampling.check(runs, seen, thermostatted), *equilibrium.check(seen))


def estimate(planned: Plan, runs: Sequence[Trajectory], seen: Survey, kT: float = 1.0) -> Solution:
    projected = project.conclude(planned, [project.project(planned, runs, block) for block in seen.blocks])
    sums = (correlate(planned, projected["drift"][0], runs, block) for block in seen.blocks)
    if 8 * planned.features.size(planned.features.form.memory) ** 2 * seen.lags * len(seen.blocks) < IN_MEMORY:
        return solve(planned, projected, list(sums), kT)
    with tempfile.TemporaryDirectory(prefix="memkern-") as folder:
        for number, block in enumerate(sums):
            stored_sums.put(folder, number, block)
        return solve(planned, projected, stored_sums.StoredSums([folder], len(seen.blocks)), kT)
