"""The rate between two states and the test of the model, for `memkern.rate`, `memkern.validate` and the workflow."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from memkern.base import parallel, schema
from memkern.base.arrays import Array
from memkern.base.errors import Finding, InputError, warn
from memkern.base.formatting import format_with_error
from memkern.base.settings import DynamicsSettings
from memkern.equation import resolution
from memkern.equation.solution import Solution
from memkern.estimation.model import notebook
from memkern.estimation.model.model import Model, data_of, reaction_path, show_in_notebook, solution_of
from memkern.frames.ensembles import jackknife_blocks
from memkern.frames.trajectory import Trajectory
from memkern.numerics.jackknife import Estimate, Statistic
from memkern.prediction import passages, validation
from memkern.prediction.embed import SIMULATED_MODELS, can_be_simulated, embed
from memkern.prediction.embedding import Embedding
from memkern.prediction.estimate_again import require_biases
from memkern.prediction.rate import rates
from memkern.prediction.validation import Validation

MIN_PASSAGES = 10  # from which a counted rate is evidence against a model
TOLERANCE = 1.25  # the factor by which the model's rate must then differ from it,
SIGNIFICANT = 3  # and the number of standard errors


def rate(
    model: Model, runs: Any, start: float, end: float, *, bias_force: Any = None, seed: int = 1
) -> tuple[float, float]:
    """Return the rate at which the GLE goes from `start` to `end`, and its standard error.

    The rate keeps the memory and the inertia, and takes seconds at any barrier height. It is one over the mean time
    from the first arrival at `start` to the first arrival at `end`. On a circle, passages may go either way round.

    Args:
        model: A model of one variable, from `memkern.fit` or `memkern.load`.
        runs: The trajectories that the model was fitted to, as for `memkern.fit`.
        start: The position of the first state, in the unit of x.
        end: The position of the second state.
        bias_force: That of `memkern.fit`. It is needed again only for a model that has been saved and loaded.
        seed: Chooses the random numbers of the simulation.

    Returns:
        Two numbers, in 1/time. The error is that of the model and of the sampling together.

    Examples:
        >>> value, se = memkern.rate(model, runs, 0.35, 0.65)
        >>> print(f"{value:.3f} ± {se:.3f} per ps")
        0.010 ± 0.001 per ps
    """
    solution = solution_of(model)
    path = reaction_path(solution, start, end)
    analysis = Analysis(solution, data_of(model, runs, bias_force), seed)
    with parallel.using_cores(None):
        result, _ = analysis.rates(path.states)
    assert result.of_model
    warn([*path.findings(), *result.findings()])
    text = format_with_error(result.of_model.value, result.of_model.se, path.rate_bound())
    if result.counted:
        text += f"; counted: {format_with_error(*astuple(result.counted))}, from {result.passages} passages"
    show_in_notebook(model, f"rate from {start:g} to {end:g}", text)
    return result.of_model.value, result.of_model.se


def validate(model: Model, runs: Any, *, bias_force: Any = None, seed: int = 1) -> Validation:
    """Test whether a model reproduces the runs that it was fitted to.

    The probabilities of moving between six regions of the variable are compared in the data and in the simulated GLE,
    at several lag times. Biased runs are simulated under their bias. A model that fails warns `poor_prediction`. One
    that cannot be simulated is "untested".

    Args:
        model: A model of one variable, from `memkern.fit` or `memkern.load`.
        runs: The trajectories that the model was fitted to, as for `memkern.fit`.
        bias_force: That of `memkern.fit`. It is needed again only for a model that has been saved and loaded.
        seed: Chooses the random numbers of the simulation.

    Returns:
        A `Validation`, with the verdict and the size of the deviation.

    Examples:
        >>> memkern.validate(model, runs).verdict
        'passed'
    """
    solution = solution_of(model)
    analysis = Analysis(solution, data_of(model, runs, bias_force), seed, with_errors=False)
    with parallel.using_cores(None):
        result = analysis.validation()
    warn(validation.findings(result))
    show_in_notebook(model, notebook.VALIDATION, f"{result.verdict}. {result.message}")
    return result


@dataclass(frozen=True)
class Rate:
    """What is known of the rate in one direction."""

    start: float
    end: float
    of_model: Estimate | None  # that of the GLE, unless it cannot be simulated
    counted: Estimate | None = None  # if the data are unbiased and hold a passage
    passages: int = 0  # the number that was counted

    @property
    def well_counted(self) -> Estimate | None:
        """The counted rate, if there are enough passages to judge a model by."""
        return self.counted if self.passages >= MIN_PASSAGES else None

    def findings(self) -> Iterator[Finding]:
        """Yield a warning if the model's rate is clearly not the counted one."""
        predicted, counted = self.of_model, self.well_counted
        if predicted and counted and predicted.differs_from(counted, TOLERANCE, SIGNIFICANT):
            yield Finding(
                "poor_prediction",
                f"The model's rate from {self.start:g} to {self.end:g} is {predicted.value / counted.value:.2g} times "
                f"the one that is counted in the data. {validation.ADVICE}",
            )


