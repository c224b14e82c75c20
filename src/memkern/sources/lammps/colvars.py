"""What Colvars says, in LAMMPS's log, that it made of its file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from memkern.base.errors import Finding

LABEL = 21  # characters of a column's name that Colvars writes
PREFIXES = ("", "r_", "v_", "vr_", "Ep_", "Ek_", "ft_", "fa_", "x0_")  # of a variable's columns, in their order
POSITIONS = ("", "r_")  # those with its period: itself, and its extended variable
CHANGING = re.compile(
    r'Initializing a new "(metadynamics|abf|opes\w*|abmd|alb)" instance'
    r"|# (targetCenters|targetForceConstant|decoupling) = (?!off)(?!.*\[default\])"
)


@dataclass(frozen=True)
class Variable:
    name: str
    period: float | None


def variables(log: str) -> list[Variable]:
    """Each with the period of its components, which is its own only if Colvars calls it periodic."""
    found = []
    for block in log.split("Initializing a new collective variable.")[1:]:
        block = block.partition("All components initialized")[0]
        name, period = re.search(r'# name = "(.*)"', block), re.search(r"# period = (\S+)", block)
        found.append(Variable(name[1] if name else "", float(period[1]) or None if period else None))
    return found


def columns(labels: Sequence[str], known: Sequence[Variable]) -> list[Variable]:
    """The columns under these labels, with their whole names."""
    whole = [
        Variable(prefix + each.name, each.period if prefix in POSITIONS else None)
        for each in known
        for prefix in PREFIXES
    ]
    found = []
    for label in labels:
        stem = re.sub(r"\[\d+\]$", "", label)
        component = label[len(stem) :]
        match = next((each for each in whole if each.name[:LABEL] == stem), None)
        if match and not component:
            whole.remove(match)  # another long name may begin alike
        found.append(Variable(match.name + component, match.period) if match else Variable(label, None))
    return found


def changing_bias(log: str) -> list[Finding]:
    return [
        Finding(
            "bias",
            f"The Colvars file has a bias that changes with time ({found[1] or found[2]}), and the method needs "
            "equilibrium dynamics. Remove it, or keep it fixed.",
        )
        for found in [CHANGING.search(log)]
        if found
    ]
