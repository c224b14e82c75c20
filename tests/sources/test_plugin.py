"""The optional pair style, against LAMMPS's own."""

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
    command = [engine.own_program("mpiexec") or shutil.which("mpiexec"), "-n", str(ranks), sys.executable, "-c", script]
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
