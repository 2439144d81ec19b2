"""Writes a figure's layout as a picture, and checks that the file is whole."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsLayoutExporter, QgsPrintLayout
from qgis.PyQt.QtCore import QSize

from ....gwr_engine import GWRError
from ..common import compat
from ..common.compat import tr
from ..output.files.failure import FileFailure

# How each format's file ends. Qt does not always say that the disk was full.
FORMATS = {".png": b"IEND", ".pdf": b"%%EOF", ".svg": b"</svg>"}
_MOST_PIXELS, _LONGEST_SIDE, _MM_PER_INCH = 2.5e8, 32_000, 25.4


def check_size(width: float, height: float, dpi: int) -> None:
    """In mm. A raster within a PDF or SVG is drawn at that resolution too."""
    across, down = (round(side / _MM_PER_INCH * dpi) for side in (width, height))
    if across * down > _MOST_PIXELS or max(across, down) > _LONGEST_SIDE:
        message = tr(
            "The figure would have {across:,} by {down:,} pixels, which is too many. Lower 'Width' "
            "or 'Resolution', or list fewer terms."
        )
        raise GWRError(message.format(across=across, down=down))


def export(layout: QgsPrintLayout, path: Path, dpi: int) -> None:
    exporter, extension = QgsLayoutExporter(layout), path.suffix.lower()
    if extension == ".png":
        # Not exportToImage, which would have GDAL write a side file.
        picture = exporter.renderPageToImage(0, QSize(), dpi)
        if picture.isNull():
            raise MemoryError
        is_written = picture.save(str(path), "PNG")
    else:
        is_pdf = extension == ".pdf"
        settings = exporter.PdfExportSettings() if is_pdf else exporter.SvgExportSettings()
        settings.dpi, settings.exportMetadata = dpi, False
        settings.textRenderFormat = compat.TEXT_AS_TEXT
        if is_pdf:
            settings.appendGeoreference = False
        write = exporter.exportToPdf if is_pdf else exporter.exportToSvg
        is_written = write(str(path), settings) == compat.LAYOUT_EXPORTED
    if not (is_written and FORMATS[extension] in path.read_bytes()[-32:]):
        raise FileFailure(tr("QGIS did not write all of it"))
