"""The command that gives a study one replica: from the store if it was ever finished, else from LAMMPS.

The store is keyed by the physics alone, and the workflow never deletes from it. So whatever makes
Snakemake run this again, no finished replica is simulated twice.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from memkern.base import atomic, jobs
from memkern.base.errors import InputError
from memkern.base.settings import SimulationSettings
from memkern.frames import trajectory
from memkern.sources.lammps import replica


def _whole(path: Path) -> bool:
    try:
        run = trajectory.on_disk(path)
        for start in range(0, len(run), 2**20):
            run.load(run.rows[start : start + 2**20])  # checks every page's checksum
    except InputError:
        return False
    return True


def _launch(simulation: SimulationSettings, number: str, stored: Path, log: str) -> None:
    launcher = [*shlex.split(simulation.launcher), str(simulation.ranks)]
    program = shutil.which(launcher[0]) or shutil.which(launcher[0], path=Path(sys.executable).parent)
    rank = [
        sys.executable,
        "-m",
        "memkern.sources.lammps.rank",
        json.dumps(simulation.document()),
        number,
        str(stored),
        log,
    ]
    if not program or subprocess.run([program, *launcher[1:], *rank]).returncode or not stored.exists():
        raise InputError(
            f"`{shlex.join(launcher)}` did not finish replica {number}. See {log}, and check `simulation.launcher`."
        )


def main(settings: str, number: str, output: str, record: str, log: str) -> None:
    """`record` is results/<name>/replicas/<physics>/<replica>.json, and the store is results/_md."""
    simulation, physics = SimulationSettings.of(json.loads(settings)), Path(record).parent
    stored = physics.parent.parent.parent / "_md" / physics.name / Path(output).name
    with jobs.reporting(log, f"replica {number}") as progress:
        if not _whole(stored):
            if simulation.ranks == 1:
                replica.run(simulation, int(number), stored, progress)
            else:
                _launch(simulation, number, stored, log)
        atomic.link(stored, output)
        atomic.write_text(record, json.dumps(trajectory.on_disk(stored).metadata["simulation"], indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
