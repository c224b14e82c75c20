"""Arrays from a notebook, as trajectories."""

from dataclasses import replace
from typing import Any

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.frames.trajectory import Trajectory, in_memory

MAX_VARIABLES = 3


def periods(period: Any, n: int) -> tuple[float | None, ...]:
    """A `period` that was given once, or for each variable with null or 0 for a plain one."""
    values = list(period) if isinstance(period, list | tuple | np.ndarray) else [period] * n
    if len(values) != n:
        raise InputError(
            f"`period` has {len(values)} entries for {n} variable(s). Give one each, null for a plain one."
        )
    return tuple(float(value) if value else None for value in values)


def holds_one_run(arrays: Any) -> bool:
    """A list holds one run an entry, and so does an array with rows too long to be frames."""
    if isinstance(arrays, Trajectory):
        return True
    if isinstance(arrays, list | tuple):
        return len(arrays) > 0 and np.isscalar(arrays[0])
    shape = np.shape(arrays)
    return len(shape) < 2 or (len(shape) == 2 and shape[1] <= max(shape[0], MAX_VARIABLES))


def _table(array: Any, label: str) -> Array:
    try:
        table = np.asarray(array)
        table = table if table.dtype.kind == "f" else table.astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not an array of real numbers. For files, use `memkern.read`.") from error
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(f"{label} has the shape {table.shape}. Give (frames,) or (frames, variables).")
    return table.reshape(len(table), -1)


def as_runs(
    arrays: Any,
    dt: float | None = None,
    period: Any = None,
    velocity: Any = None,
    acceleration: Any = None,
    default_dt: float | None = None,
) -> list[Trajectory]:
    """`dt` and `period` win over what a trajectory says of itself."""
    given = {
        order: [value] if holds_one_run(value) else list(value)
        for order, value in enumerate((arrays, velocity, acceleration))
        if value is not None
    }
    if not given.get(0) or any(len(values) != len(given[0]) for values in given.values()):
        raise InputError("Give at least one trajectory, and as many velocities or accelerations, if any.")
    runs = []
    for number, parts in enumerate(zip(*given.values(), strict=True)):
        run, label = parts[0], f"trajectory {number}"
        if not isinstance(run, Trajectory):
            tables = [_table(part, label) for part in parts]
            if any(table.shape != tables[0].shape for table in tables):
                raise InputError(f"The velocity or acceleration of {label} has another shape than it. Match them.")
            if not (dt or default_dt):
                raise InputError("`dt`, the time between frames, is needed for plain arrays. Give it.")
            n = tables[0].shape[1]
            names = ("x",) if n == 1 else tuple(f"x{i + 1}" for i in range(n))
            table = tables[0] if len(tables) == 1 else np.hstack(tables)
            run = in_memory(table, dt=default_dt, names=names, period=(None,) * n, orders=tuple(given), label=label)
        elif len(parts) > 1:
            raise InputError(
                "`velocity` and `acceleration` go with plain arrays. Name their columns in `memkern.read`."
            )
        runs.append(
            replace(run, dt=dt or run.dt, period=run.period if period is None else periods(period, len(run.names)))
        )
    return runs
