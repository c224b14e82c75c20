"""The command that provides one replica of a study: from the store if it was ever finished, or else from LAMMPS.

The store is keyed only by the fingerprint of the simulation, and the workflow never deletes from it. So whatever makes
Snakemake run this command again, no finished replica is simulated twice. The same holds for the run that learns a
flattening bias, which has the label `system.LEARNING` in place of a number.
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
from memkern.frames import trajectory_file
from memkern.sources.lammps import engine, flattening, replica, session, system


def _is_intact(path: Path) -> bool:
    """Tell whether a stored trajectory or bias exists and can be read to its end."""
    try:
        if path == flattening.stored_beside(path):
            return bool(flattening.FrozenBias.load(path))
        run = trajectory_file.on_disk(path)
        for start in range(0, len(run), 2**20):
            run.load(run.rows[start : start + 2**20])  # This verifies the checksum of every page.
    except InputError:
        return False
    return True


def run_in_process(settings: str, number: str, stored: Path, log: str, progress: Progress) -> None:
    """Run a replica in this process, and write its trajectory to `stored`.

    `settings` is a JSON list of two simulations: the one with the staged copies of the files, and the user's original.
    """
    simulation, original = map(SimulationSettings.of, json.loads(settings))
    guard = jobs.message_if_process_dies(Path(log).absolute(), session.QUIT_MESSAGE.format(original.input))
    if number == system.LEARNING:
        from memkern.sources.lammps import learning  # It imports SciPy, which no replica needs.

        learning.run(simulation, stored, progress, _lammps_log(log), original, guard)
    else:
        replica.run(simulation, number, stored, progress, _lammps_log(log), original, guard)


def job_name(number: str) -> str:
    """Return what messages call the run with this label."""
    return "the learning of the bias" if number == system.LEARNING else f"replica {number}"


def _lammps_log(log: str) -> Path:
    return Path(log).with_suffix(".lammps.log")


def _run_with_mpi(simulation: SimulationSettings, settings: str, number: str, stored: Path, log: str) -> None:
    """Run a replica on several MPI ranks, through the study's launcher."""
    launcher = [*shlex.split(simulation.launcher), str(simulation.ranks)]
    name, *options = launcher
    python_folder = Path(sys.executable).parent
    program = engine.mpich_program(name) or shutil.which(name) or shutil.which(name, path=python_folder)
    rank_command = [sys.executable, "-m", "memkern.sources.lammps.rank", settings, number, str(stored), log]
    if not program or subprocess.run([program, *options, *rank_command]).returncode or not stored.exists():
        if jobs.FAILURE_PREFIX in Path(log).read_text(errors="replace"):  # A rank has already logged the reason.
            sys.exit(1)
        raise InputError(
            f"`{shlex.join(launcher)}` did not finish {job_name(number)}. See {log}, and check `simulation.launcher`."
        )


def main(settings: str, number: str, output: str, record: str, log: str) -> None:
    """Link the replica's trajectory to `output` and write its metadata to `record`, running it first if necessary.

    `record` is results/<name>/replicas/<fingerprint>/<replica>.json, and the store is results/_md. A learned
    bias is its own record.
    """
    simulation, original = map(SimulationSettings.of, json.loads(settings))
    record_folder = Path(record).parent
    fingerprint = record_folder.name
    stored = record_folder.parent.parent.parent / "_md" / fingerprint / Path(output).name
    with jobs.reporting(log, job_name(number)) as progress:
        if not _is_intact(stored):
            if system.fingerprint(simulation) != fingerprint:
                raise InputError(f"A file that {original.input} names by its full path has changed since. Run again.")
            bias = flattening.stored_beside(stored)
            if simulation.bias and stored != bias and not _is_intact(bias):  # The user has deleted the store.
                atomic.link(record_folder / bias.name, bias)
            if simulation.ranks == 1:
                run_in_process(settings, number, stored, log, progress)
            else:
                _run_with_mpi(simulation, settings, number, stored, log)
            with contextlib.suppress(OSError):
                shutil.copyfile(_lammps_log(log), stored.with_suffix(".lammps.log"))
        elif stored.with_suffix(".lammps.log").exists():
            shutil.copyfile(stored.with_suffix(".lammps.log"), _lammps_log(log))
        if number == system.LEARNING:
            atomic.write_text(record, stored.read_text(encoding="utf-8"))
        else:
            atomic.link(stored, output)
            atomic.write_text(
                record, json.dumps(trajectory_file.on_disk(stored).metadata["simulation"], indent=2) + "\n"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
