"""Inspect the user's data, so that `memkern init` can propose settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from memkern.base import scratch
from memkern.base.errors import Finding
from memkern.base.limits import MIN_LAGS
from memkern.base.settings import DataSettings
from memkern.estimation.checks import continuity
from memkern.frames.survey import Survey, frames_needed, survey
from memkern.sources.files import import_files
from memkern.study import spacing

MOLECULES_INSPECTED = 32  # With `each`, settings are chosen from this many molecules of each run.
LONG_TRACK_FRAMES = 200  # A track of this many frames is never left out.
MAX_FRACTION_LEFT_OUT = 0.1  # Short tracks are left out up to this fraction of all frames.
MIN_WRAPS = 5  # A variable is taken to be wrapped only if it jumps across its whole range this often.


@dataclass(frozen=True)
class FirstLook:
    """The settings that the data suggest, with the names of the variables and the warnings from reading them."""

    choice: spacing.Choice
    period: tuple[float | None, ...] | None  # Given only if a variable is plainly periodic and nothing says so.
    names: Sequence[str]
    findings: Sequence[Finding]
    min_frames: int | None  # Given only if some tracks are too short to use.
    hills_kT: float | None  # The kT that the heights of well-tempered hills imply.
    is_periodic: bool  # Whether any variable has a period.


def inspect_data(data: DataSettings) -> FirstLook:
    """Read the files, and return the settings that they suggest."""
    with scratch.folder() as folder:
        runs, findings = import_files.import_trajectories(data, folder, max_molecules=MOLECULES_INSPECTED)
        min_frames = None if data.track is None else _min_frames([len(run) for run in runs])
        runs = [run for run in runs if len(run) >= (min_frames or 0)]

        surveyed = survey(runs, MIN_LAGS * runs[0].dt)
        detected_periods = [
            continuity.whole_turn(surveyed, variable) if data.period is None and not data.each else None
            for variable in range(len(surveyed.domain))
        ]
        if data.bias and data.period is None and not data.topology:
            detected_periods[0] = detected_periods[0] or _wrapped_range(surveyed)
        period = tuple(detected or known for detected, known in zip(detected_periods, runs[0].period, strict=True))
        found_angle = any(detected_periods)
        runs = [replace(run, period=period) for run in runs]
        choice = spacing.choose(runs)
        if found_angle and (data.windows or data.bias) and findings:  # A bias can only be checked with the period.
            _, findings = import_files.import_trajectories(replace(data, period=period), folder)
        hills_kT = runs[0].metadata.get("hills_kT")
        return FirstLook(
            choice, period if found_angle else None, runs[0].names, findings, min_frames, hills_kT, any(period)
        )


def _wrapped_range(surveyed: Survey) -> float | None:
    """Return the range of the first variable if it is wrapped into that range, as a position in a periodic box is.

    Such a variable jumps from one end to the other, and hardly ever half way. Taken the short way round, those jumps
    are as small as its other steps.
    """
    axis = surveyed.domain.axes[0]
    length = axis.high - axis.low
    steps = np.abs(surveyed.sample_step[0]) / length
    jumps, others = steps[steps > 2 / 3], steps[steps < 1 / 3]
    if axis.period or surveyed.largest_step[0] < 0.98 * length or not MIN_WRAPS <= len(jumps) < len(others):
        return None
    is_wrapped = len(steps) - len(others) < 1.1 * len(jumps) and np.median(1 - jumps) < 3 * np.sqrt(np.mean(others**2))
    return float(f"{length:.6g}") if is_wrapped else None


def _min_frames(lengths: Sequence[int]) -> int | None:
    """Return the length below which tracks are best left out, or None if all can stay.

    The shortest track limits the lag for all.
    """
    ordered = np.sort(lengths)
    cumulative_fraction = np.cumsum(ordered) / ordered.sum()
    length_at_limit = int(ordered[np.searchsorted(cumulative_fraction, MAX_FRACTION_LEFT_OUT)])
    affordable = min(length_at_limit, LONG_TRACK_FRAMES)
    min_frames = min(max(affordable, frames_needed(MIN_LAGS, 1)), int(ordered[-1]))  # The longest track always stays.
    return min_frames if ordered[0] < min_frames else None
