"""One model from umbrella windows, against exact systems."""

import re

import numpy as np
import pytest
from double_well import Inertial, Overdamped, relative_rms
from oscillator import Oscillator

import memkern
from memkern.equation.diffusive import MAX_RELAXATION
from memkern.estimation.model.model import solution_of
from memkern.numerics import wham

X, CENTRES = np.linspace(-1.25, 1.25, 26), np.linspace(-1.4, 1.4, 15)
STEEP = Overdamped(barrier=6)


def said(model):
    return {finding.code: finding.message for finding in model.warnings}


@pytest.fixture(scope="module")
def held():
    return STEEP.windows(CENTRES, 80, 100_000, 0.002, seed=1)


def test_brownian_windows(held, tmp_path):
    runs, windows = held
    memkern.fit(runs, 0.002, "auto", form="diffusive", size="auto", windows=windows).save(tmp_path)
    model = memkern.load(tmp_path)
    solution, error = solution_of(model), relative_rms(1 / model.diffusivity(X), STEEP.friction(X))
    assert np.std(model.pmf(X) - STEEP.pmf(X)) < 0.1 and error < 0.05 and model.warnings == ()
    assert model.passage_time(-1, 1)[0] == pytest.approx(STEEP.passage_time(-1, 1), rel=0.1)
    exact = STEEP.friction(np.array([each.mean for each in solution.windows.umbrellas]))
    assert relative_rms(solution.windows.friction[0, :, 1], exact) < 0.05
    assert error < relative_rms(solution.windows.hummer_friction[0], exact) < 0.1
    grid = solution.domain.grid[0]
    assert np.std((solution.pmf_on_grid(from_histogram=True).value - STEEP.pmf(grid))[np.abs(grid) < 1.25]) < 0.1


def test_the_errors_match_the_scatter(fit):
    system, values, errors = Overdamped(barrier=3, step=5e-4), [], []
    for seed in range(30):
        runs, windows = system.windows(CENTRES[1::2], 30, 10_000, 0.004, seed)
        model = fit(runs, 0.004, 0.032, form="diffusive", size=7, windows=windows, blocks=10)
        values.append([model.pmf(X) - model.pmf(X).mean(), model.diffusivity(X), model.passage_time(-1, 1)[:1]])
        values[-1].append(model.pmf(X, reference=-1))
        errors.append([model.pmf_se(X), model.diffusivity_se(X), model.passage_time(-1, 1)[1:]])
        errors[-1].append(model.pmf_se(X, reference=-1))
        assert not {"spring", "poor_overlap", "confinement", "drift"} & set(said(model))
    for found, claimed in zip(zip(*values, strict=True), zip(*errors, strict=True), strict=True):
        assert np.sqrt(np.mean(np.square(claimed)) / np.var(found, axis=0, ddof=1).mean()) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("reference", [5, [-1, 1], np.nan])
def test_the_reference_of_the_pmf_is_one_position_within_the_data(held, fit, reference):
    model = fit(held[0], 0.002, "auto", stride=100, form="diffusive", windows=held[1])
    assert model.pmf(1, reference=1) == 0 == model.pmf_se(1, reference=1)
    with pytest.raises(memkern.InputError, match="`reference`"):
        model.pmf(0, reference=reference)


