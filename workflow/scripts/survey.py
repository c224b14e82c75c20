import json
from dataclasses import replace
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.errors import Finding
from memkern.base.settings import FitSettings
from memkern.estimation.preparation import prepare
from memkern.frames.dataset import Source, stored_paths

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "survey") as progress:
    paths = stored_paths(snakemake.input.trajectory, snakemake.input.record)
    facts = json.loads(snakemake.params.trial) or {"columns": [], "findings": []}
    known = tuple((column["name"], column["period"]) for column in facts["columns"])
    settings = FitSettings.of(json.loads(snakemake.params.preparation) | {"kT": snakemake.params.kT})
    source = Source(paths, settings.stride, settings.discard, **json.loads(snakemake.params.variables), known=known)
    data = prepare(source, source.open(), settings, progress)
    findings = (*(Finding(**each) for each in facts["findings"]), *data.findings)
    handover.save(snakemake.output[0], replace(data, findings=tuple(dict.fromkeys(findings))))
