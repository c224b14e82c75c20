"""A file of any format, as rows of numbers."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from memkern.base.errors import InputError
from memkern.base.settings import ModelSettings
from memkern.sources.files import binary, sets, text
from memkern.sources.files.grace import SeveralSets
from memkern.sources.files.table import Chooser, FileReader, Layout, Note, Reader

Result = TypeVar("Result")


def rows_of(path: Path, choose: Chooser, note: Note = lambda code, message: None) -> Reader:
    reader = binary.recognise(path)
    return binary.read(path, reader, choose) if reader else text.read(path, choose, note)


def as_one_table(use: Callable[[FileReader], Result]) -> Result:
    """Call `use` with a reader. That a file comes in sets may show only halfway, and then it starts again."""
    try:
        return use(rows_of)
    except SeveralSets:
        return use(sets.read)


def layout_of(path: Path) -> Layout:
    """Of the file's first rows."""
    return as_one_table(lambda read: next(read(path, lambda layout: [0], lambda code, message: None)).layout)


def with_pmf_table(model: ModelSettings) -> ModelSettings:
    """If the model's `pmf` names a file, with that file's first two columns in its place."""
    if not isinstance(model.pmf, str):
        return model

    def choose(layout: Layout) -> list[int]:
        if len(layout.names) < 2:
            raise InputError(f"{model.pmf} has one column. It needs two, x and the PMF.")
        return [0, 1]

    return replace(model, pmf=np.concatenate([rows.values for rows in rows_of(Path(model.pmf), choose)]))
