"""Each warning fires on data that deserves it, and clean data raises none."""

import re

import numpy as np
import pytest
from oscillator import BENT, PLAIN, Oscillator, rms_error

import memkern
from memkern.estimation.checks import origin
from memkern.frames.trajectory import in_memory


def codes(model):
    return {finding.code for finding in model.warnings}


@pytest.fixture(scope="module")
def fine():
    return PLAIN.runs(10, 200_000, 0.002, seed=20)


@pytest.mark.parametrize("seed", range(8))
def test_clean_data_raises_nothing(seed):
    runs = BENT.runs([1, 12][seed % 2], [240_000, 20_000][seed % 2], 0.03, seed=100 + seed)
    assert memkern.fit([y.round(7) for y in runs], 0.03, 3, size=8).warnings == ()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.round(5),
        lambda x: x.round(3),
        lambda x: np.degrees(x.round(4)),
        lambda x: (x + 100).astype(np.float32),
        lambda x: np.char.mod("%.5g", x[:40_000] + 4).astype(float),
    ],
    ids=["5 decimals", "3 decimals", "rescaled", "single precision", "significant digits"],
)
def test_rounding_names_the_stride_that_cures_it(fine, fit, spoil):
    runs = [spoil(x) for x in fine]
    with pytest.warns(memkern.TrustWarning) as raised:
        memkern.fit(runs, 0.002, 0.1, basis="linear")
    message = next(str(each.message) for each in raised if str(each.message).startswith("rounding"))
    stride = int(re.search(r"stride: (\d+)", message)[1])
    cured = fit(runs, 0.002, 1, basis="linear", stride=stride)
    assert not codes(cured) & {"rounding", "coarse_sampling", "white_noise"}
    assert cured.kernel(0, 0).item() == pytest.approx(
        fit([x[: len(runs[0])] for x in fine], 0.002, 0.1, basis="linear").kernel(0, 0).item(), rel=0.03
    )


def test_a_stiff_bond_in_full_precision_is_not_rounded(fit):
    """Its acceleration is nearly a function of x, and so at most x never small."""
    x, v, *_ = Oscillator(w=40, c=1, p=0, q=0).states(20_000, 0.002, 0)
    bond = 1 + x
    assert not codes(fit(bond, 0.002, 0.1, basis="linear")) & {"rounding", "white_noise"}
    assert "rounding" not in codes(fit(bond, 0.002, 0.1, basis="linear", velocity=v))
    assert "rounding" in codes(fit(bond.round(4), 0.002, 0.1, basis="linear"))


@pytest.mark.parametrize("digits", [3, 12])
def test_duplicates(plain, fit, digits):
    runs = [x[:20_000].round(digits) for x in plain[:6]]
    for copy in (runs[2], runs[2][:4000], runs[2][7001:], np.r_[runs[2][:9000], plain[7][:9000]]):
        (finding,) = (each for each in fit([*runs, copy], 0.02, 0.2).warnings if each.code == "duplicates")
        assert "trajectory 6 repeats frames of trajectory 2" in finding.message
    assert "duplicates" in codes(fit(np.tile(runs[0], 2), 0.02, 0.2))
    assert "duplicates" not in codes(fit(runs, 0.02, 0.2))


@pytest.mark.parametrize("digits", [1, 2, 3])
def test_rounded_curves_that_agree_for_a_while_are_no_duplicates(fine, fit, digits):
    assert "duplicates" not in codes(fit([x.round(digits) for x in fine], 0.002, 0.02, basis="linear"))


@pytest.mark.parametrize(
    ("key", "factor"), [("velocity", 1000), ("velocity", 0.9), ("velocity", -1), ("acceleration", 4.184)]
)
def test_a_derivative_in_other_units_is_refused(key, factor):
    state = PLAIN.states(20_000, 0.02, 0)
    given = {"velocity": state[1], "acceleration": PLAIN.drift[1] @ state}
    with pytest.raises(memkern.InputError, match=rf"`{key}` of 'x' in trajectory 0 is") as refusal:
        memkern.fit(state[0], 0.02, 1, **{key: factor * given[key]})
    assert float(re.search(r"is (\S+) times", str(refusal.value))[1]) == pytest.approx(factor, rel=0.01)


def test_a_velocity_of_another_run_is_noticed(fit):
    first, second = (PLAIN.states(20_000, 0.02, seed) for seed in (0, 1))
    assert "derivatives" in codes(fit([first[0], second[0]], 0.02, 1, velocity=[second[1], first[1]]))


@pytest.mark.parametrize(("dt", "friction"), [(0.002, 0), (0.2, 0), (1, 0), (0.02, 5), (0.5, 5)])
def test_true_derivatives_pass_at_any_spacing_and_rounding(fit, dt, friction):
    system = Oscillator(p=0, q=0, friction=friction)
    state = system.states(20_000, dt, 0)
    given = {"velocity": state[1]} | ({} if friction else {"acceleration": system.drift[1] @ state})
    assert "derivatives" not in codes(fit(state[0].round(2), dt, 10 * dt, basis="linear", **given))


def test_coarse_sampling(plain, fit):
    assert "coarse_sampling" in codes(fit(plain[:4], 0.02, 4, stride=8))
    assert "coarse_sampling" not in codes(fit(plain[:4], 0.02, 4, stride=3))
    assert "coarse_sampling" in codes(fit(np.random.default_rng(0).standard_normal(20_000).cumsum(), 1, 20))


