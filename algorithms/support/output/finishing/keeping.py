"""Gives a saved result a copy of its temporary report, which QGIS deletes on exit."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication

from ....reports.document import run_mark
from ...common.compat import tr
from ..destinations.resolving import Destination
from ..files import failure
from ..files.failure import FileFailure
from ..files.kept_reports import ReportHome
from ..run import Run

NOT_KEPT = tr(
    "The report could not be kept with {place}: {reason}. Save it from your browser, since QGIS "
    "deletes it on exit."
)


def folder_in_profile() -> Path:
    """For the reports of results that have no file of their own, such as a table on a server."""
    return Path(QgsApplication.qgisSettingsDirPath(), "gwr_reports")


def keep_report(run: Run, page: str) -> None:
    """Once the outputs are in place, so no failure may fail the run. ``page`` may be empty."""
    page = page if page and run.delivery.targets["REPORT"].temporary else ""
    for target in map(run.delivery.targets.__getitem__, run.presentations):
        try:
            if not target.temporary:
                _keep_with(run, target, page)
        except (OSError, FileFailure) as error:
            if page:
                run.warn(NOT_KEPT.format(place=target, reason=failure.as_failure(error)))


def _keep_with(run: Run, target: Destination, page: str) -> None:
    if target.path is None or target.appends:
        home = ReportHome(folder_in_profile() / run_mark(page))
    else:
        home = ReportHome(target.path, target.layer_name)
        earlier = run.delivery.set_aside.get(target.name)
        home.clear(None if earlier is None else ReportHome(earlier, target.layer_name))
    if page:
        kept = home.keep(page.encode(errors="replace"))
        run.inform(tr("The report is kept as {path}.", path=kept))
