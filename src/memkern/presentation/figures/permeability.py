"""The figure of transport across a membrane: the PMF from the bulk, the diffusivities, and the resistance."""

import numpy as np
from matplotlib.figure import Figure

from memkern.presentation.figures.style import (
    MODEL_COLOURS,
    POSITION_COLOURS,
    band,
    fit_ylim,
    hatch_unresolved,
    legend,
    panels,
    zero_line,
)
from memkern.presentation.figures.view import View
from memkern.presentation.results import Results

NO_MEMBRANE = "No bulk was found on both sides of 0.\nGive the boundaries of the membrane as `states`."


def caption(results: Results) -> str:
    if not results.membrane:
        return NO_MEMBRANE
    solution = results.membrane.solution
    directions = "across the membrane and parallel to it" if solution.lateral else "across the membrane"
    return (
        f"(a) The PMF, with its zero in the bulk. (b) The diffusivity {directions}. (c) The local resistance, "
        "exp(PMF / kT) / D. The permeability is one over its integral between the dashed lines."
    ) + View(results).hatching_caption(solution)


def draw(results: Results) -> Figure:
    membrane = results.membrane
    if not membrane:
        figure, ((axis,),) = panels(1, 1)
        axis.text(0, 0.5, NO_MEMBRANE, transform=axis.transAxes)
        axis.set_axis_off()
        return figure
    solution, view = membrane.solution, View(results.only(results.kinetics.model))
    x = view.span(count=300)
    if solution.domain.axes[0].closed:  # The membrane is drawn in the middle.
        x += (membrane.start + membrane.end) / 2 - x.mean()
    figure, ((pmf_axis, diffusivity_axis, resistance_axis),) = panels(1, 3)

    energy = membrane.energy(x)
    band(pmf_axis, x, energy.value, energy.se, color=MODEL_COLOURS[0])
    fit_ylim(pmf_axis, [energy.value + 2 * energy.se, energy.value - 2 * energy.se])
    zero_line(pmf_axis)
    pmf_axis.set_ylabel("PMF (kT)")

    diffusivities = {"across": solution.long_time(lambda t: solution.diffusivity(t, x[None]).map(np.ravel))}
    if solution.lateral:
        diffusivities["parallel"] = solution.lateral_diffusivity(x[None])
    for (label, curve), colour in zip(diffusivities.items(), (MODEL_COLOURS[0], POSITION_COLOURS[1]), strict=False):
        band(diffusivity_axis, x, curve.value, curve.se, color=colour, label=label)
    fit_ylim(diffusivity_axis, [each.value[each.se < each.value / 2] for each in diffusivities.values()], headroom=0.2)
    hatch_unresolved(diffusivity_axis, solution, "unresolved")
    diffusivity_axis.set(ylabel=view.label("D", -1, [(0, 2)]), ylim=(0, None))
    legend(diffusivity_axis)

    resistance = membrane.resistance(x)
    band(resistance_axis, x, resistance.value, resistance.se, color=MODEL_COLOURS[0])
    resistance_axis.set(ylabel=view.label("resistance", 1, [(0, -2)]), ylim=(0, None))

    for axis in (pmf_axis, diffusivity_axis, resistance_axis):
        axis.set(xlabel=view.position_label(), xlim=x[[0, -1]])
        for boundary in (membrane.start, membrane.end):
            axis.axvline(boundary, color="0.5", linestyle="--", linewidth=0.7)
    return figure
