"""Put the contents of `summary.json` into sections of text and tables, which the terminal and the page both show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memkern.base.formatting import format_with_error, name_and_unit
from memkern.equation.resolution import INVERSE_BOUND, ONLY_PMF
from memkern.prediction.passages import DIRECTIONS
from memkern.presentation.consistency import NOT_APPLICABLE
from memkern.presentation.units import Summary, is_angle, unit_suffix


class Quantity(NamedTuple):
    """A reported quantity, whose unit is a product of powers of the units of time and of the variable."""

    label: str
    time_power: int
    cv_power: int


CHECK_LABELS = {
    "fdt_projected": "FDT, projected",
    "fdt_series": "FDT, noise series",
    "kernel_against_parts": "K against its parts",
    "first_against_second_kind": "first against second kind",
    "every_second_frame": "friction from every second frame",
    "unresolved": "fraction of the data that is unresolved",
}
MODEL_QUANTITIES = {
    "kernel_at_0": Quantity("K(0)", -2, 0),
    "friction": Quantity("friction", -1, 0),
    "diffusivity": Quantity("D", -1, 2),
    "noise_variance": Quantity("noise variance", -4, 2),
}
APPROXIMATIONS = {
    "passage_time": Quantity("Smoluchowski's time", 1, 0),
    "permeability": Quantity("permeability", -1, 1),
    "transition_state_rate": Quantity("TST rate", -1, 0),
    "grote_hynes_rate": Quantity("Grote-Hynes rate", -1, 0),
}
FORMS_WITH_OTHER_UNITS = ("position", "overdamped", "third_order")  # their numbers are shown without a unit
CODES_WITH_ONE_LINE = ("short_lag", "markov_rate")  # warnings that several models share, although their numbers differ


@dataclass(frozen=True)
class Section:
    """A title, a table and some sentences. Either of the last two may be empty."""

    title: str
    rows: Sequence[dict[str, str]] = ()  # the cells of each row, by their columns' headings
    lines: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.rows or self.lines)

    @property
    def headings(self) -> list[str]:
        """The columns that hold anything, in the order in which they first appear."""
        every = dict.fromkeys(heading for row in self.rows for heading in row)
        return [heading for heading in every if any(row.get(heading) for row in self.rows)]

    @property
    def table(self) -> list[list[str]]:
        return [[row.get(heading, "") for heading in self.headings] for row in self.rows]


def headline(summary: Summary) -> str:
    """Return one line on the data and the main model's longest lag."""
    data = summary["data"]
    main = next(iter(summary["models"].values()))
    names = ", ".join(name_and_unit(axis["name"])[0] for axis in data["variables"])
    unit = unit_suffix(summary, time=1)
    runs = f"{data['trajectories']} {'trajectory' if data['trajectories'] == 1 else 'trajectories'}"
    line = f"{data['frames']:,} frames of {names}, {data['dt']:g}{unit} apart, in {runs}"
    return line if has_only_pmf(main) else f"{line}; memory up to {main['max_lag']:.4g}{unit}"


def has_only_pmf(model: Summary) -> bool:
    return bool(model.get("only_pmf"))


def answer_sections(summary: Summary) -> list[Section]:
    """Return what comes before the warnings: the minima and barriers, the rates, and the verdict."""
    answer = summary["answer"]
    sections = [_membrane(summary), _extrema(summary)]
    if has_only_pmf(summary["models"][answer["model"]]):
        sections.append(_rates(summary) if _has_counted_rate(answer) else Section("Kinetics", lines=[ONLY_PMF]))
    else:
        validation = answer["validation"]
        verdict = Section(f"Test of the model against its data: {validation['verdict']}", lines=[validation["message"]])
        sections += [_rates(summary), verdict]
    return list(filter(None, sections))


def detail_sections(summary: Summary, in_full: bool) -> list[Section]:
    """Return what comes after the warnings. It is kept short for the terminal, unless it is wanted `in_full`."""
    names = [name for name, model in summary["models"].items() if not has_only_pmf(model)]
    with_rates = [name for name in names if "rates" in summary["models"][name]]
    with_rates = [name for name in with_rates if in_full or name == summary["answer"]["model"]]
    approximations = [row for name in with_rates for row in _approximation_rows(summary, name, len(with_rates) > 1)]
    model_rows = [row for name in names for row in _model_rows(summary, name, in_full)]
    main_name = next(iter(summary["models"]))
    checks = list(_check_rows(summary["models"][main_name]))
    check_lines = ["; ".join("{Check} {Size}, {Verdict}".format(**check) for check in checks)] if checks else []
    means_title = "Means and cross-sections" if in_full else "Means over the data"
    if any(row["K(0)"] or row["friction"] for row in model_rows):
        means_title += " (K and the friction are per unit mass)"
    sections = [
        Section("Classical approximations", approximations),
        Section(means_title, model_rows),
        Section("The simulated model", lines=_resimulation_lines(summary)),
        Section(f"Checks of {main_name}", checks) if in_full else Section("Checks", lines=check_lines),
    ]
    return list(filter(None, sections))


