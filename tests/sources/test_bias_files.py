"""The key `bias`: force columns, tables, pooling, `memkern init`, and damaged files."""

import json

import numpy as np
import pytest
import yaml
from metadynamics import DT, KT, Metadynamics, forces, read, write
from scipy.signal import lfilter

import memkern
from memkern import cli
from memkern.base.settings import Study
from memkern.frames import trajectory_file
from memkern.study import loading

X, Y = np.round(lfilter([0.3], [1, -0.9], np.random.default_rng(0).normal(size=(2, 1200))), 6)
T = np.arange(len(X))
GROWTH = T / len(T)
FORCE = np.round(GROWTH * np.sin(2 * X), 6)  # of the energy GROWTH cos(2 x) / 2
GRID = np.linspace(-3, 3, 61)
MUTATIONS = 40


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, *columns, delimiter=" "):
    return header + "".join(delimiter.join(f"{cell:.9f}" for cell in row) + "\n" for row in zip(*columns, strict=True))


def colvars(names, *columns, rows=slice(None)):
    return table(f"# step x {names}\n", *(column[rows] for column in (T, X, *columns)))


def plumed_grid(x, energy, periodic=False):
    low, high = ("-pi", "pi") if periodic else (x[0], x[-1])
    header = f"#! FIELDS x ext.bias der_x\n#! SET min_x {low}\n#! SET max_x {high}\n#! SET nbins_x {len(x)}\n"
    return table(f"{header}#! SET periodic_x {str(periodic).lower()}\n", x, energy, np.gradient(energy, x))


def colvars_grid(x, energy, periodic=False):
    spacing = x[1] - x[0]
    return table(f"# 1\n# {x[0] - spacing / 2:.14e} {spacing:.14e} {len(x)} {int(periodic)}\n\n", x, energy)


def test_the_force_stays_with_its_frames(tmp_path):
    """The file has a restart from a checkpoint, whose stale frames have another force, and then a gap."""
    stale = np.where(T < 400, FORCE, 9)
    parts = colvars("fa_x", stale, rows=slice(450)), colvars("fa_x", FORCE, rows=np.r_[400:800, 900:1200])
    write(tmp_path, a="".join(parts))
    runs, messages = read("a", cv=None, dt=0.1, stride=3, bias={"force": "fa_x"})
    assert [message.partition(":")[0] for message in messages] == ["restart", "gap"]
    for run, rows in zip(runs, (slice(0, 800, 3), slice(900, None, 3)), strict=True):
        np.testing.assert_allclose(np.c_[run.values, forces(run)], np.c_[X, FORCE][rows], atol=1e-9)


def test_each_track_has_its_force(tmp_path):
    columns = np.repeat(T, 2), np.tile([1, 2], len(T)), np.c_[X, Y].ravel(), np.c_[FORCE, -Y].ravel()
    write(tmp_path, a=table("time,particle,x,f\n", *columns, delimiter=","))
    runs, _ = read("a", track="particle", bias={"force": "f"})
    np.testing.assert_allclose([forces(run) for run in runs], [FORCE, -Y], atol=1e-9)


@pytest.mark.parametrize(
    ("names", "columns", "named"),
    [
        ("E_abf1", [GROWTH * np.cos(2 * X)], None),
        ("E_mine E_harmonic1", [GROWTH * (3 + np.cos(2 * X)), X**2], None),
        ("E_harmonic1", [Y**2], "E_harmonic1"),
        ("y fa_y", [Y, -Y], "fa_y"),
        ("E_meta1 E_meta2", [GROWTH * np.cos(2 * X), GROWTH * np.cos(Y)], "E_meta2"),
    ],
)
def test_only_further_biases_raise_the_warning(tmp_path, names, columns, named):
    write(tmp_path, a=colvars(f"fa_x {names}", FORCE, *columns))
    messages = read("a", dt=1, bias={"force": "fa_x"})[1]
    assert [message.split("'")[1] for message in messages] == ([named] if named else [])
    assert "`bias: {force: fa_x}`" in read("a", dt=1)[1][0]


