"""The buttons that repeat a run and take its result to a document. A disabled one says why."""

from __future__ import annotations

from collections.abc import Callable
from html import escape
from typing import Any

from qgis.PyQt.QtCore import QMimeData, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QApplication, QGridLayout, QWidget

from ...algorithms.provider import NAME
from ...algorithms.support.common import compat
from ...algorithms.support.common.compat import tr
from ..next_steps import Step, run_again, travelled_on_a_selection
from ..result import Result
from ..widgets import button, label
from .figure_dialog import FigureDialog

_NO_RECORD = tr("The layer was saved without its style, which holds the record of its run.")


def why_no_report(result: Result) -> str:
    if not result.record:
        return _NO_RECORD
    if not result.record.get("report"):
        return tr("The run wrote no report. Run it again to get one.")
    if result.report is None:
        return tr("The report has been deleted, moved or written over. Run it again to get one.")
    return ""


def why_no_table(result: Result) -> str:
    if not result.record:
        return _NO_RECORD
    if result.table is not None:
        return ""
    if result.terms:
        return tr("This result was saved without a table. Run it again to get one.")
    return tr("Only a regression has a table.")


def why_no_figure(result: Result) -> str:
    if not result.layer.isSpatial():
        return tr("This result is a table, and has no map.")
    return "" if result.measures else tr("The layer has lost the fields of its result.")


def why_no_run(result: Result) -> str:
    if not result.record:
        return _NO_RECORD
    if travelled_on_a_selection(result):
        return tr("The run used only a selection of its network or costs, which is not kept.")
    if run_again(result) is None:
        return tr("An input of the run is no longer in the project or at its path.")
    return ""


class WriteUp(QWidget):
    """``hides`` tells whether the map now greys out what is not significant."""

    def __init__(
        self,
        iface: Any,
        result: Result,
        open_dialog: Callable[[Step], None],
        hides: Callable[[], bool],
    ) -> None:
        super().__init__()
        self._iface, self._result = iface, result
        self._open_dialog, self._hides = open_dialog, hides
        actions = {
            tr("Open the report"): (self._open_report, why_no_report(result)),
            tr("Run again…"): (self._run_again, why_no_run(result)),
            tr("Make a figure…"): (self._make_figure, why_no_figure(result)),
            tr("Copy table"): (self._copy_table, why_no_table(result)),
        }
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for number, (text, (action, why_not)) in enumerate(actions.items()):
            grid.addWidget(button(text, action, why_not), *divmod(number, 2))
        if reasons := dict.fromkeys(why_not for _, why_not in actions.values() if why_not):
            grid.addWidget(label(f"<small>{escape(' '.join(reasons))}</small>"), 2, 0, 1, 2)

    def _open_report(self) -> None:
        if report := self._result.report:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))
        else:
            self._iface.messageBar().pushWarning(NAME, why_no_report(self._result))

    def _run_again(self) -> None:
        if step := run_again(self._result):
            self._open_dialog(step)
        else:
            self._iface.messageBar().pushWarning(NAME, why_no_run(self._result))

    def _make_figure(self) -> None:
        FigureDialog(self._iface, self._result, self._hides(), self).open()

    def _copy_table(self) -> None:
        if table := self._result.table:
            forms = QMimeData()
            forms.setHtml(table.page())
            forms.setText(table.tab_separated())
            QApplication.clipboard().setMimeData(forms)
            message = tr("The table is copied. Paste it into a document or a spreadsheet.")
            self._iface.messageBar().pushMessage(NAME, message, compat.INFO, 4)
