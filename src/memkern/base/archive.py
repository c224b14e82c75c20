"""Dataclasses and arrays in a versioned .npz file that holds no pickle."""

import dataclasses
import json
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from memkern.base.atomic import StrPath, atomic
from memkern.base.errors import InputError

FORMAT = 1


def check_format(path: StrPath, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{path} has format {found}, and this memkern reads up to {known}. Upgrade memkern.")


def save(path: StrPath, content: Any) -> None:
    """Store a tree of dataclasses, dicts, sequences, arrays and JSON values."""
    arrays: dict[str, Any] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = item
            return {"array": name}
        if dataclasses.is_dataclass(item):
            fields = {field.name: encode(getattr(item, field.name)) for field in dataclasses.fields(item)}
            return {"class": type(item).__name__, "fields": fields}
        if isinstance(item, dict):
            return {"fields": {key: encode(value) for key, value in item.items()}}
        if isinstance(item, list | tuple):
            return [encode(value) for value in item]
        return item.item() if isinstance(item, np.generic) else item

    index = json.dumps({"format": FORMAT, "content": encode(content)})
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, index=np.array(index), **arrays)


def load(path: StrPath, classes: Iterable[type] = ()) -> Any:
    """What `save` stored. Only the given `classes` are built, and sequences come back as tuples."""
    known = {kind.__name__: kind for kind in classes}

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(decode(value) for value in item)
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return arrays[item["array"]]
        fields = {key: decode(value) for key, value in item["fields"].items()}
        return known[item["class"]](**fields) if "class" in item else fields

    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            index = json.loads(str(arrays["index"]))
            check_format(path, index["format"], FORMAT)
            return decode(index["content"])
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing, damaged or not memkern's ({error}). Run its study again.") from error
