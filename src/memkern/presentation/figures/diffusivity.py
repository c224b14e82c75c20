"""The figure of the potential of mean force and the diffusivity, side by side."""

from functools import partial
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memkern.base.arrays import Array
from memkern.equation import resolution
from memkern.equation.extrema import extrema
from memkern.equation.solution import Solution, diffusivity_from
from memkern.numerics.jackknife import Statistic
from memkern.presentation.figures.style import (
    POSITION_COLOURS,
    band,
    fit_ylim,
    hatch_unresolved,
    legend,
    panels,
    profile_along,
)
from memkern.presentation.figures.view import View
from memkern.presentation.results import Results

MAX_MODELS = 4


def caption(results: Results) -> str:
    view = View(results)
    first = results.solutions[_shown_models(results)[0]]
    if view.n > 1:
        return "The PMF and the long-time diffusivity of each variable, with the others averaged out."
    if resolution.has_only_pmf(first):
        return f"The PMF, with the heights of its barriers above the lowest minimum. {resolution.ONLY_PMF}"
    text = "(a) The PMF, with its minima and barriers marked. (b) The long-time diffusivity D."
    diffusivity = first.long_time(partial(_diffusivity_along, first, 0))
    if np.any((diffusivity.se > diffusivity.value) & view.in_span(first.domain.centres[0], tail=0.02)):
        text += " Where the band is wider than D itself, a fixed `size` with fewer functions may determine D better."
    return text + view.hatching_caption(first)


def draw(results: Results) -> Figure:
    """Draw a row for each variable: its own PMF, and its diagonal entry of D, with the other variables averaged out."""
    view = View(results)
    names = _shown_models(results)
    if view.n == 1 and all(resolution.has_only_pmf(results.solutions[name]) for name in names):
        figure, ((pmf_axis,),) = panels(1, 1)
        _draw_pmf(pmf_axis, view, names[0], 0)
        return figure
    figure, axes = panels(view.n, 2)
    for i, (pmf_axis, diffusivity_axis) in enumerate(axes):
        _draw_pmf(pmf_axis, view, names[0], i)
        _draw_diffusivity(diffusivity_axis, view, names, i)
    legend(axes[0, 1])
    return figure


def _shown_models(results: Results) -> list[str]:
    with_friction = [name for name, solution in results.solutions.items() if solution.form.has_friction]
    # A minimal basis has its friction at the walls alone, so it is shown only if there is no other.
    not_minimal = [name for name in with_friction if results.solutions[name].plan.features.basis.tie != "force"]
    return (not_minimal or with_friction)[:MAX_MODELS]


def _draw_pmf(axis: Axes, view: View, name: str, i: int) -> None:
    """Draw one model's PMF along variable i, with its lowest visible point at 0."""
    solution = view.results.solutions[name]
    x = solution.domain.centres[i]

    def integrate_out_others(energy: Array) -> Array:
        weights = np.nan_to_num(np.exp(-energy / solution.kT)).reshape(solution.domain.shape)
        weights = np.moveaxis(weights, i, 0).reshape(len(x), -1)
        return np.asarray(-solution.kT * np.log(np.where(weights.any(axis=1), weights.sum(axis=1), np.nan)))

    pmf = solution.pmf_on_grid() if view.n == 1 else solution.pmf_on_grid().map(integrate_out_others)
    visible = view.in_span(x, i)
    value = pmf.value - np.nanmin(pmf.value[visible])
    band(axis, x, value, pmf.se, **view.model_style(name))
    for kind, point in extrema(solution).in_order():
        height = np.interp(point.position, x, value)
        axis.plot(point.position, height, "^" if kind == "barrier" else "v", color="0.2", markersize=4)
        if kind == "barrier":
            label = f"{point.energy.value:.1f} kT"
            place = np.interp(point.position, view.span(i), [0, 1])
            alignment = "left" if place < 0.1 else "right" if place > 0.9 else "center"  # to stay inside the panel
            axis.annotate(label, (point.position, height), (0, 6), textcoords="offset points", ha=alignment)
    fit_ylim(axis, [value[visible]], headroom=0.15)
    axis.set(xlabel=view.position_label(i), ylabel=view.energy_label("PMF"), xlim=view.span(i))
    if solution.kT != 1:
        in_kT = (lambda energy: np.divide(energy, solution.kT), lambda energy: np.multiply(energy, solution.kT))
        axis.secondary_yaxis("right", functions=in_kT).set_ylabel("PMF (kT)")


def _draw_diffusivity(axis: Axes, view: View, names: list[str], i: int) -> None:
    """Draw the long-time D_ii of these models. Reliable values set the range, up to twice the first model's largest."""
    reliable_values = []
    for name in names:
        solution = view.results.solutions[name]
        x = solution.domain.centres[i]
        diffusivity = solution.long_time(partial(_diffusivity_along, solution, i))
        band(axis, x, diffusivity.value, diffusivity.se, **view.model_style(name))
        is_reliable = view.in_span(x, i, tail=0.02) & (diffusivity.se < 0.5 * diffusivity.value)
        reliable_values.append(diffusivity.value[is_reliable])

    first = view.results.solutions[names[0]]
    if first.lateral:
        lateral = first.lateral_diffusivity(first.domain.grid)
        band(axis, first.domain.grid[0], lateral.value, lateral.se, color=POSITION_COLOURS[1], label="parallel")
        reliable_values.append(lateral.value[view.in_span(first.domain.grid[0], tail=0.02)])
    ceiling = np.inf if first.lateral else 2 * reliable_values[0].max(initial=0) or np.inf
    fit_ylim(axis, [values.clip(max=ceiling) for values in reliable_values], headroom=0.2)
    axis.set_ylim(bottom=0)
    ylabel = view.label(f"D{view.component(i, i)}", -1, [(i, 2)])
    axis.set(xlabel=view.position_label(i), ylabel=ylabel, xlim=view.span(i))
    hatch_unresolved(axis, first, view.memory_view(first).unresolved_diffusivity, i)
    if resolution.mean_bound(first) == "lower":
        axis.set_title("an upper bound: the friction still grows")


def _diffusivity_along(solution: Solution, i: int, t: Array) -> Statistic:
    """Return D_ii along variable i at one time, from the friction and inverse mass averaged over the others."""
    grid = solution.domain.grid
    friction = profile_along(solution, solution.friction(t, grid).map(itemgetter(0)), i)
    inverse_mass = profile_along(solution, solution.inverse_mass(grid), i)
    return diffusivity_from(inverse_mass, friction).map(itemgetter((..., i, i)))
