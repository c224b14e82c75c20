"""Run all the checks that need only the data, and no model."""

from collections.abc import Sequence
from dataclasses import dataclass

from memkern.base.errors import Finding
from memkern.estimation.checks import (
    continuity,
    derivatives,
    duplicates,
    equilibrium,
    flatness,
    origin,
    replica_exchange,
    sampling,
    umbrellas,
)
from memkern.frames import breaks
from memkern.frames.breaks import Discontinuity
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory


@dataclass(frozen=True)
class FrameScan:
    """The results of the checks that read every frame. They need no survey, and so can run beside it."""

    discontinuities: list[Discontinuity]
    duplicate_findings: list[Finding]

    @classmethod
    def of(cls, runs: Sequence[Trajectory]) -> "FrameScan":
        return cls(breaks.find(runs), list(duplicates.check(runs)))


def check_data(
    runs: Sequence[Trajectory], survey: Survey, scan: FrameScan, interpolate: int = 1
) -> tuple[Finding, ...]:
    """Return the warnings about the recorded frames, given the study's factor of interpolation."""
    jumps = continuity.check(runs, survey, scan.discontinuities)
    # A discontinuity would pass for bad sampling, or for a wrong derivative.
    continuous_variables = [i for i in range(len(survey.domain)) if i not in jumps]
    return (
        *origin.check(runs),
        *flatness.check(runs),
        *replica_exchange.check(runs),
        *jumps.values(),
        *(() if jumps else derivatives.check(runs)),
        *sampling.check(runs, survey, continuous_variables, interpolate),
        *scan.duplicate_findings,
        *umbrellas.check(survey),
        *equilibrium.check(survey),
    )
