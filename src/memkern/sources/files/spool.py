"""The chosen columns of a table, kept on disk until it is known which rows belong together."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from memkern.base.arrays import Array
from memkern.sources.files.columns import Selection


class Spool:
    """Rows of the time (or zero) and the chosen values."""

    def __init__(self, store: Path, path: Path, selection: Selection) -> None:
        self.store, self.path, self.selection = store, path, selection
        self.width, self.rows = 1 + len(selection.values), 0

    def __len__(self) -> int:
        return self.rows

    @property
    def meaning(self) -> tuple[object, ...]:
        """What must agree for two tables to be parts of one run."""
        return self.selection.names, self.selection.period, self.selection.kind

    def append(self, rows: Array) -> None:
        with self.store.open("ab") as stream:
            stream.write(np.ascontiguousarray(rows, float).data)
        self.rows += len(rows)

    def read(self, start: int, stop: int) -> Array:
        count = (min(stop, self.rows) - start) * self.width
        return np.fromfile(self.store, count=count, offset=8 * start * self.width).reshape(-1, self.width)

    def time(self, row: int) -> float:
        return float(self.read(row, row + 1)[0, 0])

    def search(self, time: float, start: int, stop: int) -> int:
        """The first of these rows at or after a time."""
        return bisect_left(range(self.rows), time, start, stop, key=self.time)
