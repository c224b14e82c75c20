"""Keep a results folder free of outputs that do not belong to the study as it now is.

Each output is recorded with a hash of everything that it was made from. Before a run, the outputs whose hash differs
from the study's present one are moved to `_outdated/`, which is removed when a run succeeds. Files that memkern did
not make are never touched.
"""

import contextlib
import errno
import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from memkern.base import atomic
from memkern.base.errors import InputError
from memkern.base.settings import Study
from memkern.sources.lammps import system
from memkern.study.launch import HOME, Launch

Hashes = dict[str, str]  # the hash of each output, by its path in the results folder

# Paths in a study's results folder.
OUTDATED_FOLDER = "_outdated"
HASHES_FILE = "work/keys.json"
MODEL_OUTPUTS = ("model.npz", "kernel.parquet", "profile.parquet", "noise.npz", "noise")  # in each model's folder
RESIMULATION_OUTPUTS = ("resimulated", "resimulated_constant", "resimulated_markovian", "resimulation/again")
EMBEDDING_OUTPUTS = ("resimulation/embedding.npz", "resimulation/modes.csv")
COMPARISON_OUTPUTS = ("resimulation/observed.npz", "resimulation/comparison.csv", "resimulation/curves.parquet")
SUMMARY_OUTPUTS = ("summary.json", "summary.txt", "summary.html")

_LOCK_FILES: dict[Path, IO[str]] = {}  # They stay open, because closing a file releases its lock.


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _figure_files(names: Iterable[str]) -> list[str]:
    return [f"figures/{name}.{extension}" for name in names for extension in ("png", "pdf")]


def output_hashes(study: Study, launch: Launch, figures: Iterable[str]) -> Hashes:
    """Return the hash of every output of this study. A stage's hash includes those of the stages before it."""
    source_hash, hashes = _trajectory_hashes(study, launch)
    survey_hash = _hash(
        source_hash,
        study.max_lag,
        study.stride,
        study.interpolate,
        study.discard,
        study.split,
        study.blocks,
        study.biased and study.kT,  # Only the survey of biased runs depends on kT.
    )
    hashes["work/survey.npz"] = survey_hash

    model_hashes = {}
    for number, (name, model) in enumerate(study.models.items()):
        is_main_model = number == 0
        plan_hash = _hash(survey_hash, model.document(), launch.contents.get(model.pmf), is_main_model)
        model_hashes[name] = _hash(plan_hash, study.kT)
        hashes[f"work/{name}"] = plan_hash
        hashes |= {f"{name}/{file}": model_hashes[name] for file in MODEL_OUTPUTS}

    result_hashes = dict(model_hashes)  # of the models and, under the name "", of the resimulation
    if study.resimulate:
        settings = study.resimulate
        embedding_hash = _hash(model_hashes[settings.model], settings.max_lag, settings.max_modes)
        resimulation_hash = _hash(embedding_hash, settings.time, settings.replicas, settings.seed)
        comparison_hash = _hash(resimulation_hash, settings.states)
        result_hashes[""] = comparison_hash
        hashes |= dict.fromkeys(EMBEDDING_OUTPUTS, embedding_hash)
        hashes |= dict.fromkeys(RESIMULATION_OUTPUTS, resimulation_hash)
        hashes |= dict.fromkeys(COMPARISON_OUTPUTS, comparison_hash)

    kinetics_hash = _hash(result_hashes, study.states, study.validate, study.has_membrane)
    hashes["work/kinetics.npz"] = kinetics_hash

    hashes["work/convergence.npz"] = next(iter(model_hashes.values()))

    appearance = (study.labels, study.units.document(), study.sections, study.section_times)
    plotted = {"modes": result_hashes, "resimulation": result_hashes, "validation": kinetics_hash}
    plotted["permeability"] = kinetics_hash
    for figure in figures:
        hashes |= dict.fromkeys(_figure_files([figure]), _hash(plotted.get(figure, model_hashes), appearance))
    if study.has_membrane:
        hashes["membrane.parquet"] = kinetics_hash
    return hashes | dict.fromkeys(SUMMARY_OUTPUTS, _hash(result_hashes, study.document()))


