"""Sums of blocks on disk, so that only one is in memory at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from memkern.base import handover, scratch
from memkern.base.atomic import StrPath, atomic
from memkern.base.errors import InputError
from memkern.base.progress import Progress, quiet, told
from memkern.frames.blocks import Block

Sums = TypeVar("Sums")

IN_MEMORY = 2**27  # bytes of block sums; beyond this they wait on disk


def store(
    folder: StrPath,
    sums_of: Callable[[Block], Sums],
    blocks: Sequence[Block],
    batch: int = 0,
    batches: int = 1,
    progress: Progress = quiet,
) -> None:
    """Make the pass over one batch of the blocks: every `batches`-th, from number `batch` on."""
    numbers = range(batch, len(blocks), batches)
    _save(folder, numbers, told((sums_of(blocks[number]) for number in numbers), len(numbers), progress))


def _save(folder: StrPath, numbers: range, each: Iterable[Sums]) -> None:
    with atomic(folder, folder=True) as partial:
        for number, sums in zip(numbers, each, strict=True):
            handover.save(partial / f"{number}.npz", sums)


@contextmanager
def kept(kind: type[Sums], each: Iterable[Sums], count: int, numbers: float) -> Iterator[Iterable[Sums]]:
    """The sums of `count` blocks, each of about so many `numbers`: in memory, or else in a scratch folder."""
    if 8 * numbers * count < IN_MEMORY:
        yield list(each)
        return
    with scratch.folder() as parent:
        _save(folder := parent / "sums", range(count), each)
        yield StoredSums(kind, [folder], count)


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
