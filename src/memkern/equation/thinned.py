"""The columns of a form, on the frames that are left after skipping."""

from collections.abc import Sequence

import numpy as np

from memkern.base.arrays import Array
from memkern.base.compiled import inner
from memkern.equation.features import Features
from memkern.equation.forms import POSITION, Term
from memkern.frames.kinematics import steps
from memkern.numerics.columns import Columns

RATE = 3 / 4, -3 / 20, 1 / 60  # the weights of a central difference of sixth order


def columns(features: Features, terms: Sequence[Term], motion: Sequence[Array], dt: float) -> dict[Term, Columns]:
    """As `features.evaluate`, on frames that are `dt` apart after skipping.

    The rates of a spline have kinks, whose high frequencies would fold onto the low ones of the kernel. The spline
    itself is smoother. So its rates are differences over the frames that are taken, and the chain rule gives only what
    the same differences miss of v and a: at the ends of the window, that is all.
    """
    x, v, a = motion
    periods = [axis.period for axis in features.domain.axes]
    path = np.cumsum(np.c_[np.zeros(len(x)), steps(x, periods)], axis=1) if any(periods) else x
    missed_v, missed_a = v.copy(), a.copy()
    _add_rate(path, -1 / dt, missed_v)
    _add_rate(v, -1 / dt, missed_a)
    own = POSITION, POSITION.rate, POSITION.rate.rate
    found = features.evaluate(own, [x, missed_v, missed_a])
    for term in own[:2]:
        _add_rate(found[term].values, 1 / dt, found[term.rate].values)
    return found | features.evaluate([term for term in terms if term not in own], motion)


@inner
def _add_rate(values: Array, scale: float, out: Array) -> None:
    for row in range(len(values)):
        y, target = values[row], out[row, 3:-3]
        for k in range(len(target)):
            near, middle, far = y[k + 4] - y[k + 2], y[k + 5] - y[k + 1], y[k + 6] - y[k]
            target[k] += scale * (RATE[0] * near + RATE[1] * middle + RATE[2] * far)
