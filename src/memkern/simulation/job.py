"""The command that gives a study one replica: from the store if it was ever finished, else from LAMMPS.

The store is keyed by the physics alone, and the workflow never deletes from it. So whatever makes
Snakemake run this again, no finished replica is simulated twice.
"""

import json
import sys
from pathlib import Path

from memkern import atomic, jobs, trajectory
from memkern.errors import InputError
from memkern.simulation import replica


def _whole(path: Path) -> bool:
    try:
        run = trajectory.on_disk(path)
        for start in range(0, len(run), 2**20):
            run.read(start, start + 2**20)  # checks every page's checksum
    except InputError:
        return False
    return True


def main(settings: str, number: str, output: str, record: str, log: str) -> None:
    """`record` is results/<name>/replicas/<physics>/<replica>.json, and the store is results/_md."""
    simulation, physics = json.loads(settings), Path(record).parent
    stored = physics.parent.parent.parent / "_md" / physics.name / Path(output).name
    with jobs.reporting(log, f"replica {number}") as progress:
        if not _whole(stored) and not replica.run(simulation, int(number), stored, progress):
            return  # one of the other MPI ranks
        atomic.link(stored, output)
        atomic.write_text(record, json.dumps(trajectory.on_disk(stored).metadata["simulation"], indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
