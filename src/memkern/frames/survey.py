"""A first pass over the frames: their range, their blocks, and a thin sample of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from memkern.base.arrays import Array, Indices
from memkern.base.errors import InputError
from memkern.base.limits import MIN_LAGS
from memkern.base.progress import told
from memkern.base.settings import Window
from memkern.frames import blocks, kinematics, windows
from memkern.frames.domain import CELLS, Domain, Interval
from memkern.frames.trajectory import Trajectory, check_alike
from memkern.frames.windows import Umbrella

SAMPLE = 400_000  # frames, at most
SPARE_LAGS = 2  # the solvers look this far beyond the last lag
STRETCHES, STRETCH = 400, 80  # spread over the data, and their frames
ARCS = 720
DIFFUSIVE_FRAMES = 4  # at least, where a friction is the sum of several lags
SAME = 1e-14  # share of a value below which double precision loses a change
DEPENDENT = 1e-9  # least eigenvalue of the velocities' correlations
SMALLEST = 1e-30  # step of a variable; the fourth powers of less would be lost
CHOOSE = "`cv` names them."


@dataclass(frozen=True, eq=False)
class Survey:
    dt: float
    lags: int
    domain: Domain
    blocks: tuple[blocks.Block, ...]
    lengths: tuple[int, ...]
    sample: Array  # (3, n, frames): x, v and a of evenly spaced frames
    sample_step: Array  # (n, frames): how far each has moved since the frame before
    sample_block: Indices
    sample_late: Array  # whether a frame lies in the second half of its trajectory
    largest_step: Array  # (n,)
    stretches: Array  # (n, count, frames): the acceleration in short unbroken stretches
    umbrellas: tuple[Umbrella, ...]  # none for free runs
    sample_window: Indices  # which of those a frame is from
    interpolate: int = 1  # frames for each recorded one
    chosen_lag: bool = False  # whether `lags` is where the friction was found to level off

    @property
    def speed(self) -> Array:
        return np.asarray(np.sqrt(np.mean(self.sample[1] ** 2, axis=1)))

    @property
    def sample_bias(self) -> Array:
        """The slope of each frame's bias, in kT."""
        centres, stiffness = np.array([(each.window.centre, each.stiffness) for each in self.umbrellas])[
            self.sample_window
        ].T
        return np.asarray(stiffness * windows.offset(self.sample[0, 0], centres, self.domain.axes[0].period))

    @property
    def ballistic_frames(self) -> float:
        """Frames over which the fastest variable keeps its velocity: sqrt(<v^2> / <a^2>) / dt."""
        return float(np.min(self.speed / np.sqrt(np.mean(self.sample[2] ** 2, axis=1)))) / self.dt


def telling_frames(survey: Survey, diffusive: bool) -> float:
    """Frames that tell as much of a kernel as one independent observation."""
    return max(survey.ballistic_frames, DIFFUSIVE_FRAMES * diffusive)


def lags_for(max_lag: float, dt: float) -> int:
    return math.ceil(max_lag / dt - 1e-6)


def frames_needed(max_lag: float, dt: float) -> int:
    """In each trajectory."""
    return lags_for(max_lag, dt) + SPARE_LAGS + 2 * kinematics.margin(3) + 1


def count_lags(runs: Sequence[Trajectory], max_lag: float) -> int:
    dt, shortest = runs[0].dt, min(runs, key=len)
    lags, needed = lags_for(max_lag, dt), frames_needed(max_lag, dt)
    if lags < MIN_LAGS:
        raise InputError(
            f"max_lag {max_lag:g} is under {MIN_LAGS} frames of {dt:g}. It is a time, in the unit of the data: "
            "raise it, or record more often."
        )
    if len(shortest) < needed:
        raise InputError(
            f"{shortest.label} is shorter than the lag: it has {len(shortest)} frames, and max_lag {max_lag:g} needs "
            f"{needed:.12g}. Lower max_lag, or leave short trajectories out.",
            in_a_study="`data.min_frames` does that.",
        )
    return lags


