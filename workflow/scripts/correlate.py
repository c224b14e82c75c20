from functools import partial
from typing import TYPE_CHECKING

from memkern.base import jobs
from memkern.equation import plan
from memkern.estimation import mean_force, stored_sums
from memkern.estimation.lagged_sums import correlate
from memkern.frames import dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"correlations of {snakemake.wildcards.model}") as progress:
    data, planned = dataset.load(snakemake.input.survey), plan.load(snakemake.input.plan)
    projected = mean_force.conclude(planned, stored_sums.StoredSums(snakemake.input.projected, len(data.survey.blocks)))
    sums_of = partial(correlate, planned, projected["drift"][0], data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], sums_of, data.survey.blocks, batch, snakemake.params.batches, progress)
