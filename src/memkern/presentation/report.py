"""A summary in words: a few lines for the terminal, and a page for the report."""

import html
import json
import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

Summary = Mapping[str, Any]

CHECKS = {
    "fdt_projected": "FDT, projected",
    "fdt_series": "FDT, noise series",
    "kernel_against_parts": "K against its parts",
    "first_against_second_kind": "first against second kind",
    "every_second_frame": "friction from every second frame",
    "unresolved": "unresolved data",
}
RATES = {
    "passage_time": "Smoluchowski's time",
    "permeability": "permeability",
    "transition_state_rate": "TST rate",
    "grote_hynes_rate": "Grote-Hynes rate",
}
OF_DIFFUSIVITY = {"upper": " (a lower bound)", "lower": " (an upper bound)", "unknown": " (not to be trusted)"}


def measured(value: Any, se: Any) -> str:
    """With two digits of the error; of a matrix, the diagonal."""
    if isinstance(value, list):
        pairs = (
            (a[i], b[i]) if isinstance(a, list) else (a, b) for i, (a, b) in enumerate(zip(value, se, strict=True))
        )
        return "(" + ", ".join(measured(*pair) for pair in pairs) + ")"
    if value is None or not se:
        return "unknown" if value is None else f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(se))
    return (
        f"{value:.{max(decimals, 0)}f} ± {se:.{max(decimals, 0)}f}" if -4 < decimals < 7 else f"{value:.4g} ± {se:.2g}"
    )


def _diffusivity(numbers: Summary, label: str) -> Iterator[str]:
    if "diffusivity" in numbers:
        yield f"{label} {measured(**numbers['diffusivity'])}{OF_DIFFUSIVITY.get(numbers['friction_bound'], '')}"


def key_numbers(summary: Summary) -> Iterator[str]:
    data = summary["data"]
    names = ", ".join(variable["name"] for variable in data["variables"])
    frames = f"{data['frames']:,} frames of {names}, {data['dt']:g} apart"
    yield f"{summary['name']}: {frames}, in {data['trajectories']} trajectories"
    for name, model in summary["models"].items():
        if model["form"] == "diffusive" and not model["resolved"]:
            yield f"  {name}: the PMF alone, because these frames hold no friction"
            continue
        parts = [f"mean K(0) {measured(**model['kernel_at_0'])}"] if "kernel_at_0" in model else []
        if "friction" in model:
            parts.append(f"friction {measured(**model['friction'])} (to t = {model['max_lag']:g})")
        if "noise_variance" in model:
            parts.append(f"noise variance {measured(**model['noise_variance'])}")
        yield f"  {name}: {', '.join([*parts, *_diffusivity(model, 'mean D')])}"
        for section in model["sections"] if name == next(iter(summary["models"])) else ():
            place = ", ".join(f"{value:.4g}" for value in np.atleast_1d(section["x"]))
            yield from _diffusivity(section, f"    D at {place}:")
        for way in model.get("rates", {}).values() if name == next(iter(summary["models"])) else ():
            found = (f"{label} {measured(**way[key])}" for key, label in RATES.items() if way.get(key, {}).get("value"))
            ends = f"{way['start']:g} to {way['end']:g}" + ", unresolved" * (not way["resolved"])
            yield f"    {ends}: {', '.join(found)}"
    name, model = next(iter(summary["models"].items()))
    checks = [
        f"{label} {model['checks'][key]:.2%}" for key, label in CHECKS.items() if model["checks"].get(key) is not None
    ]
    if checks:
        yield f"  largest misfits of {name}: {'; '.join(checks)}"
    if "resimulation" in summary:
        data = summary["resimulation"]["comparison"][0]
        times = (f"{measured(data[f'{way}_time'], data[f'{way}_time_se'])} {way}" for way in ("forward", "backward"))
        yield f"  passage times in the {'data' if data['source'] == 'data' else 'simulated GLE'}: {', '.join(times)}"
        yield from (f"    {line}" for line in summary["resimulation"]["verdicts"])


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


def text(summary: Summary, folder: str) -> str:
    warnings = [
        textwrap.fill(f"warning {line}", 110, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
        for line in warning_lines(summary)
    ]
    return "\n".join([*key_numbers(summary), *(warnings or ["No warnings."]), f"Figures: {folder}/figures", ""])


def page(summary: Summary) -> str:
    def block(content: str) -> str:
        return f"<pre>{html.escape(content)}</pre>"

    warnings = "".join(f"<li>{html.escape(line)}</li>" for line in warning_lines(summary))
    sections = {
        "Warnings": f"<ul>{warnings}</ul>" if warnings else "<p>None.</p>",
        "Key numbers": block("\n".join(key_numbers(summary))),
        **{
            title: block(json.dumps(summary[title.lower()], indent=2, ensure_ascii=False))
            for title in ("Versions", "Simulation", "Study")
            if title.lower() in summary
        },
    }
    name = html.escape(summary["name"])
    style = "body{font-family:sans-serif;max-width:60em;margin:2em auto;padding:0 1em}pre{white-space:pre-wrap}"
    body = "".join(f"<h2>{title}</h2>{content}\n" for title, content in sections.items())
    return f'<!doctype html><meta charset="utf-8"><title>{name}</title><style>{style}</style>\n<h1>{name}</h1>\n{body}'
