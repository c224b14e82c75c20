"""Whether the frames are fit for finite differences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory

STRETCH = 2**14  # frames from the start of each block that are looked at
ROUNDING_SHARE = 0.01  # of the acceleration's variance; the kernel's error is about 1.5 times it
SMOOTH = 0.95  # velocity autocorrelation at one frame; the kernel's error is about 3% there
WHITE_SHARE = 0.03
ROUGH = 0.004  # loss of the velocity's correlation over an interpolated frame; the kernel's error is about that
PASSED = 0.8  # of the Nyquist frequency, up to which the interpolation is true
ALIASED = 0.02  # share of the acceleration's power beyond that; the kernel's error is about 3% there
SEGMENT = 64  # frames of one spectrum
DIFFUSIVE = "Set `form: diffusive`, which needs no velocity."


def _stretches(runs: Sequence[Trajectory], survey: Survey) -> list[dict[int, Array]]:
    pieces = [max(block, key=lambda piece: piece[2] - piece[1]) for block in survey.blocks]
    return [runs[run].read(start, min(stop, start + STRETCH)) for run, start, stop in pieces]


def _series(stretches: list[dict[int, Array]], i: int, order: int, period: float | None) -> list[Array]:
    series = [stretch[order][i] for stretch in stretches]
    return [np.unwrap(x, period=period) for x in series] if period and not order else series


@dataclass(frozen=True)
class Sampling:
    """Of one variable's recorded frames."""

    stride: int  # the least at which rounding no longer matters
    rounding: float  # its share of the acceleration's variance
    white: float  # the share that changes at random from frame to frame
    smooth: tuple[float, ...]  # the velocity's correlation from frame to frame: as recorded, and at any larger stride
    aliased: float  # the share of the acceleration's power that lies near the Nyquist frequency

    @property
    def factor(self) -> int:
        """The `interpolate` that would leave next to no error of finite differences."""
        return math.ceil(math.sqrt(max(1 - self.smooth[0], ROUGH) / ROUGH))


def measure(runs: Sequence[Trajectory], survey: Survey) -> list[Sampling]:
    """By variable."""
    stretches, differenced, found = _stretches(runs, survey), 2 - max(runs[0].orders), []
    for i, axis in enumerate(survey.domain.axes):
        positions = _series(stretches, i, 0, axis.period)
        source = _series(stretches, i, 2 - differenced, axis.period)  # what the acceleration is differenced from
        white = _white_share(source, differenced) if differenced else 0
        stride, share = _cure(source, differenced) if white > ROUNDING_SHARE else (1, 0)  # rounding is rougher still
        if 1 in runs[0].orders:
            speeds = [[stretch[1][i][::step] for stretch in stretches] for step in sorted({1, stride})]
        else:
            speeds = [[x[2 * step :: step] - x[: -2 * step : step] for x in positions] for step in sorted({1, stride})]
        found.append(
            Sampling(stride, share, white, tuple(map(_autocorrelation, speeds)), _aliased(source, differenced))
        )
    return found


def check(runs: Sequence[Trajectory], survey: Survey, variables: Sequence[int], interpolate: int) -> Iterator[Finding]:
    for i, seen in enumerate(measure(runs, survey)):
        name, smooth = survey.domain.axes[i].name, 1 - (1 - max(seen.smooth)) / interpolate**2
        if i not in variables:
            continue
        if seen.stride > 1:
            yield _rounding(name, seen.rounding, seen.stride * runs[0].rows.step, seen.smooth[-1] >= SMOOTH)
        if interpolate > 1 and seen.aliased > ALIASED and seen.stride == 1:
            yield Finding(
                "coarse_sampling",
                f"The frames of '{name}' are too far apart or too noisy for `interpolate`: {seen.aliased:.0%} of the "
                f"acceleration's power lies near their Nyquist frequency, and over {ALIASED:.0%} spoils the kernel at "
                f"short times. {DIFFUSIVE}",
            )
        elif smooth < SMOOTH:
            cure = DIFFUSIVE if seen.aliased > ALIASED else f"Set `interpolate: {seen.factor}`, which restores it."
            yield Finding(
                "coarse_sampling",
                f"The velocity of '{name}' keeps a correlation of only {smooth:.2f} from one frame to the next, so "
                f"the kernel is off by several percent or more. {cure}"
                + " Or lower `stride`."
                * (runs[0].rows.step > 1),
            )
        elif seen.stride == interpolate == 1 and seen.white > WHITE_SHARE:
            yield Finding(
                "white_noise",
                f"The acceleration of '{name}' has a part that changes at random from frame to frame, so the "
                "kernel has a spike at t = 0 that depends on the time step. If a stochastic thermostat acts on this "
                "variable, set `form: instantaneous`. `form: diffusive` takes noise of any kind.",
            )


def _aliased(series: list[Array], order: int) -> float:
    """From the spectrum of the finite differences, without their damping of high frequencies."""
    length = min(SEGMENT, max(map(len, series)) - order)
    parts = [np.diff(x, order) for x in series]
    segments = np.concatenate([part[: len(part) // length * length].reshape(-1, length) for part in parts])
    frequencies = np.fft.rfftfreq(length)
    power = np.mean(np.abs(np.fft.rfft(segments * np.hanning(length))) ** 2, axis=0) / np.sinc(frequencies) ** (
        2 * order
    )
    power[1:-1] *= 2
    return float(power[frequencies >= PASSED / 2].sum() / power.sum()) if power.any() else 0.0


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
        cure += " Or set `form: diffusive`."
    return Finding(
        "rounding",
        f"'{name}' has too few digits for this time step: rounding makes up {share:.0%} of the variance of its "
        f"acceleration, and spoils the kernel at short times. {cure}",
    )


def _white_share(series: list[Array], order: int) -> float:
    """Roughly, the share of var(a) that is white: six more differences leave 924 times that, and little else."""
    rough = _differences(series, order + 6)
    return float(np.mean(rough**2) / 924 / np.mean(_differences(series, order) ** 2)) if rough.any() else 0.0
