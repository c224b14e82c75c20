"""Read text tables in chunks.

Lines that start like a number go to the fast parser of `dialect`. Only the other lines are examined one by one, to
tell new headers, comments and messages from damaged rows.
"""

import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from memkern.base.arrays import Array
from memkern.base.encoding import decode
from memkern.base.errors import InputError
from memkern.sources.files import grace, header, lammps_output, streams, unsupported
from memkern.sources.files.dialect import NUMBER, Dialect, detect_dialect, is_numeric
from memkern.sources.files.header import COMMENT_MARKS
from memkern.sources.files.line_types import (
    decode_line,
    is_comment,
    is_damaged_row,
    is_header,
    is_plain_comment,
    is_program_message,
    is_row_below_header,
    number_mask,
    split_comment,
    starts_table,
)
from memkern.sources.files.table import MIN_CHUNK_ROWS, PREVIEW_ROWS, ColumnChooser, Layout, Reporter, Rows

MAX_JOINED_CHUNKS = 128  # At most this many further chunks of a wide table are joined to one.
MAX_HEADER_LINES = 20_000  # The first row of numbers is looked for among this many lines.
RECENT_ROWS = 20  # A line is compared with this many rows before it, to tell whether it is truncated.
LAMMPS_SIGNATURE_BYTES = 2**16  # The output of LAMMPS is recognised within this many first bytes.
BEFORE_NON_NUMERIC_LINE = re.compile(rb'\n(?![ \t"]*+[-+.\d])')
RESTART_HEADER = re.compile(r"#! FIELDS|# step")  # PLUMED and Colvars write this again when they are restarted.


def read(path: Path, choose: ColumnChooser, report: Reporter, allow_sets: bool = False) -> Iterator[Rows]:
    """Yield the chosen columns of a text table in chunks.

    With `allow_sets`, each set of a Grace file gets a layout of its own. Otherwise a second set raises `SeveralSets`.
    """
    chunks = streams.line_chunks(path)
    first = next(chunks, b"")
    unsupported.check(first, path)
    if lammps_output.SIGNATURE.search(first[:LAMMPS_SIGNATURE_BYTES]):
        chunks = lammps_output.plain_tables(chain([first], chunks), path)
        first = b""
    parser = _TableParser(path, choose, report, allow_sets)
    while not first.strip(b"\n"):  # Skip the chunks that hold only empty lines, but count those lines.
        following = next(chunks, None)
        if following is None:
            break
        parser.line_number += len(first)
        first = following
    first_rows = parser.read_header(first)
    for chunk in _with_enough_rows(chain([first_rows], chunks)):
        yield from parser.feed(chunk)


