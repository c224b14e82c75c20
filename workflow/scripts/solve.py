from typing import TYPE_CHECKING

from memkern import archive, jobs, plan, project, surveyed, tables
from memkern.fitting import judged
from memkern.solve import solve
from memkern.stored_sums import StoredSums

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "solve"):
    data, planned = surveyed.load(snakemake.input.survey), plan.load(snakemake.input.plan)
    count = len(data.survey.blocks)
    projected = project.conclude(planned, StoredSums(snakemake.input.projected, count))
    solution = solve(planned, projected, StoredSums(snakemake.input.sums, count), snakemake.params.kT)
    archive.save(snakemake.output.model, judged(solution, data.survey, data.findings))
    tables.write(snakemake.output.kernel, tables.kernel(solution))
    tables.write(snakemake.output.profile, tables.profile(solution))
