"""The noise of a fitted model: its series along a trajectory, and its projected correlations."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import fft

from memkern.base.arrays import Array, Sums
from memkern.base.errors import InputError
from memkern.equation.forms import Term
from memkern.equation.solution import Solution
from memkern.estimation import lagged_sums
from memkern.frames import blocks, kinematics
from memkern.frames.survey import count_lags
from memkern.frames.trajectory import Trajectory
from memkern.numerics import jackknife, volterra
from memkern.numerics.columns import Columns, placed
from memkern.numerics.correlation import window_length


class Filter:
    """Adds the memory integral to u, by the trapezoid rule over what past a window has, up to max_lag."""

    def __init__(self, solution: Solution, length: int) -> None:
        self.solution, self.length = solution, length
        self.steps = solution.plan.dt * solution.coefficients.kernel[0]
        weights = self.steps.copy()
        weights[[0, -1]] /= 2
        weights[0] += solution.coefficients.delta[0]
        self.spectrum = fft.rfft(weights.transpose(2, 1, 0), length)

    def noise(self, columns: dict[Term, Columns], residual: Array) -> Array:
        """Right from the frame on that has max_lag behind it, and throughout if the window starts its run."""
        frames, short = residual.shape[1], min(residual.shape[1], len(self.steps) - 1)
        total, noise = np.zeros(self.spectrum[:, 0].shape, complex), residual.copy()
        for index, values in placed([columns[term] for term in self.solution.form.memory]):
            for column, spectrum in zip(index, fft.rfft(values, self.length), strict=True):
                total += self.spectrum[:, column] * spectrum
            noise[:, :short] -= 0.5 * (values[:, 0] @ self.steps[:short, index]).T
        return np.asarray(noise + fft.irfft(total, self.length)[:, :frames])


def _windows(
    solution: Solution, runs: Sequence[Trajectory], block: blocks.Block, size: int
) -> Iterator[tuple[kinematics.Window, dict[Term, Columns], Array]]:
    for window in kinematics.windows(runs, block, size, solution.plan.lags, solution.form.order):
        if not all(np.isfinite(part.sum()) for part in window.motion):
            raise InputError(f"{runs[window.run].label} holds nan or inf. Cut it there into several trajectories.")
        yield window, *lagged_sums.evaluate(solution.plan, solution.coefficients.drift[0], window.motion)


def series(solution: Solution, run: Trajectory) -> Array:
    """noise(t) = u(t) + (M * K)(t), as (n, frames), with time counted from the trajectory's start."""
    lags = solution.plan.lags
    count_lags([run], solution.times[-1])
    memory = Filter(solution, window_length(lags))
    parts = [
        memory.noise(columns, residual)[:, window.history :]
        for window, columns, residual in _windows(solution, [run], ((0, 0, len(run)),), memory.length - 2 * lags)
    ]
    return np.concatenate(parts, axis=1)


def project(solution: Solution, replicate: int, with_memory: Array, with_residual: Array) -> Array:
    """<F noise(t)> = <F u(t)> + <F M^T(.)> * K."""
    fit = solution.coefficients
    integral = volterra.convolve(with_memory, fit.kernel[replicate], solution.plan.dt)
    return np.asarray(with_residual + integral + with_memory @ fit.delta[replicate])


def projected(
    solution: Solution, runs: Sequence[Trajectory], observable: Callable[[list[Array]], Array] | None
) -> jackknife.Statistic:
    """<F(0) noise(t)>, (lags + 1, k, n), for F = observable(motion) of shape (k, frames), or for F = u."""
    plan, lags = solution.plan, count_lags(runs, solution.times[-1])
    division = blocks.divide([len(run) for run in runs], lags)
    extra = len(observable(next(kinematics.windows(runs, division[0], 16)).motion)) if observable else 0

    def sums(block: blocks.Block) -> Sums:
        # Time reversal needs the observable's parity, which is known only for u.
        left, reversible = ("extra", False) if observable else ("residual", plan.reversible)
        lagged = lagged_sums.LaggedSums(plan, lags, np.ones(extra), left, reversible)
        for window, columns, residual in _windows(solution, runs, block, lagged.correlator.core):
            lagged.add(columns, residual, [Columns.of(observable(window.motion))] if observable else [], window.history)
        return lagged.sums()

    def estimate(total: Sums) -> Sums:
        means = lagged_sums.means(plan, total, np.zeros_like(solution.coefficients.drift[0]))
        return {"frames": total["pairs"][0], "value": project(solution, 0, *means)}

    stack = jackknife.stacked(map(estimate, jackknife.replicates([sums(block) for block in division])))
    return jackknife.Statistic(stack["value"].__getitem__, stack["frames"])
