"""Check whether the replicas that ran under a flattening bias cover its range. The warning is `not_flat`."""

from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.errors import Finding
from memkern.frames.trajectory import Trajectory

PARTS = 20  # The range is judged in this many equal parts.
MIN_SHARE = 0.02  # Each must have this share of the frames that an even spread over the range would give it.
CHUNK = 2**20  # frames that are read at a time


def check(runs: Sequence[Trajectory]) -> Iterator[Finding]:
    """Yield `not_flat` if the replicas seldom visit a part of the flattened range. Other runs are ignored."""
    runs = [run for run in runs if "flattened" in run.metadata.get("simulation", {})]
    if not runs:
        return
    low, high = runs[0].metadata["simulation"]["flattened"]
    counts = np.zeros(PARTS)
    for run in runs:
        for start in range(0, len(run), CHUNK):
            x, period = run.read(start, start + CHUNK)[0][0], run.period[0]
            counts += np.histogram(low + (x - low) % period if period else x, PARTS, (low, high))[0]
    share = counts.min() * PARTS / sum(map(len, runs))
    if share >= MIN_SHARE:
        return
    place = low + (high - low) * (np.argmin(counts) + 0.5) / PARTS
    message = (
        f"Under the flattening bias, the replicas spent {share:.1%} of an even share of their time near {place:.4g}, "
        "so the PMF across that place is uncertain. Raise `simulation.learning` or `steps`. If the replicas leave the "
        "range for long, add walls to the Colvars file."
    )
    yield Finding("not_flat", message)
