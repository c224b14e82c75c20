"""A flattening bias, learned and applied by real LAMMPS on a few atoms whose PMF is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from replicas import DISTANCE, DOUBLE_WELL, GAS, POSITION, run, simulation

import memkern
from memkern.estimation.checks import flatness, origin
from memkern.frames import trajectory
from memkern.sources.lammps import flat_force, flattening, learning, session, system
from memkern.sources.lammps.flattening import FrozenBias

BATH = "fix bath all langevin 1 1 0.5 ${seed}\n"
COORDINATE = POSITION.replace("name x", "name x\nwidth 0.3\nupperBoundary 0.6").replace("main {", "main { name mover\n")
# The first atom moves along a circle of length 4, in the potential 5 cos(pi x / 2) + 2 sin(pi x).
RING = DOUBLE_WELL + (
    "variable energy atom 5*cos(PI*x/2)+2*sin(PI*x)\nvariable force atom 2.5*PI*sin(PI*x/2)-2*PI*cos(PI*x)\n"
)
ANGLE = COORDINATE.replace("axis", "period 4\nwrapAround 1\naxis")


def settings_for(folder, script, colvars, **keys):
    (folder / "in").write_text(script)
    (folder / "cv").write_text(colvars)
    return simulation(folder, **{"input": "in", "colvars": "cv", "cv": ["x"], "bias": "flatten", "steps": 5000} | keys)


def learned(folder, settings):
    learning.run(settings, folder / "bias.json", lambda share: None)
    return FrozenBias.load(folder / "bias.json")


def potential(frozen):
    """Return the upper edge of each bin, and the bias's potential there."""
    edges = frozen.range[0] + frozen.bin_width * np.arange(1, 1 + len(frozen.forces))
    return edges, -np.cumsum(frozen.forces) * frozen.bin_width


def assert_table_is_the_applied_force(settings, frozen, replica):
    """Compare a replica's table with Colvars's own record of the force, in another run. Return that run's values."""
    with session.opened(settings, settings, 3, None) as running:
        flattening.apply(running, frozen)
        running.lammps.command(f"fix_modify memkern colvar {flattening.COPY} set output_applied_force on")
        running.advance(40_000)
        running.finish(1)
        rows = [line.split() for line in session.TABLE.read_text().splitlines() if not line.startswith("#")]
    _, x, applied = np.array(rows[-40_000:], float).T
    assert np.abs(applied).max() > 5
    np.testing.assert_allclose(replica.bias_force(np.arange(len(x)), x), applied, atol=1e-10)
    return x


@pytest.fixture(scope="module")
def well(tmp_path_factory):
    folder = tmp_path_factory.mktemp("well")
    settings = settings_for(folder, DOUBLE_WELL + BATH, COORDINATE, range=[-1.1, 1.1], learning=100_000, steps=40_000)
    return settings, learned(folder, settings), run(settings, folder / "r.parquet")


def test_the_bias_cancels_a_barrier_of_12_kT(well):
    _, frozen, _ = well
    x, bias = potential(frozen)
    assert frozen.range == (-1.1, 1.1) and frozen.warning is None
    assert np.std(bias + 12 * (x**2 - 1) ** 2) < 0.3
    assert max(abs(frozen.forces[0]), abs(frozen.forces[-1])) < 0.3 * 11  # The mean force at the ends is 11.


def test_the_stored_table_is_the_force_that_colvars_applied(well):
    x = assert_table_is_the_applied_force(*well)
    assert x.min() < -1.1 and x.max() > 1.1
    assert well[2].names == ("x",) and well[2].metadata["findings"] == []
    assert memkern.read(well[2].label)[0].ensemble == well[1].table().ensemble


def test_kT_and_flatness_are_checked(well, fit):
    *_, replica = well
    kT = replica.metadata["simulation"]["kT"]
    assert not list(flatness.check([replica]))
    with pytest.raises(memkern.InputError, match="the replicas ran at kT"):
        origin.check_kT_of_biased_replicas([replica], 2.5 * kT)
    for factor, is_wrong in ((1, False), (2.5, True)):
        model = fit(memkern.read(replica.label), max_lag=1.0, kT=factor * kT)
        assert ("temperature" in [finding.code for finding in model.warnings]) == is_wrong
    one_well = trajectory.in_memory(
        replica.values[replica.values[:, 0] < 0, :1], dt=1, names=("x",), period=(None,), metadata=replica.metadata
    )
    assert [finding.code for finding in flatness.check([one_well])] == ["not_flat"]


