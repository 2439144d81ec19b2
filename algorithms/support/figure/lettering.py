"""The type of a figure: its font, the room that a text takes, and users' text as plain text."""

from __future__ import annotations

import re
from functools import cache
from string import ascii_lowercase

from qgis.PyQt.QtGui import QFont, QFontInfo, QFontMetricsF

TITLE_POINTS, LEGEND_POINTS = 8.5, 7.5
_MM_PER_POINT, _PROBE_PIXELS = 25.4 / 72, 500


@cache
def family() -> str:
    """Arial, or what this system has in its place. Empty if it has no fonts."""
    wanted = QFont("Arial")
    wanted.setStyleHint(QFont.StyleHint.SansSerif)
    return QFontInfo(wanted).family()


def font(points: float, bold: bool = False) -> QFont:
    made = QFont(family())
    made.setPointSizeF(points)
    made.setBold(bold)
    return made


def text_width(text: str, points: float, bold: bool = False) -> float:
    """In mm."""
    probe = font(points, bold)
    probe.setPixelSize(_PROBE_PIXELS)
    return QFontMetricsF(probe).horizontalAdvance(text) / _PROBE_PIXELS * points * _MM_PER_POINT


def missing_letters(text: str) -> str:
    """Those that would be drawn as boxes."""
    metrics = QFontMetricsF(font(TITLE_POINTS))
    letters = (each for each in dict.fromkeys(text) if not each.isspace())
    return "".join(each for each in letters if not metrics.inFontUcs4(ord(each)))


def title_lines(text: str, width: float) -> list[str]:
    """Broken after spaces and underscores, or within a word that is too long for a line."""

    def fits(line: str) -> bool:
        return text_width(line.rstrip(), TITLE_POINTS, bold=True) <= 0.97 * width

    words = re.findall(r"[^ _]*[ _]?", " ".join(text.split()))
    lines = [""]
    for piece in (piece for word in words for piece in ([word] if fits(word) else word)):
        if lines[-1] and not fits(lines[-1] + piece):
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def letter(number: int) -> str:
    """From 0: a to z, and then aa."""
    rounds, place = divmod(number, len(ascii_lowercase))
    return (letter(rounds - 1) if rounds else "") + ascii_lowercase[place]


def as_label(text: str) -> str:
    """A layout's label would evaluate [% … %], and put in a date for $CURRENT_DATE."""
    return re.sub(r"\[(?=%)|\$(?=CURRENT_DATE)", lambda sign: f"[%char({ord(sign[0])})%]", text)
