from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.equation import plan
from memkern.estimation import mean_force
from memkern.estimation.fitting import judged
from memkern.estimation.kernel import solve
from memkern.estimation.stored_sums import StoredSums
from memkern.frames import dataset
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "solve"):
    data, planned = dataset.load(snakemake.input.survey), plan.load(snakemake.input.plan)
    count = len(data.survey.blocks)
    projected = mean_force.conclude(planned, StoredSums(snakemake.input.projected, count))
    solution = solve(planned, projected, StoredSums(snakemake.input.sums, count), snakemake.params.kT)
    archive.save(snakemake.output.model, judged(solution, data.survey, data.findings))
    tables.write(snakemake.output.kernel, tables.kernel(solution))
    tables.write(snakemake.output.profile, tables.profile(solution))
