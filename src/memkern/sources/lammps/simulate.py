"""The command that gives a study one replica: from the store if it was ever finished, else from LAMMPS.

The store is keyed by the physics alone, and the workflow never deletes from it. So whatever makes
Snakemake run this again, no finished replica is simulated twice.
"""

import contextlib
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from memkern.base import atomic, jobs
from memkern.base.errors import InputError
from memkern.base.progress import Progress
from memkern.base.settings import SimulationSettings
from memkern.frames import trajectory
from memkern.sources.lammps import engine, replica, session, system


def _whole(path: Path) -> bool:
    try:
        run = trajectory.on_disk(path)
        for start in range(0, len(run), 2**20):
            run.load(run.rows[start : start + 2**20])  # checks every page's checksum
    except InputError:
        return False
    return True


def here(settings: str, number: str, stored: Path, log: str, progress: Progress) -> None:
    """Run a replica in this process. `settings` holds the simulation in its staged files, and as the user has it."""
    simulation, shown = map(SimulationSettings.of, json.loads(settings))
    guard = jobs.last_words(Path(log).absolute(), session.QUITS.format(shown.input))
    replica.run(simulation, number, stored, progress, _lammps_log(log), shown, guard)


def _lammps_log(log: str) -> Path:
    return Path(log).with_suffix(".lammps.log")


def _launch(simulation: SimulationSettings, settings: str, number: str, stored: Path, log: str) -> None:
    launcher = [*shlex.split(simulation.launcher), str(simulation.ranks)]
    beside = Path(sys.executable).parent
    program = engine.own_program(launcher[0]) or shutil.which(launcher[0]) or shutil.which(launcher[0], path=beside)
    rank = [sys.executable, "-m", "memkern.sources.lammps.rank", settings, number, str(stored), log]
    if not program or subprocess.run([program, *launcher[1:], *rank]).returncode or not stored.exists():
        if jobs.FAILED in Path(log).read_text(errors="replace"):
            sys.exit(1)
        raise InputError(
            f"`{shlex.join(launcher)}` did not finish replica {number}. See {log}, and check `simulation.launcher`."
        )


def main(settings: str, number: str, output: str, record: str, log: str) -> None:
    """`record` is results/<name>/replicas/<physics>/<replica>.json, and the store is results/_md."""
    (simulation, shown), physics = map(SimulationSettings.of, json.loads(settings)), Path(record).parent
    stored = physics.parent.parent.parent / "_md" / physics.name / Path(output).name
    with jobs.reporting(log, f"replica {number}") as progress:
        if not _whole(stored):
            if system.fingerprint(simulation) != physics.name:
                raise InputError(f"A file that {shown.input} names by its full path has changed since. Run again.")
            if simulation.ranks == 1:
                here(settings, number, stored, log, progress)
            else:
                _launch(simulation, settings, number, stored, log)
            with contextlib.suppress(OSError):
                shutil.copyfile(_lammps_log(log), stored.with_suffix(".lammps.log"))
        elif stored.with_suffix(".lammps.log").exists():
            shutil.copyfile(stored.with_suffix(".lammps.log"), _lammps_log(log))
        atomic.link(stored, output)
        atomic.write_text(record, json.dumps(trajectory.on_disk(stored).metadata["simulation"], indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
