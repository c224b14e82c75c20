"""Volterra equations for a matrix of correlations, in O(L log^2 L) for L lags.

Throughout, `memory` is <M(0) M(t)^T>, of shape (lags, m, m), and `residual` is <M(0) u(t)^T>, of
shape (lags, m, n). The first-kind equation is residual = -(memory * K), with * a convolution.
"""

import numpy as np
from scipy import fft

from memkern.base.arrays import Array
from memkern.base.compiled import compiled, inner

LEAF = 64, 512  # lags that are solved for by plain substitution: at most so many, with many features and with few
UNKNOWNS = 2000  # in those lags, between these limits


def convolve(correlation: Array, kernel: Array, dt: float) -> Array:
    """The integral over [0, t] of correlation(t - s) kernel(s), by the trapezoid rule: (len(kernel), rows, n)."""
    lags = len(kernel)
    correlation, length = correlation[:lags], fft.next_fast_len(2 * lags, real=True)
    spectrum = fft.rfft(correlation, length, axis=0) @ fft.rfft(kernel, length, axis=0)
    whole = fft.irfft(spectrum, length, axis=0)[:lags]
    ends = correlation @ kernel[0] + correlation[0] @ kernel
    return np.asarray(dt * (whole - ends / 2))


def solve_toeplitz(matrices: Array, right: Array) -> Array:
    """The k with sum over j <= i of matrices[i - j] k[j] = right[i]; `matrices` is (lags, m, m).

    Solve the first half, take its effect off the second half by FFT, then solve that.
    """
    lags, m, _ = right.shape
    levels = max(0, int(np.ceil(np.log2(lags / np.clip(UNKNOWNS / m, *LEAF)))))
    leaf = int(fft.next_fast_len(-(-lags // 2**levels), real=True))
    near = np.zeros((m, leaf, m))  # lags in falling order, so that a row times the past is one dot product
    near[:, ::-1][:, : min(leaf, lags)] = matrices[: min(leaf, lags)].transpose(1, 0, 2)
    inverse, series = np.linalg.inv(matrices[0]), np.ascontiguousarray(matrices[:lags].transpose(1, 2, 0))
    spectra: dict[int, Array] = {}
    solution = np.zeros((right.shape[2], leaf << levels, m))
    solution[:, :lags] = right.transpose(2, 0, 1)
    for number, start in enumerate(range(0, lags, leaf), start=1):
        stop = start + leaf
        for column in solution:
            _substitute(near.reshape(m, -1), inverse, column[start:stop].reshape(-1), np.empty(m))
        half = leaf * (number & -number)  # the length of the first half that is now complete
        if stop < lags:
            if half not in spectra:
                spectra[half] = fft.rfft(series, 2 * half)
            past = fft.rfft(solution[:, stop - half : stop].transpose(0, 2, 1), 2 * half)
            effect = fft.irfft(_apply(spectra[half], np.ascontiguousarray(past)), 2 * half)
            solution[:, stop : stop + half] -= effect[..., half:].transpose(0, 2, 1)
    return solution[:, :lags].transpose(1, 2, 0)


@inner
def _substitute(near: Array, inverse: Array, values: Array, rest: Array) -> None:
    m = len(inverse)
    for done in range(0, len(values), m):
        for i in range(m):
            row, total = near[i, len(values) - m - done :], 0.0
            for k in range(done):
                total += row[k] * values[k]
            rest[i] = values[done + i] - total
        for i in range(m):
            total = 0.0
            for k in range(m):
                total += inverse[i, k] * rest[k]
            values[done + i] = total


@compiled
def _apply(matrices: Array, vectors: Array) -> Array:
    """Matrices (m, m, frequencies) times vectors (n, m, frequencies)."""
    result = np.zeros_like(vectors)
    for column in range(len(vectors)):
        for i in range(len(matrices)):
            for j in range(len(matrices)):
                total, matrix, vector = result[column, i], matrices[i, j], vectors[column, j]
                for k in range(len(total)):
                    total[k] += matrix[k] * vector[k]
    return result


def trapezoid(memory: Array, residual: Array, start: Array, dt: float) -> Array:
    """First kind, from K(0) = `start`; one lag shorter than its input. Second order.

    The rule leaves an error that alternates from lag to lag, which weights 1/4, 1/2, 1/4 remove.
    """
    matrices = np.copy(memory)
    matrices[0] /= 2
    known = -residual[1:] / dt - memory[1:] @ start / 2
    raw = np.concatenate([[start], solve_toeplitz(matrices, known)])
    smooth = (raw[:-2] + 2 * raw[1:-1] + raw[2:]) / 4
    return np.concatenate([[start], smooth])


def rectangle(memory: Array, residual: Array, dt: float) -> Array:
    """First kind, with the kernel taken at the left of each step; one lag shorter. First order."""
    return solve_toeplitz(memory[1:], -residual[1:] / dt)


def midpoint(memory: Array, residual: Array, dt: float) -> Array:
    """First kind, in steps of 2 dt; up to two lags shorter. Second order.

    The rule gives the odd lags. The even ones are interpolated, and lag 0 is extrapolated.
    """
    odd = solve_toeplitz(memory[1::2], -residual[2::2] / (2 * dt))
    padded = np.concatenate([[2 * odd[0] - odd[1]], odd, [2 * odd[-1] - odd[-2]]])
    kernel = np.empty((2 * len(odd) + 1, *odd.shape[1:]))
    kernel[0::2], kernel[1::2] = (padded[1:] + padded[:-1]) / 2, odd
    return kernel


def second_kind(gram: Array, rate_memory: Array, rate_residual: Array, dt: float) -> Array:
    """gram K = rate_residual + rate_memory * K, whose correlations have dM/dt on the left. Second order."""
    start = np.linalg.solve(gram, rate_residual[0])
    matrices = -dt * rate_memory
    matrices[0] = gram + matrices[0] / 2
    known = rate_residual[1:] + dt / 2 * rate_memory[1:] @ start
    return np.concatenate([[start], solve_toeplitz(matrices, known)])
