"""`size: auto`: the smallest basis that predicts held-out blocks as well as any."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from memkern.base.arrays import Array
from memkern.base.settings import ModelSettings
from memkern.equation.basis import build
from memkern.equation.features import Features
from memkern.equation.forms import FORMS, POSITION
from memkern.frames.survey import Survey
from memkern.numerics.columns import Columns, combine
from memkern.numerics.correlation import products
from memkern.numerics.least_squares import Projector

CANDIDATES = {1: (3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28), 2: (3, 4, 5, 6, 8, 10), 3: (3, 4, 5)}
MAX_POLYNOMIALS = 12


def choose_size(settings: ModelSettings, survey: Survey) -> int:
    """First the size that the force needs; then, with that force, what the kernel at t = 0 needs."""
    n, form = len(survey.domain), FORMS["default"]
    wanted = build.per_axis(settings, n)
    kinds, smooth = (
        [axis.kind for axis in wanted],
        [axis.spline_degree for axis in wanted if axis.kind not in build.SIZES],
    )
    sizes = [size for size in CANDIDATES[n] if size > max(smooth, default=0)] or [max(smooth) + 1]
    sizes = [size for size in sizes if size <= MAX_POLYNOMIALS or "polynomials" not in kinds]
    features = {
        size: Features("default", build.build(replace(settings, size=size), survey), survey.domain, survey.speed)
        for size in sizes
    }
    blocks = [list(survey.sample[..., survey.sample_block == block]) for block in np.unique(survey.sample_block)]
    unit = survey.speed[:, None]

    def force_sums(size: int, motion: list[Array]) -> tuple[Array, Array]:
        basis = [features[size].evaluate([POSITION], motion)[POSITION]]
        return products(basis, basis), products(basis, [Columns.of(motion[2] / unit)])

    enough = _smallest_good(sizes, blocks, force_sums)
    gram, moment = map(sum, zip(*(force_sums(enough, motion) for motion in blocks), strict=True))
    force = Projector.onto(np.asarray(gram)).fit(np.asarray(moment))

    def kernel_sums(size: int, motion: list[Array]) -> tuple[Array, Array]:
        residual = motion[2] / unit - combine([features[enough].evaluate([POSITION], motion)[POSITION]], force)
        columns = features[size].evaluate(form.memory + form.rates, motion)
        memory, rates = [columns[term] for term in form.memory], [columns[term] for term in form.rates]
        return products(memory, memory), products(rates, [Columns.of(residual)])

    return _smallest_good([size for size in sizes if size >= enough], blocks, kernel_sums)


def _smallest_good(
    sizes: list[int], blocks: list[list[Array]], sums: Callable[[int, list[Array]], tuple[Array, Array]]
) -> int:
    """The smallest size whose held-out loss is within one standard error of the best."""
    losses = np.zeros((len(sizes), len(blocks)))
    for row, size in enumerate(sizes):
        grams, moments = map(np.array, zip(*(sums(size, motion) for motion in blocks), strict=True))
        for column, (gram, moment) in enumerate(zip(grams, moments, strict=True)):
            fit = Projector.onto(grams.sum(axis=0) - gram).fit(moments.sum(axis=0) - moment)
            losses[row, column] = np.sum(fit * (gram @ fit - 2 * moment))
    excess = losses - losses[losses.sum(axis=1).argmin()]
    good = excess.mean(axis=1) <= excess.std(axis=1, ddof=1) / np.sqrt(len(blocks))
    return sizes[int(good.argmax())]
