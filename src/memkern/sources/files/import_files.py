"""From the `data` of a study to trajectories."""

import tempfile
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base import paths, schema
from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError, warn
from memkern.base.settings import DataSettings
from memkern.frames.trajectory import Trajectory, check_alike
from memkern.sources.files import bias, columns, timeline
from memkern.sources.files.formats import rows_of
from memkern.sources.files.spool import Spool
from memkern.sources.files.table import Layout, Note, Rows

NOTES = 3  # findings of one code that are spelt out
CELLS = 2**19


def read(files: Any, **data: Any) -> list[Trajectory]:
    """Read trajectories from a file, a pattern or a list of them; the format is told from the content.

    The arguments are the keys of a study's `data`: cv, velocity, acceleration, time, dt, timestep,
    period, wide, stride and min_frames. Each trajectory has `.values`, of shape (frames, n), and
    `.dt`. What had to be dropped or split is raised as a `TrustWarning`.
    """
    settings = schema.arguments(DataSettings, files=files, **data)
    settings = replace(settings, files=paths.expand(settings.files, [Path()], "files"))
    with tempfile.TemporaryDirectory(prefix="memkern-") as scratch:
        runs, findings = gather(settings, Path(scratch))
        warn(findings)
        return [run.loaded() for run in runs]


def gather(
    data: DataSettings, scratch: Path, progress: Callable[[float], None] = lambda share: None
) -> tuple[list[Trajectory], list[Finding]]:
    """The trajectories stay in `scratch`, and are read from there on demand."""
    findings: list[Finding] = []

    def note(code: str, message: str) -> None:
        count = sum(finding.code == code for finding in findings)
        if count <= NOTES:
            findings.append(Finding(code, message if count < NOTES else "There are more cases like these."))

    runs: list[timeline.Run] = []
    for number, file in enumerate(data.files):
        for spool in _spools(Path(file), data, scratch / str(number), note):
            timed = timeline.stretches(spool) if spool.selection.kind else None
            parts, step = timed or ([timeline.Stretch(spool, 0, len(spool))], 0.0)
            for part in parts:
                if not (timed and runs and runs[-1].step and runs[-1].extend(part, step, note)):
                    runs.append(timeline.Run(step, [part]))
        progress((number + 1) / len(data.files))
    found = []
    for run in runs:
        dt = timeline.time_step(run.parts, data.dt, data.timestep)
        found += [each for parts in run.unbroken() for each in _trajectories(parts, dt, data.wide)]
    kept = [run.thinned(data.stride) for run in found if len(run) >= max(data.min_frames, 1)]
    if not kept:
        raise InputError(f"No trajectory in {data.files[0]} has {max(data.min_frames, 1)} frames. Lower `min_frames`.")
    check_alike(kept)
    noted = {"findings": [asdict(finding) for finding in findings]}
    return [replace(run, metadata=noted) for run in kept], findings


def _spools(path: Path, data: DataSettings, store: Path, note: Note) -> list[Spool]:
    """One for each layout of columns that the file has."""
    spools: dict[Layout, tuple[Spool, bias.Watch]] = {}
    ended: set[int] = set()

    def choose(layout: Layout) -> list[int]:
        selection, biases = columns.select(layout, data, path), bias.columns(layout)
        spool = Spool(store.with_suffix(f".{len(spools)}"), path, selection)
        spools[layout] = spool, bias.Watch([layout.names[i] for i in biases])
        return [selection.values[0] if selection.time is None else selection.time, *selection.values, *biases]

    for rows in rows_of(path, choose, note):
        spool, watch = spools[rows.layout]
        if spool.selection.time is None:
            rows.values[:, 0] = 0
        _refuse_holes(rows, spool, ended if data.wide else None)
        spool.append(rows.values[:, : spool.width])
        watch.add(rows.values[:, [1, *range(spool.width, rows.values.shape[1])]])
    for name in list(dict.fromkeys(name for _, watch in spools.values() for name in watch.changing()))[:1]:
        note(
            "bias",
            f"The column '{name}' of {path} shows a bias that changes with time, and the method needs equilibrium "
            "dynamics. Use an unbiased run, or one with a fixed bias.",
        )
    filled = [spool for spool, _ in spools.values() if len(spool)]
    if not filled:
        raise InputError(f"{path} holds no frames. Leave it out of `files`.")
    return filled


def _refuse_holes(rows: Rows, spool: Spool, ended: set[int] | None) -> None:
    """In a wide table, a column may be blank from some row on; `ended` remembers which were."""
    missing = ~np.isfinite(rows.values[:, : spool.width])
    for column in sorted({*np.flatnonzero(missing.any(axis=0)).tolist(), *(ended or ())}):
        row = 0 if ended and column in ended else int(missing[:, column].argmax())
        if ended is not None and column and missing[row:, column].all() and rows.blank(row, column):
            ended.add(column)
            continue
        number = (spool.selection.time, *spool.selection.values)[column]
        name = rows.layout.names[number or 0]
        what = "nothing" if rows.blank(row, column) else "nan, inf or text, not a number,"
        raise InputError(
            f"{spool.path}, {rows.place(row)} has {what} in column {repr(name) if name else number}. "
            "Mend it, or cut the file there."
        )


def _trajectories(parts: Sequence[timeline.Stretch], dt: float, wide: bool) -> Iterator[Trajectory]:
    selection, edges = parts[0].spool.selection, np.cumsum([0, *map(len, parts)])
    label = str(parts[0].spool.path) + (f" (from {parts[0].first:g} on)" if parts[0].start else "")

    def loader(wanted: slice) -> Callable[[range], Array]:
        def load(rows: range) -> Array:
            pieces = [np.zeros((0, parts[0].spool.width))[:, wanted]]
            while rows:
                at = int(np.searchsorted(edges, rows.start, side="right")) - 1
                part, offset = parts[at], parts[at].start - edges[at]
                stop = min(rows.stop, edges[at + 1], rows.start + max(CELLS // part.spool.width, 1))
                pieces.append(part.spool.read(offset + rows.start, offset + stop)[:: rows.step, wanted].copy())
                rows = rows[len(pieces[-1]) :]
            return np.concatenate(pieces)

        return load

    if not wide:
        yield Trajectory(
            loader(slice(1, None)), range(edges[-1]), dt, selection.names, selection.period, selection.orders, label
        )
        return
    for i, name in enumerate(selection.names):
        load = loader(slice(1 + i, None, len(selection.names)))
        length = bisect_left(range(edges[-1]), True, key=partial(_is_blank, load))
        yield Trajectory(
            load, range(length), dt, ("x",), selection.period[i : i + 1], selection.orders, f"{label}, {name}"
        )


def _is_blank(load: Callable[[range], Array], row: int) -> bool:
    return bool(np.isnan(load(range(row, row + 1))).any())
