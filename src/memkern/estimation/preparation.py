"""Prepare the data for all models: split it at discontinuities, survey it, check it, and choose the lag."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from memkern.base import parallel
from memkern.base.errors import Finding, InputError
from memkern.base.limits import MIN_LAGS
from memkern.base.progress import Progress, ignore_progress
from memkern.base.settings import FitSettings, ModelSettings
from memkern.equation.forms import FORMS
from memkern.equation.plan import Plan, plan
from memkern.estimation import plateau
from memkern.estimation.checks import origin
from memkern.estimation.checks.data import FrameScan, check_data
from memkern.frames import breaks
from memkern.frames.dataset import Dataset, Source
from memkern.frames.interpolation import interpolated
from memkern.frames.provenance import Provenance, rms
from memkern.frames.survey import Survey, lags_for, survey
from memkern.frames.trajectory import Trajectory
from memkern.sources.files.formats import with_pmf_table


def prepare(
    source: Source,
    runs: Sequence[Trajectory],
    settings: FitSettings,
    progress: Progress = ignore_progress,
) -> Dataset:
    """Return the dataset that every model is fitted to. `runs` are the trajectories of the `source`.

    The checks judge the recorded frames, and never interpolated ones.
    """
    interpolate = settings.interpolate
    given_lag = None if isinstance(settings.max_lag, str) else settings.max_lag
    # The recorded frames need a valid lag even if it is still to be chosen, or spans few of them before interpolation.
    recorded_lag = given_lag if given_lag and interpolate == 1 else max(given_lag or 0, MIN_LAGS * runs[0].dt)
    total_frames = sum(map(len, runs))

    findings: list[Finding] = []
    if settings.split:
        pieces, findings = breaks.pieces(runs, breaks.find(runs), recorded_lag)
        source = replace(source, pieces=pieces)
        runs = breaks.cut(runs, pieces)

    with parallel.in_background(partial(FrameScan.of, runs)) as wait_for_scan:
        recorded_survey = survey(runs, recorded_lag, settings.blocks, progress, settings.kT)
        origin.check_kT_of_biased_replicas(runs, settings.kT)
        findings += origin.check_kT_of_biased_files(runs, settings.kT)
        findings += check_data(runs, recorded_survey, wait_for_scan(), interpolate)

    interpolated_survey = None
    if interpolate > 1:
        fine_runs = [interpolated(run, interpolate) for run in runs]
        interpolated_survey = survey(fine_runs, given_lag or recorded_lag, settings.blocks, progress, settings.kT)
        interpolated_survey = replace(interpolated_survey, interpolate=interpolate)

    if not given_lag:
        chosen_lag, lag_findings = plateau.choose_max_lag(runs, recorded_survey, interpolate)
        findings += lag_findings
        recorded_survey = _with_chosen_lag(recorded_survey, chosen_lag)
        if interpolated_survey:
            interpolated_survey = _with_chosen_lag(interpolated_survey, chosen_lag)

    rms_step = tuple(rms(recorded_survey.sample_step).tolist())
    provenance = Provenance(settings.stride, settings.discard, settings.blocks, total_frames, rms_step)
    return Dataset(source, recorded_survey, tuple(findings), provenance, interpolated_survey)


def _with_chosen_lag(data_survey: Survey, max_lag: float) -> Survey:
    return replace(data_survey, lags=lags_for(max_lag, data_survey.dt), chosen_lag=True)


def plan_for(settings: ModelSettings, data: Dataset, both_kinds: bool = False) -> Plan:
    """Return a model's plan. Interpolated frames serve only to take derivatives."""
    takes_derivatives = FORMS[settings.form].order > 0
    return plan(settings, data.interpolated if data.interpolated and takes_derivatives else data.survey, both_kinds)


def plan_study_model(name: str, settings: ModelSettings, data: Dataset, is_main: bool) -> Plan:
    """Return the plan of a study's model, whose `name` goes into any error.

    As a check, the main model is solved with both kinds of Volterra equation.
    """
    try:
        return plan_for(with_pmf_table(settings), data, both_kinds=is_main)
    except InputError as error:
        raise InputError(f"Model '{name}': {error}") from error
