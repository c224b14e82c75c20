"""Sums of blocks on disk, so that only one is in memory at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from memkern.base import handover
from memkern.base.atomic import StrPath, atomic
from memkern.base.errors import InputError
from memkern.frames.blocks import Block

Sums = TypeVar("Sums")


def store(
    folder: StrPath,
    sums_of: Callable[[Block], Sums],
    blocks: Sequence[Block],
    batch: int = 0,
    batches: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    """Make the pass over one batch of the blocks: every `batches`-th, from number `batch` on."""
    numbers = range(batch, len(blocks), batches)
    with atomic(folder, folder=True) as partial:
        for done, number in enumerate(numbers, start=1):
            handover.save(partial / f"{number}.npz", sums_of(blocks[number]))
            progress(done / len(numbers))


@dataclass(frozen=True)
class StoredSums(Generic[Sums]):
    """The sums of `count` blocks, from the folder of each batch."""

    kind: type[Sums]
    folders: Sequence[StrPath]
    count: int

    def __iter__(self) -> Iterator[Sums]:
        for number in range(self.count):
            path = Path(self.folders[number % len(self.folders)]) / f"{number}.npz"
            if not path.exists():
                raise InputError(f"{path} is missing. Delete its folder, and run the study again.")
            yield handover.load(path, self.kind)
