"""The correlation engine against a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from memkern.numerics.columns import Columns
from memkern.numerics.correlation import Correlator, products


@pytest.mark.parametrize("last", [1, 0.75, 1.25])
@given(st.integers(1, 30), st.integers(1, 400), st.integers(1, 150), st.booleans(), st.integers(0, 99))
def test_correlations_equal_a_loop(last, lags, frames, size, reversible, seed):
    random = np.random.default_rng(seed)
    series, parity = random.standard_normal((4, frames)), random.choice([-1.0, 1.0], 4)
    series[2, : frames // 2] = 0
    left, right = np.array([3, 1]), np.array([0, 1, 2])
    correlator = Correlator(lags, parity, left, right, reversible)
    for start in range(0, frames, size):
        first = max(start - lags, 0)
        correlator.add(
            [Columns.of(series[:, first : start + size])], start - first, last if start + size >= frames else 1
        )
    sums, pairs = correlator.sums()

    weights = np.r_[np.ones(frames - 1), last]  # of a pair's later frame

    def loop(earlier, later):
        return np.array([earlier[:, : max(frames - n, 0)] @ (weights * later)[:, n:].T for n in range(lags + 1)])

    forward, signs = loop(series[left], series[right]), np.outer(parity[left], parity[right])
    backward = signs * loop(series[right], series[left]).swapaxes(1, 2)
    np.testing.assert_allclose(sums.transpose(2, 0, 1), (forward + backward) / 2 if reversible else forward, atol=1e-11)
    np.testing.assert_array_equal(pairs, [weights[n:].sum() for n in range(lags + 1)])
    np.testing.assert_allclose(products([Columns.of(series[left])], [Columns.of(series[right])], 0, last), forward[0])
