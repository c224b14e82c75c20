import json
from typing import TYPE_CHECKING

from memkern import archive, jobs, model, surveyed, tables
from memkern.resimulation.comparison import modes_table
from memkern.resimulation.embedding import embed

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "modes"):
    runs = surveyed.load(snakemake.input.survey).source.open()
    embedding = embed(model.load(snakemake.input.model), runs, **json.loads(snakemake.params.settings))
    archive.save(snakemake.output.embedding, embedding)
    tables.write(snakemake.output.modes, modes_table(embedding))
