"""Sums at lag 0, and the least-squares fits that they give: mean force, drift and mass."""

from collections.abc import Iterable, Sequence

import numpy as np

from memkern.base.arrays import Array, Sums
from memkern.equation.features import unique
from memkern.equation.forms import ACCELERATION, POSITION, Term
from memkern.equation.plan import Plan
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns
from memkern.numerics.correlation import products
from memkern.numerics.jackknife import accumulate, replicates, stacked
from memkern.numerics.least_squares import Projector

# Under white noise, finite differences lose a share of order (friction dt) of v v^T, both in the mass and
# in <h a> = -<h' v v^T>. These multiples of (a dt)(a dt)^T put it back, by the highest derivative at hand.
SMEARING = {0: (1 / 2, 1 / 4), 1: (0, 1 / 2), 2: (0, 0)}


def _terms(plan: Plan) -> tuple[Term, ...]:
    form = plan.features.form
    return unique(POSITION, ACCELERATION, form.observable, form.target, *form.drift)


def project(plan: Plan, runs: Sequence[Trajectory], block: Block) -> Sums:
    """The pass over one block."""
    features, terms, sums = plan.features, _terms(plan), Sums()
    size = 2**14 if features.size(terms) < 100 else 2**12
    for window in kinematics.windows(runs, block, size, order=features.form.order):
        columns = list(features.evaluate(terms, window.motion).values())
        x, v = features.domain.wrap(window.motion[0]), window.motion[1]
        part = {"frames": np.array(x.shape[1]), "histogram": features.domain.histogram(x)}
        splines = columns[0]
        if plan.mass_basis:
            index, values = plan.mass_basis.along(x)
            splines = Columns(index, values[0], plan.mass_basis.size)
            part["mass_gram"] = products([splines], [splines])
        squares, part["products"] = v[:, None] * v, products(columns, columns)
        if features.form.instantaneous:
            kick = plan.dt * window.motion[2]
            in_mass, in_force = SMEARING[max(runs[0].orders)]
            squares += in_mass * kick[:, None] * kick
            slopes = features.evaluate([POSITION.rate], [x, kick])[POSITION.rate]
            pull = np.ix_(features.locate([POSITION], terms), features.locate([ACCELERATION], terms))
            part["products"][pull] -= in_force * products([slopes], [Columns.of(kick)])
        accumulate(sums, part | {"mass": products([splines], [Columns.of(squares.reshape(len(v) ** 2, -1))])})
    return sums


def conclude(plan: Plan, blocks: Iterable[Sums]) -> Sums:
    """The fits of every jackknife replicate, under the names that they have in `Coefficients`."""
    return stacked(_estimate(plan, sums) for sums in replicates(blocks))


def _estimate(plan: Plan, sums: Sums) -> Sums:
    features, form, terms, n = plan.features, plan.features.form, _terms(plan), len(plan.features.domain)
    means = plan.with_reversal(sums["products"] / sums["frames"], terms, terms)

    def mean(left: Sequence[Term], right: Sequence[Term]) -> Array:
        return means[features.locate(left, terms)[:, None], features.locate(right, terms)]

    gram, pull, push = mean([POSITION], [POSITION]), mean([POSITION], [ACCELERATION]), mean(form.drift, [form.target])
    free_force = Projector.onto(gram).fit(pull)
    drift = Projector.onto(mean(form.drift, form.drift), features.tie(form.drift, free_force)).fit(push)
    mass_gram = sums["mass_gram"] if plan.mass_basis else gram * sums["frames"]
    return {
        "frames": sums["frames"],
        "histogram": sums["histogram"],
        "free_force": free_force,
        "force": Projector.onto(gram, features.tie([POSITION], free_force)).fit(pull),
        "inverse_mass": Projector.onto(mass_gram).fit(sums["mass"]).reshape(-1, n, n),
        "velocity_variance": sums["mass"].sum(axis=0).reshape(n, n) / sums["frames"],  # the splines sum to one
        "drift": drift,
        "observable": mean([form.observable], [form.observable]),
        "residual": mean([form.target], [form.target]) - drift.T @ push,
    }
