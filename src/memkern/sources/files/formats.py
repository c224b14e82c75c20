"""A file of any format, as rows of numbers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from memkern.base.errors import InputError
from memkern.base.settings import ModelSettings
from memkern.sources.files import binary, text
from memkern.sources.files.table import Chooser, Layout, Note, Reader


def rows_of(path: Path, choose: Chooser, note: Note = lambda code, message: None) -> Reader:
    reader = binary.recognise(path)
    return binary.read(path, reader, choose) if reader else text.read(path, choose, note)


def layout_of(path: Path) -> Layout:
    """Of the file's first rows."""
    return next(rows_of(path, lambda layout: [0])).layout


def with_pmf_table(model: ModelSettings) -> ModelSettings:
    """If the model's `pmf` names a file, with that file's first two columns in its place."""
    if not isinstance(model.pmf, str):
        return model

    def choose(layout: Layout) -> list[int]:
        if len(layout.names) < 2:
            raise InputError(f"{model.pmf} has one column. It needs two, x and the PMF.")
        return [0, 1]

    return replace(model, pmf=np.concatenate([rows.values for rows in rows_of(Path(model.pmf), choose)]))
