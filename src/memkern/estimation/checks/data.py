"""Every check that needs the data alone."""

from collections.abc import Sequence

from memkern.base.errors import Finding
from memkern.estimation.checks import continuity, derivatives, duplicates, equilibrium, origin, sampling, umbrellas
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory


def check_data(runs: Sequence[Trajectory], survey: Survey, interpolate: int = 1) -> tuple[Finding, ...]:
    jumps = continuity.check(runs, survey)
    unbroken = [i for i in range(len(survey.domain)) if i not in jumps]  # a break would pass for bad sampling
    return (
        *origin.check(runs),
        *jumps.values(),
        *(() if jumps else derivatives.check(runs)),
        *sampling.check(runs, survey, unbroken, interpolate),
        *duplicates.check(runs),
        *(umbrellas.check(survey) if survey.umbrellas else ()),
        *equilibrium.check(survey),
    )
