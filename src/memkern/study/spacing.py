"""What frames of a given spacing and precision call for."""

from collections.abc import Sequence
from dataclasses import dataclass

from memkern.base.limits import MIN_LAGS
from memkern.estimation.checks import sampling
from memkern.frames import interpolation
from memkern.frames.survey import frames_needed, survey
from memkern.frames.trajectory import Trajectory

FINE = 0.985  # correlation of the velocity from frame to frame, from which interpolation gains under 1.5% of K(0)


@dataclass(frozen=True)
class Choice:
    why: str
    stride: int = 1
    interpolate: int = 1
    diffusive: bool = False


def choose(runs: Sequence[Trajectory]) -> Choice:
    """The default form wherever it can be had, because it also gives the mass and the noise."""
    recorded = _measure(runs)
    stride, shortest = max(each.stride for each in recorded), min(map(len, runs))
    room = shortest // stride - frames_needed(MIN_LAGS, 1)
    if room < 0:
        return Choice("the values have too few digits for a velocity, so the form is diffusive", diffusive=True)
    seen = _measure([run.thinned(stride) for run in runs]) if stride > 1 else recorded
    smooth, white = min(each.smooth[0] for each in seen), max(each.white for each in seen)
    hides = f"a stride of {stride} hides the rounding of the values, and " * (stride > 1)
    if smooth < FINE and max(each.aliased for each in seen) <= sampling.ALIASED and room > 2 * interpolation.UNSURE:
        why = f"{hides}the frames are too far apart for finite differences, but close enough to be interpolated"
        return Choice(why, stride, max(each.factor for each in seen))
    if smooth >= sampling.SMOOTH and white <= sampling.WHITE_SHARE:
        return Choice(f"{hides}the frames are close enough for a velocity and an acceleration", stride)
    cause = "too far apart to hold a velocity" if smooth < sampling.SMOOTH else "too noisy for an acceleration"
    return Choice(f"the frames are {cause}, so the form is diffusive", diffusive=True)


def _measure(runs: Sequence[Trajectory]) -> list[sampling.Sampling]:
    return sampling.measure(runs, survey(runs, MIN_LAGS * runs[0].dt))
