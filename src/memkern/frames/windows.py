"""Which umbrella window each trajectory was held in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.base.settings import Window
from memkern.frames import blocks
from memkern.frames.blocks import Block
from memkern.frames.domain import Interval
from memkern.frames.inputs import real_array
from memkern.frames.trajectory import LARGEST, Trajectory

MOST = 500


@dataclass(frozen=True)
class Umbrella:
    """A window, and what the survey saw in it."""

    window: Window
    stiffness: float  # the spring over kT
    mean: float  # of x, within half a period of the centre
    width: float  # its standard deviation

    def energy(self, x: Array, interval: Interval) -> Array:
        """In kT."""
        return self.stiffness / 2 * offset(x, self.window.centre, interval.period) ** 2


def offset(x: Array, origin: float | Array, period: float | None) -> Array:
    """x - origin, the short way round."""
    return x - origin - period * np.rint((x - origin) / period) if period else x - origin


def assigned(runs: Sequence[Trajectory], windows: Any) -> list[Trajectory]:
    """From `fit`'s pair of centre and spring for each run."""
    pairs = real_array(windows, "`windows`", "Give a pair (centre, spring) for each run.").astype(float)
    if pairs.shape != (len(runs), 2):
        raise InputError(
            f"`windows` has the shape {pairs.shape}, for {len(runs)} run(s). Give a pair (centre, spring) for each."
        )
    return [
        replace(run, window=checked(pair[0], pair[1], f"`windows`, {run.label}"))
        for run, pair in zip(runs, pairs, strict=True)
    ]


def checked(centre: float, spring: float, where: str) -> Window:
    if not (abs(centre) < LARGEST and 0 <= spring < LARGEST):
        raise InputError(
            f"{where}: the centre is {centre:g} and the spring {spring:g}. Give finite numbers in this order, and a "
            "spring that is not negative."
        )
    return Window(float(centre), float(spring))


def distinct(runs: Sequence[Trajectory]) -> list[Window]:
    """By their centres; none for free runs."""
    held = [run for run in runs if run.window]
    if held and len(runs[0].names) > 1:
        raise InputError(f"Windows are for one variable, and there are {len(runs[0].names)}.", "`cv` names it.")
    if held and (free := next((run for run in runs if not run.window), None)):
        raise InputError(f"{held[0].label} is of a window, and {free.label} is not. Give that a spring of 0.")
    found = sorted({run.window for run in runs if run.window}, key=lambda each: (each.centre, each.spring))
    if len(found) > MOST:
        raise InputError(f"There are {len(found)} windows, and the limit is {MOST}. Use fewer.")
    return found


def part_in(window: Window, runs: Sequence[Trajectory], block: Block) -> Block:
    return tuple(piece for piece in block if runs[piece[0]].window == window)


def division(runs: Sequence[Trajectory], lags: int, count: int = blocks.BLOCKS) -> tuple[Block, ...]:
    """The jackknife's blocks, of free runs or of windows."""
    lengths = [len(run) for run in runs]
    groups = [[number for number, run in enumerate(runs) if run.window == window] for window in distinct(runs)]
    return blocks.divide_each(lengths, groups, lags, count) if groups else blocks.divide(lengths, lags, count)


def seen_in(window: Window, x: Array, period: float | None, kT: float) -> Umbrella:
    """From a sample of its frames."""
    middle = period * np.angle(np.exp(2j * np.pi * x / period).sum()) / (2 * np.pi) if period else x[:1].sum()
    away = offset(x, middle, period)
    if not len(away) or not away.std() > 0:
        raise InputError(f"The window at {window.centre:g} is too short, or stands still. Leave it out.")
    mean = window.centre + offset(np.array(middle + away.mean()), window.centre, period)
    return Umbrella(window, window.spring / kT, float(mean), float(away.std()))
