"""The check that closes the loop: a simulated GLE should give back the kernel that it was made from."""

from collections.abc import Sequence
from dataclasses import replace

from memkern.equation.solution import Solution
from memkern.estimation.fitting import estimate
from memkern.frames.blocks import divide
from memkern.frames.survey import count_lags
from memkern.frames.trajectory import Trajectory


def estimate_again(first: Solution, runs: Sequence[Trajectory]) -> Solution:
    """The same model, on the same basis, from simulated trajectories."""
    lags = count_lags(runs, first.times[-1])
    plan = replace(first.plan, dt=runs[0].dt, lags=lags, both_kinds=False)
    return estimate(plan, runs, divide([len(run) for run in runs], lags), first.kT)
