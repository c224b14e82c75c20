"""What a replica depends on: its input files, its variables, its length and its seed."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

from memkern.base.errors import InputError, suggest
from memkern.base.settings import SimulationSettings, Window
from memkern.sources.lammps.inputs import Reach, as_word, commands, scripts

EXTENDED = r"(?i)\bextendedLagrangian\s+(?!off|no|false)"
WHOLE = r"(?i)\b(atom\w*|\w*(steps|frequency|exp))\s[^\n]*\$\{%s\}"  # a variable where Colvars wants whole numbers


def check_variables(simulation: SimulationSettings) -> None:
    """Refuse a variable that no script uses, which would leave the physics unchanged in silence."""
    text = " ".join(word for command in Reach.of(simulation).commands for word in command)
    used = {"".join(match) for match in re.findall(r"\$\{(\w+)\}|\bv_(\w+)|\$(\w)", text)}
    if simulation.replicas > 1 and "seed" not in used:
        raise InputError(
            f"{simulation.input} never uses ${{seed}}, so all replicas would be alike and the errors zero. "
            "Use it for the velocities and the thermostat."
        )
    used.discard("seed")
    for name in simulation.variables:
        if name not in used:
            raise InputError(
                f"simulation.variables: {simulation.input} has no variable '{name}'. {suggest(name, sorted(used))}"
            )


def check_cv(simulation: SimulationSettings, columns: Sequence[str] | None = None) -> None:
    """Refuse a misspelt variable before the MD: by the `columns` that Colvars writes, or else by its file's text."""
    text = _colvars_text(simulation)
    if simulation.windows and re.search(EXTENDED, text):
        raise InputError(
            f"`simulation.windows` cannot hold the extended variables of {simulation.colvars}. Remove one."
        )
    if simulation.windows and columns and len(simulation.cv or columns) > 1:
        raise InputError(f"`simulation.windows` are for one variable. Name it under `cv`: {', '.join(columns)}.")
    names = columns or re.findall(r"(?i)\bname\s+([^\s{}]+)", text)
    for name in simulation.cv or ():
        guessed = "$" in "".join(names) or re.fullmatch(r"(\w+_)?colvar\d+.*", name)
        known = (re.fullmatch(rf"(\w+_)?{re.escape(each)}(\[\d+\])?", name) for each in names)
        if name not in columns if columns else names and not guessed and not any(known):
            raise InputError(f"simulation.cv: {simulation.colvars} has no variable '{name}'. {suggest(name, names)}")


def _colvars_text(simulation: SimulationSettings) -> str:
    return "\n".join(map(" ".join, commands(Path(simulation.colvars))))


def _mended(simulation: SimulationSettings, reach: Reach) -> list[str]:
    """What release 0.1.0 ran wrongly in such an input, so that its stored replicas must not count."""
    text = _colvars_text(simulation)
    computed = [words[1] for words in reach.commands if words[0] == "variable" and words[2:3] == ["equal"]]
    faults = {
        "whole numbers": any(re.search(WHOLE % re.escape(name), text) for name in computed),
        "noise of extended variables": re.search(EXTENDED, text),
    }
    return [fault for fault, found in faults.items() if found]


def fingerprint(simulation: SimulationSettings) -> str:
    """A hash of the physics. Comments, spacing, folders and the number of replicas are not in it."""
    reach, texts, contents = Reach.of(simulation), scripts(simulation), []
    for file in {source.resolve() for place, source in reach.files.items() if place not in texts}:
        with file.open("rb") as stream:
            contents.append(hashlib.file_digest(stream, "sha256").hexdigest())
    physics = {
        "scripts": [list(commands(script)) for script in texts],
        "files": sorted(contents),
        "variables": {name: as_word(value) for name, value in simulation.variables.items()},
        **{key: int(getattr(simulation, key)) for key in ("steps", "every", "equilibration", "seed")},
    }
    if mended := _mended(simulation, reach):
        physics["mended"] = mended
    return hashlib.sha256(json.dumps(physics, sort_keys=True).encode()).hexdigest()[:16]


def replicas(simulation: SimulationSettings) -> dict[str, tuple[int, Window | None]]:
    """The number and the window of each, by a label that holds all of its physics that the `fingerprint` does not."""
    if not simulation.windows:
        return {f"{number:04d}": (number, None) for number in simulation.numbers}
    several = len(re.findall(r"(?i)\bcolvar\s*\{", _colvars_text(simulation))) > 1
    found: dict[str, tuple[int, Window | None]] = {}
    for window in simulation.windows.each():
        physics = [*astuple(window), approach(simulation), simulation.cv if several else None]
        code = hashlib.sha256(json.dumps(physics).encode()).hexdigest()[:8]
        found |= {f"{number:04d}_at_{window.centre:g}_{code}": (number, window) for number in simulation.numbers}
    return found


def approach(simulation: SimulationSettings) -> int:
    """Steps before a window is recorded."""
    return (simulation.windows.approach or max(simulation.steps // 5, 2)) if simulation.windows else 0


def replica_seed(seed: int, replica: int | str) -> int:
    """Unrelated seeds for all pairs (seed, replica), well below LAMMPS's limit of 9e8."""
    return 1 + int(hashlib.sha256(f"{int(seed)}/{replica}".encode()).hexdigest(), 16) % 800_000_000
