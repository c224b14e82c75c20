"""The diffusivity D(z) parallel to an interface, as a function of the distance z from it.

A molecule that takes the path z(s) has the lateral mean squared displacement

    <dx^2 + dy^2> = 4 integral of D(z(s)) ds.

With D = sum_k c_k g_k for splines g, that is a linear regression on the time integrals of the g along each path. The
molecule may move in z meanwhile, which an average by starting position would ignore. In a liquid, the displacement also
has an offset from short times. So the result is the slope between two lags, t_1 and t_2:

    c = (t_2 c(t_2) - t_1 c(t_1)) / (t_2 - t_1).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from memkern.base import parallel
from memkern.base.arrays import Array, Indices
from memkern.base.errors import Finding
from memkern.base.formatting import format_time
from memkern.equation.coefficients import LateralDiffusion
from memkern.equation.plan import Plan
from memkern.equation.solution import Solution
from memkern.frames import kinematics
from memkern.frames.blocks import Block, longest_piece, thinned_block
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import replicates, stacked
from memkern.numerics.least_squares import Projector

CHUNK_FRAMES = 2**13
MIN_LONGEST_LAG = 8  # frames
MAX_EXTENSION = 8  # the factor by which the lags may exceed max_lag,
MIN_LAGS_PER_BLOCK = 4  # as long as this many fit into each block, so that the blocks stay nearly independent
MAX_CHANGE = 0.02  # the fraction by which the mean slope may change at longer lags,
SIGNIFICANT = 2.5  # or else the number of standard errors
SECONDS_PER_FRAME = 3e-7  # roughly


@dataclass(frozen=True, eq=False)
class _Sums:
    """Sums over pairs of frames at each lag. G is the mean of the splines along the path between them."""

    gram: Array  # G G^T: (lags, splines, splines)
    squares: Array  # G (dx^2 + dy^2) / 4: (lags, splines)


def estimate(solution: Solution, runs: Sequence[Trajectory], blocks: Sequence[Block]) -> LateralDiffusion | None:
    """Return the lateral diffusivity from the runs and blocks of this solution, if all have lateral coordinates.

    The lags double up to max_lag. The result is from the first two beyond which the mean slope no longer changes.
    If there are none, longer lags are tried, because max_lag was chosen for the motion across the interface.
    """
    if not all(run.load_lateral for run in runs):
        return None
    plan = solution.plan
    recorded = [run.thinned(plan.interpolate) for run in runs]
    blocks = [thinned_block(block, plan.interpolate) for block in blocks]
    longest = 2 ** int(np.log2(max(plan.lags // plan.interpolate, MIN_LONGEST_LAG)))
    result = _up_to_lag(solution, recorded, blocks, longest)
    extended = min(MAX_EXTENSION * longest, min(map(longest_piece, blocks)) // MIN_LAGS_PER_BLOCK)
    if result.has_levelled_off or extended < 2 * longest:
        return result
    return _up_to_lag(solution, recorded, blocks, extended)


def _up_to_lag(
    solution: Solution, recorded: Sequence[Trajectory], blocks: Sequence[Block], longest: int
) -> LateralDiffusion:
    """Return the lateral diffusivity from lags of up to `longest` frames of the `recorded` runs."""
    plan = solution.plan
    lags = 2 ** np.arange(int(np.log2(longest)) + 1)
    measure = partial(_measure, plan, recorded, lags)
    with parallel.forked_map(measure, SECONDS_PER_FRAME * sum(map(len, recorded))) as measure_all:
        sums = list(measure_all(blocks))
    times = lags * recorded[0].dt
    slopes = stacked(_slopes(each, times) for each in replicates(sums))  # (replicates, lags - 1, splines)

    weights = plan.mass_functions.dense(solution.domain.grid) @ solution.coefficients.histogram[0]
    mean_slopes = solution.replicates(slopes @ weights)

    def stays_level(first: int) -> bool:
        change = mean_slopes.map(lambda values: values[first:] / values[first] - 1)
        return bool(np.all(np.abs(change.value) <= np.maximum(MAX_CHANGE, SIGNIFICANT * change.se)))

    last = len(lags) - 2
    chosen = next(filter(stays_level, range(last)), last)
    return LateralDiffusion(slopes[:, chosen], (times[chosen], times[chosen + 1]), has_levelled_off=chosen < last)


def findings(solution: Solution) -> Iterator[Finding]:
    if solution.lateral and not solution.lateral.has_levelled_off:
        yield Finding(
            "lateral_lag",
            f"The lateral diffusivity still changes at t = {format_time(solution.lateral.lag_times[1])}, so it is not "
            "the long-time value. Raise max_lag if you need that.",
        )


def _measure(plan: Plan, runs: Sequence[Trajectory], lags: Indices, block: Block) -> _Sums:
    """Return the sums of one block. Pairs end at multiples of half their lag, because closer ones add little."""
    splines, history = plan.mass_functions, int(lags[-1])
    sums = _Sums(np.zeros((len(lags), splines.size, splines.size)), np.zeros((len(lags), splines.size)))
    for chunk in kinematics.chunks(runs, block, max(CHUNK_FRAMES, 4 * history), history, order=0):
        run = runs[chunk.run]
        assert run.load_lateral
        lateral = run.load_lateral(run.rows[chunk.start : chunk.start + len(chunk)])
        values = splines.dense(plan.features.domain.wrap(chunk.motion[0]))
        integrals = np.cumsum(values, axis=1) - values / 2  # by the trapezoid rule
        for gram, squares, lag in zip(sums.gram, sums.squares, lags, strict=True):
            spacing, first = max(lag // 2, 1), max(chunk.history, lag)
            ends = np.arange(first + -(chunk.start + first) % spacing, len(chunk), spacing)
            means = (integrals[:, ends] - integrals[:, ends - lag]) / lag
            gram += means @ means.T
            squares += means @ np.sum((lateral[ends] - lateral[ends - lag]) ** 2, axis=1) / 4
    return sums


def _slopes(sums: _Sums, times: Array) -> Array:
    """Return the coefficients c from each two consecutive lags: (lags - 1, splines)."""
    pairs = zip(sums.gram, sums.squares, strict=True)
    displacements = np.array([Projector.onto(gram).fit(squares[:, None])[:, 0] for gram, squares in pairs])  # t c(t)
    return np.asarray(np.diff(displacements, axis=0) / np.diff(times)[:, None])
