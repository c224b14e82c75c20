"""From a time column to unbroken stretches of frames: restarts, repeated steps, gaps and the time step."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import MissingTimeStep
from memkern.sources.files.spool import Spool
from memkern.sources.files.table import Note

CHUNK = 2**16
WINDOW = 2**12
UNEVEN = 0.2  # share of irregular steps beyond which a time column is of no use
SYSTEMATIC = 0.05  # share of irregular steps from which they may come from too few digits


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced rows of a spool, with the times of the first and the last."""

    spool: Spool
    start: int
    stop: int
    first: float = 0.0
    last: float = 0.0
    jitter: float = 0.0  # the spread of its steps, from the rounding of the times

    def __len__(self) -> int:
        return self.stop - self.start

    def cut(self, start: int, stop: int) -> "Stretch":
        return replace(self, start=start, stop=stop, first=self.spool.time(start), last=self.spool.time(stop - 1))


def stretches(spool: Spool) -> tuple[list[Stretch], float] | None:
    """Cut a spool wherever its time does not go on by one step. Also returns that step, roughly.

    None means that the column is no clock: it stands still, or it is uneven throughout.
    """
    steps = np.diff(spool.read(0, CHUNK)[:, 0])
    if not np.any(steps > 0):
        return None
    step, exact = float(np.quantile(steps[steps > 0], 0.5, method="lower")), spool.selection.kind in ("step", "frame")
    cuts, low, high = [0], np.inf, -np.inf
    for start in range(0, len(spool) - 1, CHUNK):
        rows = spool.read(start, start + CHUNK + 1)
        steps, broken = np.diff(rows[:, 0]), _irregular(rows, step, exact)
        cuts += (start + 1 + np.flatnonzero(broken)).tolist()
        low, high = min(low, steps[~broken].min(initial=np.inf)), max(high, steps[~broken].max(initial=-np.inf))
        if len(cuts) > UNEVEN * (start + len(steps)) + 5:
            return None
    whole = Stretch(spool, 0, len(spool), jitter=max(high - low, 0))
    return [whole.cut(start, stop) for start, stop in zip(cuts, [*cuts[1:], len(spool)], strict=True)], step


