"""Columns that show a bias which changed during the run."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.sources.files.table import Layout

BIAS = re.compile(r".*\.(r?bias|rct|work)|.*_(cntr|work)|(E|W|x0)_.+|bias", re.IGNORECASE)
ADAPTIVE = re.compile(r"(?i).*(meta|opes|abmd|\bves\b).*|.*\.(rbias|rct|work)|.*_(cntr|work)|(?-i:W_|x0_).+")
KEPT = 2000  # rows, about
TREND = 0.5  # correlation of a bias's rank with time


def columns(layout: Layout) -> list[int]:
    return [
        i for i, name in enumerate(layout.names) if name and BIAS.fullmatch(name) and not name.startswith(("e_", "w_"))
    ]


class Watch:
    """Keeps an even sample of the first variable and of the bias columns, however long the table."""

    def __init__(self, names: Sequence[str | None]) -> None:
        self.names, self.sample, self.every, self.seen = names, np.zeros((0, 1 + len(names))), 1, 0

    def add(self, rows: Array) -> None:
        self.sample = np.concatenate([self.sample, rows[-self.seen % self.every :: self.every]])
        self.seen += len(rows)
        while len(self.sample) > 2 * KEPT:
            self.sample, self.every = self.sample[::2], 2 * self.every

    def changing(self) -> Iterator[str]:
        """A wall or an umbrella changes too as the system moves; it has no trend, or is a function of x."""
        x = self.sample[:, 0]
        for name, bias in zip(self.names, np.nan_to_num(self.sample[:, 1:].T), strict=True):
            if name and len(bias) > 2 and np.ptp(bias) > 0:
                ranks = np.unique(bias, return_inverse=True)[1]
                trend = np.corrcoef(ranks, np.arange(len(bias)))[0, 1] > TREND
                of_x = len(bias) > 50 and np.abs(np.diff(bias[np.argsort(x)])).mean() < 0.02 * bias.std()
                if ADAPTIVE.fullmatch(name) or (trend and not of_x):
                    yield name
