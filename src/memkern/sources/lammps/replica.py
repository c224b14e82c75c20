"""Run one replica and store its collective variables."""

import contextlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base.errors import InputError
from memkern.base.settings import DataSettings, SimulationSettings
from memkern.frames import trajectory
from memkern.sources.files import formats, import_files
from memkern.sources.lammps import engine, system

LOG = "memkern.log"
STRETCHES = 50  # temperature and energy are sampled, and progress is told, after each


def run(simulation: SimulationSettings, replica: int, path: Path, progress: Callable[[float], None]) -> None:
    """Simulate in a scratch folder, and write the trajectory to `path`."""
    path, seed = path.absolute(), system.replica_seed(simulation.seed, replica)
    variables = {**simulation.variables, "seed": seed}
    started = time.process_time()
    with tempfile.TemporaryDirectory(prefix="memkern-") as scratch, contextlib.chdir(_stage(simulation, Path(scratch))):
        settings = [word for name, value in variables.items() for word in ("-var", name, system.as_word(value))]
        lammps = engine.start(["-log", LOG, *settings])
        with contextlib.closing(lammps):
            with _explained(lammps, simulation.input):
                lammps.file(Path(simulation.input).name)
            leads = lammps.extract_setting("world_rank") == 0
            attach_colvars(lammps, Path(simulation.colvars), simulation.every)
            with _explained(lammps, simulation.input):
                if simulation.equilibration:
                    lammps.command(f"run {simulation.equilibration} post no")
                record = produce(lammps, simulation.steps, progress if leads else lambda share: None)
            dt = lammps.extract_global("dt") * simulation.every
            lammps.command("unfix memkern")
            if lammps.extract_setting("world_size") > 1:
                lammps.finalize()  # or the launcher takes the other ranks' exit for a crash
        if leads:
            record |= {"replica": replica, "seed": seed, "physics": system.fingerprint(simulation)}
            record["cpu_seconds"] = time.process_time() - started
            _store(simulation, Path(tempfile.mkdtemp(dir=scratch)), path, dt, record)


def _stage(simulation: SimulationSettings, scratch: Path) -> Path:
    """Copy the input files, so that LAMMPS can neither change them nor read one that is not in the hash."""
    needed = [Path(os.path.abspath(file)) for file in system.scripts(simulation) + system.data_files(simulation)]
    root = os.path.commonpath([file.parent for file in needed])
    for file in needed:
        copy = scratch / file.relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return scratch / needed[0].parent.relative_to(root)


@contextlib.contextmanager
def _explained(lammps: Any, file: object) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the module raises bare exceptions, and Colvars gives its reasons in the log alone
        lammps.flush_buffers()
        log = Path(LOG).read_text(errors="replace") if Path(LOG).exists() else ""
        reasons = "".join(re.findall(r"Error.*\n", log)[:2])
        cure = "Mend that file; list under simulation.files any file that it cannot find."
        raise InputError(f"{file}: LAMMPS stopped: {str(error).strip()}\n{reasons}{cure}") from error


def attach_colvars(lammps: Any, colvars: Path, every: int) -> None:
    def value(match: re.Match[str]) -> str:
        if match[1] not in lammps.available_ids("variable"):
            raise InputError(f"{colvars} uses {match[0]}, which the LAMMPS input does not define. Define it there.")
        return str(lammps.extract_variable(match[1]))

    text = re.sub(
        r"(?im)#.*|^\s*colvars(Traj|Restart)Frequency\b.*",
        "",
        colvars.read_text(encoding="utf-8-sig", errors="replace"),
    )
    text = f"colvarsTrajFrequency {every}\ncolvarsRestartFrequency 0\n" + re.sub(r"\$\{(\w+)\}", value, text)
    Path("memkern.colvars").write_text(text, encoding="utf-8")
    with _explained(lammps, colvars):
        lammps.commands_list(
            [
                "fix memkern all colvars memkern.colvars output memkern",
                "fix_modify memkern energy yes",  # or a wall's energy would pass for drift
                "thermo_style custom step temp econserve",
                "thermo_modify norm no",
                "thermo 0",
                "run 0 post no",
            ]
        )


def produce(lammps: Any, steps: int, progress: Callable[[float], None]) -> dict[str, Any]:
    """Run the production steps, and return what is stored about them."""
    first, energy, temperatures = lammps.extract_global("ntimestep"), lammps.get_thermo("econserve"), []
    for done, goal in pairwise(sorted({steps * n // STRETCHES for n in range(STRETCHES + 1)})):
        lammps.command(f"run {goal - done} start {first} stop {first + steps} pre no post no")
        temperatures.append(lammps.get_thermo("temp"))
        progress(goal / steps)
    temperature, boltzmann = float(np.mean(temperatures)), lammps.extract_global("boltz")
    names = [name for name in lammps.available_ids("variable") if name.startswith("record_")]
    return {
        "temperature": temperature,
        "kT": boltzmann * temperature,
        "energy_drift": (lammps.get_thermo("econserve") - energy) / (lammps.get_natoms() * boltzmann * temperature),
        **{name.removeprefix("record_"): lammps.eval(f"v_{name}") for name in names},
        "units": lammps.extract_global("units"),
        "pair_style": lammps.extract_global("pair_style"),
        "lammps": lammps.version(),
    }


def _store(simulation: SimulationSettings, scratch: Path, path: Path, dt: float, record: dict[str, Any]) -> None:
    """Every column that Colvars wrote is kept, so that the choice among them is the analysis's."""
    text = Path("memkern.colvars.traj")
    every_column = tuple(range(1, len(formats.layout_of(text).names)))
    data = DataSettings(files=(str(text),), cv=every_column, dt=dt, wide=False, stride=1, min_frames=0)
    runs, findings = import_files.gather(data, scratch)
    wanted = simulation.steps // simulation.every
    if len(runs) > 1 or len(runs[0]) < wanted or any(finding.code != "bias" for finding in findings):
        raise InputError(
            f"Colvars left only a part of replica {record['replica']} in {scratch}. Free space there, or set TMPDIR."
        )
    run, period = runs[0], system.colvars_periods(simulation)
    noted = [{"code": "bias", "message": finding.message.replace(str(text), "the simulation")} for finding in findings]
    run = replace(run, rows=run.rows[-wanted - 1 :], period=tuple(map(period.get, run.names)), label="LAMMPS")
    trajectory.save(path, replace(run, metadata={"simulation": record, "findings": noted}))
