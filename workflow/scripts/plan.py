import json
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.settings import ModelSettings
from memkern.estimation.preparation import planned
from memkern.frames.dataset import Dataset

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "plan"):
    settings, data = (
        ModelSettings.of(json.loads(snakemake.params.settings)),
        handover.load(snakemake.input.survey, Dataset),
    )
    handover.save(snakemake.output[0], planned(snakemake.wildcards.model, settings, data, snakemake.params.main))