def test_short_lag(plain, fit):
    assert codes(fit(plain, 0.02, 0.3, basis="linear")) == {"short_lag"}


def test_thin_sampling(plain, fit):
    two_wells = [x + 6 * (run % 2) for run, x in enumerate(plain[:10])]
    assert "thin_sampling" in codes(fit(two_wells, 0.02, 0.2))
    assert "thin_sampling" in codes(fit(plain[:1], 0.02, 0.2, knots=["min", 0, 1, 1.7, "max"]))


@pytest.mark.parametrize("count", [1, 10])
def test_drift(plain, fit, count):
    ramp = np.linspace(0, 1, 100_000)
    assert "drift" in codes(fit([x + ramp for x in plain[:count]], 0.02, 2))
    assert "drift" in codes(fit([x * (1 + ramp / 2) for x in plain[:count]], 0.02, 2))


def test_discard_cures_a_start_out_of_equilibrium(plain, fit):
    runs = [x + 3 * np.exp(-np.arange(len(x)) / 4000) for x in plain[:10]]
    assert "drift" in codes(fit(runs, 0.02, 2))
    assert "drift" not in codes(fit(runs, 0.02, 2, discard=600))


def test_blocks_that_are_few_or_not_independent(plain, fit):
    assert "few_blocks" in codes(fit(plain[0][:3000], 0.02, 2))
    assert codes(fit(Oscillator(w=0.05, p=0, q=0).runs(1, 100_000, 0.02, seed=0), 0.02, 2)) & {"slow_variable", "drift"}


def test_jumps_suggest_the_period(fit):
    angle = np.degrees(Oscillator(w=0, p=0, q=0).runs(1, 50_000, 0.02, seed=1)[0]) % 360
    (finding,) = (each for each in fit(angle, 0.02, 1).warnings if each.code == "jumps")
    assert "perhaps 360" in finding.message


def test_blow_up(fit):
    """A velocity that does not belong to the positions leaves no stable inversion."""
    x, v, _, z = PLAIN.states(50_000, 0.02, 0)
    model = fit(
        x,
        0.02,
        10,
        basis="linear",
        velocity=v,
        acceleration=-4 * x + 3 * z + 30 * v,
        solver="second_kind",
        reversible=False,
    )
    assert "blow_up" in codes(model)


def test_records_of_replicas():
    def run(**record):
        metadata = {"simulation": {"replica": 3, "energy_drift": 0.0, **record}}
        return in_memory(np.zeros((9, 1)), dt=1, names=("x",), period=(None,), metadata=metadata)

    assert not list(origin.check([run(frozen=0.0)]))
    frozen, drifting = origin.check([run(frozen=1.0, energy_drift=0.1)])
    assert "exclude: [3]" in frozen.message and drifting.code == "energy_drift"
    real = [{"kT": 0.596, "units": "real"}]
    assert [bool(list(origin.check_temperature(real, kT))) for kT in (0.6, 2.49, 1, 300)] == [False, False, False, True]


@pytest.mark.parametrize(
    ("arrays", "keys", "cause"),
    [
        (np.ones(500), {}, "constant"),
        (np.arange(500.0), {}, "constant"),
        ([np.sin(np.arange(500.0)), np.sin(np.arange(15.0))], {}, "trajectory 1 is shorter than the lag"),
        (np.r_[np.sin(np.arange(500.0)), np.nan], {}, "nan or inf"),
        (np.sin(np.arange(5000.0).reshape(-1, 5)), {}, "the limit is 3"),
        (np.sin(np.arange(500.0)), {"max_lag": 2}, "under 8 frames"),
        (np.sin(np.arange(400_000.0) / 9), {"max_lag": 300_000}, "exceed the limit"),
        (np.sin(np.arange(500.0)), {"sise": 9}, "Did you mean 'size'"),
        (np.sin(np.arange(500.0)), {"size": 3}, "`size` of 4 or more"),
        (np.sin(np.arange(500.0)), {"knots": [0, 1, 0.5]}, "increasing order"),
        (np.sin(np.arange(500.0)), {"basis": "fourier"}, "needs a period"),
        (np.sin(np.arange(500.0)), {"dt": -1}, "`dt`"),
        (np.sin(np.arange(500.0)), {"dt": None}, "`dt`"),
        ("COLVAR", {}, "memkern.read"),
        ([], {}, "at least one"),
    ],
)
def test_refusals_name_the_cause(arrays, keys, cause):
    with pytest.raises(memkern.InputError, match=cause):
        memkern.fit(arrays, **{"dt": 1, "max_lag": 20, **keys})


def test_stride_is_the_same_as_thinning(plain, fit):
    first, second = fit(plain[:2], 0.02, 1, stride=2), fit([x[::2] for x in plain[:2]], 0.04, 1)
    assert rms_error(first.kernel(first.times, 0), second.kernel(first.times, 0)) < 1e-12


def test_one_run_of_hills_at_another_temperature_is_not_averaged_away():
    def runs(key):
        fields = {"dt": 1, "names": ("x",), "period": (None,)}
        kTs = [1.0] * 9 + [1.5]
        return [in_memory(np.zeros((2, 1)), **fields, label=f"run {kT}", metadata={key: kT}) for kT in kTs]

    (finding,) = origin.check_kT_of_biased_files(runs("hills_kT"), 1.0)
    assert "run 1.5" in finding.message
    assert not list(origin.check_kT_of_biased_files(runs("bias_kT"), 1.0))
