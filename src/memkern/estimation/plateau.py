"""`max_lag: auto`: find the time at which the mean friction levels off.

The friction comes from a trial model in the diffusive form, which works for frames of any spacing. The trial's lags go
far beyond the answer, on frames that are thinned to half the time in which the velocity changes.

Gamma(t) is the trial's running friction, averaged over the data; with several variables, each diagonal entry is tested.
The plateau starts at the first time t* after which Gamma does not change (`_changes_later`). It is trusted unless the
growth of Gamma has only sunk into the errors there (`_growth_is_hidden`). Only the first half of the lags
is searched, and its end stands in for t* if there is no plateau. The chosen lag is t* / PLATEAU_START, or 1.5 t*.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from memkern.base import schema
from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.base.formatting import format_time
from memkern.base.limits import MIN_LAGS
from memkern.equation.plan import plan
from memkern.equation.solution import PLATEAU_START, Solution
from memkern.estimation.checks.equilibrium import MIN_BLOCKS
from memkern.estimation.driver import driver
from memkern.frames.blocks import LAGS_PER_BLOCK, thinned_block
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import Statistic

MAX_TRIAL_LAGS = 4096
MAX_TRIAL_SUMS = 4_000_000  # the trial's lags times the square of the size of its basis
MAX_MODEL_LAGS = {1: 30_000, 2: 4_000, 3: 2_000}  # the longest lag that is chosen, by the number of variables
SHORT_RUN_FRACTION = 0.1  # the fraction of the frames that may lie in runs too short for the trial's lags
TIME_RATIO = 2 ** (1 / 6)  # the ratio of each tested time to the one before
NEAR_RATIO = 3  # a time t_j is near t_i up to this multiple of it, and a change there counts more readily
# The probability that a level friction seems to change, for each near and for each far time.
NEAR_P_VALUE, FAR_P_VALUE = 0.03, 5e-5
MAX_FAR_ERROR = 0.1  # as a fraction of the friction; larger errors at far times have tails too heavy for the test
NEGLIGIBLE_CHANGE = 0.01  # the fraction by which a level friction may change in any case
MAX_HIDDEN_GROWTH = 0.15  # the fraction by which it may grow unseen as the time doubles, unless it grew by more before


def choose_max_lag(runs: Sequence[Trajectory], survey: Survey, interpolate: int = 1) -> tuple[float, list[Finding]]:
    """Return `max_lag` as a time, and the warning `short_lag` if the friction has not levelled off by then.

    The model will have `interpolate` lags for each recorded frame, which limits the longest time.
    """
    trial = _fit_trial(runs, survey, MAX_MODEL_LAGS[len(survey.domain)] // interpolate)
    t = _tested_times(trial)
    candidates = np.flatnonzero(t <= max(t[-1] / 2, t[0])).tolist()

    with np.errstate(invalid="ignore", over="ignore"):
        friction = _mean_friction(trial, t)
        first_level = next((i for i in candidates if not _changes_later(friction, t, i)), None)
        found_level = first_level is not None
        plateau_start = t[candidates[-1] if first_level is None else first_level]
        is_trusted = found_level and not _growth_is_hidden(trial, plateau_start)

    lags = min(np.ceil(plateau_start / PLATEAU_START / trial.plan.dt - 1e-6), trial.plan.lags)
    max_lag = float(trial.plan.dt * lags)
    if is_trusted:
        return max_lag, []
    fewer_blocks_help = not found_level and len(survey.blocks) > MIN_BLOCKS
    return max_lag, [_no_plateau_warning(trial, max_lag, fewer_blocks_help)]


def _fit_trial(runs: Sequence[Trajectory], survey: Survey, max_frames: int) -> Solution:
    """Fit the trial model. Its longest lag, at most `max_frames`, is short enough to keep the survey's blocks."""
    settings = schema.model({"form": "diffusive", "size": "auto" if len(survey.domain) == 1 else None})
    trial_plan = plan(settings, survey)

    # The longest lag, in recorded frames, must fit several times into most runs, and into each ensemble of a block.
    lengths = np.array(survey.lengths)
    short_run = np.quantile(lengths, SHORT_RUN_FRACTION, weights=lengths, method="inverted_cdf")
    pieces = len(survey.blocks) * max(len(survey.ensembles), 1) * survey.molecules_per_box
    longest_lag = min(short_run / 4, lengths.sum() / (LAGS_PER_BLOCK * pieces), max_frames)

    stride = max(int(min(survey.ballistic_frames / 2, longest_lag / (4 * MIN_LAGS))), 1)
    affordable_lags = min(MAX_TRIAL_LAGS, MAX_TRIAL_SUMS / trial_plan.features.basis.size**2)
    lags = max(int(min(longest_lag / stride, affordable_lags)), MIN_LAGS)

    trial_plan = replace(trial_plan, dt=stride * survey.dt, lags=lags, smooth_friction=False)
    thinned_runs = [run.thinned(stride) for run in runs]
    thinned_blocks = [thinned_block(block, stride) for block in survey.blocks]
    return driver(trial_plan, thinned_runs, thinned_blocks).estimate()