def _trajectory_hashes(study: Study, launch: Launch) -> tuple[str, Hashes]:
    """Return one hash of all the data that are analysed, and the hashes of the stored trajectories and records."""
    if study.simulation:
        hashes = {}
        for label in launch.replicas:
            hashes[f"trajectories/replica_{label}.parquet"] = launch.physics or ""
            hashes[f"replicas/{launch.physics}/{label}.json"] = launch.physics or ""
        if study.simulation.bias:
            hashes[f"replicas/{launch.physics}/{system.LEARNING}.json"] = launch.physics or ""
        return _hash(launch.physics, launch.replicas, study.simulation.cv, study.simulation.period), hashes
    assert study.data
    source_hash = _hash(study.data.document(), [launch.contents[file] for file in study.data.inputs])
    return source_hash, {"trajectories": source_hash, "work/imported.json": source_hash}


def outdated(folder: Path, expected: Hashes) -> list[str]:
    """Return the outputs in a results folder that are not the `expected` ones, as paths within that folder."""
    if (folder / HASHES_FILE).exists():
        recorded = json.loads((folder / HASHES_FILE).read_text())
        paths = [path for path, recorded_hash in recorded.items() if expected.get(path) != recorded_hash]
    else:
        paths = _outdated_without_hashes(folder, expected)
    paths = [path for path in paths if ".." not in Path(path).parts and not path.startswith("/")]
    return [path for path in paths if os.path.lexists(folder / path)]


def _outdated_without_hashes(folder: Path, expected: Hashes) -> list[str]:
    """Return what a release that recorded no hashes may have left, as far as it is no part of this study."""
    models = {file.parent.name for pattern in ("work/*/plan.npz", "*/kernel.parquet") for file in folder.glob(pattern)}
    outputs = [f"{name}/{file}" for name in models for file in MODEL_OUTPUTS]
    for pattern in ("trajectories/replica_*", "replicas/*/*"):
        outputs += [str(file.relative_to(folder)) for file in folder.glob(pattern)]
    if (folder / "work/imported.json").exists():
        outputs += ["trajectories", "work/imported.json"]
    outputs += [*RESIMULATION_OUTPUTS, *EMBEDDING_OUTPUTS, *COMPARISON_OUTPUTS]
    outputs += _figure_files(["forms", "modes", "resimulation"])
    intermediates = [f"work/{name}" for name in models]  # These always go, because that release had other stages.
    return intermediates + [path for path in outputs if path not in expected]


def lock_results(folder: Path) -> None:
    """Keep other runs from working on this results folder until this process ends."""
    path = (HOME / "claims" / _hash(str(folder))).absolute()
    if path not in _LOCK_FILES:
        path.parent.mkdir(parents=True, exist_ok=True)
        _LOCK_FILES[path] = path.open("w")
        try:
            fcntl.lockf(_LOCK_FILES[path], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # Other errors are ignored, because some file systems have no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(f"Another run is active in {folder}. Wait for it, or change `name`.") from error


def set_aside_outdated(folder: Path, expected: Hashes) -> None:
    """Clear a results folder of outdated outputs and unfinished files, and record the `expected` hashes."""
    paths = outdated(folder, expected)
    if not (folder / HASHES_FILE).exists():  # Without hashes, nothing tells what the summary and the figures show.
        paths += [path for path in expected if path.startswith(("summary.", "figures/")) and (folder / path).exists()]
    for path in paths:
        _set_aside(folder, path)
    for pattern in (".*.partial", "*/.*.partial", "*/*/.*.partial"):  # left by killed jobs
        for partial in list(folder.glob(pattern)):
            atomic.remove(partial)
    atomic.write_text(folder / HASHES_FILE, json.dumps(expected))


def _set_aside(folder: Path, path: str) -> None:
    """Move one output to `_outdated/`, or delete it if it is an intermediate file. Folders left empty are removed."""
    if path.startswith("trajectories/"):
        _keep_in_store(folder / path, folder.parent / "_md")
    if path.startswith("work/"):
        atomic.remove(folder / path)
    else:
        target = folder / OUTDATED_FOLDER / path
        atomic.remove(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(folder / path, target)
    for parent in list(Path(path).parents)[:-1]:
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()


def _keep_in_store(replica: Path, store: Path) -> None:
    """Link a replica into the store of finished MD, which the user may have deleted. It may be the last copy."""
    from memkern.frames import trajectory_file

    with contextlib.suppress(InputError, KeyError):
        stored = store / trajectory_file.on_disk(replica).metadata["simulation"]["physics"] / replica.name
        if not stored.exists():
            atomic.link(replica, stored)