def test_a_restraint_beside_hills_raises_the_warning(tmp_path):
    bias = Metadynamics()
    time, x, energy, _ = bias.run(1000, seed=1)[0].T
    write(tmp_path, COLVAR=table("#! FIELDS time x r.bias m.bias m.rct\n", time, x, x**2, energy, time))
    write(tmp_path, HILLS=bias.text())
    assert [message.split("'")[1] for message in read("COLVAR", bias={"hills": "HILLS"})[1]] == ["r.bias"]


@pytest.mark.parametrize(
    ("names", "keys", "message"),
    [
        ("r_x fa_x", {}, "extended Lagrangian"),
        ("r_x fa_x", {"cv": "r_x"}, "extended Lagrangian"),
        ("e.x_fict f", {"bias": {"force": "f"}}, "extended Lagrangian"),
        ("y fa_y", {"bias": {"force": "fa_y"}}, "another variable"),
        ("ft_x fa_x", {"bias": {"force": "ft_x"}}, "total force.*Give 'fa_x'"),
        ("y fa_x", {"bias": {"force": "x"}}, "in use"),
        ("y fa_x", {"bias": {"force": "fa_z"}}, "no column 'fa_z' for `bias.force`"),
        ("y fa_x", {"cv": ["x", "y"]}, "for one variable"),
        ("y fa_x", {"cv": None, "wide": True}, "`wide`"),
        ("y fa_x", {"cv": [{"x": ["all"]}], "topology": "a"}, "have no columns"),
        ("y fa_x", {"bias": {}}, "exactly one"),
        ("y fa_x", {"bias": "HILLS"}, "set of keys"),
        ("y fa_x", {"bias": {"force": "fa_x", "table": "a"}}, "exactly one"),
        ("y fa_x", {"bias": {"table": "a"}}, "not a trajectory"),
        ("y fa_x", {"bias": [{"force": "fa_x"}] * 2}, "lacks `files`"),
        ("y fa_x", {"bias": [{"force": "fa_x", "files": "a"}] * 2}, "both name"),
        ("y fa_x", {"windows": [["a", 0, 1]]}, "applies to none"),
    ],
)
def test_what_cannot_be_removed_is_refused(tmp_path, names, keys, message):
    write(tmp_path, a=colvars(names, Y, FORCE))
    with pytest.raises(memkern.InputError, match=message):
        read("a", **{"dt": 1, "bias": {"force": "fa_x"}, **keys})


def test_a_force_that_is_no_number_is_located(tmp_path):
    write(tmp_path, a=colvars("fa_x", np.where(T == 7, np.nan, FORCE)))
    with pytest.raises(memkern.InputError, match=r"line 9 has nan.*'fa_x'"):
        read("a", dt=1, bias={"force": "fa_x"})


def plain(x, energy, periodic=False):
    text = table("x,V\n", x[::-1], energy[::-1], delimiter=",")
    return text.replace("\n", ",\n") if periodic else text


@pytest.mark.parametrize("form", [plain, plumed_grid, colvars_grid])
@pytest.mark.parametrize("points", [60, 50_000])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_table_gives_the_slope_of_its_potential(tmp_path, form, points, periodic):
    grid = np.linspace(-np.pi, np.pi, points, endpoint=not periodic)
    x = 4 * X if periodic else X
    write(tmp_path, a=table("# step x fa_x E_table\n", T, x, 2 * np.sin(2 * x), np.cos(2 * x) + 5))
    write(tmp_path, V=form(grid, np.cos(2 * grid), periodic))
    (run,), messages = read("a", dt=1, period="2pi" if periodic else None, bias={"table": "V"})
    np.testing.assert_allclose(forces(run), 2 * np.sin(2 * x), atol=1e-3)
    assert messages == [] and len(run.bias.positions) <= 4001


