"""The units of a study's numbers, from the contents of its `summary.json`."""

import math
from collections.abc import Mapping
from typing import Any

from memkern.base.formatting import name_and_unit, unit_product, with_time_unit
from memkern.base.units import to_centimetres_and_seconds

Summary = Mapping[str, Any]

# The unit to convert to, and its power of length, by the last word of a key.
REAL_UNITS = {"diffusivity": ("cm²/s", 2), "permeability": ("cm/s", 1), "rate": ("1/s", 0)}
ANGLE_UNITS = ("deg", "degree", "degrees", "°", "rad", "radian", "radians")
ANGLE_PERIODS = (math.pi, 2 * math.pi, 180, 360)


def _variable_unit(summary: Summary) -> str | None:
    """Return the unit of the variable. Several variables have one only if it is the same for all."""
    given = summary["study"]["units"].get("cv")
    units = set(given or [name_and_unit(axis["name"])[1] for axis in summary["data"]["variables"]])
    return units.pop() if len(units) == 1 else None


def unit_suffix(summary: Summary, time: int = 0, cv: int = 0) -> str:
    """Return a space and the unit with these powers of time and of the variable, or nothing if it is not known."""
    unit = unit_product([(_variable_unit(summary), cv), (summary["study"]["units"].get("time"), time)])
    return f" {unit}" if unit else ""


def add_real_units(summary: Summary) -> None:
    """Give each diffusivity, permeability and rate the key `converted`, if the study's units are known."""
    length, time = _variable_unit(summary), summary["study"]["units"].get("time")

    def visit(item: Any, key: str) -> None:
        if isinstance(item, list):
            for entry in item:
                visit(entry, key)
        elif isinstance(item, dict) and "value" not in item:
            for inner_key, entry in item.items():
                visit(entry, inner_key)
        elif isinstance(item, dict) and isinstance(item["value"], float) and key.split("_")[-1] in REAL_UNITS:
            unit, length_power = REAL_UNITS[key.split("_")[-1]]
            if factor := to_centimetres_and_seconds(length, length_power, time, -1):
                item["converted"] = {
                    "value": factor * item["value"],
                    "se": item["se"] and factor * item["se"],
                    "unit": unit,
                }

    visit([summary["answer"], summary["models"]], "")


def name_time_unit(summary: Summary) -> None:
    """Write the study's unit of time, if it is known, into the warnings and the verdict on the model."""
    for entry in (*summary["warnings"], summary["answer"]["validation"]):
        entry["message"] = with_time_unit(entry["message"], summary["study"]["units"].get("time"))


def is_angle(summary: Summary) -> bool:
    """Return whether the first variable is an angle, by its unit, its period or its definition."""
    period = summary["data"]["variables"][0]["period"] or 0
    definition = (summary["study"].get("data", {}).get("cv") or [None])[0]
    return (
        unit_suffix(summary, cv=1).strip().lower() in ANGLE_UNITS
        or any(math.isclose(period, turn, rel_tol=1e-3) for turn in ANGLE_PERIODS)
        or (isinstance(definition, Mapping) and not {"angle", "dihedral"}.isdisjoint(definition))
    )
