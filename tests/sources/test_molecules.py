"""`each` and `lateral`, against plain loops over the molecules and frames of small files."""

import gzip
from dataclasses import dataclass

import numpy as np
import pytest
import yaml
from md_files import CUBE, QUIET, TRICLINIC, dump_text, folded, values, wrap, write, write_dump
from slab import Slab

import memkern
from memkern import cli
from memkern.base.errors import InputError
from memkern.frames import trajectory, trajectory_file
from memkern.sources.files.atoms import frames, mdanalysis_reader, molecule_paths

pytestmark = pytest.mark.filterwarnings(*QUIET)

BEADS, WATERS = 40, 5
WEIGHTS = np.array([15.999, 1.008, 1.008]) / 18.015
SLAB, WATER = "name C", "name OW HW1 HW2"
NAMES = ["C"] * BEADS + ["OW", "HW1", "HW2"] * WATERS
RESIDUES = np.r_[np.arange(BEADS), BEADS + np.repeat(np.arange(WATERS), 3)]


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    """Make these short files span several chunks and tiles."""
    monkeypatch.setattr(frames, "MAX_CHUNK_FRAMES", 13)
    monkeypatch.setattr(molecule_paths, "TILE_CENTRES", 1)
    monkeypatch.setattr(molecule_paths, "MIN_TILE_FRAMES", 17)


@dataclass
class System:
    """A drifting slab and tumbling waters in a fluctuating box. The fractional coordinates are unwrapped."""

    matrices: np.ndarray
    slab: np.ndarray  # (frames, beads, 3)
    waters: np.ndarray  # (frames, waters, 3 atoms, 3)

    @classmethod
    def random(cls, count=60, matrix=CUBE, axis=2, spread=0.01, step=0.04, wobble=0.02, seed=1):
        random = np.random.default_rng(seed)
        matrices = matrix * (1 + spread * random.normal(size=(count, 1, 3)))
        beads = random.random((BEADS, 3))
        beads[:, axis] = random.uniform(-0.1, 0.1, BEADS)
        drift = np.cumsum(0.03 + 0.01 * random.normal(size=(count, 1, 3)), axis=0)
        slab = beads + drift + np.cumsum(0.002 * random.normal(size=(count, BEADS, 3)), axis=0)
        centres = random.random((WATERS, 3)) + drift + np.cumsum(step * random.normal(size=(count, WATERS, 3)), axis=0)
        return cls(matrices, slab, centres[:, :, None] + wobble * random.normal(size=(count, WATERS, 3, 3)))

    @property
    def positions(self):
        return np.concatenate([self.slab, self.waters.reshape(len(self.slab), -1, 3)], axis=1) % 1 @ self.matrices

    def write(self, folder, start=0, stop=None, **keys):
        part = slice(start, stop)
        return write(folder, self.positions[part], self.matrices[part], NAMES, RESIDUES, first=start, **keys)

    def centre(self, water):
        return WEIGHTS @ self.waters[:, water]

    def coordinate(self, fractions, axis=2, relative=True):
        length = self.matrices[:, axis, axis].mean()
        if relative:
            return length * folded(fractions - self.slab.mean(axis=1), 1)[:, axis]
        return length * (fractions[:, axis] % 1)

    def toroidal(self, fractions):
        """Add up the steps between wrapped positions, with the true crossings and the later frame's box."""
        path = [np.zeros(3)]
        for now in range(1, len(fractions)):
            step = fractions[now] % 1 @ self.matrices[now] - fractions[now - 1] % 1 @ self.matrices[now - 1]
            crossed = np.floor(fractions[now]) - np.floor(fractions[now - 1])
            path.append(path[-1] + step + crossed @ self.matrices[now])
        return np.array(path)

    def lateral(self, fractions, axis=2, relative=True):
        path = self.toroidal(fractions)
        if relative:
            path -= np.mean([self.toroidal(self.slab[:, bead]) for bead in range(BEADS)], axis=0)
        return np.delete(path, axis, axis=1)

    def check(self, runs, axis=2, relative=True, stride=1, atol=2e-3):
        assert len(runs) == WATERS
        for water, run in enumerate(runs):
            centre = self.centre(water)
            np.testing.assert_allclose(run.values[:, 0], self.coordinate(centre, axis, relative)[::stride], atol=atol)
            np.testing.assert_allclose(moved(run), self.lateral(centre, axis, relative)[::stride], atol=2 * atol)


def moved(run):
    lateral = run.load_lateral(run.rows)
    return lateral - lateral[0]


