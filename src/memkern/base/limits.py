"""Limits far beyond real use, which turn a slip of the pen into a short refusal and not an endless job."""

import math

from memkern.base.errors import InputError
from memkern.base.settings import ModelSettings, Study

MIN_LAGS = 8
MAX_LAGS_TIMES_SIZE = 2_000_000
MAX_LAGS_TIMES_SIZE_SQUARED = 50_000_000
MAX_SIMULATED = 2_000_000_000  # frames of a resimulation over all replicas, which take 16 GB


def check_size(lags: int, size: int, where: str = "") -> None:
    """`size` counts the features of the drift or of the memory."""
    if lags * size > MAX_LAGS_TIMES_SIZE or lags * size**2 > MAX_LAGS_TIMES_SIZE_SQUARED:
        raise InputError(
            f"{where}{lags:,} lags with a basis of size {size:,} are past the limit (lags times size "
            f"{MAX_LAGS_TIMES_SIZE:,}; lags times size squared {MAX_LAGS_TIMES_SIZE_SQUARED:,}). "
            "Lower max_lag or `size`, or set `stride`."
        )


def least_size(model: ModelSettings, n: int) -> int:
    """The features that a model of n variables has at least, told without building its basis."""
    sizes = model.size if isinstance(model.size, tuple) else (model.size,) * n
    knots = model.knots or ()
    each_knots = knots if any(isinstance(part, tuple) for part in knots) else (knots,) * n
    by_size = math.prod(size for size in sizes if isinstance(size, int))
    by_knots = math.prod(len(part) - 1 for part in each_knots if isinstance(part, tuple) and part)
    powers = math.comb(model.velocity_degree + n, n) if model.form == "phase_space" else 1
    return max(by_size, by_knots) * powers


def check_study(study: Study, dt: float | None, n: int) -> None:
    """All that can be told before any job, with the time between frames if that is known."""
    step, max_lag = dt and dt * study.stride, study.fixed_lag or 0
    lags = max(math.ceil(max_lag / step - 1e-6), MIN_LAGS) if step else MIN_LAGS
    if dt and step and study.simulation:
        frames, max_lag = study.simulation.steps // study.simulation.every, max_lag or MIN_LAGS * step
        if (frames * dt - study.discard) < max_lag:
            raise InputError(
                f"A replica of {study.simulation.steps:,} steps lasts {frames * dt:g}, which is shorter than the lag: "
                f"max_lag is {max_lag:g}, after `discard` {study.discard:g}. Raise `simulation.steps`, or lower "
                "max_lag."
            )
    for name, model in study.models.items():
        made = lags if model.diffusive or lags == MIN_LAGS else lags * study.interpolate
        check_size(made, least_size(model, min(n, 3)), f"Model '{name}': ")
    if study.resimulate and study.resimulate.time and study.fixed_lag:
        longest_step = study.fixed_lag / min(lags, 50)  # it thins the frames to no fewer lags than that
        check_simulated(study.resimulate.time, study.resimulate.replicas, longest_step, "resimulate.")


def check_simulated(time: float, replicas: int, dt: float, where: str = "") -> None:
    if (frames := time / dt * replicas) > MAX_SIMULATED:
        raise InputError(
            f"`{where}time`, {time:g} in {replicas} replicas, takes {frames:.2g} frames or more, and the limit is "
            f"{MAX_SIMULATED:.0e}. Lower it."
        )
