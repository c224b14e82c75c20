from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.estimation import model
from memkern.prediction import compare, dynamics

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "kernel of the simulated GLE"):
    first, runs = model.load(snakemake.input.model), dynamics.stored(snakemake.input.simulated)
    archive.save(snakemake.output[0], compare.estimate_again(first, runs))
