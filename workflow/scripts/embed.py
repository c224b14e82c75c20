from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.estimation import model
from memkern.frames import dataset
from memkern.prediction.compare import modes_table
from memkern.prediction.embed import embed
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "modes"):
    runs = dataset.load(snakemake.input.survey).source.open()
    embedding = embed(model.load(snakemake.input.model), runs, snakemake.params.max_lag, snakemake.params.max_modes)
    archive.save(snakemake.output.embedding, embedding)
    tables.write(snakemake.output.modes, modes_table(embedding))
