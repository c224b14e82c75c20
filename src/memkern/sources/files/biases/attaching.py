"""Give each trajectory the hills or the table that its entry of `bias` names."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from memkern.base.errors import InputError
from memkern.base.settings import BiasSettings, DataSettings
from memkern.frames.bias import RecordedBias
from memkern.frames.trajectory import Trajectory, by_box
from memkern.sources.files.biases import force_column, hills, history, matching, numbers, potential, replay, tempering
from memkern.sources.files.restarts import Run
from memkern.sources.files.stored_table import Segment
from memkern.sources.files.table import Reporter

# The replayed force may differ from the recorded one by this fraction of it, in the median. Colvars applies the force
# at the middle of each bin of its grid, which alone makes 0.4 if a hill's width is half a bin.
MAX_FORCE_DIFFERENCE = 0.6


class Origin(NamedTuple):
    """Where a trajectory's frames are in the user's files."""

    run: Run
    segments: Sequence[Segment]  # the part of that run that has no gaps


def with_biases(
    trajectories: Sequence[Trajectory], origins: Sequence[Origin], data: DataSettings, folder: Path, report: Reporter
) -> list[Trajectory]:
    """Return the trajectories with their biases. The forces of hills are written to the scratch folder `folder`."""
    read_potential = cache(potential.read)
    table_bias = cache(potential.Potential.as_bias)
    read_hills = cache(hills.read)

    @cache
    def checked_history(
        files: tuple[hills.HillsFile, ...], period: float | None
    ) -> tuple[history.History, float | None]:
        combined = history.combine(files)
        return combined, tempering.check(combined, period, report)

    # The molecules of a box are checked together, under the number of the first.
    boxes = {box[0]: [trajectories[each] for each in box] for box in by_box(trajectories)}
    biased = []
    for number, (run, origin) in enumerate(zip(trajectories, origins, strict=True)):
        table = origin.segments[0].table
        entry = data.bias_of(table.path)
        period = run.period[0]
        if entry and len(run.names) > 1:
            raise InputError(f"`bias` is for one variable, and {run.label} has {len(run.names)}. Choose one with `cv`.")
        if entry and entry.table:
            fixed = read_potential(Path(entry.table))
            force_column.check_variable(fixed.variable, table.selection, fixed.path, table.path)
            if number in boxes:
                potential.check(fixed, table_bias(fixed, period), boxes[number], report)
            run = replace(run, bias=table_bias(fixed, period))
        elif entry and entry.hills:
            files = _own_hills([read_hills(Path(file)) for file in entry.hills], entry, origin.run)
            shape = files[0].shape
            force_column.check_variable(shape.variable, table.selection, files[0].path, table.path)
            numbers.check_period(shape.period, period, files[0].path)
            if shape.is_plumed:
                period = shape.period
            combined, kT = checked_history(files, period)
            clock = _clock(run, origin.segments, files[0], data.timestep)
            first_frames = clock.first_frames(combined, matching.find_epoch(combined, run, clock, period))
            used = replay.Replay(combined, period, first_frames)
            bias = replay.recorded(used, run, folder / f"{number}.forces")
            _compare_with_applied_force(bias, run, used, folder / "narrower.forces", report)
            run = replace(run, bias=bias, metadata={"hills_kT": kT} if kT else {})
        biased.append(run)
    return biased


def _own_hills(files: Sequence[hills.HillsFile], entry: BiasSettings, run: Run) -> tuple[hills.HillsFile, ...]:
    """Return the files whose hills acted on a run.

    If the folder of each trajectory has some, they are those in the run's own folders, unless they show that they
    belong to different walkers of one bias. Otherwise they are all.
    """
    walkers_by_folder: dict[str, set[str]] = {}
    for file in files:
        walkers_by_folder.setdefault(os.path.dirname(file.path), set()).add(file.walker if file.has_peers else "")
    each_folder_has_hills = all(os.path.dirname(file) in walkers_by_folder for file in entry.files or ())
    walkers = list(walkers_by_folder.values())
    are_walkers_apart = all(file.has_peers for file in files) and any(not walkers[0] & other for other in walkers)
    if not each_folder_has_hills or are_walkers_apart:
        return tuple(files)
    own_folders = {segment.table.path.parent for segment in run.segments}
    return tuple(file for file in files if file.path.parent in own_folders)


def _clock(
    run: Trajectory, segments: Sequence[Segment], file: hills.HillsFile, timestep: float | None
) -> matching.Clock:
    """Return the times of a run's frames in the unit of the hills. A run without a time column starts at zero."""
    kind = segments[0].table.selection.time_kind
    first, last = segments[0].first_time, segments[-1].last_time
    interval = (last - first) / max(len(run) - 1, 1)
    rounding = max(segment.jitter for segment in segments)
    if kind in (None, "frame") or interval <= 0:
        kind, first, interval, rounding = "time", 0.0, run.dt, 0.0
    factor = 1.0
    if kind == ("step" if file.shape.is_plumed else "time"):
        if not timestep:
            units = "times, and the trajectory steps" if file.shape.is_plumed else "steps, and the trajectory times"
            raise InputError(f"{file.path} gives {units} ({run.label}). Give `timestep`, the time of one MD step.")
        factor = timestep if file.shape.is_plumed else 1 / timestep
    return matching.Clock(factor * first, factor * interval, len(run), factor * rounding)


def _compare_with_applied_force(
    replayed: RecordedBias, run: Trajectory, used: replay.Replay, file: Path, report: Reporter
) -> None:
    """If the run's file has Colvars's applied force, check that the replay reproduces its last frames.

    The hills are replayed once more with half their widths, into the scratch file `file`, to recognise old versions.
    """
    if not isinstance(run.bias, RecordedBias):
        return
    frames = range(max(len(run) - replay.CHUNK_FRAMES, len(run) // 2), len(run))
    applied = run.bias.load(frames)
    combined = used.history
    narrower = replay.Replay(replace(combined, widths=combined.widths / 2), used.period, used.first_frames)
    difference, difference_of_narrower = (
        np.median(np.abs(bias.load(frames) - applied)) for bias in (replayed, replay.recorded(narrower, run, file))
    )
    if applied.any() and difference_of_narrower < tempering.HALF_WIDTH_GAIN * difference:
        raise tempering.doubled_widths_error(f"The applied forces in {run.label}", combined)
    if difference > MAX_FORCE_DIFFERENCE * np.median(np.abs(applied)) > 0:
        report(
            "bias",
            f"The hills of {combined.name} do not add up to the force in the column 'fa_...' of {run.label}. Hills "
            "are missing, or another bias acted too. Give that column as `force`.",
        )