def _tested_times(trial: Solution) -> Array:
    """Return t_j = t_0 TIME_RATIO^j, ending with the trial's last lag. t_0 gives the shortest `max_lag` allowed."""
    first, last = PLATEAU_START * MIN_LAGS * trial.plan.dt, trial.times[-1]
    t = first * TIME_RATIO ** np.arange(200)
    return np.append(t[t < last], last)


def _mean_friction(trial: Solution, t: Array) -> Statistic:
    """Return Gamma(t), the diagonal of the running friction's mean over the data: (times, n)."""
    matrices = trial.mean_kernel(t, trial.integrals)
    diagonals = [np.diagonal(matrices.of(replicate), axis1=1, axis2=2) for replicate in range(len(matrices.frames))]
    return trial.replicates(np.array(diagonals))


def _changes_later(friction: Statistic, t: Array, i: int) -> bool:
    """Return whether Gamma, (times, n), differs from Gamma(t_i) at any later time t_j.

    The change Delta_j = Gamma(t_j) - Gamma(t_i) has the jackknife error sigma_j. It is significant if

        |Delta_j| > max(q_j sigma_j, NEGLIGIBLE_CHANGE |Gamma(t_i)|),

    where q_j is the two-sided quantile of Student's t for the p-value of a near or a far time. A significant change
    always counts at a near time. At a far time, sigma_j must be below MAX_FAR_ERROR |Gamma(t_i)|. The change must also
    still be significant at 2 t_j, because an error from a few blocks is now and then far too small.
    """
    change = friction.map(lambda gamma: gamma - gamma[i])  # Delta_j and sigma_j
    level = np.abs(friction.value[i])  # |Gamma(t_i)|
    is_near = (t <= NEAR_RATIO * t[i])[:, None]

    blocks = len(friction.frames) - 1
    p_value = np.where(is_near, NEAR_P_VALUE, FAR_P_VALUE)
    quantile = stdtrit(max(blocks - 1, 1), 1 - p_value / 2)  # q_j
    is_significant = np.abs(change.value) > np.maximum(quantile * change.se, NEGLIGIBLE_CHANGE * level)

    doubled = np.searchsorted(t, 2 * t * (1 - 1e-9)).clip(max=len(t) - 1)  # the index of 2 t_j, or of the last time
    persists = is_significant[doubled]
    is_precise = change.se < MAX_FAR_ERROR * level
    counts = is_significant & (is_near | (persists & is_precise))
    return bool(counts[i:].any())


def _growth_is_hidden(trial: Solution, plateau_start: float) -> bool:
    """Return whether Gamma may go on growing after t* = `plateau_start`, hidden by its errors.

    The changes over the doublings of the time before and after t*, with the jackknife errors s_1 and s_2, are

        r_1 = |Gamma(t*) - Gamma(t* / 2)|,   r_2 = |Gamma(2 t*) - Gamma(t*)|.

    Growth is hidden if it was clear before, r_1 > 2 s_1, and the data do not show that it has slowed down or become
    small: r_2 + 2 s_2 > max(r_1, MAX_HIDDEN_GROWTH |Gamma(t*)|).
    """
    t = np.minimum(plateau_start * np.array([0.5, 1, 2]), trial.times[-1])
    friction = _mean_friction(trial, t)
    level = np.abs(friction.value[1])  # |Gamma(t*)|
    growth = friction.map(lambda gamma: np.diff(gamma, axis=0))
    before, after = np.abs(growth.value)  # r_1 and r_2
    se_before, se_after = growth.se

    grew_before = before > 2 * se_before
    may_still_grow = after + 2 * se_after > np.maximum(before, MAX_HIDDEN_GROWTH * level)
    return bool(np.any(grew_before & may_still_grow))


def _no_plateau_warning(trial: Solution, max_lag: float, fewer_blocks_help: bool) -> Finding:
    """Return `short_lag`, worded for the variable whose friction changes most from max_lag / 3 to max_lag."""
    earlier, last = _mean_friction(trial, np.array([max_lag / 3, max_lag])).value
    ratios = last / earlier
    if ratios[np.argmax(np.abs(ratios - 1))] > 1:
        trend, friction_bound, diffusivity_bound = "grows", "a lower", "an upper"
    else:
        trend, friction_bound, diffusivity_bound = "falls", "an upper", "a lower"
    message = (
        f"The friction is not seen to level off: it {trend} up to t = {format_time(max_lag, 3)}, and the data "
        f"cannot follow it much further. Its value there is {friction_bound} bound, and the diffusivity "
        f"{diffusivity_bound} one. Add longer runs, or choose a variable that leaves out no slow motion."
    )
    if fewer_blocks_help:
        message += " With fewer `blocks`, longer lags can be tested."
    return Finding("short_lag", message)
