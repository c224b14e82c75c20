"""What kind of line this is, told before the table's dialect is known."""

import re
from collections.abc import Sequence

from memkern.base.encoding import decode
from memkern.sources.files.columns import time_kind
from memkern.sources.files.dialect import Dialect, numeric
from memkern.sources.files.header import COMMENT

WORD = re.compile(r'[^\s;,|"()]+')
PROSE = re.compile(r":(\s|$)|[A-Za-z][.!]+\s*$")


def text_of(raw: bytes) -> str:
    """A spreadsheet's error in a cell must not pass for a comment."""
    return re.sub(r"#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)", "nan", decode(raw))


def is_comment(line: str) -> bool:
    """Or an empty row."""
    return not line.strip(' \t,;|"\ufeff\xa0') or line.lstrip(' \t\ufeff"').startswith((*COMMENT, "//"))


def is_remark(line: str) -> bool:
    """A comment that names no columns, even if it has as many words."""
    first = WORD.search(line.lstrip(COMMENT))
    return is_comment(line) and not line.startswith(("#!", "@")) and not (first and time_kind(first[0]))


def shape(line: str) -> list[bool]:
    """Which of its words are numbers."""
    return [numeric(word) for word in WORD.findall(line.replace("\u2212", "-").partition("#")[0])]


def starts_table(lines: list[str]) -> bool:
    """Whether the first of these lines is a row of numbers, and no title or header."""
    words, (first, *rest) = WORD.findall(lines[0]), map(shape, lines)
    counts_columns = "," in lines[0] and words == [str(i) for i in range(len(words))] and "." in "".join(lines[1:])
    if not any(first) or counts_columns:  # a data frame numbers columns that have no names
        return False
    if all(first):
        return len(first) > 1 or not rest or len(rest[0]) <= 2
    if not rest:
        return False
    one_bad_cell = sum(first) >= len(rest[0]) - 1 and first.count(False) <= 1 + (sum(first) == len(rest[0]) > 2)
    if one_bad_cell and all(rest[0]) and "." in lines[0] and not any(map(time_kind, words)):
        return True
    return all(any(later) and later.count(False) == first.count(False) for later in rest)  # a column of text


def is_spoilt_row(dialect: Dialect, line: str, row: list[str]) -> bool:
    """Whether a line above a table's first clean `row` is a row too: it has a decimal number where that has one."""
    fields = dialect.fields(line)
    if len(fields) != len(row) or any(map(time_kind, filter(None, fields))):
        return False
    alike = [numeric(one) and "." in one for one, other in zip(fields, row, strict=True) if numeric(other)]
    return 2 * sum(alike) >= len(alike) > 0 and (dialect.delimiter != " " or numeric(fields[0]) or len(row) > 2)


def is_header(fields: list[str], line: str, known: Sequence[str | None]) -> bool:
    """Whether a line amid the rows of a table with the `known` names gives new ones."""
    if len(fields) < 2 or not all(fields) or any(shape(line)) or len(set(fields)) == 1:
        return False
    if any(map(time_kind, known)):
        return any(time_kind(field) and (field in known or not PROSE.search(line)) for field in fields)
    return not PROSE.search(line)


def is_message(fields: list[str], line: str, row: str, known: Sequence[str | None]) -> bool:
    """Whether a line amid rows like `row` is something that a program said, and no row that is spoilt."""
    numbers, usual = shape(line), shape(row)
    if not re.match(r"\s*[A-Za-z]{2}", line) or numbers[0]:
        return False
    if len(fields) != len(known):
        return numbers.count(False) > max(usual.count(False), any(numbers) and not PROSE.search(line))
    timed = any(map(time_kind, known))  # then a lost row would show as a gap
    return numbers.count(False) > usual.count(False) + 1 and (timed or bool(PROSE.search(line)))
