"""What was noted about the trajectories when they were simulated or read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from memkern.base.errors import Finding, InputError
from memkern.frames.trajectory import Trajectory

ENERGY_DRIFT = 0.02  # kT per atom, over a run
# kT in other common energy units, over kT in the one of a LAMMPS unit style: kJ/mol, and eV or kcal/mol.
OTHER_UNITS = {"real": (4.184, 0.043364), "metal": (96.485, 23.061)}


def replica_records(runs: Sequence[Trajectory]) -> list[dict[str, Any]]:
    """Each once, also where a replica was split."""
    records = (run.metadata["simulation"] for run in runs if "simulation" in run.metadata)
    return list({(record["replica"], *record.get("window", ())): record for record in records}.values())


def noted(runs: Sequence[Trajectory]) -> list[Finding]:
    """Each once, and of those about variables only the first."""
    every = dict.fromkeys(Finding(**finding) for run in runs for finding in run.metadata.get("findings", []))
    about_variables = [finding for finding in every if finding.code == "variables"]
    return [finding for finding in every if finding not in about_variables[1:]]


def check(runs: Sequence[Trajectory]) -> Iterator[Finding]:
    yield from noted(runs)
    records = replica_records(runs)
    if frozen := sorted({record["replica"] for record in records if record.get("frozen")}):
        yield Finding(
            "frozen",
            f"{len(frozen)} replica(s) froze, and are in these results. Leave them out with "
            f"`simulation.exclude: {frozen}`.",
        )
    if drifting := [record["replica"] for record in records if not abs(record["energy_drift"] or 0) < ENERGY_DRIFT]:
        yield Finding(
            "energy_drift",
            f"The energy of {len(drifting)} replica(s), such as number {drifting[0]}, drifts by over {ENERGY_DRIFT} kT "
            "per atom. Shorten the time step, and check the cutoffs and the neighbour settings.",
        )


def check_temperature(records: Sequence[dict[str, Any]], kT: float) -> Iterator[Finding]:
    if records:
        measured, units = float(np.mean([record["kT"] for record in records])), records[0]["units"]
        choices = [measured * factor for factor in (1, *OTHER_UNITS.get(units, ()))] + [1.0] * (units != "lj")
        if not np.isclose(kT, choices, rtol=0.1, atol=0).any():
            yield Finding(
                "temperature",
                f"The study says kT = {kT:g}, but the simulation ran at kT = {measured:.4g} in LAMMPS's {units} units, "
                "so the PMF and the mass are scaled wrongly. Correct `kT`; it does not set the temperature.",
            )


def check_kT_of_windows(runs: Sequence[Trajectory], kT: float) -> None:
    """The springs of simulated windows are in LAMMPS's unit of energy, so that no other will do for kT."""
    records = replica_records(runs) if runs[0].window else []
    if records and not np.isclose(kT, measured := np.mean([record["kT"] for record in records]), rtol=0.1, atol=0):
        raise InputError(
            f"`kT` is {kT:g}, and the windows ran at kT = {measured:.4g} in the unit of their springs. Set it to "
            "that; the MD is kept."
        )
