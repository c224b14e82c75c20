"""Record variables that are defined by selections of atoms, which takes a dump in place of Colvars.

LAMMPS dumps all atoms into the scratch folder, and the reader of the user's own dumps computes the variables.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from memkern.base import scratch
from memkern.base.errors import InputError
from memkern.base.settings import SimulationSettings
from memkern.frames import trajectory_file
from memkern.frames.mean_box import OWN_BOX
from memkern.frames.trajectory import Trajectory
from memkern.sources.files import import_files
from memkern.sources.lammps.colvars import Variable
from memkern.sources.lammps.session import Recording, Session

ATOMS = "memkern.atoms"  # One frame with the types, masses and molecules, which serves as the topology.
FRAMES = "memkern.dump"
POSITIONS = "x y z ix iy iz"
FORMAT = "format float %.10g"  # The default six digits are too few for accelerations.
BYTES_PER_ATOM = 80  # This much scratch space is needed in each frame: for the text, and for what is read from it.


def describe(running: Session, simulation: SimulationSettings) -> Recording | None:
    """Write the topology, try the selections on it, and return what will be recorded. Other ranks get None."""
    lammps = running.lammps
    columns = ["id", "type", "mass"]
    if lammps.extract_setting("molecule_flag"):
        columns.append("mol")
    lammps.command(f"write_dump all custom {ATOMS} {' '.join(columns)} {POSITIONS} modify {FORMAT}")
    if not running.is_root:
        return None
    dt = lammps.extract_global("dt") * simulation.every
    with _read(running, simulation, ATOMS, dt) as runs:
        return Recording(dt, tuple(map(Variable, runs[0].names, runs[0].period)), (), len(runs))


def start(running: Session, simulation: SimulationSettings) -> None:
    """Dump the positions from this step on."""
    lammps = running.lammps
    describe(running, simulation)
    frames = simulation.steps // simulation.every + 1
    scratch.require_free_space(Path.cwd(), frames * lammps.get_natoms() * BYTES_PER_ATOM)
    lammps.command(f"dump memkern all custom {simulation.every} {FRAMES} id {POSITIONS}")
    lammps.commands_list([f"dump_modify memkern {FORMAT}", "run 0 post no"])


def finish(running: Session, simulation: SimulationSettings) -> Recording | None:
    """Close the dump, and return the time between its frames. Ranks other than the root get None."""
    running.lammps.command("undump memkern")
    return Recording(running.lammps.extract_global("dt") * simulation.every, (), ()) if running.is_root else None


def store(running: Session, simulation: SimulationSettings, path: Path, dt: float, record: dict[str, Any]) -> None:
    """Save the variables in the dump, of all molecules if there are several, with the replica's `record`."""
    with _read(running, simulation, FRAMES, dt, f"replica {record['replica']}") as runs:
        is_cut = any(finding["code"] == "cut_line" for finding in runs[0].metadata["findings"])
        if is_cut or len(runs[0]) < simulation.steps // simulation.every:
            raise scratch.DiskFullError(
                f"LAMMPS left only a part of replica {record['replica']} in TMPDIR. Free space there, or set TMPDIR "
                "to another folder."
            )
        first = replace(runs[0], metadata={**runs[0].metadata, "simulation": record, OWN_BOX: True})
        trajectory_file.save(path, first, *runs[1:])


@contextmanager
def _read(
    running: Session, simulation: SimulationSettings, file: str, dt: float, label: str = "the simulation"
) -> Iterator[list[Trajectory]]:
    """Yield the trajectories in a dump. Their messages name the user's input and `label`, not the scratch files."""

    def renamed(message: str) -> str:
        return message.replace(file, label).replace(ATOMS, running.original.input)

    data = replace(simulation.as_data(ATOMS), files=(file,), dt=dt)
    with scratch.folder() as folder:
        try:
            runs, findings = import_files.import_trajectories(data, folder)
        except InputError as error:
            message = str(error).replace(ATOMS, running.original.input)
            raise type(error)(re.sub("`cv`|`topology`", "`simulation.cv`", renamed(message))) from error
        metadata = {"findings": [asdict(replace(finding, message=renamed(finding.message))) for finding in findings]}
        yield [replace(run, label=renamed(run.label), metadata=metadata) for run in runs]
