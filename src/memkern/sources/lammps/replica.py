"""Run one replica and store its collective variables."""

import time
from contextlib import AbstractContextManager
from dataclasses import asdict, astuple, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base import scratch
from memkern.base.errors import Finding, InputError
from memkern.base.progress import Progress, ignore_progress
from memkern.base.settings import DataSettings, SimulationSettings
from memkern.frames import trajectory_file
from memkern.frames.bias import Bias, restraint_of
from memkern.sources.files import import_files
from memkern.sources.lammps import dump, flattening, session, system, umbrella
from memkern.sources.lammps.session import Recording, Session

# The production run is divided into this many parts. After each, the temperature is sampled and progress is reported.
PRODUCTION_PARTS = 50
BYTES_PER_VALUE = 32  # This much scratch space is needed for each number that Colvars writes.


def run(
    simulation: SimulationSettings,
    replica: int | str,
    path: Path,
    progress: Progress,
    log: Path | None = None,
    original: SimulationSettings | None = None,
    guard: AbstractContextManager[None] | None = None,
) -> None:
    """Run a replica, and write its trajectory to `path` and the log of LAMMPS to `log`.

    `replica` is its number, or its label if it is in an umbrella window. `session.opened` explains the other arguments.
    A flattening bias must have been stored beside `path`.
    """
    if simulation.windows:
        number, window = system.replicas(simulation)[str(replica)]
    else:
        number, window = int(replica), None
    path = path.absolute()
    frozen = flattening.FrozenBias.load(flattening.stored_beside(path)) if simulation.bias else None
    applied = None
    original = original or simulation
    seed = system.replica_seed(simulation.seed, replica if window else number)
    start_time = time.process_time()
    fingerprint = system.fingerprint(simulation)
    with session.opened(simulation, original, seed, log and log.absolute(), guard=guard) as running:
        frames = (simulation.steps + simulation.equilibration + system.approach_steps(simulation)) // simulation.every
        if simulation.colvars:
            scratch.require_free_space(Path.cwd(), frames * BYTES_PER_VALUE * (1 + len(running.variables())))
        with running.errors_naming(original.input):
            if window:
                umbrella.pull_into_window(running, simulation, window)
            if frozen:
                applied = flattening.apply(running, frozen)
                flattening.move_to_start(running, simulation, frozen, number)
            if simulation.equilibration:
                running.advance(simulation.equilibration)
            if not simulation.colvars:
                dump.start(running, simulation)
            record = _run_production(running, simulation.steps, progress if running.is_root else ignore_progress)
            recording = running.finish(simulation.every) if simulation.colvars else dump.finish(running, simulation)
        if not recording:  # Only the root rank stores the result.
            return
        if system.fingerprint(simulation) != fingerprint:
            raise InputError(f"A file that {original.input} names by its full path has changed since. Run again.")
        record |= {"replica": number, "seed": seed, "physics": fingerprint, "warnings": running.warnings()}
        record["cpu_seconds"] = time.process_time() - start_time
        if recording.findings:  # A time-dependent bias does work on the system, which is not drift.
            record["energy_drift"] = None
        if window:
            record["window"] = astuple(window)
        if frozen:
            record["flattened"] = frozen.range
        if simulation.colvars:
            _store(simulation, path, recording, record, applied)
        else:
            dump.store(running, simulation, path, recording.dt, record)


def _run_production(running: Session, steps: int, progress: Progress) -> dict[str, Any]:
    """Run the production steps, and return the metadata that are stored about them.

    The energy drift is the change of the conserved energy, in units of kT per atom.
    """
    lammps = running.lammps
    first_step = lammps.extract_global("ntimestep")
    initial_energy = lammps.get_thermo("econserve")
    temperatures = []
    setup = "yes" if lammps.extract_global("respa_levels") else "no"  # rRESPA cannot continue without a new setup.
    for start, stop in pairwise(sorted({steps * n // PRODUCTION_PARTS for n in range(PRODUCTION_PARTS + 1)})):
        running.advance(stop - start, f"start {first_step} stop {first_step + steps} pre {setup}")
        temperatures.append(lammps.get_thermo("temp"))
        progress(stop / steps)
    temperature = float(np.mean(temperatures))
    boltzmann = lammps.extract_global("boltz")
    energy_change = lammps.get_thermo("econserve") - initial_energy
    thermal_energy = lammps.get_natoms() * boltzmann * temperature
    return {
        "temperature": temperature,
        "kT": boltzmann * temperature,
        "energy_drift": energy_change / thermal_energy if running.tallies_energy() and thermal_energy else None,
        **recorded_variables(running),
        "units": lammps.extract_global("units"),
        "pair_style": lammps.extract_global("pair_style"),
        "lammps": lammps.version(),
    }


def recorded_variables(running: Session) -> dict[str, float]:
    """Return the present value of each variable `record_NAME` of the input, by NAME."""
    names = [name for name in running.lammps.available_ids("variable") if name.startswith("record_")]
    return {name.removeprefix("record_"): running.lammps.eval(f"v_{name}") for name in names}


def _store(
    simulation: SimulationSettings,
    path: Path,
    recording: Recording,
    record: dict[str, Any],
    applied: flattening.AppliedBias | None,
) -> None:
    """Save the production frames of Colvars's table. All columns are kept, for the analysis to choose from."""
    every_column = tuple(range(1, 1 + len(recording.columns)))
    table = str(session.TABLE)
    data = DataSettings(files=(table,), cv=every_column, dt=recording.dt, wide=False, stride=1, min_frames=0)
    with scratch.folder() as folder:
        runs, findings = import_files.import_trajectories(data, folder)
        production_frames = simulation.steps // simulation.every
        if len(runs[-1]) < production_frames or any(finding.code == "cut_line" for finding in findings):
            raise scratch.DiskFullError(
                f"Colvars left only a part of replica {record['replica']} in TMPDIR, {folder.parent}. Free space "
                "there, or set TMPDIR to another folder."
            )
        bias_findings = recording.findings or [
            replace(finding, message=finding.message.replace(table, "the simulation"))
            for finding in findings
            if finding.code == "bias"
        ]
        names = tuple(column.name for column in recording.columns)
        bias: Bias | None = restraint_of(trajectory_file.window_in(record))
        if applied:
            frozen = applied.frozen
            bias = frozen.table()
            for start in range(0, len(runs[-1]), trajectory_file.ROW_GROUP):
                applied.check_reach(
                    runs[-1].read(start, start + trajectory_file.ROW_GROUP)[0][names.index(frozen.variable)]
                )
            if frozen.warning:
                bias_findings = [*bias_findings, Finding("not_flat", frozen.warning)]
        run = replace(
            runs[-1],
            rows=runs[-1].rows[-production_frames - 1 :],
            names=names,
            period=tuple(column.period for column in recording.columns),
            label="LAMMPS",
            metadata={"simulation": record, "findings": list(map(asdict, bias_findings))},
            bias=bias,
        )
        trajectory_file.save(path, run)