def _with_enough_rows(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Join the chunks of a wide table, so that each has about `MIN_CHUNK_ROWS` rows."""
    for chunk in chunks:
        line_length = len(chunk) - chunk.rfind(b"\n", 0, -1)
        further_chunks = min(MIN_CHUNK_ROWS * line_length // streams.CHUNK_BYTES, MAX_JOINED_CHUNKS)
        yield b"".join([chunk, *islice(chunks, further_chunks)])


def _special_line_starts(chunk: bytes) -> list[int]:
    """Return the offsets of the lines that do not start like a number, or that hold a `#`."""
    starts = {match.start() for match in BEFORE_NON_NUMERIC_LINE.finditer(b"\n" + chunk[:-1])}
    position = chunk.find(b"#")
    while position >= 0:
        starts.add(chunk.rfind(b"\n", 0, position) + 1)
        position = chunk.find(b"#", chunk.index(b"\n", position))
    return sorted(starts)


class _PendingRows:
    """Rows that wait for the parser. They come in blocks of consecutive lines, between which lines were skipped."""

    def __init__(self) -> None:
        self.blocks: list[bytes] = []
        self.count = 0
        self._first_rows: list[int] = []
        self._first_lines: list[int] = []

    def append(self, block: bytes, rows: int, line_number: int) -> None:
        self.blocks.append(block)
        self._first_rows.append(self.count)
        self._first_lines.append(line_number)
        self.count += rows

    def remove_last_row(self) -> None:
        block = self.blocks[-1]
        self.blocks[-1] = block[: block.rfind(b"\n", 0, -1) + 1]
        self.count -= 1

    def take_text(self) -> bytes:
        """Return all rows, and release their memory. `line_number` still works afterwards."""
        text = b"".join(self.blocks)
        self.blocks = []
        return text

    def line_number(self, row: int) -> int:
        """Return the line of the file that a row came from."""
        block = bisect_right(self._first_rows, row) - 1
        return self._first_lines[block] + row - self._first_rows[block]


class _TableParser:
    """Parses one file. Call `read_header` with its first chunk, and then `feed` with each chunk in turn."""

    def __init__(self, path: Path, choose: ColumnChooser, report: Reporter, allow_sets: bool) -> None:
        self.path = path
        self.choose = choose
        self.report = report
        self.allow_sets = allow_sets
        self.grace_sets = grace.SetTracker()
        self.dialect = Dialect()
        self.layout = Layout(())
        self.columns: list[int] = []  # The columns that were chosen from the current layout.
        self.line_number = 1  # The number of the next line.
        self.header_lines: list[str] = []  # The comments and headers since the last row.
        self.first_header: set[str] = set()  # The lines above the first row, which a restarted job writes again.
        self.recent_rows: list[str] = []
        self.pending = _PendingRows()

    def read_header(self, chunk: bytes) -> bytes:
        """Find the first row of numbers and the table's dialect, and return the chunk from that row on."""
        stripped = chunk.lstrip(b"\n")
        self.line_number += len(chunk) - len(stripped)
        raw_lines = stripped.split(b"\n", MAX_HEADER_LINES)
        if len(raw_lines) > 2:
            del raw_lines[-1]  # It may be incomplete.
        without_comments = ((i, line) for i, line in enumerate(map(decode_line, raw_lines)) if not is_comment(line))
        numbered = list(islice(without_comments, 2 * PREVIEW_ROWS))
        lines = [line for _, line in numbered]
        start = next((i for i in range(len(lines)) if starts_table(lines[i:])), None)
        if start is None:
            raise InputError(f"{self.path} holds no table of numbers. Check that it is the right file.")

        header_length = numbered[start][0]
        numbers_per_row = sum(number_mask(lines[start]))
        preview = lines[start : start + PREVIEW_ROWS]
        rows = [split_comment(line)[0] for line in preview if 2 * sum(number_mask(line)) >= numbers_per_row]
        location = f"{self.path}, line {self.line_number + header_length}"
        self.dialect = detect_dialect(rows, list(map(decode, raw_lines[:header_length])), location)

        clean_row = self.dialect.fields(rows[0])
        for i in range(max(start - 2, 0), start):
            line_above = lines[i - 1] if i > 0 else ""
            is_below_header = is_row_below_header(self.dialect, lines[i], line_above, clean_row)
            if is_below_header or is_damaged_row(self.dialect, lines[i], clean_row):
                header_length = numbered[i][0]
                break
        self.header_lines = [decode(line) for line in raw_lines[:header_length]]
        self.first_header = {line.strip() for line in self.header_lines}
        self.line_number += header_length
        return stripped[sum(len(line) + 1 for line in raw_lines[:header_length]) :]

    def feed(self, chunk: bytes) -> Iterator[Rows]:
        """Yield the rows in a chunk of whole lines."""
        if not chunk.endswith(b"\n"):
            yield from self._feed_end_of_file(chunk)
            return
        if self.layout.names and not self.header_lines and not any(mark in chunk for mark in COMMENT_MARKS.encode()):
            values = self.dialect.parse(chunk, len(self.layout.names), self.columns)
            if values is not None and np.isfinite(values).all():  # This is the usual case: nothing but rows.
                first_line = self.line_number
                self._advance(chunk, len(values))
                as_text = partial(self.dialect.column_text, chunk, self.columns)
                yield Rows(self.layout, values, lambda row: f"line {first_line + row}", lambda row, i: False, as_text)
                return
        position = 0
        for start in _special_line_starts(chunk):
            if start > position:
                yield from self._add_rows(chunk[position:start])
            position = chunk.index(b"\n", start) + 1
            yield from self._handle_special_line(decode_line(chunk[start : position - 1]))
        if position < len(chunk):
            yield from self._add_rows(chunk[position:])
        yield from self._parse_pending()

    def _feed_end_of_file(self, chunk: bytes) -> Iterator[Rows]:
        """Yield the rows in a chunk whose last line has no newline. That line is dropped if it is truncated."""
        whole_lines, newline, last_line = chunk.rpartition(b"\n")
        if newline:
            yield from self.feed(whole_lines + newline)
        line = decode(last_line)
        if not is_comment(line) and self._follows_row and self._is_truncated(line):
            self._report_truncated(self.line_number)
        elif last_line:
            yield from self.feed(last_line + b"\n")

    @property
    def _follows_row(self) -> bool:
        """Whether the next line follows a row, with no comment or header between them."""
        return bool(self.recent_rows) and not self.header_lines

    def _handle_special_line(self, line: str) -> Iterator[Rows]:
        """Keep a line as a header, skip it as a program's message, or add it as a row.

        A killed job leaves a truncated row, which is dropped. The restarted job writes its header either directly
        behind that row, on the same line, or on the next line.
        """
        content, comment = split_comment(line)
        ends_in_comment = bool(comment) and not is_comment(line)
        touches_comment = self._follows_row and bool(content[-1:].strip())
        if ends_in_comment and (self._starts_restart(comment) or (touches_comment and self._is_truncated(content))):
            self._report_truncated(self.line_number)
            line = comment
        elif self.pending.count and self._follows_row and self._starts_restart(line):
            self._drop_last_row_if_truncated()

        fields = self.dialect.fields(line)
        names = self.layout.names
        if is_comment(line) or line.strip() in self.first_header or is_header(fields, line, names):
            self.header_lines.append(line)
            self.line_number += 1
        elif self.recent_rows and is_program_message(self.dialect, line, self.recent_rows[-1], names):
            self.line_number += 1
        else:
            yield from self._add_rows(content.encode() + b"\n")

    def _starts_restart(self, line: str) -> bool:
        """Tell whether a line is one that a restarted job begins with."""
        return bool(RESTART_HEADER.match(line)) or (len(line.strip()) > 1 and line.strip() in self.first_header)

    def _add_rows(self, block: bytes) -> Iterator[Rows]:
        """Add consecutive lines to the pending rows. If they have a new layout, first yield the rows of the old one."""
        if self.header_lines or not self.layout.names:
            layout = self._layout_for(block)
            if layout is not self.layout:
                yield from self._parse_pending()
                self.columns = list(self.choose(layout))
                self.layout = layout
            self.header_lines = []
        count = block.count(b"\n")
        self.pending.append(block, count, self.line_number)
        self._advance(block, count)

    def _advance(self, block: bytes, count: int) -> None:
        """Move past a block of `count` rows, and remember the last of them."""
        self.line_number += count
        tail_start = block.rfind(b"\n", 0, max(len(block) - 4096, 0)) + 1
        tail = block[tail_start:-1].split(b"\n")[-RECENT_ROWS:]
        self.recent_rows = (self.recent_rows + [decode(row) for row in tail])[-RECENT_ROWS:]

    def _layout_for(self, block: bytes) -> Layout:
        """Return the layout of the rows below `header_lines`. It is the current one unless those lines change it."""
        preview = [decode(row[:-1]) for row in islice(io.BytesIO(block), PREVIEW_ROWS)]
        width = len(self.dialect.fields(preview[0]))
        current = self.layout
        names, is_further_set = self.grace_sets.next_block(self.header_lines, width)
        if not names:
            lines = [line for line in self.header_lines if not (current.names and is_plain_comment(line))]
            names = header.column_names(lines, preview[0], self.dialect, f"{self.path}, line {self.line_number}")
        if not self.allow_sets and (is_further_set or self.grace_sets.expects_more_sets):
            raise grace.SeveralSets(f"{self.path} holds several sets. Write the one that you mean to a file.")
        if current.names and (names is None or names == current.names) and not is_further_set:
            return current
        first_two_fields = [(*self.dialect.fields(row), "", "")[:2] for row in preview]
        return Layout(
            names or (None,) * width,
            preview=np.array([[self.dialect.number(field) for field in row] for row in first_two_fields]),
            first_column_is_integer=all(field.lstrip("-+").isdigit() for field, _ in first_two_fields),
            period=header.periods(self.header_lines),
            comments=tuple(self.header_lines),
            zero_padded_columns=self.dialect.zero_padded_columns(preview),
        )

    def _is_truncated(self, line: str, allowed_shortfall: int = 0) -> bool:
        """Tell whether a line has fewer fields than the rows before it, or fewer decimals at its end than all of them.

        A format that leaves out final zeros lacks some decimals by chance. The line may lack three if the number of
        decimals varies among the rows before it, and `allowed_shortfall` if it does not.
        """
        fields = self.dialect.fields(line)
        if len(fields) != len(self.layout.names):
            return len(fields) < len(self.layout.names)
        earlier_fields = [self.dialect.fields(row)[-1] for row in self.recent_rows]
        if not all(NUMBER.fullmatch(field) for field in earlier_fields):
            return False
        if not is_numeric(fields[-1]):
            return True
        earlier_decimals = {len(field.partition(self.dialect.decimal)[2]) for field in earlier_fields}
        decimals = len(fields[-1].partition(self.dialect.decimal)[2])
        if len(earlier_decimals) > 1:
            allowed_shortfall = 3
        return decimals < min(earlier_decimals) - allowed_shortfall

    def _drop_last_row_if_truncated(self) -> None:
        last_row = self.recent_rows.pop()
        if self.recent_rows and self._is_truncated(last_row, allowed_shortfall=2):
            self.pending.remove_last_row()
            self._report_truncated(self.line_number - 1)

    def _report_truncated(self, line: int) -> None:
        self.report(
            "cut_line",
            f"{self.path}, line {line} is cut short, as by a killed job, and was dropped. Nothing else is lost.",
        )

    def _parse_pending(self) -> Iterator[Rows]:
        """Yield the pending rows as one chunk, if there are any."""
        pending = self.pending
        self.pending = _PendingRows()
        if not pending.count:
            return
        text = pending.take_text()
        columns = self.columns
        values = self.dialect.parse(text, len(self.layout.names), columns)
        if values is None:
            values = self._parse_line_by_line(text, pending)

        @cache
        def fields_by_row() -> list[list[str]]:
            return [self.dialect.fields(decode(line)) for line in text[:-1].split(b"\n")]

        def is_blank(row: int, chosen: int) -> bool:
            fields = fields_by_row()[row]
            return columns[chosen] >= len(fields) or not fields[columns[chosen]]

        as_text = partial(self.dialect.column_text, text, columns)
        yield Rows(self.layout, values, lambda row: f"line {pending.line_number(row)}", is_blank, as_text)

    def _parse_line_by_line(self, text: bytes, pending: _PendingRows) -> Array:
        """Parse the rows that the fast parser refuses, and name the line that is at fault, if one is."""
        width = len(self.layout.names)
        values = []
        for row, line in enumerate(text[:-1].split(b"\n")):
            fields = self.dialect.fields(decode(line))
            missing = width - len(fields)
            if any(fields[width:]) or (missing > 0 and self.dialect.delimiter == " "):
                raise InputError(
                    f"{self.path}, line {pending.line_number(row)} has {len(fields)} fields, and the table {width}. "
                    "Correct or remove that line."
                )
            fields += [""] * missing
            values.append([self.dialect.number(fields[column]) for column in self.columns])
        return np.array(values)
