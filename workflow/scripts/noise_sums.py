from functools import partial
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.estimation import model_file, noise_sums, stored_sums
from memkern.frames.dataset import Dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"noise_sums of {snakemake.wildcards.model}") as progress:
    data, solution = handover.load(snakemake.input.survey, Dataset), model_file.load(snakemake.input.model)
    measure = partial(noise_sums.measure, solution, data.source.open(solution.plan.interpolate))
    blocks, batch = data.survey_for(diffusive=False).blocks, int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], measure, blocks, batch, snakemake.params.batches, progress)
