from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.atomic import atomic
from memkern.estimation import model_file, noise_statistics, noise_sums
from memkern.estimation.stored_sums import StoredSums
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"noise_statistics of {snakemake.wildcards.model}"):
    solution = model_file.load(snakemake.input.model)
    sums = StoredSums(noise_sums.NoiseSums, snakemake.input.sums, len(solution.coefficients.frames) - 1)
    measured = noise_statistics.conclude(solution, sums)
    with atomic(snakemake.output.tables, folder=True) as folder:
        for name, table in tables.noise(solution, measured).items():
            tables.write(folder / f"{name}.parquet", table)
    handover.save(snakemake.output.statistics, measured)
