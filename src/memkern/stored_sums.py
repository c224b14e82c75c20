"""Sums of blocks on disk, so that only one is in memory at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from memkern import archive
from memkern.arrays import Sums
from memkern.atomic import StrPath
from memkern.errors import InputError


def put(folder: StrPath, number: int, sums: Sums) -> None:
    archive.save(Path(folder) / f"{number}.npz", sums)


@dataclass(frozen=True)
class StoredSums:
    """The sums of `count` blocks, which were `put` into the folders in turn."""

    folders: Sequence[StrPath]
    count: int

    def __iter__(self) -> Iterator[Sums]:
        for number in range(self.count):
            path = Path(self.folders[number % len(self.folders)]) / f"{number}.npz"
            if not path.exists():
                raise InputError(f"{path} is missing. Delete its folder, and run the study again.")
            yield archive.load(path)
