"""gwr:multiscalegwr"""

from __future__ import annotations

import math
from operator import attrgetter
from typing import Any

import numpy as np
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import EARTH_RADIUS, Fit, GWRError, MultiscaleDetails, MultiscaleGWR
from ..reports import maps, plots
from ..reports.document import Report
from ..reports.maps import Places
from ..reports.model_report import ModelReport, Units
from ..reports.prose.numbers import rounded
from ..reports.tables import Columns, search_record
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, Option
from ..support.modelling.options import local_options
from ..support.output.run import Run
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression

MultiscaleFit = Fit[MultiscaleDetails, np.ndarray]


def _parameters() -> list[Parameter]:
    text = tr(
        "For multiscale GWR: one per term, separated by commas. The constant comes first, then "
        "the explanatory fields, then the classes of categorical ones. An empty entry is "
        "searched, so ,120,, fixes only the first field's."
    )
    return [kinds.string("BANDWIDTHS", tr("Bandwidths (empty: search)"), text)]


def _bandwidths(run: Run) -> list[float | None] | None:
    text = run.text("BANDWIDTHS").strip()
    try:
        return [float(part) if part.strip() else None for part in text.split(",")] if text else None
    except ValueError:
        message = tr(
            "The bandwidths '{text}' cannot be read. Give numbers separated by commas, such as "
            "90,120,45, with a point for decimals. Leave one empty to search it: 90,,45."
        )
        raise GWRError(message.format(text=text)) from None


def _build(run: Run, data: Regression) -> MultiscaleGWR:
    options, bandwidths = local_options(run, data), _bandwidths(run)
    if run.has("METHOD") and options["bandwidth"] is not None and bandwidths is None:
        message = tr(
            "Multiscale GWR takes a bandwidth per term. Clear 'Bandwidth', and either give "
            "'Bandwidths' under Advanced or leave them empty to search."
        )
        raise GWRError(message)
    if bandwidths and not options["adaptive"] and not data.layer.travel:
        for bandwidth in filter(None, bandwidths):
            data.layer.space.check_distance("BANDWIDTHS", bandwidth, data.layer.coords)
    return MultiscaleGWR(bandwidths=bandwidths, **options)


def _section(report: Report, fit: MultiscaleFit, places: Places | None, units: Units) -> None:
    details = fit.details
    report.heading("Scale of each term")
    columns = {
        "term": ("Term", fit.terms),
        "bandwidth": (f"Bandwidth ({units.bandwidth})", fit.bandwidth),
        "radius": (f"Median radius ({units.travelled or units.distance})", details.radii),
        "percent_of_extent": (
            "% of the longest way" if units.travelled else "% of the study area's diagonal",
            100 * details.radii / details.extent,
        ),
        "enp": ("Effective parameters", details.term_enp),
    }
    if details.searches:
        low, high = np.array([search.interval for search in details.searches]).T
        ends = {"bandwidth_low": ("As good from", low), "bandwidth_high": ("To", high)}
        columns = dict(list(columns.items())[:2]) | ends | columns
    report.table("scales", columns)
    report.record("probes", details.probes)
    inference = "Standard errors and effective parameters are exact."
    if details.probes:
        inference = (
            f"Standard errors, leverages and effective parameters are approximate, from "
            f"{details.probes} seeded probes. A standard error is typically within "
            f"{100 / math.sqrt(2 * details.probes):.0f}% of the exact one."
        )
    report.note(
        f"{inference} Local R² and condition numbers use the bandwidth of basic GWR, "
        f"{rounded(details.basic_fit.bandwidth)} {units.bandwidth}."
    )
    if places is not None and not units.travelled:
        radii = details.radii / (math.radians(EARTH_RADIUS) if places.geographic else 1)
        for term, radius in list(zip(fit.terms, radii))[: maps.MOST_MAPS]:
            report.plot(plots.kernel_reach(f"Scale of {term}", places, radius))
    _convergence(report, fit, units.bandwidth)


def _convergence(report: Report, fit: MultiscaleFit, unit: str) -> None:
    details = fit.details
    if details.searches:
        report.heading("Bandwidth searches")
        searches = {
            term: search
            for term, search in zip(fit.terms, details.searches)
            if np.isfinite(search.scores).any()
        }
        report.record("searches", {term: search_record(each) for term, each in searches.items()})
        for term, search in list(searches.items())[: maps.MOST_MAPS]:
            report.plot(plots.criterion_curve(term, search, unit, (3.15, 2.7)))
        report.note(
            "Each curve varies one term's bandwidth and holds the others fixed. Read its shape: "
            "its level may differ from the model's AICc. Those in the shaded interval fit about "
            "as well."
        )
    report.heading("Convergence")
    report.text("The fit has converged." if details.converged else "The fit has not converged.")
    report.record("converged", details.converged)
    report.record("changes", details.changes)
    if details.history:
        columns: Columns = {"round": ("Round", np.arange(len(details.history)) + 1)}
        for term, bandwidths in zip(fit.terms, zip(*details.history)):
            columns[f"bandwidth_{term}"] = (term, bandwidths)
        report.table("history", columns)
        report.note(
            "Each round tries other bandwidths for every term, and keeps those that improve the "
            "criterion of the whole model."
        )
    sweeps, labels = np.arange(len(details.changes)) + 1, ("Sweep", "Relative change")
    report.plot(plots.line("Final backfitting", sweeps, details.changes, labels, log=True))


MULTISCALE = ModelDescription(
    "multiscale",
    _build,
    references=("fotheringham2017", "yu2020"),
    options={
        "METHOD": Option(5, tr("Multiscale"), _parameters),
        "MODELS": Option(5, tr("Multiscale GWR"), ticked_in_dialog=True),
    },
    own_settings=("BANDWIDTHS",),
    report=ModelReport(
        _section,
        basic_fit=attrgetter("details.basic_fit"),
        term_searches=attrgetter("details.searches"),
        constant_terms=attrgetter("details.like_global"),
    ),
    next_steps=("stationaritytest", "collinearity", "smoothcoefficients", "predict", "surface"),
)


class MultiscaleGwrAlgorithm(ModelAlgorithm):
    key, group_key = "multiscalegwr", "fit"
    models = (MULTISCALE,)
    title = tr("Multiscale GWR (MGWR)")
    keywords = tr("regression,mgwr,scale,backfitting")
    stages = {"fit": 400}
    purpose = tr(
        "Fits GWR with a bandwidth for each term, so that one relationship can be local and "
        "another nearly global. Use it when the variables are unlikely to act at one scale. It "
        "takes longer than GWR, and says so if GWR fits better.\n"
        "The dependent field must be a measurement (Gaussian family). Tick 'Standardise the "
        "variables' under Advanced to get coefficients on the scale that mgwr reports."
    )
    reading = tr(
        "The fields and styles are those of GWR. A small bandwidth means that the relationship "
        "changes over short distances, and one near the number of features that it is global.\n"
        "The report draws each term's scale on the study area, and says whether the fit "
        "converged. Above 1,024 features the standard errors are approximate, and the report "
        "says how closely."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            *groups.kernel(*_parameters()),
            *groups.search(),
            *groups.errors(),
            *groups.testing(),
            *groups.fit_outputs(tr("Multiscale GWR"), bandwidth=False),
            *groups.bandwidths_used(),
        ]