def _irregular(rows: Array, step: float, exact: bool) -> Array:
    """The steps that are not one step long, other than by the rounding of the times."""
    times, steps = rows[:, 0], np.diff(rows[:, 0])
    odd: Array = np.abs(steps - step) > (1e-6 if exact else 0.25) * step
    if exact or not odd.any():
        return odd
    repeated = (steps == 0) & (rows[1:, 1:] == rows[:-1, 1:]).all(axis=1)
    hard = np.flatnonzero((steps < 0) | (steps > 2.5 * max(np.quantile(steps, 0.95), step)) | repeated)
    for start, stop in zip([0, *hard + 1], [*hard, len(steps)], strict=True):
        for part in np.array_split(np.arange(start, stop), max((stop - start) // WINDOW, 1)):
            if len(part) and _rounded(times[part[0] : part[-1] + 2], odd[part]):
                odd[part] = False
    return odd


def _rounded(times: Array, odd: Array) -> bool:
    """Rounded times have many odd steps, and yet stay within one unit of a straight line."""
    steps = np.diff(times)
    rarer = min(odd.sum(), np.sum(steps != np.median(steps)))
    if rarer < max(3, SYSTEMATIC * len(steps)):
        return False
    frames = np.arange(len(times))
    return bool(np.ptp(times - np.polyval(np.polyfit(frames, times - times[0], 1), frames)) <= 1.25 * np.ptp(steps))


def spacing(parts: list[Stretch]) -> float | None:
    """The time step over whole stretches, with no more digits than their times justify."""
    steps = sum(len(part) - 1 for part in parts)
    if not steps:
        return None
    mean = sum(part.last - part.first for part in parts) / steps
    doubt = sum(part.jitter for part in parts) / steps + 1e-12 * mean
    return next(short for digits in range(17) if abs((short := float(f"{mean:.{digits}e}")) - mean) <= doubt)


@dataclass
class Run:
    """The stretches that one simulation left, across restarts and files."""

    step: float
    parts: list[Stretch]
    joined: list[bool] = field(default_factory=lambda: [False])  # whether a part goes on from the one before

    def extend(self, new: Stretch, step: float, note: Note) -> bool:
        """Take in a stretch if it belongs to this run."""
        last, slack = self.parts[-1], 0.25 * self.step + max(new.jitter, self.parts[-1].jitter) / 2
        other_file = new.spool.path != last.spool.path
        if new.spool.meaning != last.spool.meaning:
            return False
        if other_file and abs(step - self.step) > 0.25 * self.step and len(new) > 1:
            return False
        if abs(new.first - last.last) <= slack:  # one step written twice
            if other_file and not _continuous(last, new):
                return False
            if len(new) > 1:
                self._append(new.cut(new.start + 1, new.stop), True)
            return True
        if new.first <= self.parts[0].first + slack:
            return False
        kept = [part for part in self.parts if part.first < new.first - slack]
        if kept[-1].last > new.first - slack:
            kept[-1] = kept[-1].cut(
                kept[-1].start, kept[-1].spool.search(new.first - slack, kept[-1].start, kept[-1].stop)
            )
        follows = new.first - kept[-1].last <= self.step + slack
        if other_file and not (follows and _continuous(kept[-1], new)):
            return False
        if stale := sum(map(len, self.parts)) - sum(map(len, kept)):
            note(
                "restart",
                f"{new.spool.path} restarts at {new.first:g}, so the {stale} stale frame(s) from there to "
                f"{last.last:g} were dropped and the new ones kept. If these are separate runs, split the file.",
            )
        if not follows:
            note(
                "gap",
                f"{new.spool.path} lacks the frames between {kept[-1].last:g} and {new.first:g}, and was split there. "
                "If a piece is too short to use, set `min_frames`.",
            )
        self.parts, self.joined = kept, self.joined[: len(kept)]
        self._append(new, follows)
        return True

    def _append(self, part: Stretch, joined: bool) -> None:
        self.parts.append(part)
        self.joined.append(joined)

    def unbroken(self) -> Iterator[list[Stretch]]:
        starts = [i for i, joined in enumerate(self.joined) if not joined]
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            yield self.parts[start:stop]


def _continuous(before: Stretch, after: Stretch) -> bool:
    """Whether the values go on from one file to the next; two runs may share a clock by chance."""
    tail = before.spool.read(max(before.start, before.stop - 1000), before.stop)
    head = after.spool.read(after.start, min(after.stop, after.start + 1000))
    period = np.array([length or 0.0 for length in before.spool.selection.period])
    steps = np.diff(np.concatenate([tail, head])[:, 1 : 1 + len(period)], axis=0)
    steps = np.abs(steps - period * np.rint(steps / np.where(period, period, np.inf)))
    seam = len(tail) - 1
    return len(steps) < 2 or bool(np.all(steps[seam] <= 2 * np.delete(steps, seam, axis=0).max(axis=0)))


def time_step(parts: list[Stretch], dt: float | None, timestep: float | None) -> float:
    """The time between frames. A given `dt` always wins."""
    spool = parts[0].spool
    kind, found = spool.selection.kind, spacing(parts)
    if dt or spool.selection.dt:
        return dt or spool.selection.dt or 0.0
    if found and kind == "time":
        return found
    if found and timestep and kind == "step":
        return float(f"{found * timestep:.12g}")
    cause = {
        "time": "has times that stand still or are uneven",
        "step": "counts steps, not time",
        "number": "starts its rows with whole numbers, which may be times or steps",
        "frame": "counts frames, not time",
        None: "has no time column",
    }["time" if kind and not found else kind]
    other = ", or `timestep`, the time of one MD step" if found and kind in ("step", "number") else ""
    raise MissingTimeStep(f"{spool.path} {cause}. Give `dt`, the time between frames{other}.")
