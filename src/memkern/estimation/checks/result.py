"""Checks on a solved kernel: `blow_up`, `short_lag`, `unresolved`, `confinement` and `thin_sampling`."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.base.formatting import format_time
from memkern.equation import pmf, resolution, window_frictions
from memkern.equation.basis.axes import Axis, Piecewise
from memkern.equation.coefficients import WindowDiagnostics
from memkern.equation.diffusive import DiffusiveSolution
from memkern.equation.solution import PLATEAU_START, Solution
from memkern.frames.survey import Survey

MAX_LATE_CHANGE = 0.05  # the fraction by which the friction may change over the last third of the lags
SIGNIFICANT_ERRORS = 4  # the number of standard errors from which that change is significant
MIN_BALLISTIC_TIMES = 10  # the time that the data must spend in a region, in units of sqrt(<v^2> / <a^2>)
BULK_REGIONS = 20  # the number of regions of equal width in which that time is counted
MAX_WINDOW_DEVIATION = 0.15  # the fraction by which a window's own friction may differ from the pooled one
WINDOW_P_VALUE = 1e-4  # the probability that it seems to differ by chance
MIN_WELL_DEPTH = 0.5  # in kT
NEGLIGIBLE_FRACTION = 0.02  # of the data or of the highest density, below which an unresolved region is ignored


def all_findings(solution: Solution, survey: Survey) -> tuple[Finding, ...]:
    """Return the findings that the solution has so far, followed by those about its kernel."""
    unresolved: list[Finding] = []
    ignored_codes = set()
    if isinstance(solution, DiffusiveSolution):
        unresolved = list(_check_resolution(solution))
        if resolution.has_only_pmf(solution):
            ignored_codes = {"short_lag", "blow_up"}  # there is no friction to judge

    blow_up = list(_check_blow_up(solution))
    findings = [*solution.findings, *blow_up]
    if not blow_up:
        findings += _check_plateau(solution)
    findings += unresolved
    if solution.windows and not blow_up:
        findings += _check_confinement(solution, solution.windows)
    if solution.depends_on_position:
        findings += _check_coverage(solution, survey)
    return tuple(finding for finding in findings if finding.code not in ignored_codes)


def has_blown_up(solution: Solution) -> bool:
    """Return whether the memory is much larger in the last quarter of the lags than in the first.

    Its size is its rms over the data, sqrt(K(t)^T G K(t)), for the kernel's coefficients K, (lags, m, n), and the
    Gram matrix G of the memory features.
    """
    kernel = solution.kernel_from_first_frame()
    gram = solution.coefficients.gram[0]
    with np.errstate(over="ignore", invalid="ignore"):
        rms = np.sqrt(np.abs(np.sum(kernel * (gram @ kernel), axis=1)))  # (lags, n)
    quarter = len(rms) // 4
    early, late = rms[:quarter], rms[-quarter:]
    # Memory in position alone may start from zero, and grow in proportion to t for a while.
    max_growth = 2 if solution.form.kernel_order else 5
    return bool(not np.isfinite(rms).all() or np.any(late.max(axis=0) > max_growth * early.max(axis=0)))


def _check_blow_up(solution: Solution) -> Iterator[Finding]:
    """Yield `blow_up` if the memory grows with time."""
    if has_blown_up(solution):
        yield Finding(
            "blow_up",
            "The kernel grows with time instead of decaying: the inversion has blown up. Fix any other warning "
            "first; then lower `size` or max_lag, or try another `solver`.",
        )


def _check_plateau(solution: Solution) -> Iterator[Finding]:
    """Yield `short_lag` if the mean friction Gamma still changes over the last third of the lags.

    With the last lag T, the change Gamma(T) - Gamma(t) is taken at eight times t. It counts if it exceeds both
    SIGNIFICANT_ERRORS standard errors and MAX_LATE_CHANGE times the largest |Gamma| at any lag.
    """
    if not solution.form.has_friction or any(finding.code == "short_lag" for finding in solution.findings):
        return

    def diagonal(matrices: Array) -> Array:
        return np.diagonal(matrices, axis1=1, axis2=2)

    t = solution.times[-1] * np.linspace(PLATEAU_START, 1, 9)
    late_friction = solution.mean_kernel(t, solution.integrals).map(diagonal)  # (9, n)
    change = late_friction.map(lambda gamma: gamma[-1] - gamma[:-1])
    friction = diagonal(solution.mean_kernel(solution.times, solution.integrals).value)
    largest_friction = np.abs(friction).max(axis=0)

    is_significant = np.abs(change.value) > SIGNIFICANT_ERRORS * change.se
    is_large = np.abs(change.value) > MAX_LATE_CHANGE * largest_friction
    if np.any(is_significant & is_large):
        relative_change = np.max(np.abs(change.value) / largest_friction)
        yield Finding(
            "short_lag",
            f"The friction still changes by {relative_change:.0%} over the last third of the "
            f"lags, so its value at t = {format_time(t[-1])} is not the long-time friction. Raise max_lag if you need "
            "that; the kernel up to there is not affected.",
        )


def _check_resolution(solution: Solution) -> Iterator[Finding]:
    """Yield `unresolved` if the frames are too far apart to estimate the friction in a region that matters.

    The outer walls are nearly always unresolved. They raise no warning as long as they hold little of the data.
    """
    fraction = resolution.unresolved_fraction(solution)
    interval = format_time(solution.plan.dt)
    is_thinned = solution.provenance and solution.provenance.stride > 1
    remedy = "lower `stride`, or save frames more often" if is_thinned else "save frames more often"
    if fraction > resolution.NO_FRICTION_FRACTION:
        yield Finding(
            "unresolved",
            f"Consecutive frames, {interval} apart, are nearly uncorrelated, so only the PMF can be estimated. Any "
            f"friction from them is only an upper bound. For D(x) and rates, {remedy}.",
        )
        return

    places = []
    matters = fraction > resolution.WALL_FRACTION
    for i, axis in enumerate(solution.domain.axes):
        frames, is_unresolved = _resolution_along(solution, i)
        matters |= _is_more_than_walls(frames, is_unresolved, axis.closed)
        if is_unresolved.any():
            edges = np.linspace(axis.low, axis.high, len(frames) + 1)
            places.append(f"'{axis.name}' {describe_ranges(np.c_[edges[:-1], edges[1:]][is_unresolved])}")
    if matters:
        yield Finding(
            "unresolved",
            f"The frame interval, {interval}, is too long to estimate the friction for "
            f"{' with '.join(places) or 'some places'} ({fraction:.0%} of the data): the variable relaxes there "
            "within about a frame. The friction there is only an upper bound, and the diffusivity a lower bound. The "
            f"PMF is not affected. For the friction there, {remedy}.",
        )


def _resolution_along(solution: Solution, i: int) -> tuple[Array, Array]:
    """Return the number of frames in each cell along variable i, and whether most of them are unresolved.

    In a cell without frames, the unresolved fraction is interpolated between its neighbours.
    """
    shape = solution.domain.shape
    other_axes = tuple(j for j in range(len(shape)) if j != i)
    counts = solution.coefficients.histogram[0]
    frames = counts.reshape(shape).sum(axis=other_axes)
    unresolved_frames = (counts * ~solution.resolved).reshape(shape).sum(axis=other_axes)
    visited = np.flatnonzero(frames)
    unresolved_fraction = np.interp(np.arange(len(frames)), visited, unresolved_frames[visited] / frames[visited])
    return frames, unresolved_fraction > 0.5


def _is_more_than_walls(frames: Array, is_unresolved: Array, closed: bool) -> bool:
    """Return whether the unresolved cells along a variable include a well's bottom, or much data off the outer walls.

    A wall is an unbroken row of unresolved cells that reaches an end of the range. A `closed` circle has none.
    """
    density = uniform_filter1d(frames, len(frames) // 16, mode="constant")
    wells = pmf.wells(-np.log1p(density), MIN_WELL_DEPTH)
    populated_wells = wells[density[wells] > NEGLIGIBLE_FRACTION * density.max()]

    lower_wall = np.logical_and.accumulate(is_unresolved)
    upper_wall = np.logical_and.accumulate(is_unresolved[::-1])[::-1]
    off_the_walls = is_unresolved if closed else is_unresolved & ~(lower_wall | upper_wall)
    return bool(
        is_unresolved[populated_wells].any() or frames[off_the_walls].sum() > NEGLIGIBLE_FRACTION * frames.sum()
    )


def _check_confinement(solution: Solution, windows: WindowDiagnostics) -> Iterator[Finding]:
    """Yield `confinement` if a window's own friction differs from the pooled friction over its frames.

    Both are taken at the last lag. The difference must pass a t test, and exceed MAX_WINDOW_DEVIATION.
    """
    own_friction = solution.replicates(windows.friction[..., 1])  # (windows,)
    pooled_friction = window_frictions.pooled(solution, windows)
    difference = own_friction.join(pooled_friction, np.subtract)

    blocks = len(difference.frames) - 1
    is_significant = np.abs(difference.value) > stdtrit(blocks - 1, 1 - WINDOW_P_VALUE / 2) * difference.se
    is_large = np.abs(difference.value) > MAX_WINDOW_DEVIATION * np.abs(pooled_friction.value)
    deviates = is_significant & is_large & window_frictions.resolved(solution, windows)
    if deviates.any():
        centres = ", ".join(f"{windows.umbrellas[i].window.centre:g}" for i in np.flatnonzero(deviates)[:12])
        largest = np.abs(difference.value / pooled_friction.value)[deviates].max()
        yield Finding(
            "confinement",
            f"The windows at {centres} have frictions that differ by up to {largest:.0%} from that of all windows "
            "together. Either the spring changes the friction, or the basis cannot follow it. Raise `size`; if that "
            "does not help, compare with softer springs.",
        )


def _check_coverage(solution: Solution, survey: Survey) -> Iterator[Finding]:
    """Yield `thin_sampling` for each variable that spends under MIN_BALLISTIC_TIMES in some region.

    The regions are the intervals between the knots, and even steps across the bulk of the data, where a barrier may
    lie. The bulk leaves out 1% of the frames at each end.
    """
    total_frames = solution.coefficients.frames[0]
    min_frames = MIN_BALLISTIC_TIMES * solution.plan.ballistic_frames
    sorted_samples = np.sort(survey.sample[0])
    functions_by_variable = solution.plan.features.basis.products[0]
    for axis, functions, x in zip(solution.domain.axes, functions_by_variable, sorted_samples, strict=True):
        tail = len(x) // 100
        partitions = [np.linspace(x[tail], x[-1 - tail], BULK_REGIONS + 1)]
        knots = local_knots(functions)
        if knots is not None:
            partitions.append(knots)

        thin_regions: list[Array] = []
        for edges in partitions:
            frames = np.diff(np.searchsorted(x, edges)) * total_frames / len(x)
            thin_regions += list(np.c_[edges[:-1], edges[1:]][frames < min_frames])
        if thin_regions:
            yield Finding(
                "thin_sampling",
                f"There is too little data for '{axis.name}' {describe_ranges(thin_regions)}, so the kernel is not "
                "determined there. Sample more, lower `size` or move `knots`, or leave that region out of your "
                "conclusions.",
            )


def local_knots(functions: Axis) -> Array | None:
    """Return the knots of a spline basis, or None for a basis whose functions all extend over the whole range."""
    if isinstance(functions, Piecewise) and functions.nonzero_functions.shape[1] < functions.size:
        return functions.breaks
    return None


def describe_ranges(intervals: Iterable[Array]) -> str:
    """Return pairs (low, high) as text, such as "from 1 to 2 and from 4 to 5". Those that touch are merged."""
    merged: list[list[float]] = []
    for low, high in sorted(map(tuple, intervals)):
        if merged and low <= merged[-1][1]:
            merged[-1][1] = max(high, merged[-1][1])
        else:
            merged.append([low, high])
    return " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in merged)
