"""Writes the report, the summary and the table for a paper, as far as they were asked for."""

from __future__ import annotations

from ....reports.paper.table import PaperTable
from ...common.compat import tr
from ..run import Run
from .script import script_of

TABLE_FORMATS = {".html": PaperTable.page, ".htm": PaperTable.page, ".csv": PaperTable.csv}


def write_reports(run: Run) -> str:
    """Returns the report's page; empty if there is none."""
    report, targets, texts = run.report, run.delivery.targets, {}
    if run.wants_report:
        run.phase(tr("Writing the report"))
    if "TABLE" in targets and report.paper_table is not None:
        texts["TABLE"] = TABLE_FORMATS[targets["TABLE"].file.suffix.lower()](report.paper_table)
    if "SUMMARY" in targets:
        texts["SUMMARY"] = report.json()
    if "REPORT" in targets:
        texts["REPORT"] = report.html(run.stage.report, script_of(run))
    for name, text in texts.items():
        run.delivery.add_text(targets[name], text)
    return texts.get("REPORT", "")
