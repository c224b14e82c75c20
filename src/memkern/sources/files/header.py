"""Column names and periods, from the lines above a text table."""

import math
import re
from collections.abc import Sequence

from memkern.base import expression
from memkern.base.errors import InputError
from memkern.sources.files.columns import time_kind
from memkern.sources.files.dialect import VECTOR, Dialect

COMMENT = "#@&%!"
_ONE_UNIT = (
    r"([fpnuµμm]?s|[pnuµμmc]?m|Å|A|(?i:angstroms?|ang|bohr|rad(ians?)?|deg(rees?)?|kj|kcal|mole?|bar|atm|amu|a\.?u\.?)"
    r"|°C?|K|[kBm]?eV|k_?B?T|[kMG]?Pa|[pn]?N|J|1|-|%)(\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"|[(\[].*[)\]]|{_ONE_UNIT}([ /*·]{_ONE_UNIT})*")
Names = tuple[str | None, ...]


def names(lines: Sequence[str], row: str, dialect: Dialect, where: str) -> Names | None:
    """A name for each field of `row`, or None if these lines give none."""
    width = len(dialect.fields(row))
    if any(re.match(r"#.*\bNumber-of-(rows|chunks|bins|time-windows)", line) for line in lines):
        raise InputError(
            f"{where} starts blocks of rows (a vector or a histogram per step), not a time series. "
            "Write the variable with `mode scalar`, one line a step."
        )
    fields = [line.split()[2:] for line in lines if line.startswith("#! FIELDS")]
    if fields:
        if len(fields[-1]) != width:
            raise InputError(f"{where} has {width} fields, and its header {len(fields[-1])}. Mend or remove that line.")
        return tuple(fields[-1])
    if described := _described(lines, width):
        return described
    found = []
    for line in lines:
        text = line.strip().lstrip(COMMENT)
        words = dialect.fields(text) if not dialect.vectors else _components(text.split(), row)
        if dialect.delimiter == " ":  # a unit in brackets belongs to the name before it
            for joined in (
                re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", text),
                re.split(r"\s{2,}|\t|,\s*", text.strip()),
            ):
                words = words if len(words) == width else joined
        else:
            words = words + [""] * (len(words) == width - 1 and row.rstrip().endswith(dialect.delimiter))
            words = words if len(words) == width else text.split()
        if len(words) == width and any(words):
            found.append((tuple(words), line))
    if len(found) > 1 and _are_units(found[-1][0]) and _is_title_of(found[-2][1], found[-1][1]):
        del found[-1]
    rows = [words for words, _ in found]
    return next(
        (words for words in reversed(rows) if any(map(time_kind, filter(None, words)))), rows[-1] if rows else None
    )


def _are_units(words: Sequence[str]) -> bool:
    """A single letter may well be a name, so it counts as a unit only beside nothing else."""
    known = [word for word in words if UNIT.fullmatch(word)]
    return len(known) == len(words) or 2 * sum(len(word) > 1 for word in known) >= len(words)


def _is_title_of(upper: str, lower: str) -> bool:
    """Whether two lines are written alike, and the upper one could name columns."""
    same_kind = upper.lstrip().startswith(tuple(COMMENT)) == lower.lstrip().startswith(tuple(COMMENT))
    return same_kind and not re.search(r"(?<![^\s,;])\d+(?![^\s,;])", upper)


def _described(lines: Sequence[str], width: int) -> Names | None:
    """From i-PI's line for each column, or for each range of them."""
    found: list[str | None] = [None] * width
    for first, last, name in re.findall(
        r"(?m)^# col(?:umn|s\.) +(\d+)(?:-(\d+))? +--> (.+?)(?: :|$)", "\n".join(lines)
    ):
        for i in range(int(first) - 1, min(int(last or first), width)):
            found[i] = f"{name}[{i + 1 - int(first)}]" if last else name
    return tuple(found) if any(found) else None


def _components(words: list[str], row: str) -> list[str]:
    """Colvars gives one name to a vector in brackets."""
    cells = re.findall(rf"{VECTOR.pattern}|\S+", row)
    if len(cells) != len(words):
        return []
    return [
        f"{word}[{i}]" if cell.startswith("(") else word
        for word, cell in zip(words, cells, strict=True)
        for i in range(cell.count(",") + 1)
    ]


def periods(lines: Sequence[str]) -> dict[str, float]:
    """From PLUMED's `#! SET min_x` and `max_x`; nan where they cannot be understood."""
    ends: dict[str, dict[str, float]] = {"min": {}, "max": {}}
    for end, name, text in re.findall(r"(?m)^#! SET (min|max)_(\S+)(.*)", "\n".join(lines)):
        ends[end][name] = math.nan if (value := expression.evaluate(text)) is None else value
    return {name: ends["max"][name] - low for name, low in ends["min"].items() if name in ends["max"]}
