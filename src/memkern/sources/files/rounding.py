"""How coarsely a column's numbers were rounded, told from the numbers themselves."""

import numpy as np

from memkern.base.arrays import Array

DIGITS = 13  # beyond these, double precision cannot tell whether a number was rounded
FEWEST_DIGITS = {False: 4, True: 6}  # significant ones that a program is taken to write of a time, and of a count


def _decimals(sizes: Array) -> int | None:
    """The fewest decimals that write all these positive numbers."""
    top = int(np.floor(np.log10(sizes.max())))
    for decimals in range(max(-top, 0), DIGITS - top):
        scaled = sizes * 10.0**decimals
        if np.all(np.abs(scaled - np.rint(scaled)) <= 2e-15 * scaled):
            return decimals
    return None


def units(values: Array, counts: bool = False) -> tuple[Array, Array]:
    """For each value: the unit of its last decimal digit, and that of single precision where it is the coarser.

    A format fixes either the decimals or the significant digits. `counts` are whole, and lose only the latter.
    """
    sizes, decimal = np.abs(values), np.zeros(len(values))
    seen = sizes > 1e-100
    if not seen.any():
        return decimal, decimal
    decade = 10 ** np.floor(np.log10(sizes[seen]))
    if (after_the_first := _decimals(sizes[seen] / decade)) is not None:
        decimal[seen] = decade / 10 ** max(after_the_first, FEWEST_DIGITS[counts] - 1)
    if not counts and (decimals := _decimals(sizes[seen])) is not None:
        decimal = np.maximum(decimal, 10.0**-decimals)
    single = np.minimum(sizes, 1e38).astype(np.float32)
    fits = np.all(np.abs(single - sizes) <= 0.501 * decimal + 1e-12 * sizes)
    spacing = np.spacing(single).astype(float)
    return decimal, np.where(fits & (spacing > np.maximum(decimal, counts)), spacing, 0)