@pytest.mark.parametrize("form", ["default", "instantaneous"])
def test_an_exact_kernel_under_springs_of_two_strengths(form):
    """A free particle in a window is an oscillator around its centre. Here kT over the mass is 1, and kT is 2."""
    delta = 1.0 * (form == "instantaneous")
    windows = [(centre, 2 * frequency**2) for centre, frequency in zip(np.arange(6) / 2, [2, 3] * 3, strict=True)]
    runs = [
        centre + x
        for seed, (centre, spring) in enumerate(windows)
        for x in Oscillator(w=np.sqrt(spring / 2), p=0, q=0, friction=delta).runs(2, 150_000, 0.02, seed)
    ]
    model = memkern.fit(runs, 0.02, 2, kT=2, form=form, size=5, windows=np.repeat(windows, 2, axis=0))
    t, x = np.linspace(0, 2, 41), [0.2, 1.2, 2.3]
    exact = 9 * np.exp(-4 * t) * (np.cos(3 * t) + 4 / 3 * np.sin(3 * t))
    np.testing.assert_allclose(model.kernel(t, x), np.tile(exact, (3, 1)).T, atol=(0.1 if delta else 0.04) * 9)
    np.testing.assert_allclose(model.friction(0, x), delta, atol=0.1)
    np.testing.assert_allclose([model.pmf(x) - model.pmf(1), model.mass(x) - 2], 0, atol=0.15)
    assert model.warnings == ()
    simulated = memkern.resimulate(model, runs, time=200, replicas=4)
    assert np.mean([np.diff(run.values[:, 0]).var() / run.dt**2 for run in simulated]) == pytest.approx(1, rel=0.05)


def test_inertia_in_the_diffusive_form(fit):
    system = Inertial(barrier=6)
    runs, windows = system.windows(CENTRES, 80, 100_000, 0.05, seed=2)
    model = fit(runs, 0.05, 3, form="diffusive", windows=windows)
    assert relative_rms(model.friction(3, X)[0], system.friction(X, 3)) < 0.05
    assert np.std(model.pmf(X) - system.pmf(X)) < 0.1


def test_memory_lets_a_window_relax_faster(fit):
    """The first lag has only a small part of this friction, so its error from the frame interval hardly counts."""
    system = Inertial()
    runs, windows = system.windows(CENTRES, 100, 40_000, 0.1, seed=0)
    model = fit(runs, 0.1, 12, form="diffusive", size="auto", windows=windows)
    solution = solution_of(model)
    assert np.average(solution.relaxation() > MAX_RELAXATION, weights=solution.coefficients.histogram[0]) > 0.3
    assert np.all(np.abs(model.friction(12, X)[0] / system.friction(X, 12) - 1) < 0.1)
    assert model.resolved(X).all() and "unresolved" not in said(model)
    message = said(fit(runs, 0.1, 12, stride=5, form="diffusive", size="auto", windows=windows))["unresolved"]
    assert "0.5 time units" in message and "lower `stride`" in message


def test_on_a_circle_with_a_free_run_among_them(fit):
    rotor, x = Overdamped(barrier=3, circle=True, wave=1, step=1e-3), np.linspace(0, 2 * np.pi, 30)
    runs, windows = rotor.windows(np.linspace(-np.pi, np.pi, 14, endpoint=False), 20, 40_000, 0.005, seed=3)
    runs, windows = [*runs, *rotor.runs(1, 40_000, 0.005, seed=4)], [*windows, (0, 0)]
    model = fit([run % (2 * np.pi) for run in runs], 0.005, 0.04, period=2 * np.pi, form="diffusive", windows=windows)
    assert (
        np.std(model.pmf(x) - rotor.pmf(x)) < 0.1 and relative_rms(1 / model.diffusivity(x), rotor.friction(x)) < 0.05
    )
    assert set(said(model)) == {"slow_variable"} and "window at 0," in said(model)["slow_variable"]  # the free run


@pytest.mark.parametrize(
    ("form", "code", "cause"),
    [("default", "coarse_sampling", "`form: diffusive`"), ("diffusive", "unresolved", "only the PMF can be estimated")],
)
def test_frames_that_hold_no_friction_give_the_pmf(held, fit, form, code, cause):
    model = fit(held[0], 0.002, "auto", stride=100, form=form, windows=held[1])
    assert np.std(model.pmf(X) - STEEP.pmf(X)) < 0.15 and not model.resolved(X).any()
    assert cause in said(model)[code]
    with pytest.warns(memkern.TrustWarning, match="unresolved"):
        model.passage_time(-1, 1)


