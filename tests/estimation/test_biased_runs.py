"""Runs under a fixed bias, metadynamics or an adaptive biasing force give the unbiased PMF, friction and rate."""

import re

import numpy as np
import pytest
from double_well import Inertial, Overdamped, relative_rms
from driven import biased_runs

import memkern
from memkern.estimation.convergence import convergence
from memkern.estimation.model.model import data_of, solution_of
from memkern.frames import trajectory_file
from memkern.frames.inputs import as_runs, with_bias_forces

X = np.linspace(-1.1, 1.1, 23)
BROWNIAN = Overdamped(barrier=10, swing=-0.5, wave=2.5, step=1e-4)
BIASES = {"fixed": {"removed": 0.8}, "metadynamics": {"pace": 200}, "adaptive": {"adaptive": True}}


def codes(model):
    return [warning.code for warning in model.warnings]


def assert_unbiased(model, system, max_lag, x=X, kT=1):
    assert np.std(model.pmf(x) / kT - system.pmf(x)) < 0.15
    assert relative_rms(1 / model.diffusivity(x), system.friction(x, max_lag)) < 0.08


@pytest.mark.parametrize("bias", BIASES)
def test_a_brownian_particle(bias):
    runs, forces = biased_runs(BROWNIAN, 4, 100_000, 0.002, seed=1, **BIASES[bias])
    model = memkern.fit(runs, 0.002, 0.02, form="diffusive", size=10, kT=2.5, bias_force=[2.5 * f for f in forces])
    assert_unbiased(model, BROWNIAN, 0.02, kT=2.5)
    assert model.resolved(X).all()
    rate, se = memkern.rate(model, runs, -1, 1)
    assert abs(rate - 1 / BROWNIAN.passage_time(-1, 1)) < 3 * se < 0.6 * rate
    assert memkern.validate(model, runs).passed


def test_an_inertial_particle_and_a_stored_model(fit, tmp_path):
    system = Inertial(barrier=10, frictions=(3.0,), times=(0.3,))
    runs, forces = biased_runs(system, 4, 250_000, 0.02, seed=1, pace=500)
    model = fit(runs, 0.02, 1.5, size=10, bias_force=forces)
    assert_unbiased(model, system, 1.5)
    (rate, se), (exact, exact_se) = memkern.rate(model, runs, -1, 1), system.rate()
    assert abs(rate - exact) < 3 * np.hypot(se, exact_se) < 0.6 * rate

    model.save(tmp_path)
    loaded = memkern.load(tmp_path)
    assert memkern.rate(loaded, runs, -1, 1, bias_force=forces) == pytest.approx((rate, se))
    assert "bias_force" in memkern.validate(loaded, runs).message
    with pytest.raises(memkern.InputError, match="bias_force"):
        memkern.rate(loaded, runs, -1, 1)


def test_a_net_force_on_a_circle_does_not_tilt_the_pmf():
    system, x = Overdamped(barrier=4, circle=True, wave=1, step=1e-3), np.linspace(0.05, 6.2, 40)
    runs, forces = biased_runs(system, 4, 100_000, 0.01, seed=1, removed=0.5, tilt=0.5)
    assert runs[0][-1] > 10 * 2 * np.pi
    model = memkern.fit(runs, 0.01, 0.08, form="diffusive", size=16, period=2 * np.pi, bias_force=forces)
    assert_unbiased(model, system, 0.08, x)
    assert abs(model.force(np.linspace(-np.pi, np.pi, 1000, endpoint=False)).mean()) < 0.01


def test_biases_windows_and_free_runs_are_pooled():
    runs, forces = biased_runs(BROWNIAN, 2, 100_000, 0.002, seed=2, pace=200)
    in_windows, windows = BROWNIAN.windows([-0.3, 0.3], 80, 30_000, 0.002, seed=2)
    runs += [*in_windows, *BROWNIAN.runs(2, 30_000, 0.002, seed=2)]
    keys = {"bias_force": [*forces, None, None, None, None], "windows": [(0, 0)] * 2 + windows + [(0, 0)] * 2}
    model = memkern.fit(runs, 0.002, 0.02, form="diffusive", size=10, **keys)
    assert_unbiased(model, BROWNIAN, 0.02)
    assert memkern.validate(model, runs).passed


