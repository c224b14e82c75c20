from functools import partial
from typing import TYPE_CHECKING

from memkern.base import jobs
from memkern.equation import plan
from memkern.estimation import stored_sums
from memkern.estimation.mean_force import project
from memkern.frames import dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"mean force of {snakemake.wildcards.model}") as progress:
    data = dataset.load(snakemake.input.survey)
    sums_of = partial(project, plan.load(snakemake.input.plan), data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], sums_of, data.survey.blocks, batch, snakemake.params.batches, progress)
