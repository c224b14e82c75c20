"""Variables from the trajectory files of MD programs, through MDAnalysis, a frame at a time."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from memkern.base import scratch
from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.base.settings import DataSettings
from memkern.sources.files import streams
from memkern.sources.files.table import Chooser, Layout, Note, Reader, Rows

SELECTIONS = {"distance": (2,), "angle": (3,), "dihedral": (4,), "x": (1, 2), "y": (1, 2), "z": (1, 2)}
FORMATS = {b"ITEM:": "LAMMPSDUMP", b"CDF": "NCDF"}  # that are told by content, having many suffixes
CHUNK = 4096  # frames

Shortest = Callable[[Array], Array]  # the minimum images of vectors (count, 3)


def check(data: DataSettings, prefix: str = "") -> None:
    selections = [isinstance(each, dict) for each in data.cv or ()]
    if any(selections) and not data.topology:
        raise InputError(f"`{prefix}cv` has selections of atoms, which need `{prefix}topology`. Add that file.")
    if not data.topology:
        return
    if not selections or not all(selections) or data.velocity or data.acceleration or data.wide:
        raise InputError(
            f"With `{prefix}topology`, `cv` is a list such as [{{distance: [name NA, name CL]}}], and there is no "
            "`velocity`, `acceleration` or `wide`. Correct that."
        )
    for kind, chosen in (item for each in data.cv or () for item in each.items()):
        if len(chosen) not in SELECTIONS[kind]:
            raise InputError(
                f"`{prefix}cv`: `{kind}` takes {' or '.join(map(str, SELECTIONS[kind]))} selection(s). Give as many."
            )


def as_columns(data: DataSettings) -> DataSettings:
    """Of the table that `read` gives: a clock, then the variables."""
    return replace(data, cv=tuple(range(1, 1 + len(data.cv or ()))), time=False if data.time is False else None)


@dataclass
class _Variable:
    kind: str
    groups: list[tuple[Array, Array]]  # the atoms of each, and their weights
    last: Array | None = None  # for x, y and z: the vector in the frame before, as it stood and unwrapped

    def value(self, positions: Array, shortest: Shortest) -> float:
        centres = np.array([self._centre(positions[atoms], weights, shortest) for atoms, weights in self.groups])
        bonds = shortest(np.diff(centres, axis=0)) if len(centres) > 1 else centres
        if self.kind == "distance":
            return float(np.linalg.norm(bonds[0]))
        if self.kind == "angle":
            return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(*bonds)), -bonds[0] @ bonds[1])))
        if self.kind == "dihedral":
            normals = np.cross(bonds[:2], bonds[1:])
            return float(
                np.degrees(np.arctan2(np.linalg.norm(bonds[1]) * bonds[0] @ normals[1], normals[0] @ normals[1]))
            )
        unwrapped = bonds[0] if self.last is None else self.last[1] + shortest(bonds - self.last[0])[0]
        self.last = np.array([bonds[0], unwrapped])
        return float(unwrapped["xyz".index(self.kind)])

    @staticmethod
    def _centre(positions: Array, weights: Array, shortest: Shortest) -> Array:
        """A group that the box cuts is made whole around its first atom. One that fills the box is left as it is."""
        if len(positions) == 1:
            return positions[0].astype(float)
        apart = positions.astype(float) - positions[0]
        whole = shortest(apart)
        return positions[0] + weights @ np.where(whole.var(axis=0) < 0.5 * apart.var(axis=0), whole, apart)


def read(data: DataSettings, path: Path, choose: Chooser, note: Note = lambda code, message: None) -> Reader:
    with _universe(data, path) as (universe, is_dump):
        variables = [_variable(universe, kind, chosen, data) for each in data.cv or () for kind, chosen in each.items()]
        layout = _layout([each.kind for each in variables], universe.trajectory.ts.data, is_dump)
        wanted, rows, done = list(choose(layout)), _rows(universe, variables, is_dump), 0
        while chunk := list(islice(rows, CHUNK)):
            yield Rows(layout, np.array(chunk)[:, wanted], partial(_place, done), lambda row, column: False)
            done += len(chunk)
        if done < len(universe.trajectory):
            note("cut_line", f"{path} is cut off or damaged at frame {done} (from 0), and was read up to there.")


@contextlib.contextmanager
def _universe(data: DataSettings, path: Path) -> Iterator[tuple[Any, bool]]:
    """It reads the file through a link, because it leaves an index of the frames beside it."""
    with scratch.folder() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import MDAnalysis
        except ImportError as error:
            raise InputError(
                "`topology` needs MDAnalysis. Install memkern's extra `mdanalysis`: pip install MDAnalysis"
            ) from error
        (link := folder / path.name).symlink_to(path.absolute())
        assert data.topology
        kinds = {"format": _format(path), "topology_format": _format(Path(data.topology))}
        try:
            universe = MDAnalysis.Universe(
                data.topology, str(link), **{key: kind for key, kind in kinds.items() if kind}
            )
            with contextlib.closing(universe.trajectory):
                yield universe, kinds["format"] == "LAMMPSDUMP"
        except InputError:
            raise
        except Exception as error:  # its readers raise all kinds
            reason = " ".join(str(error).replace(str(link), str(path)).split())[:300]
            raise InputError(
                f"MDAnalysis cannot read {path} with {data.topology} ({reason}). Check that they belong together."
            ) from error


def _place(first: int, row: int) -> str:
    return f"frame {first + row} (from 0)"


def _format(path: Path) -> str | None:
    head = next(streams.chunks(path, 8), b"")
    return next((kind for magic, kind in FORMATS.items() if head.startswith(magic)), None)


def _variable(universe: Any, kind: str, selections: Sequence[str], data: DataSettings) -> _Variable:
    groups = []
    for selection in selections:
        try:
            atoms = universe.select_atoms(selection)
        except Exception as error:  # a SelectionError, or any attribute that the topology lacks
            raise InputError(
                f"`cv`: '{selection}' is no selection in {data.topology} ({error}). Correct it."
            ) from error
        if not len(atoms):
            raise InputError(f"`cv`: '{selection}' selects no atom of {data.topology}. Correct it.")
        masses = np.nan_to_num(getattr(atoms, "masses", np.zeros(len(atoms))))
        groups.append((atoms.ix, masses / masses.sum() if masses.any() else np.full(len(atoms), 1 / len(atoms))))
    return _Variable(kind, groups)


def _layout(kinds: Sequence[str], first: dict[str, Any], is_dump: bool) -> Layout:
    """A dump has steps for a clock, and the simulation's own unit of length."""
    clock = "step" if is_dump else "time (ps)" if "time" in first or "dt" in first else "frame"
    numbered = [f"{kind} {i + 1}" if kinds.count(kind) > 1 else kind for i, kind in enumerate(kinds)]
    names = [
        name + (" (deg)" if name.startswith(("angle", "dihedral")) else " (Å)" * (not is_dump)) for name in numbered
    ]
    return Layout((clock, *names), period={name: 360.0 for name in names if name.startswith("dihedral")})


def _rows(universe: Any, variables: Sequence[_Variable], is_dump: bool) -> Iterator[list[float]]:
    from MDAnalysis.lib.distances import minimize_vectors

    for frame in universe.trajectory:
        box = frame.dimensions

        def shortest(vectors: Array, box: Any = box) -> Array:
            return vectors if box is None or not np.all(box[:3] > 0) else minimize_vectors(vectors, box)

        yield [
            frame.data["step"] if is_dump else frame.time,
            *(each.value(frame.positions, shortest) for each in variables),
        ]
