"""The kernel and the noise against their definitions, written as plain loops."""

import numpy as np
import pytest
from oscillator import BENT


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
