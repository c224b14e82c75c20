import json
from typing import TYPE_CHECKING

from memkern import archive, jobs
from memkern.checks.data import check_data
from memkern.survey import survey
from memkern.surveyed import Source, Surveyed, stored_paths

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "survey") as progress:
    study = json.loads(snakemake.params.settings)
    paths = stored_paths(snakemake.input.trajectory, snakemake.input.record)
    source = Source(paths, study["stride"], study["discard"], study["cv"], study["period"])
    runs = source.open()
    seen = survey(runs, study["max_lag"], study["blocks"], progress)
    archive.save(snakemake.output[0], Surveyed(source, seen, check_data(runs, seen)))
