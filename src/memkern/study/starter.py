"""A first study file: a shipped example, or one filled in from the user's data."""

import json
import os
import re
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from memkern.base import bundle, paths, scratch
from memkern.base.atomic import write_text
from memkern.base.errors import InputError, MissingTimeStep
from memkern.base.limits import MIN_LAGS
from memkern.base.settings import Column, DataSettings
from memkern.estimation.checks import sampling
from memkern.frames.survey import survey
from memkern.sources.files import columns, formats, import_files
from memkern.sources.files.table import Layout

LOOKED_AT = 4  # files
LAG = 40  # times sqrt(<v^2> / <a^2>), as a first max_lag

TEMPLATE = """\
# A memkern study. Run it with: memkern run {file} --cores 2
name: {name}  # results go to results/<name>/
kT: 1.0  # in your unit of energy; it only scales the PMF and the mass
max_lag: {max_lag}  # the longest time of the kernel, in the time unit of the data
stride: {stride}  # use every n-th frame
data:
  files: {files}
  cv: {cv}  # the columns: {columns}
{extra}models:
  splines: {{basis: splines, size: auto}}  # the position-dependent kernel
  linear: {{basis: linear}}  # one kernel for all positions, to compare with
# units: {{cv: [nm], time: ps, energy: kJ/mol}}  # for the figures
"""


def examples() -> dict[str, Path]:
    return {"paper" if file.stem == "config" else file.stem: file for file in sorted(bundle.EXAMPLES.glob("*.yaml"))}


def from_example(name: str, target: Path) -> None:
    """An example's data, if it has any, is copied beside the study."""
    source = examples()[name]
    data, copy = source.with_suffix(""), target.parent / source.stem
    if data.is_dir():
        if copy.exists():
            raise InputError(f"{copy} exists, and the example's data would go there. Run this in another folder.")
        shutil.copytree(data, copy, copy_function=shutil.copyfile)
    write_text(target, source.read_text(encoding="utf-8"))


def from_data(data: DataSettings, target: Path) -> list[str]:
    """Returns what the user should look at before running it."""
    found = paths.expand(data.files, [Path()], "files")
    layout = formats.layout_of(Path(found[0]))
    choices, advice = _choices(layout, data, found[0]), []
    if not data.cv and not data.wide:
        data = replace(data, cv=tuple(choices[:1]))
        advice += [f"`cv` is the first of {len(choices)} columns: check that it is the one you mean."] * (
            len(choices) > 1
        )
    lines = {key: _yaml(value) for key in ("dt", "timestep", "period", "wide") if (value := getattr(data, key))}
    try:
        max_lag, stride = _first_guesses(replace(data, files=found[:LOOKED_AT]))
    except MissingTimeStep:
        max_lag, stride, lines["dt"] = "", 1, " # the time between frames, which the files do not tell"
        advice.append("The files do not tell the time between frames: fill in `dt` and `max_lag`.")
    relative = [name if os.path.isabs(name) else os.path.relpath(name, target.parent) for name in data.files]
    text = TEMPLATE.format(
        file=_yaml(target.name),
        name=_yaml(re.sub(r"[^\w.+-]+", "_", target.stem).lstrip("_.+-") or "study"),
        max_lag=max_lag,
        stride=stride,
        files=_yaml(relative if len(relative) > 1 else relative[0]),
        cv=_yaml(data.cv),
        columns=", ".join(map(_yaml, choices[:20])),
        extra="".join(f"  {key}: {value}\n" for key, value in lines.items()),
    )
    write_text(target, text)
    return advice


def _yaml(value: Any) -> str:
    plain = isinstance(value, str) and re.fullmatch(r"[a-z][a-z_/]*[._/][\w./*]+|study", value)
    return value if plain else json.dumps(value, ensure_ascii=False)


def _choices(layout: Layout, data: DataSettings, file: str) -> list[Column]:
    every = columns.select(layout, replace(data, cv=None, period=None, wide=True), file)
    counts = Counter(layout.names)
    return [name if (name := layout.names[i]) and counts[name] == 1 else i for i in every.values]


def _first_guesses(data: DataSettings) -> tuple[str, int]:
    """A max_lag that the data allows, and the stride that its rounding calls for."""
    with scratch.folder() as folder:
        runs = import_files.gather(data, folder)[0]
        stride = sampling.stride_for(runs, survey(runs, MIN_LAGS * runs[0].dt))
        runs = [run.thinned(stride) for run in runs]
        frames = min(LAG * survey(runs, MIN_LAGS * runs[0].dt).ballistic_frames, min(map(len, runs)) / 20)
    return f"{float(f'{max(frames, 2 * MIN_LAGS) * runs[0].dt:.1g}'):g}", stride
