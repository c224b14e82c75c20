"""The figure of the kernel's cross-sections along time and along position, beside those of the other models."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memkern.equation import landmarks
from memkern.equation.solution import Solution
from memkern.presentation.figures.style import TIME_COLOURS, band, fit_ylim, hatch_unresolved, legend, panels, zero_line
from memkern.presentation.figures.view import View, time_series
from memkern.presentation.results import Results

MAX_OTHER_MODELS = 3


def caption(results: Results) -> str:
    view = View(results)
    text = f"The {view.memory_name} (a) along time and (b) along position, in the colours of the previous figure."
    if view.n > 1:
        text = f"Each entry of the {view.memory_name} along time, at the dots of the previous figure."
    if others := _other_models(view):
        text += f" Solid lines are the model {results.main_name}, and broken ones {', '.join(others)}."
    return text + view.hatching_caption()


def draw(results: Results) -> Figure:
    """Draw the main model, and others whose memory means the same. Several variables get sections along time only."""
    view, main = View(results), results.main
    others = _other_models(view)
    if view.n > 1:
        figure, axes = panels(view.n, view.n if main.form.kernel_order else 1)
        for (i, j), axis in np.ndenumerate(axes):
            _draw_along_time(axis, view, others, i, j)
    else:
        figure, axes = panels(1, 2)
        _draw_along_time(axes[0, 0], view, others, 0, 0)
        _draw_along_position(axes[0, 1], view, others)
    legend(axes[0, 0])
    return figure


def _other_models(view: View) -> dict[str, Solution]:
    """Return the models, apart from the main one, whose memory means the same as its."""
    solutions, form = view.results.solutions, view.results.main.form
    comparable = [
        name
        for name, other in solutions.items()
        if (other.form.target, other.form.kernel_order) == (form.target, form.kernel_order)
        and view.memory_view(other).is_integral == view.memory_view().is_integral
    ]
    return {name: solutions[name] for name in comparable[1 : 1 + MAX_OTHER_MODELS]}


def _draw_along_time(axis: Axes, view: View, others: dict[str, Solution], i: int, j: int) -> None:
    """Draw K_ij over time at each section. The other models widen the vertical range only by a limited amount."""
    t = landmarks.lag_times(view.results.main)
    sections = view.results.sections
    kernel = view.memory(t, sections)
    values_to_show = []
    for section, colour, label in view.section_styles():
        value, se = time_series(kernel, section, i, j)
        band(axis, t, value, se, color=colour, label=label)
        values_to_show.append(value)
    main_size = np.abs(np.nan_to_num(values_to_show)).max()

    if others:
        axis.plot([], [], **view.model_style(view.results.main_name, color="0.3"))  # for the legend
    for name, other in others.items():
        kernel = view.memory(np.minimum(t, other.times[-1]), sections, other)
        style = view.model_style(name)
        if other.depends_on_position:
            for section, colour, _ in view.section_styles():
                value, se = time_series(kernel, section, i, j)
                band(axis, t, value, se, color=colour, linestyle=style["linestyle"], linewidth=1)
            axis.plot([], [], **view.model_style(name, color="0.3"))
        else:
            band(axis, t, *time_series(kernel, 0, i, j), **style)
        values_to_show.append(kernel.value[:, :, i, j].clip(-0.5 * main_size, 1.6 * main_size))
    fit_ylim(axis, values_to_show)
    zero_line(axis)
    axis.set(ylabel=view.memory_label("", i, j))
    view.set_time_axis(axis)


def _draw_along_position(axis: Axes, view: View, others: dict[str, Solution]) -> None:
    """Draw the memory over x at each of the section times. The bulk of the data sets the vertical range."""
    x = view.span(count=300)
    t = view.section_times()
    in_bulk = view.in_span(x, tail=0.02)
    kernel = view.memory(t, x[None])
    for row, colour in zip(range(len(t)), TIME_COLOURS, strict=False):
        band(axis, x, kernel.value[row, :, 0, 0], kernel.se[row, :, 0, 0], color=colour, label=f"t = {t[row]:.3g}")
    values_to_show = [kernel.value[:, in_bulk]]
    main_size = np.abs(np.nan_to_num(values_to_show[0])).max()

    for name, other in others.items():
        if not other.depends_on_position:
            continue
        kernel = view.memory(t, x[None], other)
        values_to_show.append(kernel.value[:, in_bulk].clip(-0.3 * main_size, 1.3 * main_size))
        for row, colour in zip(range(len(t)), TIME_COLOURS, strict=False):
            style = {"color": colour, "linestyle": view.model_style(name)["linestyle"], "linewidth": 1}
            band(axis, x, kernel.value[row, :, 0, 0], kernel.se[row, :, 0, 0], **style)
    fit_ylim(axis, values_to_show)
    zero_line(axis)
    axis.set(xlabel=view.position_label(), ylabel=view.memory_label(), xlim=x[[0, -1]])
    hatch_unresolved(axis, view.results.main, view.memory_view().unresolved_friction)
    legend(axis)
