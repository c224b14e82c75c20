"""The study file, and what a replica depends on."""

import shutil

import numpy as np
import pytest
from oscillator import PLAIN

import memkern
from memkern import cli
from memkern.base import bundle
from memkern.sources.lammps.system import colvars_periods, fingerprint
from memkern.study import loading, starter

STUDY = "name: é\nmax_lag: 2e-1\ndata:\n  files: a.dat\n  dt: 1e-3\n"


@pytest.fixture
def load(tmp_path):
    (tmp_path / "a.dat").write_text("1\n2\n")

    def resolve(text):
        (tmp_path / "study.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return loading.resolve(loading.read(tmp_path / "study.yaml"), [tmp_path])

    return resolve


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_reads_alike_however_it_was_saved(load, tmp_path, encoding):
    study = load(STUDY.replace("\n", "\r\n").encode(encoding))
    assert (study.name, study.max_lag, study.data.dt) == ("é", 0.2, 0.001)
    assert study.data.files == (str(tmp_path / "a.dat"),)
    assert list(study.models) == ["splines"] and study.simulation is None
    assert loading.resolve(study.document(), [tmp_path / "elsewhere"]) == study


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY.replace("max_lag", "maxlag"), "`maxlag`. Did you mean 'max_lag'"),
        (STUDY + "models: {a: {knot: [1, 2]}}", "`models.a.knot`. Did you mean 'knots'"),
        (STUDY + "models: {a: {basis: spline}}", "Did you mean 'splines'"),
        (STUDY + "models: {a: {basis: linear, size: 9}}", "`models.a.size` has no meaning"),
        (STUDY + "models: {figures: {}}", "taken"),
        (STUDY + "period: 360", "belongs under"),
        (STUDY + "max_lag: 3", "line 6: `max_lag` is given twice"),
        (STUDY + "kT: 2,5", "decimal point"),
        (STUDY + "kT: .nan", "finite"),
        (STUDY + "\tkT: 1", "not tabs"),
        (STUDY + "resimulate: {model: spline, states: [1, 2]}", "Did you mean 'splines'"),
        (STUDY + "simulation: {system: lj_dimer, replicas: 1, steps: 1}", "exactly one"),
        (STUDY.replace("é", "../up"), "names a folder"),
        (STUDY.replace("a.dat", "b*.dat"), "no file matches"),
        ("name: a\nmax_lag: 1\nsimulation: {system: dimer, replicas: 1, steps: 1}", "Did you mean 'lj_dimer'"),
        ("name: a\nmax_lag: 1\nsimulation: {system: lj_dimer, replicas: 1, steps: 1, variables: {kapa: 1}}", "'kappa'"),
        ("name: a\nmax_lag: 1\nsimulation: {system: butane, replicas: 1, steps: 1, cv: pih}", "'phi'"),
        ("name: a\ndata: {files: a.dat}", "`max_lag` is missing"),
        ("", "not one set"),
    ],
)
def test_refusals_name_the_key_and_the_cure(load, text, cause):
    with pytest.raises(memkern.InputError, match=cause):
        load(text)


def test_a_study_cannot_read_what_it_would_overwrite(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results" / "é").mkdir(parents=True)
    shutil.copy(tmp_path / "a.dat", tmp_path / "results" / "é")
    with pytest.raises(memkern.InputError, match="own results"):
        load(STUDY.replace("a.dat", "results/é/a.dat"))


@pytest.mark.parametrize("name", starter.examples())
def test_every_example_is_valid(name, tmp_path):
    (earlier := tmp_path / "results" / "lj_dimer_quick" / "trajectories").mkdir(parents=True)
    (earlier / "a.parquet").touch()
    cli.main(["init", name, "-o", str(tmp_path / "study.yaml")])
    assert loading.resolve(loading.read(tmp_path / "study.yaml"), [tmp_path]).models
    with pytest.raises(SystemExit, match="left as it is"):
        cli.main(["init", name, "-o", str(tmp_path / "study.yaml")])


def test_init_fills_in_a_study_from_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = PLAIN.runs(1, 50_000, 0.002, seed=0)[0]
    np.savetxt(
        "it's: COLVAR", np.c_[0.002 * np.arange(len(x)), x, x], "%.4f", header="! FIELDS time no d", comments="#"
    )
    cli.main(["init", "it's: *"])
    study = loading.resolve(loading.read("study.yaml"), [tmp_path])
    assert study.data.cv == ("no",) and study.stride > 1 and 1 < study.max_lag < 10
    np.savetxt("plain", x)
    cli.main(["init", "plain", "-o", "other.yaml"])
    assert loading.read("other.yaml")["data"] == {"files": "plain", "cv": [0], "dt": None}


def test_only_the_physics_is_in_the_fingerprint(load, tmp_path):
    folder = shutil.copytree(bundle.SYSTEMS / "butane", tmp_path / "mine")

    def physics(keys="", source="input: mine/in.lammps, colvars: mine/colvars.in", replicas=2):
        text = f"name: a\nmax_lag: 1\nsimulation: {{{source}, steps: 10, replicas: {replicas}, {keys}}}"
        return fingerprint(load(text).simulation)

    first = physics()
    assert first == physics(source="system: butane") == physics("ranks: 2, cv: [phi], exclude: [0]", replicas=40)
    assert physics("variables: {solvent: 99, timestep: 2}") == physics("variables: {timestep: 2.0, solvent: 99}")
    assert len({first, physics("seed: 2"), physics("every: 2"), physics("variables: {timestep: 2}")}) == 4
    (folder / "in.lammps").write_text("# A remark\n\n" + (folder / "in.lammps").read_text().replace("  ", " "))
    assert physics() == first
    (folder / "butane.data").write_text((folder / "butane.data").read_text().replace("62.1", "62.2"))
    assert physics() != first
    assert colvars_periods(
        load("name: a\nmax_lag: 1\nsimulation: {system: butane, steps: 1, replicas: 1}").simulation
    ) == {"phi": 360}
