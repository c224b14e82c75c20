"""Column names and periods, from the lines above a text table."""

import math
import re
from collections.abc import Sequence

from memkern.base.errors import InputError
from memkern.sources.files.columns import time_kind
from memkern.sources.files.dialect import VECTOR, Dialect

COMMENT = "#@&%!"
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
    if any(re.match(r"@\s*(xaxis|s\d+\s+legend|TYPE|title)", line) for line in lines):
        return _grace(lines, width)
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
            found.append(tuple(words))
    # Of names and a row of units below them, take the names.
    return next((words for words in reversed(found) if any(map(time_kind, words))), found[-1] if found else None)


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


def _grace(lines: Sequence[str], width: int) -> Names:
    text = "\n".join(lines)
    axes = dict(re.findall(r'@\s*([xy])axis\s+label\s+"(.*)"', text))
    legends = {int(number): name for number, name in re.findall(r'@\s*s(\d+)\s+legend\s+"(.*)"', text)}
    only = axes.get("y") if width == 2 else None
    return (axes.get("x", "time"), *(legends.get(i, only) for i in range(width - 1)))


def periods(lines: Sequence[str]) -> dict[str, float]:
    """From PLUMED's `#! SET min_x` and `max_x`."""
    ends: dict[str, dict[str, float]] = {"min": {}, "max": {}}
    pattern = r"^#! SET (min|max)_(\S+)\s+([-+]?)([\d.]+(?:[eE][-+]?\d+)?)?\*?((?i:pi))?\s*$"
    for end, name, sign, factor, pi in re.findall(pattern, "\n".join(lines), re.MULTILINE):
        ends[end][name] = float(sign + (factor or "1")) * (math.pi if pi else 1)
    return {name: ends["max"][name] - low for name, low in ends["min"].items() if name in ends["max"]}
