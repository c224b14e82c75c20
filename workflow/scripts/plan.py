import json
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.errors import InputError
from memkern.base.settings import ModelSettings
from memkern.equation.plan import plan
from memkern.frames.dataset import Dataset
from memkern.sources.files.formats import with_pmf_table

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "plan"):
    try:
        settings = with_pmf_table(ModelSettings.of(json.loads(snakemake.params.settings)))
        seen = handover.load(snakemake.input.survey, Dataset).survey_for(settings.diffusive)
        planned = plan(settings, seen, both_kinds=snakemake.params.main)
    except InputError as error:
        raise InputError(f"Model '{snakemake.wildcards.model}': {error}") from error
    handover.save(snakemake.output[0], planned)
