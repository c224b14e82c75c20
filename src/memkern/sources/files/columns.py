"""Decide which columns of a table hold its time and its collective variables."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from memkern.base.errors import InputError, suggest
from memkern.base.settings import Column, DataSettings, Window
from memkern.frames.bias import TableBias
from memkern.frames.inputs import periods
from memkern.sources.files.table import Layout, Reporter
from memkern.sources.files.time_grid import looks_like_time

UNIT_SUFFIX = r"(\s*[(\[{/].*|[ _](fs|ps|ns|us|s))?"
# The names of each kind of time column, with the best kind first. pandas writes its index under an empty name.
TIME_NAMES = {"time": rf"(v_)?(times?|t){UNIT_SUFFIX}", "step": r"(v_)?(time_?)?steps?", "frame": r"frames?|index|"}
_PARTICLE = r"(particle|track|tracklet|traj|trajectory|walker|replica|mol|molecule|atom|res|residue|bead|cell|object)"
# The names that show a column to label particles.
PARTICLE_NAME = re.compile(rf"(?i){_PARTICLE}([ _.-]?(id|no|nr|num|number|index|idx|label|name|#))?")


class MissingColumn(InputError):
    """A table lacks a column that was asked for."""


def time_kind(name: str | None) -> str | None:
    """Return "time", "step" or "frame" if a column of this name holds such numbers, and otherwise None."""
    if name is None or re.fullmatch(r"T\b.*", name):  # A capital T is a temperature.
        return None
    return next((kind for kind, pattern in TIME_NAMES.items() if re.fullmatch(pattern, name.strip().lower())), None)


@dataclass(frozen=True)
class Selection:
    """The columns that are used from a table, by their numbers from 0, and what is known about them."""

    time_column: int | None
    # What the time column holds: "time", "step" or "frame". Whole numbers that may be either times or steps are
    # "integer", or "integer as float" if they were written as floats.
    time_kind: str | None
    time_is_guessed: bool  # Whether the time column was chosen only because its first values rise evenly.
    step_column: int | None  # A column of MD steps, if the table has one beside a column of times.
    values: tuple[int, ...]  # The columns of the positions, followed by any of velocities and of accelerations.
    names: tuple[str, ...]  # The names of the variables.
    header: tuple[str | None, ...]  # The names of all the table's columns.
    period: tuple[float | None, ...]
    orders: tuple[int, ...]  # The orders of the time derivatives in `values`.
    dt: float | None  # The frame interval, if the file states it.
    window: Window | None  # The umbrella window, if the file states it.
    track_column: int | None = None  # The column that says which particle a row belongs to.
    times_are_zero_padded: bool = False  # Whether the times are written with more digits than they need.
    given_dt: float | None = None  # The frame interval, if the user states it.
    force_column: int | None = None  # The column that holds the force of a bias.
    table_bias: TableBias | None = None  # The fixed bias, if the file states it.
    bias_kT: float | None = None  # kT in the energy unit of the bias, if the file states it.

    @property
    def signature(self) -> tuple[object, ...]:
        """The properties that two tables must share to be parts of one run."""
        return self.names, self.period, self.orders, self.time_kind, self.force_column is None


class _TimeColumn(NamedTuple):
    """The time column that was found, if any. The fields are explained in `Selection`."""

    column: int | None = None
    kind: str | None = None
    step_column: int | None = None


def select(layout: Layout, data: DataSettings, file: object) -> Selection:
    """Return the columns that the settings ask for. Those that the settings leave open are inferred from the layout."""
    by_order = _requested_columns(layout, data, file)
    requested = [column for columns in by_order.values() for column in columns]
    track = None if data.track is None else _find(layout, [data.track], "track", file)[0]
    if track in requested:
        raise InputError(
            f"{file}: column {track} is given both as `track` and as a variable. Choose another column for one of them."
        )
    time, kind, steps = _find_time_column(layout, data, requested, track, file)
    if track is not None and time == track:
        raise InputError(f"{file}: column {track} is the time, as columns count from 0. Choose another `track`.")
    if time in requested:
        raise InputError(
            f"{file}: column {time} is the time, as columns count from 0. Choose another, or set `time: false`."
        )
    bias = data.bias_of(file)
    force = layout.force_column
    if bias and bias.force is not None:
        force = _find(layout, [bias.force], "bias.force", file)[0]
    if 0 not in by_order:
        by_order = {0: _remaining_columns(layout, data, {time, steps, track, force, *requested}, file), **by_order}
    if any(len(columns) != len(by_order[0]) for columns in by_order.values()):
        raise InputError("`velocity` and `acceleration` need one column for each of `cv`. Give as many.")
    names = _variable_names(layout, by_order[0], file)
    time_is_automatic = data.time is None or data.time is True
    return Selection(
        time_column=time,
        time_kind=kind,
        time_is_guessed=time is not None and time_is_automatic and not time_kind(layout.names[time]),
        step_column=steps,
        values=tuple(column for columns in by_order.values() for column in columns),
        names=names,
        header=layout.names,
        period=_variable_periods(layout, data, names, file),
        orders=tuple(by_order),
        dt=layout.dt,
        window=layout.window,
        track_column=track,
        times_are_zero_padded=time in layout.zero_padded_columns,
        given_dt=data.dt,
        force_column=force,
        table_bias=layout.table_bias,
        bias_kT=layout.bias_kT,
    )


def _requested_columns(layout: Layout, data: DataSettings, file: object) -> dict[int, list[int]]:
    """Return the columns of `cv`, `velocity` and `acceleration`, by the order of the derivative.

    If none of these is given, a trajectory that memkern stored supplies all its columns.
    """
    keys = {"cv": data.cv, "velocity": data.velocity, "acceleration": data.acceleration}
    by_order = {order: _find(layout, wanted, key, file) for order, (key, wanted) in enumerate(keys.items()) if wanted}
    if by_order or not layout.orders:
        return by_order
    parts = np.split(np.arange(layout.force_column or len(layout.names)), len(layout.orders))
    return {order: part.tolist() for order, part in zip(layout.orders, parts, strict=True)}


def _remaining_columns(layout: Layout, data: DataSettings, used: set[int | None], file: object) -> list[int]:
    """Return the columns that are left to be variables if `cv` is not given. Only a wide table may have several."""
    excluded = used.union(layout.text_columns)
    if data.time is not False:
        excluded.update(i for i, name in enumerate(layout.names) if time_kind(name))
    remaining = [i for i in range(len(layout.names)) if i not in excluded]
    if not remaining or (len(remaining) > 1 and not data.wide):
        listed = ", ".join(layout.names[i] or str(i) for i in (remaining or range(len(layout.names)))[:12])
        raise InputError(
            f"{file} has the columns {listed}. Choose with `cv`, or set `wide: true` if each is a trajectory."
        )
    return remaining


def _variable_names(layout: Layout, columns: Sequence[int], file: object) -> tuple[str, ...]:
    """Return a distinct name for each of these columns."""
    if len(set(columns)) < len(columns):
        raise InputError(f"`cv` names a column of {file} twice. Give each once.")
    names = [layout.names[i] or f"column {i}" for i in columns]
    counts = Counter(names)
    return tuple(f"{name} ({i})" if counts[name] > 1 else name for name, i in zip(names, columns, strict=True))


def _variable_periods(
    layout: Layout, data: DataSettings, names: Sequence[str], file: object
) -> tuple[float | None, ...]:
    """Return the period of each variable, from the settings or else from the file."""
    if data.period is None:
        lengths = tuple(map(layout.period.get, names))
    elif data.wide:
        lengths = periods(data.period, 1) * len(names)
    else:
        lengths = periods(data.period, len(names))
    for name, length in zip(names, lengths, strict=True):
        if length is not None and not length > 0:
            raise InputError(f"{file} gives bounds for '{name}' that are not two rising numbers. Give `period`.")
    return lengths


def check_same_variables(
    first: Selection, other: Selection, data: DataSettings, files: tuple[object, object], report: Reporter
) -> None:
    """Refuse, or warn of, two tables that are pooled as runs of the same variables but give them different names."""
    if data.wide:
        return
    for first_column, other_column in zip(first.values, other.values, strict=False):
        first_name = first.header[first_column]
        other_name = other.header[other_column]
        if not first_name or not other_name or _normalised(first_name) == _normalised(other_name):
            continue
        conflict = f"'{first_name}' of {files[0]} would be pooled with '{other_name}' of {files[1]}"
        if not data.cv:
            raise InputError(f"{conflict}. Choose with `cv`: by name, or by number if they are one variable.")
        if _has_name(other.header, first_name) or _has_name(first.header, other_name):
            raise InputError(f"{conflict}, whose columns are in another order. Give `cv` by name.")
        report("variables", f"{conflict.replace('would be', 'is')}. Check that they are one variable, in one unit.")


def _normalised(name: str | None) -> list[str]:
    """Return a form of a column's name in which case and spacing do not matter."""
    return (name or "").casefold().split()


