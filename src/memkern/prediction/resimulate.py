"""Simulate replicas of a fitted GLE: in memory for `memkern.resimulate`, and into files for the workflow."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base import limits, parallel, schema
from memkern.base.errors import InputError, suggest, warn
from memkern.base.settings import DynamicsSettings
from memkern.estimation.model.model import Model, data_of, solution_of
from memkern.frames import trajectory, trajectory_file
from memkern.frames.trajectory import Trajectory, in_memory
from memkern.prediction import dynamics
from memkern.prediction.embed import embed
from memkern.prediction.embedding import Embedding

DEFAULT_DURATION = 10  # the time of all replicas together, in multiples of that of the data
MAX_DEFAULT_FRAMES = 20_000_000  # over all replicas, unless a time is given


def resimulate(
    model: Model,
    runs: Any,
    *,
    time: float | None = None,
    replicas: int = 20,
    seed: int = 1,
    kind: str = "position",
    max_lag: float | None = None,
    max_modes: int = 5,
    bias_force: Any = None,
) -> list[Trajectory]:
    """Simulate a model of one variable, and return the trajectories of independent replicas.

    Unless the model is diffusive, its kernel is estimated again from `runs`, in a coordinate of constant mass.

    Args:
        model: A model of one variable, from `memkern.fit` or `memkern.load`.
        runs: The trajectories that the model was fitted to, as for `memkern.fit`.
        time: The length of each replica, in the unit of the data. By default, all together are ten times as long as the
            data, up to 2·10⁷ frames.
        replicas: The number of trajectories.
        seed: Chooses the random numbers of the simulation.
        kind: "position" (the full kernel), "constant" (one kernel for all positions) or "markovian" (no memory).
        max_lag: The time up to which the kernel is fitted by modes. By default, it is the model's, or up to three times
            that if it raised `short_lag`.
        max_modes: The largest number of damped oscillations and exponentials in that fit.
        bias_force: That of `memkern.fit`. It is needed again only for a model that has been saved and loaded.

    Returns:
        A `Trajectory` for each replica, with `values` (frames, 1) in the unit of x.

    Examples:
        >>> simulated = memkern.resimulate(model, runs, time=100, replicas=2)
        >>> [run.values.shape for run in simulated]
        [(1001, 1), (1001, 1)]
    """
    options = schema.arguments(
        DynamicsSettings, time=time, replicas=replicas, seed=seed, max_lag=max_lag, max_modes=max_modes
    )
    if not isinstance(kind, str) or kind not in dynamics.KINDS:
        raise InputError(f"`kind` cannot be {kind!r:.60}. {suggest(kind, dynamics.KINDS)}")
    solution = solution_of(model)
    warn(finding for finding in solution.findings if finding.code == "unresolved")
    embedding = embed(solution, data_of(model, runs, bias_force), options.max_lag, options.max_modes)
    frames = frames_per_replica(embedding, options.time, options.replicas)
    axis = embedding.coordinate.interval

    def simulate_replica(replica: int) -> Trajectory:
        x = np.concatenate(list(dynamics.simulate(embedding, kind, frames, options.seed, replica)))
        return in_memory(
            x[:, None], dt=embedding.dt, names=(axis.name,), period=(axis.period,), label=f"replica {replica}"
        )

    with ThreadPoolExecutor(parallel.available_cores()) as pool:
        return list(pool.map(simulate_replica, range(options.replicas)))


def frames_per_replica(embedding: Embedding, time: float | None, replicas: int) -> int:
    """Return the number of frames in a replica that lasts `time`. By default, it is at least ten times max_lag."""
    if time is None:
        total = min(DEFAULT_DURATION * embedding.duration / embedding.dt, MAX_DEFAULT_FRAMES)
        return int(max(total / replicas, 10 * embedding.solution.plan.lags))
    limits.check_simulated(time, replicas, embedding.dt)
    return round(time / embedding.dt) + 1


def write_replica(folder: Path, embedding: Embedding, kind: str, frames: int, seed: int, replica: int) -> None:
    """Simulate one replica into a Parquet file in this folder, a chunk at a time."""
    axis = embedding.coordinate.interval
    metadata = {"dt": embedding.dt, "period": {axis.name: axis.period} if axis.period else {}}
    with trajectory_file.writing(
        folder / f"replica_{replica:04d}.parquet", [axis.name], metadata, packed=True
    ) as append:
        for x in dynamics.simulate(embedding, kind, frames, seed, replica):
            append(x[:, None])


def open_replicas(folder: str) -> list[trajectory.Trajectory]:
    """Return the trajectories that `write_replica` left in a folder."""
    return [trajectory_file.on_disk(path) for path in sorted(Path(folder).glob("*.parquet"))]
