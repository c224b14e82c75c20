"""Whether a fitted GLE reproduces its own data: the analogue of the Chapman-Kolmogorov test of Markov state models.

The range of the variable is divided into regions of equal weight. The probabilities of moving between them are counted
in the data and in a simulation of the GLE, at several lag times. Each ensemble of biased data has its own regions, and
is simulated under its own bias.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from memkern.base import parallel
from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.base.formatting import format_time
from memkern.frames import ensembles
from memkern.frames.trajectory import Trajectory, in_memory, thinned_to_step
from memkern.prediction import dynamics, transitions, validation_plot
from memkern.prediction.embedding import Embedding
from memkern.prediction.frozen_bias import frozen
from memkern.prediction.transitions import Regions

MAX_DEVIATION = 0.03  # of the probability, which may be misplaced
MAX_SIGNIFICANCE = 2.5  # the multiple of the sampling noise up to which a deviation may be chance
MAX_NOISE = 0.05  # a test that is noisier than this at every lag could not see even a poor model
LAG_FACTOR = 4  # from one lag to the next; the first is so many frames
LAGS_PER_RUN = 4  # the longest lag fits so many times into a typical run
LAGS_PER_ENSEMBLE = 100  # and so many times into the frames of each ensemble
RELAXED = 0.03  # the distance from equilibrium at which no longer lag is tried
REPLICAS = 10  # of the simulation, for each ensemble
TIMES_THE_DATA = 4  # the length of the simulation, unless that is beyond the next two limits
MAX_FRAMES = 4_000_000
MAX_STEPS = 40_000_000
ADVICE = (
    "So the model's rates and D(x) may be wrong by more than their errors. Fix any other warning first, and try a "
    "larger max_lag or `size`. If that does not help, the variable probably misses a slow motion of the system: "
    "choose another variable, and prefer the counted rate."
)
ADVICE_ON_PMF = (
    "The difference remains in equilibrium, so the model's PMF misses some detail of the data's histogram (see "
    "fig1_kernel). Give a larger `size`. In an experiment, the detail may come from the detector."
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The data beside the simulated GLE. The first axis of each array is that of the lag times."""

    times: Array
    deviation: Array  # the total variation distance between the two, averaged over the starting regions
    noise: Array  # the deviation that sampling alone would give
    # The probability of being in each starting region again, averaged over any ensembles: (times, regions).
    staying_in_data: Array
    staying_in_data_se: Array
    staying_in_model: Array
    ends_in_equilibrium: bool  # whether the data have forgotten their start at the last lag

    @property
    def significance(self) -> Array:
        return np.asarray(self.deviation / np.maximum(self.noise, 1e-12))

    @property
    def limit(self) -> Array:
        """The deviation above which the model fails. It must be both large and significant."""
        return np.maximum(MAX_DEVIATION, MAX_SIGNIFICANCE * self.noise)

    @property
    def worst(self) -> int:
        """The lag that comes nearest to failing, or fails most clearly."""
        return int((self.deviation / self.limit).argmax())


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of `memkern.validate`.

    Its numbers belong to the lag time at which the model does worst, and are nan if it is untested. The fields
    `comparison` and `reason` are not public.

    Examples:
        >>> check = memkern.validate(model, runs)
        >>> check.passed
        True
    """

    comparison: Comparison | None
    reason: str = ""  # why there is no comparison

    def __repr__(self) -> str:
        return f"<Validation {self.verdict}: {self.message}>"

    @property
    def passed(self) -> bool | None:
        """True or False, or None if the model could not be tested.

        Examples:
            >>> check.passed
            True
        """
        if not self.comparison:
            return None
        return self.deviation <= self._at_worst_lag("limit")

    @property
    def verdict(self) -> str:
        """ "passed", "failed" or "untested".

        Examples:
            >>> check.verdict
            'passed'
        """
        return {True: "passed", False: "failed", None: "untested"}[self.passed]

    @property
    def deviation(self) -> float:
        """The fraction of the probability, from 0 to 1, that the model puts into the wrong region.

        Examples:
            >>> round(check.deviation, 2)
            0.02
        """
        return self._at_worst_lag("deviation")

    @property
    def significance(self) -> float:
        """The deviation over the one that sampling noise alone would give. It has no unit.

        Examples:
            >>> round(check.significance)
            1
        """
        return self._at_worst_lag("significance")

    @property
    def lag_time(self) -> float:
        """The lag time at which the model does worst, in the unit of the data.

        Examples:
            >>> round(check.lag_time, 1)
            25.6
        """
        return self._at_worst_lag("times")

    @property
    def message(self) -> str:
        """The result in words, or the reason why the model is untested.

        Examples:
            >>> check.message[:43]
            "The model's transition probabilities differ"
        """
        if not self.comparison:
            return self.reason
        return (
            f"The model's transition probabilities differ from the data's by {self.deviation:.1%} at a lag of "
            f"{format_time(self.lag_time, 3)}, which is {self.significance:.1f} times the sampling noise."
        )

    def plot(self, axes: Any = None) -> Any:
        """Draw the probabilities of staying in each region, and the deviation, against the lag time.

        Args:
            axes: Two Matplotlib axes to draw on. By default, a new figure is made.

        Returns:
            The two axes.

        Examples:
            >>> axes = check.plot()
            >>> axes[0].figure.savefig("validation.png")
        """
        axes = validation_plot.two_axes(axes)
        validation_plot.draw(self, *np.ravel(axes))
        for axis in np.ravel(axes) if self.comparison else ():
            axis.legend(frameon=False, fontsize="small")
        return axes

    def _at_worst_lag(self, name: str) -> float:
        return float(getattr(self.comparison, name)[self.comparison.worst]) if self.comparison else np.nan


def untested(reason: str) -> Validation:
    return Validation(None, reason)


def findings(validation: Validation) -> Iterator[Finding]:
    """Yield `poor_prediction` for a model that failed, with advice that depends on the lags at which it did."""
    comparison = validation.comparison
    if comparison and not validation.passed:
        is_pmf_wrong = comparison.ends_in_equilibrium and comparison.deviation[-1] > comparison.limit[-1]
        yield Finding("poor_prediction", f"{validation.message} {ADVICE_ON_PMF if is_pmf_wrong else ADVICE}")


def validated(embedding: Embedding, runs: Sequence[Trajectory], kT: float, seed: int = 1) -> Validation:
    """Compare a simulation of the embedding with the runs that its model was fitted to."""
    runs = [thinned_to_step(run, embedding.dt, "the simulated GLE") for run in runs]
    runs, lags = frozen(runs, embedding.coordinate.interval, LAG_FACTOR ** np.arange(1, 16), kT)
    if not len(lags):
        return untested("The bias changes too much to simulate the model under it. Freeze it, and run again.")
    groups = ensembles.grouped(runs) or [list(range(len(runs)))]
    ensemble_of_run = {run: number for number, group in enumerate(groups) for run in group}
    ensemble_runs = [[runs[number] for number in group] for group in groups]
    systems = [_under_bias(embedding, own[0], kT) for own in ensemble_runs]
    frames = _simulated_frames(systems, sum(map(len, runs)))
    lags = lags[lags <= _longest_lag(ensemble_runs, frames)]
    if not len(lags):
        return untested("The runs are too short to compare with the model.")

    regions = [Regions.of(own, embedding.coordinate.interval, _origin(own[0], embedding)) for own in ensemble_runs]
    blocks = ensembles.jackknife_blocks(runs, int(lags[-1]), embedding.solution.blocks)
    numbers = [ensemble_of_run[number] for number in range(len(runs))]
    in_data, origins = transitions.probabilities(runs, numbers, blocks, regions, lags)

    simulated = _simulated(systems, frames, seed)
    numbers = [number // REPLICAS for number in range(len(simulated))]
    blocks = tuple(
        tuple((run, 0, frames) for run in range(first, len(simulated), REPLICAS)) for first in range(REPLICAS)
    )
    in_model, model_origins = transitions.probabilities(simulated, numbers, blocks, regions, lags)

    # A region counts as much as the data start from it. One that the simulation never visits is wholly wrong.
    weights = origins / origins.sum(axis=(1, 2), keepdims=True)
    distances = np.where(model_origins > 0, np.abs(in_data.value - in_model.value).sum(axis=-1) / 2, 1)
    noise = np.sqrt(2 / np.pi) * np.hypot(in_data.se, in_model.se).sum(axis=-1) / 2  # the mean size of a normal number
    staying = [each.map(lambda p: np.diagonal(p, axis1=-2, axis2=-1).mean(axis=1)) for each in (in_data, in_model)]
    is_relaxed = _distance_from_equilibrium(in_data.value, weights) < RELAXED
    kept = slice(is_relaxed.argmax() + 1 if is_relaxed.any() else None)
    comparison = Comparison(
        times=embedding.dt * lags[kept],
        deviation=np.sum(weights * distances, axis=(1, 2))[kept],
        noise=np.sum(weights * noise, axis=(1, 2))[kept],
        staying_in_data=staying[0].value[kept],
        staying_in_data_se=staying[0].se[kept],
        staying_in_model=staying[1].value[kept],
        ends_in_equilibrium=bool(is_relaxed.any()),
    )
    validation = Validation(comparison)
    if validation.passed and comparison.noise.min() > MAX_NOISE:
        return untested("There are too few frames: their transition probabilities are too noisy to test the model.")
    return validation


def _origin(run: Trajectory, embedding: Embedding) -> float:
    """Return a position in the middle of the range of a run's ensemble."""
    interval = embedding.coordinate.interval
    return run.window.centre if run.window and run.window.spring else (interval.low + interval.high) / 2


