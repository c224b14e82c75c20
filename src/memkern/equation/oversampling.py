"""How many frames a fit may skip, where they lie far closer than any of its columns needs."""

import numpy as np

from memkern.base.arrays import Array
from memkern.base.settings import ModelSettings
from memkern.equation.features import Features
from memkern.frames.survey import Survey

FRAMES = 500_000  # of the data, below which there is little to gain
LAGS = 100  # that are left, at least
MOST = 15
ROUGH = 4e-5  # what fourth differences leave of the acceleration, as a share of what they leave of white noise
QUICKEST, USUAL = 0.65, 0.2  # radians of any memory feature, and of most, between the frames that are taken
SAMPLE = 20_000  # frames that tell that
RARE = 5  # of those, under which a feature is not judged


def step(settings: ModelSettings, features: Features, survey: Survey) -> int:
    """An odd number of frames; 1 for the exact path."""
    usual = (settings.form, settings.solver, settings.reversible) == ("default", "trapezoid", True)
    if settings.exact or not usual or survey.umbrellas or sum(survey.lengths) < FRAMES or not survey.stretches.size:
        return 1
    every, most = 1, min(MOST, survey.lags // LAGS)
    while every + 2 <= most and all(_rough(a[:, :: every + 2]) < ROUGH for a in survey.stretches):
        every += 2
    if every == 1:
        return 1
    sample = survey.sample[..., :: 1 + survey.sample.shape[-1] // SAMPLE]
    motion = list(sample[..., np.argsort(sample[0, 0])])
    memory, rates = (features.dense(terms, motion) for terms in (features.form.memory, features.form.rates))
    seen = np.count_nonzero(memory, axis=1) >= RARE
    turns = survey.dt**2 * np.sum(rates[seen] ** 2, axis=1) / np.sum(memory[seen] ** 2, axis=1)
    usual_turn = np.average(turns, weights=np.count_nonzero(memory[seen], axis=1)) if seen.any() else np.inf
    allowed = min(every, QUICKEST / np.sqrt(turns.max(initial=1e-60)), USUAL / np.sqrt(usual_turn))
    return max(int(allowed - 1), 0) // 2 * 2 + 1


def _rough(series: Array) -> float:
    return float(np.mean(np.diff(series, 4) ** 2) / (70 * np.mean(series**2)))
