import json
from dataclasses import replace
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.errors import Finding
from memkern.estimation.checks.data import check_data
from memkern.frames import breaks
from memkern.frames.dataset import Dataset, Source, stored_paths
from memkern.frames.survey import survey

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "survey") as progress:
    paths = stored_paths(snakemake.input.trajectory, snakemake.input.record)
    facts = json.loads(snakemake.params.trial) or {"columns": [], "findings": []}
    known = tuple((column["name"], column["period"]) for column in facts["columns"])
    source = Source(paths, **json.loads(snakemake.params.settings), known=known)
    runs, dropped = source.open(), list[Finding]()
    if snakemake.params.split:
        pieces, dropped = breaks.pieces(runs, breaks.find(runs), snakemake.params.max_lag)
        source, runs = replace(source, pieces=pieces), breaks.cut(runs, pieces)
    seen = survey(runs, snakemake.params.max_lag, snakemake.params.blocks, progress)
    findings = (*dropped, *(Finding(**each) for each in facts["findings"]), *check_data(runs, seen))
    handover.save(snakemake.output[0], Dataset(source, seen, tuple(dict.fromkeys(findings))))
