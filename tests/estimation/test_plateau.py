"""`max_lag: auto`."""

import numpy as np
import pytest
from double_well import Overdamped
from oscillator import PLAIN

import memkern


def test_two_errors_cover_the_long_time_diffusivity(fit):
    system, x = Overdamped(slow=1, step=1e-3), np.array([-1, 0, 1])
    models = [fit(system.runs(10, 10_000, 0.01, seed), 0.01, "auto", form="diffusive", size=9) for seed in range(20)]
    misses = [np.abs(model.diffusivity(x) - 1 / system.friction(x)) / model.diffusivity_se(x) for model in models]
    assert np.mean(np.less(misses, 2)) >= 0.85 and np.median(misses) > 0.3
    assert 2 * system.time < np.median([model.times[-1] for model in models]) < 10 * system.time


def test_the_default_form_and_a_short_run_among_the_others(plain):
    model = memkern.fit([*plain, plain[0][::-1][:30]], 0.02, "auto", size=5)
    exact = PLAIN.b**2 / (PLAIN.c**2 * PLAIN.g)
    assert 0.7 < model.times[-1] < 3 and model.warnings == ()
    assert abs(model.diffusivity(0) - exact) < 2 * model.diffusivity_se(0) < 0.15 * exact
    assert model.diffusivity_se(0) > model.diffusivity_se(0, t=model.times[-1])


def test_a_slow_friction_behind_a_plateau_is_found(fit):
    system = Overdamped(barrier=0.5, swing=0, slow=1, time=1, step=2e-3)
    model = fit(system.runs(20, 100_000, 0.004, seed=1), 0.004, "auto", form="diffusive", size=6)
    assert model.times[-1] > 1.5 and abs(model.diffusivity(1) - 0.5) < 2 * model.diffusivity_se(1)


@pytest.mark.parametrize("exponent", [0.5, 0.8])
def test_subdiffusion_gives_a_lower_bound(exponent):
    random, frequency = np.random.default_rng(2), np.fft.rfftfreq(2**17)
    spectra = frequency ** ((1 - exponent) / 2) * (random.normal(size=(20, len(frequency), 2)) @ [1, 1j])
    with pytest.warns(memkern.TrustWarning, match="short_lag: .* grows .* lower bound"):
        memkern.fit(list(np.cumsum(np.fft.irfft(spectra)[:, :20_000], axis=1)), 1, "auto", form="diffusive", size=4)


def test_any_other_word_is_refused():
    with pytest.raises(memkern.InputError, match="`max_lag` cannot be '2 ps'"):
        memkern.fit(np.zeros(100), 1, "2 ps")
