"""Simulation of a fitted GLE, from Python."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from memkern.base import schema
from memkern.base.errors import InputError, suggest
from memkern.base.settings import DynamicsSettings
from memkern.estimation.model import Model, like
from memkern.frames.trajectory import Trajectory, in_memory
from memkern.prediction import dynamics
from memkern.prediction.embed import embed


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
) -> list[Trajectory]:
    """Simulate a model of one variable, in parallel replicas that each last `time`.

    `runs` is the data that the model was fitted to: its kernel is estimated again in a coordinate
    of constant mass. `kind` is "position", "constant" (a kernel that is the same everywhere) or
    "markovian" (no memory). The other arguments are the keys of a study's `resimulate`.
    """
    options = schema.arguments(
        DynamicsSettings, time=time, replicas=replicas, seed=seed, max_lag=max_lag, max_modes=max_modes
    )
    if kind not in dynamics.KINDS:
        raise InputError(f"`kind` cannot be {kind!r}. {suggest(kind, dynamics.KINDS)}")
    embedding = embed(model, like(model._solution, runs), options.max_lag, options.max_modes)
    frames, axis = (
        dynamics.frame_count(embedding, options.time, options.replicas),
        embedding.coordinate.interval,
    )

    def one(replica: int) -> Trajectory:
        x = np.concatenate(list(dynamics.simulate(embedding, kind, frames, options.seed, replica)))
        return in_memory(
            x[:, None], dt=embedding.dt, names=(axis.name,), period=(axis.period,), label=f"replica {replica}"
        )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(one, range(options.replicas)))