def read_waters(keys, **other):
    return memkern.read(**{"cv": [{"z": [SLAB, WATER]}], "each": "residue", "lateral": True, **keys, **other})


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize(("axis", "matrix"), [(0, CUBE), (1, CUBE), (2, CUBE), (2, TRICLINIC)])
def test_each_residue_at_constant_pressure(tmp_path, axis, matrix, relative):
    system = System.random(matrix=matrix, axis=axis)
    runs = read_waters(system.write(tmp_path), cv=[{"xyz"[axis]: [SLAB, WATER] if relative else [WATER]}])
    system.check(runs, axis, relative)
    assert runs[0].names == (f"{'xyz'[axis]} (Å)",)
    assert runs[0].period == pytest.approx((system.matrices[:, axis, axis].mean(),))
    assert runs[1].label.endswith(f"residue MOL {BEADS + 2}")
    assert runs[0].box and len({run.box for run in runs}) == 1


@pytest.mark.parametrize("matrix", [CUBE, TRICLINIC])
@pytest.mark.parametrize("name", ["run.xtc", "run.dcd"])
def test_other_formats(tmp_path, name, matrix):
    system = System.random(matrix=matrix)
    system.check(read_waters(system.write(tmp_path, name=name), dt=0.5), atol=0.02)


def test_each_atom_without_lateral(tmp_path):
    system = System.random()
    runs = memkern.read(cv=[{"z": [SLAB, "name HW1 HW2"]}], each="atom", period="box", **system.write(tmp_path))
    expected = [system.coordinate(system.waters[:, water, atom]) for water in range(WATERS) for atom in (1, 2)]
    np.testing.assert_allclose([run.values[:, 0] for run in runs], expected, atol=1e-3)
    assert runs[0].load_lateral is None


@pytest.mark.parametrize("matrix", [CUBE, TRICLINIC])
def test_distances(tmp_path, matrix):
    system = System.random(matrix=matrix)
    cv = [{"distance": [f"resid {BEADS + 1}", f"resid {BEADS + 2}:99"]}]
    runs = memkern.read(cv=cv, each="residue", **system.write(tmp_path))
    images = np.stack(np.meshgrid(*[[-1, 0, 1]] * 3), axis=-1).reshape(-1, 3)
    assert len(runs) == WATERS - 1 and runs[0].period == (None,)
    for water, run in enumerate(runs, start=1):
        separations = folded(system.centre(water) - system.centre(0), 1)[:, None] + images
        expected = np.linalg.norm(separations @ system.matrices, axis=2).min(axis=1)
        np.testing.assert_allclose(run.values[:, 0], expected, atol=1e-3)


@pytest.mark.parametrize("periodic", [(1, 1, 1), (1, 1, 0)])
def test_a_dump_with_and_without_walls(tmp_path, periodic):
    system = System.random(spread=0)
    atoms = np.concatenate([system.slab, system.waters.reshape(60, -1, 3)], axis=1)
    columns = {"type": [1] * BEADS + [2, 3, 3] * WATERS, "mol": RESIDUES + 1, "mass": [1] * BEADS + [*WEIGHTS] * WATERS}
    origin = np.array([-5.0, 3, -20])
    keys = write_dump(tmp_path, wrap(64 * atoms, CUBE, periodic) + origin, CUBE, periodic, origin, columns)
    runs = read_waters(keys, cv=[{"z": ["type 1", "type 2 3"]}])
    if all(periodic):
        system.check(runs, atol=1e-9)
        return
    for water, run in enumerate(runs):
        expected = 64 * (system.centre(water) - system.slab.mean(axis=1))
        np.testing.assert_allclose(run.values[:, 0], expected[:, 2], atol=1e-9)
        np.testing.assert_allclose(moved(run), (expected - expected[0])[:, :2], atol=1e-9)
        assert run.period == (None,)


def test_period_zero_unwraps_each_molecule(tmp_path):
    system = System.random(spread=0)
    for water, run in enumerate(read_waters(system.write(tmp_path), period=0)):
        expected = 64 * (system.centre(water) - system.slab.mean(axis=1))[:, 2]
        np.testing.assert_allclose(run.values[:, 0], expected - expected[0] + folded(expected[0], 64), atol=1e-3)
        assert run.period == (None,)