def _has_name(header: Sequence[str | None], name: str) -> bool:
    return _normalised(name) in map(_normalised, header)


def is_also_a_name(column: object, layout: Layout) -> bool:
    """Tell whether a column's number is the name of another column, as with GROMACS's pull coordinates."""
    if not isinstance(column, int) or column >= len(layout.names):
        return False
    numbered_by_pandas = layout.names[0] == ""
    return str(column) in layout.names and layout.names[column] != str(column) and not numbered_by_pandas


def check_ambiguous_numbers(layout: Layout, data: DataSettings, file: object, report: Reporter) -> None:
    """Warn where a number in `cv` could also be meant as a name."""
    for number in data.cv or ():
        if is_also_a_name(number, layout):
            report(
                "variables",
                f"`cv: {number}` is ambiguous in {file}. It was taken as the column number, which is the column "
                f"'{layout.names[number]}'. Give that name instead, or '{number}' in quotes for the column so named.",
            )


def _find(layout: Layout, wanted: Sequence[Column], key: str, file: object) -> list[int]:
    """Return the numbers of the columns that the setting `key` lists, by number or by name."""
    names = [name or "" for name in layout.names]
    columns = []
    for column in wanted:
        if not isinstance(column, int):
            columns += _find_by_name(names, column, key, file)
        elif column < len(names):
            columns.append(column)
        else:
            raise MissingColumn(
                f"{file} has no column {column}: its {len(names)} columns count from 0. Correct `{key}`."
            )
    return columns


