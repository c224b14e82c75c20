"""Bring a replica into its window, and hold it there."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from memkern.base.errors import InputError
from memkern.base.settings import SimulationSettings, Window
from memkern.sources.lammps import system
from memkern.sources.lammps.session import Session

BIAS = "memkern_window"
NUMBER = r"[-+]?\d[\d.]*(?:e[-+]?\d+)?"


def held_variable(running: Session, simulation: SimulationSettings) -> tuple[str, float | None]:
    """Its name and period."""
    known = {each.name: each.period for each in running.variables()}
    (name, *more) = simulation.cv or known
    if more or name not in known:
        raise InputError(
            f"`simulation.windows` hold one variable of Colvars's. Name it under `cv`: {', '.join(known)}."
        )
    return name, known[name]


def enter(running: Session, simulation: SimulationSettings, window: Window, advance: Callable[[int], None]) -> None:
    """The restraint moves from where the variable is for half of the approach, and rests for the other half."""
    (name, period), steps, lammps = held_variable(running, simulation), system.approach(simulation), running.lammps
    running.end_of_input()
    # Colvars divides a force constant by the square of the variable's `width`.
    start, width = (_asked(running, name, what) for what in ("value", "width"))
    way = window.centre - start - (period * round((window.centre - start) / period) if period else 0)

    def restrain(centre: float, more: str = "") -> None:
        settings = (
            f"name {BIAS}\ncolvars {name}\ncenters {centre!r}\nforceConstant {window.spring * width**2!r}\n{more}"
        )
        Path(BIAS).write_text(f"harmonic {{\n{settings}}}\n", encoding="utf-8")
        lammps.command(f"fix_modify memkern configfile {BIAS}")

    energy, exchanged = lammps.get_thermo("econserve"), lammps.get_thermo("ecouple")
    restrain(start, f"targetCenters {start + way!r}\ntargetNumSteps {steps // 2}\n")
    advance(steps // 2)
    lammps.command(f"fix_modify memkern bias {BIAS} delete")
    restrain(window.centre)
    lammps.command("run 0 post no")
    if running.counts_energy() and lammps.get_thermo("ecouple") == exchanged:
        _take_heat(running, lammps.get_thermo("econserve") - energy)
    advance(steps - steps // 2)


def _asked(running: Session, name: str, what: str) -> float:
    said = running.answer(f'fix_modify memkern colvar "{name}" {what}').splitlines()[-1]
    if "(" in said or not (found := re.search(rf"({NUMBER})\s*$", said)):
        raise InputError(f"`simulation.windows` hold a single number, and '{name}' is none. Choose another `cv`.")
    return float(found[1])


def _take_heat(running: Session, work: float) -> None:
    """With no thermostat, the work of pulling would leave far windows hotter than near ones."""
    kinetic, temperature = running.lammps.get_thermo("ke"), running.lammps.eval("c_thermo_temp")
    if math.isfinite(work) and abs(work) < kinetic:
        running.lammps.command(f"velocity all scale {temperature * (1 - work / kinetic)!r} temp thermo_temp")
