"""The figure of the umbrella windows' overlap, and of each one's own diffusivity beside the pooled curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memkern.equation import resolution, window_frictions
from memkern.equation.coefficients import WindowDiagnostics
from memkern.presentation.figures.style import POSITION_COLOURS, band, fit_ylim, hatch_unresolved, legend, panels
from memkern.presentation.figures.view import View
from memkern.presentation.results import Results

OWN_STYLE: dict[str, Any] = {"fmt": "o", "color": POSITION_COLOURS[1], "label": "each alone"}
HUMMER_STYLE: dict[str, Any] = {"fmt": "s", "color": POSITION_COLOURS[2], "label": "Hummer's", "mfc": "none"}


def caption(results: Results) -> str:
    text = "The density in each window. Neighbours must overlap."
    if resolution.has_only_pmf(results.main):
        return text
    return (
        f"(a) {text} (b) The diffusivity from all windows, from each one alone, and by Hummer's formula. Where a "
        "window leaves the pooled curve, its spring may have changed the friction."
    )


def draw(results: Results) -> Figure:
    """Draw the windows of the main model, which must have been fitted to umbrella windows."""
    view, windows = View(results), results.main.windows
    assert windows
    has_diffusivity = not resolution.has_only_pmf(results.main)
    figure, (axes,) = panels(1, 2 if has_diffusivity else 1)
    _draw_overlap(axes[0], view, windows)
    if has_diffusivity:
        _draw_diffusivities(axes[1], view, windows)
    return figure


def _draw_overlap(axis: Axes, view: View, windows: WindowDiagnostics) -> None:
    """Draw the probability density of x in each window."""
    x = view.results.main.domain.grid[0]
    for number, counts in enumerate(windows.histograms[0]):
        density = np.where(counts > 0, counts / (counts.sum() * (x[1] - x[0])), np.nan)
        axis.plot(x, density, color=POSITION_COLOURS[number % len(POSITION_COLOURS)], linewidth=0.8)
    axis.set(xlabel=view.position_label(), ylabel=view.label("density in each window", cv=[(0, -1)]), xlim=view.span())
    axis.set_ylim(bottom=0)


def _draw_diffusivities(axis: Axes, view: View, windows: WindowDiagnostics) -> None:
    """Draw the pooled D(x), and at each window's mean its own D and Hummer's. Reliable points set the range."""
    main = view.results.main
    x = main.domain.grid[0]
    pooled = main.long_time(lambda t: main.diffusivity(t, x[None]).map(np.ravel))
    band(axis, x, pooled.value, pooled.se, **view.model_style(view.results.main_name, label="all windows"))

    means = main.domain.axes[0].wrap(np.array([umbrella.mean for umbrella in windows.umbrellas]))
    reliable_values = []
    for friction, style in (
        (window_frictions.per_window(main, windows), OWN_STYLE),
        (main.replicates(windows.hummer_friction), HUMMER_STYLE),
    ):
        diffusivity = 1 / np.where(friction.value > 0, friction.value, np.nan)
        axis.errorbar(means, diffusivity, 2 * friction.se * diffusivity**2, markersize=3, linewidth=0.6, **style)
        reliable_values.append(diffusivity[friction.se * diffusivity < 0.5])
    fit_ylim(axis, reliable_values, headroom=0.2)
    axis.set_ylim(bottom=0)
    axis.set(xlabel=view.position_label(), ylabel=view.label("D", -1, [(0, 2)]), xlim=view.span())
    hatch_unresolved(axis, main, "unresolved")
    legend(axis)
