"""The fit of the kernel by stable modes, and their weights by position."""

import numpy as np
from matplotlib.figure import Figure

from memkern.base import handover
from memkern.prediction.embedding import Embedding
from memkern.presentation.figures.style import MODELS, PLACES, View, band, legend, panels, zero_line
from memkern.presentation.results import Results


def draw(results: Results) -> Figure:
    embedding = handover.load(results.resimulation / "embedding.npz", Embedding)
    view, solution = View(results), embedding.solution
    figure, ((kernels, integrals, weights),) = panels(1, 3)
    q = embedding.coordinate.of(results.sections[0])[None]
    local = np.array([np.interp(q[0], embedding.grid, column) for column in embedding.weights.T]).T
    short = np.minimum(view.short_times(), solution.times[-1])
    long = solution.times[:: -(-len(solution.times) // 1000)]
    instant = np.interp(q[0], embedding.grid, embedding.delta)
    for axis, t, stack, name in ((kernels, short, None, "values"), (integrals, long, solution.integrals, "integral")):
        shapes = np.array([getattr(mode, name)(t) for mode in embedding.modes])
        for place, colour in zip(range(q.shape[1]), PLACES, strict=False):
            band(
                axis,
                t,
                *view.entry(solution.kernel(t, q, stack), place),
                color=colour,
                label=view.place(results.sections[:, place]),
            )
        axis.plot(
            t,
            (local @ shapes).T + instant * (stack is not None),
            "k--",
            linewidth=0.7,
            label=[f"fit by {len(shapes)} mode(s)", *["_"] * (len(local) - 1)] if len(local) > 1 else "fit",
        )
        axis.set(
            xlabel=view.time,
            xlim=t[[0, -1]],
            ylabel=view.kernel("K" if stack is None else "friction", integral=stack is not None),
        )
        zero_line(axis)
        legend(axis)
    x = embedding.coordinate.position(embedding.grid)
    for mode, column, colour in zip(embedding.modes, embedding.weights.T, MODELS, strict=False):
        label = f"rate {mode.rate:.3g}" + f", frequency {mode.frequency:.3g}" * bool(mode.frequency)
        weights.plot(x, column, color=colour, label=label)
    weights.set(xlabel=view.position(), ylabel=view.kernel("weight g²"), xlim=view.span())
    weights.set_ylim(0, embedding.weights.max() * 1.1 or 1)
    legend(weights)
    return figure
