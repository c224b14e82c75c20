"""Store trajectories as Parquet files, and read their frames on demand. docs/model-file.md describes the format."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from memkern.base.archive import check_format
from memkern.base.arrays import Array, Indices
from memkern.base.atomic import StrPath, atomic
from memkern.base.errors import InputError, suggest
from memkern.base.settings import Window
from memkern.frames.bias import Bias, HarmonicBias, RecordedBias, TableBias, restraint_of
from memkern.frames.trajectory import Trajectory

FORMAT = 2  # the version of the stored Parquet files; it is written only for what format 1 cannot hold
BIAS_COLUMN = "bias:force"  # the last column of a run with a recorded bias
LATERAL_COLUMNS = ("lateral:1", "lateral:2")
FORMAT_2_KEYS = {"bias", "molecules", "lateral"}  # of the metadata
ROW_GROUP = 2**16  # the frames in one row group of such a file
METADATA_KEY = b"memkern"
PREFIXES = ("", "velocity:", "acceleration:")  # of the names of the columns that hold each time derivative


def column_names(names: Sequence[str], orders: Sequence[int]) -> list[str]:
    """Return the names of the stored columns for these variables and these orders of time derivative."""
    return [PREFIXES[order] + name for order in orders for name in names]


def stored_metadata(path: StrPath, parquet: pq.ParquetFile) -> dict[str, Any]:
    """Return the metadata that memkern stored in a Parquet file. It is empty for the files of other programs."""
    metadata: dict[str, Any] = json.loads((parquet.metadata.metadata or {}).get(METADATA_KEY, "{}"))
    check_format(path, metadata.get("format", FORMAT), FORMAT)
    return metadata


def window_in(metadata: Mapping[str, Any]) -> Window | None:
    """Return the umbrella window that a stored trajectory's metadata names, if any."""
    return Window(*metadata["window"]) if "window" in metadata else None


def table_bias_in(metadata: Mapping[str, Any]) -> TableBias | None:
    """Return the tabulated bias that a stored trajectory's metadata holds, if any."""
    bias = metadata.get("bias", {})
    return TableBias(np.array(bias["positions"]), np.array(bias["forces"])) if bias.get("kind") == "table" else None


def bias_kT_in(metadata: Mapping[str, Any]) -> float | None:
    """Return the kT at which a trajectory ran, in the energy unit of its bias, if it has one and that is known."""
    record = metadata.get("simulation", {})
    kT: float | None = record["kT"] if "window" in record or "flattened" in record else metadata.get("bias_kT")
    return kT


