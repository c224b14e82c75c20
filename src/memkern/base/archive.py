"""Versioned .npz files that hold no pickle: named arrays, and a JSON header under the name `index`."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from memkern.base.arrays import Array
from memkern.base.atomic import StrPath, atomic
from memkern.base.errors import InputError

Header = dict[str, Any]


def check_format(path: StrPath, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{path} has format {found}, and this memkern reads up to {known}. Upgrade memkern.")


def write(path: StrPath, header: Header, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, index=np.array(json.dumps(header)), **arrays)


@contextmanager
def opened(path: StrPath, known: int) -> Iterator[tuple[Header, Mapping[str, Array]]]:
    """Yield what `write` stored, in a format up to `known`. What the block misses in it counts as damage."""
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["index"]))
            check_format(path, header["format"], known)
            yield header, arrays
    except InputError:
        raise
    except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing, damaged or not memkern's ({error}). Run its study again.") from error
