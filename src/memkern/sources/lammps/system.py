"""What a replica depends on: its input files, its variables, its length and its seed."""

import hashlib
import json
import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from memkern.base.errors import InputError, suggest
from memkern.base.settings import SimulationSettings

WRITERS = re.compile(r"write_|dump|log$|print$|restart$")


def commands(path: Path) -> Iterator[list[str]]:
    """The words of each command of a LAMMPS or Colvars file, without comments."""
    text = re.sub(r"&[ \t]*\n", " ", path.read_text(encoding="utf-8-sig", errors="replace"))
    for line in text.splitlines():
        try:
            words = shlex.split(line, comments=True)
        except ValueError:
            words = line.split()
        if words:
            yield words


def scripts(simulation: SimulationSettings) -> list[Path]:
    """The LAMMPS input, the Colvars file, and every file that the input includes."""
    found = [Path(simulation.input), Path(simulation.colvars)]
    for script in found:
        for words in commands(script):
            included = found[0].parent / words[-1]
            if words[0] == "include" and os.path.isfile(included) and included not in found:
                found.append(included)
    return found


def data_files(simulation: SimulationSettings) -> list[Path]:
    """The files that the scripts or their variables name for reading, and those under `files`."""
    folder, sources = Path(simulation.input).parent, scripts(simulation)
    words = [str(value) for value in simulation.variables.values()]
    for script in sources:
        words += [word for command in commands(script) if not WRITERS.match(command[0]) for word in command[1:]]
    named = {folder / word for word in words if os.path.isfile(folder / word)}
    return sorted((named | {Path(file) for file in simulation.files}) - set(sources))


def check_variables(simulation: SimulationSettings) -> None:
    """Refuse a variable that no script uses, which would leave the physics unchanged in silence."""
    text = " ".join(word for script in scripts(simulation) for command in commands(script) for word in command)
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


def check_cv(simulation: SimulationSettings) -> None:
    """Refuse a misspelt variable before the MD, not after. Colvars names further columns such as v_NAME."""
    names = re.findall(r"(?i)\bname\s+([^\s{}]+)", _colvars_text(simulation))
    for name in simulation.cv or ():
        if names and not any(re.fullmatch(rf"(\w+_)?{re.escape(known)}(\[\d+\])?", name) for known in names):
            raise InputError(f"simulation.cv: {simulation.colvars} has no variable '{name}'. {suggest(name, names)}")


def _colvars_text(simulation: SimulationSettings) -> str:
    return " ".join(word for command in commands(Path(simulation.colvars)) for word in command)


def colvars_periods(simulation: SimulationSettings) -> dict[str, float]:
    """Of the variables that are one dihedral or azimuth, in degrees, or that state a period."""
    found = {}
    for block in re.split(r"(?i)\bcolvar\s*\{", _colvars_text(simulation))[1:]:
        name, stated = re.search(r"(?i)\bname\s+([^\s{}]+)", block), re.search(r"(?i)\bperiod\s+([\d.]+)", block)
        angles = re.findall(r"(?i)\b(?:dihedral|polarPhi|spinAngle|eulerPhi|eulerPsi)\s*\{", block)
        if name and (
            stated or (len(angles) == 1 and not re.search(r"(?i)componentCoeff|componentExp|customFunction", block))
        ):
            found[name[1]] = float(stated[1]) if stated else 360.0
    return found


def as_word(value: float | str) -> str:
    """A variable as LAMMPS gets it, the same for 1 and 1.0."""
    return value if isinstance(value, str) else str(int(value)) if value == int(value) else repr(value)


def fingerprint(simulation: SimulationSettings) -> str:
    """A hash of the physics. Comments, spacing, folders and the number of replicas are not in it."""
    contents = []
    for file in data_files(simulation):
        with file.open("rb") as stream:
            contents.append(hashlib.file_digest(stream, "sha256").hexdigest())
    physics = {
        "scripts": [list(commands(script)) for script in scripts(simulation)],
        "files": sorted(contents),
        "variables": {name: as_word(value) for name, value in simulation.variables.items()},
        **{key: int(getattr(simulation, key)) for key in ("steps", "every", "equilibration", "seed")},
    }
    return hashlib.sha256(json.dumps(physics, sort_keys=True).encode()).hexdigest()[:16]


def replica_seed(seed: int, replica: int) -> int:
    """Unrelated seeds for all pairs (seed, replica), well below LAMMPS's limit of 9e8."""
    return 1 + int(hashlib.sha256(f"{int(seed)}/{replica}".encode()).hexdigest(), 16) % 800_000_000
