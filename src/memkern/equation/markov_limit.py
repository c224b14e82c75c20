"""Whether Smoluchowski's formula applies, which takes the friction to be high and to have no memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.equation import rates
from memkern.numerics.jackknife import Estimate, Statistic

TOLERANCE = 1.2  # the factor by which the formula may be off
SIGNIFICANT = 2  # standard errors, by which it must be off at all
REMEDY = "Use the rate of the GLE, which keeps the memory and the inertia (`memkern.rate`)."


@dataclass(frozen=True, eq=False)
class MarkovLimit:
    """Smoluchowski's passage time on one path, and the evidence on whether it applies there."""

    path: rates.ReactionPath

    @cached_property
    def passage_time(self) -> Statistic:
        return rates.passage_time(self.path)

    @cached_property
    def friction_ratio(self) -> Estimate:
        """The long-time friction over the one that a crossing feels, which is 1 where the formula applies.

        A motion that grows as exp(s t) feels the friction s + K(s), with the Laplace transform K of the kernel at the
        highest point of the path. Its rate s solves Grote and Hynes's s (s + K(s)) = omega^2 on a barrier of the
        frequency omega, and is one over the passage time if there is no barrier. The ratio is above 1 if a crossing is
        over before the memory acts, and below 1 if inertia dominates.
        """
        path = self.path
        solution, t = path.solution, path.solution.times
        energy = path.energy.value
        top = rates.START + int(energy[rates.START :].argmax())
        position = path.positions[None, [top]]
        frictions = solution.friction(t, position).map(np.ravel)
        inertia = solution.inertia(position)

        rate = 1 / float(self.passage_time.value)
        if rates.barrier(path).value > rates.PARABOLA_DEPTH:
            omega_squared = -rates.curvature(path, energy, top) * solution.inverse_mass(position).value.item()
            if omega_squared > 0:
                rate = rates.reactive_frequency(omega_squared, t, frictions.value, inertia)

        def ratio(friction: Array) -> float:
            return float(friction[-1] / (inertia * rate + rates.laplace_transform(t, friction, rate)))

        return Estimate.of(frictions.map(ratio))

    def objection(self, better_times: Iterable[tuple[str, Estimate]] = ()) -> str:
        """Return why the formula does not apply, or nothing if it does.

        The evidence is the fitted friction, and any `better_times`. Each is a mean passage time with a name for it.
        """
        time = Estimate.of(self.passage_time)
        if not time.value > 0:
            return ""
        for name, better_time in better_times:
            if differ(time, better_time):
                return f"it is {time.value / better_time.value:.2g} times {name}"
        ratio = self.friction_ratio
        if not differ(ratio, Estimate(1, 0)):
            return ""
        if ratio.value > 1:
            felt_fraction = 1 / ratio.value
            return f"a crossing is over before the memory has acted, and feels only {felt_fraction:.0%} of the friction"
        return "the friction is too low, which makes this time too short"

    def is_confirmed(self) -> bool:
        """Return whether the fitted friction shows, with its error, that the formula holds within `TOLERANCE`."""
        if not self.passage_time.value > 0:
            return False
        ratio = self.friction_ratio
        return ratio.value - ratio.se > 1 / TOLERANCE and ratio.value + ratio.se < TOLERANCE


def findings(path: rates.ReactionPath, objection: str) -> Iterator[Finding]:
    """Yield the warning for an `objection`, if there is one."""
    start, end = path.states
    if objection:
        subject = f"Smoluchowski's passage time from {start:g} to {end:g} does not apply"
        yield Finding("markov_rate", f"{subject}: {objection}. {REMEDY}")


def differ(first: Estimate, second: Estimate) -> bool:
    """Return whether an approximation is clearly not the number that it stands for."""
    return first.differs_from(second, TOLERANCE, SIGNIFICANT)