def _with_unit(numbers: Summary | None, unit: str, bound: str = "none") -> str:
    """Format a value with its error, or as a bound. It is empty if there is no value."""
    if not numbers or numbers["value"] is None:
        return ""
    return format_with_error(numbers["value"], numbers["se"], numbers.get("bound", bound)) + unit


def _converted(numbers: Summary | None) -> str:
    """Format a value in centimetres and seconds. It is empty if its units are not known."""
    if not numbers or "converted" not in numbers:
        return ""
    converted = numbers["converted"]
    return _with_unit(converted, f" {converted['unit']}".replace("1/s", "s⁻¹"), numbers.get("bound", "none"))


def _membrane(summary: Summary) -> Section:
    membrane = summary["answer"].get("membrane")
    if not membrane or is_angle(summary):
        return Section("")
    speed, diffusivity = unit_suffix(summary, time=-1, cv=1), unit_suffix(summary, time=-1, cv=2)
    crossings = membrane["crossings"]
    quantities = {
        "permeability": ("permeability", speed),
        "counted_permeability": (f"the same from {crossings} counted crossing{'s' * (crossings != 1)}", speed),
        "barrier": ("highest PMF, above the bulk", " kT"),
        "partition_coefficient": ("partition coefficient", ""),
        "bulk_diffusivity": ("D in the bulk, across", diffusivity),
        "bulk_lateral_diffusivity": ("D in the bulk, parallel", diffusivity),
    }
    rows = [
        {"": label, "Value": _with_unit(membrane[key], unit) or "unknown", "Converted": _converted(membrane[key])}
        for key, (label, unit) in quantities.items()
        if membrane.get(key)
    ]
    lines = ["The two permeabilities disagree: see the warnings."] if membrane["disagreement"] else []
    if _is_faster_in_plane(membrane):
        lines.append("The parallel D is higher, as expected if the box is narrow: whole layers of liquid then slide.")
    return Section(f"Transport across the membrane, from {_between(summary, membrane)}", rows, lines)


def _is_faster_in_plane(membrane: Summary) -> bool:
    """Tell whether the bulk's parallel D exceeds that across by over 10% and three standard errors."""
    across, parallel = membrane.get("bulk_diffusivity"), membrane.get("bulk_lateral_diffusivity")
    if not (across and parallel) or across.get("bound", "none") != "none":
        return False
    if None in (across["value"], across["se"], parallel["value"], parallel["se"]):
        return False
    excess = parallel["value"] - across["value"]
    return bool(excess > max(0.1 * across["value"], 3 * np.hypot(across["se"], parallel["se"])))


def _symmetry_lines(summary: Summary) -> list[str]:
    model = summary["models"][summary["answer"]["model"]]
    if "asymmetry" not in model:
        return []
    found = model["asymmetry"]
    if not found:
        return ["The data lie on one side of 0 only, so their symmetry cannot be checked."]
    line = (
        f"Without symmetry, the PMF's two sides differ by {found['pmf']:.2f} kT rms (noise: {found['pmf_noise']:.2f})"
    )
    if not has_only_pmf(model) and found["friction"] is not None and found["friction_noise"] is not None:
        line += f", and the friction's by {found['friction']:.0%} (noise: {found['friction_noise']:.0%})"
    is_flagged = any(warning["code"] == "asymmetry" for warning in summary["warnings"])
    return [f"{line}. That is {'too much: see the warnings' if is_flagged else 'acceptable'}."]


def _extrema(summary: Summary) -> Section:
    answer, length = summary["answer"], unit_suffix(summary, cv=1)
    rows = []
    for point in (*answer["extrema"], *answer["sections"]):
        heights = [f"{_with_unit(each['height'], ' kT')} from {each['from']:g}" for each in point.get("heights", ())]
        diffusivity = _with_unit(point.get("diffusivity"), unit_suffix(summary, time=-1, cv=2))
        rows.append(
            {
                "": point.get("kind", "section"),
                "Position": f"{point['x']:g}{length}",
                "PMF": _with_unit(point["pmf"], " kT"),
                "D there": diffusivity or ("unknown" if "diffusivity" in point else ""),
                "Converted": _converted(point.get("diffusivity")),
                "Parallel D": _with_unit(point.get("lateral_diffusivity"), unit_suffix(summary, time=-1, cv=2)),
                "Barrier height": ", ".join(heights),
            }
        )
    return Section(
        f"Minima and barriers of the PMF (model {answer['model']})",
        rows,
        _symmetry_lines(summary),
    )


def _has_counted_rate(answer: Summary) -> bool:
    return any(rate["counted_rate"] for rate in answer["rates"].values())


def _between(summary: Summary, rates: Summary) -> str:
    return f"{rates['start']:g} to {rates['end']:g}{unit_suffix(summary, cv=1)}"


