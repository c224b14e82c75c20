"""Statistics of the noise on the data that a model was fitted to, and the FDT."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from memkern.base import archive
from memkern.base.arrays import Array, Sums
from memkern.base.atomic import StrPath
from memkern.equation.solution import Solution
from memkern.estimation import lagged_sums, noise_series
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns
from memkern.numerics.correlation import Correlator
from memkern.numerics.jackknife import accumulate, replicates, stacked
from memkern.numerics.least_squares import Projector

POSITION_BINS = 50
NOISE_EDGES = np.linspace(-12, 12, 193)  # in standard deviations of u
FILE = "noise.npz"


@dataclass(frozen=True, eq=False)
class Fluctuations:
    """Every array's first axis is the jackknife's, as in the model. Those that do not apply are empty."""

    density: Array  # (n, bins) of the noise series
    moments: Array  # (n, 3): its mean, variance and kurtosis
    residual_moments: Array  # the same of u, the noise at time 0
    binned: Array  # (n, POSITION_BINS, 4): frames, mean and variance of the series, variance of u
    autocorrelation: Array  # (lags + 1, n, n) of the series
    projected: Array  # <noise(0) noise(t)^T> as a projected correlation
    predicted: Array  # the same by the FDT, <w M^T> K(t)
    kernel_sigma: Array  # (lags + 1, m, n), coefficients as of the kernel
    kernel_xi: Array


def load(path: StrPath) -> Fluctuations:
    fluctuations: Fluctuations = archive.load(path, [Fluctuations])
    return fluctuations


def noise_edges(solution: Solution) -> Array:
    """Of the histogram's bins: (n, bins + 1)."""
    return np.outer(np.sqrt(np.diag(solution.coefficients.residual[0])), NOISE_EDGES)


def _splits(solution: Solution) -> bool:
    features = solution.plan.features
    return features.form_name == "default" and features.basis.tie != "force"


def has_fdt(solution: Solution) -> bool:
    """Whether the observable is in the span of the memory features, so that the FDT can be stated."""
    fit, features = solution.coefficients, solution.plan.features
    projector = Projector.onto(fit.gram[0], features.tie(solution.form.memory, fit.free_force[0]))
    explained = np.diag(fit.overlap[0] @ projector.fit(fit.overlap[0].T)) / np.diag(fit.observable[0])
    whole = len(projector.weights) == 1  # vector features give only the trace of the covariance
    return whole and not solution.form.instantaneous and bool(np.all(explained > 1 - 1e-6))


def measure(solution: Solution, runs: Sequence[Trajectory], block: Block) -> Sums:
    """The pass over one block."""
    plan, form, n = solution.plan, solution.form, len(solution.domain)
    features, lags, drift = plan.features, plan.lags, solution.coefficients.drift[0]
    parts = features.parity(form.rates * 2 * _splits(solution))
    lagged = lagged_sums.LaggedSums(plan, lags, parts, "residual", plan.reversible)
    series = Correlator(lags, np.ones(n), np.arange(n), np.arange(n), reversible=False)
    size = min(lagged.correlator.core, series.core)
    memory, edges, sums = (
        noise_series.Filter(solution, next_fast_len(size + 3 * lags, real=True)),
        noise_edges(solution),
        Sums(),
    )
    # The series has a history, and that needs one of its own.
    for window in kinematics.windows(runs, block, size, 2 * lags, form.order):
        columns, residual = lagged_sums.evaluate(plan, drift, window.motion)
        values, new = memory.noise(columns, residual), slice(window.history, None)
        accumulate(sums, _tally(solution, window.motion[0][:, new], values[:, new], residual[:, new], edges))
        history = min(window.history, lags)
        near = slice(window.history - history, None)
        series.add([Columns.of(values[:, near])], history)
        (x, v, a), u, extra = (part[:, near] for part in window.motion[:3]), residual[:, near], []
        if _splits(solution):  # dM/dt = h' u + (h' f + h'' v^2)
            extra = [
                *features.evaluate(form.memory, [x, u]).values(),
                *features.evaluate(form.rates, [x, v, a - u]).values(),
            ]
        lagged.add(
            {term: replace(part, values=part.values[:, near]) for term, part in columns.items()}, u, extra, history
        )
    sums["series"], sums["series_pairs"] = series.sums()
    return sums | lagged.sums()


def _tally(solution: Solution, x: Array, values: Array, residual: Array, edges: Array) -> Sums:
    def powers(row: Array) -> Array:
        square = row * row
        return np.array([len(row), row.sum(), square.sum(), square @ row, square @ square])

    histogram, binned, bins = [], [], len(NOISE_EDGES) - 1
    for axis, position, row, u, edge in zip(solution.domain.axes, x, values, residual, edges, strict=True):
        place = np.clip(np.nan_to_num((row - edge[0]) * (bins / (edge[-1] - edge[0])) + 1), 0, bins + 1)
        histogram.append(np.bincount(place.astype(np.intp), minlength=bins + 2)[1:-1])
        cell = axis.cell(axis.wrap(position), POSITION_BINS)
        binned.append([np.bincount(cell, weights, POSITION_BINS) for weights in (None, row, row * row, u, u * u)])
    return {
        "histogram": np.array(histogram),
        "binned": np.array(binned),
        "powers": np.array([[powers(row) for row in rows] for rows in (values, residual)]),
    }


def conclude(solution: Solution, blocks: Iterable[Sums]) -> Fluctuations:
    """Each replicate of the sums goes with the replicate of the model that lacks the same block."""
    fdt = has_fdt(solution)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        every = (_estimate(solution, replicate, sums, fdt) for replicate, sums in enumerate(replicates(blocks)))
        return Fluctuations(**stacked(every))


def _estimate(solution: Solution, replicate: int, sums: Sums, fdt: bool) -> Sums:
    plan, fit, n, nothing = solution.plan, solution.coefficients, len(solution.domain), np.zeros(0)
    means = lagged_sums.means(plan, sums, fit.drift[replicate] - fit.drift[0])
    projected = noise_series.project(solution, replicate, *means)
    parts = [nothing, nothing]
    if _splits(solution):
        tie = plan.features.tie(solution.form.memory, fit.free_force[replicate])
        parts = list(map(Projector.onto(fit.gram[replicate], tie).fit, np.split(projected[:, n:], 2, axis=1)))
    frames = sums["powers"][0, 0, 0]
    _, first, second, third, fourth = np.moveaxis(sums["powers"] / frames, -1, 0)
    variance = second - first**2
    kurtosis = (fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4) / variance**2
    moments = np.stack([first, variance, kurtosis], axis=-1)
    count, *totals = sums["binned"].swapaxes(0, 1)
    level, square, u_level, u_square = totals / np.where(count > 1, count, np.nan)
    return {
        "density": sums["histogram"] / (frames * np.diff(noise_edges(solution))),
        "moments": moments[0],
        "residual_moments": moments[1],
        "binned": np.stack([count, level, square - level**2, u_square - u_level**2], axis=-1),
        "autocorrelation": (sums["series"] / sums["series_pairs"]).transpose(2, 0, 1),
        "projected": projected[:, :n],
        "predicted": fit.overlap[replicate] @ fit.kernel[replicate] if fdt else nothing,
        "kernel_sigma": parts[0],
        "kernel_xi": parts[1],
    }