@pytest.mark.parametrize("period", ["box", None])
def test_lateral_for_one_group_leaves_its_variable_as_it_is(tmp_path, period):
    system = System.random(spread=0.001)
    keys = system.write(tmp_path) | {"period": period}
    cv = {"z": [SLAB, f"resid {BEADS + 3}"]}
    (run,) = memkern.read(cv=[cv], lateral=True, **keys)
    np.testing.assert_allclose(run.values[:, 0], values(cv, **keys), atol=1e-6)
    np.testing.assert_allclose(moved(run), system.lateral(system.centre(2)), atol=2e-3)
    assert run.box is None


@pytest.mark.parametrize("overlap", [0, 1])
def test_a_run_continues_across_files_with_a_stride(tmp_path, overlap):
    system = System.random()
    system.write(tmp_path, 0, 31 + overlap, name="a.trr")
    keys = system.write(tmp_path, 31, name="b.trr") | {"files": tmp_path / "?.trr"}
    runs = read_waters(keys, stride=2)
    for water, run in enumerate(runs):
        np.testing.assert_allclose(run.values[:, 0], system.coordinate(system.centre(water))[::2], atol=2e-3)
    system.check(runs, stride=2)
    assert runs[0].dt == 1


def test_a_restart_after_the_slab_has_drifted_by_half_a_box(tmp_path):
    system = System.random(spread=0)
    system.write(tmp_path, 0, 42, name="a.trr")
    keys = system.write(tmp_path, 24, name="b.trr") | {"files": tmp_path / "?.trr"}
    with pytest.warns(memkern.TrustWarning, match="restart"):
        system.check(read_waters(keys))


def test_a_dump_for_each_frame(tmp_path):
    system = System.random(count=12, spread=0)
    columns = {"type": [1] * BEADS + [2, 3, 3] * WATERS, "mol": RESIDUES + 1, "mass": [1] * BEADS + [*WEIGHTS] * WATERS}
    for number, frame in enumerate(dump_text(system.positions, CUBE, extra=columns).split("ITEM: TIMESTEP")[1:]):
        (tmp_path / f"{number:02d}.dump").write_text("ITEM: TIMESTEP" + frame)
    keys = {"files": tmp_path / "*.dump", "topology": tmp_path / "00.dump", "timestep": 1}
    system.check(read_waters(keys, cv=[{"z": ["type 1", "type 2 3"]}]))


def test_independent_runs_and_windows(tmp_path):
    systems = [System.random(spread=0, step=0.01, wobble=0.002, seed=seed) for seed in (1, 2)]
    systems[0].write(tmp_path, name="a.trr")
    keys = write(tmp_path, systems[1].positions, CUBE, NAMES, RESIDUES, "b.trr", first=60)  # Only the time goes on.
    independent = read_waters(keys, files=tmp_path / "?.trr")
    windows = read_waters(keys, files=None, windows=[[tmp_path / "a.trr", -3, 0.1], [tmp_path / "b.trr", 3, 0.2]])
    for runs in (independent, windows):
        systems[0].check(runs[:WATERS])
        systems[1].check(runs[WATERS:])
        assert trajectory.by_box(runs) == [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]
    assert [(run.window.centre, run.window.spring) for run in windows] == [(-3, 0.1)] * WATERS + [(3, 0.2)] * WATERS


def test_independent_runs_with_steps_too_long_to_tell_them_apart(tmp_path):
    systems = [System.random(spread=0, seed=seed) for seed in (1, 2)]
    systems[0].write(tmp_path, name="a.trr")
    keys = write(tmp_path, systems[1].positions, CUBE, NAMES, RESIDUES, "b.trr", first=60)
    with pytest.raises(InputError, match=r"frame 60 .* If another run begins there"):
        read_waters(keys, files=tmp_path / "?.trr")
    systems[1].check(read_waters(keys, files=tmp_path / "?.trr", dt=0.5, time=False)[WATERS:])


def test_a_table_of_a_bias_acts_on_every_molecule(tmp_path):
    keys = System.random(spread=0).write(tmp_path)
    z = np.linspace(-32, 32, 257)
    np.savetxt(table := tmp_path / "bias.dat", np.c_[z, np.cos(np.pi * z / 32)])
    runs = read_waters(keys, bias={"table": table})
    trajectory_file.save(stored := tmp_path / "run.parquet", *runs)
    for molecules in (runs, memkern.read(stored)):
        assert trajectory.by_box(molecules) == [list(range(WATERS))]
        for run in molecules:
            x = run.values[:, 0]
            force = np.pi / 32 * np.sin(np.pi * x / 32)
            np.testing.assert_allclose(run.bias_force(np.arange(len(x)), x), force, atol=2e-3)


