"""An evenly sampled run of the collective variables, whose frames may be in memory or in a file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from memkern.base.arrays import Array, Indices
from memkern.base.errors import InputError
from memkern.base.settings import Window
from memkern.frames.bias import NO_BIAS, Bias, HarmonicBias, Label, RecordedBias, rows_of

LARGEST = 1e30  # the limit on the magnitude of a value; the fourth powers of larger ones would overflow
DT_TOLERANCE = 1e-4  # the fraction by which two time steps may differ, through the rounding of their time columns


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One continuous run of n variables, as `memkern.read` and `memkern.resimulate` return it.

    `len(run)` is its number of frames. Only `values` and the attributes listed here are public.

    Attributes:
        dt: The time between frames, in the unit of the data.
        names: The names of the n variables.
        period: The period of each variable in its own unit, or None if it has none.

    Examples:
        >>> run = runs[0]
        >>> len(run), round(run.dt, 6), run.names, run.period
        (25000, 0.1, ('d',), (None,))
    """

    load: Callable[[range], Array] = field(repr=False)  # returns rows of the source, as (frames, len(orders) * n)
    rows: range  # the rows of the source that are this run's frames
    dt: float
    names: tuple[str, ...]
    period: tuple[float | None, ...]
    orders: tuple[int, ...] = (0,)  # the time derivatives that the source holds; 0 is the position
    label: str = ""  # the run's name in messages
    metadata: Mapping[str, Any] = field(default_factory=dict, repr=False)
    bias: Bias | None = None
    start_time: float = 0.0  # of the first frame in `rows`, counted from the first recorded frame
    box: str | None = None  # equal for runs that are of the same simulation box, and so are not independent
    # Returns the two unwrapped coordinates perpendicular to the variable for the same rows as `load`: (frames, 2).
    load_lateral: Callable[[range], Array] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def window(self) -> Window | None:
        """The umbrella window that the run belongs to, if any."""
        return self.bias.window if isinstance(self.bias, HarmonicBias) else None

    @property
    def ensemble(self) -> Label:
        """The label of the run's ensemble, if it is analysed together with biased runs."""
        return (self.bias or NO_BIAS).ensemble

    @property
    def values(self) -> Array:
        """The positions, (frames, n), in the units of the data.

        Examples:
            >>> runs[0].values[:2]
            array([[0.6719],
                   [0.6625]])
        """
        return self.load(self.rows)[:, : len(self.names)]

    def read(self, start: int, stop: int) -> dict[int, Array]:
        """Return these frames as an array (n, frames) for each order of time derivative, after checking the values."""
        table = np.ascontiguousarray(self.load(self.rows[start:stop]).T, dtype=float)
        if table.size and not -LARGEST < table.min() <= table.max() < LARGEST:
            is_valid = (np.abs(table) < LARGEST).all(axis=0)
            frame = self.rows[start:stop][int(np.argmin(is_valid))]
            raise InputError(
                f"{self.label} holds nan or inf, or a number beyond {LARGEST:g}, at frame {frame} (from 0). Cut it "
                "there into several trajectories."
            )
        return dict(zip(self.orders, table.reshape(len(self.orders), len(self.names), -1), strict=True))

    def thinned(self, stride: int = 1, discard: float = 0) -> "Trajectory":
        """Return the run of every `stride`-th frame from the time `discard` on."""
        return self.sliced(round(discard / self.dt), len(self), stride)

    def sliced(self, start: int, stop: int, stride: int = 1) -> "Trajectory":
        """Return the run of these frames."""
        start_time = self.start_time + start * self.dt
        return replace(self, rows=self.rows[start:stop:stride], dt=self.dt * stride, start_time=start_time)

    def with_dt(self, dt: float) -> "Trajectory":
        """Return the same frames with another time between them. A recorded bias keeps in step with them."""
        factor = dt / self.dt
        bias = replace(self.bias, dt=factor * self.bias.dt) if isinstance(self.bias, RecordedBias) else self.bias
        return replace(self, dt=dt, start_time=factor * self.start_time, bias=bias)

    def bias_force(self, frames: Indices, x: Array) -> Array:
        """Return the force of the bias at these frames, whose positions are x. It is zero in an unbiased run."""
        if not self.bias:
            return np.zeros(len(frames))
        return self.bias.force(x, self.start_time + self.dt * frames, self.period[0])

    def loaded(self) -> "Trajectory":
        """Return a copy that holds its frames in memory, and so needs no file."""
        return replace(
            self,
            load=partial(rows_of, self.load(self.rows)),
            rows=range(len(self)),
            bias=self.bias and self.bias.loaded(),
            load_lateral=self.load_lateral and partial(rows_of, self.load_lateral(self.rows)),
        )


def in_memory(table: Array, **fields: Any) -> Trajectory:
    """Return the trajectory whose frames are the rows of `table`, with these other `fields`."""
    return Trajectory(partial(rows_of, table), range(len(table)), **fields)


def thinned_to_step(run: Trajectory, dt: float, reference: str) -> Trajectory:
    """Return the run thinned to the time step `dt`. If no stride gives that step, the error names its `reference`."""
    thinned = run.thinned(max(round(dt / run.dt), 1))
    _check_step(thinned, dt, reference, "Fit a new model, at a time step that is a multiple of both.")
    return thinned


def _check_step(run: Trajectory, dt: float, reference: str, remedy: str) -> None:
    if not abs(run.dt - dt) <= DT_TOLERANCE * dt:
        raise InputError(f"The time steps differ: {dt:g} in {reference} and {run.dt:g} in {run.label}. {remedy}")


def check_alike(runs: Sequence[Trajectory]) -> None:
    """Raise an error unless all runs have the same time step, periods and time derivatives."""
    first = runs[0]
    for run in runs:
        _check_step(
            run, first.dt, first.label, "Analyse them separately, or give `dt` if one of the time columns is wrong."
        )
        if (run.period, run.orders) != (first.period, first.orders):
            raise InputError(
                f"{first.label} and {run.label} differ in their variables or periods ({first.period} and "
                f"{run.period}). Choose the same columns from both, and give `period`."
            )


def by_box(runs: Sequence[Trajectory]) -> list[list[int]]:
    """Return the numbers of the runs, in groups that share their box and their ensemble. Other runs stand alone."""
    groups: dict[object, list[int]] = {}
    for number, run in enumerate(runs):
        groups.setdefault((run.box, run.ensemble) if run.box else number, []).append(number)
    return list(groups.values())