def _rates(summary: Summary) -> Section:
    answer, unit = summary["answer"], unit_suffix(summary, time=-1)
    rows = []
    for rate in answer["rates"].values():
        counted = _with_unit(rate["counted_rate"], unit)
        if counted:
            counted += f", from {rate['passages']} {'passage' if rate['passages'] == 1 else 'passages'}"
        if rate["rate"] or counted:
            recommended = {
                "Recommended: the GLE's": _with_unit(rate["rate"], unit),
                "Converted": _converted(rate["rate"]),
            }
            rows.append({"": _between(summary, rate), **recommended, "Counted": counted})
    lines = []
    if answer["why_no_rate"] and (rows or "membrane" not in answer):
        lines.append(f"The model gives no rate. {answer['why_no_rate']}")
    elif rows and any(warning["code"] == "poor_prediction" for warning in summary["warnings"]):
        lines.append("The model does not reproduce its data, so do not rely on its rate: see the warnings.")
    elif rows and any(rate["rate"]["bound"] != "none" for rate in answer["rates"].values()):
        lines.append(
            "The frames are too far apart to estimate the friction on the barrier, so do not rely on this rate."
        )
    title = "Rates" if answer["why_no_rate"] else "Rates of the fitted generalized Langevin equation (GLE)"
    return Section(title, rows, lines)


def _approximation_rows(summary: Summary, name: str, names_model: bool) -> Iterator[dict[str, str]]:
    """Yield a row for each classical formula of a model. Its note is for the first direction in which it fails."""
    directions = list(summary["models"][name].get("rates", {}).values())
    for key, quantity in APPROXIMATIONS.items():
        if key == "permeability" and (is_angle(summary) or "membrane" in summary["answer"]):
            continue
        unit = unit_suffix(summary, quantity.time_power, quantity.cv_power)
        values = {}
        for rates in directions:
            bounds = {"passage_time": rates["friction_bound"], "permeability": INVERSE_BOUND[rates["friction_bound"]]}
            values[_between(summary, rates)] = _with_unit(rates.get(key), unit, bounds.get(key, "none"))
        if any(values.values()):
            judged = next((rates for rates in directions if rates["markov_objection"]), directions[0])
            yield {"Model": name if names_model else "", "": quantity.label, **values, "Here": judged["notes"][key]}


def _model_rows(summary: Summary, name: str, in_full: bool) -> Iterator[dict[str, str]]:
    """Yield a row for a model's means over the data, and `in_full` one for each of its sections too."""
    model = summary["models"][name]
    places = [("mean", model)]
    for section in model["sections"] if in_full else ():
        position = ", ".join(f"{value:.4g}" for value in np.atleast_1d(section["x"]))
        places.append((f"at {position}{unit_suffix(summary, cv=1)}", section))
    for place, numbers in places:
        friction_bound = numbers.get("friction_bound", "none")
        bounds = {"friction": friction_bound, "diffusivity": INVERSE_BOUND[friction_bound]}
        row = {"Model": name, "Where": place}
        for key, quantity in MODEL_QUANTITIES.items():
            has_unit = model["form"] not in FORMS_WITH_OTHER_UNITS
            unit = unit_suffix(summary, quantity.time_power, quantity.cv_power) if has_unit else ""
            row[quantity.label] = _with_unit(numbers.get(key), unit, bounds.get(key, "none"))
        if "diffusivity" in numbers:
            row["D"] = row["D"] or "unknown: the friction is not positive"
        if not model["has_mass"]:  # The friction then says no more than D does.
            row["friction"] = ""
        if (row["K(0)"] or row["friction"]) and not in_full:
            row["noise variance"] = ""
        yield row


def _check_rows(model: Summary) -> Iterator[dict[str, str]]:
    for key, label in CHECK_LABELS.items():
        if model["checks"].get(key) is not None and model["verdicts"][key] != NOT_APPLICABLE:
            yield {"Check": label, "Size": f"{model['checks'][key]:.1%}", "Verdict": model["verdicts"][key]}


def _resimulation_lines(summary: Summary) -> list[str]:
    """Return the reference's passage times, followed by the verdicts. A study that does not resimulate has none."""
    if "resimulation" not in summary:
        return []
    reference = summary["resimulation"]["comparison"][0]
    unit = unit_suffix(summary, time=1)
    times = [
        f"{format_with_error(reference[f'{direction}_time'], reference[f'{direction}_time_se'])}{unit} {direction}"
        for direction in DIRECTIONS
    ]
    source = "data" if reference["source"] == "data" else "simulated GLE"
    return [f"Passage times in the {source}: {', '.join(times)}", *summary["resimulation"]["verdicts"]]


def warning_lines(summary: Summary) -> list[str]:
    """Return a line for each warning, followed by those of LAMMPS.

    Models with the same warning share a line. For the `CODES_WITH_ONE_LINE`, it
    has the message of the first.
    """
    grouped: dict[tuple[str, str], tuple[str, list[str]]] = {}
    for warning in summary["warnings"]:
        key = warning["code"], "" if warning["code"] in CODES_WITH_ONE_LINE else warning["message"]
        _, models = grouped.setdefault(key, (warning["message"], []))
        models.extend(warning["models"])
    lines = []
    for (code, _), (message, models) in grouped.items():
        lines.append(f"{code} ({', '.join(models)}): {message}" if models else f"{code}: {message}")
    return lines + [f"of LAMMPS: {line}" for line in summary.get("simulation", {}).get("warnings", [])]
