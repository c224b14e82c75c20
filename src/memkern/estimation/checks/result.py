"""Whether a solved kernel can be believed."""

from collections.abc import Iterable, Iterator

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.equation.basis.axes import Piecewise
from memkern.equation.solution import Solution
from memkern.frames.survey import Survey

PLATEAU = 0.05  # change of the friction over the last third of the lags
SIGNIFICANT = 4  # standard errors
THIN = 10  # times over which the velocity is forgotten, spent in a region
REGIONS = 20


def check(solution: Solution, survey: Survey) -> Iterator[Finding]:
    blow_up = _blow_up(solution)
    yield from blow_up or _short_lag(solution)
    if solution.depends_on_position:
        yield from _thin(solution, survey)


def _blow_up(solution: Solution) -> list[Finding]:
    kernel, gram = solution.coefficients.kernel[0], solution.coefficients.gram[0]
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.sqrt(np.abs(np.sum(kernel * (gram @ kernel), axis=1)))  # rms over the data: (lags, n)
    quarter = len(size) // 4
    # Memory in position alone may start from zero, and grow in proportion to t for a while.
    growth = 2 if solution.form.kernel_order else 5
    if np.isfinite(size).all() and np.all(size[-quarter:].max(axis=0) <= growth * size[:quarter].max(axis=0)):
        return []
    return [
        Finding(
            "blow_up",
            "The kernel grows with time instead of dying out: the inversion has blown up. Mend any other warning "
            "first; then lower `size` or max_lag, or try another `solver`.",
        )
    ]


def _short_lag(solution: Solution) -> Iterator[Finding]:
    if solution.form.kernel_order != 1:
        return
    t = solution.times[-1] * np.linspace(2 / 3, 1, 9)
    friction = solution.mean_kernel(t, solution.integrals).map(lambda each: np.diagonal(each, axis1=1, axis2=2))
    change = friction.map(lambda each: each[-1] - each[:-1])
    scale = np.abs(np.diagonal(solution.mean_kernel(solution.times, solution.integrals).value, axis1=1, axis2=2)).max(
        axis=0
    )
    moving = (np.abs(change.value) > SIGNIFICANT * change.se) & (np.abs(change.value) > PLATEAU * scale)
    if moving.any():
        yield Finding(
            "short_lag",
            f"The friction still changes by {np.max(np.abs(change.value) / scale):.0%} over the last third of the "
            f"lags, so its value at t = {t[-1]:g} is not the long-time friction. Raise max_lag if you need that; "
            "the kernel up to there is not affected.",
        )


def _thin(solution: Solution, survey: Survey) -> Iterator[Finding]:
    """Look between the knots, and in even steps across the bulk of the data, where a barrier may lie."""
    frames = solution.coefficients.frames[0]
    for axis, functions, x in zip(
        solution.domain.axes, solution.plan.features.basis.products[0], survey.sample[0], strict=True
    ):
        grids = [np.linspace(np.quantile(x, 0.01), np.quantile(x, 0.99), REGIONS + 1)]
        if isinstance(functions, Piecewise) and functions.alive.shape[1] < functions.size:
            grids.append(functions.breaks)
        thin: list[Array] = []
        for edges in grids:
            counts = np.histogram(x, edges)[0] * frames / len(x)
            thin += list(np.c_[edges[:-1], edges[1:]][counts < THIN * survey.ballistic_frames])
        if thin:
            yield Finding(
                "thin_sampling",
                f"There is too little data for '{axis.name}' {ranges(thin)}, so the kernel is not determined there. "
                "Sample more, lower `size` or move `knots`, or leave that region out of your conclusions.",
            )


def ranges(intervals: Iterable[Array]) -> str:
    """In words, with those that touch as one."""
    merged: list[list[float]] = []
    for low, high in sorted(map(tuple, intervals)):
        if merged and low <= merged[-1][1]:
            merged[-1][1] = max(high, merged[-1][1])
        else:
            merged.append([low, high])
    return " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in merged)
