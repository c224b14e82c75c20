"""The potential of mean force on the domain's grid, in units of kT."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from memkern.base.arrays import Array
from memkern.equation.basis.product import Basis
from memkern.frames.domain import Domain

ENOUGH = 0.01  # of the fullest cell, for a cell to set the zero of the PMF


def _levelled(energy: Array, counts: Array) -> Array:
    """Give replicates (replicates, cells) one mean over the data, and the first its minimum at zero."""
    full = (counts >= ENOUGH * counts.max()) & np.isfinite(energy).all(axis=0)
    if not full.any():
        full = np.isfinite(energy[0])
    energy = energy - np.average(energy[:, full], axis=1, weights=counts[full] + 1e-9)[:, None]
    return np.asarray(energy - energy[0, full].min())


def from_histogram(histograms: Array) -> Array:
    """-ln of the density, for each replicate; nan in an empty cell."""
    return _levelled(-np.log(np.where(histograms > 0, histograms, np.nan)), histograms[0])


def from_force(
    domain: Domain, basis: Basis, force: Array, mass_basis: Basis, inverse_mass: Array, counts: Array
) -> Array:
    """For each replicate, the W whose slope is -S^-1 (f - div S), with S(x) the mean of v v^T.

    The slope is taken between neighbouring cells. On a line it is summed; on a circle or in
    several variables no W has it exactly, and this is the least-squares one, weighted by the data.
    """
    n, cells = len(domain), np.arange(len(counts)).reshape(domain.shape)
    pairs, shifts = [], []
    for i, axis in enumerate(domain.axes):
        pair = np.array([cells, np.roll(cells, -1, axis=i)]).take(range(cells.shape[i] - (not axis.closed)), axis=i + 1)
        pairs.append(pair.reshape(2, -1))
        shifts.append(np.outer(np.eye(n)[i] * (axis.high - axis.low) / cells.shape[i], np.ones(pair[0].size)))
    (first, second), shift = np.hstack(pairs), np.hstack(shifts)
    x = domain.grid[:, first] + shift / 2
    sampled = np.minimum(counts[first], counts[second])
    shapes, mass_shapes = basis.dense(x), mass_basis.dense(x)
    mass_slopes = np.array([mass_basis.dense(x, np.outer(unit, np.ones(len(first)))) for unit in np.eye(n)])
    rises = np.zeros((len(first), len(force)))
    for replicate, (pull, spread) in enumerate(zip(force, inverse_mass, strict=True)):
        local = np.tensordot(mass_shapes, spread, (0, 0))
        net = shapes.T @ pull - np.tensordot(mass_slopes, spread, ((0, 1), (2, 0)))
        known = (np.linalg.eigvalsh(local)[:, 0] > 0) & ((sampled > 0) | (n == 1))
        rises[known, replicate] = -np.sum(
            np.linalg.solve(local[known], net[known, :, None])[..., 0] * shift.T[known], axis=1
        )
    identity = sparse.eye_array(len(counts), format="csr")
    difference = identity[second] - identity[first]
    weighted = difference.T @ sparse.diags_array(np.sqrt(sampled) + 1e-3)
    anchor = identity[[counts.argmax()]]
    energy = splu((weighted @ difference + anchor.T @ anchor).tocsc()).solve(weighted @ rises).T
    return _levelled(np.where((counts > 0) | (n == 1), energy, np.nan), counts)
