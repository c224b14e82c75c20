"""A results folder holds only what belongs to the study as it now is.

Each output has a key, a hash of all that it was made from. Before a run, those whose key is no
longer the study's move to `_outdated/`, which goes when a run ends well. Files that memkern did
not make are never touched.
"""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from memkern.base import atomic
from memkern.base.errors import InputError
from memkern.base.settings import Study
from memkern.study.launch import HOME, Launch

OUTDATED = "_outdated"
KEYS = "work/keys.json"
OF_A_MODEL = ("model.npz", "kernel.parquet", "profile.parquet", "noise.npz", "noise")
SIMULATED = ("resimulated", "resimulated_constant", "resimulated_markovian", "resimulation/again")
EMBEDDED = ("resimulation/embedding.npz", "resimulation/modes.csv")
COMPARED = ("resimulation/observed.npz", "resimulation/comparison.csv", "resimulation/curves.parquet")
SUMMARIES = ("summary.json", "summary.txt", "summary.html")
_CLAIMS: dict[Path, IO[str]] = {}


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _figures(names: Iterable[str]) -> list[str]:
    return [f"figures/{name}.{kind}" for name in names for kind in ("png", "pdf")]


def keys(study: Study, launch: Launch, figures: Iterable[str]) -> dict[str, str]:
    """Of every output of this study, by its path in the results folder."""
    found: dict[str, str] = {}
    if simulation := study.simulation:
        source = _hash(launch.physics, launch.replicas, simulation.cv, simulation.period)
        for label in launch.replicas:
            paths = f"trajectories/replica_{label}.parquet", f"replicas/{launch.physics}/{label}.json"
            found |= dict.fromkeys(paths, launch.physics or "")
    else:
        assert study.data
        source = _hash(study.data.document(), [launch.contents[file] for file in study.data.inputs])
        found |= {"trajectories": source, "work/imported.json": source}
    found["work/survey.npz"] = surveyed = _hash(
        source,
        study.max_lag,
        study.stride,
        study.interpolate,
        study.discard,
        study.split,
        study.blocks,
        study.windowed and study.kT,
    )
    models = {}
    for number, (name, model) in enumerate(study.models.items()):
        planned = _hash(surveyed, model.document(), launch.contents.get(model.pmf), number == 0)
        models[name] = _hash(planned, study.kT)
        found |= {f"work/{name}": planned, **{f"{name}/{file}": models[name] for file in OF_A_MODEL}}
    shown = models
    if again := study.resimulate:
        embedded = _hash(models[again.model], again.max_lag, again.max_modes)
        simulated = _hash(embedded, again.time, again.replicas, again.seed)
        shown = models | {"": _hash(simulated, again.states)}
        found |= (
            dict.fromkeys(EMBEDDED, embedded) | dict.fromkeys(SIMULATED, simulated) | dict.fromkeys(COMPARED, shown[""])
        )
    looks = study.labels, study.units.document(), study.sections, study.section_times
    for figure in figures:
        found |= dict.fromkeys(
            _figures([figure]), _hash(shown if figure in ("modes", "resimulation") else models, looks)
        )
    return found | dict.fromkeys(SUMMARIES, _hash(shown, study.document()))


def _unkeyed(folder: Path, wanted: dict[str, str]) -> Iterator[str]:
    """What a release that kept no keys has left, as far as it is no part of this study."""
    models = {file.parent.name for each in ("work/*/plan.npz", "*/kernel.parquet") for file in folder.glob(each)}
    yield from (f"work/{name}" for name in models)  # its stages had other names
    made = [
        *(f"{name}/{file}" for name in models for file in OF_A_MODEL),
        *(
            str(file.relative_to(folder))
            for each in ("trajectories/replica_*", "replicas/*/*")
            for file in folder.glob(each)
        ),
        *(["trajectories", "work/imported.json"] if (folder / "work/imported.json").exists() else []),
        *(*SIMULATED, *EMBEDDED, *COMPARED, *_figures(["forms", "modes", "resimulation"])),
    ]
    yield from (path for path in made if path not in wanted)


def outdated(folder: Path, wanted: dict[str, str]) -> list[str]:
    if not (folder / KEYS).exists():
        stale = list(_unkeyed(folder, wanted))
    else:
        stale = [path for path, key in json.loads((folder / KEYS).read_text()).items() if wanted.get(path) != key]
    return [
        path for path in stale if os.path.lexists(folder / path) and ".." not in Path(path).parts and path[0] != "/"
    ]


def claim(folder: Path) -> None:
    """Until this process ends, no other may work on these results."""
    path = (HOME / "claims" / _hash(str(folder))).absolute()
    if path not in _CLAIMS:
        path.parent.mkdir(parents=True, exist_ok=True)
        _CLAIMS[path] = path.open("w")
        try:
            fcntl.lockf(_CLAIMS[path], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some file systems have no locks
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(f"Another run is at work in {folder}. Wait for it, or change `name`.") from error


def tidy(folder: Path, wanted: dict[str, str]) -> None:
    unvouched = (
        [] if (folder / KEYS).exists() else [path for path in wanted if path.startswith(("summary.", "figures/"))]
    )
    for path in (*outdated(folder, wanted), *(path for path in unvouched if (folder / path).exists())):
        if path.startswith("trajectories/"):
            _keep_in_store(folder / path, folder.parent / "_md")
        if path.startswith("work/"):
            atomic.remove(folder / path)
        else:
            atomic.remove(target := folder / OUTDATED / path)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(folder / path, target)
        for parent in list(Path(path).parents)[:-1]:
            with contextlib.suppress(OSError):
                (folder / parent).rmdir()
    for pattern in (".*.partial", "*/.*.partial", "*/*/.*.partial"):  # left by killed jobs
        for partial in list(folder.glob(pattern)):
            atomic.remove(partial)
    atomic.write_text(folder / KEYS, json.dumps(wanted))


def _keep_in_store(replica: Path, store: Path) -> None:
    """The store may have been deleted, and this may be the last copy."""
    from memkern.frames import trajectory

    with contextlib.suppress(InputError, KeyError):
        stored = store / trajectory.on_disk(replica).metadata["simulation"]["physics"] / replica.name
        if not stored.exists():
            atomic.link(replica, stored)