@pytest.mark.parametrize(
    ("name", "x", "energy", "message"),
    [
        ("V", GRID / 3, GRID**2, "frames of .* lie beyond"),
        ("V", GRID / 6, np.exp(-(GRID**2)), None),
        ("out.pmf", GRID, GRID**2, "named like a PMF"),
    ],
)
def test_warnings_about_a_table(tmp_path, name, x, energy, message):
    write(tmp_path, **{"a": colvars("y", Y), name: colvars_grid(x, energy)})
    if message:
        with pytest.warns(memkern.TrustWarning, match=message):
            memkern.read("a", cv="x", dt=1, bias={"table": name})
    else:
        assert read("a", dt=1, bias={"table": name})[1] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (plain(GRID, -(GRID**2)), "opposite"),
        (plain(GRID + 9, GRID**2), "Most frames"),
        (plain(GRID, GRID**2) * 2, "line 64 repeats a position"),
        (table("", GRID, GRID, GRID), "takes two"),
        ("# 2\n# 0 1 2 0\n# 0 1 2 0\n\n.5 .5 1\n.5 1.5 2\n\n1.5 .5 1\n1.5 1.5 2\n", "grid of 2 variables"),
        ("#! FIELDS x y b\n#! SET nbins_x 2\n#! SET nbins_y 2\n0 0 1\n1 0 2\n", "grid of 2 variables"),
        ("".join(plumed_grid(GRID, GRID**2).splitlines(True)[:-1]), "line 65 with 60 rows"),
        ("".join(colvars_grid(GRID, GRID**2).splitlines(True)[:-9]), "announces 61"),
        (plumed_grid(GRID, GRID**2, periodic=True), "has the period 6.28"),
    ],
    ids=range(9),
)
def test_tables_that_are_refused(tmp_path, text, message):
    write(tmp_path, a=colvars("E_table", X**2), V=text)
    with pytest.raises(memkern.InputError, match=message):
        read("a", dt=1, bias={"table": "V"})


@pytest.fixture
def pooled(tmp_path):
    bias = Metadynamics()
    write(tmp_path, metad=bias.trajectory(bias.run(300, seed=1)[0]), HILLS=bias.text(), V=plain(GRID, GRID**2))
    write(tmp_path, abf=table("time x fa_x\n", T * DT, X, FORCE))
    write(tmp_path, **dict.fromkeys(["window", "fixed", "free"], table("time x\n", T * DT, Y)))
    entries = {"force": "fa_x", "files": "a*"}, {"hills": "HILLS", "files": "m*"}, {"table": "V", "files": "fi*"}
    return {"windows": [["window", 0, 2]], "files": ["abf", "metad", "f*"], "cv": "x", "bias": list(entries)}


def test_pooled_biases_come_back_from_stored_files(pooled):
    runs, messages = read(**pooled)
    assert [run.ensemble[0] for run in runs] == ["window", "recorded", "recorded", "table", "window"]
    assert runs[-1].bias is None and messages == []
    for number, run in enumerate(runs):
        trajectory_file.save(f"{number}.parquet", run.thinned(2))
    stored, messages = read("*.parquet", cv=None)
    assert messages == []
    for run, again in zip(runs, stored, strict=True):
        assert again.ensemble == run.ensemble and again.names == ("x",)
        np.testing.assert_allclose(forces(again), forces(run)[::2], atol=1e-9)
    with pytest.raises(memkern.InputError, match="its own bias"):
        read("1.parquet", bias={"table": "V"})


def test_a_resolved_study_stays_as_it_is_and_lists_its_bias_files(tmp_path, pooled):
    study = loading.resolve({"name": "a", "max_lag": 1, "data": pooled}, [tmp_path])
    document = json.loads(json.dumps(study.document()))
    assert loading.resolve(document, [tmp_path / "elsewhere"]) == study == Study.of(document)
    assert study.data.inputs[-2:] == [str(tmp_path / "HILLS"), str(tmp_path / "V")]
    for keys, message in [
        ({"models": {"m": {"form": "hybrid"}}}, "biased runs"),
        ({"data": pooled | {"cv": ["x", "y"]}}, "`bias` is for one variable"),
    ]:
        with pytest.raises(memkern.InputError, match=message):
            loading.resolve({"name": "a", "max_lag": 1, "data": pooled, **keys}, [tmp_path])


