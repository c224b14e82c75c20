"""The optional pair style, against LAMMPS's own."""

import contextlib
import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest
from replicas import job, simulation

from memkern.base import bundle
from memkern.sources.lammps import engine

pytestmark = pytest.mark.skipif(
    not shutil.which("g++") or platform.machine() != "x86_64", reason="the plugin needs g++ and AVX2"
)

# It starts with atoms on the faces of the box, and of a number that fills no last cluster.
MELT = """
units lj
boundary {boundary}
lattice sc 0.9
region box {region}
create_box 3 box
create_atoms 1 box
set atom 1*20 type 2
set atom 100*110 type 3
mass * 1
pair_style {style} 2.5
pair_modify shift yes
pair_coeff * * 1 1
pair_coeff 2*3 2*3 1.5 0.95
neighbor 0.3 bin
neigh_modify every 1 delay 0 check yes
velocity all create 2 1 loop geom
fix move all nve
timestep 0.003
{more}
run 200
print "$(pe:%.15g) $(ke:%.15g) $(press:%.15g)" file end
"""


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    build = ["make", "-s", "-C", bundle.ROOT / "accelerate", f"PYTHON={sys.executable}", f"BUILD={folder}"]
    subprocess.run(build, check=True)
    return str(folder)


def test_the_dimer_follows_the_trajectory_of_lj_cut(tmp_path, plugin):
    text = (bundle.SYSTEMS / "lj_dimer" / "in.lammps").read_text()
    for run_length in ("600", "2400", "1000"):  # chaos would part the two within the full equilibration
        text = text.replace(f"run      {run_length} ", "run 40 ")
    (tmp_path / "in").write_text(text.replace("map array", "map array sort 0 0"))  # one order for the random kicks
    settings = simulation(tmp_path, system="lj_dimer", input="in", steps=300)
    plain, fast = (
        job(settings, tmp_path / "a", LAMMPS_PLUGIN_PATH=""),
        job(settings, tmp_path / "b", LAMMPS_PLUGIN_PATH=plugin),
    )
    assert [each.metadata["simulation"]["pair_style"] for each in (plain, fast)] == ["lj/cut/opt", "lj/cut/simd"]
    np.testing.assert_allclose(fast.values, plain.values, atol=1e-9)
    assert fast.metadata["simulation"]["energy_drift"] == pytest.approx(
        plain.metadata["simulation"]["energy_drift"], abs=1e-9
    )


def melt(folder, plugin, style, boundary="p p p", region="block 0 7 0 7 0 7", ranks=1, more=""):
    (folder / "in").write_text(MELT.format(boundary=boundary, region=region, style=style, more=more))
    script = "from memkern.sources.lammps import engine; md = engine.start([]); md.file('in'); md.finalize()"
    command = [
        engine.mpich_program("mpiexec") or shutil.which("mpiexec"),
        "-n",
        str(ranks),
        sys.executable,
        "-c",
        script,
    ]
    environment = os.environ | {"LAMMPS_PLUGIN_PATH": plugin}
    subprocess.run(command, check=True, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)
    return np.loadtxt(folder / "end")


@pytest.mark.parametrize(
    "setting",
    [
        {"region": "block -3 4 0 5 2 11"},
        {"ranks": 2},
        {"region": "prism 0 7 0 7 0 7 2 1 0"},
        {"boundary": "p p s", "region": "block 0 7 0 7 0 6", "ranks": 2},
        {"more": "run_style respa 2 2 pair 1"},
    ],
)
def test_energy_and_pressure_are_those_of_lj_cut(tmp_path, plugin, setting):
    fast, plain = (melt(tmp_path, plugin, style, **setting) for style in ("lj/cut/simd", "lj/cut"))
    np.testing.assert_allclose(fast, plain, rtol=1e-9)


def test_exclusions_are_refused(tmp_path, plugin):
    with pytest.raises(subprocess.CalledProcessError) as failure:
        melt(tmp_path, plugin, "lj/cut/simd", more="neigh_modify exclude type 2 3")
    assert "no bonds, exclusions" in failure.value.stderr


ATOMS = """
lattice sc 0.9
region box block 0 6 0 6 0 6
create_box 3 box
create_atoms 1 box
mass * 1
set atom 1*50 type 2
set atom 100*160 type 3
displace_atoms all random 0.05 0.05 0.05 1
velocity all create 1 1 loop geom
neigh_modify every 1 delay 0
fix move all nve
compute energy all pe/atom
compute stress all stress/atom NULL pair
compute most all reduce max c_energy c_stress[4]
thermo_style custom step pe press c_most[*]
"""
ALIKE = "pair_style STYLE 2.5\npair_coeff * * 1 1\n"


