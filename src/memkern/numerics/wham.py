"""The weighted histogram analysis method."""

import numpy as np
from scipy.special import logsumexp

from memkern.base.arrays import Array

SETTLED = 1e-9  # share of a window's frames that are not yet accounted for


def unbiased(counts: Array, bias: Array, guess: Array, rounds: int = 100) -> tuple[Array, Array]:
    """The probability of each cell, and each window's free energy, for `counts` and `bias` in kT: (windows, cells).

    The free energies f minimise the convex sum over cells of n ln sum_w N_w exp(f_w - bias_w), less N . f.
    Newton's method finds them from a `guess`. Where windows do not overlap, it leaves their offset as guessed.
    """
    frames, seen = counts.sum(axis=1), counts.any(axis=0)
    in_cell, logs = counts.sum(axis=0)[seen], np.log(np.maximum(frames, 1e-300))[:, None] - bias[:, seen]

    def cost(free: Array) -> float:
        return float(in_cell @ logsumexp(logs + free[:, None], axis=0) - frames @ free)

    free = guess
    for _ in range(rounds):
        shares = np.exp(logs + free[:, None] - logsumexp(logs + free[:, None], axis=0))
        excess = shares @ in_cell - frames
        if np.all(np.abs(excess) <= SETTLED * np.maximum(frames, 1)):
            break
        curvature = np.diag(shares @ in_cell) - (shares * in_cell) @ shares.T
        step, before = np.linalg.solve(curvature + 1e-9 * np.diag(frames + 1), excess), cost(free)
        step *= min(1, 10 / np.abs(step).max())
        while cost(free - step) > before + 1e-13 * abs(before) and np.abs(step).max() > 1e-12:
            step /= 2
        free = free - step
    level, probability = -logsumexp(logs + free[:, None], axis=0), np.zeros(counts.shape[1])
    probability[seen] = in_cell * np.exp(level - level.max())
    return probability / probability.sum(), free
