"""`data.windows`: the metadata file of WHAM, with a line of file, centre and spring for each window, or a list."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from memkern.base import encoding, paths
from memkern.base.errors import InputError
from memkern.base.schema import NUMBER
from memkern.base.settings import DataSettings
from memkern.frames import windows
from memkern.sources.files import atoms

LARGEST = 2**22  # bytes
NUMERIC = re.compile(r"[-+]?[\d.,]+([eEdD][-+]?\d+)?")
LINE = "Write the file, the centre and the spring, with spaces between them and a point in decimals."

Entry = tuple[str, str, Sequence[Any]]  # where it stands, the file, and what follows that


def resolved(data: DataSettings, folders: Sequence[Path], prefix: str = "") -> DataSettings:
    """With the absolute path of each file, in `files` and in any `windows`."""
    atoms.check(data, prefix)
    data = replace(data, topology=data.topology and paths.one(data.topology, folders, f"{prefix}topology"))
    if not data.windows:
        if not data.files:
            raise InputError(f"`{prefix}files` is missing. Add it: it is a pattern such as runs/*/COLVAR or a list.")
        return replace(data, files=paths.expand(data.files, folders, f"{prefix}files"))
    key = f"{prefix}windows"
    if isinstance(data.windows, str):
        path = Path(paths.one(data.windows, folders, key))
        entries, folders = list(_lines(path)), [path.parent, *folders]
    else:
        entries = [_entry(each, f"`{key}`, entry {number}") for number, each in enumerate(data.windows, start=1)]
    if len({str(rest[3]) for _, _, rest in entries if len(rest) > 3}) > 1:
        raise InputError(f"`{key}` has several temperatures, or two variables. Keep the windows of one of each.")
    found: dict[str, tuple[str, float, float]] = {}
    for where, name, rest in entries:
        if not 2 <= len(rest) <= 4 or not all(NUMBER.fullmatch(str(word)) for word in rest):
            raise InputError(f"{where} is no window of one variable. {LINE}")
        centre, spring = (float(str(word).lower().replace("d", "e")) for word in rest[:2])
        window = windows.checked(centre, spring, where)
        for file in _files(name, folders, where):
            if found.setdefault(os.path.realpath(file), entry := (file, window.centre, window.spring))[1:] != entry[1:]:
                raise InputError(f"{where} gives {file} another centre or spring than before. Correct one of them.")
    files = tuple(file for file, _, _ in found.values())
    if data.files not in ((), files):
        raise InputError(f"`{key}` names the files itself. Remove `{prefix}files`.")
    return replace(data, files=files, windows=tuple(found.values()))


def _files(name: str, folders: Sequence[Path], where: str) -> tuple[str, ...]:
    try:
        return paths.expand([name], folders, "")
    except InputError as error:
        raise InputError(where + str(error).removeprefix("``")) from error


def _entry(given: Any, where: str) -> Entry:
    if isinstance(given, Mapping):
        given = [given.get(key) for key in ("file", "centre", "spring")] if len(given) == 3 else []
    if len(given) != 3 or None in given:
        raise InputError(f"{where} is no window. Write [FILE, CENTRE, SPRING], or the keys file, centre and spring.")
    return where, str(given[0]), given[1:]


def _lines(path: Path) -> Iterator[Entry]:
    with open(path, "rb") as stream:
        if len(raw := stream.read(LARGEST + 1)) > LARGEST:
            raise InputError(f"{path} has over {LARGEST:,} bytes, which no list of windows needs. Check its name.")
    rows = [line.partition(" #")[0].split() for line in encoding.decode(raw).rstrip("\x1a").splitlines()]
    if not (kept := [(number, words) for number, words in enumerate(rows, start=1) if words and words[0][0] != "#"]):
        raise InputError(f"{path} lists no window. {LINE}")
    for number, words in kept:
        length = next((at for at in range(1, len(words)) if NUMERIC.fullmatch(words[at])), len(words))  # of the name
        yield f"{path}, line {number}", " ".join(words[:length]).strip("\"'"), words[length:]


def is_metadata(path: str) -> bool:
    """Whether its first line is a word and then numbers, and that word is the name of a file."""
    try:
        _, name, rest = next(_lines(Path(path)))
    except (InputError, OSError):
        return False
    numbers = len(rest) >= 2 and all(map(NUMBER.fullmatch, rest))
    there = any(os.path.isfile(folder / name) for folder in (Path(path).parent, Path()))
    return numbers and not NUMBER.fullmatch(name) and (there or bool(re.search(r"\.[A-Za-z]+$", name)))
