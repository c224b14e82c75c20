"""Reading every molecule of a trajectory file, against iterating over that file with MDAnalysis alone."""

import json
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from measure import Rows, Setup, exact_systems, peak_megabytes, seconds

import memkern

MOLECULES, FRAMES, ROUNDS = 1000, 5000, 5
# This does what the workflow's stage `import_files` does.
IMPORT = """
import json, pathlib, sys
from memkern.base import schema, settings
from memkern.frames import trajectory, trajectory_file
from memkern.sources.files import import_files
data = schema.arguments(settings.DataSettings, **json.loads(sys.argv[1]))
runs, _ = import_files.import_trajectories(data, pathlib.Path(sys.argv[2]))
trajectory_file.save(pathlib.Path(sys.argv[2], "run.parquet"), *runs)
"""


def run(setup: Setup) -> Rows:
    slab = exact_systems("slab").Slab(step=1.0)

    def written(molecules: int, frames: int, **options: Any) -> dict[str, Any]:
        folder = Path(tempfile.mkdtemp(dir=setup.scratch))
        return {**slab.write(folder, slab.sample(molecules, frames, 1.0, 1), 1.0, **options), "each": "residue"}

    waters = written(MOLECULES, FRAMES)
    systems = {
        "waters": waters,
        "waters beside a slab of 8,000 atoms": written(MOLECULES, FRAMES // 2, chains=2000),
        "single beads": written(MOLECULES, FRAMES, water=False),
    }
    for name, keys in systems.items():
        plain, lateral = (_against_mdanalysis(keys | {"lateral": lateral}) for lateral in (False, True))
        yield f"{MOLECULES:,} {name}, against MDAnalysis; and with `lateral`", f"{plain:.2f} and {lateral:.2f}"

    peaks = []
    for frames in (FRAMES // 2, 5 * FRAMES):
        with tempfile.TemporaryDirectory(dir=setup.scratch) as folder:
            keys = written(MOLECULES, frames, water=False) | {"lateral": True}
            peaks.append(peak_megabytes(sys.executable, "-c", IMPORT, json.dumps(keys, default=str), folder))
    yield (
        f"Peak memory of the import of {FRAMES // 2:,} frames, and ten times as many",
        "{:.0f} and {:.0f} MB".format(*peaks),
    )

    few, many = (written(molecules, FRAMES // 5) | {"lateral": True} for molecules in (MOLECULES, 10 * MOLECULES))
    growth = seconds(lambda: memkern.read(**many), 3) / seconds(lambda: memkern.read(**few), 3)
    yield f"At ten times {MOLECULES:,} waters, the time grows by", f"{growth:.1f}"


def _against_mdanalysis(keys: dict[str, Any]) -> float:
    """Return the median ratio of the CPU times. Both open the topology, and the first round is not counted."""
    import MDAnalysis

    def iterate() -> None:
        with warnings.catch_warnings(action="ignore"):
            for _ in MDAnalysis.Universe(keys["topology"], keys["files"]).trajectory:
                pass

    ratios = [seconds(lambda: memkern.read(**keys)) / seconds(iterate) for _ in range(1 + ROUNDS)]
    return float(np.median(ratios[1:]))
