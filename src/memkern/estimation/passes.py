"""The two passes over the frames and what is made of their sums, for a model of any form."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from memkern.base import scratch
from memkern.equation.plan import Plan
from memkern.equation.solution import Solution
from memkern.estimation import kernel, lagged_sums, mean_force, stored_sums
from memkern.estimation.diffusive import kernel as diffusive_kernel
from memkern.estimation.diffusive import lagged_sums as diffusive_sums
from memkern.estimation.diffusive import mean_force as diffusive_force
from memkern.estimation.windows import kernel as window_kernel
from memkern.estimation.windows import lagged_sums as window_sums
from memkern.estimation.windows import mean_force as window_force
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory

IN_MEMORY = 2**27  # bytes of block sums; beyond this they wait on disk

Runs = Sequence[Trajectory]
Blocks = Iterable[Any]  # the sums of each block; they may be gone through several times


@dataclass(frozen=True)
class Passes:
    """For the forms that differentiate the frames."""

    plan: Plan
    first_sums: type[Any] = mean_force.StaticSums
    second_sums: type[Any] = lagged_sums.KernelSums

    def first(self, runs: Runs) -> Callable[[Block], Any]:
        return lambda block: mean_force.measure(self.plan, runs, block)

    def second(self, runs: Runs, first: Blocks) -> Callable[[Block], Any]:
        drift = mean_force.conclude(self.plan, first).drift[0]
        return lambda block: lagged_sums.measure(self.plan, drift, runs, block)

    def solve(self, first: Blocks, second: Blocks, kT: float) -> Solution:
        return kernel.solve(self.plan, mean_force.conclude(self.plan, first), second, kT)


@dataclass(frozen=True)
class DiffusivePasses(Passes):
    first_sums: type[Any] = diffusive_force.DensitySums
    second_sums: type[Any] = diffusive_sums.StepSums

    def first(self, runs: Runs) -> Callable[[Block], Any]:
        return lambda block: diffusive_force.measure(self.plan, runs, block)

    def second(self, runs: Runs, first: Blocks) -> Callable[[Block], Any]:
        return lambda block: diffusive_sums.measure(self.plan, runs, block)

    def solve(self, first: Blocks, second: Blocks, kT: float) -> Solution:
        return diffusive_kernel.solve(self.plan, diffusive_force.conclude(self.plan, first), first, second, kT)


@dataclass(frozen=True)
class WindowPasses(Passes):
    first_sums: type[Any] = window_force.WindowSums
    second_sums: type[Any] = window_sums.LaggedWindowSums

    def first(self, runs: Runs) -> Callable[[Block], Any]:
        return lambda block: window_force.measure(self.plan, runs, block)

    def second(self, runs: Runs, first: Blocks) -> Callable[[Block], Any]:
        forces = window_force.conclude(self.plan, first)
        return lambda block: window_sums.measure(self.plan, forces, runs, block)

    def solve(self, first: Blocks, second: Blocks, kT: float) -> Solution:
        return window_kernel.solve(self.plan, window_force.conclude(self.plan, first), second, kT)


def of(plan: Plan) -> Passes:
    if plan.umbrellas:
        return WindowPasses(plan)
    return (DiffusivePasses if plan.features.form.diffusive else Passes)(plan)


def estimate(plan: Plan, runs: Runs, division: Sequence[Block], kT: float = 1.0) -> Solution:
    """All of it in one process."""
    passes = of(plan)
    first = list(map(passes.first(runs), division))
    measure = passes.second(runs, first)
    m = plan.features.size(plan.features.form.memory)
    if (
        8 * (m**2 + m * len(division) * bool(plan.umbrellas) + 16 * len(plan.umbrellas)) * plan.lags * len(division)
        < IN_MEMORY
    ):
        return passes.solve(first, list(map(measure, division)), kT)
    with scratch.folder() as parent:
        stored_sums.store(folder := parent / "sums", measure, division)
        return passes.solve(first, stored_sums.StoredSums(passes.second_sums, [folder], len(division)), kT)
