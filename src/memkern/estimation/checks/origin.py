"""Checks on the metadata that the trajectories got when they were simulated or read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from memkern.base.errors import Finding, InputError
from memkern.frames.trajectory import Trajectory

MAX_ENERGY_DRIFT = 0.02  # in kT per atom, over a whole run
KT_TOLERANCE = 0.1  # the fraction by which the given kT may differ from that of the runs
# For each LAMMPS unit style, the factors from its unit of energy to other common ones: kJ/mol, and eV or kcal/mol.
OTHER_UNITS = {"real": (4.184, 0.043364), "metal": (96.485, 23.061)}


def replica_records(runs: Sequence[Trajectory]) -> list[dict[str, Any]]:
    """Return the record of each simulated replica once, even if the replica was split into several runs."""
    records = (run.metadata["simulation"] for run in runs if "simulation" in run.metadata)
    return list({(record["replica"], *record.get("window", ())): record for record in records}.values())


def recorded_findings(runs: Sequence[Trajectory]) -> list[Finding]:
    """Return each warning that arose while the runs were read, once. Of `variables`, only the first is kept."""
    findings = dict.fromkeys(Finding(**finding) for run in runs for finding in run.metadata.get("findings", []))
    about_variables = [finding for finding in findings if finding.code == "variables"]
    return [finding for finding in findings if finding not in about_variables[1:]]


def check(runs: Sequence[Trajectory]) -> Iterator[Finding]:
    """Yield the warnings from reading the runs, and `frozen` and `energy_drift` for simulated replicas."""
    yield from recorded_findings(runs)
    records = replica_records(runs)
    frozen = sorted({record["replica"] for record in records if record.get("frozen")})
    if frozen:
        yield Finding(
            "frozen",
            f"{len(frozen)} replica(s) froze, and are in these results. Leave them out with "
            f"`simulation.exclude: {frozen}`.",
        )
    drifting = [record["replica"] for record in records if not abs(record["energy_drift"] or 0) < MAX_ENERGY_DRIFT]
    if drifting:
        yield Finding(
            "energy_drift",
            f"The energy of {len(drifting)} replica(s), such as number {drifting[0]}, drifts by over "
            f"{MAX_ENERGY_DRIFT} kT per atom. Shorten the time step, and check the cutoffs and the neighbour settings.",
        )


def check_temperature(records: Sequence[dict[str, Any]], kT: float) -> Iterator[Finding]:
    """Yield `temperature` if the study's kT is not that of the simulation, in any common unit."""
    if not records:
        return
    measured = float(np.mean([record["kT"] for record in records]))
    units = records[0]["units"]
    plausible = [measured * factor for factor in (1, *OTHER_UNITS.get(units, ()))]
    if units != "lj":
        plausible.append(1.0)  # energies in units of kT
    if not np.isclose(kT, plausible, rtol=KT_TOLERANCE, atol=0).any():
        yield Finding(
            "temperature",
            f"The study says kT = {kT:g}, but the simulation ran at kT = {measured:.4g} in LAMMPS's {units} units, "
            "so the PMF and the mass are scaled wrongly. Correct `kT`; it does not set the temperature.",
        )


def check_kT_of_biased_files(runs: Sequence[Trajectory], kT: float) -> Iterator[Finding]:
    """Yield `temperature` if kT is not the one that the files show: by well-tempered hills, or by a stored record.

    Hills show it precisely, so each run is judged. The kT of a stored replica fluctuates, so only their mean is.
    """
    shown_by_run = [(run, run.metadata["hills_kT"]) for run in runs if "hills_kT" in run.metadata]
    if replicas := [run for run in runs if "bias_kT" in run.metadata]:
        shown_by_run.append((replicas[0], np.mean([run.metadata["bias_kT"] for run in replicas])))
    for run, shown in shown_by_run:
        if not np.isclose(kT, shown, rtol=KT_TOLERANCE, atol=0):
            yield Finding(
                "temperature",
                f"`kT` is {kT:g}, but biased runs such as {run.label} ran at kT = {shown:.4g} in the energy unit of "
                "their bias. The bias is then removed in the wrong amount, and the PMF and the rates are wrong. "
                "Correct `kT`.",
            )
            return


def check_kT_of_biased_replicas(runs: Sequence[Trajectory], kT: float) -> None:
    """Refuse a kT that is not that of replicas which were simulated in windows or under a flattening bias.

    Their bias is in LAMMPS's unit of energy, so kT must be in that unit too.
    """
    records = [record for record in replica_records(runs) if "window" in record or "flattened" in record]
    if not records:
        return
    measured = np.mean([record["kT"] for record in records])
    if not np.isclose(kT, measured, rtol=KT_TOLERANCE, atol=0):
        raise InputError(
            f"`kT` is {kT:g}, and the replicas ran at kT = {measured:.4g} in the unit of their bias. Set it to that; "
            "the MD is kept."
        )
