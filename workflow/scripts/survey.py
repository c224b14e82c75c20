import json
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.estimation.checks.data import check_data
from memkern.frames.dataset import Dataset, Source, stored_paths
from memkern.frames.survey import survey

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "survey") as progress:
    paths = stored_paths(snakemake.input.trajectory, snakemake.input.record)
    source = Source(paths, **json.loads(snakemake.params.settings))
    runs = source.open()
    seen = survey(runs, snakemake.params.max_lag, snakemake.params.blocks, progress)
    handover.save(snakemake.output[0], Dataset(source, seen, check_data(runs, seen)))
