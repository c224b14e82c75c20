from functools import partial
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.equation.plan import Plan
from memkern.estimation import passes, stored_sums
from memkern.frames.dataset import Dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"mean_force of {snakemake.wildcards.model}") as progress:
    data, plan = handover.load(snakemake.input.survey, Dataset), handover.load(snakemake.input.plan, Plan)
    measure = partial(passes.of(plan).first, data.source.open(plan.interpolate))
    blocks, batch = data.survey_for(plan.features.form.diffusive).blocks, int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], measure, blocks, batch, snakemake.params.batches, progress)
