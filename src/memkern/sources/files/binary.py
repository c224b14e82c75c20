"""npy, npz and Parquet files, in chunks."""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from memkern.base import scratch
from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.frames import trajectory
from memkern.sources.files import streams
from memkern.sources.files.table import CELLS, FEWEST_ROWS, Chooser, Layout, Reader, Rows

MAX_COLUMNS = 20_000
Format = Callable[[Path, Path, Chooser], Reader]  # takes the file, an empty folder, and the choice of columns


def recognise(path: Path) -> Format | None:
    head = next(streams.chunks(path, 8), b"")
    formats: dict[bytes, Format] = {b"\x93NUMPY": _npy, b"PK\x03\x04": _npz, b"PAR1": _parquet}
    return next((reader for magic, reader in formats.items() if head.startswith(magic)), None)


def read(path: Path, reader: Format, choose: Chooser) -> Reader:
    with scratch.folder() as folder:
        source = path
        if streams.compression(path):
            _unpack(streams.chunks(path), source := folder / "unpacked")
        try:
            yield from reader(source, folder, choose)
        except InputError:
            raise
        except (ValueError, EOFError, zipfile.BadZipFile, pa.ArrowException) as error:
            raise InputError(
                f"{path} is damaged, or holds no table of numbers ({error}). Save it again as one."
            ) from error


def _unpack(chunks: Iterable[bytes], path: Path) -> None:
    with path.open("wb") as stream:
        for chunk in chunks:
            scratch.need(path.parent, stream.tell())  # its columns are copied once more
            stream.write(chunk)


def _rows(layout: Layout, values: Array, first: int, blank: Array) -> Rows:
    return Rows(layout, values, lambda row: f"row {first + row} (from 0)", lambda row, column: bool(blank[row, column]))


def _npy(path: Path, folder: Path, choose: Chooser) -> Reader:
    return _arrays({"": path}, choose)


def _npz(path: Path, folder: Path, choose: Chooser) -> Reader:
    members = {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise ValueError("it is an Excel workbook, whose sheet must be saved as CSV")
        for number, name in enumerate(archive.namelist()):
            if not name.endswith(".npy"):
                raise ValueError(f"it is a zip archive with '{name}' in it, and must be unpacked first")
            members[name.removesuffix(".npy")] = folder / f"{number}.npy"
            scratch.need(folder, archive.getinfo(name).file_size)
            with archive.open(name) as packed:
                _unpack(iter(partial(packed.read, streams.CHUNK), b""), folder / f"{number}.npy")
    return _arrays(members, choose)


def _arrays(files: dict[str, Path], choose: Chooser) -> Reader:
    """Each array gives a column, or one for each of its own; a single number called dt gives the time step."""

    def mapped(name: str) -> Any:  # anew for each chunk, so that pages already read are let go
        return np.load(files[name], mmap_mode="r", allow_pickle=False)

    arrays = {name: mapped(name) for name in files}
    dt = float(arrays["dt"].ravel()[0]) if "dt" in arrays and arrays["dt"].size == 1 else None
    shapes = {name: array.shape for name, array in arrays.items() if array.size > 1 and array.dtype.kind in "fiuV"}
    columns: list[tuple[str, Any, str | None]] = []  # array, key within it, name
    for name, shape in shapes.items():
        label = None if len(shapes) == 1 and name in ("", "arr_0") else name
        if len(shape) > 2 or (len(shape) == 2 and shape[1] > MAX_COLUMNS):
            raise ValueError(f"an array has the shape {shape}, not (frames,) or (frames, columns)")
        if fields := arrays[name].dtype.names:
            columns += [(name, field, field) for field in fields]
        elif len(shape) == 1:
            columns.append((name, ..., label))
        else:
            columns += [(name, (..., i), label and f"{label}[{i}]") for i in range(shape[1])]
    if not columns:
        raise ValueError("it has no array of real numbers")
    starts = [np.array(arrays[name][key][:200], float) for name, key, _ in columns[:2]]
    first = np.array([start[: min(map(len, starts))] for start in starts]).T
    layout = Layout(tuple(label for *_, label in columns), first, arrays[columns[0][0]].dtype.kind in "iu", dt=dt)
    chosen = [columns[i] for i in choose(layout)]
    longest, step = max(shapes[name][0] for name, *_ in chosen), max(CELLS // len(chosen), FEWEST_ROWS)
    for start in range(0, longest, step):
        values = np.full((min(step, longest - start), len(chosen)), np.nan)
        blank, arrays = np.ones(values.shape, bool), {name: mapped(name) for name in {name for name, *_ in chosen}}
        for i, (name, key, _) in enumerate(chosen):
            part = arrays[name][key][start : start + step]
            values[: len(part), i], blank[: len(part), i] = part, False
        yield _rows(layout, values, start, blank)


def _parquet(path: Path, folder: Path, choose: Chooser) -> Reader:
    with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False, buffer_size=2**20) as parquet:
        metadata, names = trajectory.stored_metadata(path, parquet), parquet.schema_arrow.names
        shown = tuple("" if name.startswith("__index_level") else name for name in names)
        layout = Layout(
            shown,
            period=metadata.get("period", {}),
            dt=metadata.get("dt"),
            window=trajectory.window_in(metadata),
            orders=metadata.get("orders", [0]) if "dt" in metadata else (),
        )
        wanted, start = [names[i] for i in choose(layout)], 0
        for batch in _batches(parquet, wanted):
            values = np.array([batch[name].cast(pa.float64()).to_numpy(zero_copy_only=False) for name in wanted]).T
            blank = np.array([batch[name].is_null().to_numpy(zero_copy_only=False) for name in wanted]).T
            yield _rows(layout, values, start, blank)
            start += len(values)


def _batches(parquet: pq.ParquetFile, wanted: Sequence[str]) -> Iterator[pa.RecordBatch]:
    for group in range(parquet.num_row_groups):
        size, names = max(CELLS // len(wanted), FEWEST_ROWS), list(dict.fromkeys(wanted))
        yield from parquet.iter_batches(size, [group], names, use_threads=False)
