"""The first pass: sums at lag 0, and the least-squares fits that they give for mean force, drift and mass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.features import unique
from memkern.equation.forms import ACCELERATION, POSITION, Term
from memkern.equation.plan import Plan
from memkern.equation.solution import StaticFit
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns
from memkern.numerics.correlation import products
from memkern.numerics.jackknife import replicates, stacked, total
from memkern.numerics.least_squares import Projector

# Under white noise, finite differences lose a share of order (friction dt) of v v^T, both in the mass and
# in <h a> = -<h' v v^T>. These multiples of (a dt)(a dt)^T put it back, by the highest derivative at hand.
SMEARING = {0: (1 / 2, 1 / 4), 1: (0, 1 / 2), 2: (0, 0)}


@dataclass(frozen=True, eq=False)
class StaticSums:
    """Over frames. The g are the splines of the mass."""

    frames: Array  # ()
    histogram: Array  # (cells,)
    products: Array  # of every two columns of `_terms`
    mass: Array  # g v v^T: (splines, n * n)
    mass_gram: Array  # g g^T, or empty where the g are the basis


def _terms(plan: Plan) -> tuple[Term, ...]:
    form = plan.features.form
    return unique(POSITION, ACCELERATION, form.observable, form.target, *form.drift)


def measure(plan: Plan, runs: Sequence[Trajectory], block: Block) -> StaticSums:
    """The pass over one block."""
    size = 2**14 if plan.features.size(_terms(plan)) < 100 else 2**12
    if plan.every > 1:
        return _thinned(plan, runs, block, size)
    windows = kinematics.windows(runs, block, size, order=plan.features.form.order)
    return total(_window(plan, window.motion, max(runs[0].orders)) for window in windows)


def _thinned(plan: Plan, runs: Sequence[Trajectory], block: Block, size: int) -> StaticSums:
    """The histogram still counts every frame."""
    windows, domain = kinematics.thinned_windows(runs, block, size, 0, plan.every), plan.features.domain
    sums = total(_window(plan, window.motion, max(runs[0].orders)) for window in windows)
    counts = total(domain.histogram(domain.wrap(given[0][:, 1:-1])) for _, _, given in kinematics.slabs(runs, block))
    scale = counts.sum() / sums.frames
    return StaticSums(np.array(counts.sum()), counts, scale * sums.products, scale * sums.mass, scale * sums.mass_gram)


def _window(plan: Plan, motion: Sequence[Array], highest_given: int) -> StaticSums:
    features, terms = plan.features, _terms(plan)
    x, v = features.domain.wrap(motion[0]), motion[1]
    columns = list(features.evaluate(terms, motion).values())
    pairs = products(columns, columns)
    squares = v[:, None] * v
    if features.form.instantaneous:
        in_mass, in_force = SMEARING[highest_given]
        kick = plan.dt * motion[2]
        slopes = features.evaluate([POSITION.rate], [x, kick])[POSITION.rate]
        squares += in_mass * kick[:, None] * kick
        pull = features.span([POSITION], terms), features.span([ACCELERATION], terms)
        pairs[pull] -= in_force * products([slopes], [Columns.of(kick)])
    splines, mass_gram = columns[0], np.zeros(0)
    if plan.mass_basis:
        index, values = plan.mass_basis.along(x)
        splines = Columns(index, values[0], plan.mass_basis.size)
        mass_gram = products([splines], [splines])
    mass = products([splines], [Columns.of(squares.reshape(len(v) ** 2, -1))])
    return StaticSums(np.array(x.shape[1]), features.domain.histogram(x), pairs, mass, mass_gram)


def conclude(plan: Plan, blocks: Iterable[StaticSums]) -> StaticFit:
    """The fits of every jackknife replicate."""
    return stacked(_estimate(plan, sums) for sums in replicates(blocks))


def _estimate(plan: Plan, sums: StaticSums) -> StaticFit:
    """Three sets of normal equations, with the basis h and the drift's features D.

    <h h^T> force = <h a^T>,  <D D^T> drift = <D target^T>,  <g g^T> inverse_mass = <g v v^T>.
    """
    features, form, terms, n = plan.features, plan.features.form, _terms(plan), len(plan.features.domain)
    means = plan.with_reversal(sums.products / sums.frames, terms, terms)

    def mean(left: Sequence[Term], right: Sequence[Term]) -> Array:
        return means[features.locate(left, terms)][:, features.locate(right, terms)]

    gram, pull = mean([POSITION], [POSITION]), mean([POSITION], [ACCELERATION])
    free_force = Projector.onto(gram).fit(pull)
    push = mean(form.drift, [form.target])
    force = free_force if features.basis.tie == "free" else features.projector([POSITION], gram, free_force).fit(pull)
    if (form.target, form.drift) == (ACCELERATION, (POSITION,)):
        drift = force
    else:
        drift = features.projector(form.drift, mean(form.drift, form.drift), free_force).fit(push)
    mass_gram = sums.mass_gram if plan.mass_basis else gram * sums.frames
    return StaticFit(
        frames=sums.frames,
        histogram=sums.histogram,
        force=force,
        free_force=free_force,
        inverse_mass=Projector.onto(mass_gram).fit(sums.mass).reshape(-1, n, n),
        velocity_variance=sums.mass.sum(axis=0).reshape(n, n) / sums.frames,  # the splines sum to one
        drift=drift,
        observable=mean([form.observable], [form.observable]),
        residual=mean([form.target], [form.target]) - drift.T @ push,
    )
