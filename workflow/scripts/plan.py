import json
from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.base.errors import InputError
from memkern.equation.plan import plan
from memkern.frames import dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "plan"):
    settings = json.loads(snakemake.params.settings)
    try:
        planned = plan(settings["model"], dataset.load(snakemake.input.survey).survey, both_kinds=settings["main"])
    except InputError as error:
        raise InputError(f"Model '{snakemake.wildcards.model}': {error}") from error
    archive.save(snakemake.output[0], planned)
