"""Read the user's files into Parquet trajectories, and record where each came from."""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from memkern.base import atomic, jobs, scratch
from memkern.base.settings import DataSettings
from memkern.frames import trajectory, trajectory_file
from memkern.sources.files import import_files

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

output = Path(snakemake.output.trajectory)
with (
    jobs.reporting(snakemake.log[0], "import_files") as progress,
    atomic.atomic(output, folder=True) as folder,
    tempfile.TemporaryDirectory(dir=folder) as scratch_folder,
):
    settings = DataSettings.of(json.loads(snakemake.params.settings))
    runs, _ = import_files.import_trajectories(settings, Path(scratch_folder), progress)
    sources = {}
    for number, members in enumerate(trajectory.by_box(runs)):  # The molecules of one box share a file.
        name, (run, *other_molecules) = f"run_{number:04d}.parquet", (runs[member] for member in members)
        columns = len(run.names) * len(run.orders) + (2 if run.load_lateral else 0)
        scratch.require_free_space(folder, 8 * len(run) * len(members) * columns)
        trajectory_file.save(folder / name, run, *other_molecules)
        sources[name] = run.label
    record = {"sources": sources, "params": dict(snakemake.params.items())}
    atomic.write_text(snakemake.output.record, json.dumps(record, indent=2))
