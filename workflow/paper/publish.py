"""Write docs/paper: the tables, and the page that gives our number for each statement of the paper.

Most functions here return values for the placeholders of page.md, by name. A name that ends in `_holds` is the outcome
of the test that the page states beside it. Distances and times are in Lennard-Jones units.
"""

import json
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from memkern.base import handover, jobs
from memkern.base.arrays import Array
from memkern.base.atomic import atomic, write_text
from memkern.base.formatting import format_with_error
from memkern.base.settings import Study
from memkern.equation.solution import Solution
from memkern.estimation.noise.statistics import NoiseStatistics
from memkern.frames.dataset import Dataset
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import Statistic, total
from memkern.prediction import compare, observables, passages
from memkern.presentation import tables
from memkern.presentation.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

TABLE_POSITIONS = np.array([1.1, 1.5, 2.0, 2.5, 2.9])  # the distances in kernel.csv
TABLE_TIMES = np.arange(101) / 100  # the times in kernel.csv
TIME_ZERO = np.array([0.0])
TIME_ONE = np.array([1.0])
BULK = np.linspace(1.05, 3.0, 40)[None]  # (1, 40): distances that leave out the sparsely sampled ends of the range
MAX_PMF = 4  # PMFs are compared where they are below this, in kT.


def formatted(number: Statistic, scale: float = 1) -> str:
    """Return a number with its standard error as text. A `scale` of 100 gives percent."""
    return format_with_error(scale * number.value.item(), scale * number.se.item())


def entry(numbers: Statistic, index: Any) -> Statistic:
    return numbers.map(lambda values: values[index])


def largest_magnitude(numbers: Statistic) -> Statistic:
    """Return the absolute value of the entry that is largest in magnitude. It is the same entry in every replicate."""
    index = np.nanargmax(np.abs(numbers.value))
    return numbers.map(lambda values: abs(values.flat[index]))


def relative_excess(number: Statistic, reference: Statistic) -> Statistic:
    return number.join(reference, lambda value, reference_value: value / reference_value - 1)


def is_clearly_positive(number: Statistic) -> bool:
    """Return whether a number lies more than three standard errors above zero."""
    return bool(number.value > 3 * number.se)


def pmf_statements(splines: Solution) -> dict[str, Any]:
    """Compare the PMF from the histogram with the one from the mean force."""
    from_histogram = splines.pmf_on_grid(from_histogram=True)
    difference = from_histogram.join(splines.pmf_on_grid(), np.subtract)
    is_compared = from_histogram.value < MAX_PMF
    largest = largest_magnitude(entry(difference, is_compared))
    magnitude = np.nan_to_num(np.abs(difference.value))
    position_of_largest = splines.domain.grid[0, np.nanargmax(magnitude * is_compared)]
    rms = np.sqrt(np.average(magnitude**2, weights=splines.coefficients.histogram[0]))
    return {
        "pmf": formatted(largest),
        "pmf_place": f"{position_of_largest:.2f}",
        "pmf_rms": f"{rms:.3f}",
        "pmf_holds": largest.value < 0.1 + 2 * largest.se,
    }


def position_statements(splines: Solution) -> dict[str, Any]:
    """Test whether K(0, r) depends on the distance r."""
    kernel = splines.kernel(TIME_ZERO, BULK).map(np.ravel)
    lowest = kernel.value.argmin()
    highest = kernel.value.argmax()
    return {
        "lowest": f"{formatted(entry(kernel, lowest))} at r = {BULK[0, lowest]:.2f}",
        "highest": f"{formatted(entry(kernel, highest))} at r = {BULK[0, highest]:.2f}",
        "position_holds": is_clearly_positive(relative_excess(entry(kernel, highest), entry(kernel, lowest))),
    }


def minimal_statements(minimal: Solution) -> dict[str, Any]:
    """Test whether the minimal model's K(0, r) is concentrated at the two ends of the range."""
    middle = minimal.kernel(TIME_ZERO, np.linspace(1.3, 2.8, 31)[None]).map(lambda values: np.abs(values).max())
    inner_end = minimal.kernel(TIME_ZERO, np.array([[1.0]]))
    outer_end = minimal.kernel(TIME_ZERO, np.array([[3.1]]))
    return {
        "minimal_flat": formatted(middle),
        "minimal_inner": formatted(inner_end),
        "minimal_outer": formatted(outer_end),
        "minimal_holds": min(inner_end.value, outer_end.value) > 3 * middle.value,
    }


