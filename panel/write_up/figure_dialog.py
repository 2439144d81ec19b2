"""Asks what a figure is to show, adds its layout to the project, and opens that."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QApplication,
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
)

from ...algorithms.provider import NAME
from ...algorithms.support.common import compat
from ...algorithms.support.common.compat import tr
from ...algorithms.support.figure.layout import make_layout
from ...algorithms.support.figure.notice import add_notice
from ...algorithms.support.figure.plan import (
    NARROWEST,
    USUAL_WIDTH,
    WIDEST,
    plan_figure,
    require_drawable,
)
from ...algorithms.support.figure.subjects import Subject, subjects_of, usual_subjects
from ...gwr_engine import GWRError, Runner
from ..result import Result
from ..widgets import button

_TICKED, _UNTICKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class FigureDialog(QDialog):
    def __init__(self, iface: Any, result: Result, hide: bool, parent: Any) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Make a figure"))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._iface, self._result, self._subjects = iface, result, subjects_of(result)
        self.maps, usual = QListWidget(), usual_subjects(result)
        for subject in self._subjects:
            item = QListWidgetItem(subject.title, self.maps)
            item.setCheckState(_TICKED if subject in usual else _UNTICKED)
        self.masks = QCheckBox(tr("Hide what is not significant"))
        self.masks.setChecked(hide)
        self.page_width = QSpinBox()
        self.page_width.setRange(NARROWEST, WIDEST)
        self.page_width.setValue(USUAL_WIDTH)
        self.page_width.setSuffix(" mm")
        self.page_width.setToolTip(tr("As printed: about 85 mm for one column, and 170 for two."))
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.maps.itemChanged.connect(
            lambda: buttons.button(kinds.Ok).setEnabled(bool(self._ticked))
        )
        form = QFormLayout(self)
        form.addRow(tr("Maps"), self.maps)
        form.addRow(tr("Width"), self.page_width)
        form.addRow(self.masks)
        form.addRow(buttons)

    @property
    def _ticked(self) -> list[Subject]:
        states = (self.maps.item(row).checkState() for row in range(self.maps.count()))
        return [each for each, state in zip(self._subjects, states) if state == _TICKED]

    def accept(self) -> None:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            if not sip.isdeleted(self._result.layer):
                self._make()
        except GWRError as error:
            self._iface.messageBar().pushWarning(NAME, escape(str(error), False))
        finally:
            QApplication.restoreOverrideCursor()
        super().accept()

    def _make(self) -> None:
        project, layer = QgsProject.instance(), self._result.layer
        result = require_drawable(self._result, layer.name())
        wishes = (self._ticked, self.masks.isChecked(), self.page_width.value())
        figure = plan_figure(result, *wishes, project.transformContext(), Runner())
        layout = make_layout(project, layer, figure)
        add_notice(layout, result, figure)
        designer = self._iface.openLayoutDesigner(layout)
        bar = designer.messageBar()
        offer = bar.createMessage(NAME, tr("A caption is ready."))
        copy = partial(QApplication.clipboard().setText, figure.caption)
        offer.layout().addWidget(button(tr("Copy caption"), copy))
        bar.pushWidget(offer, compat.INFO, 0)
        for warning in figure.warnings:
            bar.pushMessage(NAME, escape(warning, False), compat.WARNING, 0)
