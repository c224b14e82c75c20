from functools import partial
from typing import TYPE_CHECKING

from memkern import fluctuation, jobs, model, stored_sums, surveyed

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"noise of {snakemake.wildcards.model}") as progress:
    data = surveyed.load(snakemake.input.survey)
    sums_of = partial(fluctuation.measure, model.load(snakemake.input.model)._solution, data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], sums_of, data.survey.blocks, batch, snakemake.params.batches, progress)
