"""Whether a velocity or an acceleration that was given is that of the positions."""

from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError
from memkern.frames import kinematics
from memkern.frames.trajectory import Trajectory

STRETCH = 2**14  # frames of each trajectory that are looked at
MATTERS = 0.02  # share by which the two may differ
SIGNIFICANT = 6  # standard errors
PROPORTIONAL = 0.9  # correlation, from which only the unit can be wrong
NAMES = {1: "velocity", 2: "acceleration"}


def check(runs: Sequence[Trajectory]) -> Iterator[Finding]:
    """A wrong unit is refused."""
    for run in runs if len(runs[0].orders) > 1 else ():
        given = run.read(0, STRETCH)
        for order in run.orders[1:]:
            lower = {key: values for key, values in given.items() if key < order}
            differenced = kinematics.derivatives(lower, run)[order]
            for name, own, expected in zip(run.names, given[order][:, 1:-1], differenced, strict=True):
                if (slope := _misfit(own, expected)) is None:
                    continue
                what = f"The `{NAMES[order]}` of '{name}' in {run.label}"
                if slope and abs(own @ expected) > PROPORTIONAL * np.linalg.norm(own) * np.linalg.norm(expected):
                    raise InputError(
                        f"{what} is {1 / slope:.4g} times what its positions give. Convert it to the units of the "
                        f"positions and of `dt`, check `dt`, or leave it out."
                    )
                yield Finding(
                    "derivatives",
                    f"{what} is not that of its positions, so the kernel means nothing. Check its column, its unit "
                    "and the order of the runs, or leave it out.",
                )
                return


def _misfit(given: Array, differenced: Array) -> float | None:
    """The slope of the finite differences against the given values, if it cannot be right.

    A finite difference is the mean of the true derivative over two frames, so the slope is 1 or
    less, but no less than the given values' own correlation from frame to frame. Rounding of the
    positions leaves it as it is.
    """
    size = given @ given
    if not size:
        return 0.0 if differenced.any() else None
    slope = float(given @ differenced / size)
    error = np.sqrt(np.mean((differenced - slope * given) ** 2) / size)
    kept = 1 - np.sum(np.diff(given) ** 2) / (2 * size)
    allowed = MATTERS + SIGNIFICANT * error
    return slope if slope > 1 + allowed or (kept > 0.5 and slope < kept - allowed) else None
