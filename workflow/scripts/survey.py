"""Survey and check the trajectories, choose the lag if it is `auto`, and store the dataset for all models."""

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
    # If the study runs its own MD, a short trial of that has found the periods of the variables, and maybe warnings.
    trial = json.loads(snakemake.params.trial) or {"columns": [], "findings": []}
    periods = tuple((column["name"], column["period"]) for column in trial["columns"])
    settings = FitSettings.of(json.loads(snakemake.params.preparation) | {"kT": snakemake.params.kT})
    variables = json.loads(snakemake.params.variables)
    source = Source(paths, settings.stride, settings.discard, **variables, trial_periods=periods)
    data = prepare(source, source.open(), settings, progress)
    findings = (*(Finding(**fields) for fields in trial["findings"]), *data.findings)
    handover.save(snakemake.output[0], replace(data, findings=tuple(dict.fromkeys(findings))))
