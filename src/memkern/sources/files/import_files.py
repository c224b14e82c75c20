"""Read the files that the `data` of a study names, and return their trajectories."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base import schema, scratch
from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError, warn
from memkern.base.progress import Progress, ignore_progress
from memkern.base.settings import BiasSettings, DataSettings, Window
from memkern.frames.bias import Bias, RecordedBias, restraint_of
from memkern.frames.trajectory import Trajectory, check_alike
from memkern.sources.files import columns, metadata, stored_molecules, timeline
from memkern.sources.files.atoms.molecule_reader import reader_for
from memkern.sources.files.atoms.reader import AtomReader, join_single_frames
from memkern.sources.files.biases import attaching
from memkern.sources.files.restarts import Run
from memkern.sources.files.stored_table import Segment, StoredTable, total_rows
from memkern.sources.files.storing import store_file
from memkern.sources.files.table import CHUNK_CELLS, Reporter

MAX_WARNINGS_PER_CODE = 3  # Further warnings with the same code are summed up in one sentence.

Loader = Callable[[range], Array]  # Returns the frames with these numbers, with the shape (frames, columns).


def read(files: Any = None, **data: Any) -> list[Trajectory]:
    """Read trajectories from files into memory. The format is recognised from the content.

    A `TrustWarning` is issued if frames had to be dropped or a run had to be split.

    Args:
        files: A name, a pattern or a list of them.
        **data: The keys of a study's `data`: topology, cv, velocity, acceleration, time, dt, timestep, period, each,
            lateral, track, wide, stride, min_frames, bias, and `windows` in place of `files`.

    Returns:
        A `Trajectory` for each continuous run, with `values` (frames, variables) in the units of the files. It carries
        its time step, period and bias to `fit`.

    Examples:
        >>> runs = memkern.read("double_well/COLVAR.*", cv=["d"])
        >>> len(runs), runs[0].values.shape
        (4, (25000, 1))
    """
    settings = metadata.resolve_files_and_windows(schema.arguments(DataSettings, files=files, **data), [Path()])
    with scratch.folder() as folder:
        runs, findings = import_trajectories(settings, folder)
        warn(findings)
        return [run.loaded() for run in runs]


def import_trajectories(
    data: DataSettings, folder: Path, progress: Progress = ignore_progress, max_molecules: int | None = None
) -> tuple[list[Trajectory], list[Finding]]:
    """Return the trajectories in the files of `data`, and the warnings about them.

    The frames stay in the scratch folder `folder`, and are read from there on demand. For a first look at
    the data, `max_molecules` limits the trajectories that `each` makes of one run.
    """
    findings: list[Finding] = []

    def report(code: str, message: str) -> None:
        count = sum(finding.code == code for finding in findings)
        if count > MAX_WARNINGS_PER_CODE or Finding(code, message) in findings:
            return
        findings.append(Finding(code, message if count < MAX_WARNINGS_PER_CODE else "There are more cases like these."))

    listed_windows = {file: Window(centre, spring) for file, centre, spring in data.windows or ()}

    def window_of(table: StoredTable) -> Window | None:
        return listed_windows.get(str(table.path)) or table.selection.window

    def stated_bias(table: StoredTable) -> tuple[Window | None, BiasSettings | None]:
        return window_of(table), data.bias_of(table.path)

    atom_reader = reader_for(data, folder, max_molecules) if data.topology else None
    tables = _stored_tables(data, atom_reader, folder, progress, report)
    runs: list[Run] = []
    for _, group in groupby(tables, stated_bias):  # Files with different biases are never joined.
        if atom_reader:
            runs += timeline.find_runs(join_single_frames(group), report)
        else:
            runs += timeline.find_runs(group, report)
    runs = [run for run in runs if total_rows(run.segments) > 1] or runs  # A single row is not a trajectory.

    min_frames = max(data.min_frames, 1)
    trajectories = []
    origins = []
    for run, dt in zip(runs, timeline.frame_intervals(runs, data, report), strict=True):
        parts = run.contiguous_parts()
        parts = [part for part in parts if total_rows(part) > 1] or parts
        for part in parts:
            bias = restraint_of(window_of(part[0].table)) or _bias_in_file(part, dt)
            long_enough = [each for each in _trajectories(part, dt, data.wide) if len(each) >= min_frames]
            kT = part[0].table.selection.bias_kT
            trajectories += [replace(each, bias=bias, metadata={"bias_kT": kT} if kT else {}) for each in long_enough]
            origins += [attaching.Origin(run, part)] * len(long_enough)
    if not trajectories:
        raise InputError(f"No trajectory in {data.files[0]} has {min_frames} frames. Lower `min_frames`.")
    if atom_reader:
        trajectories = atom_reader.finish(trajectories, folder, report)
        molecules = len(trajectories) // len(origins)
        origins = [origin for origin in origins for _ in range(molecules)]
    trajectories = attaching.with_biases(trajectories, origins, data, folder, report)
    trajectories = [trajectory.thinned(data.stride) for trajectory in trajectories]
    check_alike(trajectories)
    stored_findings = {"findings": [asdict(finding) for finding in findings]}
    return [replace(each, metadata={**each.metadata, **stored_findings}) for each in trajectories], findings


def _stored_tables(
    data: DataSettings, atom_reader: AtomReader | None, folder: Path, progress: Progress, report: Reporter
) -> Iterator[StoredTable]:
    """Yield the tables of all files. The variables of each are checked against the first table that names them."""
    reference = None
    for number, file in enumerate(data.files, start=1):
        path = Path(file)
        tables = atom_reader.store_file(path, folder, report) if atom_reader else store_file(path, data, folder, report)
        for table in tables:
            selection = table.selection
            if reference is None and any(selection.header[column] for column in selection.values):
                reference = table
            if reference is not None:
                columns.check_same_variables(reference.selection, selection, data, (reference.path, table.path), report)
            yield table
        progress(number / len(data.files))


def _bias_in_file(segments: Sequence[Segment], dt: float) -> Bias | None:
    """Return the bias that the trajectory's own file holds, as a column of forces or as a table."""
    table = segments[0].table
    if table.selection.force_column is None:
        return table.selection.table_bias
    load = _loader(segments, table.force)
    return RecordedBias(lambda frames: load(frames)[:, 0], total_rows(segments), dt)


