"""Formatting of numbers with their standard errors, and of units."""

import math
import re
from collections.abc import Iterable
from typing import Any

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
BOUND_SIGNS = {"lower": ">", "upper": "<", "unknown": "roughly"}
MAX_DIGITS = 9  # after the decimal point
# The units of time, length and angle that are recognised in the name of a column.
UNIT_PATTERN = r"[fpnuµμm]?s|[pnuµμmc]?m|Å|A|angstroms?|bohr|rad(ians?)?|deg(rees?)?|°|(pico|femto)second|σ|τ"
UNIT_ABBREVIATIONS = {
    "degrees": "deg",
    "degree": "deg",
    "°": "deg",
    "picosecond": "ps",
    "femtosecond": "fs",
    "angstrom": "Å",
}

UNNAMED_TIME_UNIT = " time units"


def format_time(time: float, digits: int = 6) -> str:
    """Return a time for a message. The estimators know no units, so `with_time_unit` names this one later."""
    return f"{time:.{digits}g}{UNNAMED_TIME_UNIT}"


def with_time_unit(message: str, unit: str | None) -> str:
    """Return a message with the unit, if it is known, after each time that `format_time` wrote."""
    return message.replace(UNNAMED_TIME_UNIT, f" {unit}") if unit else message


def format_with_error(value: Any, se: Any, bound: str = "none") -> str:
    """Return "value ± se", rounded to two significant digits of the standard error `se`.

    Large and small numbers share a power of ten, as in "(6.2 ± 2.1) × 10⁴". A value that is only a "lower" or an
    "upper" `bound`, or is of "unknown" accuracy, is written as such. A list gives its entries in brackets, and a matrix
    (a list of lists) gives its diagonal. None gives "unknown".
    """
    if isinstance(value, list):
        if isinstance(value[0], list):
            value, se = ([row[i] for i, row in enumerate(matrix)] for matrix in (value, se))
        return f"({', '.join(format_with_error(*pair, bound) for pair in zip(value, se, strict=True))})"
    if value is None or not math.isfinite(value):
        return "unknown"
    if bound != "none":
        return f"{BOUND_SIGNS[bound]} {format_rounded(value, 2)}"
    if not se or not math.isfinite(se):
        return format_rounded(value, 4)
    exponent = _exponent(max(abs(value), se))
    last_digit = max(math.floor(math.log10(se)) - 1, exponent - MAX_DIGITS)
    pair = " ± ".join(_to_digit(number, last_digit, exponent) for number in (value, se))
    return f"({pair}){_power_of_ten(exponent)}" if exponent else pair


def format_rounded(value: float, digits: int) -> str:
    """Return a number with up to so many significant digits."""
    exponent = _exponent(abs(value)) if value else 0
    mantissa = float(f"{value / 10.0**exponent:.{digits}g}")
    return f"{mantissa:g}{_power_of_ten(exponent)}"


def _exponent(magnitude: float) -> int:
    """Return the power of ten to write apart, which is 0 for numbers from 0.001 to 9999."""
    exponent = math.floor(math.log10(magnitude))
    return exponent if abs(exponent) > 3 else 0


def _power_of_ten(exponent: int) -> str:
    return f" × 10{str(exponent).translate(SUPERSCRIPTS)}" if exponent else ""


def _to_digit(number: float, last_digit: int, exponent: int) -> str:
    """Return number / 10^exponent, after rounding the number to a multiple of 10^last_digit."""
    return f"{(round(number, -last_digit) + 0.0) / 10.0**exponent:.{max(exponent - last_digit, 0)}f}"


def unit_product(factors: Iterable[tuple[str | None, int]]) -> str:
    """Return the product of (unit, power) pairs, such as "nm² ps⁻¹", or "" if a unit that it needs is None."""
    powers: dict[str, int] = {}
    for unit, power in factors:
        if power and unit is None:
            return ""
        if unit:
            powers[unit] = powers.get(unit, 0) + power
    return " ".join(_unit_to_power(unit, power) for unit, power in powers.items() if power)


def _unit_to_power(unit: str, power: int) -> str:
    if power == 1:
        return unit
    base = unit if unit.isalpha() else f"({unit})"
    return base + str(power).translate(SUPERSCRIPTS)


def name_and_unit(name: str) -> tuple[str, str | None]:
    """Split a column's name, such as "Position (nm)", into the name proper and the unit, which is None if unknown."""
    match = re.fullmatch(rf"(.*\S)\s*[(\[{{]({UNIT_PATTERN})[)\]}}]", name.strip(), re.IGNORECASE)
    if not match:
        return name, None
    unit = match[2]
    return match[1], UNIT_ABBREVIATIONS.get(unit.lower(), unit)
