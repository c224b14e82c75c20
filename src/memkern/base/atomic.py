"""Files that exist whole or not at all."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]


@contextmanager
def atomic(path: StrPath, folder: bool = False) -> Iterator[Path]:
    """Yield a hidden file name, or an empty `folder`, which becomes `path` only if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):  # left by a killed job
        remove(stale)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        if folder:
            partial.mkdir()
        yield partial
        if folder:
            remove(path)
        else:
            with partial.open("rb") as written:
                os.fsync(written.fileno())  # a full disk may show only now
        partial.replace(path)
    finally:
        remove(partial)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def link(source: StrPath, path: StrPath) -> None:
    """Give a file a second name, or copy it where the file system has no hard links."""
    with atomic(path) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)
