"""Lagged sums of some columns with the memory features M and with u, the target less the drift."""

from collections.abc import Mapping, Sequence

import numpy as np

from memkern.base.arrays import Array, Sums
from memkern.equation.features import unique
from memkern.equation.forms import Term
from memkern.equation.plan import Plan
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.survey import SPARE_LAGS
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns, combine
from memkern.numerics.correlation import Correlator, products
from memkern.numerics.jackknife import accumulate


def evaluate(plan: Plan, drift: Array, motion: Sequence[Array], *extra: Term) -> tuple[dict[Term, Columns], Array]:
    """The form's columns on some frames, and u, as (n, frames)."""
    form = plan.features.form
    columns = plan.features.evaluate(unique(form.target, *form.drift, *form.memory, *extra), motion)
    return columns, columns[form.target].values - combine([columns[term] for term in form.drift], drift)


def _right(plan: Plan) -> tuple[Term, ...]:
    """What follows u on the right of the correlations.

    A jackknife replicate has a drift of its own, and so needs the correlations with the drift's
    features. If their rates are among the memory features, those follow by integration.
    """
    form = plan.features.form
    return unique(*form.memory, *(term for term in form.drift if term.rate not in form.memory))


class LaggedSums:
    """For one block. The columns are u, then `_right`, then extra ones; the left ones are u or M, and the extra."""

    def __init__(self, plan: Plan, lags: int, extra: Array, left: str, reversible: bool) -> None:
        """`extra` holds the parities of the extra columns, and `left` is "residual", "memory" or "extra"."""
        features, n = plan.features, len(plan.features.domain)
        self.plan, self.left = plan, left
        shared = features.parity([features.form.target, *_right(plan)])
        first = {"residual": range(n), "memory": range(n, n + features.size(features.form.memory)), "extra": []}[left]
        rows = np.r_[first, len(shared) + np.arange(len(extra))].astype(np.intp)
        parity = np.r_[shared, extra]
        self.correlator = Correlator(lags, parity, rows, np.arange(len(shared)), reversible)
        self.kept = (np.outer(parity[rows], features.parity(features.form.drift)) > 0) | (not reversible)
        self.with_drift = np.zeros(self.kept.shape)

    def add(self, columns: Mapping[Term, Columns], residual: Array, extra: Sequence[Columns], history: int) -> None:
        form, u = self.plan.features.form, Columns.of(residual)
        self.correlator.add([u, *(columns[term] for term in _right(self.plan)), *extra], history)
        first = {"residual": [u], "memory": [columns[term] for term in form.memory], "extra": []}[self.left]
        if self.kept.any():
            self.with_drift += self.kept * products([*first, *extra], [columns[term] for term in form.drift], history)

    def sums(self) -> Sums:
        lagged, pairs = self.correlator.sums()
        return {"lagged": lagged, "pairs": pairs, "with_drift": self.with_drift}


def means(plan: Plan, sums: Sums, shift: Array) -> tuple[Array, Array]:
    """<left M(t)^T> and <left u(t)^T>, lags first, for a drift whose coefficients are larger by `shift`."""
    features, form, right, n = plan.features, plan.features.form, _right(plan), len(plan.features.domain)
    lagged = sums["lagged"] / sums["pairs"]
    residual = lagged[:, :n].copy()
    for term in (term for term in form.drift if features.size([term])):
        own = features.locate([term], form.drift)
        at = n + features.locate([term if term in right else term.rate], right)
        change = shift[own].T @ lagged[:, at[0] : at[-1] + 1]
        if term not in right:
            change = plan.dt * (np.cumsum(change, axis=-1) - (change + change[..., :1]) / 2)
            change += (sums["with_drift"][:, own] @ shift[own] / sums["pairs"][0])[..., None]
        residual -= change
    return lagged[:, n : n + features.size(form.memory)].transpose(2, 0, 1), residual.transpose(2, 0, 1)


def correlate(plan: Plan, drift: Array, runs: Sequence[Trajectory], block: Block) -> Sums:
    """The pass over one block that the Volterra equations need."""
    features, lags, form = plan.features, plan.lags + SPARE_LAGS, plan.features.form
    rates = form.rates if plan.both_kinds or plan.solver == "second_kind" else ()
    lagged = LaggedSums(plan, lags, features.parity(rates), "memory", plan.reversible)
    sums = Sums()
    for window in kinematics.windows(runs, block, lagged.correlator.core, lags, form.order):
        columns, residual = evaluate(plan, drift, window.motion, form.observable, *form.rates)
        lagged.add(columns, residual, [columns[term] for term in rates], window.history)
        instant = {
            "rates": products([columns[term] for term in form.rates], [Columns.of(residual)], window.history),
            "overlap": products([columns[form.observable]], [columns[term] for term in form.memory], window.history),
        }
        accumulate(sums, instant)
    return sums | lagged.sums()
