"""The frames, divided into blocks that are as good as independent."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

Piece = tuple[int, int, int]  # trajectory, first frame, end
Block = tuple[Piece, ...]

BLOCKS = 20
LAGS_PER_BLOCK = 5


def divide(lengths: Sequence[int], lags: int, count: int = BLOCKS) -> tuple[Block, ...]:
    """Up to `count` blocks of about equal size, made of whole trajectories where there are enough."""
    ends = np.cumsum([0, *lengths])
    if 2 * len(lengths) >= count and max(lengths) * len(lengths) <= 2 * ends[-1]:
        count = min(count, len(lengths))
    count = max(2, min(count, ends[-1] // (LAGS_PER_BLOCK * lags)))
    cuts = set()
    for cut in np.linspace(0, ends[-1], count + 1).round().astype(int):
        nearest = ends[np.abs(ends - cut).argmin()]
        cuts.add(nearest if abs(nearest - cut) <= 0.5 * ends[-1] / count else cut)
    return tuple(
        tuple(
            (run, int(max(start, first) - first), int(min(stop, end) - first))
            for run, (first, end) in enumerate(pairwise(ends))
            if max(start, first) < min(stop, end)
        )
        for start, stop in pairwise(sorted(cuts))
    )
