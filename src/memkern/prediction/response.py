"""How the simulated passage times depend on the data: the jackknife, carried through the simulation.

Leaving out a block changes them by far less than the noise of any simulation. So that change of the force and the
kernel is amplified, and simulated with both signs on the same random numbers.
"""

from collections.abc import Mapping, Sequence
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


def replicates(embedding: Embedding, plan: Protocol, times: Array, frames: int, seed: int, pool: Executor) -> Array:
    """The GLE's passage `times`, then those without each block. The variants of each sign share so many `frames`."""
    data, count = embedding.solution.coefficients.frames, len(embedding.blocks)
    length = max(frames // count, 2)

    def timed(number: int) -> Array:
        chunks = dynamics.simulate(
            embedding, "position", length, seed, STREAMS + number // 2, embedding.variants[number]
        )
        sums = passages.counted(chunks, length, plan.states, plan.interval)
        return np.asarray((plan.dt * sums.spent + times) / (sums.crossings + 1))  # finite even if none ended

    towards, away = np.log(list(pool.map(timed, range(2 * count)))).reshape(count, 2, 2).swapaxes(0, 1)
    spreads = np.array([jackknife.spread(data, replicate) for replicate in range(1, count + 1)])
    return np.asarray(times * np.exp(np.r_[[[0, 0]], (towards - away) / (2 * embedding.amplified * spreads[:, None])]))


def observe(
    embedding: Embedding, simulated: Mapping[str, Sequence[Trajectory]], plan: Protocol, seed: int, pool: Executor
) -> dict[str, Observed]:
    """Each kind of dynamics, with the model's part in its error. The simpler kinds take the GLE's, in proportion."""
    every = {kind: observables.observe(runs, plan) for kind, runs in simulated.items()}
    times, frames = every["position"].passage_time[0], sum(map(len, simulated["position"]))
    shares, data = (
        replicates(embedding, plan, times, frames, seed, pool) / times,
        embedding.solution.coefficients.frames,
    )
    return {
        kind: replace(seen, data_frames=data, predicted_time=seen.passage_time[0] * shares)
        for kind, seen in every.items()
    }
