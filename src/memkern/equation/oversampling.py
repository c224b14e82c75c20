"""How many frames a fit may skip, where they lie far closer than its columns need."""

from collections.abc import Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.settings import ModelSettings
from memkern.equation.features import Features
from memkern.equation.forms import POSITION
from memkern.frames.survey import Survey
from memkern.numerics.columns import Columns, combine
from memkern.numerics.correlation import products
from memkern.numerics.jackknife import total
from memkern.numerics.least_squares import Projector

FRAMES = 500_000  # of the data, below which there is little to gain
LAGS = 100  # that are left, at least
MOST = 15
ROUGH = 4e-5  # what fourth differences leave of the acceleration, as a share of what they leave of white noise
QUICKEST, USUAL = 0.9, 0.35  # radians of any memory feature, and of most, between the frames that are taken
BIAS = 1 / 20  # of K(0), in standard errors
SAMPLE = 20_000  # frames that tell the radians
RARE = 5  # of those, under which a feature is not judged
PLACES = 1000  # of those, where the bias is judged
TOGETHER = 100  # stretches whose columns are in memory at once


def step(settings: ModelSettings, features: Features, survey: Survey) -> int:
    """An odd number of frames; 1 for the exact path."""
    usual = (settings.form, settings.solver, settings.reversible) == ("default", "trapezoid", True)
    if settings.exact or not usual or survey.umbrellas or sum(survey.lengths) < FRAMES or not survey.stretches.size:
        return 1
    every, most = 1, min(MOST, survey.lags // LAGS)
    while every + 2 <= most and all(_rough(a[:, :: every + 2]) < ROUGH for a in survey.stretches[2]):
        every += 2
    if every == 1:
        return 1
    sample = survey.sample[..., :: 1 + survey.sample.shape[-1] // SAMPLE]
    form, motion = features.form, list(sample[..., np.argsort(sample[0, 0])])
    basis, memory, rates = (features.dense(terms, motion) for terms in ([POSITION], form.memory, form.rates))
    seen = np.count_nonzero(memory, axis=1) >= RARE
    memory, rates = memory[seen], survey.dt * rates[seen]
    if not (steps := range(3, int(min(every, _slow_enough(memory, rates))) + 1, 2)):
        return 1
    force = Projector.onto(basis @ basis.T).fit(basis @ motion[2].T)
    lost, jolts, variance = _on_stretches(features, force, survey.stretches, steps)
    biases = _in_errors(survey.dt * lost[:, seen], jolts, variance, memory, rates) * np.sqrt(sum(survey.lengths))
    return 1 + 2 * int(np.logical_and.accumulate(biases < BIAS).sum())


def _rough(series: Array) -> float:
    return float(np.mean(np.diff(series, 4) ** 2) / (70 * np.mean(series**2)))


def _slow_enough(memory: Array, rates: Array) -> float:
    """The step up to which little of the features' fast motion is taken for slow."""
    if not len(memory):
        return 1
    turns = np.sum(rates**2, axis=1) / np.sum(memory**2, axis=1)
    usual_turn = np.average(turns, weights=np.count_nonzero(memory, axis=1))
    return float(min(QUICKEST / np.sqrt(turns.max()), USUAL / np.sqrt(usual_turn)))


def _on_stretches(features: Features, force: Array, stretches: Array, steps: Sequence[int]) -> tuple[Array, ...]:
    """What each step loses of <dM/dt u^T>, (steps, m, n); the mean square of u's change in a frame, and that of u.

    The differences that stand for the rates are off by a seventieth of a sixth difference, in the part h'' v^2. That
    matters where u is as abrupt as a spline: at a wall, whose force has a kink that the basis misses.
    """
    _, n, count, length = stretches.shape
    rates = features.form.rates

    def sums(chosen: Array) -> Array:
        x, v, a = stretches[:, :, chosen].reshape(3, n, -1)
        columns = features.evaluate([POSITION, *rates], [x, v, np.zeros_like(a)])
        u = (a - combine([columns[POSITION]], force)).reshape(n, -1, length)
        sixth = np.zeros((len(steps), *u.shape))
        for row, k in zip(sixth, steps, strict=True):
            rest = u / (70 * (length - 6 * k))
            for _ in range(6):
                rest = rest[..., k:] - rest[..., :-k]
            row[..., 3 * k : -3 * k] = rest
        lost = products([Columns.of(sixth.reshape(-1, x.shape[1]))], [columns[term] for term in rates])
        squares = [np.sum(each**2, axis=(1, 2)) / length for each in (np.diff(u), u)]
        return np.vstack([*lost.reshape(len(steps), n, -1).swapaxes(1, 2), *squares])

    order = np.argsort(stretches[0, 0, :, 0])  # so that few splines are alive at once
    means = total(map(sums, np.array_split(order, 1 + count // TOGETHER))) / count
    return means[:-2].reshape(len(steps), -1, n), means[-2], means[-1]


def _in_errors(lost: Array, jolts: Array, variance: Array, memory: Array, rates: Array) -> Array:
    """For each step, the largest bias of K(0) along the data, over the standard error that one frame would have.

    Over a run, dM/dt u sums to what -M du/dt does. So take the combinations of features that turn at one rate each:
    the terms of such a sum are independent once it or u has turned by a radian.
    """
    projector = Projector.onto(memory @ memory.T / memory.shape[1])
    squares, axes = np.linalg.eigh(projector.matrix(rates @ rates.T / rates.shape[1]))
    weights, turns = projector.weights[0] @ axes, np.sqrt(np.abs(squares))[:, None] + np.sqrt(jolts / variance)
    places = memory[:, :: 1 + memory.shape[1] // PLACES].T @ weights
    places = places[places.any(axis=1)]
    return np.asarray(np.max(np.abs(places @ (weights.T @ lost)) / np.sqrt(places**2 @ (jolts / turns)), axis=(1, 2)))