def init(folder, *arguments):
    cli.main(["init", *arguments])
    study = yaml.safe_load((folder / "study.yaml").read_text())
    (folder / "study.yaml").unlink()
    return study


def test_init_finds_the_applied_force_and_the_period(tmp_path, capsys):
    z = np.cumsum(np.random.default_rng(1).normal(size=5000)) % 17
    write(tmp_path, a=table("# step y z fa_z\n", np.arange(len(z)), -z, z, np.sin(z)))
    study = init(tmp_path, "a")
    assert study["data"]["cv"] == ["z"] and study["data"]["bias"] == {"force": "fa_z"}
    assert study["data"]["period"] == pytest.approx(17, rel=1e-3)
    advice = capsys.readouterr().out
    assert "Set `kT`" in advice and "fill in `dt`" in advice and "Warning" not in advice
    with pytest.raises(memkern.InputError, match="`kT` must be a number"):
        loading.resolve(study, [tmp_path])

    write(tmp_path, b=colvars("fa_x", FORCE), c=colvars("y", Y), d=colvars("fa_x", 0 * X))
    assert init(tmp_path, "b", "c")["data"]["bias"] == {"force": "fa_x", "files": "b"}
    assert "period" not in init(tmp_path, "b")["data"] and "bias" not in init(tmp_path, "d")["data"]


def test_init_finds_hills_and_their_kT(tmp_path, capsys):
    bias, other = Metadynamics(), Metadynamics()
    write(tmp_path, **{"r/COLVAR": bias.trajectory(bias.run(1000, seed=1)[0]), "r/HILLS": bias.text()})
    for arguments in ["r/COLVAR"], ["r/HILLS", "r/COLVAR"], ["r/*"]:
        study = init(tmp_path, *arguments)
        assert study["data"]["bias"] == {"hills": "r/HILLS"} and study["kT"] == pytest.approx(KT, rel=0.002)
        assert loading.resolve(study, [tmp_path]).data.files == (str(tmp_path / "r/COLVAR"),)
    assert "Warning" not in capsys.readouterr().out
    write(tmp_path, **{"r/COLVAR": other.trajectory(other.run(1000, seed=2)[0])})
    assert "bias" not in init(tmp_path, "r/COLVAR")["data"] and "do not lie on" in capsys.readouterr().out


def mutated(text, random):
    """Return the text with one piece cut out, cut off, repeated or replaced. Half of the changes hit the header."""
    start = random.integers(len(text) if random.random() < 0.5 else 200)
    stop = start + random.choice([1, 3, 40, 400])
    junk = random.choice(["", " ", "\n", "#", "-", "e99", "e-99", "nan", "\0\0", "0", "9" * 30, "x", ",", "\n\n1 2\n"])
    return random.choice(
        np.array([text[:start], text[:stop] + text[start:], *[text[:start] + junk + text[stop:]] * 3], object)
    )


@pytest.mark.parametrize("kind", ["plumed", "colvars", plain, plumed_grid, colvars_grid])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind):
    bias = Metadynamics(kernel="colvars") if kind == "colvars" else Metadynamics(period=2 * np.pi)
    write(tmp_path, a=bias.trajectory(bias.run(200, seed=1)[0]))
    grid = np.linspace(-np.pi, np.pi, 40, endpoint=False)
    key, text = ("table", kind(grid, np.cos(grid), True)) if callable(kind) else ("hills", bias.text())
    random = np.random.default_rng(1)
    refusals = []
    for _ in range(MUTATIONS):
        write(tmp_path, damaged=mutated(text, random))
        try:
            (run,), messages = read("a", dt=1, bias={key: "damaged"})
        except memkern.InputError as error:
            refusals.append(str(error))
        else:
            assert np.isfinite(forces(run)).all() and all(message.startswith("bias:") for message in messages)
    assert len(refusals) > MUTATIONS / 4 and all(str(tmp_path / "damaged") in message for message in refusals)