@dataclass(frozen=True, eq=False)
class Analysis:
    """A model with its data. The model is embedded once, when it is first simulated."""

    solution: Solution
    runs: Sequence[Trajectory]
    seed: int = 1
    with_errors: bool = True  # whether the embedding gets the variants that a rate needs
    stored_embedding: Embedding | None = None

    def __post_init__(self) -> None:
        schema.arguments(DynamicsSettings, seed=self.seed)

    @property
    def embedding(self) -> Embedding:
        """Raises `InputError` with the reason if the model cannot be simulated."""
        if isinstance(self._embedding_or_error, InputError):
            raise self._embedding_or_error
        return self._embedding_or_error

    @cached_property
    def _embedding_or_error(self) -> Embedding | InputError:
        solution = self.solution
        if not can_be_simulated(solution):
            return InputError(SIMULATED_MODELS)
        if resolution.has_only_pmf(solution):
            return InputError(resolution.ONLY_PMF)
        if self.stored_embedding:
            return self.stored_embedding
        blocks = jackknife_blocks(self.runs, solution.plan.lags, solution.blocks) if self.with_errors else ()
        try:
            return embed(solution, self.runs, None, schema.arguments(DynamicsSettings).max_modes, blocks)
        except InputError as error:
            return error

    def rates(self, states: tuple[float, float]) -> list[Rate]:
        """Return the rates from the first state to the second and back, of the GLE and as counted."""
        of_model = rates(self.embedding, states, self.seed)
        return [replace(rate, of_model=Estimate.of(of_model, i)) for i, rate in enumerate(self.counted_rates(states))]

    def counted_rates(self, states: tuple[float, float]) -> list[Rate]:
        """Return the rates in both directions as they are counted in the data. Biased runs do not show them.

        A brief contact with a state can fall between two frames. For diffusive motion, that lowers the rate in
        proportion to the square root of the frame interval. So the loss is about as large as the further one from
        taking every fourth frame, which is added to the error.
        """
        both = [Rate(*states, None), Rate(*states[::-1], None)]
        if self.solution.plan.ensembles:
            return both
        counted, ended = self._count(states, stride=1)
        counted = replace(counted, extra_se=counted.value - self._count(states, stride=4)[0].value)
        return [
            replace(rate, counted=Estimate.of(counted, i), passages=int(count)) if count else rate
            for i, (rate, count) in enumerate(zip(both, ended, strict=True))
        ]

    def _count(self, states: tuple[float, float], stride: int) -> tuple[Statistic, Array]:
        """Return the counted rates in every so many frames, and the numbers of passages."""
        interval = self.solution.domain.axes[0]
        runs = [run.thinned(stride) for run in self.runs]
        blocks = jackknife_blocks(runs, 1, len(self.solution.coefficients.frames) - 1)
        sums = passages.count_in_blocks(runs, blocks, interval.wrap(np.array(states)).tolist(), interval)
        time_spent = runs[0].dt * np.maximum(sums.frames_spent, 1)
        return Statistic((sums.crossings / time_spent).__getitem__, sums.frames), sums.ended[0]

    def validation(self) -> Validation:
        try:
            embedding = self.embedding
            require_biases(self.solution, self.runs)
        except InputError as error:
            return validation.untested(str(error))
        return validation.validated(embedding, self.runs, self.solution.kT, self.seed)
