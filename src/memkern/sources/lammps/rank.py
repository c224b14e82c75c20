"""What each MPI rank of a replica runs."""

import json
import sys
from pathlib import Path

from memkern.base import jobs
from memkern.base.settings import SimulationSettings
from memkern.sources.lammps import replica

if __name__ == "__main__":
    settings, number, stored, log = sys.argv[1:]
    with jobs.reporting(log, f"replica {number}") as progress:
        replica.run(SimulationSettings.of(json.loads(settings)), int(number), Path(stored), progress)
