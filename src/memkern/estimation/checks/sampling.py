"""Whether the frames are fit for finite differences."""

from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory

STRETCH = 2**14  # frames from the start of each block that are looked at
ROUNDING_SHARE = 0.01  # of the acceleration's variance; the kernel's error is about 1.5 times it
SMOOTH = 0.95  # velocity autocorrelation at one frame; the kernel's error is about 3% there
WHITE_SHARE = 0.03


def _stretches(runs: Sequence[Trajectory], survey: Survey) -> list[dict[int, Array]]:
    pieces = [max(block, key=lambda piece: piece[2] - piece[1]) for block in survey.blocks]
    return [runs[run].read(start, min(stop, start + STRETCH)) for run, start, stop in pieces]


def _series(stretches: list[dict[int, Array]], i: int, order: int, period: float | None) -> list[Array]:
    series = [stretch[order][i] for stretch in stretches]
    return [np.unwrap(x, period=period) for x in series] if period and not order else series


def stride_for(runs: Sequence[Trajectory], survey: Survey) -> int:
    """The least stride at which the rounding of no variable matters."""
    stretches, order = _stretches(runs, survey), max(runs[0].orders)
    return max(_cure(_series(stretches, i, order, period), 2 - order)[0] for i, period in enumerate(runs[0].period))


def check(runs: Sequence[Trajectory], survey: Survey, variables: Sequence[int]) -> Iterator[Finding]:
    stretches, differenced = _stretches(runs, survey), 2 - max(runs[0].orders)
    for i in variables:
        axis = survey.domain.axes[i]
        positions = _series(stretches, i, 0, axis.period)
        source = _series(stretches, i, 2 - differenced, axis.period)  # what the acceleration is differenced from
        white = _white_share(source, differenced) if differenced else 0
        stride, share = _cure(source, differenced) if white > ROUNDING_SHARE else (1, 0)  # rounding is rougher still
        if 1 in runs[0].orders:
            speeds = [[stretch[1][i][::step] for stretch in stretches] for step in sorted({1, stride})]
        else:
            speeds = [[x[2 * step :: step] - x[: -2 * step : step] for x in positions] for step in sorted({1, stride})]
        smooth = list(map(_autocorrelation, speeds))  # as recorded, and at any stride that the rounding calls for
        if stride > 1:
            yield _rounding(axis.name, share, stride * runs[0].rows.step, smooth[-1] >= SMOOTH)
        if max(smooth) < SMOOTH:
            yield Finding(
                "coarse_sampling",
                f"The velocity of '{axis.name}' keeps a correlation of only {max(smooth):.2f} from one "
                f"frame to the next, so the kernel is off by several percent or more. Record it more often or lower "
                f"`stride`, until that is above {SMOOTH}.",
            )
        elif stride == 1 and white > WHITE_SHARE:
            yield Finding(
                "white_noise",
                f"The acceleration of '{axis.name}' has a part that changes at random from frame to frame, so the "
                "kernel has a spike at t = 0 that depends on the time step. If a stochastic thermostat acts on this "
                "variable, use `form: instantaneous`; otherwise record more digits, or set `stride`.",
            )


def _differences(series: list[Array], order: int, stride: int = 1) -> Array:
    return np.concatenate([np.diff(x[::stride], order) for x in series])


def _autocorrelation(series: list[Array]) -> float:
    later, earlier = np.concatenate([x[1:] for x in series]), np.concatenate([x[:-1] for x in series])
    size = (later @ later + earlier @ earlier) / 2
    return float(later @ earlier / size) if size else 0.0


def _cure(series: list[Array], order: int) -> tuple[int, float]:
    """The least stride at which rounding no longer matters, and its share of var(a) at stride 1.

    Rounding to a unit q adds q^2 / 2 to the variance of a second difference, and q^2 / 24 to that of a central one.
    """
    if not order:
        return 1, 0.0
    variance = np.mean(_differences(series, order) ** 2)
    gain = 1 / 2 if order == 2 else 1 / 24
    noise = gain * _unit_squared(series, order)
    if noise > ROUNDING_SHARE * variance:  # a stiff bond's acceleration is set by x, and so is never small at most x
        noise = min(noise, gain * _unit_squared(series, order + 1), gain * _unit_squared(series, order + 4))
    share = noise / variance if noise else 0.0
    stride = 1
    if share > ROUNDING_SHARE:
        longest = max(map(len, series)) // 8
        while stride < longest and noise > 0.7 * ROUNDING_SHARE * np.mean(_differences(series, order, stride) ** 2):
            stride += 1 + stride // 10
    return stride, float(min(share, 1))


def _unit_squared(series: list[Array], order: int) -> float:
    """Where rounding to a unit q matters, differences are small multiples of q, whatever the format or the scale.

    So q is their least size, taken apart in ranges of x because a format may fix the significant digits.
    """
    sizes, x = np.abs(_differences(series, order)), np.concatenate([part[order:] for part in series])
    seen = sizes > 0.02 * np.sqrt(np.mean(sizes**2)) if len(sizes) else np.zeros(0, bool)
    if not seen.any():
        return 0.0
    ranges = np.array_split(sizes[seen][np.argsort(x[seen])], np.clip(seen.sum() // 200, 1, 16))
    return float(np.mean([np.quantile(part, 0.01, method="lower") ** 2 for part in ranges]))


def _rounding(name: str, share: float, stride: int, curable: bool) -> Finding:
    cure = f"Set `stride: {stride}`, or write more digits."
    if not curable:
        cure = f"`stride: {stride}` would hide it, but leaves the frames too far apart: write more digits."
    return Finding(
        "rounding",
        f"'{name}' has too few digits for this time step: rounding makes up {share:.0%} of the variance of its "
        f"acceleration, and spoils the kernel at short times. {cure}",
    )


def _white_share(series: list[Array], order: int) -> float:
    """Roughly, the share of var(a) that is white: six more differences leave 924 times that, and little else."""
    rough = _differences(series, order + 6)
    return float(np.mean(rough**2) / 924 / np.mean(_differences(series, order) ** 2)) if rough.any() else 0.0
