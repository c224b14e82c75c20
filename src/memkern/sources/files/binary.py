"""Read npy, npz and Parquet files in chunks."""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from memkern.base import scratch
from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.frames import trajectory_file
from memkern.sources.files import streams
from memkern.sources.files.table import CHUNK_CELLS, MIN_CHUNK_ROWS, PREVIEW_ROWS, ColumnChooser, Layout, Rows

MAX_COLUMNS = 20_000  # An array with more columns is refused.
# The reader of one format takes the file, an empty scratch folder, and the function that chooses the columns.
BinaryReader = Callable[[Path, Path, ColumnChooser], Iterator[Rows]]


def recognise(path: Path) -> BinaryReader | None:
    """Return the reader for a file, judging by its first bytes, or None if it is of no supported binary format."""
    head = next(streams.chunks(path, 8), b"")
    readers: dict[bytes, BinaryReader] = {b"\x93NUMPY": _read_npy, b"PK\x03\x04": _read_npz, b"PAR1": _read_parquet}
    return next((reader for magic, reader in readers.items() if head.startswith(magic)), None)


def read(path: Path, reader: BinaryReader, choose: ColumnChooser) -> Iterator[Rows]:
    """Yield the chosen columns in chunks. A compressed file is first unpacked into a scratch folder."""
    with scratch.folder() as folder:
        source = path
        if streams.decompressor(path):
            source = folder / "unpacked"
            _write_unpacked(streams.chunks(path), source)
        try:
            yield from reader(source, folder, choose)
        except InputError:
            raise
        except (ValueError, EOFError, zipfile.BadZipFile, pa.ArrowException) as error:
            raise InputError(
                f"{path} is damaged, or holds no table of numbers ({error}). Save it again as one."
            ) from error


def _write_unpacked(chunks: Iterable[bytes], path: Path) -> None:
    with path.open("wb") as stream:
        for chunk in chunks:
            scratch.require_free_space(path.parent, stream.tell())  # The file's columns will be copied once more.
            stream.write(chunk)


def _as_rows(layout: Layout, values: Array, start: int, blank: Array, text: Callable[[int], Sequence[str]]) -> Rows:
    """Return the chunk that begins at the row `start`. `blank` is a mask of `values`."""
    return Rows(
        layout, values, lambda row: f"row {start + row} (from 0)", lambda row, column: bool(blank[row, column]), text
    )


def _array_numbers(cells: Array) -> Array:
    """Return the cells as floats, or nan for all of them if they hold text."""
    try:
        return np.array(cells, float)
    except ValueError:
        return np.full(len(cells), np.nan)


def _array_text(columns: Sequence[Array], rows: int, column: int) -> list[str]:
    """Return one of the columns as text, filled up with empty cells to the length `rows`."""
    cells: list[str] = columns[column].astype(str).tolist()
    return cells + [""] * (rows - len(cells))


def _arrow_numbers(cells: pa.Array) -> Array:
    """Return the cells as floats, or nan for all of them if they hold text, dates, lists or too large integers."""
    try:
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return np.full(len(cells), np.nan)


def _arrow_text(columns: Sequence[pa.Array], column: int) -> list[str]:
    return ["" if cell is None else str(cell) for cell in columns[column].to_pylist()]


def _read_npy(path: Path, folder: Path, choose: ColumnChooser) -> Iterator[Rows]:
    return _read_arrays({"": path}, choose)


