"""Collect the contents of `summary.json`: the key numbers of a study, its checks, its warnings and its provenance."""

import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from memkern import __version__
from memkern.base import handover
from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.base.settings import Study
from memkern.equation import markov_limit, rates, resolution, window_frictions
from memkern.equation.coefficients import WindowDiagnostics
from memkern.equation.solution import Solution
from memkern.estimation.checks import origin
from memkern.estimation.noise.statistics import NoiseStatistics
from memkern.frames.dataset import Dataset
from memkern.numerics.jackknife import Statistic
from memkern.prediction import compare, observables
from memkern.prediction.embedding import Embedding
from memkern.prediction.passages import DIRECTIONS
from memkern.prediction.study_kinetics import Kinetics
from memkern.presentation import answer, consistency
from memkern.presentation.results import Results
from memkern.presentation.units import add_real_units, name_time_unit

FORMAT = 1
PACKAGES = ("numpy", "scipy", "numba", "pyarrow", "matplotlib", "snakemake", "lammps")
MAX_LAMMPS_WARNINGS = 10


def to_json_types(item: Any) -> Any:
    """Return the item in types that JSON can hold. Axes of length 1 are dropped, and nan and inf become None."""
    if isinstance(item, Statistic):
        return {"value": to_json_types(item.value), "se": to_json_types(item.se)}
    if isinstance(item, np.ndarray | np.generic):
        return to_json_types(np.squeeze(item).tolist())
    if isinstance(item, dict):
        return {key: to_json_types(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [to_json_types(value) for value in item]
    return None if isinstance(item, float) and not np.isfinite(item) else item


def summarise(study: Study, results: Results, data: Dataset) -> dict[str, Any]:
    """Return the summary of a study, as docs/outputs.md describes it."""
    survey = data.survey
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": study.name,
        "data": {
            "variables": [asdict(axis) for axis in survey.domain.axes],
            "trajectories": len(survey.lengths),
            "frames": sum(survey.lengths),
            "dt": survey.dt,
            "interpolate": study.interpolate,
            "blocks": len(survey.blocks),
        },
    }
    records = origin.replica_records(data.source.open())
    if records:
        summary["simulation"] = _simulation(records)
    kinetics = results.kinetics
    given_sections = results.sections if study.sections else None
    summary["answer"] = answer.answer(results.solutions[kinetics.model], kinetics, given_sections)
    summary["models"] = {}
    model_findings = {}
    for name, solution in results.solutions.items():
        summary["models"][name] = _model(solution, results.noises.get(name), results.sections)
        model_findings[name] = [*(kinetics.findings() if name == kinetics.model else ()), *solution.findings]
        if kinetics.rates and _has_rates(solution):
            summary["models"][name]["rates"], findings = _approximations(solution, kinetics, name)
            model_findings[name] += findings

    study_findings = list(origin.check_temperature(records, study.kT))
    if results.membrane and kinetics.permeation:
        summary["answer"]["membrane"] = membrane = answer.membrane_numbers(results.membrane, kinetics.permeation)
        if membrane["disagreement"]:
            study_findings.append(Finding("markov_rate", membrane["disagreement"]))
    if study.resimulate:
        embedding = handover.load(results.resimulation_folder / "embedding.npz", Embedding)
        by_source = observables.load(results.resimulation_folder / "observed.npz")
        study_findings += compare.check(embedding, by_source)
        summary["resimulation"] = {
            "max_lag": embedding.solution.times[-1],
            "modes": [{"rate": mode.rate, "frequency": mode.frequency} for mode in embedding.modes],
            "misfit": embedding.misfit,
            "comparison": compare.rows(by_source),
            "verdicts": compare.verdicts(by_source),
        }
    summary["warnings"] = _warnings(model_findings, data.findings, study_findings)
    summary["study"] = study.document()
    summary["versions"] = {"memkern": __version__, "python": platform.python_version(), **_package_versions()}
    summary = to_json_types(summary)
    add_real_units(summary)
    name_time_unit(summary)
    return summary


def _warnings(
    model_findings: Mapping[str, Sequence[Finding]], data_findings: Sequence[Finding], study_findings: Sequence[Finding]
) -> list[dict[str, Any]]:
    """Return each warning once, with the names of its models. One about the data or the whole study names none."""
    models_by_finding: dict[Finding, list[str]] = {}
    for name, findings in model_findings.items():
        for finding in findings:
            names = models_by_finding.setdefault(finding, [])
            if finding not in data_findings:
                names.append(name)
    models_by_finding |= {finding: [] for finding in study_findings}
    return [{**asdict(finding), "models": names} for finding, names in models_by_finding.items()]


def _has_rates(solution: Solution) -> bool:
    """Return whether a model gives rates, which takes one variable and a friction.

    A linear or a minimal basis gives none: it has no barrier, or no friction that means anything on it.
    """
    features = solution.plan.features
    if len(solution.domain) > 1 or features.basis.tie == "force" or not solution.form.has_friction:
        return False
    return not solution.plan.linear


def _approximations(solution: Solution, kinetics: Kinetics, name: str) -> tuple[dict[str, Any], list[Finding]]:
    """Return a model's classical formulas in both directions, and any warning `markov_rate`."""
    by_direction = {}
    findings: list[Finding] = []
    for direction, rate in zip(DIRECTIONS, kinetics.rates, strict=True):
        path = rates.ReactionPath.of(solution, rate.start, rate.end)
        own_rate = rate if name == kinetics.model else replace(rate, of_model=None)
        by_direction[direction] = answer.approximations(path, own_rate)
        findings += markov_limit.findings(path, by_direction[direction]["markov_objection"])
    return by_direction, findings[:1]


def _windows(solution: Solution, windows: WindowDiagnostics) -> list[dict[str, Any]]:
    """Return an entry for each umbrella window, with its own diffusivity and Hummer's."""
    own_friction = window_frictions.per_window(solution, windows)
    hummer_friction = solution.replicates(windows.hummer_friction)

    def diffusivity(friction: Statistic, i: int) -> dict[str, float]:
        return {"value": 1 / friction.value[i], "se": friction.se[i] / friction.value[i] ** 2}

    return [
        {
            **asdict(umbrella.window),
            "mean": umbrella.mean,
            "width": umbrella.width,
            "diffusivity": diffusivity(own_friction, i),
            "hummer": diffusivity(hummer_friction, i),
        }
        for i, umbrella in enumerate(windows.umbrellas)
    ]


def _package_versions() -> dict[str, str]:
    """Return the version of each of the `PACKAGES` that is installed."""
    installed = {package: next(iter(importlib.metadata.distributions(name=package)), None) for package in PACKAGES}
    return {package: found.version for package, found in installed.items() if found}


def _simulation(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return the summary of the MD, from the records of its replicas."""
    temperatures = np.array([record["temperature"] for record in records])
    energy_drifts = [abs(record["energy_drift"]) for record in records if record["energy_drift"] is not None]
    distinct_warnings = list(dict.fromkeys(line for record in records for line in record.get("warnings", [])))
    return {
        "temperature": {
            "value": temperatures.mean(),
            "se": temperatures.std(ddof=1) / np.sqrt(len(records)) if len(records) > 1 else None,
        },
        "largest_energy_drift": max(energy_drifts, default=None),
        "warnings": distinct_warnings[:MAX_LAMMPS_WARNINGS],
        "frozen": sorted({record["replica"] for record in records if record.get("frozen")}),
        "cpu_seconds": sum(record["cpu_seconds"] for record in records),
        **{key: sorted({record[key] for record in records}, key=str) for key in ("lammps", "pair_style", "physics")},
    }


def _model(solution: Solution, noise: NoiseStatistics | None, sections: Array) -> dict[str, Any]:
    """Return the numbers of one model: its means over the data, its sections, windows and checks."""
    form = solution.form
    numbers: dict[str, Any] = {
        "form": solution.plan.features.form_name,
        "size": solution.plan.features.basis.size,
        "max_lag": solution.times[-1],
        "has_mass": solution.has_mass,
    }
    if noise:
        numbers |= {
            "velocity_variance": solution.replicates(solution.coefficients.velocity_variance),
            "noise_variance": solution.replicates(noise.residual_moments[..., 1]),
            "noise_kurtosis": solution.replicates(noise.residual_moments[..., 2]),
            "series_variance": solution.replicates(noise.moments[..., 1]),
            "series_kurtosis": solution.replicates(noise.moments[..., 2]),
        }
    if form.kernel_order:
        if solution.has_initial_kernel:
            numbers["kernel_at_0"] = solution.mean_kernel(solution.times[:1])
        numbers["friction"] = solution.long_time(partial(solution.mean_kernel, stack=solution.integrals))
    if form.has_friction:
        numbers["diffusivity"] = solution.long_time(solution.mean_diffusivity)
        numbers["friction_bound"] = resolution.mean_bound(solution)
        numbers["resolved"] = resolution.unresolved_fraction(solution) <= resolution.NO_FRICTION_FRACTION
        numbers["only_pmf"] = resolution.has_only_pmf(solution)
    numbers["sections"] = [_section(solution, x) for x in sections.T[..., None]]
    if solution.plan.symmetric:
        numbers["asymmetry"] = solution.asymmetry and asdict(solution.asymmetry)
    if solution.lateral:
        numbers["lateral_lag_times"] = solution.lateral.lag_times
    if solution.windows:
        numbers["windows"] = _windows(solution, solution.windows)
    checks = consistency.run_checks(solution, noise, sections)
    numbers["checks"] = {name: check.size for name, check in checks.items()}
    numbers["verdicts"] = {name: check.verdict for name, check in checks.items()}
    return numbers


def _section(solution: Solution, x: Array) -> dict[str, Any]:
    """Return the numbers of one model at one position x, of shape (n, 1)."""
    numbers: dict[str, Any] = {"x": x, "friction": solution.long_time(partial(solution.friction, x=x))}
    if solution.has_initial_kernel:
        numbers |= {"kernel_at_0": solution.kernel(solution.times[:1], x), "mass": solution.mass(x)}
    if solution.form.has_friction:
        numbers["diffusivity"] = solution.long_time(partial(solution.diffusivity, x=x))
        numbers |= {"resolved": resolution.resolved_at(solution, x), "friction_bound": resolution.bounds(solution, x)}
    return numbers
