"""Drawing the comparison of a model's transition probabilities with those of its data."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from memkern.base.errors import InputError

if TYPE_CHECKING:
    from memkern.prediction.validation import Validation


def two_axes(axes: Any) -> Any:
    """Return the user's two axes, or new ones."""
    from matplotlib import pyplot
    from matplotlib.axes import Axes

    if axes is None:
        return pyplot.subplots(1, 2, figsize=(8, 3.2), layout="constrained")[1]
    if np.size(axes) != 2 or not all(isinstance(axis, Axes) for axis in np.ravel(axes)):
        raise InputError("`axes` must be two of Matplotlib's: for the probabilities and the deviation. Or give none.")
    return axes


def draw(validation: "Validation", staying: Any, deviation: Any, time_label: str = "lag time") -> None:
    """Draw on two axes, with labelled curves but no legends. Error bars are two standard errors."""
    from matplotlib import colormaps

    comparison = validation.comparison
    if not comparison:
        text = textwrap.fill(f"The model is untested. {validation.reason}", 45)
        staying.text(0, 0.5, text, va="center", transform=staying.transAxes)
        staying.set_axis_off()
        deviation.set_axis_off()
        return
    t, regions = comparison.times, comparison.staying_in_data.shape[1]
    for region, colour in enumerate(colormaps["viridis"](np.linspace(0, 0.9, regions))):
        values, errors = comparison.staying_in_data[:, region], 2 * comparison.staying_in_data_se[:, region]
        staying.errorbar(t, values, errors, fmt="o", color=colour, markersize=3, linewidth=0.7)
        label = {0: "model, lowest region", regions - 1: "model, highest region"}.get(region)
        staying.plot(t, comparison.staying_in_model[:, region], "_-", color=colour, linewidth=1, label=label)
    staying.plot([], [], "o", color="0.3", markersize=3, label="data")
    staying.set(xscale="log", xlabel=time_label, ylabel="probability of being in the same region", ylim=(0, 1))

    deviation.plot(t, 100 * comparison.deviation, "o-", color="#332288", markersize=3, label="model against data")
    deviation.plot(t, 100 * comparison.noise, ".:", color="0.5", label="sampling noise")
    deviation.plot(t, 100 * comparison.limit, "_--", color="#D55E00", label="fails above this")
    deviation.set(xscale="log", xlabel=time_label, ylabel="misplaced probability (%)")
    deviation.set_ylim(bottom=0)
