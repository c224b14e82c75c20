"""Every check that needs the data alone."""

from collections.abc import Sequence

from memkern.checks import equilibrium, origin, sampling
from memkern.errors import Finding
from memkern.survey import Survey
from memkern.trajectory import Trajectory


def check_data(runs: Sequence[Trajectory], survey: Survey) -> tuple[Finding, ...]:
    return (*origin.check(runs), *sampling.check(runs, survey), *equilibrium.check(survey))