def test_the_frames_beyond_a_table_are_counted_over_all_molecules(tmp_path):
    system = System.random(spread=0, step=0.002)
    z = np.array([system.coordinate(system.centre(water)) for water in range(WATERS)])
    grid = np.linspace(-32, z.mean(axis=1).max() - 1, 2001)  # This leaves out one molecule.
    np.savetxt(table := tmp_path / "bias.dat", np.c_[grid, grid])
    with pytest.warns(memkern.TrustWarning, match=f"{np.sum(z > grid[-1])} frames of .* other molecules") as raised:
        read_waters(system.write(tmp_path), bias={"table": table})
    assert sum(warning.category is memkern.TrustWarning for warning in raised) == 1


@pytest.mark.parametrize("matrix", [CUBE, TRICLINIC, np.zeros((3, 3))])
def test_an_xtc_is_decoded_as_by_the_reader_of_mdanalysis(tmp_path, matrix):
    from MDAnalysis.coordinates.XTC import XTCReader

    system = System.random(count=5, matrix=matrix)
    with np.errstate(invalid="ignore"):
        path = write(tmp_path, 64 * system.slab, system.matrices, name="run.xtc")["files"]
    with XTCReader(str(path)) as reader:
        for ours, theirs in zip(mdanalysis_reader._xtc_timesteps(path), reader, strict=True):  # noqa: SLF001
            assert (ours.step, ours.time) == (theirs.data["step"], theirs.time)
            np.testing.assert_array_equal(ours.positions, theirs.positions)
            np.testing.assert_array_equal(ours.dimensions, 0 if theirs.dimensions is None else theirs.dimensions)


def test_a_reference_that_loses_a_molecule_keeps_its_centre_in_the_slab(tmp_path):
    system = System.random(spread=0)
    system.slab[:, 0, 2] += np.linspace(0, 1, 60)  # It comes back from the other side.
    keys = system.write(tmp_path) | {"period": "box"}
    run = read_waters(keys)[0]
    single = values({"z": [SLAB, f"resid {BEADS + 1}"]}, **keys)
    np.testing.assert_allclose(run.values[-25:, 0], single[-25:], atol=1e-6)
    np.testing.assert_allclose(run.values[:, 0], single, atol=64 / BEADS / 2)


def test_a_reference_without_a_centre_raises_a_warning(tmp_path):
    with pytest.warns(memkern.TrustWarning, match="centre of 'name C' .* ambiguous along x"):
        read_waters(System.random().write(tmp_path), cv=[{"x": [SLAB, WATER]}])


def test_long_molecules_whose_atoms_are_out_of_order(tmp_path):
    random = np.random.default_rng(3)
    centres = np.cumsum(3 * random.normal(size=(30, 4, 1, 3)), axis=0)
    atoms = centres + np.outer([-12, 12, -6, 6, 0], [0, 0, 1])
    keys = write(tmp_path, wrap(atoms.reshape(30, -1, 3), CUBE), CUBE, residues=np.repeat(range(4), 5))
    runs = memkern.read(cv=[{"z": "all"}], each="residue", **keys)
    np.testing.assert_allclose([run.values[:, 0] for run in runs], centres[:, :, 0, 2].T % 64, atol=1e-3)


def test_the_slab_of_the_tests_comes_back_from_its_xtc(tmp_path):
    slab = Slab()
    positions = slab.sample(6, 80, 1.0, seed=1)
    runs = memkern.read(**slab.write(tmp_path, positions, 1.0, drift=2, spread=0), each="residue", lateral=True)
    for molecule, run in enumerate(runs):
        np.testing.assert_allclose(folded(run.values[:, 0] - positions[:, molecule, 2], 40), 0, atol=0.02)
        np.testing.assert_allclose(moved(run), (positions - positions[0])[:, molecule, :2], atol=0.02)


