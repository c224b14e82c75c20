"""Every form, basis and kind of variable against an exact kernel."""

import numpy as np
import pytest
from oscillator import BENT, PLAIN, Oscillator, rms_error

import memkern

T, X = np.linspace(0, 1, 11), np.linspace(-0.6, 0.6, 7)
Y = BENT.bend(X)
CONSTANT = np.outer(PLAIN.plain_kernel(T), np.ones(len(X)))


@pytest.mark.parametrize("form", ["default", "phase_space", "position", "hybrid", "overdamped"])
def test_memory_of_the_bent_oscillator(bent, fit, form):
    x, v = np.tile(X, 3), np.repeat([-1.0, 0.0, 1.5], len(X))
    model = fit(bent[:20], 0.02, 1, form=form, size=9)
    assert rms_error(model.memory(T, BENT.bend(x), BENT.bend.deriv()(x) * v), BENT.memory(form, T, x, v)) < 0.05


def test_velocity_form(plain, fit):
    model, v = fit(plain, 0.02, 1, form="velocity", basis="linear"), np.linspace(-1.5, 1.5, 7)
    assert rms_error(model.memory(T, 0, v), PLAIN.memory("velocity", T, 0 * v, v)) < 0.03
    assert rms_error(model.kernel(T, X), CONSTANT + PLAIN.w**2) < 0.03


def test_third_order_gives_the_next_kernel_of_the_continued_fraction(fit):
    """The jerk is -(w^2 + c^2) v + b c z2, and z2 remembers z1 = (a + w^2 x) / c through b^2 exp(-g t)."""
    model = fit(PLAIN.runs(20, 200_000, 0.004, seed=6), 0.004, 0.5, form="third_order", basis="linear")
    t = T / 2
    exact = PLAIN.b**2 * np.exp(-PLAIN.g * t)
    assert rms_error(model.kernel(t, 0)[:, 0], exact) < 0.05
    assert rms_error(model.memory(t, 0.5)[:, 0], 0.5 * PLAIN.w**2 * exact) < 0.05
    assert model.drift(0, 1).item() == pytest.approx(-(PLAIN.w**2) - PLAIN.c**2, rel=0.02)


def test_constant_form(plain, bent, fit):
    assert rms_error(fit(plain, 0.02, 1, form="constant").kernel(T, X), CONSTANT) < 0.02
    constant, default = (fit(bent[:2], 0.02, 1, form=form, basis="linear") for form in ("constant", "default"))
    np.testing.assert_allclose(constant.kernel(T, Y), default.kernel(T, Y), atol=1e-8)
    np.testing.assert_allclose(constant.kernel_se(T, Y), default.kernel_se(T, Y), rtol=0.01)


def test_instantaneous_friction(fit):
    runs = Oscillator(p=0, q=0, friction=1.5).runs(20, 400_000, 0.02, seed=7)
    model = memkern.fit(runs, 0.02, 3, form="instantaneous", basis="linear")
    assert [model.inverse_mass(0).item(), model.force(1).item()] == pytest.approx([1, -4], rel=0.007)
    assert model.friction(0, 0).item() == pytest.approx(1.5, rel=0.05)
    assert rms_error(model.kernel(T[1:], X), CONSTANT[1:]) < 0.05
    assert model.friction(3, 0).item() == pytest.approx(1.5 + PLAIN.c**2 * PLAIN.g / PLAIN.b**2, rel=0.02)
    assert [finding.code for finding in fit(runs[:10], 0.02, 3, basis="linear").warnings] == ["white_noise"]


@pytest.mark.parametrize("keys", [{"size": 6}, {"basis": "fourier", "size": 5}, {"basis": "linear"}])
def test_a_free_rotor(keys):
    angles = [np.degrees(x) % 360 for x in Oscillator(w=0, p=0, q=0).runs(20, 100_000, 0.02, seed=8)]
    model = memkern.fit(angles, 0.02, 2, period=360, **keys)
    assert rms_error(model.kernel(T, np.linspace(-180, 400, 7)), CONSTANT) < 0.05
    assert model.inverse_mass([0, 359]) == pytest.approx(np.degrees(1) ** 2, rel=0.03)


def test_a_periodic_variable_that_sits_on_the_seam(bent, fit):
    model = fit([(20 * y) % 360 - 180 for y in bent], 0.02, 1, period=360)
    assert rms_error(model.kernel(T, 20 * Y - 180), BENT.kernel(T, X)) < 0.05


def test_pmf_on_a_circle_with_a_mass_that_varies(fit):
    """A free rotor, seen through an angle that runs unevenly."""
    turns = Oscillator(w=0, p=0, q=0).runs(20, 200_000, 0.02, seed=9)
    model = fit([np.angle(np.exp(1j * (x + 0.4 * np.sin(x)))) for x in turns], 0.02, 0.2, period="2pi", size=12)
    x = np.linspace(-3, 3, 9)
    assert np.ptp(model.pmf(x + 0.4 * np.sin(x)) - np.log(1 + 0.4 * np.cos(x))) < 0.1