def _trajectories(segments: Sequence[Segment], dt: float, wide: bool) -> Iterator[Trajectory]:
    """Yield the trajectory in contiguous segments, or, if the table is `wide`, one for each of its variables."""
    first = segments[0]
    selection = first.table.selection
    row_count = total_rows(segments)
    label = first.table.label
    if first.start:
        label += f" (from {first.first_time:.12g} on)"
    if not wide:
        load = _loader(segments, first.table.values)
        whole = Trajectory(load, range(row_count), dt, selection.names, selection.period, selection.orders, label)
        yield from stored_molecules.restored(whole, first.table)
        return
    for i, name in enumerate(selection.names):
        variable_and_derivatives = range(1 + i, 1 + len(selection.values), len(selection.names))
        load = _loader(segments, variable_and_derivatives)
        length = row_count
        if _is_blank(load, row_count - 1):  # This column ends before the table does.
            length = bisect_left(range(row_count), True, key=partial(_is_blank, load))
        whole = Trajectory(
            load, range(length), dt, ("x",), selection.period[i : i + 1], selection.orders, f"{label}, {name}"
        )
        yield from stored_molecules.restored(whole, first.table)


def _loader(segments: Sequence[Segment], stored_columns: slice | range) -> Loader:
    """Return a function that reads these columns of contiguous segments. A range picks a few from a wide table."""
    boundaries = np.cumsum([0, *map(len, segments)])
    width = stored_columns.stop - stored_columns.start if isinstance(stored_columns, slice) else len(stored_columns)
    chunk_rows = max(CHUNK_CELLS // width, 1)

    def load(frames: range) -> Array:
        chunks = [np.zeros((0, width))]
        while frames:
            index = int(np.searchsorted(boundaries, frames.start, side="right")) - 1
            table = segments[index].table
            offset = segments[index].start - boundaries[index]
            start = offset + frames.start
            stop = offset + min(frames.stop, boundaries[index + 1], frames.start + chunk_rows)
            if isinstance(stored_columns, slice):
                values = table.read(start, stop)[:, stored_columns]
            else:
                values = table.read_columns(stored_columns, start, stop)
            chunks.append(values[:: frames.step].copy())
            frames = frames[len(chunks[-1]) :]
        return np.concatenate(chunks)

    return load


def _is_blank(load: Loader, row: int) -> bool:
    return bool(np.isnan(load(range(row, row + 1))).any())