@pytest.mark.parametrize("ends", [None, [1.5, 5.0]], ids=["the whole circle", "an arc across the seam"])
def test_on_a_circle_the_bias_closes(tmp_path, ends):
    keys = {"range": ends} if ends else {}
    settings = settings_for(tmp_path, RING + BATH, ANGLE, learning=100_000, steps=40_000, **keys)
    frozen = learned(tmp_path, settings)
    x, bias = potential(frozen)
    assert bias[-1] == pytest.approx(0, abs=1e-9)
    total = bias + 5 * np.cos(np.pi * x / 2) + 2 * np.sin(np.pi * x)
    if ends:  # Closing leaves the difference between the two ends as an even slope.
        x, total = x[x < ends[1]], total[x < ends[1]]
        total -= np.polyval(np.polyfit(x, total, 1), x)
    assert np.std(total) < 0.4
    assert_table_is_the_applied_force(settings, frozen, run(settings, tmp_path / "r.parquet"))


def test_without_a_thermostat_replicas_start_apart_and_keep_their_energy(tmp_path, well):
    _, frozen, _ = well
    frozen.save(tmp_path / "bias.json")
    script = DOUBLE_WELL + "timestep 0.001\nvelocity all create 4 7\n"
    settings = settings_for(
        tmp_path, script + "variable unused equal ${seed}", COORDINATE, range=[-1.1, 1.1], steps=40_000
    )
    replicas = [run(settings, tmp_path / f"{number}.parquet", number) for number in range(3)]
    starts = [replica.values[0, 0] for replica in replicas]
    np.testing.assert_allclose(starts, [0, -0.84, 0.52], atol=0.1)
    records = [replica.metadata["simulation"] for replica in replicas]
    # The steps of the force cost about 0.03 kT in all, which four atoms share. The bias itself spans 12 kT.
    assert max(abs(record["energy_drift"]) for record in records) < origin.MAX_ENERGY_DRIFT


def test_a_range_beyond_reach_is_cut_with_a_warning_or_refused(tmp_path):
    script = GAS + BATH + "timestep 0.005\n"
    settings = settings_for(tmp_path, script, DISTANCE, cv=["r"], range=[-1, 4], learning=40_000)
    assert learned(tmp_path, settings).range == pytest.approx((0, 4), abs=0.11)
    assert [finding["code"] for finding in run(settings, tmp_path / "r.parquet").metadata["findings"]] == ["not_flat"]
    with pytest.raises(memkern.InputError, match="under half"):
        learned(tmp_path, replace(settings, range=(-5, 3)))


def test_a_restraint_that_vibrates_too_much_or_too_little_teaches_the_same_force():
    centres, spring = np.linspace(0, 1, 50_000), 1e4
    amplitude = 0.014 * np.where(abs(centres - 0.5) < 0.1, 2, 0.3)  # At kT it would be 0.014.
    stretch = -10 * np.sin(np.pi * centres) / spring + amplitude * np.sin(0.4 * np.arange(len(centres)))
    forces = flat_force.bias_forces(flat_force.mean_positions(centres, stretch), -spring * stretch, (0, 1), None)
    np.testing.assert_allclose(forces, 10 * np.sin(np.pi * np.linspace(0.001, 0.999, len(forces))), atol=1)


def test_a_gap_in_the_learning_is_refused():
    x = np.linspace(0, 1, 1000)
    with pytest.raises(memkern.InputError, match=r"skipped the part of the range near x = 0\.5"):
        flat_force.covered_range(x[(x < 0.5) | (x > 0.6)], (0, 1), False, "x")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"range": [1, 2]}, "no effect without"),
        ({"learning": 5000}, "no effect without"),
        ({"bias": "flatten", "range": [2, 1]}, "must rise"),
        ({"bias": "flatten", "windows": {"centres": [1], "spring": 1}}, "exclude each other"),
        ({"bias": "flatten"}, "not periodic"),
        ({"bias": "flatten", "range": [1, 2], "period": 3}, "not the period that Colvars has"),
    ],
)
def test_contradictory_keys_are_refused(tmp_path, keys, cause):
    with pytest.raises(memkern.InputError, match=cause):
        system.flattened_range(simulation(tmp_path, system="lj_dimer", steps=100, **keys), "r", None)


def test_only_the_bias_itself_changes_the_physics(tmp_path):
    def physics(**keys):
        return system.fingerprint(simulation(tmp_path, system="lj_dimer", steps=20_000, **keys))

    assert physics() == "4895c75fa33d26aa"  # as releases computed it
    flat = physics(bias="flatten", range=[1, 3])
    assert flat == physics(bias="flatten", range=[1.0, 3.0], learning=20_000, replicas=7, cv=["r"])
    others = physics(), physics(bias="flatten", range=[1, 2]), physics(bias="flatten", range=[1, 3], learning=5000)
    assert flat not in others
