"""Hills of metadynamics, against a plain sum over them and against the force that Colvars applied in LAMMPS."""

import subprocess
import sys

import numpy as np
import pytest
from metadynamics import DT, KT, PACE, STEPS, Metadynamics, assert_replayed, forces, read, write
from replicas import GAS, PAIR

import memkern
from memkern.sources.files.biases import replay

HILLS = {"hills": "HILLS"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(replay, "CHUNK_FRAMES", 257)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kernel": "gaussian"},
        {"kernel": "colvars"},
        {"factor": None},
        {"period": 2 * np.pi},
        {"period": 2.0, "kernel": "colvars"},
        {"adaptive": True},
        {"interval": (-0.4, 0.5)},
    ],
    ids=str,
)
def test_the_replay_gives_the_force_that_acted(tmp_path, keys):
    bias = Metadynamics(**keys)
    (rows,) = bias.run(1500, seed=1, x=[3.0 if bias.period == 2 * np.pi else 0.3])
    write(tmp_path, COLVAR=bias.trajectory(rows), HILLS=bias.text())
    (run,), messages = read("COLVAR", bias=HILLS, dt=DT, period=bias.period)
    assert_replayed(run, rows)
    assert messages == []
    if bias.factor and bias.kernel != "colvars":
        assert run.metadata["hills_kT"] == pytest.approx(KT, rel=0.002)


@pytest.mark.parametrize("kept", [slice(None, None, 7), slice(1, None, PACE), slice(400, 700)])
def test_frames_need_not_keep_step_with_the_hills(tmp_path, kept):
    bias = Metadynamics()
    (rows,) = bias.run(1000, seed=2)
    write(tmp_path, COLVAR=bias.trajectory(rows[kept]), HILLS=bias.text())
    assert_replayed(read("COLVAR", bias=HILLS, stride=2)[0][0], rows[kept][::2])


def test_steps_and_times_are_converted_by_the_timestep(tmp_path):
    plumed, colvars = Metadynamics(), Metadynamics(kernel="colvars")
    for bias, other in (plumed, colvars), (colvars, plumed):
        (rows,) = bias.run(400, seed=2)
        write(tmp_path, COLVAR=other.trajectory(rows), HILLS=bias.text())
        assert_replayed(read("COLVAR", bias=HILLS, timestep=DT / STEPS)[0][0], rows)
        with pytest.raises(memkern.InputError, match="Give `timestep`"):
            read("COLVAR", bias=HILLS, dt=DT)


