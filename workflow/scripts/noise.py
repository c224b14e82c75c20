from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.base.atomic import atomic
from memkern.estimation import model, noise_statistics
from memkern.estimation.stored_sums import StoredSums
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "noise"):
    solution = model.load(snakemake.input.model)._solution
    measured = noise_statistics.conclude(
        solution, StoredSums(snakemake.input.sums, len(solution.coefficients.frames) - 1)
    )
    with atomic(snakemake.output.tables, folder=True) as folder:
        for name, table in tables.noise(solution, measured).items():
            tables.write(folder / f"{name}.parquet", table)
    archive.save(snakemake.output.statistics, measured)
