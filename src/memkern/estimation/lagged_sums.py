"""The second pass: sums of some columns F, now, times the memory features M and the residual u, later.

u is the target less the drift that all the data gave. A jackknife replicate has a drift of its
own, so the sums also hold what is needed to move u to another drift afterwards.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.equation import thinned
from memkern.equation.features import unique
from memkern.equation.forms import RESIDUAL, Term
from memkern.equation.plan import Plan
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.survey import SPARE_LAGS
from memkern.frames.trajectory import Trajectory
from memkern.numerics.columns import Columns, combine
from memkern.numerics.correlation import Correlator, products


@dataclass(frozen=True, eq=False)
class LaggedSums:
    lagged: Array  # F(0) times each column of `later_terms` at t: (F, later, lags + 1)
    pairs: Array  # of frames in those sums: (lags + 1,)
    with_drift: Array  # F(0) times the drift's features at lag 0: (F, drift features)


@dataclass(frozen=True, eq=False)
class Correlations:
    """The means of `LaggedSums`, for one replicate."""

    memory: Array  # <F M(t)^T>: (lags + 1, F, m)
    residual: Array  # <F u(t)^T> with the replicate's own drift: (lags + 1, F, n)
    tilt: Array  # what that drift adds to its slope at t = 0: (F, n)


@dataclass(frozen=True, eq=False)
class KernelSums:
    """All that the Volterra equations need."""

    lagged: LaggedSums  # F is M, followed by dM/dt if the second kind is solved
    rates: Array  # dM/dt u^T at lag 0: (m, n)
    overlap: Array  # w M^T at lag 0: (n, m)


def evaluate(
    plan: Plan, drift: Array, motion: Sequence[Array], *more: Term, skipping: bool = False
) -> dict[Term, Columns]:
    """The form's columns on some frames, with u for these coefficients of the drift."""
    features, form = plan.features, plan.features.form
    terms = unique(form.target, *form.drift, *form.memory, *more)
    columns = thinned.columns(features, terms, motion, plan.dt) if skipping else features.evaluate(terms, motion)
    fitted = combine([columns[term] for term in form.drift], drift)
    return columns | {RESIDUAL: Columns.of(columns[form.target].values - fitted)}


def later_terms(plan: Plan) -> tuple[Term, ...]:
    """u, M, and those of the drift's features whose correlations do not follow from M's by integration."""
    form = plan.features.form
    return unique(RESIDUAL, *form.memory, *(term for term in form.drift if term.rate not in form.memory))


class Accumulator:
    """Gathers the `LaggedSums` of one block, window by window.

    F is the columns of the terms `now`, which are u or M, followed by further columns with the
    parities `extra`. If `reversible`, the sums are averaged with those of the reversed series.
    """

    def __init__(self, plan: Plan, lags: int, now: Sequence[Term], extra: Array, reversible: bool) -> None:
        features = plan.features
        self._now, self._later, self._drift = now, later_terms(plan), features.form.drift
        # The engine sees one set of columns: the later ones, then the extra ones.
        parity = np.r_[features.parity(self._later), extra]
        later_columns = np.arange(features.size(self._later))
        extra_columns = np.arange(len(later_columns), len(parity))
        now_columns = np.r_[features.locate(now, self._later), extra_columns]
        self._correlator = Correlator(lags, parity, now_columns, later_columns, reversible)
        self.core = self._correlator.core
        # At lag 0, reversal cancels the product of an even column with an odd one.
        same_parity = np.outer(parity[now_columns], features.parity(self._drift)) > 0
        self._survives = same_parity if reversible else np.ones_like(same_parity)
        self._with_drift = np.zeros(same_parity.shape)

    def add(self, columns: Mapping[Term, Columns], extra: Sequence[Columns], history: int, last: float = 1.0) -> None:
        now, later, drift = ([columns[term] for term in terms] for terms in (self._now, self._later, self._drift))
        self._correlator.add([*later, *extra], history, last)
        if self._survives.any():
            self._with_drift += self._survives * products([*now, *extra], drift, history, last)

    def sums(self) -> LaggedSums:
        return LaggedSums(*self._correlator.sums(), self._with_drift)


def correlations(plan: Plan, sums: LaggedSums, shift: Array) -> Correlations:
    """For a drift whose coefficients are larger by `shift`, (drift features, n).

    With the drift's features D, <F u(t)^T> falls by <F D(t)^T> shift.
    """
    features, later = plan.features, later_terms(plan)
    means = sums.lagged / sums.pairs
    memory = means[:, features.span(features.form.memory, later)]
    changes, slopes = zip(*_drift_changes(plan, sums, means, shift), strict=True)
    residual = means[:, features.span([RESIDUAL], later)] - sum(changes)
    return Correlations(np.moveaxis(memory, -1, 0), np.moveaxis(residual, -1, 0), -np.sum(slopes, axis=0))


def _drift_changes(plan: Plan, sums: LaggedSums, means: Array, shift: Array) -> Iterator[tuple[Array, Array]]:
    """<F D(t)^T> shift for each term D of the drift, (F, n, lags + 1), and its slope at 0.

    Where dD/dt is among the memory features, <F D(t)^T> is <F D(0)^T> plus the integral of <F dD/dt^T>.
    """
    features, later = plan.features, later_terms(plan)
    for term in features.form.drift:
        own = features.span([term], features.form.drift)
        if term in later:
            change = shift[own].T @ means[:, features.span([term], later)]
            yield change, (change[..., 1] - change[..., 0]) / plan.dt
        else:
            rate = shift[own].T @ means[:, features.span([term.rate], later)]
            integral = plan.dt * (np.cumsum(rate, axis=-1) - (rate + rate[..., :1]) / 2)
            start = sums.with_drift[:, own] @ shift[own] / sums.pairs[0]
            yield integral + start[..., None], rate[..., 0]


def measure(plan: Plan, drift: Array, runs: Sequence[Trajectory], block: Block) -> KernelSums:
    """The pass over one block. If the plan skips frames, its lags are of those that it takes."""
    form, lags = plan.features.form, plan.lags + SPARE_LAGS
    lagged_rates = form.rates if plan.both_kinds or plan.solver == "second_kind" else ()
    accumulator = Accumulator(plan, lags, form.memory, plan.features.parity(lagged_rates), plan.reversible)
    m, n = plan.features.size(form.memory), len(plan.features.domain)
    rates, overlap = np.zeros((m, n)), np.zeros((n, m))
    windows = kinematics.windows(runs, block, accumulator.core, lags, form.order)
    for window in (
        kinematics.thinned_windows(runs, block, accumulator.core, lags, plan.every) if plan.every > 1 else windows
    ):
        columns = evaluate(plan, drift, window.motion, form.observable, *form.rates, skipping=plan.every > 1)
        counted = window.history, window.last
        accumulator.add(columns, [columns[term] for term in lagged_rates], *counted)
        rates += products([columns[term] for term in form.rates], [columns[RESIDUAL]], *counted)
        overlap += products([columns[form.observable]], [columns[term] for term in form.memory], *counted)
    return KernelSums(accumulator.sums(), rates, overlap)