def _find_by_name(names: Sequence[str], wanted: str, key: str, file: object) -> list[int]:
    """Return the column of this name, or the columns of all components if it is the name of a vector.

    An exact match comes first, then one that differs in case or spacing, and then one with a unit after the name.
    """
    with_unit = re.compile(rf"{re.escape(wanted)}\s*(\(.*\)|\[\D.*\]|\{{.*\}})")
    for matches in (
        [i for i, name in enumerate(names) if name == wanted],
        [i for i, name in enumerate(names) if _normalised(name) == _normalised(wanted)],
        [i for i, name in enumerate(names) if with_unit.fullmatch(name)],
    ):
        if len(matches) > 1:
            raise InputError(f"{file} has '{wanted}' in the columns {matches}. Give `{key}` one of these numbers.")
        if matches:
            return matches
    component = re.compile(rf"{re.escape(wanted)}(\{{.*\}})?\[\d+\]")
    components = [i for i, name in enumerate(names) if component.fullmatch(name)]
    if components:
        return components
    if re.fullmatch(r"0\d+", wanted) and int(wanted) < len(names):  # A column number with a leading zero.
        return [int(wanted)]
    remedy = suggest(wanted, filter(None, names)) if any(names) else "It has no header: give numbers, from 0."
    raise MissingColumn(f"{file} has no column '{wanted}' for `{key}`. {remedy}")