@pytest.mark.parametrize("each", ["residue", None])
def test_a_stored_file_gives_the_molecules_back(tmp_path, each):
    selection = WATER if each else f"resid {BEADS + 1}"
    runs = read_waters(System.random().write(tmp_path), cv=[{"z": [SLAB, selection]}], each=each, period="box")
    trajectory_file.save(stored := tmp_path / "run.parquet", *runs)
    again = memkern.read(stored, stride=3)
    assert len(memkern.read(stored, wide=True)) == len(runs)
    assert [run.box for run in again] == [str(stored) if each else None] * len(runs)
    for run, original in zip(again, runs, strict=True):
        assert (run.label, run.names, run.period, run.dt) == (original.label, original.names, original.period, 1.5)
        np.testing.assert_array_equal(run.values, original.values[::3])
        np.testing.assert_array_equal(moved(run), moved(original)[::3])
    (packed := tmp_path / "run.parquet.gz").write_bytes(gzip.compress(stored.read_bytes()))
    with pytest.raises(InputError, match="must be unpacked"):
        memkern.read(packed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cv": [{"z": "name XX"}]}, "selects no atom"),
        ({"cv": [{"z": "name OW"}]}, "splits a molecule: it selects 1 of the 3 atoms of residue MOL 41"),
        ({"cv": [{"z": "all"}]}, "different kinds: residue MOL 1 and residue MOL 41 have 1 and 3 atoms"),
        ({"cv": [{"z": WATER}], "each": "atom"}, "different kinds: atom 41 and atom 42 have the name OW and HW1"),
        ({"cv": [{"z": ["resid 42", WATER]}]}, "includes residue MOL 42, which is the reference"),
        ({"cv": [{"z": WATER}, {"x": WATER}]}, "`each` is for one variable"),
        ({"cv": [{"angle": [SLAB, SLAB, WATER]}]}, "`each` is for x, y, z or distance"),
        ({"cv": [{"distance": [SLAB, WATER]}]}, "`lateral` is for x, y or z"),
        ({"cv": None, "topology": None}, "`each` needs a trajectory file"),
        ({"cv": None, "topology": None, "each": None}, "`lateral` needs a trajectory file"),
        ({"bias": {"hills": "HILLS"}}, "can only be a `table` with `each`"),
        ({"bias": {"force": "fa_z"}}, "can only be a `table` with `each`"),
        ({"each": "residues"}, "residue"),
        ({"stride": 25}, "may move half a box.* Lower `stride`"),
    ],
)
def test_bad_settings(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_waters(System.random(step=0.06).write(tmp_path), **keys)


def test_long_steps_are_refused_along_the_axes_that_are_used(tmp_path):
    system = System.random()
    system.waters[20:, 3, :, 0] += 0.5
    keys = system.write(tmp_path)
    assert len(read_waters(keys, lateral=False)) == WATERS
    with pytest.raises(InputError, match=r"may move half a box.* residue MOL 44 moves .* frame 20 "):
        read_waters(keys)
    with pytest.raises(InputError, match="may move half a box"):
        read_waters(System.random(step=0.2).write(tmp_path), lateral=False)


def test_a_topology_without_molecules_is_refused(tmp_path):
    keys = write_dump(tmp_path, System.random(count=5, spread=0).positions[:, :BEADS], CUBE)
    with pytest.raises(InputError, match=r"spread over the box.*`each: atom`"):
        memkern.read(cv=[{"z": "all"}], each="residue", **keys)
    assert len(memkern.read(cv=[{"z": "all"}], each="atom", **keys)) == BEADS


def test_the_molecules_must_be_the_same_in_all_files(tmp_path):
    system = System.random()
    system.write(tmp_path, 0, 10, name="a.trr")
    keys = system.write(tmp_path, 10, name="b.trr") | {"files": tmp_path / "?.trr"}
    with pytest.raises(InputError, match="selects other atoms in"):
        read_waters(keys, cv=[{"z": "name C and prop x < 30"}])


def test_a_tilted_axis_needs_a_period_of_zero(tmp_path):
    keys = System.random(matrix=TRICLINIC, spread=0).write(tmp_path) | {"cv": [{"x": WATER}]}
    with pytest.raises(InputError, match="Set `period: 0`"):
        read_waters(keys)
    assert read_waters(keys, period=0)[0].period == (None,)


def test_init_writes_a_study_of_all_molecules(tmp_path, monkeypatch):
    slab = Slab()
    slab.write(tmp_path, slab.sample(40, 150, 1.0, seed=1), 1.0)
    monkeypatch.chdir(tmp_path)
    cv = "z: [resname SLB, resname SOL]"
    cli.main(["init", "run.xtc", "--topology", "run.gro", "--cv", cv, "--each", "residue", "--lateral"])
    text = (tmp_path / "study.yaml").read_text()
    study = yaml.safe_load(text)
    assert (study["data"]["period"], study["models"]["splines"]["form"]) == ("box", "diffusive")
    assert "symmetric: true" in text
    runs = memkern.read(**study["data"])
    assert len(runs) == 40 and runs[0].load_lateral
