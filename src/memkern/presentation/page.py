"""`summary.html`: one page that holds everything, and needs no other file."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from memkern.base import bundle
from memkern.presentation import report
from memkern.presentation.report import QUANTITIES, Row, Summary

REPORT = bundle.ROOT / "workflow" / "report"  # has the template, and each figure's caption


def page(summary: Summary, figures: Sequence[Path]) -> str:
    template = jinja2.Template((REPORT / "summary.html").read_text(encoding="utf-8"), autoescape=True)
    tables = (
        _table([row for name in summary["models"] for row in rows(summary, name)])
        for rows in (report.rows, report.rate_rows)
    )
    return template.render(
        name=summary["name"],
        headline=report.headline(summary),
        warnings=report.warning_lines(summary),
        tables=dict(zip(("Results", "Rates"), tables, strict=True)),
        resimulation=report.resimulation(summary),
        checks=list(report.checks(summary)),
        figures=[
            {
                "name": file.stem,
                "png": base64.b64encode(file.read_bytes()).decode(),
                "caption": (REPORT / f"{file.stem}.rst").read_text(encoding="utf-8"),
            }
            for file in figures
        ],
        provenance={
            key: json.dumps(summary[key], indent=2, ensure_ascii=False)
            for key in ("versions", "simulation", "study")
            if key in summary
        },
    )


def _table(rows: Sequence[Row]) -> dict[str, Any]:
    keys = [key for key in QUANTITIES if any(key in row.cells for row in rows)]
    return {
        "heads": ["Model", "Where", *(QUANTITIES[key][0] for key in keys), ""],
        "rows": [[row.model, row.place, *(row.cells.get(key, "") for key in keys), row.remark] for row in rows],
    }
