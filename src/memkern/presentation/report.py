"""A summary in words and rows, for the terminal and for the page."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from memkern.base.words import measured, name_and_unit, product
from memkern.prediction.passages import WAYS

Summary = Mapping[str, Any]

WIDTH = 118
CHECKS = {
    "fdt_projected": "FDT, projected",
    "fdt_series": "FDT, noise series",
    "kernel_against_parts": "K against its parts",
    "first_against_second_kind": "first against second kind",
    "every_second_frame": "friction from every second frame",
    "unresolved": "share of the data that is unresolved",
}
# Each quantity's name, and the powers of time and of the variable in its unit.
QUANTITIES = {
    "kernel_at_0": ("K(0)", -2, 0),
    "friction": ("friction", -1, 0),
    "diffusivity": ("D", -1, 2),
    "noise_variance": ("noise variance", -4, 2),
    "passage_time": ("Smoluchowski's time", 1, 0),
    "permeability": ("permeability", -1, 1),
    "transition_state_rate": ("TST rate", -1, 0),
    "grote_hynes_rate": ("Grote-Hynes rate", -1, 0),
}
UNUSUAL = ("position", "overdamped", "third_order")  # forms whose kernel has another unit
OF_DIFFUSIVITY = {"upper": "a lower bound", "lower": "an upper bound", "unknown": "not to be trusted"}


@dataclass(frozen=True)
class Row:
    model: str
    place: str
    cells: dict[str, str]  # by the keys of `QUANTITIES`
    remark: str = ""


def unit(summary: Summary, time: int = 0, cv: int = 0) -> str:
    """With a space before it. Entries of several variables have one only if those have the same."""
    units = summary["study"]["units"]
    lengths = set(units.get("cv") or [name_and_unit(each["name"])[1] for each in summary["data"]["variables"]])
    found = product([(lengths.pop() if len(lengths) == 1 else None, cv), (units.get("time"), time)])
    return f" {found}" if found else ""


def _cells(summary: Summary, model: Summary, numbers: Summary) -> dict[str, str]:
    """A diffusive friction says no more than D does."""
    return {
        key: measured(**numbers[key]) + unit(summary, time, cv) * (model["form"] not in UNUSUAL)
        for key, (_, time, cv) in QUANTITIES.items()
        if key in numbers and numbers[key]["value"] is not None and (key, model["form"]) != ("friction", "diffusive")
    }


def _bound(numbers: Summary) -> str:
    if numbers.get("diffusivity", {}).get("value", 0) is None:
        return "no positive friction was found"
    return (
        f"D is {OF_DIFFUSIVITY[numbers['friction_bound']]}" if numbers.get("friction_bound", "none") != "none" else ""
    )


def rows(summary: Summary, name: str) -> Iterator[Row]:
    """The model's mean, then its sections."""
    model = summary["models"][name]
    if model["form"] == "diffusive" and not model["resolved"]:
        yield Row(name, "everywhere", {}, "these frames hold a PMF and no friction")
        return
    yield Row(name, "mean", _cells(summary, model, model), _bound(model))
    for section in model["sections"]:
        place = ", ".join(f"{value:.4g}" for value in np.atleast_1d(section["x"]))
        yield Row(name, f"at {place}{unit(summary, cv=1)}", _cells(summary, model, section), _bound(section))


def rate_rows(summary: Summary, name: str) -> Iterator[Row]:
    model = summary["models"][name]
    for way in model.get("rates", {}).values():
        bounded = "the friction is only a bound" * (model["friction_bound"] != "none")
        place = f"{way['start']:g} to {way['end']:g}{unit(summary, cv=1)}"
        time, rate = (way.get(key, {}).get("value") for key in ("passage_time", "transition_state_rate"))
        low = "the friction is too low for Smoluchowski" * bool(time and rate and time * rate < 1)
        yield Row(name, place, _cells(summary, model, way), (low or bounded) if way["resolved"] else "unresolved")


def headline(summary: Summary) -> str:
    data, lag = summary["data"], next(iter(summary["models"].values()))["max_lag"]
    names, time = ", ".join(name_and_unit(each["name"])[0] for each in data["variables"]), unit(summary, time=1)
    count = f"{data['trajectories']} trajector{'y' if data['trajectories'] == 1 else 'ies'}"
    return f"{data['frames']:,} frames of {names}, {data['dt']:g}{time} apart, in {count}; memory up to {lag:.4g}{time}"


def checks(summary: Summary) -> Iterator[tuple[str, str, str]]:
    """Of the main model: each one's name, its size, and a verdict."""
    model = next(iter(summary["models"].values()))
    for key, label in CHECKS.items():
        if model["checks"].get(key) is not None:
            yield label, f"{model['checks'][key]:.1%}", model["verdicts"][key]


def resimulation(summary: Summary) -> list[str]:
    if "resimulation" not in summary:
        return []
    first = summary["resimulation"]["comparison"][0]
    times = (f"{measured(first[f'{way}_time'], first[f'{way}_time_se'])}{unit(summary, time=1)} {way}" for way in WAYS)
    source = "data" if first["source"] == "data" else "simulated GLE"
    return [f"Passage times in the {source}: {', '.join(times)}", *summary["resimulation"]["verdicts"]]


def warning_lines(summary: Summary) -> list[str]:
    """Models that have the same trouble share a line, in the words of the first."""
    grouped: dict[tuple[str, str], tuple[str, list[str]]] = {}
    for warning in summary["warnings"]:
        key = warning["code"], "" if warning["code"] == "short_lag" else warning["message"]
        grouped.setdefault(key, (warning["message"], []))[1].extend(warning["models"])
    return [
        f"{code}{f' ({names})' if (names := ', '.join(models)) else ''}: {message}"
        for (code, _), (message, models) in grouped.items()
    ] + [f"of LAMMPS: {line}" for line in summary.get("simulation", {}).get("warnings", [])]


def _line(row: Row, start: str) -> str:
    shown = {key: cell for key, cell in row.cells.items() if key != "noise_variance"} or row.cells
    numbers = ", ".join(f"{QUANTITIES[key][0]} {cell}" for key, cell in shown.items())
    return start + (f"{numbers} ({row.remark})" if numbers and row.remark else numbers or row.remark)


def text(summary: Summary, folder: str) -> str:
    lines, main = [f"{summary['name']}: {headline(summary)}"], next(iter(summary["models"]))
    for name in summary["models"]:
        mean, *sections = rows(summary, name)
        lines.append(_line(mean, f"  {name}: {'mean ' * ('diffusivity' in mean.cells or 'friction' in mean.cells)}"))
        lines += [_line(row, f"    {row.place}: ") for row in (*sections, *rate_rows(summary, name)) if name == main]
    lines += [f"  {'  ' * bool(number)}{line}" for number, line in enumerate(resimulation(summary))]
    said = "; ".join(f"{label} {size}, {verdict}" for label, size, verdict in checks(summary))
    long = [f"Checks of {main}: {said}."] * bool(said) + (
        [f"warning {line}" for line in warning_lines(summary)] or ["No warnings."]
    )
    lines += [
        textwrap.fill(line, WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
        for line in long
    ]
    return "\n".join([*lines, f"Figures: {folder}/figures, and all on one page in {folder}/summary.html", ""])
