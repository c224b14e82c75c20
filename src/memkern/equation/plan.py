"""All that is decided about a model before its pass over the frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.base.settings import ModelSettings
from memkern.equation.basis import build, validation
from memkern.equation.basis.product import Basis
from memkern.equation.features import Features
from memkern.equation.forms import Term
from memkern.frames.survey import Survey

MAX_LAGS_TIMES_SIZE = 2_000_000
MAX_LAGS_TIMES_SIZE_SQUARED = 50_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    features: Features
    mass_basis: Basis | None  # splines for the mass, unless the model's own basis is one
    dt: float
    lags: int
    ballistic_frames: float  # see `Survey`
    solver: str
    reversible: bool
    both_kinds: bool  # whether the other kind of Volterra equation is solved too, as a check
    linear: bool  # whether the basis is the linear one

    def with_reversal(self, products: Array, left: Sequence[Term], right: Sequence[Term]) -> Array:
        """Sums at lag 0, averaged with those of the reversed series if the model is reversible."""
        same = np.outer(self.features.parity(left), self.features.parity(right)) > 0
        return products * same if self.reversible else products


def plan(settings: ModelSettings, survey: Survey, both_kinds: bool = False) -> Plan:
    if settings.size == "auto":
        settings = validation.automatic(settings, survey)
    basis = build.build(settings, survey)
    features = Features(settings.form, basis, survey.domain, survey.speed, settings.velocity_degree)
    size = max(features.size(features.form.memory), features.size(features.form.drift))
    if survey.lags * size > MAX_LAGS_TIMES_SIZE or survey.lags * size**2 > MAX_LAGS_TIMES_SIZE_SQUARED:
        raise InputError(
            f"{survey.lags:,} lags with a basis of size {size} are past the limit (lags times size "
            f"{MAX_LAGS_TIMES_SIZE:,}; lags times size squared {MAX_LAGS_TIMES_SIZE_SQUARED:,}). "
            "Lower max_lag or `size`, or set `stride`."
        )
    return Plan(
        features,
        build.for_the_mass(settings, survey),
        survey.dt,
        survey.lags,
        survey.ballistic_frames,
        settings.solver,
        settings.reversible,
        both_kinds=both_kinds and not features.form.instantaneous,
        linear=settings.basis == "linear",
    )
