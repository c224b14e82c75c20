"""Each window's friction alone, and the pooled one over its frames. All are in kT, as 1 / D."""

import numpy as np

from memkern.base.arrays import Array
from memkern.equation import resolution
from memkern.equation.solution import Solution, WindowFit
from memkern.numerics.jackknife import Statistic


def own(solution: Solution, windows: WindowFit) -> Statistic:
    return solution.long_time(lambda t: solution.replicates(windows.own[..., int(t[0] == solution.times[-1])]))


def _over_each(windows: WindowFit, values: Array) -> Array:
    return np.asarray(windows.histograms[0] @ np.nan_to_num(values) / windows.histograms[0].sum(axis=1))


def pooled(solution: Solution, windows: WindowFit) -> Statistic:
    x = solution.domain.grid
    friction, spread = solution.friction(solution.times[-1:], x), solution.inverse_mass(x)
    return friction.join(spread, lambda a, b: _over_each(windows, a.ravel()) / _over_each(windows, b.ravel()))


def resolved(solution: Solution, windows: WindowFit) -> Array:
    return _over_each(windows, resolution.resolved(solution)) > 0.5
