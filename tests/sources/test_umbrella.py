"""Windows from a metadata file, and from LAMMPS."""

import numpy as np
import pytest
from replicas import DISTANCE, GAS, PAIR, run, simulation

import memkern
from memkern.base.settings import Window
from memkern.frames import trajectory_file
from memkern.sources.lammps import system


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The second begins where the first ends, as the parts of one run would."""
    (folder := tmp_path / "umbrella runs").mkdir()
    for number in (0, 1):
        np.savetxt(folder / f"w {number}.dat", np.c_[0.5 * np.arange(50 * number, 50 * number + 50), np.arange(50) % 7])
    monkeypatch.chdir(tmp_path)
    return folder


@pytest.mark.parametrize(
    "text",
    [
        "w 0.dat -1.5 200\nw 1.dat 2 1e2\n",
        "\ufeff# file\r\n\r\n'umbrella runs/w 0.dat'\t-1.5\t200.0 5 300 # first\r\nw 1*.dat +2. 1D2 9 300",
    ],
)
def test_a_metadata_file_and_a_list(files, text):
    (files / "meta").write_text(text)
    listed = [[files / "w 0.dat", -1.5, 200], {"file": "*/w 1.dat", "centre": 2, "spring": 100}]
    for windows in (files / "meta", listed):
        runs = memkern.read(windows=windows)
        assert [(len(each), each.window) for each in runs] == [(50, Window(-1.5, 200)), (50, Window(2, 100))]
    trajectory_file.save("stored.parquet", runs[1])
    assert memkern.read("stored.parquet")[0].window == Window(2, 100)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("w 0.dat 1,5 200", "line 1 does not describe a window"),
        ("\nw 0.dat 1", "line 2 does not describe a window"),
        ("w 0.dat 1 -200", "not negative"),
        ("w 3.dat 1 200", "line 1: no file matches"),
        ("w 0.dat 1 200\nw 0.dat 2 200", "another centre"),
        ("w 0.dat 1 200 1 300\nw 1.dat 2 200 1 310", "several temperatures"),
        ("# nothing", "lists no window"),
    ],
)
def test_a_bad_line_is_named(files, text, cause):
    (files / "meta").write_text(text)
    with pytest.raises(memkern.InputError, match=cause):
        memkern.read(windows=files / "meta")


DAMPED = GAS + "fix bath all langevin 1 1 0.2 ${seed}\ntimestep 0.01\n"
ATOMS = "".join(f"group{i} {{ atomNumbers {i} }}\n" for i in range(1, 5))


@pytest.mark.parametrize(
    ("colvars", "centre", "spring", "period"),
    [
        (DISTANCE.replace("name r", "name r\nwidth 0.3"), 7.0, 25.0, None),
        ("colvar {\nname phi\ndihedral {\n" + ATOMS + "}\n}\n", -179.0, 0.04, 360),
    ],
    ids=["a distance with a width", "a dihedral at its seam"],
)
def test_lammps_holds_a_window_by_the_stated_spring(tmp_path, colvars, centre, spring, period):
    (tmp_path / "in").write_text(DAMPED + "fix tether all spring/self 0.5\n" * bool(period))
    (tmp_path / "cv").write_text(colvars)
    settings = simulation(
        tmp_path, input="in", colvars="cv", steps=100_000, windows={"centres": [centre], "spring": spring}
    )
    held = run(settings, tmp_path / "r.parquet", *system.replicas(settings))
    away = held.values[:, 0] - centre
    away = (away + 180) % 360 - 180 if period else away
    assert held.window == Window(centre, spring) and held.metadata["findings"] == []
    assert abs(away.mean()) * np.sqrt(spring) < 1 and away.var() * spring == pytest.approx(1, rel=0.2)


def test_the_work_of_pulling_leaves_no_heat(tmp_path):
    (tmp_path / "in").write_text(
        GAS.replace("create 1 7", "create 4 7")
        + "fix tether all spring/self 1\nfix_modify tether energy yes\nvariable record_energy equal etotal\n"
    )
    (tmp_path / "cv").write_text("colvar {\nname r\ndistance {\n" + PAIR + "}\n}\n")
    settings = simulation(
        tmp_path, input="in", colvars="cv", steps=100, windows={"centres": [5.5], "spring": 9, "approach": 4000}
    )
    held = run(settings, tmp_path / "r.parquet", *system.replicas(settings))
    assert held.metadata["simulation"]["energy"] == pytest.approx(4 * 9 / 2, rel=1e-3)


def test_a_windows_label_holds_its_physics_and_no_others(tmp_path):
    def labels(centres, spring=400, **keys):
        windows = {"centres": centres, "spring": spring, **keys}
        return set(system.replicas(simulation(tmp_path, system="lj_dimer", steps=100, windows=windows)))

    assert labels([1, 2]) < labels([2.0, 1.5, 1.0], [400, 9, 400], approach=20)
    assert not labels([1]) & (labels([1], 401) | labels([1], approach=30) | labels([1 + 1e-9]))
