"""The part of `summary.json` that most users want: the minima and barriers, the rates, and the model's test."""

from dataclasses import asdict
from operator import itemgetter
from typing import Any

import numpy as np

from memkern.base.arrays import Array
from memkern.equation import markov_limit, rates, resolution
from memkern.equation.extrema import Barrier, Extrema, Extremum, extrema
from memkern.equation.membrane import Membrane
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Estimate
from memkern.prediction.kinetics import MIN_PASSAGES, Rate
from memkern.prediction.passages import DIRECTIONS
from memkern.prediction.permeation import Permeation
from memkern.prediction.study_kinetics import Kinetics
from memkern.prediction.validation import Validation

MIN_GROTE_HYNES_BARRIER = 3  # in kT


def answer(solution: Solution, kinetics: Kinetics, sections: Array | None) -> dict[str, Any]:
    """Return the key `answer` of the summary, for the model that the `kinetics` are of.

    `sections` are the positions, (n, points), that the study asks for, if any.
    """
    found = extrema(solution)
    return {
        "model": kinetics.model,
        "extrema": [{"kind": kind, **_extremum(solution, point)} for kind, point in found.in_order()],
        "sections": [_extremum(solution, point) for point in _at_sections(solution, found, sections)],
        "rates": {name: _rate(solution, rate) for name, rate in zip(DIRECTIONS, kinetics.rates, strict=False)},
        "why_no_rate": kinetics.why_no_rate or None,
        "validation": _validation(kinetics.validation),
    }


def membrane_numbers(membrane: Membrane, permeation: Permeation) -> dict[str, Any]:
    """Return the key `answer.membrane` of the summary."""
    solution = membrane.solution
    x = np.linspace(membrane.start, membrane.end, 201)
    energy = membrane.energy(x)
    numbers: dict[str, Any] = {
        "start": membrane.start,
        "end": membrane.end,
        "barrier": asdict(Estimate.of(energy, int(energy.value.argmax()))),
        "partition_coefficient": membrane.partition_coefficient(),
        "counted_permeability": permeation.counted and asdict(permeation.counted),
        "crossings": permeation.crossings,
        "disagreement": None,
    }
    if solution.lateral:
        numbers["bulk_lateral_diffusivity"] = membrane.bulk_lateral_diffusivity()
    if resolution.has_only_pmf(solution):
        return numbers
    permeability = Estimate.of(membrane.permeability())
    numbers["permeability"] = {
        **asdict(permeability),
        "bound": resolution.INVERSE_BOUND[membrane.path.friction_bound()],
    }
    numbers["bulk_diffusivity"] = {
        **asdict(Estimate.of(membrane.bulk_diffusivity())),
        "bound": resolution.INVERSE_BOUND[membrane.bulk_friction_bound()],
    }
    counted = permeation.counted
    if counted and permeation.crossings >= MIN_PASSAGES and markov_limit.differ(permeability, counted):
        numbers["disagreement"] = (
            f"The model's permeability is {permeability.value / counted.value:.2g} times the counted one. Its formula "
            "takes the motion to be diffusive, which it is not if memory or inertia matter in the membrane. Prefer the "
            "counted permeability."
        )
    return numbers


def _at_sections(solution: Solution, found: Extrema, sections: Array | None) -> list[Extremum]:
    """Return the PMF at each of the sections of one variable, in kT above the lowest minimum."""
    if sections is None or len(solution.domain) > 1:
        return []
    minima = found.lowest_first()
    reference = minima[0].position if minima else solution.domain.grid[0, np.nanargmin(solution.pmfs[0])]
    energy = solution.pmf_difference(sections, np.array([[reference]])).map(lambda pmf: pmf / solution.kT)
    return [Extremum(float(x), energy.map(itemgetter(i))) for i, x in enumerate(sections[0])]


