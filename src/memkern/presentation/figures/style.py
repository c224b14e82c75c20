"""What all figures share: colours, panels, error bands, limits, legends, and saving."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from memkern.base.arrays import Array
from memkern.base.atomic import StrPath, atomic
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Statistic

# Okabe and Ito's colours for the positions and times of cross-sections, and Paul Tol's for the models.
POSITION_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
TIME_COLOURS = ("#000000", "#D55E00", "#CC79A7", "#56B4E9", "#009E73", "#E69F00")
MODEL_COLOURS = ("#332288", "#AA4499", "#44AA99", "#999933", "#CC6677", "#88CCEE", "#117733", "#882255", "#DDCC77")
MODEL_LINESTYLES = ("-", "-.", "--", ":")
THRESHOLD_STYLE: dict[str, Any] = {"color": "#D55E00", "linestyle": "--", "linewidth": 0.9}
PANEL_SIZE = 3.5, 3.2  # in inches
LABEL_WIDTH = 42  # characters in one line of an axis label
MAX_NAME_LENGTH = 18  # characters of a name in a legend
MAX_VALUE = 1e100  # larger values come from an inversion that blew up, and are not drawn
RC_PARAMS: dict[Any, Any] = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 8.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.0,
    "legend.columnspacing": 1.0,
    "lines.linewidth": 1.3,
    "axes.linewidth": 0.6,
    "axes.titlesize": 8.5,
    "axes.formatter.limits": (-3, 4),
    "hatch.linewidth": 0.4,
    "pdf.fonttype": 42,
}


def verbatim(text: str) -> str:
    """Escape the user's text, so that Matplotlib takes it neither for mathematics nor for a hidden legend entry."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def shortened(name: str) -> str:
    """Return a name that fits into a legend, with its middle left out if it is long."""
    half = MAX_NAME_LENGTH // 2
    return name if len(name) <= MAX_NAME_LENGTH else f"{name[:half]}…{name[1 - half :]}"


def _wrap_labels(figure: Figure) -> None:
    """Break each long label of an axis into lines, unless it holds mathematics."""
    for axis in figure.axes:
        for label in (axis.xaxis.label, axis.yaxis.label, axis.title):
            if not is_math_text(label.get_text()):
                label.set_text(textwrap.fill(label.get_text(), LABEL_WIDTH, max_lines=3, placeholder=" …"))


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    """Return a figure and its array (rows, columns) of panels, which are lettered (a), (b) and so on.

    A single panel is as wide as two, and has no letter.
    """
    width, height = PANEL_SIZE
    figure = Figure(figsize=(width * (2 if rows * columns == 1 else columns), height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for letter, axis in zip("abcdefghijklmnopqrstuvwxyz", axes.flat, strict=False):
        axis.set_title(f"({letter})" if axes.size > 1 else "", loc="left")
        axis.locator_params(nbins=6)
    return figure, axes


def band(axis: Axes, x: Array, value: Array, se: Array, **style: Any) -> None:
    """Draw a curve with a band of two standard errors."""
    value = np.where(np.abs(value) < MAX_VALUE, value, np.nan)
    (line,) = axis.plot(x, value, **style)
    error = np.where(se < MAX_VALUE, 2 * se, np.nan)
    axis.fill_between(x, value - error, value + error, color=line.get_color(), alpha=0.2, linewidth=0)


def fit_ylim(axis: Axes, curves: Iterable[Array], headroom: float = 0.08, include_zero: bool = True) -> None:
    """Set the vertical range from these values alone. `headroom` is the fraction of it that is added at the top."""
    values = np.concatenate([[0.0] if include_zero else [], *(np.ravel(curve) for curve in curves)])
    values = values[np.abs(values) < MAX_VALUE]
    height = np.ptp(values) if len(values) else 0
    if height:
        axis.set_ylim(values.min() - 0.08 * height, values.max() + headroom * height)


def hatch_unresolved(axis: Axes, solution: Solution, label: str | None = None, i: int = 0) -> None:
    """Hatch the ranges of variable i in which the friction is unresolved for most of the data.

    Set the panel's horizontal range first. Hatching that lies wholly outside it gets no entry in the legend.
    """
    is_unresolved = average_over_others(solution, 1.0 * ~solution.resolved, i) > 0.5
    (left, right), x = axis.get_xlim(), solution.domain.centres[i]
    if not is_unresolved[(x > left) & (x < right)].any():
        return
    interval = solution.domain.axes[i]
    edges = np.linspace(interval.low, interval.high, len(is_unresolved) + 1)
    axis.fill_between(
        np.repeat(edges, 2)[1:-1],  # both edges of each cell
        0,
        1,
        where=np.repeat(is_unresolved, 2).tolist(),
        transform=axis.get_xaxis_transform(),
        facecolor="none",
        edgecolor="0.6",
        hatch="////",
        linewidth=0,
        label=label,
        zorder=2,
    )


def average_over_others(solution: Solution, values: Array, i: int) -> Array:
    """Average values on the grid, (cells, ...), over the data in all variables but i: (cells along i, ...)."""
    shape = solution.domain.shape
    if len(shape) == 1:
        return values
    counts = np.moveaxis(solution.coefficients.histogram[0].reshape(shape), i, 0).reshape(shape[i], -1)
    weights = counts / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan)[:, None]
    on_grid = np.nan_to_num(values).reshape(*shape, *values.shape[1:])
    by_cell = np.moveaxis(on_grid, i, 0).reshape(*counts.shape, -1)
    return np.asarray(np.einsum("ab,abc->ac", weights, by_cell)).reshape(shape[i], *values.shape[1:])


def profile_along(solution: Solution, statistic: Statistic, i: int) -> Statistic:
    """Apply `average_over_others` to every replicate of a statistic."""
    return statistic.map(lambda values: average_over_others(solution, values, i))


def legend(axis: Axes, title: str | None = None) -> None:
    """Put a legend under the panel, where it covers no data. A panel without labels gets none."""
    _, labels = axis.get_legend_handles_labels()
    if not labels:
        return
    columns = int(np.clip(54 // (max(map(len, labels)) + 6), 1, 3))
    under = offset_copy(axis.transAxes, axis.get_figure(root=True), y=-26, units="points")
    axis.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, ncols=columns, title=title, title_fontsize=7
    )


def zero_line(axis: Axes) -> None:
    axis.axhline(0, color="0.75", linewidth=0.5, zorder=0)


def save(draw: Any, paths: Iterable[StrPath]) -> None:
    """Call `draw` in the shared style, and write the figure that it returns to each path."""
    with mpl.rc_context(RC_PARAMS):
        figure = draw()
        _wrap_labels(figure)
        figure.set_dpi(200)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)  # with any engine, each file would be drawn twice
        for path in map(Path, paths):
            with atomic(path) as temporary:
                metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
                figure.savefig(temporary, format=path.suffix[1:], dpi=figure.dpi, metadata=metadata)
