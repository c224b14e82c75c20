"""The integrator.

A step is a kick, a drift, the bath, a drift and a kick. The bath turns (p, z) by an exact
rotation, applies the exact Ornstein-Uhlenbeck step, and turns again, all at fixed q. So it keeps
the Gaussian law of (p, z) for any g, and only velocity Verlet's second-order error is left.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import expm

from memkern.base.arrays import Array
from memkern.base.compiled import compiled
from memkern.frames import trajectory
from memkern.prediction.embed import Embedding
from memkern.prediction.modes import drift_matrix

KINDS = ("position", "constant", "markovian")
STEP = 0.2  # radians of the fastest motion, at most
CHUNK = 2**18
TIMES_THE_DATA = 10
MOST_FRAMES = 20_000_000  # over all replicas, unless a time is given


def frame_count(embedding: Embedding, time: float | None, replicas: int) -> int:
    """Of one replica."""
    if time is None:
        total = min(TIMES_THE_DATA * embedding.duration / embedding.dt, MOST_FRAMES)
        return int(max(total / replicas, 10 * embedding.solution.plan.lags))
    return round(time / embedding.dt) + 1


def simulate(embedding: Embedding, kind: str, frames: int, seed: int, replica: int) -> Iterator[Array]:
    """One replica that starts in equilibrium, in chunks, in the user's coordinate."""
    grid, density, spread = embedding.grid, embedding.density, np.sqrt(embedding.variance)
    weights, friction = embedding.weights, embedding.delta
    matrix, coupled = drift_matrix(embedding.modes)
    if kind == "constant":
        weights, friction = np.tile(embedding.mean_weights, (len(grid), 1)), np.full(len(grid), density @ friction)
    coupling = np.zeros((len(grid), len(matrix)))
    coupling[:, coupled] = np.sqrt(weights)
    if kind == "markovian":
        friction = friction + weights @ np.array([mode.integral() for mode in embedding.modes])
        matrix, coupling = np.zeros((0, 0)), coupling[:, :0]
    bulk = density > 1e-3 * density.max()
    squares = np.abs(np.gradient(embedding.force, grid)) + (coupling**2).sum(axis=1)
    fastest = max(np.sqrt(squares[bulk].max()), np.abs(matrix).max(initial=0) / 2)
    substeps = int(np.ceil(embedding.dt * fastest / STEP))
    step = embedding.dt / substeps
    decay = expm(-step * matrix) if len(matrix) else matrix
    values, vectors = np.linalg.eigh(np.eye(len(matrix)) - decay @ decay.T)
    kicks = np.ascontiguousarray(spread * vectors * np.sqrt(values.clip(0)))
    table = np.column_stack([embedding.force, friction, coupling])
    random = np.random.default_rng([seed, KINDS.index(kind), replica])
    start = np.interp(random.random(), np.cumsum(density) - density / 2, grid)
    state = np.r_[start, spread * random.standard_normal(1 + len(matrix))]
    for done in range(0, frames, CHUNK):
        q = np.empty(min(CHUNK, frames - done))
        _advance(
            state,
            q,
            grid[0],
            grid[-1],
            bool(embedding.coordinate.period),
            table,
            decay,
            kicks,
            spread,
            step,
            substeps,
            random,
        )
        yield embedding.coordinate.position(q)


def store(folder: Path, embedding: Embedding, kind: str, frames: int, seed: int, replica: int) -> None:
    axis = embedding.coordinate.interval
    metadata = {"dt": embedding.dt, "period": {axis.name: axis.period} if axis.period else {}}
    with trajectory.writing(folder / f"replica_{replica:04d}.parquet", [axis.name], metadata) as append:
        for x in simulate(embedding, kind, frames, seed, replica):
            append(x[:, None])


def stored(folder: str) -> list[trajectory.Trajectory]:
    return [trajectory.on_disk(path) for path in sorted(Path(folder).glob("*.parquet"))]


@compiled
def _advance(
    state: Array,
    out: Array,
    low: float,
    high: float,
    closed: bool,
    table: Array,
    decay: Array,
    kicks: Array,
    spread: float,
    step: float,
    substeps: int,
    random: Any,
) -> None:
    q, p, z, size = state[0], state[1], state[2:], len(decay)
    g, old, noise = np.empty(size), np.empty(size), np.empty(size)
    scale, last = (len(table) - 1) / (high - low), len(table) - 1

    def locate(q: float) -> tuple[int, float]:
        at = (q - low) * scale
        if closed:
            at -= last * np.floor(at / last)
        row = min(max(int(at), 0), last - 1)
        return row, at - row  # beyond the table, the wall goes on linearly

    row, share = locate(q)
    force = table[row, 0] + share * (table[row + 1, 0] - table[row, 0])
    for frame in range(len(out)):
        for _ in range(substeps):
            p += 0.5 * step * force
            q += 0.5 * step * p
            row, share = locate(q)
            square = 0.0
            for i in range(size):
                g[i] = 0.25 * step * (table[row, 2 + i] + share * (table[row + 1, 2 + i] - table[row, 2 + i]))
                square += g[i] * g[i]
            for half in range(2):
                pull = 0.0
                for i in range(size):
                    pull += g[i] * z[i]
                mean = (p + pull) / (1 + square)  # the midpoint rule for a rotation is a rotation
                p = 2 * mean - p
                for i in range(size):
                    z[i] -= 2 * g[i] * mean
                if half == 0:
                    for i in range(size):
                        old[i], noise[i] = z[i], random.standard_normal()
                    for i in range(size):
                        total = 0.0
                        for j in range(size):
                            total += decay[i, j] * old[j] + kicks[i, j] * noise[j]
                        z[i] = total
                    drag = 0.5 * step * (table[row, 1] + share * (table[row + 1, 1] - table[row, 1]))
                    if drag > 0:
                        kept = (1 - drag) / (1 + drag)  # gives the right diffusion at any step
                        p = kept * p + spread * np.sqrt(1 - kept * kept) * random.standard_normal()
            q += 0.5 * step * p
            if closed:
                q -= (high - low) * np.floor((q - low) / (high - low))
            row, share = locate(q)
            force = table[row, 0] + share * (table[row + 1, 0] - table[row, 0])
            p += 0.5 * step * force
        out[frame] = q
    state[0], state[1] = q, p