@pytest.fixture
def outcome(plugin, monkeypatch):
    """Return a function that gives energies and stresses after a short run under some commands with STYLE in them."""
    monkeypatch.setenv("LAMMPS_PLUGIN_PATH", plugin)

    def after(commands, style):
        with contextlib.closing(engine.start(["-log", "none"])) as lammps:
            lammps.commands_string(ATOMS + commands.replace("STYLE", style) + "\nrun 10")
            return list(lammps.last_thermo().values())

    return after


@pytest.mark.parametrize("first", ["1", "2", "3", "*", "*2", "2*", "1*2", "2*3", "3*3"])
def test_ranges_of_types_mean_what_they_mean_for_lj_cut(outcome, first):
    for second in ["1", "2", "3", "*", "*2", "2*3"]:
        commands = f"{ALIKE}pair_coeff {first} {second} 2 0.95"
        try:
            expected = outcome(commands, "lj/cut")
        except Exception as error:  # LAMMPS raises no narrower kind
            assert "Incorrect args for pair coefficients" in str(error)
            with pytest.raises(Exception, match="lj/cut/simd: these ranges hold no pair"):
                outcome(commands, "lj/cut/simd")
        else:
            np.testing.assert_allclose(outcome(commands, "lj/cut/simd"), expected, rtol=1e-9, err_msg=commands)


@pytest.mark.parametrize(
    "commands",
    [
        "run 5\npair_style STYLE 1.5",
        "run 5\npair_style STYLE 3.5",
        "pair_style STYLE 7",  # longer than the box
        "run 5\npair_coeff 1 3 0.5 1.05",
        "run 5\npair_modify shift yes",
        "pair_modify nofdotr",
        "pair_modify mix arithmetic",
        "labelmap atom 1 A 2 B 3 C\npair_coeff C A 2 1",
        "neighbor 0.3 multi\ncomm_modify mode multi",
        "fix squeeze all deform 1 x scale 0.97",
        "pair_coeff 2 2 2 1\nfix swap all atom/swap 2 5 1 5 types 1 2",
        "run 5\ndelete_atoms random count 20 no all NULL 1",
        "minimize 0 0 5 50",
    ],
)
def test_other_settings_act_as_on_lj_cut(outcome, commands):
    np.testing.assert_allclose(outcome(ALIKE + commands, "lj/cut/simd"), outcome(ALIKE + commands, "lj/cut"), rtol=1e-9)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("pair_style hybrid STYLE 2.5 soft 1\npair_coeff * * STYLE 1 1\npair_coeff 2 2 soft 1", "hybrid"),
        # With `none` for two different types, LAMMPS's own lj/cut reads uninitialised memory here.
        ("pair_style hybrid STYLE 2.5\npair_coeff * * STYLE 1 1\npair_coeff 2 2 none", "hybrid"),
        ("pair_style hybrid/overlay STYLE 2.5 soft 1\npair_coeff * * soft 1\npair_coeff 1 1 STYLE 1 1", "hybrid"),
        ("pair_style hybrid/scaled 0.5 STYLE 2.5\npair_coeff * * STYLE 1 1", "hybrid"),
        (ALIKE + "fix exchange all gcmc 1 5 0 1 1 2 -1 0.1 full_energy", "exclusions"),
        (ALIKE + "pair_modify tail yes", "tail correction"),
        (ALIKE + "pair_coeff 1 2 1 1 1.5", "two types, epsilon and sigma"),
        ("pair_style STYLE 2.5\npair_coeff 1 * 1 1\npair_coeff 2 2 1 1\npair_coeff 3 3 1 1", "does not mix"),
    ],
)
def test_what_the_plugin_cannot_do_is_refused(outcome, commands, cause):
    assert np.isfinite(outcome(commands, "lj/cut")).all()
    with pytest.raises(Exception, match=f"ERROR: lj/cut/simd .*{cause}"):
        outcome(commands, "lj/cut/simd")


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("variable e equal 2\nfix grow all adapt 1 pair STYLE epsilon 1 1 v_e", "param epsilon not supported"),
        ("compute between all group/group all", "does not support compute group/group"),
        ("run_style respa 2 2 inner 1 1.5 2 outer 2", "does not support rRESPA inner"),
    ],
)
def test_lammps_refuses_what_needs_more_of_the_plugin(outcome, commands, cause):
    with pytest.raises(Exception, match=cause):
        outcome(ALIKE + commands, "lj/cut/simd")
