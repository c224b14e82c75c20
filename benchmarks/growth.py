"""How time grows with the frames, the lags and the basis."""

from functools import partial

import numpy as np
from measure import DT, MAX_LAG, Rows, Setup, fit, seconds

from memkern.base.arrays import Array
from memkern.numerics import volterra


def correlations(lags: int, m: int = 13) -> tuple[Array, Array, Array]:
    """Of a stable system: 14 splines give 13 independent features."""
    t, turn = DT * np.arange(lags + 2)[:, None], np.linalg.qr(np.random.default_rng(0).standard_normal((m, m)))[0]
    rates = np.geomspace(1, 30, m)
    memory = turn * ((1 + rates * t) * np.exp(-rates * t))[:, None] @ turn.T
    return memory, turn @ (-(rates**2) * t * np.exp(-rates * t))[..., None], turn @ rates[:, None] ** 2


def run(setup: Setup) -> Rows:
    runs = setup.dimer(100)
    exact = partial(fit, exact=True)
    exact(runs[:1], DT, 0.1)
    few = runs[: len(runs) // 10]
    for what, small, large in (
        ("frames", partial(exact, few, DT, MAX_LAG, size=14), partial(exact, runs, DT, MAX_LAG, size=14)),
        (
            "lags (200 to 2,000)",
            partial(exact, few, DT, MAX_LAG / 10, size=14),
            partial(exact, few, DT, MAX_LAG, size=14),
        ),
        ("splines (5 to 50)", partial(exact, few, DT, MAX_LAG, size=5), partial(exact, few, DT, MAX_LAG, size=50)),
    ):
        yield f"Fit at ten times the {what}", f"{seconds(large) / seconds(small):.1f} times as long"
    short, long = (seconds(partial(volterra.trapezoid, *correlations(lags), DT), 3) for lags in (10_000, 100_000))
    yield "Solver with 14 splines, from 10,000 to 100,000 lags", f"{long / short:.1f} times as long ({long:.2f} s)"
