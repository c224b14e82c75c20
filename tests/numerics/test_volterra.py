"""Convolutions and solvers against plain sums and exact correlations."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oscillator import PLAIN
from scipy.linalg import expm

from memkern.numerics import volterra


@given(st.integers(1, 700), st.sampled_from([1, 2, 4, 16, 32]), st.integers(1, 2))
def test_toeplitz_solver_inverts_the_sum(lags, m, n):
    random = np.random.default_rng(lags)
    matrices = random.standard_normal((lags, m, m)) / (5 * m * np.arange(1, lags + 1))[:, None, None]
    matrices[0] += np.eye(m)
    unknown = random.standard_normal((lags, m, n))
    right = np.array([(matrices[i::-1] @ unknown[: i + 1]).sum(axis=0) for i in range(lags)])
    np.testing.assert_allclose(volterra.solve_toeplitz(matrices, right), unknown, atol=1e-10)


def test_convolution_is_the_trapezoid_rule():
    random = np.random.default_rng(0)
    first, second = random.standard_normal((50, 2, 3)), random.standard_normal((50, 3, 2))
    expected = [np.trapezoid(first[i::-1] @ second[: i + 1], dx=0.1, axis=0) for i in range(50)]
    np.testing.assert_allclose(volterra.convolve(first, second, 0.1), expected, atol=1e-13)


@pytest.mark.parametrize(("solver", "order"), [("trapezoid", 2), ("second_kind", 2), ("midpoint", 2), ("rectangle", 1)])
def test_solvers_converge_at_their_order_on_exact_correlations(solver, order):
    def error(dt):
        t = dt * np.arange(round(1 / dt) + 3)
        flow = np.array([expm(s * PLAIN.drift) for s in t])
        v, u = np.array([0, 1, 0, 0]), np.array([0, 0, PLAIN.c, 0])
        covariance, a = np.diag([PLAIN.w**-2, 1, 1, 1]), PLAIN.drift[1]
        vv, vu, av, au = ((later @ flow @ covariance @ now)[:, None, None] for now in (v, a) for later in (v, u))
        kernel = {
            "trapezoid": lambda: volterra.trapezoid(vv, vu, au[0], dt),
            "second_kind": lambda: volterra.second_kind(vv[0], av, au, dt),
            "midpoint": lambda: volterra.midpoint(vv, vu, dt),
            "rectangle": lambda: volterra.rectangle(vv, vu, dt),
        }[solver]()
        return np.abs(kernel[: len(t) - 2, 0, 0] - PLAIN.plain_kernel(t[:-2])).max()

    for coarse, fine in pairwise(map(error, (0.01, 0.005, 0.0025))):
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)
