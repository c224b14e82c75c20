from pathlib import Path
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.equation.plan import Plan
from memkern.estimation import passes
from memkern.estimation.fitting import judged
from memkern.estimation.stored_sums import StoredSums
from memkern.frames.dataset import Dataset
from memkern.presentation import of_a_model

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"kernel of {snakemake.wildcards.model}"):
    data, plan = handover.load(snakemake.input.survey, Dataset), handover.load(snakemake.input.plan, Plan)
    steps, count = passes.of(plan), len(data.survey_for(plan.features.form.diffusive).blocks)
    first = StoredSums(steps.first_sums, snakemake.input.static, count)
    second = StoredSums(steps.second_sums, snakemake.input.sums, count)
    solution = judged(steps.solve(steps.force(first), second, snakemake.params.kT), data)
    of_a_model.write(Path(snakemake.output.model).parent, solution)
