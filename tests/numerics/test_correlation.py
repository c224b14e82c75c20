"""The correlation engine against a plain loop."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from memkern.numerics.columns import Columns
from memkern.numerics.correlation import Correlator


@given(st.integers(1, 30), st.integers(1, 400), st.integers(1, 150), st.booleans(), st.integers(0, 99))
def test_correlations_equal_a_loop(lags, frames, size, reversible, seed):
    random = np.random.default_rng(seed)
    series, parity = random.standard_normal((4, frames)), random.choice([-1.0, 1.0], 4)
    series[2, : frames // 2] = 0
    left, right = np.array([3, 1]), np.array([0, 1, 2])
    correlator = Correlator(lags, parity, left, right, reversible)
    for start in range(0, frames, size):
        first = max(start - lags, 0)
        correlator.add([Columns.of(series[:, first : start + size])], start - first)
    sums, pairs = correlator.sums()

    def loop(values):
        return np.array([values[left, : max(frames - n, 0)] @ values[right, n:].T for n in range(lags + 1)])

    expected = (loop(series) + loop(parity[:, None] * series[:, ::-1])) / 2 if reversible else loop(series)
    np.testing.assert_allclose(sums.transpose(2, 0, 1), expected, atol=1e-11)
    np.testing.assert_array_equal(pairs, np.maximum(frames - np.arange(lags + 1), 0))