@pytest.mark.parametrize("stated", [0.5, 2.494, 3283, 1 / 3283])
def test_springs_in_another_unit(held, fit, stated):
    model = fit(held[0], 0.002, 0.2, stride=10, form="diffusive", windows=[(c, k * stated) for c, k in held[1]])
    factor = float(re.search(r"springs (\S+) times", said(model)["spring"])[1])
    assert factor * stated == pytest.approx(1, rel=0.1 if 0.1 < stated < 10 else 0.5)


def test_a_wrong_centre_a_gap_and_another_friction(held, fit):
    runs, windows = [run[::3] for run in held[0]], held[1]
    keys = {"dt": 0.006, "max_lag": 0.048, "form": "diffusive"}
    moved = [*windows[:4], (windows[4][0] + 0.15, 80), *windows[5:]]
    assert "-0.45" in said(fit(runs, windows=moved, **keys))["spring"]
    gap = said(fit(runs[:6] + runs[9:], windows=windows[:6] + windows[9:], **keys))
    assert abs(float(re.search(r"around (\S+),", gap["poor_overlap"])[1])) < 0.1 and "spring" not in gap
    slower = said(fit([*runs[:4], held[0][4][: len(runs[0])], *runs[5:]], windows=windows, **keys))
    assert "-0.6" in slower["confinement"] and "spring" not in slower


def test_wham_gives_exact_counts_back():
    x = np.linspace(-1, 1, 100)
    exact, bias = np.exp(-20 * x**2 + 30 * x), 200 * (x - np.linspace(-1, 1, 21)[:, None]) ** 2
    counts = exact * np.exp(-bias)
    counts *= np.arange(1000, 1021)[:, None] / counts.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(wham.unbiased(counts, bias, np.zeros(21))[0], exact / exact.sum(), rtol=1e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"windows": [(0, 1)]}, "a pair"),
        ({"windows": [(0, 1), (1, -1)]}, "not negative"),
        ({"windows": "metadata.dat"}, "a pair"),
        ({"form": "hybrid"}, "do not support"),
        ({"basis": "minimal"}, "do not support"),
    ],
)
def test_refusals(held, keys, cause):
    with pytest.raises(memkern.InputError, match=cause):
        memkern.fit([run[:2000] for run in held[0][:2]], 0.002, 0.02, **{"windows": held[1][:2], **keys})


def test_auto_finds_the_polynomials_that_are_exact(fit):
    """The force of the double well is a cubic, and the kernel is constant."""
    runs, windows = Inertial(barrier=6).windows(CENTRES, 80, 40_000, 0.01, seed=1)
    assert fit(runs, 0.01, 0.1, basis="polynomials", size="auto", windows=windows).size == 4


def test_auto_gives_windows_no_more_polynomials_than_free_runs(fit):
    """In the diffusive form, the friction of one frame also varies with the stiffness of the PMF."""
    system, keys = Overdamped(barrier=6, swing=0, step=5e-4), {"form": "diffusive", "basis": "polynomials"}
    runs, windows = system.windows(CENTRES, 80, 20_000, 0.002, seed=1)
    free = fit(system.runs(15, 20_000, 0.002, seed=1), 0.002, 0.02, size="auto", **keys)
    assert 4 <= fit(runs, 0.002, 0.02, size="auto", windows=windows, **keys).size <= free.size


def test_auto_finds_the_harmonics_that_are_exact(fit):
    rotor = Overdamped(barrier=3, circle=True, swing=0, step=1e-3)
    runs, windows = rotor.windows(np.linspace(-np.pi, np.pi, 10, endpoint=False), 20, 20_000, 0.002, seed=3)
    keys = {"period": 2 * np.pi, "form": "diffusive", "basis": "fourier", "size": "auto"}
    assert fit(runs, 0.002, 0.02, windows=windows, **keys).size == 5
