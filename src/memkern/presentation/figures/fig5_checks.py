"""The figure that shows whether to trust the kernel. Each equation has its own checks."""

from functools import singledispatch
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memkern.equation.diffusive import DiffusiveSolution
from memkern.equation.inertial import InertialSolution
from memkern.equation.solution import Solution
from memkern.estimation.checks.result import MIN_BALLISTIC_TIMES
from memkern.numerics.jackknife import Statistic
from memkern.presentation.figures.style import (
    THRESHOLD_STYLE,
    average_over_others,
    band,
    fit_ylim,
    hatch_unresolved,
    legend,
    panels,
    profile_along,
    zero_line,
)
from memkern.presentation.figures.view import View, time_series
from memkern.presentation.results import Results


def caption(results: Results) -> str:
    if View(results).memory_view().is_integral:
        first_two = (
            "Left: the friction should not change if every second frame is left out. Middle: the frame interval should "
            "be well below the time in which the variable relaxes."
        )
    else:
        first_two = (
            "Left: the kernels from the Volterra equations of the first and second kind should agree within the band. "
            "Middle: the running integral should level off before it is quoted as a friction."
        )
    return (
        f"{first_two} Right: the frames under each spline. A spline below the line is not determined, which does no "
        "harm at the very ends of the range."
    )


def draw(results: Results) -> Figure:
    """Draw a row of checks of the main model for each variable."""
    return _draw(results.main, View(results))


@singledispatch
def _draw(main: Solution, view: View) -> Figure:
    raise NotImplementedError(type(main))


@_draw.register
def _inertial(main: InertialSolution, view: View) -> Figure:
    """Draw the kernel from both kinds of Volterra equation, its running integral, and the frames per spline."""
    sections = view.results.sections
    log_times = main.times[np.unique(np.geomspace(1, main.plan.lags, 400).round().astype(int))]
    even_times = main.times[:: -(-len(main.times) // 1000)]
    kernel = main.kernel(log_times, sections)
    other_kernel = None if main.other_kernel is None else main.kernel(log_times, sections, main.other_kernel)
    other_kind = "first kind" if main.plan.solver == "second_kind" else "second kind"
    friction = main.friction(even_times, sections)
    friction_name = "friction, ∫K dt" if main.form.kernel_order == 1 else "∫K dt"

    figure, axes = panels(view.n, 3)
    for i, (kernel_axis, friction_axis, frames_axis) in enumerate(axes):
        for section, colour, label in view.section_styles():
            band(kernel_axis, log_times, *time_series(kernel, section, i), color=colour, label=label)
            band(friction_axis, even_times, *time_series(friction, section, i), color=colour, label=label)
            if other_kernel is not None:
                value, _ = time_series(other_kernel, section, i)
                is_last = section == sections.shape[1] - 1
                kernel_axis.plot(log_times, value, "k--", linewidth=0.7, label=other_kind if is_last else None)
        kernel_label = view.kernel_label("K", i, i)
        kernel_axis.set(xlabel=view.time_label, ylabel=kernel_label, xlim=log_times[[0, -1]], xscale="log")
        friction_label = view.kernel_label(friction_name, i, i, integral=True)
        friction_axis.set(xlabel=view.time_label, ylabel=friction_label, xlim=even_times[[0, -1]])
        zero_line(kernel_axis)
        zero_line(friction_axis)
        _draw_frames_per_spline(frames_axis, view, i)
    for axis in axes[0]:
        legend(axis)
    return figure


@_draw.register
def _diffusive(main: DiffusiveSolution, view: View) -> Figure:
    """Draw the friction from all frames and from every second, the relaxation per frame, and the frames per spline."""
    name = view.results.main_name
    friction = main.friction(main.times[-1:], main.domain.grid)
    coarse_friction = friction.join(main.friction_gain(main.domain.grid), np.add)
    relaxation = main.relaxation()

    def diagonal_along(matrices: Statistic, i: int) -> Statistic:
        return profile_along(main, matrices.map(itemgetter(0)), i).map(itemgetter((..., i, i)))

    figure, axes = panels(view.n, 3)
    for i, (friction_axis, relaxation_axis, frames_axis) in enumerate(axes):
        x = main.domain.centres[i]
        fine, coarse = diagonal_along(friction, i), diagonal_along(coarse_friction, i)
        band(friction_axis, x, fine.value, fine.se, **view.model_style(name, label="from every frame"))
        friction_axis.plot(x, coarse.value, "k--", linewidth=0.8, label="from every second")
        in_bulk = view.in_span(x, i, tail=0.02)
        fit_ylim(friction_axis, [fine.value[in_bulk], coarse.value[in_bulk]])
        friction_axis.set(xlabel=view.position_label(i), ylabel=view.memory_label("", i, i), xlim=view.span(i))
        hatch_unresolved(friction_axis, main, "unresolved", i)

        relaxation_axis.plot(x, average_over_others(main, relaxation, i), **view.model_style(name, label=None))
        limit = average_over_others(main, main.max_relaxation(), i)
        relaxation_axis.plot(x, limit, label="too many above this", **THRESHOLD_STYLE)
        relaxation_axis.set(
            xlabel=view.position_label(i), ylabel="relaxation times per frame", xlim=view.span(i), ylim=(0, 2.5)
        )
        _draw_frames_per_spline(frames_axis, view, i)
    for axis in axes[0]:
        legend(axis)
    return figure


def _draw_frames_per_spline(axis: Axes, view: View, i: int) -> None:
    """Draw the sum of each spline of variable i over the frames, at the position of its peak.

    Splines sum to one, so they divide each frame among them. If the basis has no splines, those of the mass are shown.
    """
    main = view.results.main
    x = main.domain.centres[i]
    counts = np.moveaxis(main.coefficients.histogram[0].reshape(main.domain.shape), i, 0)
    frames_per_cell = counts.reshape(len(x), -1).sum(axis=1)
    _, (splines,) = main.plan.mass_functions.products[0][i].along(x)  # (splines, cells)
    frames = (splines * frames_per_cell).sum(axis=1)
    peaks = x[splines.argmax(axis=1)]

    colour = view.model_style(view.results.main_name)["color"]
    axis.plot(peaks[frames > 0], frames[frames > 0], "o", color=colour, markersize=4, label="each spline, at its peak")
    axis.axhline(MIN_BALLISTIC_TIMES * main.plan.ballistic_frames, label="too few to determine it", **THRESHOLD_STYLE)
    axis.set(xlabel=view.position_label(i), ylabel="frames per spline", yscale="log")