def _extremum(solution: Solution, point: Extremum) -> dict[str, Any]:
    numbers: dict[str, Any] = {"x": point.position, "pmf": point.energy}
    if isinstance(point, Barrier):
        neighbours = {minimum.position: minimum for minimum in (point.left, point.right)}
        numbers["heights"] = [{"from": x, "height": point.height_above(each)} for x, each in neighbours.items()]
    if solution.form.has_friction and not resolution.has_only_pmf(solution):
        diffusivity, bound = resolution.diffusivity_at(solution, point.position)
        numbers["diffusivity"] = {**asdict(diffusivity), "bound": bound}
    if solution.lateral:
        numbers["lateral_diffusivity"] = solution.lateral_diffusivity(np.array([[point.position]]))
    return numbers


def _rate(solution: Solution, rate: Rate) -> dict[str, Any]:
    bound = rates.ReactionPath.of(solution, rate.start, rate.end).rate_bound()
    return {
        "start": rate.start,
        "end": rate.end,
        "rate": rate.of_model and {**asdict(rate.of_model), "bound": bound},
        "counted_rate": rate.counted and asdict(rate.counted),
        "passages": rate.passages,
    }


def _validation(validation: Validation) -> dict[str, Any]:
    return {key: getattr(validation, key) for key in ("verdict", "deviation", "significance", "lag_time", "message")}


def _smoluchowski_objection(limit: markov_limit.MarkovLimit, rate: Rate) -> str:
    """Return why Smoluchowski's time does not apply to this path, or nothing. It is not judged if it is a bound."""
    better_rates = {"the time that is counted in the data": rate.well_counted, "the GLE's time": rate.of_model}
    better_times = [(name, better.inverse) for name, better in better_rates.items() if better]
    return limit.objection(better_times) if limit.path.is_resolved else ""


def approximations(path: rates.ReactionPath, rate: Rate) -> dict[str, Any]:
    """Return the classical formulas for one path, with a note for each on whether it applies here."""
    limit = markov_limit.MarkovLimit(path)
    objection = _smoluchowski_objection(limit, rate)
    barrier = rates.barrier(path)
    numbers = {
        "start": rate.start,
        "end": rate.end,
        "barrier": barrier,
        "passage_time": limit.passage_time,
        "permeability": rates.permeability(path),
        "resolved": path.is_resolved,
        "friction_bound": path.friction_bound(),
        "markov_objection": objection or None,
    }
    if not path.is_resolved:
        notes = dict.fromkeys(("passage_time", "permeability"), "the frames are too far apart for the friction here")
    elif objection:
        notes = {"passage_time": f"does not apply: {objection}", "permeability": "does not apply, for the same reason"}
    elif limit.is_confirmed():
        notes = {
            "passage_time": "applies: the friction is high, and the memory short",
            "permeability": "applies if the start lies in the bulk",
        }
    else:
        notes = dict.fromkeys(
            ("passage_time", "permeability"), "uncertain: the errors are too large to rule out memory"
        )
    if path.solution.has_mass:
        transition_state = rates.transition_state_rate(path)
        grote_hynes = rates.transition_state_rate(path, with_friction=True)
        numbers |= {"transition_state_rate": transition_state, "grote_hynes_rate": grote_hynes}
        notes["transition_state_rate"] = f"only an upper bound{_ratio(Estimate.of(transition_state), rate)}"
        notes["grote_hynes_rate"] = _grote_hynes_note(Estimate.of(grote_hynes), float(barrier.value), rate)
    return numbers | {"notes": notes}


def _grote_hynes_note(approximation: Estimate, barrier: float, rate: Rate) -> str:
    if barrier < MIN_GROTE_HYNES_BARRIER:
        return f"does not apply below a barrier of {MIN_GROTE_HYNES_BARRIER} kT{_ratio(approximation, rate)}"
    if not rate.of_model:
        return "applies if the barrier is parabolic, and the friction not too low"
    verdict = "does not apply" if markov_limit.differ(approximation, rate.of_model) else "applies within the errors"
    return verdict + _ratio(approximation, rate)


def _ratio(approximation: Estimate, rate: Rate) -> str:
    """Return a clause that compares an approximate rate with that of the GLE, if that is known."""
    return f": it is {approximation.value / rate.of_model.value:.2g} times the GLE's rate" if rate.of_model else ""
