import json
from pathlib import Path
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.atomic import write_text
from memkern.base.settings import Study
from memkern.frames.dataset import Dataset
from memkern.presentation import report
from memkern.presentation.results import Results
from memkern.presentation.summary import summarise

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "summary"):
    study = Study.of(json.loads(snakemake.params.settings))
    summary = summarise(
        study, Results.of(study, snakemake.input.models), handover.load(snakemake.input.survey, Dataset)
    )
    write_text(snakemake.output.json, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    write_text(snakemake.output.page, report.page(summary))
    write_text(snakemake.output.text, report.text(summary, str(Path(snakemake.output.json).parent)))
