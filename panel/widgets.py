"""The panel's labels and buttons, and its connections to signals."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from html import escape
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel, QPushButton, QSizePolicy


def label(html: str = "") -> QLabel:
    made = QLabel(html)
    made.setTextFormat(Qt.TextFormat.RichText)
    made.setWordWrap(True)
    made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return made


def button(text: str, action: Callable[[], None], why_not: str = "") -> QPushButton:
    """It is disabled if there is a reason ``why_not``."""
    made = QPushButton(text.replace("&", "&&"))
    made.setToolTip(f"<p>{escape(why_not or text)}</p>")
    made.setEnabled(not why_not)
    made.setMinimumWidth(80)  # a long label must not widen the panel
    made.clicked.connect(lambda *_: action())
    return made


class Connections:
    """Those to senders that outlive the plugin, which must all be cut when it is unloaded."""

    def __init__(self) -> None:
        self._made: list[tuple[Any, Any]] = []

    def add(self, signal: Any, slot: Any) -> None:
        signal.connect(slot)
        self._made.append((signal, slot))

    def cut(self) -> None:
        for signal, slot in self._made:
            with suppress(TypeError, RuntimeError):  # its sender has gone
                signal.disconnect(slot)
        self._made.clear()
