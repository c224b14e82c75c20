"""Correlations, convolutions and solvers against plain loops and exact correlations."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oscillator import BENT, PLAIN
from scipy.interpolate import BSpline
from scipy.linalg import expm

from memkern import blocks, volterra
from memkern.basis import axes
from memkern.correlation import Correlator
from memkern.features import Columns

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


@quick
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


@quick
@given(st.integers(1, 700), st.integers(1, 4), st.integers(1, 2))
def test_toeplitz_solver_inverts_the_sum(lags, m, n):
    random = np.random.default_rng(lags)
    matrices = random.standard_normal((lags, m, m)) / (10 * np.arange(1, lags + 1))[:, None, None]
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


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_splines_and_their_rates_equal_scipy(degree):
    random = np.random.default_rng(degree)
    breaks = np.sort(random.uniform(-1, 2, 7))
    x, v, a = random.uniform(breaks[0], breaks[-1], 200), *random.standard_normal((2, 200))
    index, values = axes.splines(breaks, degree).along(x, v, a)
    spline = BSpline(np.pad(breaks, degree, mode="edge"), np.eye(6 + degree), degree)
    h, slope, bend = (spline(x, order).T[index] for order in range(3))
    np.testing.assert_allclose(values, [h, slope * v, slope * a + bend * v**2], atol=1e-8)


def test_periodic_splines_are_smooth_across_the_seam():
    splines, ones = axes.splines(np.array([0, 0.5, 1.7, 2, 4, 6.0]), 3, closed=True), np.ones(2)
    _, values = splines.along(np.array([0, 6.0]), ones, ones)
    np.testing.assert_allclose(values[..., 0], values[..., 1], atol=1e-12)
    np.testing.assert_allclose(values[0].sum(axis=0), 1)


@quick
@given(st.lists(st.integers(20, 5000), min_size=1, max_size=40), st.integers(2, 30))
def test_blocks_cover_every_frame_once(lengths, count):
    covered, division = [np.zeros(length, int) for length in lengths], blocks.divide(lengths, 10, count)
    for run, start, stop in (piece for block in division for piece in block):
        covered[run][start:stop] += 1
    assert np.all(np.concatenate(covered) == 1)
    assert 2 <= len(division) <= count


def test_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).standard_normal(12)
    sums = [{"frames": np.array(1.0), "total": np.array(value)} for value in values]
    stack = blocks.stacked(blocks.replicates(sums))
    mean = blocks.Statistic((stack["total"] / stack["frames"]).__getitem__, stack["frames"])
    assert mean.se == pytest.approx(values.std(ddof=1) / np.sqrt(12))


@pytest.fixture(scope="module")
def short(fit):
    runs = BENT.runs(2, 20_000, 0.02, seed=3)  # each spans several windows
    return runs, fit(runs, 0.02, 0.6, size=6, reversible=False)


def by_definition(model, y):
    """x, v, a, and the noise at each lag for every origin of time, (lags, origins), from public methods alone."""
    x, v, a = y[1:-1], (y[2:] - y[:-2]) / (2 * model.dt), np.diff(y, 2) / model.dt**2
    memory, u = model.kernel(model.times, x) * v, a - model.force(x)
    noise = [
        u[n:] + np.trapezoid([memory[s, n - s : len(x) - s] for s in range(n + 1)], dx=model.dt, axis=0)
        for n in range(len(model.times))
    ]
    return x, v, a, noise


def test_noise_series_equals_a_loop(short):
    (y, _), model = short
    noise = by_definition(model, y)[3]
    expected = np.r_[[each[0] for each in noise[:-1]], noise[-1]]
    np.testing.assert_allclose(model.noise(y), expected, atol=1e-9)


def test_projected_correlation_equals_a_loop(short):
    runs, model = short
    states = [by_definition(model, y) for y in runs]

    def mean(later, lag):
        return np.mean([(x * a + v)[: len(x) - lag] * later(x, v, a)[..., lag:] for x, v, a, _ in states], axis=(0, -1))

    lags = range(len(model.times))
    with_memory = np.array([mean(lambda x, v, a: model.kernel(model.times, x) * v, lag) for lag in lags])
    expected = [
        mean(lambda x, v, a: a - model.force(x), n)
        + np.trapezoid([with_memory[n - s, s] for s in lags[: n + 1]], dx=0.02)
        for n in lags
    ]
    value, se = model.projected_correlation(runs, lambda x, v, a: x * a + v)
    np.testing.assert_allclose(value, expected, atol=1e-10)
    # The definition differs only in the frames at the ends that each lag can use.
    direct = [np.mean([(x * a + v)[: len(x) - n] * noise[n] for x, v, a, noise in states]) for n in lags]
    assert np.all(np.abs(value - direct) < 0.2 * se)


def test_kernel_equals_a_dense_implementation(fit):
    y, dt, lags = BENT.runs(1, 30_000, 0.02, seed=4)[0], 0.02, 25
    x, v, a = y[1:-1], (y[2:] - y[:-2]) / (2 * dt), np.diff(y, 2) / dt**2
    h, slope, bend = ([np.polynomial.Polynomial.basis(k).deriv(order)(x) for k in range(4)] for order in range(3))
    u = a - np.linalg.lstsq(np.transpose(h), a)[0] @ h
    c, rate = (slope * v)[1:], (slope * a + bend * v**2)[1:]
    cc, cu = ([c[:, : len(x) - n] @ other[..., n:].T / (len(x) - n) for n in range(lags + 2)] for other in (c, u))
    raw = [np.linalg.solve(cc[0], rate @ u / len(x))]
    for n in range(1, lags + 2):
        known = cc[n] @ raw[0] / 2 + sum(cc[n - j] @ raw[j] for j in range(1, n))
        raw.append(np.linalg.solve(cc[0] / 2, -cu[n] / dt - known))
    smooth = np.array([raw[0], *((raw[n - 1] + 2 * raw[n] + raw[n + 1]) / 4 for n in range(1, lags + 1))])
    model, at = fit(y, dt, lags * dt, basis="polynomials", size=4, reversible=False), np.array([-0.4, 0.1, 0.8])
    np.testing.assert_allclose(model.kernel(model.times, at), smooth @ [at**0, 2 * at, 3 * at**2], atol=1e-8)