def linear_statements(splines: Solution, linear: Solution) -> dict[str, Any]:
    """Compare the linear model's kernel with the splines' mean kernel, at t = 0 and integrated to t = 1.

    The part of the mean force f that the linear model misses adds <(f - f_linear)^2> / <v^2> to its K(0).
    """
    splines_at_zero = splines.mean_kernel(TIME_ZERO)
    kernel_excess = relative_excess(linear.mean_kernel(TIME_ZERO), splines_at_zero)
    friction_excess = relative_excess(
        linear.mean_kernel(TIME_ONE, linear.integrals), splines.mean_kernel(TIME_ONE, splines.integrals)
    )
    grid = splines.domain.grid
    histogram = splines.replicates(splines.coefficients.histogram)
    velocity_variance = splines.replicates(splines.coefficients.velocity_variance)
    squared_misfit = splines.force(grid).join(linear.force(grid), lambda f, f_linear: ((f - f_linear) ** 2).ravel())
    mean_squared_misfit = squared_misfit.join(histogram, lambda values, counts: np.average(values, weights=counts))
    added_kernel = mean_squared_misfit.join(velocity_variance, np.divide)
    return {
        "linear_missed": formatted(added_kernel.join(splines_at_zero, np.divide), 100),
        "linear_excess": formatted(kernel_excess, 100),
        "linear_friction": formatted(friction_excess, 100),
        "linear_holds": max(abs(kernel_excess.value), abs(friction_excess.value)) < 0.1,
    }


def kurtosis_statements(splines: Solution, noises: dict[str, NoiseStatistics]) -> dict[str, Any]:
    """Compare the kurtosis of each model's noise with a Gaussian's, which is 3, and with that of the splines' noise."""
    kurtosis = {name: splines.replicates(noise.moments[:, 0, 2]) for name, noise in noises.items()}
    splines_at_zero = splines.replicates(noises["splines"].residual_moments[:, 0, 2])
    linear_at_zero = splines.replicates(noises["linear"].residual_moments[:, 0, 2])
    statements: dict[str, Any] = {f"kurtosis_{name}": formatted(number) for name, number in kurtosis.items()}
    for name in ("linear", "minimal"):
        difference = kurtosis[name].join(kurtosis["splines"], np.subtract)
        statements[f"gap_{name}"] = formatted(difference)
        statements[f"gap_{name}_holds"] = is_clearly_positive(difference)
    return statements | {
        "start_kurtosis": formatted(splines_at_zero),
        "start_gap": formatted(linear_at_zero.join(splines_at_zero, np.subtract)),
        "tails_holds": all(is_clearly_positive(number.map(lambda value: value - 3)) for number in kurtosis.values()),
    }


def fdt_statements(splines: Solution, noises: dict[str, NoiseStatistics]) -> dict[str, Any]:
    """Compare each noise's autocorrelation with what the FDT predicts, relative to the predicted variance."""
    misfits = {}
    for name, noise in noises.items():
        if noise.predicted is not None:  # It is None for a model that has no FDT.
            relative_misfit = (noise.autocorrelation - noise.predicted) / noise.predicted[:, :1]
            misfits[name] = largest_magnitude(splines.replicates(relative_misfit))
    return {
        **{f"fdt_{name}": formatted(misfit, 100) for name, misfit in misfits.items()},
        "fdt_holds": all(misfit.value < 0.02 for misfit in misfits.values()),
        "no_fdt_holds": "minimal" not in misfits,
    }


def variance_statements(splines: Solution, noise: NoiseStatistics) -> dict[str, Any]:
    """Test whether the variance of the noise changes by over 20% with the distance."""
    bin_centres = splines.domain.axes[0].centres(noise.binned.shape[2])
    in_bulk = (bin_centres >= 1.05) & (bin_centres <= 3.0)
    r = bin_centres[in_bulk]
    variance = splines.replicates(noise.binned[:, 0, in_bulk, 2])
    lowest = variance.value.argmin()
    highest = variance.value.argmax()
    return {
        "variance_low": f"{formatted(entry(variance, lowest))} at r = {r[lowest]:.2f}",
        "variance_high": f"{formatted(entry(variance, highest))} at r = {r[highest]:.2f}",
        "variance_holds": is_clearly_positive(variance.map(lambda values: values[highest] / values[lowest] - 1.2)),
    }


