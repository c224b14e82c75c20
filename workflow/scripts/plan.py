import json
from typing import TYPE_CHECKING

from memkern import archive, jobs, surveyed
from memkern.errors import InputError
from memkern.plan import plan

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "plan"):
    settings = json.loads(snakemake.params.settings)
    try:
        planned = plan(settings["model"], surveyed.load(snakemake.input.survey).survey, both_kinds=settings["main"])
    except InputError as error:
        raise InputError(f"Model '{snakemake.wildcards.model}': {error}") from error
    archive.save(snakemake.output[0], planned)
