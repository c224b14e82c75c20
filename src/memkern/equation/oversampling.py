"""How many frames a fit may skip, where they lie far closer than any of its columns needs."""

import numpy as np

from memkern.base.arrays import Array
from memkern.base.settings import ModelSettings
from memkern.equation.features import Features
from memkern.frames.survey import Survey

FRAMES = 500_000  # of the data, below which there is little to gain
LAGS = 100  # that are left, at least
MOST = 15
ROUGH = 7e-5  # share of a column's variance that is left in its fourth differences, were it white


def step(settings: ModelSettings, features: Features, survey: Survey) -> int:
    """An odd number of frames; 1 for the exact path."""
    usual = (settings.form, settings.solver, settings.reversible) == ("default", "trapezoid", True)
    if settings.exact or not usual or survey.umbrellas or sum(survey.lengths) < FRAMES:
        return 1
    stretches = list(survey.stretches.reshape(3, len(survey.domain), -1))
    memory = features.dense(features.form.memory, stretches).reshape(-1, *survey.stretches.shape[2:])
    memory /= np.sqrt(np.mean(memory**2, axis=(1, 2), keepdims=True) + 1e-3 * np.mean(memory**2))
    for every in range(3, min(MOST, survey.lags // LAGS) + 1, 2):
        if not max(_rough(columns[..., ::every]) for columns in (memory, *survey.stretches[2])) < ROUGH:
            return every - 2
    return max(min(MOST, survey.lags // LAGS) - 1, 0) // 2 * 2 + 1


def _rough(series: Array) -> float:
    return float(np.mean(np.diff(series, 4) ** 2) / (70 * np.mean(series**2))) if series.shape[-1] > 4 else np.inf