def decomposition_statements(splines: Solution, noise: NoiseStatistics) -> dict[str, Any]:
    """Test that K = K_sigma + K_xi, and that K_xi is not zero. Both are measured relative to K(0, r)."""
    kernel_at_zero = splines.kernel(TIME_ZERO, BULK)

    def largest_relative_value(coefficients: Array) -> Statistic:
        kernel = splines.kernel(splines.times[::5], BULK, coefficients)
        return largest_magnitude(kernel.join(kernel_at_zero, np.divide))

    assert noise.kernel_parts
    xi = largest_relative_value(noise.kernel_parts.xi)
    remainder = largest_relative_value(noise.kernel_parts.total - splines.coefficients.kernel)
    return {
        "xi": formatted(xi, 100),
        "rest": formatted(remainder, 100),
        "parts_holds": is_clearly_positive(xi) and remainder.value < 0.01,
    }


def paper_statements(results: Results, name: str) -> dict[str, Any]:
    """Test the paper's statements about kernels and noise, with the model `name` in the role of its splines."""
    splines = results.solutions[name]
    noises = {"splines": results.noises[name], "linear": results.noises["linear"], "minimal": results.noises["minimal"]}
    return {
        "size": splines.plan.features.basis.size,
        **pmf_statements(splines),
        **position_statements(splines),
        **minimal_statements(results.solutions["minimal"]),
        **linear_statements(splines, results.solutions["linear"]),
        **kurtosis_statements(splines, noises),
        **fdt_statements(splines, noises),
        **variance_statements(splines, noises["splines"]),
        **decomposition_statements(splines, noises["splines"]),
    }


def resimulation_section(results: Results, summary: dict[str, Any]) -> dict[str, Any]:
    """Return the table that compares the simulated GLEs with the MD, and the numbers in the text around it."""
    labels = {"data": "MD", "position": "GLE", "constant": "GLE, constant kernel", "markovian": "No memory"}
    columns = [("forward_time", 1), ("backward_time", 1), ("pmf_deviation", 1), ("displacement_deviation", 100)]
    rows = compare.rows(observables.load(results.resimulation_folder / "observed.npz"))
    lines = []
    for row in rows:
        cells = [
            format_with_error(scale * row[key], scale * row[f"{key}_se"]) if row[key] else "" for key, scale in columns
        ]
        lines.append(f"| {labels[row['source']]} | {' | '.join(cells)} |")
    resimulation = summary["resimulation"]
    values = {
        "comparison": "\n".join(lines),
        "verdicts": "\n".join(f"- {line}." for line in resimulation["verdicts"]),
        "modes": len(resimulation["modes"]),
        "modes_lag": f"{resimulation['max_lag']:g}",
    }
    gle = next(row for row in rows if row["source"] == "position")
    for direction in passages.DIRECTIONS:  # the error of the simulation alone, without the model's, in percent
        values[f"own_{direction}"] = f"{100 * gle[f'{direction}_simulation_se'] / gle[f'{direction}_time']:.1f}"
    return values


def rate_section(answer: dict[str, Any]) -> dict[str, str]:
    """Return the table of the GLE's and the counted rates, and the outcome of the model's test."""
    lines = []
    for rate in answer["rates"].values():
        cells = [format_with_error(rate[key]["value"], rate[key]["se"]) for key in ("rate", "counted_rate")]
        lines.append(f"| r = {rate['start']:.1f} to {rate['end']:.1f} | {' | '.join(cells)} | {rate['passages']} |")
    validation = answer["validation"]
    return {"rates": "\n".join(lines), "verdict": validation["verdict"], "validation": validation["message"]}


def effect_of_frozen_replicas(results: Results, runs: Sequence[Trajectory], states: Sequence[float]) -> dict[str, str]:
    """Return a sentence on how the passage times change without the replicas that crystallised, if any did."""
    all_sums = passages.count_by_run(runs, states, results.main.domain.axes[0])
    liquid_sums = [sums for sums, run in zip(all_sums, runs, strict=True) if not run.metadata["simulation"]["frozen"]]
    if len(liquid_sums) == len(all_sums):
        return {"thawed": ""}
    relative_changes = total(liquid_sums).mean_time / total(all_sums).mean_time - 1
    changes = " and ".join(
        f"{100 * change:+.1f} % {direction}"
        for direction, change in zip(passages.DIRECTIONS, relative_changes, strict=True)
    )
    return {"thawed": f" Without them, the passage times of the MD would change by {changes}."}