@pytest.mark.parametrize("kernel", ["stretched-gaussian", "colvars"])
def test_stale_hills_act_in_plumed_and_not_in_colvars(tmp_path, kernel):
    bias = Metadynamics(kernel=kernel)
    (before,) = bias.run(700, seed=3)
    first_text = bias.text()
    if kernel == "colvars":
        bias.hills = bias.hills[: 500 // PACE]
    count = len(bias.hills)
    (after,) = bias.run(500, seed=4, first=500, x=before[500, 1:2])
    write(tmp_path, COLVAR=bias.trajectory(before) + bias.trajectory(after))
    if kernel == "colvars":
        write(
            tmp_path, **{"a.colvars.m.hills.traj": first_text, "b.colvars.m.hills.traj": bias.text(bias.hills[count:])}
        )
    else:
        write(tmp_path, HILLS=first_text + bias.text(bias.hills[count:]))
    (run,), messages = read("COLVAR", bias={"hills": "*[Hh][Ii][Ll][Ll]*"}, dt=DT)
    error = np.abs(forces(run) - np.r_[before[:500, 3], after[:, 3]])
    assert np.delete(error, range(500, 500 + PACE)).max() < 0.02 * after[:, 3].std()  # The hills omit the checkpoint.
    assert [message.partition(":")[0] for message in messages] == ["restart"]


def test_a_restart_with_the_clock_at_zero_keeps_the_earlier_hills(tmp_path):
    bias = Metadynamics()
    (first,) = bias.run(600, seed=5)
    count = len(bias.hills)
    (second,) = bias.run(800, seed=6, x=first[-1, 1:2])
    write(tmp_path, COLVAR=bias.trajectory(first) + bias.trajectory(second), later=bias.trajectory(second))
    write(tmp_path, HILLS=bias.text(bias.hills[:count]) + bias.text(bias.hills[count:]))
    runs, messages = read(["later", "COLVAR"], bias=HILLS)
    for run, rows in zip(runs, [second, first, second], strict=True):
        assert_replayed(run, rows)
    assert messages == []


def test_hills_that_were_copied_to_the_next_job_count_once(tmp_path):
    bias = Metadynamics()
    (rows,) = bias.run(1000, seed=5)
    write(tmp_path, **{"a/COLVAR": bias.trajectory(rows[:501]), "a/HILLS": bias.text(bias.hills[: 500 // PACE])})
    write(tmp_path, **{"b/COLVAR": bias.trajectory(rows[500:]), "b/HILLS": bias.text()})
    (run,), messages = read("*/COLVAR", bias={"hills": "*/HILLS"})
    assert_replayed(run, rows)
    assert messages == []


@pytest.mark.parametrize("name", ["HILLS", "HILLS.{0}", "w{0}/HILLS.{0}", "w{0}/out.colvars.m.w{0}.hills.traj"])
def test_walkers_share_their_hills(tmp_path, name):
    bias = Metadynamics(kernel="colvars" if "colvars" in name else "gaussian")
    walkers = bias.run(500, seed=7, x=[-0.5, 0, 0.5])
    for i, rows in enumerate(walkers):
        hills = bias.text() if name == "HILLS" else bias.text(bias.hills[i::3], clock=True)
        write(tmp_path, **{f"w{i}/COLVAR": bias.trajectory(rows), name.format(i): hills})
    runs, messages = read("*/COLVAR", bias={"hills": name.format("?")}, dt=DT)
    for run, rows in zip(runs, walkers, strict=True):
        assert_replayed(run, rows)
    assert messages == []


def separate_runs(folder, name, **keys):
    runs = []
    for i in range(2):
        bias = Metadynamics(**keys)
        runs += bias.run(800, seed=i)
        write(folder, **{f"r{i}/COLVAR": bias.trajectory(runs[i]), name.format(i): bias.text()})
    return runs


def test_separate_runs_keep_their_own_hills(tmp_path):
    expected = separate_runs(tmp_path, "r{}/HILLS")
    separate_runs(tmp_path, "HILLS{}")
    for bias in {"hills": "*/HILLS"}, [{"hills": f"HILLS{i}", "files": f"r{i}/*"} for i in range(2)]:
        runs, messages = read("*/COLVAR", bias=bias)
        for run, rows in zip(runs, expected, strict=True):
            assert_replayed(run, rows)
        assert messages == []


@pytest.mark.parametrize(("factor", "message"), [(6, "well-tempered rule"), (None, "summed as walkers")])
def test_separate_runs_that_are_taken_for_walkers_are_exposed(tmp_path, factor, message):
    separate_runs(tmp_path, "HILLS{}", factor=factor)
    assert message in read("*/COLVAR", bias={"hills": "HILLS?"})[1][0]
    separate_runs(tmp_path, "r{}.colvars.m.hills.traj", factor=factor, kernel="colvars")
    with pytest.raises(memkern.InputError, match="not walkers of one bias"):
        read("*/COLVAR", bias={"hills": "*.traj"}, dt=DT)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda bias: bias.text(bias.hills[:150]), r"hills end at 1\.5 \(.*HILLS, line 153\)"),
        (lambda bias: bias.text(bias.hills[50:]), "start at 0.51.*a bias existed before"),
        (lambda bias: bias.text(bias.hills[:50] + bias.hills[60:]), "between 0.5 and 0.61 are missing.*line 54"),
        (lambda bias: bias.text([(t, -c, w, h) for t, c, w, h in bias.hills]), "do not lie on"),
        (lambda bias: bias.text([(t / 1000, c, w, h) for t, c, w, h in bias.hills]), "do not lie on|hills end"),
        (lambda bias: bias.text()[:-12], "line 202 is cut short"),
        (lambda bias: bias.text().replace("0.200000000", "-0.2", 1), "line 4 has a hill whose width"),
        (lambda bias: bias.text().replace("0.200000000", "nan", 1), "line 4 has nan"),
        (lambda bias: bias.text().replace("0.200000000", "1e-9", 1), "more detail"),
        (lambda bias: bias.text().replace(" 6\n", " 1\n"), "apply no force"),
        (lambda bias: bias.text().replace("time x", "time @1.bias"), "acted on '@1.bias'"),
        (lambda bias: bias.text().replace("time x", "time e.x_fict"), "extended Lagrangian"),
        (lambda bias: bias.text().replace("stretched-gaussian", "triangular"), "only Gaussian"),
        (lambda bias: bias.text().replace("#! SET m", "#! SET min_x 0\n#! SET max_x 9\n#! SET m"), "the period 9"),
        (lambda bias: "#! FIELDS time x y sigma_x sigma_y height biasf\n1 0 0 .1 .1 1 6\n", "hills on x, y"),
        (lambda bias: "500 0.1 0.2 0.3 0.3 1.0\n", "several variables"),
        (lambda bias: "#! FIELDS time x sigma_x height logweight\n1 0 .1 1 6\n", "OPES"),
        (lambda bias: bias.text([]), "no table of numbers"),
    ],
)
def test_hills_that_cannot_be_replayed_are_refused(tmp_path, change, message):
    bias = Metadynamics()
    write(tmp_path, COLVAR=bias.trajectory(bias.run(1000, seed=8)[0]), HILLS=change(bias))
    with pytest.raises(memkern.InputError, match=message):
        read("COLVAR", bias=HILLS)


def test_plain_hills_that_start_late(tmp_path):
    bias = Metadynamics(factor=None)
    (rows,) = bias.run(1000, seed=8)
    write(tmp_path, COLVAR=bias.trajectory(rows), later=bias.trajectory(rows[500:]), HILLS=bias.text(bias.hills[100:]))
    assert "add its hills" in read("later", bias=HILLS)[1][0]
    with pytest.raises(memkern.InputError, match="Add the earlier hills"):
        read("COLVAR", bias=HILLS)


def test_a_wrong_kT_is_exposed(tmp_path):
    bias = Metadynamics()
    write(tmp_path, COLVAR=bias.trajectory(bias.run(3000, seed=9)[0]), HILLS=bias.text())
    runs, _ = read("COLVAR", bias=HILLS)
    for kT in (KT, 1):
        with pytest.warns(memkern.TrustWarning) as raised:
            memkern.fit(runs, max_lag=10 * DT, kT=kT, form="diffusive", size=5, cores=1)
        assert any("ran at kT = 2.5" in str(each.message) for each in raised) == (kT != KT)


COLVARS = """colvarsTrajFrequency 5
colvar {{
name x
width 0.1
lowerBoundary 0
upperBoundary 30
outputAppliedForce on
distance {{
{pair}}}
}}
metadynamics {{
colvars x
hillWeight 0.2
hillWidth {width}
newHillFrequency 20
useGrids {grids}
wellTempered on
biasTemperature 5
writeHillsTrajectory on
outputEnergy on
}}
"""
RUN_LAMMPS = "from memkern.sources.lammps import engine; md = engine.start([]); md.file('commands'); md.close()"


@pytest.mark.parametrize(("grids", "width", "tolerance"), [("off", 3, 0.003), ("on", 3, 0.25), ("on", 1, 0.75)])
def test_the_replay_agrees_with_colvars(tmp_path, grids, width, tolerance):
    """With grids, Colvars applies the force at the middle of the bin, whose size is 2 / `width` times sigma."""
    commands = (
        "atom_modify map array"
        + GAS
        + (
            "fix well all spring/self 5\nfix bath all langevin 1 1 1 7\ntimestep 0.02\n"
            "fix cv all colvars cv output out tstat bath\nrun 10000\n"
        )
    )
    write(tmp_path, cv=COLVARS.format(pair=PAIR, grids=grids, width=width), commands=commands)
    subprocess.run([sys.executable, "-c", RUN_LAMMPS], check=True, capture_output=True, timeout=120)
    hills = next(tmp_path.glob("*.hills.traj"))
    (replayed,), messages = read("out.colvars.traj", bias={"hills": hills}, timestep=0.02)
    (applied,), more_messages = read("out.colvars.traj", bias={"force": "fa_x"}, timestep=0.02)
    assert np.std(forces(replayed) - forces(applied)) < tolerance * np.std(forces(applied))
    assert messages == more_messages == []

    np.savetxt(hills, np.loadtxt(hills) * [1, 1, 2, 1], "%d %.14e %.14e %.14e")  # as versions before 2020 wrote it
    with pytest.raises(memkern.InputError, match="half the stated width"):
        read("out.colvars.traj", bias={"hills": hills}, timestep=0.02)


def test_hills_that_disagree_with_the_applied_force(tmp_path):
    bias = Metadynamics(factor=None, kernel="colvars")
    (rows,) = bias.run(2000, seed=1)
    np.savetxt("COLVAR", np.c_[STEPS * np.arange(len(rows)), rows[:, [1, 3]]], "%d %.9f %.9f", header="step x fa_x")

    def messages(width, height):
        write(tmp_path, HILLS=bias.text(bias.hills * np.array([1, 1, width, height])))
        return read("COLVAR", bias=HILLS, dt=DT)[1]

    assert messages(1, 1) == [] and "do not add up" in messages(1, 0.2)[0]
    with pytest.raises(memkern.InputError, match="half the stated width"):
        messages(2, 1)


def test_tempered_hills_of_twice_the_width_are_refused(tmp_path):
    bias = Metadynamics(kernel="colvars")
    (rows,) = bias.run(2000, seed=1)
    write(tmp_path, COLVAR=bias.trajectory(rows), HILLS=bias.text(bias.hills * np.array([1, 1, 2, 1])))
    with pytest.raises(memkern.InputError, match="Their heights suit half the stated width"):
        read("COLVAR", bias=HILLS, dt=DT)