@pytest.fixture(scope="module")
def mixed():
    """Two independent oscillators, one of them bent, seen through a skew matrix."""
    first, second, mix = (
        Oscillator(p=0.2, q=0.1),
        Oscillator(w=3, c=2, b=4, g=6, p=0, q=0),
        np.array([[1, 0.5], [-0.3, 1]]),
    )
    pairs = zip(first.runs(20, 200_000, 0.02, seed=10), second.runs(20, 200_000, 0.02, seed=11), strict=True)
    x = np.array([(a, b) for a in (-0.5, 0, 0.5) for b in (-0.3, 0, 0.3)]).T
    kernel = np.zeros((len(T), x.shape[1], 2, 2))
    kernel[..., 0, 0], kernel[..., 1, 1] = first.kernel(T, x[0]), second.kernel(T, x[1])
    return {
        "runs": [(mix @ pair).T for pair in pairs],
        "points": (mix @ [first.bend(x[0]), x[1]]).T,
        "kernel": mix @ kernel @ np.linalg.inv(mix),
        "force": (mix @ [first.force(x[0]), second.force(x[1])]).T,
        "inverse_mass": mix * np.c_[first.inverse_mass(x[0]), np.ones(9)][:, None] @ mix.T,
        "pmf": first.pmf(x[0]) + second.pmf(x[1]),
    }


def test_two_skew_mixed_oscillators(mixed):
    model, points = memkern.fit(mixed["runs"], 0.02, 2.5, size=6), mixed["points"]
    assert rms_error(model.kernel(T, points), mixed["kernel"]) < 0.05
    assert rms_error(model.force(points), mixed["force"]) < 0.03
    assert rms_error(model.inverse_mass(points), mixed["inverse_mass"]) < 0.03
    assert np.ptp(model.pmf(points) - mixed["pmf"]) < 0.1
    covariance, _ = model.projected_correlation(mixed["runs"][:5])
    noise = np.concatenate([model.noise(run) for run in mixed["runs"][:5]])
    np.testing.assert_allclose(covariance[10], noise[:-10].T @ noise[10:] / len(noise), atol=0.1)


def test_three_variables_of_which_one_is_periodic(fit):
    systems = [Oscillator(w=0, p=0, q=0), PLAIN, Oscillator(w=3, c=2, p=0, q=0)]
    columns = [system.runs(10, 50_000, 0.02, seed=12 + i) for i, system in enumerate(systems)]
    runs = [np.c_[angle % 3, x, z] for angle, x, z in zip(*columns, strict=True)]
    model = fit(runs, 0.02, 1, period=[3, None, None], basis=["fourier", "polynomials", "polynomials"], size=[3, 2, 2])
    exact = np.array([system.plain_kernel(T) for system in systems]).T[:, None, :, None] * np.eye(3)
    assert rms_error(model.kernel(T, [[1, 0, 0]]), exact) < 0.08


def test_gradient_basis_gives_a_force_without_curl(fit):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    systems = PLAIN, Oscillator(w=3, c=2, p=0, q=0)
    runs = [
        (turn @ pair).T
        for pair in zip(*(each.runs(10, 100_000, 0.02, seed=15 + i) for i, each in enumerate(systems)), strict=True)
    ]
    model, point = fit(runs, 0.02, 1, basis="gradient", size=3, degree=2), np.array([0.2, -0.1])
    slope = (model.force(point + 1e-5 * np.eye(2)) - model.force(point - 1e-5 * np.eye(2))) / 2e-5
    np.testing.assert_allclose(slope, slope.T, atol=1e-6)
    assert rms_error(slope, -turn * [4, 9] @ turn.T) < 0.02
    exact = turn * np.array([each.plain_kernel(T) for each in systems]).T[:, None, None] @ turn.T
    assert rms_error(model.kernel(T, point), exact) < 0.05


@pytest.mark.parametrize(
    "keys", [{"degree": 2, "size": 12}, {"degree": 5, "size": 10}, {"basis": "gradient", "size": 11}, {"size": "auto"}]
)
def test_other_splines(bent, fit, keys):
    assert rms_error(fit(bent[:20], 0.02, 1, **keys).kernel(T, Y), BENT.kernel(T, X)) < 0.05


def test_auto_size_grows_with_the_need(plain, bent, fit):
    simple, harder = (fit(runs[:20], 0.02, 0.2, size="auto").size for runs in (plain, bent))
    assert simple == 4 < harder


def test_the_users_own_basis_is_stored_without_code(bent, fit, tmp_path):
    fit(bent[:2], 0.02, 1, basis=lambda y: [1, y, y**2, y**3]).save(tmp_path)
    same = fit(bent[:2], 0.02, 1, basis="polynomials", size=4)
    np.testing.assert_allclose(memkern.load(tmp_path).kernel(T, Y), same.kernel(T, Y), atol=1e-5)
    with pytest.raises(memkern.InputError, match="kink"):
        fit(bent[:2], 0.02, 1, basis=lambda y: [1, y, abs(y)])


def test_minimal_basis_from_the_users_pmf(plain, fit, tmp_path):
    x = np.linspace(-3, 3, 121)
    np.savetxt(tmp_path / "fes.dat", np.c_[x, 7 * x**2], header="x W")
    model = fit(plain, 0.02, 1, basis="minimal", pmf=tmp_path / "fes.dat")
    assert rms_error(model.kernel(T, X), CONSTANT) < 0.03
    assert rms_error(model.force(X), PLAIN.force(X)) < 0.02


@pytest.mark.parametrize("given", [("velocity",), ("velocity", "acceleration")])
def test_velocities_from_the_data_make_digits_of_x_irrelevant(given):
    states = [PLAIN.states(100_000, 0.02, seed) for seed in range(10)]
    rates = {"velocity": [s[1] for s in states], "acceleration": [PLAIN.drift[1] @ s for s in states]}
    model = memkern.fit([s[0].round(2) for s in states], 0.02, 2, basis="linear", **{key: rates[key] for key in given})
    assert rms_error(model.kernel(T, X), CONSTANT) < 0.03