def _read_npz(path: Path, folder: Path, choose: ColumnChooser) -> Iterator[Rows]:
    """Unpack the arrays into `folder`, where they can be mapped into memory, and read them from there."""
    files = {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise ValueError("it is an Excel workbook, whose sheet must be saved as CSV")
        for number, name in enumerate(archive.namelist()):
            if not name.endswith(".npy"):
                raise ValueError(f"it is a zip archive with '{name}' in it, and must be unpacked first")
            file = folder / f"{number}.npy"
            files[name.removesuffix(".npy")] = file
            scratch.require_free_space(folder, archive.getinfo(name).file_size)
            with archive.open(name) as packed:
                _write_unpacked(iter(partial(packed.read, streams.CHUNK_BYTES), b""), file)
    return _read_arrays(files, choose)


class _ArrayColumn(NamedTuple):
    """A column of a table that consists of NumPy arrays."""

    array: str  # The name of its array.
    key: Any  # The index or the field that selects the column from that array.
    name: str | None


def _numeric_columns(arrays: dict[str, Any]) -> list[_ArrayColumn]:
    """Return a column for each 1-D array, for each column of a 2-D array, and for each field of a structured array."""
    shapes = {name: array.shape for name, array in arrays.items() if array.size > 1 and array.dtype.kind in "fiuV"}
    columns = []
    for name, shape in shapes.items():
        label = None if len(shapes) == 1 and name in ("", "arr_0") else name
        if len(shape) > 2 or (len(shape) == 2 and shape[1] > MAX_COLUMNS):
            raise ValueError(f"an array has the shape {shape}, not (frames,) or (frames, columns)")
        if fields := arrays[name].dtype.names:
            columns += [_ArrayColumn(name, field, field) for field in fields]
        elif len(shape) == 1:
            columns.append(_ArrayColumn(name, ..., label))
        else:
            columns += [_ArrayColumn(name, (..., i), label and f"{label}[{i}]") for i in range(shape[1])]
    if not columns:
        raise ValueError("it has no array of real numbers")
    return columns


def _array_layout(arrays: dict[str, Any]) -> tuple[Layout, list[_ArrayColumn]]:
    """Return the layout and the columns of these arrays. A single number called dt is the frame interval."""
    dt = float(arrays["dt"].ravel()[0]) if "dt" in arrays and arrays["dt"].size == 1 else None
    numeric = _numeric_columns(arrays)
    first_array = arrays[numeric[0].array]
    # Arrays of text may label tracks. They come last, and so do not change the number of any other column.
    columns = numeric + [
        _ArrayColumn(name, ..., name)
        for name, array in arrays.items()
        if array.dtype.kind in "US" and array.shape == first_array.shape[:1]
    ]
    previews = [_array_numbers(arrays[column.array][column.key][:PREVIEW_ROWS]) for column in numeric[:2]]
    preview_length = min(map(len, previews))
    layout = Layout(
        tuple(column.name for column in columns),
        preview=np.array([preview[:preview_length] for preview in previews]).T,
        first_column_is_integer=first_array.dtype.kind in "iu",
        dt=dt,
        text_columns=range(len(numeric), len(columns)),
    )
    return layout, columns


def _read_arrays(files: dict[str, Path], choose: ColumnChooser) -> Iterator[Rows]:
    """Yield the chosen columns of npy files, which are given by their arrays' names. Shorter arrays end in blanks."""

    def memory_mapped(names: Iterable[str]) -> dict[str, Any]:
        return {name: np.load(files[name], mmap_mode="r", allow_pickle=False) for name in names}

    arrays = memory_mapped(files)
    layout, columns = _array_layout(arrays)
    chosen = [columns[i] for i in choose(layout)]
    row_count = max(len(arrays[column.array]) for column in chosen)
    chunk_rows = max(CHUNK_CELLS // len(chosen), MIN_CHUNK_ROWS)
    for start in range(0, row_count, chunk_rows):
        # The files are mapped anew for each chunk, which releases the pages that were already read.
        arrays = memory_mapped({column.array for column in chosen})
        cells = [arrays[column.array][column.key][start : start + chunk_rows] for column in chosen]
        values = np.full((min(chunk_rows, row_count - start), len(chosen)), np.nan)
        blank = np.ones(values.shape, bool)
        for i, column_cells in enumerate(cells):
            values[: len(column_cells), i] = _array_numbers(column_cells)
            blank[: len(column_cells), i] = False
        yield _as_rows(layout, values, start, blank, partial(_array_text, cells, len(values)))


def _read_parquet(path: Path, folder: Path, choose: ColumnChooser) -> Iterator[Rows]:
    """Yield the chosen columns of a Parquet file. If memkern wrote it, its metadata go into the layout."""
    with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False, buffer_size=2**20) as parquet:
        metadata = trajectory_file.stored_metadata(path, parquet)
        names = parquet.schema_arrow.names
        if metadata.get("molecules") or metadata.get("lateral"):  # `stored_molecules` restores these from the file.
            if path.parent == folder:
                raise ValueError("it holds trajectories of molecules, and must be unpacked first")
            names = [name for name in names if name not in trajectory_file.LATERAL_COLUMNS]
        layout = Layout(
            tuple("" if name.startswith("__index_level") else name for name in names),  # As pandas does in a CSV file.
            period=metadata.get("period", {}),
            dt=metadata.get("dt"),
            window=trajectory_file.window_in(metadata),
            table_bias=trajectory_file.table_bias_in(metadata),
            bias_kT=trajectory_file.bias_kT_in(metadata),
            force_column=len(names) - 1 if "bias" in metadata and names[-1] == trajectory_file.BIAS_COLUMN else None,
            orders=metadata.get("orders", [0]) if "dt" in metadata else (),
        )
        chosen = [names[i] for i in choose(layout)]
        start = 0
        for batch in _batches(parquet, chosen):
            cells = [batch[name] for name in chosen]
            values = np.array([_arrow_numbers(column) for column in cells]).T
            blank = np.array([column.is_null().to_numpy(zero_copy_only=False) for column in cells]).T
            yield _as_rows(layout, values, start, blank, partial(_arrow_text, cells))
            start += len(values)


def _batches(parquet: pq.ParquetFile, names: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """Yield chunks of the named columns, reading one row group at a time."""
    chunk_rows = max(CHUNK_CELLS // len(names), MIN_CHUNK_ROWS)
    distinct_names = list(dict.fromkeys(names))
    for group in range(parquet.num_row_groups):
        yield from parquet.iter_batches(chunk_rows, [group], distinct_names, use_threads=False)