def test_fast_hills_are_flagged_and_the_advice_works(fit):
    system = Overdamped(barrier=10, slow=1, step=1e-4)
    keys = {"dt": 0.002, "max_lag": 0.25, "form": "diffusive", "size": 10}
    runs, forces = biased_runs(system, 4, 100_000, 0.002, seed=1, pace=2, factor=12)
    (warning,) = (each for each in fit(runs, bias_force=forces, **keys).warnings if each.code == "fast_bias")
    discard = float(re.search(r"`discard` to ([\d.]+),", warning.message)[1])
    assert "fast_bias" not in codes(fit(runs, bias_force=forces, discard=discard, **keys))

    runs, forces = biased_runs(system, 2, 50_000, 0.002, seed=1, pace=5, factor=1000)
    model = fit(runs, bias_force=forces, **keys)
    assert np.mean(1 / model.diffusivity(X) / system.friction(X, 0.25)) < 0.85
    assert any(each.code == "fast_bias" and "throughout" in each.message for each in model.warnings)
    assert memkern.validate(model, runs).verdict == "untested"


@pytest.mark.parametrize(("slow", "spring", "warns"), [(0, 200, False), (4, 5, False), (4, 200, True)])
def test_equal_springs_are_flagged_if_they_outrun_the_memory(fit, slow, spring, warns):
    runs, windows = Overdamped(slow=slow).windows(np.linspace(-1, 1, 11), spring, 30_000, 0.001, seed=1)
    model = fit(runs, 0.001, 0.25, form="diffusive", size=8, windows=windows)
    assert any(each.code == "confinement" and "so stiff" in each.message for each in model.warnings) == warns


def test_a_recorded_bias_stays_with_its_frames(tmp_path):
    x = np.arange(200_000.0)
    (run,) = with_bias_forces(as_runs(x, 0.5), 2 * x)
    trajectory_file.save(tmp_path / "run.parquet", run.thinned(2, discard=5))
    stored = trajectory_file.on_disk(tmp_path / "run.parquet").thinned(3, discard=7)
    for each in (stored, stored.loaded(), *as_runs(stored, dt=9)):
        assert each.values.shape[1] == 1
        np.testing.assert_allclose(each.bias_force(np.arange(len(each)), each.values[:, 0]), 2 * each.values[:, 0])


def test_bad_forces():
    x = np.random.default_rng(1).normal(size=(2, 500))
    for force, words in (([x[0]], "one for each run"), ([x[0], x[1, 1:]], "500 frames"), (np.nan * x, "nan")):
        with pytest.raises(memkern.InputError, match=words):
            memkern.fit(list(x), 1, 10, bias_force=force)
    with pytest.raises(memkern.InputError, match=r"needs `units\.energy`"):
        memkern.fit(list(x), 1, 10, bias_force=list(x), kT=1, temperature=300)


def test_convergence_shows_a_change_with_time(fit):
    """In the last quarter of the runs, the barrier is higher and the particle slower."""
    early, late = Overdamped(swing=0).runs(8, 30_000, 0.005, 1), Overdamped(3, swing=0).runs(8, 10_000, 0.0025, 2)
    runs = [np.r_[first, second * np.sign(first[-1] * second[0])] for first, second in zip(early, late, strict=True)]
    model = fit(runs, 0.005, 0.04, form="diffusive", size=8)
    found = convergence(solution_of(model), data_of(model, runs, None))
    assert found.times == pytest.approx((0, 200))
    for stretch, barrier, friction in zip(found.quarters, (2, 2, 2, 3), (1, 1, 1, 2), strict=True):
        assert abs(stretch.barrier.value - barrier) < 3 * stretch.barrier.se < 1
        assert abs(stretch.friction.value - friction) < 3 * stretch.friction.se < 0.2 * friction