@contextmanager
def _opened(path: StrPath, footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file, and turn any failure to read it into an `InputError`. A known `footer` saves time."""
    try:
        with pq.ParquetFile(path, metadata=footer, page_checksum_verification=True, pre_buffer=False) as parquet:
            yield parquet
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Delete it and run its study again.") from error


@dataclass(frozen=True, eq=False)
class _ColumnReader:
    """Reads some columns of a Parquet file."""

    path: StrPath
    columns: Sequence[str]
    footer: pq.FileMetaData
    group_starts: Indices

    def __call__(self, rows: range) -> Array:
        """Return these rows as (frames, columns)."""
        frames = np.empty((len(self.columns), len(rows)))
        filled = 0
        with _opened(self.path, self.footer) as parquet:
            while filled < len(rows):
                group = int(np.searchsorted(self.group_starts, rows[filled], side="right")) - 1
                table = parquet.read_row_group(group, self.columns, use_threads=False)
                start = self.group_starts[group]
                in_group = slice(rows[filled] - start, rows.stop - start, rows.step)
                values = np.array([table[name].to_numpy()[in_group] for name in self.columns])
                frames[:, filled : filled + values.shape[1]] = values
                filled += values.shape[1]
        return frames.T

    def first_column(self, rows: range) -> Array:
        return self(rows)[:, 0]


def _stored_bias(metadata: Mapping[str, Any], column: _ColumnReader) -> Bias | None:
    """Return the bias that `bias_metadata` describes."""
    bias = metadata.get("bias")
    if not bias:
        return restraint_of(window_in(metadata))
    if bias["kind"] == "table":
        return table_bias_in(metadata)
    return RecordedBias(column.first_column, int(column.group_starts[-1]), metadata["dt"])


def bias_metadata(bias: Bias | None) -> dict[str, Any]:
    """Return the keys that describe a bias in a stored trajectory. One of the kind "recorded" also needs its column."""
    if bias is None:
        return {}
    if isinstance(bias, HarmonicBias):
        return {"window": astuple(bias.window)}
    if isinstance(bias, TableBias):
        return {"bias": {"kind": "table", "positions": bias.positions.tolist(), "forces": bias.forces.tolist()}}
    return {"bias": {"kind": "recorded"}}


def on_disk(path: StrPath, names: Sequence[str] | None = None) -> Trajectory:
    """Return a stored trajectory, or only its variables `names`. Frames are read when they are asked for."""
    with _opened(path) as parquet:
        metadata = stored_metadata(path, parquet)
        columns = [name for name in parquet.schema_arrow.names if name not in (BIAS_COLUMN, *LATERAL_COLUMNS)]
        footer = parquet.metadata
        group_sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
    group_starts = np.cumsum([0, *group_sizes])
    orders = tuple(metadata.get("orders", [0]))
    variables = columns[: len(columns) // len(orders)]
    names = tuple(names or variables)
    # Release 0.1.0 stored the name of a simulated variable as Colvars writes it, which is cut to 21 characters.
    stored_names = [name if name in variables or "simulation" not in metadata else name[:21] for name in names]
    for name, stored_name in zip(names, stored_names, strict=True):
        if stored_name not in variables:
            raise InputError(f"{path} has no variable '{name}'. {suggest(name, variables)}")
    reader = partial(_ColumnReader, path, footer=footer, group_starts=group_starts)
    return Trajectory(
        load=reader(column_names(stored_names, orders)),
        rows=range(group_starts[-1]),
        dt=metadata["dt"],
        names=names,
        period=tuple(metadata.get("period", {}).get(name) for name in names),
        orders=orders,
        label=str(path),
        metadata=metadata,
        bias=_stored_bias(metadata, reader([BIAS_COLUMN])),
        load_lateral=reader(LATERAL_COLUMNS) if metadata.get("lateral") else None,
    )


def all_on_disk(path: StrPath, names: Sequence[str] | None = None) -> list[Trajectory]:
    """Return the trajectories in a stored file: one, or one for each molecule. An imported one has its own label."""
    whole = on_disk(path, names)
    labels = whole.metadata.get("molecules")
    if not labels:
        return [
            whole if "simulation" in whole.metadata else replace(whole, label=whole.metadata.get("source", whole.label))
        ]
    length = len(whole) // len(labels)
    return [
        replace(whole, rows=whole.rows[number * length : (number + 1) * length], label=label, box=str(path))
        for number, label in enumerate(labels)
    ]


@contextmanager
def writing(
    path: StrPath, columns: Sequence[str], metadata: Mapping[str, Any], packed: bool = False
) -> Iterator[Callable[[Array], None]]:
    """Yield a function that appends frames, (frames, columns), to a file that appears only once it is complete.

    `metadata` holds `dt`, and may hold `period`, `orders` and the `bias_metadata`. A `packed` file is compressed.
    """
    schema = pa.schema([pa.field(name, pa.float64(), nullable=False) for name in columns])
    options = {"compression": "none", "use_dictionary": False, "write_page_checksum": True, "store_schema": False}
    if packed:
        options |= {"compression": "zstd", "use_byte_stream_split": True}

    def append(frames: Array) -> None:
        parquet.write_table(pa.table(list(np.ascontiguousarray(frames.T)), schema=schema), ROW_GROUP)

    with atomic(path) as hidden, pq.ParquetWriter(hidden, schema, **options) as parquet:
        yield append
        header = {"kind": "trajectory", **metadata, "format": FORMAT if FORMAT_2_KEYS & metadata.keys() else 1}
        parquet.add_key_value_metadata({METADATA_KEY: json.dumps(header)})


def save(path: StrPath, run: Trajectory, *other_molecules: Trajectory) -> None:
    """Store a run as a Parquet file, with only a few row groups in memory at a time.

    Any `other_molecules` of its box follow it in the same columns. They have its length and its bias, which is fixed.
    """
    period = {name: period for name, period in zip(run.names, run.period, strict=True) if period}
    metadata = {"source": run.label, **run.metadata, "dt": run.dt, "period": period, "orders": run.orders}
    metadata |= bias_metadata(run.bias)
    columns = column_names(run.names, run.orders)
    if run.box:
        metadata["molecules"] = [each.label for each in (run, *other_molecules)]
    if run.load_lateral:
        metadata["lateral"] = True
        columns += LATERAL_COLUMNS
    has_bias_column = metadata.get("bias") == {"kind": "recorded"}
    if has_bias_column:
        columns.append(BIAS_COLUMN)

    # A block reads a short stretch of every molecule, so their row groups are short too.
    frames_at_a_time = ROW_GROUP // 8 if other_molecules else 4 * ROW_GROUP
    with writing(path, columns, metadata) as append:
        for each in (run, *other_molecules):
            for start in range(0, len(each), frames_at_a_time):
                rows = each.rows[start : start + frames_at_a_time]
                parts = [each.load(rows)]
                if each.load_lateral:
                    parts.append(each.load_lateral(rows))
                if has_bias_column:
                    parts.append(each.bias_force(start + np.arange(len(rows)), parts[0][:, 0]))
                append(np.column_stack(parts))
