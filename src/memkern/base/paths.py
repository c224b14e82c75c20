"""The files that a study names."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from memkern.base.errors import InputError


def expand(patterns: Sequence[str], folders: Sequence[Path], key: str) -> tuple[str, ...]:
    """The files that match, as absolute paths, in the order of the list and with part2 before part10.

    A relative name is looked for in each of `folders`, and must mean the same in all that have it.
    """
    files: list[str] = []
    for pattern in map(os.path.expanduser, patterns):
        found = [matches for folder in folders if (matches := _matches(pattern, folder))]
        if not found:
            places = (
                ""
                if os.path.isabs(pattern)
                else " in " + " or ".join(dict.fromkeys(str(folder.absolute()) for folder in folders))
            )
            cure = (
                f"It is a folder: write '{pattern.rstrip('/')}/*'."
                if any((folder / pattern).is_dir() for folder in folders)
                else "Correct it."
            )
            raise InputError(f"`{key}`: no file matches '{pattern}'{places}. {cure}")
        if any(list(map(os.path.realpath, matches)) != list(map(os.path.realpath, found[0])) for matches in found):
            raise InputError(
                f"`{key}`: '{pattern}' means {found[0][0]} beside the study, and {found[1][0]} here. Give a full path."
            )
        files += found[0]
    return tuple({os.path.realpath(file): file for file in files}.values())


def one(name: str, folders: Sequence[Path], key: str) -> str:
    files = expand([name], folders, key)
    if len(files) > 1:
        raise InputError(f"`{key}`: '{name}' matches {len(files)} files. Name one.")
    return files[0]


def _matches(pattern: str, folder: Path) -> list[str]:
    names = [pattern] if os.path.isfile(folder / pattern) else glob.glob(pattern, root_dir=folder, recursive=True)
    files = [os.path.abspath(folder / name) for name in names if os.path.isfile(folder / name)]
    return sorted(
        files, key=lambda file: [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", file))]
    )
