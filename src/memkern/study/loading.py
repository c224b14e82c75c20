"""From a study file to settings that are checked, complete, and free of relative paths."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from memkern.base import bundle, encoding, paths, schema
from memkern.base.errors import InputError, suggest
from memkern.base.scalars import Scalar, interpreted
from memkern.base.settings import Document, Study
from memkern.sources.lammps import system

RESERVED = (
    "trajectories",
    "replicas",
    "figures",
    "logs",
    "work",
    "resimulated",
    "resimulated_constant",
    "resimulated_markovian",
    "resimulation",
    "summary.json",
    "summary.html",
    "summary.txt",
)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML lets the second of two equal keys win in silence."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"`{key.value}` is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _as_typed(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> Scalar:
    try:
        return Scalar(node.value, yaml.SafeLoader.yaml_constructors[node.tag](loader, node))
    except (ValueError, KeyError, AttributeError):  # such as a date that does not exist
        return Scalar(node.value, node.value)


for _kind in ("int", "float", "bool", "null", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _as_typed)


def read(path: str | Path) -> Document:
    """The keys of a study file, not yet checked."""
    try:
        text = encoding.decode(Path(path).read_bytes()).replace("\xa0", " ").rstrip("\x1a")
        found = [document for document in yaml.load_all(text, _Loader) if interpreted(document) is not None]
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check its name, or write one with `memkern init`."
        ) from error
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        cure = (
            "Indent with spaces, not tabs."
            if "'\\t'" in str(problem)
            else "Mend it, and quote text that holds * : # or {."
        )
        raise InputError(f"{path}{f', line {mark.line + 1}' if mark else ''}: {problem}. {cure}") from error
    if len(found) != 1 or not isinstance(found[0], dict):
        raise InputError(f"{path} is not one set of `key: value` lines. Write one with `memkern init`.")
    return found[0]


def as_typed(config: Any, typed: Any) -> Any:
    """What Snakemake made of a file, with the words of that file back wherever nothing has overridden them.

    As a module, the workflow gets only a part of the file.
    """
    return _part(config, typed) or _restored(config, typed)


def _part(config: Any, typed: Any) -> Any:
    if interpreted(typed) == config:
        return typed
    return next(filter(None, (_part(config, item) for item in typed.values() if isinstance(item, dict))), None)


def _restored(config: Any, typed: Any) -> Any:
    if interpreted(typed) == config:
        return typed
    if not isinstance(config, Mapping) or not isinstance(typed, Mapping):
        return config
    restored = {
        key: _restored(config[interpreted(key)], item) for key, item in typed.items() if interpreted(key) in config
    }
    return restored | {key: item for key, item in config.items() if key not in interpreted(typed)}


def resolve(given: Mapping[str, Any], folders: Sequence[Path]) -> Study:
    """Resolving a resolved study's document changes nothing. Relative paths are looked for in `folders`."""
    document = schema.check(given, "study")
    if ("simulation" in document) == ("data" in document):
        raise InputError("A study needs either `simulation` or `data`. Give exactly one of them.")
    for name, model in document["models"].items():
        if name.lower() in RESERVED:
            raise InputError(f"`models.{name}`: that name is taken by a folder of the results. Choose another.")
        if "pmf" in model:
            model["pmf"] = paths.one(model["pmf"], folders, f"models.{name}.pmf")
        schema.model(model, ("models", name))
    if "data" in document:
        document["data"]["files"] = paths.expand(document["data"]["files"], folders, "data.files")
    else:
        _find_inputs(document["simulation"], folders)
    if "resimulate" in document:
        document["resimulate"].setdefault("model", next(iter(document["models"])))
    study = Study.of(document)
    _check_together(study)
    return study


def _find_inputs(simulation: Document, folders: Sequence[Path]) -> None:
    simulation["variables"] = dict(sorted(simulation["variables"].items()))
    if "system" in simulation:
        name, shipped = simulation.pop("system"), sorted(folder.name for folder in bundle.SYSTEMS.iterdir())
        if name not in shipped:
            raise InputError(
                f"`simulation.system`: '{name}' is not shipped; your own goes under `input`. {suggest(name, shipped)}"
            )
        simulation.setdefault("input", str(bundle.SYSTEMS / name / "in.lammps"))
        simulation.setdefault("colvars", str(bundle.SYSTEMS / name / "colvars.in"))
    for key in ("input", "colvars"):
        if key not in simulation:
            raise InputError(f"`simulation.{key}` is missing. Give both `input` and `colvars`, or a shipped `system`.")
        simulation[key] = paths.one(simulation[key], folders, f"simulation.{key}")
    simulation["files"] = paths.expand(simulation["files"], folders, "simulation.files")


def _check_together(study: Study) -> None:
    """What the schema cannot say, because it takes several keys."""
    results = Path("results", study.name).resolve()
    for file in study.data.files if study.data else ():
        if Path(file).resolve().is_relative_to(results):
            raise InputError(
                f"`data.files`: {file} lies in this study's own results, which a run replaces. Change `name`."
            )
    if study.simulation:
        system.check_variables(study.simulation)
        system.check_cv(study.simulation)
        if not study.simulation.numbers:
            raise InputError("`simulation.exclude` leaves no replica. Shorten it.")
    if study.resimulate:
        name, source = study.resimulate.model, study.data or study.simulation
        if name not in study.models:
            raise InputError(f"`resimulate.model`: there is no model '{name}'. {suggest(name, study.models)}")
        if source and len(source.cv or ()) > 1 and not (study.data and study.data.wide):
            raise InputError("`resimulate` is for one variable, and `cv` names several. Remove it, or choose one.")
    if max(study.section_times or [0]) > study.max_lag:
        raise InputError(f"`section_times` go beyond max_lag, {study.max_lag:g}. Lower them.")