def _find_time_column(
    layout: Layout, data: DataSettings, requested: list[int], track: int | None, file: object
) -> _TimeColumn:
    """Return the time column: the one that `time` gives, or else one that is named like it or that rises evenly."""
    if data.time is False or layout.orders:
        return _TimeColumn()
    if data.time is not None and data.time is not True:
        column = _find(layout, [data.time], "time", file)[0]
        return _TimeColumn(column, time_kind(layout.names[column]) or ("step" if data.timestep else "time"))
    named = _named_time_column(layout, has_tracks=track is not None)
    if named.column is not None:
        return named
    return _guessed_time_column(layout, data, requested, track)


def time_column_of_tracks(layout: Layout) -> int | None:
    """Return the column that is named as the time column, in a table that may hold several particles."""
    return _named_time_column(layout, has_tracks=True).column


def _index_columns(layout: Layout) -> list[int]:
    """Return the columns that are named like the index of a pandas data frame."""
    return [i for i, name in enumerate(layout.names) if name is not None and name.lower() in ("", "index")]


def _named_time_column(layout: Layout, has_tracks: bool) -> _TimeColumn:
    """Return the column whose name shows it to hold times, or else steps, or else frame numbers."""
    kinds = [time_kind(name) if name != "" or i == 0 else None for i, name in enumerate(layout.names)]
    index_columns = _index_columns(layout)
    if has_tracks or kinds.count("frame") > len(index_columns):
        # A data frame's index numbers the rows of all particles together, so it is not the time of a track.
        kinds = [None if i in index_columns else kind for i, kind in enumerate(kinds)]
    for kind in TIME_NAMES:
        if kind in kinds and len(kinds) > 1:
            step_column = kinds.index("step") if kind == "time" and "step" in kinds else None
            return _TimeColumn(kinds.index(kind), kind, step_column)
    return _TimeColumn()


def _guessed_time_column(layout: Layout, data: DataSettings, requested: list[int], track: int | None) -> _TimeColumn:
    """Return the first column, or the second if the first labels tracks or counts steps, if it rises as times do."""
    if layout.preview is None or len(layout.names) < 2 or (layout.names[0] and 0 in requested):
        return _TimeColumn()
    has_tracks = track is not None
    column = 1 if track == 0 else 0
    if column >= layout.preview.shape[1] or (has_tracks and column in _index_columns(layout)):
        return _TimeColumn()
    values = layout.preview[:, column]
    if not has_tracks and PARTICLE_NAME.fullmatch((layout.names[column] or "").strip()) and np.ptp(values) > 0:
        return _TimeColumn()  # The numbers of the particles within a frame rise as evenly as times do.
    if has_tracks:
        values = np.unique(values)  # The rows of tracks come in any order.
    all_in_one_frame = has_tracks and len(values) == 1
    if not all_in_one_frame and not looks_like_time(values, strict=column in requested):
        return _TimeColumn()
    if not has_tracks and _has_steps_then_times(layout, requested, data):
        return _TimeColumn(1, "time", step_column=0)
    if data.timestep:
        return _TimeColumn(column, "step")
    if not np.all(values == np.rint(values)):
        return _TimeColumn(column, "time")
    return _TimeColumn(column, "integer" if layout.first_column_is_integer else "integer as float")


def _has_steps_then_times(layout: Layout, requested: list[int], data: DataSettings) -> bool:
    """Tell whether the first column counts steps or frames, and the second gives the time of each."""
    if layout.preview is None or len(layout.names) < 3 or 1 in requested or data.timestep:
        return False
    counts, times = layout.preview.T[:2]
    if np.any(counts != np.rint(counts)) or np.all(times == np.rint(times)) or not looks_like_time(times, strict=True):
        return False
    are_proportional = np.allclose(times * counts[-1], counts * times[-1], rtol=1e-3, atol=0)
    return bool(np.median(np.diff(times)) > 0 and (np.median(np.diff(counts)) == 1 or are_proportional))