def _under_bias(embedding: Embedding, run: Trajectory, kT: float) -> Embedding:
    """Return the embedding with the force of a run's bias added."""
    q = embedding.grid
    bias_force = embedding.coordinate.transform(run).bias_force(np.full(len(q), len(run) - 1), q)
    return replace(embedding, force=embedding.force + embedding.velocity_variance * bias_force / kT)


def _simulated_frames(systems: Sequence[Embedding], data_frames: int) -> int:
    """Return the length of each replica."""
    steps_per_frame = np.mean([dynamics.steps_per_frame(system) for system in systems])
    total = min(TIMES_THE_DATA * data_frames, MAX_FRAMES, MAX_STEPS / steps_per_frame)
    return max(int(total / (REPLICAS * len(systems))), LAGS_PER_RUN * LAG_FACTOR)


def _longest_lag(ensemble_runs: Sequence[Sequence[Trajectory]], simulated_frames: int) -> float:
    """Return the longest lag, in frames, that both the data and the simulation can measure."""
    longest = simulated_frames / LAGS_PER_RUN
    for runs in ensemble_runs:
        lengths = np.array([len(run) for run in runs])
        typical_length = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
        longest = min(longest, typical_length / LAGS_PER_RUN, lengths.sum() / LAGS_PER_ENSEMBLE)
    return longest


def _simulated(systems: Sequence[Embedding], frames: int, seed: int) -> list[Trajectory]:
    """Return the replicas of the first system, then those of the second, and so on."""
    axis = systems[0].coordinate.interval

    def replica(number: int) -> Trajectory:
        x = np.concatenate(list(dynamics.simulate(systems[number // REPLICAS], "position", frames, seed, number)))
        return in_memory(x[:, None], dt=systems[0].dt, names=(axis.name,), period=(axis.period,))

    return list(parallel.map_in_threads(replica, range(REPLICAS * len(systems))))


def _distance_from_equilibrium(probabilities: Array, weights: Array) -> Array:
    """Return, for each lag, the mean total variation distance of the probabilities from the regions' `weights`."""
    equilibrium = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    return np.sum(weights * np.abs(probabilities - equilibrium[:, :, None]).sum(axis=-1) / 2, axis=(1, 2))
