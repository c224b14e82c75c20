from functools import partial
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.equation.plan import Plan
from memkern.estimation import lagged_sums, mean_force, stored_sums
from memkern.estimation.stored_sums import StoredSums
from memkern.frames.dataset import Dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"lagged_sums of {snakemake.wildcards.model}") as progress:
    data, plan = handover.load(snakemake.input.survey, Dataset), handover.load(snakemake.input.plan, Plan)
    static = mean_force.conclude(
        plan, StoredSums(mean_force.StaticSums, snakemake.input.static, len(data.survey.blocks))
    )
    measure = partial(lagged_sums.measure, plan, static.drift[0], data.source.open())
    batch = int(snakemake.wildcards.batch)
    stored_sums.store(snakemake.output[0], measure, data.survey.blocks, batch, snakemake.params.batches, progress)
