from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.equation.plan import Plan
from memkern.estimation import kernel, lagged_sums, mean_force, model_file
from memkern.estimation.fitting import judged
from memkern.estimation.stored_sums import StoredSums
from memkern.frames.dataset import Dataset
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"kernel of {snakemake.wildcards.model}"):
    data, plan = handover.load(snakemake.input.survey, Dataset), handover.load(snakemake.input.plan, Plan)
    static = mean_force.conclude(
        plan, StoredSums(mean_force.StaticSums, snakemake.input.static, len(data.survey.blocks))
    )
    sums = StoredSums(lagged_sums.KernelSums, snakemake.input.sums, len(data.survey.blocks))
    solution = kernel.solve(plan, static, sums, snakemake.params.kT)
    model_file.save(snakemake.output.model, judged(solution, data.survey, data.findings))
    tables.write(snakemake.output.kernel, tables.kernel(solution))
    tables.write(snakemake.output.profile, tables.profile(solution))
