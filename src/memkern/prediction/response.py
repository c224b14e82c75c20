"""How the simulated passage times depend on the data: the jackknife, carried through the simulation.

Leaving out a block changes them by far less than the noise of any simulation. So that change of the force and the
kernel is amplified, and simulated with both signs on the same random numbers.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from memkern.base.arrays import Array
from memkern.frames.trajectory import Trajectory
from memkern.numerics import jackknife
from memkern.prediction import dynamics, observables, passages
from memkern.prediction.embedding import Embedding
from memkern.prediction.observables import Observed, Protocol

STREAMS = 2**30  # the first number of the variants' random streams, beyond those of any replica


def replicates(
    embedding: Embedding, kind: str, plan: Protocol, times: Array, frames: int, seed: int, pool: Executor
) -> Array:
    """The passage `times`, followed by those without each block. The variants of each sign share so many `frames`."""
    data, count = embedding.solution.coefficients.frames, len(embedding.blocks)
    length = max(frames // count, 2)

    def timed(number: int) -> Array:
        chunks = dynamics.simulate(embedding, kind, length, seed, STREAMS + number // 2, embedding.variants[number])
        sums = passages.counted(chunks, length, plan.states, plan.interval)
        return np.asarray((plan.dt * sums.spent + times) / (sums.crossings + 1))  # finite even if none ended

    towards, away = np.log(list(pool.map(timed, range(2 * count)))).reshape(count, 2, 2).swapaxes(0, 1)
    spreads = np.array([jackknife.spread(data, replicate) for replicate in range(1, count + 1)])
    return np.asarray(times * np.exp(np.r_[[[0, 0]], (towards - away) / (2 * embedding.amplified * spreads[:, None])]))


def observe(
    embedding: Embedding, kind: str, runs: Sequence[Trajectory], plan: Protocol, seed: int, pool: Executor
) -> Observed:
    """The simulated `runs` of this kind, with the model's part in the error of their passage times."""
    seen = observables.observe(runs, plan)
    times = replicates(embedding, kind, plan, seen.passage_time[0], sum(map(len, runs)), seed, pool)
    return replace(seen, data_frames=embedding.solution.coefficients.frames, predicted_time=times)
