"""Check whether a bias distorts the friction: `fast_bias` if it changes quickly, and `confinement` if it is stiff."""

from collections.abc import Iterator, Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import Finding
from memkern.base.formatting import format_time
from memkern.equation import rates, resolution
from memkern.equation.solution import Solution
from memkern.frames import kinematics
from memkern.frames.trajectory import Trajectory

MAX_DISTORTION = 0.05  # the fraction by which a changing bias may lower the friction
TIME_SLICES = 20  # of the longest run, from among whose boundaries the time to discard is chosen
WORK_LAGS = np.array([1, 3, 5, 7]) / 8  # fractions of max_lag: the midpoint rule for a mean over all lags
CHUNK_FRAMES = 2**16
MIN_FELT_FRICTION = 0.5  # the fraction of the long-time friction that must act within a window's relaxation time


def check(solution: Solution, runs: Sequence[Trajectory]) -> Iterator[Finding]:
    """Yield the warnings about the biases of the runs that gave this solution."""
    if solution.plan.ensembles and not resolution.has_only_pmf(solution):
        yield from _check_speed(solution, runs)
        yield from _check_stiffness(solution)


def _check_speed(solution: Solution, runs: Sequence[Trajectory]) -> Iterator[Finding]:
    """Yield `fast_bias` if the bias does so much work on the variable that the friction comes out too low.

    The estimator takes the runs to be reversible. Then the work A(t) = <(x(t) - x(0)) (b(t) + b(0)) / 2> of the bias
    force b, in kT, is zero. A bias that pushes the variable on makes it positive, and lowers the friction by a fraction
    of about the mean of A over the lags. That mean is at most A(dt) lags / 2, which is known far more precisely.
    """
    changing = [run for run in runs if run.bias and not run.bias.is_fixed]
    if not changing:
        return
    end_time = max(run.start_time + len(run) * run.dt for run in changing)
    edges = np.linspace(min(run.start_time for run in changing), end_time, TIME_SLICES + 1)
    lags = np.r_[1, np.ceil(WORK_LAGS * solution.plan.lags)].astype(int)
    work = np.sum([_work_by_time(run, lags, edges) for run in changing], axis=0)  # (lags, slices)
    work /= solution.kT

    # These are for the data that remain after discarding up to each edge.
    work = np.cumsum(work[:, ::-1], axis=1)[:, ::-1]
    frames = np.sum([(len(run) - (edges[:-1] - run.start_time).clip(0) / run.dt).clip(0) for run in runs], axis=0)
    distortion = np.minimum(work[1:].mean(axis=0), work[0] * solution.plan.lags / 2) / frames
    if distortion[0] <= MAX_DISTORTION:
        return

    enough = np.flatnonzero(distortion[: TIME_SLICES // 2 + 1] < MAX_DISTORTION / 2)
    remedy = (
        "It does so throughout, or for most of the time. If some of the files hold only the start of a run, leave "
        "them out. If the error remains and matters to you, let the bias change more slowly, or freeze it."
    )
    if len(enough):
        fraction = enough[0] / TIME_SLICES
        remedy = f"Set `discard` to {edges[enough[0]]:.3g}, which leaves out the first {fraction:.0%} of the time."
    yield Finding(
        "fast_bias",
        f"The bias drives the variable so hard that the friction comes out too low, by roughly "
        f"{min(distortion[0], 0.9):.0%}, and D(x) and the rates too high. {remedy}",
    )


def _work_by_time(run: Trajectory, lags: Array, edges: Array) -> Array:
    """Return the sum of the work over each lag, in the unit of the bias, for each slice of time: (lags, slices)."""
    sums = np.zeros((len(lags), len(edges) - 1))
    history = int(lags.max())
    for chunk in kinematics.chunks([run], ((0, 0, len(run)),), max(CHUNK_FRAMES, 4 * history), history, order=0):
        frames = chunk.start + np.arange(len(chunk))
        force = run.bias_force(frames, chunk.motion[0][0])
        x = np.r_[0, np.cumsum(kinematics.steps(chunk.motion[0], run.period))]
        slices = np.searchsorted(edges[1:-1], run.start_time + run.dt * frames)
        for row, lag in zip(sums, lags, strict=True):
            later = slice(max(chunk.history, lag), len(chunk))
            earlier = slice(later.start - lag, max(len(chunk) - lag, 0))
            work = (x[later] - x[earlier]) * (force[later] + force[earlier]) / 2
            row += np.bincount(slices[later], work, len(row))
    return sums


def _check_stiffness(solution: Solution) -> Iterator[Finding]:
    """Yield `confinement` if a typical window relaxes before most of the memory has acted.

    The variable is then held still while its surroundings relax, which raises the friction in real liquids (Daldrop,
    Kowalik and Netz, Phys. Rev. X 7, 041065). The windows' data cannot tell by how much.
    """
    stiffnesses = [each.window.spring / each.kT for each in solution.plan.ensembles if each.window]
    if 2 * np.count_nonzero(stiffnesses) <= len(solution.plan.ensembles):
        return
    t = solution.times
    frictions = solution.mean_kernel(t, solution.integrals).map(np.ravel)
    if not (np.isfinite(frictions.value).all() and frictions.value[-1] > 3 * frictions.se[-1]):
        return
    omega_squared = np.median(stiffnesses) * solution.coefficients.velocity_variance[0].item()
    inertia = solution.inertia(solution.quantiles([0.5])[None])
    rate = rates.reactive_frequency(omega_squared, t, frictions.value, inertia)
    felt = frictions.map(lambda friction: rates.laplace_transform(t, friction, rate) / friction[-1])
    if felt.value + 2 * felt.se < MIN_FELT_FRICTION:
        yield Finding(
            "confinement",
            f"The springs are so stiff that a window relaxes within {format_time(1 / rate, 2)}, when only "
            f"{felt.value:.0%} of the friction has built up. In a liquid, that can raise the friction and lower the "
            "rates, by a quarter in a Lennard-Jones dimer. The PMF is not affected. Compare with softer springs, or "
            "flatten the PMF instead.",
        )
