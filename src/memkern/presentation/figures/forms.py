"""The kernel of each model in a panel of its own, because forms differ in what their kernel means."""

import numpy as np
from matplotlib.figure import Figure

from memkern.presentation.figures.style import PLACES, View, band, panels, verbatim, zero_line
from memkern.presentation.results import Results


def draw(results: Results) -> Figure:
    """With several variables, this shows the first one's entry."""
    view, places, count = View(results), results.sections, len(results.solutions)
    short, columns = view.short_times(), 2 if count in (2, 4) else 3
    figure, axes = panels(-(-count // columns), columns)
    for axis, (name, solution) in zip(axes.flat, results.solutions.items(), strict=False):
        t = solution.times if solution.form.diffusive else np.minimum(short, solution.times[-1])
        kernel = view.memory(t, places, solution)
        if solution.depends_on_position:
            for place, colour in zip(range(places.shape[1]), PLACES, strict=False):
                band(axis, t, *view.entry(kernel, place), color=colour, label=view.place(places[:, place]))
        else:
            band(axis, t, *view.entry(kernel, 0), color="0.2", label="at every position")
        what = ("memory at rest", "K, on the velocity", "K, on the acceleration")[solution.form.kernel_order]
        label = view.kernel("friction" if solution.form.diffusive else what, 0, 0, solution.form.diffusive, solution)
        axis.set(title=verbatim(name), xlabel=view.time, ylabel=label, xlim=t[[0, -1]])
        zero_line(axis)
        axis.legend()
    for axis in axes.flat[count:]:
        figure.delaxes(axis)
    return figure