def frictions(results: Results) -> dict[str, str]:
    """Return the integral of each model's mean kernel, up to half of its last lag and up to that lag."""
    return {
        f"{name}_{label}": formatted(solution.mean_kernel(fraction * solution.times[-1:], solution.integrals))
        for name, solution in results.solutions.items()
        for label, fraction in (("half", 0.5), ("end", 1))
    }


def describe_commit() -> str:
    """Name the checked-out commit, and say whether any file outside docs/ differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], capture_output=True, text=True).stdout.strip()

    commit = git("rev-parse", "--short", "HEAD") if shutil.which("git") else ""
    if not commit:
        return "an unknown commit"
    if git("status", "--porcelain", "--", ".", ":!docs"):
        return f"commit `{commit}`, with changes"
    return f"commit `{commit}`"


def with_yes_or_no(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values with the outcome of each test as a word."""
    return values | {key: "yes" if value else "**no**" for key, value in values.items() if key.endswith("_holds")}


def run_description(summary: dict[str, Any]) -> dict[str, Any]:
    """Return what the page says about the run itself: its size, its cost, the range of the data, and its warnings."""
    simulation = summary["simulation"]
    distance = summary["data"]["variables"][0]
    warning_codes = dict.fromkeys(warning["code"] for warning in summary["warnings"])
    return {
        "commit": describe_commit(),
        "hours": f"{simulation['cpu_seconds'] / 3600:.1f}",
        "max_lag": f"{summary['models']['splines']['max_lag']:g}",
        "replicas": summary["data"]["trajectories"],
        "steps": f"{summary['study']['simulation']['steps']:,}",
        "blocks": summary["data"]["blocks"],
        "range": f"{distance['low']:.3f} to {distance['high']:.3f}",
        "range_holds": abs(distance["low"] - 0.889) < 0.05 and abs(distance["high"] - 3.297) < 0.05,
        "temperature": format_with_error(**simulation["temperature"]),
        "drift": f"{simulation['largest_energy_drift']:.0e}",
        "frozen": len(simulation["frozen"]) or "none",
        "pair_style": " and ".join(f"`{style}`" for style in simulation["pair_style"]),
        "warnings": ", ".join(f"`{code}`" for code in warning_codes) or "none",
    }


with jobs.reporting(snakemake.log[0], "publish"):
    summary = json.loads(Path(snakemake.input.summary).read_text(encoding="utf-8"))
    results = Results.of(Study.of(summary["study"]), snakemake.input.models)

    kernel = results.main.kernel(TABLE_TIMES, TABLE_POSITIONS[None])
    t, x = np.meshgrid(TABLE_TIMES, TABLE_POSITIONS, indexing="ij")
    table = {"t": t, "x": x, "kernel": kernel.value.round(3), "kernel_se": kernel.se.round(3)}
    tables.write(snakemake.output.kernel, {name: column.ravel() for name, column in table.items()})

    rows = [json.loads(Path(file).read_text()) for file in snakemake.input.spacings]
    tables.write(snakemake.output.spacing, {key: [row[key] for row in rows] for key in rows[0]})

    for source, target in zip(snakemake.input.copied, snakemake.output.copied, strict=True):
        with atomic(target) as partial:
            shutil.copyfile(source, partial)

    runs = handover.load(snakemake.input.survey, Dataset).source.open()
    placeholders = {
        **with_yes_or_no(run_description(summary)),
        **with_yes_or_no(paper_statements(results, "splines")),
        "auto": with_yes_or_no(paper_statements(results, "auto")),
        **resimulation_section(results, summary),
        **rate_section(summary["answer"]),
        **effect_of_frozen_replicas(results, runs, summary["study"]["resimulate"]["states"]),
        **frictions(results),
    }
    template = Path(snakemake.input.template).read_text(encoding="utf-8")
    write_text(snakemake.output.page, template.format(**placeholders))
