"""Make `summary.txt`, which the terminal shows at the end of a run."""

import textwrap
from collections.abc import Iterator

from memkern.presentation import report
from memkern.presentation.report import Section
from memkern.presentation.units import Summary

LINE_WIDTH = 118
MIN_LAST_COLUMN = 30  # characters, to which a long last cell may be wrapped
INDENT = "  "
UNBROKEN_SIGN = "\xa0±\xa0"  # No line may end between a value and its error.


def text(summary: Summary, folder: str) -> str:
    """Return the text for a study whose results are in this folder: the answer, the warnings, and then the details."""
    warnings = [_wrapped(f"warning {line}", "", 2 * INDENT) for line in report.warning_lines(summary)]
    paragraphs = [
        [f"{summary['name']}: {report.headline(summary)}"],
        *map(_section_lines, report.answer_sections(summary)),
        warnings or ["No warnings."],
        *map(_section_lines, report.detail_sections(summary, in_full=False)),
        [f"Figures: {folder}/figures, and on one page in {folder}/summary.html"],
    ]
    return "\n\n".join(map("\n".join, paragraphs)) + "\n"


def _section_lines(section: Section) -> Iterator[str]:
    """Yield the title, the table in aligned columns, and the sentences."""
    yield section.title
    if section.rows:
        table = [section.headings, *section.table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for *cells, last in table:
            start = INDENT + "".join(f"{cell:{width}}   " for cell, width in zip(cells, widths, strict=False))
            yield _wrapped(last, start, " " * len(start)) or start.rstrip()
    yield from (_wrapped(line, INDENT, 2 * INDENT) for line in section.lines)


def _wrapped(text: str, first_indent: str, later_indent: str) -> str:
    width = max(LINE_WIDTH, len(first_indent) + MIN_LAST_COLUMN)
    wrapper = textwrap.TextWrapper(width, first_indent, later_indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(text.replace(" ± ", UNBROKEN_SIGN)).replace(UNBROKEN_SIGN, " ± ")
