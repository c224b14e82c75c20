"""Numbers with their errors and units, as text."""

import math
import re
from collections.abc import Iterable
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
KNOWN = r"[fpnuµμm]?s|[pnuµμmc]?m|Å|A|angstroms?|bohr|rad(ians?)?|deg(rees?)?|°|(pico|femto)second|σ|τ"
UNITS = {"degrees": "deg", "degree": "deg", "°": "deg", "picosecond": "ps", "femtosecond": "fs", "angstrom": "Å"}


def measured(value: Any, se: Any) -> str:
    """With two digits of the error; of a matrix, the diagonal."""
    if isinstance(value, list):
        pairs = (
            (a[i], b[i]) if isinstance(a, list) else (a, b) for i, (a, b) in enumerate(zip(value, se, strict=True))
        )
        return "(" + ", ".join(measured(*pair) for pair in pairs) + ")"
    if value is None or not se:
        return "unknown" if value is None else f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(se))
    return (
        f"{value:.{max(decimals, 0)}f} ± {se:.{max(decimals, 0)}f}" if -4 < decimals < 7 else f"{value:.4g} ± {se:.2g}"
    )


def product(factors: Iterable[tuple[str | None, int]]) -> str:
    """Of units to some powers; nothing if one of them is not known."""
    powers: dict[str, int] = {}
    for unit, power in factors:
        if power and unit is None:
            return ""
        if unit:
            powers[unit] = powers.get(unit, 0) + power
    return " ".join(
        unit if power == 1 else (unit if unit.isalpha() else f"({unit})") + str(power).translate(SUPERSCRIPTS)
        for unit, power in powers.items()
        if power
    )


def name_and_unit(name: str) -> tuple[str, str | None]:
    """Of a column such as "Position (nm)"."""
    found = re.fullmatch(rf"(.*\S)\s*[(\[{{]({KNOWN})[)\]}}]", name.strip(), re.IGNORECASE)
    return (found[1], UNITS.get(found[2].lower(), found[2])) if found else (name, None)
