"""Where the frames are close enough to tell the friction.

A well that relaxes within a frame tells nothing of how fast it does so. The friction found there grows with the
spacing, and is only an upper bound.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from memkern.base.arrays import Array
from memkern.equation.forms import POSITION
from memkern.equation.solution import Solution
from memkern.numerics.jackknife import Statistic

RELAXED = 0.8  # relaxation times in a frame, at most; the friction is then too large by up to 10%
GROWTH = 0.25  # share by which the friction may change if every second frame is left out
SPOILT = 0.6  # share of the data within a step that is unresolved, and carries its error over
SIGNIFICANT = 3  # standard errors
WALLS = 0.2  # share of the data that may be unresolved on the steep walls of wells that are not
NONE = 0.95  # share that is unresolved, from which the frames hold no friction
BOUNDS = ("none", "upper", "lower", "unknown")


def _around(solution: Solution, values: Array, steps: float = 0.5) -> Array:
    """The mean of values (cells, ...) over the data within about so many rms steps of each cell."""
    domain, fit = solution.domain, solution.coefficients
    cells = np.array([(axis.high - axis.low) / count for axis, count in zip(domain.axes, domain.shape, strict=True)])
    widths = np.clip(steps * solution.plan.dt * np.sqrt(np.diag(fit.observable[0])) / cells, 1, domain.shape)
    modes = ["wrap" if axis.closed else "constant" for axis in domain.axes]

    def blurred(each: Array) -> Array:
        shaped = each.reshape(*domain.shape, -1)
        return np.asarray(gaussian_filter(shaped, widths, mode=modes, axes=range(len(domain)))).reshape(len(each), -1)

    weight = blurred(fit.histogram[0])
    total = blurred(fit.histogram[0][:, None] * values.reshape(len(values), -1))
    return (total / np.where(weight > 0, weight, np.nan)).reshape(values.shape)


def relaxation(solution: Solution) -> Array:
    """The length of a frame in local relaxation times, dt |u'| / g_0, in each cell. It levels off near 2."""
    fit, x = solution.coefficients, solution.domain.grid
    along = [solution.plan.features.dense([POSITION.rate], [x, 0 * x + unit[:, None]]) for unit in np.eye(len(x))]
    stiffness = np.einsum("jkc,ki->cij", along, fit.force[0])
    if solution.windows:  # the springs that held the frames of each cell
        springs = np.array([each.window.spring for each in solution.plan.umbrellas]) / (solution.plan.mass or (1,))[0]
        stiffness -= (springs @ solution.windows.histograms[0] / np.maximum(fit.histogram[0], 1))[:, None, None]
    first = solution.kernel(solution.times[:1], x, _at_all_lags(fit.first_friction)).value[0]
    friction = np.nan_to_num(_around(solution, np.nan_to_num(first)))
    positive = (np.linalg.eigvals(friction).real > 0).all(axis=-1)
    rates = np.abs(np.linalg.eigvals(np.linalg.pinv(friction) @ np.nan_to_num(stiffness))).max(axis=-1)
    return np.where(positive, _around(solution, solution.plan.dt * rates * positive), np.nan)


def _at_all_lags(coefficients: Array) -> Array:
    return np.repeat(coefficients[:, None], 2, axis=1)


def coarser(solution: Solution, x: Array) -> Statistic:
    """What the friction at the last lag gains if every second frame is left out: (1, x, n, n)."""
    return solution.kernel(solution.times[:1], x, _at_all_lags(solution.coefficients.coarser))


def resolved(solution: Solution) -> Array:
    """For each cell of the grid."""
    x = solution.domain.grid
    if not solution.form.diffusive:
        return np.full(x.shape[1], all(finding.code != "coarse_sampling" for finding in solution.findings))

    def diagonal(values: Array) -> Array:
        return np.diagonal(values[0], axis1=1, axis2=2)

    growth = coarser(solution, x).map(diagonal)
    friction = solution.friction(solution.times[-1:], x).map(diagonal)
    grows = np.abs(growth.value) > np.maximum(GROWTH * np.abs(friction.value), SIGNIFICANT * growth.se)
    lost = ~(relaxation(solution) < RELAXED) | (grows | (friction.value < -SIGNIFICANT * friction.se)).any(axis=1)
    return np.asarray(~lost & (_around(solution, 1.0 * lost, steps=1) < SPOILT))


def resolved_at(solution: Solution, x: Array) -> Array:
    """False outside the range of the data."""
    domain, x = solution.domain, solution.domain.wrap(x)
    return np.asarray(domain.contains(x) & resolved(solution)[domain.cell(np.nan_to_num(x))])


def unresolved_share(solution: Solution) -> float:
    """Of the data."""
    return float(np.average(~resolved(solution), weights=solution.coefficients.histogram[0]))


def bounds(solution: Solution, x: Array) -> Array:
    """Which of the `BOUNDS` the friction at the last lag is on the true long-time one."""
    return _bounds(solution, ~resolved_at(solution, x))


def mean_bound(solution: Solution) -> str:
    """The same for the mean friction."""
    return str(_bounds(solution, np.array(unresolved_share(solution) > WALLS)))


def _bounds(solution: Solution, unresolved: Array) -> Array:
    upper, lower = unresolved, unresolved & (not solution.form.diffusive)  # finite differences can err either way
    if any(finding.code == "short_lag" for finding in solution.findings):
        before, last = solution.mean_kernel(solution.times[-1] * np.array([1 / 3, 1]), solution.integrals).value
        upper, lower = upper | np.any(np.diag(last) < np.diag(before)), lower | np.any(np.diag(last) > np.diag(before))
    lower = lower & ~(unresolved & solution.form.diffusive)  # there it bounds the friction up to the last lag
    return np.asarray(np.array(BOUNDS)[upper + 2 * lower])
