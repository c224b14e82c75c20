"""The interface that the readers of all formats share: a table's `Layout`, and chunks of its `Rows`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from memkern.base.arrays import Array
from memkern.base.settings import Window
from memkern.frames.bias import TableBias

CHUNK_CELLS = 2**19  # The number of values that are read at once.
# The smallest number of rows that are read at once. Otherwise the overhead for each column of a wide table would be
# paid more often the wider the table is.
MIN_CHUNK_ROWS = 512
PREVIEW_ROWS = 200  # The number of first rows from which a table's dialect and time column are guessed.


@dataclass(frozen=True, eq=False)
class Layout:
    """What a table's header and first rows say about its columns. A file with several headers may have several."""

    names: tuple[str | None, ...]  # The name of each column, or None for a column without one.
    # The first rows of the first two columns, from which a time column is recognised if no name shows it.
    preview: Array | None = None
    first_column_is_integer: bool = False  # Whether the first column was written without a decimal point.
    period: Mapping[str, float] = field(default_factory=dict)  # The periods that the file states, by column name.
    dt: float | None = None  # The frame interval, if the file states it.
    window: Window | None = None  # The umbrella window, if the file states it.
    table_bias: TableBias | None = None  # The fixed bias of a trajectory that memkern stored.
    bias_kT: float | None = None  # The kT at which such a trajectory ran, in the energy unit of its bias.
    force_column: int | None = None  # The last column of such a trajectory, if it holds the force of a recorded bias.
    # For a trajectory that memkern stored: the orders of the time derivatives among which its columns are divided.
    orders: Sequence[int] = ()
    comments: Sequence[str] = ()  # The lines above a text table.
    zero_padded_columns: Collection[int] = ()  # The columns whose first numbers all have 0 as their last decimal.
    text_columns: Collection[int] = ()  # The columns that a binary format declares to be text.


@dataclass(frozen=True)
class Rows:
    """A chunk of consecutive rows. A cell that is empty or not a number is nan, and `is_blank` tells which it was."""

    layout: Layout
    values: Array  # The shape is (rows, chosen columns).
    locate: Callable[[int], str]  # Returns where a row is in its file, such as "line 12".
    is_blank: Callable[[int, int], bool]  # Takes a row and a chosen column.
    column_text: Callable[[int], Sequence[str]] | None = None  # Returns the cells of a chosen column as written.


ColumnChooser = Callable[[Layout], Sequence[int]]  # Returns the numbers of the columns that a reader should read.
Reporter = Callable[[str, str], None]  # Records a warning, given its code and its message.
FileReader = Callable[[Path, ColumnChooser, Reporter], Iterator[Rows]]


def ignore_warning(code: str, message: str) -> None:
    """Discard a warning. This is the `Reporter` for a first look at a file that is read properly later."""


def all_columns(layout: Layout) -> range:
    """Choose every column. This is a `ColumnChooser`."""
    return range(len(layout.names))
