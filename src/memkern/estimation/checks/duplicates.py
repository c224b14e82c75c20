"""Whether the same frames stand twice in the data, which shrinks the errors and adds nothing.

Some frames are chosen as marks by their values alone, so that a copy has the same marks wherever
it stands. Marks with the same fingerprint propose a shift between two places, and the frames there
confirm it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.arrays import Array, Indices
from memkern.base.compiled import compiled
from memkern.base.errors import Finding
from memkern.frames.kinematics import SLAB
from memkern.frames.trajectory import Trajectory

MARKS = 20_000  # in all the data, about
SPAN = np.arange(0, 64, 4)  # the frames after a mark that make its fingerprint
MIXERS = np.random.default_rng(0).integers(2**62, size=len(SPAN), dtype=np.uint64) * np.uint64(4) + np.uint64(1)
HALF = np.uint64(32)
COMPARED = 2**14  # frames of a proposal, at most
PROPOSALS = 50  # that are compared, at most
TURNS = 4  # that equal frames must hold; two rounded curves may well agree for one swing
MATTERS = 0.01  # share of the frames


def _marks(run: Trajectory, one_in: int) -> Iterator[tuple[Indices, Array]]:
    """Their frames and fingerprints."""
    for start in range(0, len(run) - SPAN[-1], SLAB):
        x = run.read(start, start + SLAB + SPAN[-1])[0][0]
        bits = np.ascontiguousarray(x).view(np.uint64)
        at = _chosen(bits, np.uint64((2**64 - 1) // one_in))
        at = at[x[at] != x[at + SPAN[-1]]]
        prints = bits[at[:, None] + SPAN]
        yield start + at, (prints ^ (prints >> HALF)) @ MIXERS


@compiled
def _chosen(bits: Array, limit: np.uint64) -> Indices:
    first, last = bits[: -SPAN[-1]], bits[SPAN[-1] :]
    marked = np.empty(len(first), np.bool_)
    for k in range(len(first)):
        marked[k] = (first[k] ^ (first[k] >> HALF)) * MIXERS[0] + (last[k] ^ (last[k] >> HALF)) * MIXERS[1] <= limit
    return np.flatnonzero(marked)


def _proposals(runs: Sequence[Trajectory], one_in: int) -> dict[tuple[int, int, int], list[int]]:
    """By the first trajectory, the second and the shift between them: the frames of the marks in the second."""
    each = (_marks(run, one_in) for run in runs)
    marks = [(np.full(len(at), i), at, prints) for i, some in enumerate(each) for at, prints in some]
    proposals = defaultdict(list)
    if marks:
        numbers, frames, prints = map(np.concatenate, zip(*marks, strict=True))
        _, firsts, kinds = np.unique(prints, return_index=True, return_inverse=True)
        for copy in np.flatnonzero(firsts[kinds] != np.arange(len(kinds))):
            first = firsts[kinds[copy]]
            proposals[numbers[first], numbers[copy], frames[copy] - frames[first]].append(int(frames[copy]))
    return proposals


def _confirmed(first: Trajectory, second: Trajectory, shift: int, frames: list[int]) -> bool:
    start, stop = frames[0], min(frames[-1] + int(SPAN[-1]), frames[0] + COMPARED)
    one, other = first.read(start - shift, stop - shift)[0], second.read(start, stop)[0]
    equal = one[0, : np.argmin(np.r_[(one == other).all(axis=0), False])]
    directions = np.sign(np.diff(equal))
    return bool(np.count_nonzero(np.diff(directions[directions != 0])) >= TURNS)


def check(runs: Sequence[Trajectory]) -> Iterator[Finding]:
    total = sum(map(len, runs))
    proposals = sorted(_proposals(runs, max(total // MARKS, 4)).items(), key=lambda item: item[1][0] - item[1][-1])
    tried = [_confirmed(runs[i], runs[j], int(shift), frames) for (i, j, shift), frames in proposals[:PROPOSALS]]
    copies = [each for each, confirmed in zip(proposals, tried, strict=False) if confirmed]
    copies += proposals[PROPOSALS:] * all(tried)
    share = min(sum(frames[-1] + SPAN[-1] - frames[0] for _, frames in copies) / total, 0.99)
    if share > MATTERS:
        (i, j, _), _ = copies[0]
        twice = f"{runs[i].label} repeats itself" if i == j else f"{runs[j].label} repeats frames of {runs[i].label}"
        yield Finding(
            "duplicates",
            f"{twice}{', among others' * (len(copies) > 1)}: about {share:.0%} of the data are copies, so the errors "
            "are too small. Leave out backups such as PLUMED's bck.*, and give each run a seed of its own.",
        )
