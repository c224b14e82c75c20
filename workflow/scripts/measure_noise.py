from functools import partial
from typing import TYPE_CHECKING

from memkern.base import jobs
from memkern.estimation import model, noise_statistics, stored_sums
from memkern.frames import dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"noise of {snakemake.wildcards.model}") as progress:
    data = dataset.load(snakemake.input.survey)
    sums_of = partial(noise_statistics.measure, model.load(snakemake.input.model)._solution, data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], sums_of, data.survey.blocks, batch, snakemake.params.batches, progress)