def survey(
    runs: Sequence[Trajectory],
    max_lag: float,
    block_count: int = blocks.BLOCKS,
    progress: Callable[[float], None] = lambda share: None,
    kT: float = 1.0,
) -> Survey:
    check_alike(runs)
    names, periods, n = runs[0].names, runs[0].period, len(runs[0].names)
    if n not in CELLS:
        raise InputError(
            f"There are {n} variables ({', '.join(names[:5])}...), and at most 3 fit. Choose fewer.", CHOOSE
        )
    lags, lengths = count_lags(runs, max_lag), tuple(len(run) for run in runs)
    division, held = windows.division(runs, lags, block_count), windows.distinct(runs)
    every = -(-sum(lengths) // SAMPLE)
    seen = list(told(map(partial(_look, runs, held, every), enumerate(division)), len(division), progress))
    low, high = np.min([each.low for each in seen], axis=0), np.max([each.high for each in seen], axis=0)
    largest, visited = np.max([each.largest for each in seen], axis=0), np.any([each.visited for each in seen], axis=0)
    parts = [part for each in seen for part in each.parts]
    stretches = np.concatenate([part for each in seen for part in each.stretches], axis=1)
    sample, *about_sample = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    sample_step, sample_late, sample_block, sample_window = about_sample
    for name, step, size, change in zip(names, largest, np.maximum(-low, high), np.ptp(sample[2], axis=1), strict=True):
        if step <= SAME * size or change * runs[0].dt ** 2 <= SAME * size:
            raise InputError(
                f"'{name}' in {runs[0].label} is constant, or moves at a constant rate. Choose another variable.",
                CHOOSE,
            )
        if step < SMALLEST:
            raise InputError(f"'{name}' in {runs[0].label} moves by only {step:.3g}. Give it in a smaller unit.")
    _refuse_dependent(names, sample[1])
    domain = Domain(tuple(map(_interval, names, periods, low, high, visited)))
    sample[0] = domain.wrap(sample[0])
    umbrellas = tuple(
        windows.seen_in(each, sample[0, 0, sample_window == i], periods[0], kT) for i, each in enumerate(held)
    )
    about_frames = sample, sample_step, sample_block, sample_late, largest, stretches
    return Survey(runs[0].dt, lags, domain, division, lengths, *about_frames, umbrellas, sample_window)


@dataclass(eq=False)
class _Seen:
    """In one block."""

    low: Array
    high: Array
    largest: Array
    visited: Array
    parts: list[tuple[Array, ...]]  # of the sample
    stretches: list[Array]


def _look(runs: Sequence[Trajectory], held: Sequence[Window], every: int, numbered: tuple[int, blocks.Block]) -> _Seen:
    (number, block), names, periods, n = numbered, runs[0].names, runs[0].period, len(runs[0].names)
    seen = _Seen(np.full(n, np.inf), np.full(n, -np.inf), np.zeros(n), np.zeros((n, ARCS), bool), [], [])
    before = np.cumsum([0, *map(len, runs)])
    apart = max(before[-1] // STRETCHES, STRETCH)
    for window in kinematics.windows(runs, block, 2**16, history=1):
        run, x = runs[window.run], window.motion[0]
        seen.low, seen.high = np.minimum(seen.low, x.min(axis=1)), np.maximum(seen.high, x.max(axis=1))
        moves = kinematics.steps(x, periods) if x.shape[1] > 1 else np.zeros_like(x)
        seen.largest = np.max([seen.largest, moves.max(axis=1), -moves.min(axis=1)], axis=0)
        for axis, period in enumerate(periods):
            if period and period < SAME * max(-seen.low[axis], seen.high[axis]):
                raise InputError(f"The `period` of '{names[axis]}', {period:g}, is lost in its digits. Correct it.")
            if period:
                seen.visited[axis, np.floor(x[axis] * (ARCS / period)).astype(int) % ARCS] = True
        taken = np.arange(window.history + -(window.start + window.history) % every, x.shape[1], every)
        motion, late = np.array([part[:, taken] for part in window.motion]), window.start + taken >= len(run) / 2
        labels = (np.full(len(taken), label) for label in (number, held.index(run.window) if run.window else 0))
        seen.parts.append((motion, moves[:, np.maximum(taken - 1, 0)], late, *labels))
        starts = np.arange(-(window.start + before[window.run]) % apart, x.shape[1] - STRETCH, apart)
        seen.stretches.append(window.motion[2][:, starts[:, None] + np.arange(STRETCH)])
    return seen


def _refuse_dependent(names: Sequence[str], velocities: Array) -> None:
    if len(names) > 1:
        sizes, axes = np.linalg.eigh(np.corrcoef(velocities))
        if sizes[0] < DEPENDENT:
            which = " and ".join(
                f"'{name}'" for name, weight in zip(names, axes[:, 0], strict=True) if abs(weight) > 0.01
            )
            raise InputError(f"{which} move as one: each is set by the rest. Leave one of them out.", CHOOSE)


def _interval(name: str, period: float | None, low: float, high: float, visited: Array) -> Interval:
    if not period:
        return Interval(name, float(low), float(high))
    arcs = np.flatnonzero(visited)
    gaps = np.diff(arcs, append=arcs[0] + ARCS) - 1
    if gaps.max() < ARCS / 20:
        start = 0.0 if low >= 0 and high > 0.6 * period else -period / 2
        return Interval(name, start, start + period, period, closed=True)
    if high - low < 0.9 * period:
        return Interval(name, float(low), float(high), period)
    start = period * float(arcs[(gaps.argmax() + 1) % len(arcs)]) / ARCS
    return Interval(name, start, start + period * float(ARCS - gaps.max()) / ARCS, period)
