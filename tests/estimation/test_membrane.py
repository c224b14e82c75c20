"""Many molecules in one box: their blocks, mirror symmetry, the lateral diffusivity and the permeability."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from double_well import Inertial, Overdamped, relative_rms
from scipy.signal import lfilter
from slab import Slab

import memkern
from memkern.equation.membrane import Membrane
from memkern.estimation.model.model import data_of, solution_of
from memkern.frames import trajectory_file
from memkern.frames.bias import rows_of
from memkern.frames.ensembles import jackknife_blocks
from memkern.frames.inputs import as_runs
from memkern.prediction.kinetics import Analysis
from memkern.prediction.permeation import count_crossings

SLAB = Slab(barrier=2)
Z = np.linspace(-19.5, 19.5, 40)
KEYS = {"max_lag": 8, "form": "diffusive", "size": "auto"}


@pytest.fixture(scope="module")
def molecules():
    return SLAB.runs(120, 6000, 1.0, seed=1)


@pytest.fixture(scope="module")
def model(molecules):
    return memkern.fit(molecules, symmetric=True, **KEYS)


def test_the_profiles_of_a_slab(model, tmp_path):
    model.save(tmp_path)
    for each in (model, memkern.load(tmp_path)):
        assert np.std(each.pmf(Z) - SLAB.pmf(Z)) < 0.08
        assert relative_rms(each.diffusivity(Z), SLAB.normal(Z)) < 0.05
        assert relative_rms(each.lateral_diffusivity(Z), SLAB.lateral(Z)) < 0.03
        assert np.all(np.abs(each.lateral_diffusivity(Z) - SLAB.lateral(Z)) < 4 * each.lateral_diffusivity_se(Z))
        asymmetry = solution_of(each).asymmetry
        assert asymmetry.pmf < 3 * asymmetry.pmf_noise < 0.3
    for profile in (model.pmf, model.diffusivity, model.lateral_diffusivity):
        np.testing.assert_allclose(profile(Z), profile(-Z), atol=1e-6)


def test_the_permeability_from_the_model_and_from_counting(model, molecules):
    membrane = Membrane.around_zero(solution_of(model))
    assert 7 < membrane.end == -membrane.start < 12
    exact = SLAB.permeability(membrane.start, membrane.end) * np.exp(-SLAB.pmf(membrane.start))
    for found in (membrane.permeability(), count_crossings(membrane, molecules).counted):
        assert abs(found.value - exact) < 3 * found.se < 0.4 * exact
    partition, z = membrane.partition_coefficient(), np.linspace(membrane.start, membrane.end, 500)
    assert abs(partition.value - np.mean(np.exp(-SLAB.pmf(z)))) < 3 * partition.se


def test_crossings_on_a_line_give_the_permeability_of_a_double_well(fit):
    system = Overdamped(swing=0)
    runs = as_runs(system.runs(10, 40_000, 0.002, seed=1), 0.002)
    membrane = Membrane(solution_of(fit(runs, max_lag=0.02, form="diffusive", size=10)), -0.8, 0.8)
    x, bulk = np.linspace(-0.8, 0.8, 500), np.linspace(*membrane.bulk, 500)
    exact = 1 / (np.mean(np.exp(-system.pmf(bulk))) * np.trapezoid(np.exp(system.pmf(x)), x))
    for found in (membrane.permeability(), count_crossings(membrane, runs).counted):
        assert abs(found.value - exact) < 3 * found.se < 0.5 * exact


def test_too_few_splines_across_the_membrane_are_flagged(molecules):
    runs = [replace(run, load_lateral=None) for run in molecules]
    with pytest.warns(memkern.TrustWarning, match="small_basis.*friction"):
        model = memkern.fit(runs, **KEYS | {"size": 8})
    assert np.abs(model.diffusivity(Z) / SLAB.normal(Z) - 1).max() > 0.2


def test_copies_of_a_molecule_do_not_shrink_the_errors(fit, molecules):
    single, copied = (fit(runs, **KEYS | {"size": 12}) for runs in (molecules[:5], molecules[:5] * 8))
    np.testing.assert_allclose(copied.pmf_se(Z).mean(), single.pmf_se(Z).mean(), rtol=0.1)


def test_a_block_is_one_stretch_of_time_even_if_a_molecule_was_split(molecules):
    runs = [molecules[0], molecules[1].sliced(0, 1000), molecules[1].sliced(1000, 6000)]
    first, second = jackknife_blocks(runs, 8, 2)
    assert first == ((0, 0, 3000), (1, 0, 1000), (2, 0, 2000)) and second == ((0, 3000, 6000), (2, 2000, 5000))


def test_the_molecules_of_a_box_share_one_file(molecules, tmp_path):
    runs = [replace(run.thinned(2), label=f"molecule {number}") for number, run in enumerate(molecules[:3])]
    trajectory_file.save(tmp_path / "box.parquet", *runs)
    for run, stored in zip(runs, trajectory_file.all_on_disk(tmp_path / "box.parquet"), strict=True):
        assert stored.label == run.label and stored.box and stored.dt == 2
        np.testing.assert_array_equal(stored.values, run.values)
        np.testing.assert_array_equal(stored.load_lateral(stored.rows), run.load_lateral(run.rows))


def test_an_offset_in_the_lateral_displacement_does_not_count(fit, molecules):
    """Rattling in a cage doubles the displacement over one frame here."""
    random = np.random.default_rng(1)
    rattling = [run.load_lateral(run.rows) + random.normal(0, 0.7, (len(run), 2)) for run in molecules]
    runs = [replace(run, load_lateral=partial(rows_of, xy)) for run, xy in zip(molecules, rattling, strict=True)]
    assert relative_rms(fit(runs, **KEYS | {"size": 24}).lateral_diffusivity(Z), SLAB.lateral(Z)) < 0.05


def test_a_lateral_motion_that_persists_beyond_max_lag_reaches_its_plateau(fit, molecules):
    """A velocity that lasts for 5 frames adds 0.5 to the diffusivity, but only 0.35 between the lags 4 and 8."""
    random, memory = np.random.default_rng(1), np.exp(-1 / 5)
    steps = lfilter([1 - memory], [1, -memory], random.standard_normal((len(molecules), 6000, 2)), axis=1)
    paths = [run.load_lateral(run.rows) + np.cumsum(each, axis=0) for run, each in zip(molecules, steps, strict=True)]
    runs = [replace(run, load_lateral=partial(rows_of, xy)) for run, xy in zip(molecules, paths, strict=True)]
    model = fit(runs, **KEYS | {"size": 12})
    assert model.lateral_diffusivity(Z).mean() == pytest.approx(SLAB.lateral(Z).mean() + 0.5, rel=0.05)


@pytest.mark.parametrize(
    ("system", "dt", "form"),
    [(Overdamped(6, swing=0), 0.002, "diffusive"), (Inertial(6, frictions=(3.0,), times=(0.3,)), 0.01, "default")],
)
def test_windows_on_one_side_give_both(fit, system, dt, form):
    runs, windows = system.windows(np.linspace(0, 1.4, 8), 80, 60_000, dt, seed=1)
    model = fit(runs, dt, 50 * dt, form=form, size="auto", windows=windows, symmetric=True)
    x = np.linspace(-1.2, 1.2, 25)
    assert np.all(np.abs(model.pmf(x) - model.pmf(1) - system.pmf(x)) < 3 * (model.pmf_se(x) + model.pmf_se(1)))
    assert relative_rms(1 / model.diffusivity(x), system.friction(x, 50 * dt)) < 0.15
    assert solution_of(model).asymmetry is None and "poor_overlap" not in [each.code for each in model.warnings]
    forward, backward = Analysis(solution_of(model), data_of(model, runs, None)).rates((-1, 1))
    assert forward.of_model.value == pytest.approx(backward.of_model.value, rel=0.05)


def test_a_false_symmetry_is_flagged_or_refused(fit):
    runs = Overdamped().runs(10, 20_000, 0.01, seed=1)  # Its D(x) is not symmetric.
    with pytest.warns(memkern.TrustWarning, match="asymmetry.*the friction by"):
        memkern.fit(runs, 0.01, 0.1, form="diffusive", size=10, symmetric=True)
    for arrays, words in (([x + 5 for x in runs], "plane of symmetry"), (np.c_[runs[0], runs[1]], "one variable")):
        with pytest.raises(memkern.InputError, match=words):
            fit(arrays, 0.01, 0.1, form="diffusive", size=6, symmetric=True)
    with pytest.raises(memkern.InputError, match="lateral: true"):
        fit(runs, 0.01, 0.1, form="diffusive", size=6).lateral_diffusivity(0)
