"""How many frames a fit may skip, where they lie far closer than its columns need, and its columns on the rest."""

from collections.abc import Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.compiled import inner
from memkern.base.settings import ModelSettings
from memkern.equation.features import Features
from memkern.equation.forms import POSITION, Term
from memkern.frames.kinematics import steps
from memkern.frames.survey import Survey
from memkern.numerics.columns import Columns

FRAMES = 500_000  # of the data, below which there is little to gain
LAGS = 100  # that are left, at least
MOST = 15
ROUGH = 4e-5  # what fourth differences leave of the acceleration, as a share of what they leave of white noise
QUICKEST, USUAL = 1.1, 0.35  # radians of any memory feature, and of most, between the frames that are taken
SAMPLE = 20_000  # frames that tell that
RARE = 5  # of those, under which a feature is not judged
RATE = 3 / 4, -3 / 20, 1 / 60  # the weights of a central difference of sixth order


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


def columns(features: Features, terms: Sequence[Term], motion: Sequence[Array], dt: float) -> dict[Term, Columns]:
    """As `features.evaluate`, on frames that are `dt` apart after skipping.

    The rates of a spline have kinks, whose high frequencies would fold onto the low ones of the kernel. The spline
    itself is smoother. So its rates are differences over the frames that are taken, and the chain rule gives only what
    the same differences miss of v and a: at the ends of the window, that is all.
    """
    x, v, a = motion
    path = np.cumsum(np.c_[np.zeros(len(x)), steps(x, [axis.period for axis in features.domain.axes])], axis=1)
    missed_v, missed_a = v.copy(), a.copy()
    _add_rate(path, -1 / dt, missed_v)
    _add_rate(v, -1 / dt, missed_a)
    own = POSITION, POSITION.rate, POSITION.rate.rate
    found = features.evaluate(own, [x, missed_v, missed_a])
    for term in own[:2]:
        _add_rate(found[term].values, 1 / dt, found[term.rate].values)
    return found | features.evaluate([term for term in terms if term not in own], motion)


@inner
def _add_rate(values: Array, scale: float, out: Array) -> None:
    for row in range(len(values)):
        y, target = values[row], out[row, 3:-3]
        for k in range(len(target)):
            near, middle, far = y[k + 4] - y[k + 2], y[k + 5] - y[k + 1], y[k + 6] - y[k]
            target[k] += scale * (RATE[0] * near + RATE[1] * middle + RATE[2] * far)
