"""The potential of mean force on the domain's grid, in units of kT."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from memkern.base.arrays import Array, Indices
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


def from_histogram(histograms: Array, counts: Array | None = None) -> Array:
    """-ln of the density, for each replicate; nan in an empty cell. `counts` are the frames, if it is reweighted."""
    return _levelled(-np.log(np.where(histograms > 0, histograms, np.nan)), histograms[0] if counts is None else counts)


def from_force(
    domain: Domain, basis: Basis, force: Array, mass_basis: Basis, inverse_mass: Array, counts: Array
) -> Array:
    """The W whose slope is -S^-1 (f - div S), with S(x) the mean of v v^T: (replicates, cells).

    `force` is (replicates, p, n), `inverse_mass` (replicates, splines, n, n), and `counts` the frames in each cell.
    """
    n, (first, second, shift) = len(domain), _neighbours(domain)
    x = domain.grid[:, first] + shift / 2
    sampled = np.minimum(counts[first], counts[second])
    shapes, mass_shapes = basis.dense(x), mass_basis.dense(x)
    mass_slopes = np.array([mass_basis.dense(x, np.outer(unit, np.ones(len(first)))) for unit in np.eye(n)])
    rises = np.zeros((len(first), len(force)))
    for replicate, (pull, spread) in enumerate(zip(force, inverse_mass, strict=True)):
        local = np.tensordot(mass_shapes, spread, (0, 0))
        divergence = np.tensordot(mass_slopes, spread, ((0, 1), (2, 0)))
        net = shapes.T @ pull - divergence
        known = (np.linalg.eigvalsh(local)[:, 0] > 0) & ((sampled > 0) | (n == 1))
        slope = -np.linalg.solve(local[known], net[known, :, None])[..., 0]
        rises[known, replicate] = np.sum(slope * shift.T[known], axis=1)
    energy = _integrated(first, second, rises, counts)
    return _levelled(np.where((counts > 0) | (n == 1), energy, np.nan), counts)


def _neighbours(domain: Domain) -> tuple[Indices, Indices, Array]:
    """Every two cells that touch, and the step from the first one's centre to the second's, (n, pairs)."""
    cells, pairs, shifts = np.arange(np.prod(domain.shape)).reshape(domain.shape), [], []
    for i, axis in enumerate(domain.axes):
        with_next = np.array([cells, np.roll(cells, -1, axis=i)])
        pair = with_next.take(range(cells.shape[i] - (not axis.closed)), axis=i + 1).reshape(2, -1)
        step = np.eye(len(domain))[i] * (axis.high - axis.low) / cells.shape[i]
        pairs.append(pair)
        shifts.append(np.outer(step, np.ones(pair.shape[1])))
    first, second = np.hstack(pairs)
    return first, second, np.hstack(shifts)


def _integrated(first: Indices, second: Indices, rises: Array, counts: Array) -> Array:
    """The W, (replicates, cells), with W[second] - W[first] = rises, (pairs, replicates).

    On a line the rises are summed. On a circle or in several variables no W has them exactly, and
    this is the least-squares one, weighted by the data.
    """
    identity = sparse.eye_array(len(counts), format="csr")
    difference = identity[second] - identity[first]
    weighted = difference.T @ sparse.diags_array(np.sqrt(np.minimum(counts[first], counts[second])) + 1e-3)
    anchor = identity[[counts.argmax()]]
    normal = weighted @ difference + anchor.T @ anchor
    return np.asarray(splu(normal.tocsc()).solve(weighted @ rises).T)


def wells(energy: Array, depth: float) -> Indices:
    """The minima of a curve that have no lower point within a rise of `depth`, on either side."""
    found = []
    for cell in np.flatnonzero(np.r_[True, energy[1:] < energy[:-1]] & np.r_[energy[:-1] <= energy[1:], True]):
        sides = (energy[cell::-1] - energy[cell], energy[cell:] - energy[cell])
        if all(not np.any(side[: np.argmax(np.r_[side, np.inf] >= depth)] < 0) for side in sides):
            found.append(cell)
    return np.array(found, np.intp)
