"""The two passes over the frames and what is made of their sums, for a model of any form."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from memkern.base import parallel
from memkern.base.progress import Progress, part, quiet, told
from memkern.equation.plan import Plan
from memkern.equation.solution import Solution
from memkern.estimation import kernel, lagged_sums, mean_force, oversampled
from memkern.estimation.diffusive import kernel as diffusive_kernel
from memkern.estimation.diffusive import lagged_sums as diffusive_sums
from memkern.estimation.diffusive import mean_force as diffusive_force
from memkern.estimation.stored_sums import kept
from memkern.estimation.windows import kernel as window_kernel
from memkern.estimation.windows import lagged_sums as window_sums
from memkern.estimation.windows import mean_force as window_force
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory

SECONDS = 2e-8  # for a frame and a feature, roughly

Runs = Sequence[Trajectory]
Blocks = Iterable[Any]  # the sums of each block; they may be gone through several times


@dataclass(frozen=True)
class Passes:
    """For the forms that differentiate the frames."""

    plan: Plan
    first_sums: type[Any] = mean_force.StaticSums
    second_sums: type[Any] = lagged_sums.KernelSums

    def first(self, runs: Runs, block: Block) -> Any:
        return mean_force.measure(self.plan, runs, block)

    def force(self, first: Blocks) -> Any:
        return mean_force.conclude(self.plan, first)

    def second(self, runs: Runs, force: Any, block: Block) -> Any:
        return lagged_sums.measure(self.plan, force.drift[0], runs, block)

    def solve(self, force: Any, second: Blocks, kT: float) -> Solution:
        return kernel.solve(self.plan, force, second, kT)


@dataclass(frozen=True)
class OversampledPasses(Passes):
    def second(self, runs: Runs, force: Any, block: Block) -> Any:
        return lagged_sums.measure(oversampled.coarse(self.plan), force.drift[0], runs, block)

    def solve(self, force: Any, second: Blocks, kT: float) -> Solution:
        return oversampled.solve(self.plan, force, second, kT)


@dataclass(frozen=True)
class DiffusivePasses(Passes):
    first_sums: type[Any] = diffusive_force.DensitySums
    second_sums: type[Any] = diffusive_sums.StepSums

    def first(self, runs: Runs, block: Block) -> Any:
        return diffusive_force.measure(self.plan, runs, block)

    def force(self, first: Blocks) -> Any:
        return diffusive_force.conclude(self.plan, first), first

    def second(self, runs: Runs, force: Any, block: Block) -> Any:
        return diffusive_sums.measure(self.plan, runs, block)

    def solve(self, force: Any, second: Blocks, kT: float) -> Solution:
        return diffusive_kernel.solve(self.plan, force[0], force[1], second, kT)


@dataclass(frozen=True)
class WindowPasses(Passes):
    first_sums: type[Any] = window_force.WindowSums
    second_sums: type[Any] = window_sums.LaggedWindowSums

    def first(self, runs: Runs, block: Block) -> Any:
        return window_force.measure(self.plan, runs, block)

    def force(self, first: Blocks) -> Any:
        return window_force.conclude(self.plan, first)

    def second(self, runs: Runs, force: Any, block: Block) -> Any:
        return window_sums.measure(self.plan, force, runs, block)

    def solve(self, force: Any, second: Blocks, kT: float) -> Solution:
        return window_kernel.solve(self.plan, force, second, kT)


def of(plan: Plan) -> Passes:
    if plan.umbrellas:
        return WindowPasses(plan)
    return (DiffusivePasses if plan.features.form.diffusive else OversampledPasses if plan.every > 1 else Passes)(plan)


def estimate(
    plan: Plan, runs: Runs, division: Sequence[Block], kT: float = 1.0, progress: Progress = quiet
) -> Solution:
    """All of it in one job."""
    passes, m = of(plan), plan.features.size(plan.features.form.memory)
    numbers = (m**2 + m * len(division) * bool(plan.umbrellas) + 16 * len(plan.umbrellas)) * plan.lags / plan.every

    def work(task: tuple[Any, Block]) -> Any:
        force, block = task
        return passes.first(runs, block) if force is None else passes.second(runs, force, block)

    with ExitStack() as forks:
        each = forks.enter_context(parallel.workers(work, SECONDS * m * sum(map(len, runs)) / plan.every))
        first = told(each((None, block) for block in division), len(division), part(progress, 0, 0.25))
        force = passes.force(list(first))
        second = told(each((force, block) for block in division), len(division), part(progress, 0.25, 0.95))
        with kept(passes.second_sums, second, len(division), numbers) as sums:
            forks.close()  # or each page that the solver writes to would first be copied
            return passes.solve(force, sums, kT)
