"""Classify the lines of a text file as comments, headers, rows of numbers, or messages of a program."""

import re
from collections.abc import Sequence

from memkern.base.encoding import decode
from memkern.sources.files.columns import time_kind
from memkern.sources.files.dialect import Dialect, is_numeric
from memkern.sources.files.header import COMMENT_MARKS, UNIT

WORD = re.compile(r'[^\s;,|"()]+')  # A field in any dialect.
COMPARED_LINES = 6  # The words of so many lines are compared to find the first row.
DELIMITERS = ",;|\t "
PROSE = re.compile(r":(\s|$)|[A-Za-z][.!]+\s*$")  # Punctuation that a sentence has, and a header does not.
# A `#` starts a comment, unless it stands between a word and a digit, as in the labels "cell#1" and "cell #1".
COMMENT_START = re.compile(r"(?<![^\W\d])(?<![^\W\d]\s)#|#(?!\d)")


def decode_line(raw: bytes) -> str:
    """Decode a line, and replace a spreadsheet's errors such as #N/A by nan, so that they do not pass for comments."""
    return re.sub(r"#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?)", "nan", decode(raw))


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment or an empty row."""
    return not line.strip(' \t,;|"\ufeff\xa0') or line.lstrip(' \t\ufeff"').startswith((*COMMENT_MARKS, "//"))


def is_plain_comment(line: str) -> bool:
    """Tell whether a line is a comment that names no columns, even if it has one word for each."""
    first_word = WORD.search(line.lstrip(COMMENT_MARKS))
    return is_comment(line) and not line.startswith(("#!", "@")) and not (first_word and time_kind(first_word[0]))


def split_comment(line: str) -> tuple[str, str]:
    """Return a line up to its comment, and that comment with its `#`."""
    start = COMMENT_START.search(line)
    return (line[: start.start()], line[start.start() :]) if start else (line, "")


def number_mask(line: str) -> list[bool]:
    """Return for each word of a line, up to any comment, whether it is a number."""
    return [is_numeric(word) for word in WORD.findall(split_comment(line)[0].replace("\u2212", "-"))]


def _is_like_most(dialect: Dialect, line: str, others: Sequence[str]) -> bool:
    """Tell whether a line has numbers in the same fields as most `others`, however many words its other fields hold."""

    def numeric_fields(text: str) -> list[bool]:
        fields = dialect.fields(split_comment(text)[0]) if dialect.delimiter in text else []
        return list(map(is_numeric, fields))

    own = numeric_fields(line)
    return any(own) and 2 * sum(numeric_fields(other) == own for other in others) > len(others)


def starts_table(lines: list[str]) -> bool:
    """Tell whether the first of these lines is a row of numbers, rather than a title or a header."""
    words = WORD.findall(lines[0])
    first, *following = map(number_mask, lines[:COMPARED_LINES])
    # pandas writes the header 0,1,2,... for columns that have no names.
    has_decimals = "." in "".join(lines[1:COMPARED_LINES])
    numbers_the_columns = "," in lines[0] and words == [str(i) for i in range(len(words))] and has_decimals
    if not any(first) or numbers_the_columns:
        return False
    if all(first):  # A single number above a wider table is a count or a title.
        return len(first) > 1 or not following or len(following[0]) <= 2
    if not following:
        return False
    second = following[0]
    allowed_text_words = 2 if sum(first) == len(second) > 2 else 1
    has_one_bad_cell = sum(first) >= len(second) - 1 and first.count(False) <= allowed_text_words
    if has_one_bad_cell and all(second) and "." in lines[0] and not any(map(time_kind, words)):
        return True
    has_text_column = all(any(mask) and mask.count(False) == first.count(False) for mask in following)
    return has_text_column or any(_is_like_most(Dialect(mark), lines[0], lines[1:]) for mark in DELIMITERS)


def is_damaged_row(dialect: Dialect, line: str, clean_row: list[str]) -> bool:
    """Tell whether a line just above a table's first clean row is a row too, with some damaged fields.

    It is if it has a decimal number in at least half of the columns in which the clean row has a number.
    """
    fields = dialect.fields(line)
    if len(fields) != len(clean_row) or any(map(time_kind, filter(None, fields))):
        return False
    pairs = zip(fields, clean_row, strict=True)
    is_decimal = [is_numeric(field) and "." in field for field, clean_field in pairs if is_numeric(clean_field)]
    if not is_decimal or 2 * sum(is_decimal) < len(is_decimal):
        return False
    return dialect.delimiter != " " or is_numeric(fields[0]) or len(clean_row) > 2


def is_row_below_header(dialect: Dialect, line: str, line_above: str, clean_row: list[str]) -> bool:
    """Tell whether a line between a header that names a time column and the first clean row is a row too.

    Whole numbers then suffice as evidence, which elsewhere could be a title or the column numbers that pandas writes.
    """
    names = dialect.fields(line_above)
    fields = dialect.fields(line)
    if not len(names) == len(fields) == len(clean_row) or not any(map(time_kind, filter(None, names))):
        return False
    if any(map(time_kind, filter(None, fields))) or all(map(UNIT.fullmatch, fields)):
        return False
    pairs = zip(fields, clean_row, strict=True)
    is_number = [is_numeric(field) for field, clean_field in pairs if is_numeric(clean_field)]
    if dialect.delimiter == " " and len(fields) == 2:  # This could be a remark such as "400 frames".
        return False
    return any(is_number) and 2 * sum(is_number) >= len(is_number)


def is_header(fields: list[str], line: str, current_names: Sequence[str | None]) -> bool:
    """Tell whether a line between the rows of a table is a new header."""
    if len(fields) < 2 or not all(fields) or any(number_mask(line)) or len(set(fields)) == 1:
        return False
    if any(map(time_kind, current_names)):
        return any(time_kind(field) and (field in current_names or not PROSE.search(line)) for field in fields)
    return not PROSE.search(line)


def is_program_message(dialect: Dialect, line: str, previous_row: str, current_names: Sequence[str | None]) -> bool:
    """Tell whether a line between the rows of a table is a message of a program, rather than a damaged row."""
    is_number = number_mask(line)
    if not re.match(r"\s*[A-Za-z]{2}", line) or is_number[0] or _is_like_most(dialect, line, [previous_row]):
        return False
    text_words = is_number.count(False)
    usual_text_words = number_mask(previous_row).count(False)
    is_prose = bool(PROSE.search(line))
    if len(dialect.fields(line)) != len(current_names):
        allowed_text_words = 1 if any(is_number) and not is_prose else 0
        return text_words > max(usual_text_words, allowed_text_words)
    has_time_column = any(map(time_kind, current_names))  # Then a row that is skipped by mistake shows as a gap.
    return text_words > usual_text_words + 1 and (has_time_column or is_prose)
