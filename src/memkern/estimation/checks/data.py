"""Every check that needs the data alone."""

from collections.abc import Sequence

from memkern.base.errors import Finding
from memkern.estimation.checks import equilibrium, origin, sampling
from memkern.frames.survey import Survey
from memkern.frames.trajectory import Trajectory


def check_data(runs: Sequence[Trajectory], survey: Survey) -> tuple[Finding, ...]:
    return (*origin.check(runs), *sampling.check(runs, survey), *equilibrium.check(survey))
