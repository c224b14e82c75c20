"""Which columns of a table are its time and its collective variables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.errors import InputError, suggest
from memkern.base.settings import Column, DataSettings
from memkern.frames.inputs import periods
from memkern.sources.files.table import Layout

UNIT = r"(\s*[(\[/].*|[ _](fs|ps|ns|us|s))?"
KINDS = {"time": rf"(v_)?(times?|t){UNIT}", "step": r"(v_)?(time_?)?steps?", "frame": r"frames?|index|"}


def time_kind(name: str | None) -> str | None:
    """Whether a column of this name holds a "time", a "step" or a "frame" number."""
    if name is None or re.fullmatch(r"T\b.*", name):  # a temperature
        return None
    return next((kind for kind, pattern in KINDS.items() if re.fullmatch(pattern, name.strip().lower())), None)


@dataclass(frozen=True)
class Selection:
    time: int | None
    kind: str | None  # of the time column; "number" is a time or a step
    values: tuple[int, ...]  # positions, then velocities, then accelerations
    names: tuple[str, ...]
    period: tuple[float | None, ...]
    orders: tuple[int, ...]
    dt: float | None  # as the file states it


def select(layout: Layout, data: DataSettings, file: object) -> Selection:
    given = {"cv": data.cv, "velocity": data.velocity, "acceleration": data.acceleration}
    chosen = {order: _find(layout, wanted, key, file) for order, (key, wanted) in enumerate(given.items()) if wanted}
    if layout.orders and not chosen:
        parts = np.split(np.arange(len(layout.names)), len(layout.orders))
        chosen = {order: part.tolist() for order, part in zip(layout.orders, parts, strict=True)}
    taken = [column for columns in chosen.values() for column in columns]
    time, kind = _time(layout, data, taken, file)
    if time in taken:
        raise InputError(
            f"{file}: column {time} is the time, as columns count from 0. Choose another, or set `time: false`."
        )
    if 0 not in chosen:
        clocks = {
            time,
            *(i for i, name in enumerate(layout.names) if time_kind(name) and data.time is not False),
        }
        rest = [i for i in range(len(layout.names)) if i not in clocks and i not in taken]
        if not rest or (len(rest) > 1 and not data.wide):
            listed = ", ".join(layout.names[i] or str(i) for i in (rest or range(len(layout.names)))[:12])
            raise InputError(
                f"{file} has the columns {listed}. Choose with `cv`, or set `wide: true` if each is a trajectory."
            )
        chosen = {0: rest, **chosen}
    if any(len(columns) != len(chosen[0]) for columns in chosen.values()):
        raise InputError("`velocity` and `acceleration` need one column for each of `cv`. Give as many.")
    names = tuple(layout.names[i] or f"column {i}" for i in chosen[0])
    if len(set(chosen[0])) < len(names):
        raise InputError(f"`cv` names a column of {file} twice. Give each once.")
    names = tuple(f"{name} ({i})" if names.count(name) > 1 else name for name, i in zip(names, chosen[0], strict=True))
    period = tuple(map(layout.period.get, names))
    if data.period is not None:
        period = periods(data.period, 1) * len(names) if data.wide else periods(data.period, len(names))
    values = tuple(column for columns in chosen.values() for column in columns)
    return Selection(time, kind, values, names, period, tuple(chosen), layout.dt)


def _find(layout: Layout, wanted: Sequence[Column], key: str, file: object) -> list[int]:
    found, names = [], [name or "" for name in layout.names]
    for item in wanted:
        if isinstance(item, int):
            if item >= len(names):
                raise InputError(
                    f"{file} has no column {item}: its {len(names)} columns count from 0. Correct `{key}`."
                )
            found.append(item)
            continue
        for matches in (
            [i for i, name in enumerate(names) if name == item],
            [i for i, name in enumerate(names) if name.casefold().split() == item.casefold().split()],
            [i for i, name in enumerate(names) if re.fullmatch(rf"{re.escape(item)}\s*(\(.*\)|\[\D.*\])", name)],
        ):
            if len(matches) > 1:
                raise InputError(f"{file} has '{item}' in the columns {matches}. Give `{key}` one of these numbers.")
            if matches:
                break
        matches = matches or [i for i, name in enumerate(names) if re.fullmatch(rf"{re.escape(item)}\[\d+\]", name)]
        if not matches:
            cure = suggest(item, filter(None, names)) if any(names) else "It has no header: give numbers, from 0."
            raise InputError(f"{file} has no column '{item}' for `{key}`. {cure}")
        found += matches
    return found


def _time(layout: Layout, data: DataSettings, taken: list[int], file: object) -> tuple[int | None, str | None]:
    wanted = True if data.time is None else data.time
    if wanted is False or layout.orders:
        return None, None
    if wanted is not True:
        column = _find(layout, [wanted], "time", file)[0]
        return column, time_kind(layout.names[column]) or ("step" if data.timestep else "time")
    kinds = [time_kind(name) if name != "" or i == 0 else None for i, name in enumerate(layout.names)]
    for kind in KINDS:
        if kind in kinds and len(kinds) > 1:
            return kinds.index(kind), kind
    first = layout.first_column
    if first is None or len(kinds) < 2 or len(first) < 2 or (layout.names[0] and 0 in taken):
        return None, None
    steps = np.diff(first)  # a clock with no telling name: even steps, but for a few restarts
    if np.mean(np.abs(steps - np.median(steps)) <= 1e-3 * np.median(steps)) < 0.8:
        return None, None
    return 0, "step" if data.timestep else "number" if layout.whole_numbers else "time"
