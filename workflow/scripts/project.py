from functools import partial
from typing import TYPE_CHECKING

from memkern import jobs, plan, stored_sums, surveyed
from memkern.project import project

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"mean force of {snakemake.wildcards.model}") as progress:
    data = surveyed.load(snakemake.input.survey)
    sums_of = partial(project, plan.load(snakemake.input.plan), data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], sums_of, data.survey.blocks, batch, snakemake.params.batches, progress)
