"""Folders under TMPDIR that go when their work is done, or at the next run if their process was killed."""

import contextlib
import hashlib
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

from memkern.base.errors import InputError

RESERVE = 2**24  # bytes that are left free


def _prefix() -> str:
    """It is the same for the processes whose numbers mean the same: those of one machine and container."""
    space = os.readlink("/proc/self/ns/pid") if os.path.islink("/proc/self/ns/pid") else ""
    return f"memkern-{hashlib.sha256(f'{socket.gethostname()} {space}'.encode()).hexdigest()[:8]}-"


def sweep() -> None:
    for path in Path(tempfile.gettempdir()).glob(f"{_prefix()}*-*"):
        try:
            os.kill(int(path.name.split("-")[2]), 0)
        except ProcessLookupError:
            shutil.rmtree(path, ignore_errors=True)
        except (OSError, ValueError, OverflowError):  # another user's, or not ours at all
            pass


@contextlib.contextmanager
def folder() -> Iterator[Path]:
    """A failure in it while its disk is full is blamed on that."""
    sweep()
    try:
        with tempfile.TemporaryDirectory(prefix=f"{_prefix()}{os.getpid()}-") as name:
            try:
                yield Path(name)
            except Exception as error:
                if not isinstance(error, NoRoom):
                    need(name, 0, RESERVE // 16)
                raise
    except OSError:
        need(tempfile.gettempdir(), 0, RESERVE // 16)
        raise


class NoRoom(InputError):
    """A disk would fill up."""


def need(where: str | Path, size: float, reserve: int = RESERVE) -> None:
    """Refuse unless this many bytes more fit there."""
    if (free := shutil.disk_usage(where).free) < size + reserve:
        temporary = Path(where).is_relative_to(tempfile.gettempdir()) and Path(where).name.startswith(_prefix())
        place = f"TMPDIR, {tempfile.gettempdir()}," if temporary or str(where) == tempfile.gettempdir() else where
        cure = ", or set TMPDIR to another folder" * str(place).startswith("TMPDIR")
        raise NoRoom(
            f"The disk of {place} is too full: it has {free / 1e6:,.0f} MB free, and at least "
            f"{(size + reserve) / 1e6:,.0f} MB more are needed. Free some space{cure}."
        )
