"""The sets of a Grace or xvg file. They follow each other, parted by &, and each is a variable of its own."""

import re
from collections import Counter
from collections.abc import Sequence

from memkern.base.errors import InputError
from memkern.sources.files.header import Names

HEADER = re.compile(r"(?i)@\s*(xaxis|s\d+\s+legend|type|title|with\s+g|target)")
PLOT = re.compile(r"@\s*(xaxis\s+label|s0\s+legend|title)")
GRAPH = re.compile(r"(?i)@\s*(?:with\s+g(\d+)|target\s+(?:g(\d+)\.)?s(\d+))")
LABEL = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
TYPE = re.compile(r"(?i)@\s*type\s+(\w+)")


class SeveralSets(InputError):
    """Raised by a reader that takes a file for one table."""


class Sets:
    """Follows a file's commands, and names the columns of each block of rows."""

    def __init__(self) -> None:
        self._begin()

    def _begin(self) -> None:
        self._graph, self._next, self._type = 0, Counter[int](), "xy"
        self._labels: dict[tuple[int, str], str] = {}
        self._legends: dict[tuple[int, int], str] = {}
        self._blocks, self._has_header = 0, False

    @property
    def announces_more(self) -> bool:
        return any(number >= self._next[graph] for (graph, number), name in self._legends.items() if name)

    def follow(self, lines: Sequence[str], width: int) -> tuple[Names | None, bool]:
        """For the rows after these lines: new names, if the lines give any, and whether they are a further set.

        A whole plot that is appended to another is no further set, but a new run.
        """
        if any(map(PLOT.match, lines)) and not any(map(GRAPH.match, lines)):
            self._begin()
        if self._blocks and not any(line.strip() == "&" for line in lines):
            return None, False
        self._has_header |= any(map(HEADER.match, lines))
        self._blocks += 1
        names = self._names(lines, width)
        return names if self._has_header else None, self._blocks > 1

    def _names(self, lines: Sequence[str], width: int) -> Names:
        for line in lines:
            if found := GRAPH.match(line):
                self._graph = int(found[1] or found[2] or self._graph)
                self._next[self._graph] = int(found[3] or self._next[self._graph])
            elif found := LABEL.match(line):
                self._labels[self._graph, found[1]] = found[2]
            elif found := LEGEND.match(line):
                self._legends[self._graph, int(found[1] or found[2])] = found[3]
            elif found := TYPE.match(line):
                self._type = found[1].lower()
        first, count = self._next[self._graph], 1 if re.fullmatch(r"xy(d[xy])+", self._type) else width - 1
        self._next[self._graph] = first + count
        only = self._labels.get((self._graph, "y")) if count == 1 else None
        sets = [self._legends.get((self._graph, first + i)) or only for i in range(count)]
        return (self._labels.get((self._graph, "x"), "time"), *sets, *[None] * (width - 1 - count))
