"""The part of a fit's report that only one kind of model has."""

from __future__ import annotations

import math

import numpy as np

from ...gwr_engine import (
    EARTH_RADIUS,
    ExpansionDetails,
    Fit,
    GeneralisedDetails,
    MixedDetails,
    MixtureDetails,
    MultiscaleDetails,
    RidgeDetails,
    RobustDetails,
    SpatialDetails,
)
from . import maps, plots
from .choosing.tests import describe_impacts
from .document import Report
from .prose.numbers import rounded
from .tables import Columns, f_test_columns, quartile_columns, search_record


def describe(
    report: Report, fit: Fit, places: maps.Places | None, bandwidth_unit: str, distance_unit: str
) -> None:
    details = fit.details
    if isinstance(details, RobustDetails):
        _robust(report, fit, details, places)
    elif isinstance(details, RidgeDetails):
        _ridge(report, details, places)
    elif isinstance(details, MixedDetails):
        _mixed(report, fit, details)
    elif isinstance(details, MultiscaleDetails):
        _scales(report, fit, details, places, bandwidth_unit, distance_unit)
        _convergence(report, fit, details, bandwidth_unit)
    elif isinstance(details, ExpansionDetails):
        _expansion(report, fit, details)
    elif isinstance(details, SpatialDetails):
        _spatial(report, details)
    elif isinstance(details, GeneralisedDetails):
        _generalised(report, details)
    elif isinstance(details, MixtureDetails):
        _mixture(report, fit, details)


def _robust(report: Report, fit: Fit, details: RobustDetails, places: maps.Places | None) -> None:
    report.heading("Outliers")
    weights = details.weights
    figures = {
        "outliers": ("Outliers (weight 0)", details.outliers),
        "down_weighted": ("Partly down-weighted", int(((weights > 0) & (weights < 1)).sum())),
        "iterations": ("Refits", details.iterations),
        "converged": ("Converged", details.converged),
    }
    report.figures("robust", figures)
    report.note(
        "The robust fit's RSS, R² and criteria count each feature by its robust weight, so they "
        "cannot be compared with the other models'. Its σ² is the weighted mean square, scaled "
        "up for the tails that the cuts remove from normal errors."
    )
    report.heading("Local coefficients of basic GWR")
    basic = quartile_columns(details.basic_fit.coefficients)
    report.table("basic_coefficients", {"term": ("Term", fit.terms), **basic})
    if places is not None:
        report.plot(
            maps.value_map("Weight lost (1 is an outlier)", places, 1 - weights, limits=(0, 1))
        )


def _ridge(report: Report, details: RidgeDetails, places: maps.Places | None) -> None:
    report.heading("Ridge penalty")
    figures = {
        "penalised": ("Locations with a penalty", int((details.penalties > 0).sum())),
        "median": ("Median λ", np.median(details.penalties)),
        "maximum": ("Largest λ", details.penalties.max()),
    }
    report.figures("ridge", figures)
    report.note(
        "Ridge estimates are biased on purpose, so they have no standard errors or tests. The "
        "condition numbers are those of the data, before the penalty."
    )
    if places is not None:
        report.plot(maps.value_map("λ", places, details.penalties))


def _mixed(report: Report, fit: Fit, details: MixedDetails) -> None:
    report.heading("Global terms of the mixed model")
    labels = {
        "term": "Term",
        "estimate": "Estimate",
        "std_error": "Standard error",
        "t": "t",
        "p": "p",
    }
    columns = zip(labels.items(), (np.array(fit.terms), *fit.first_row()))
    report.table(
        "global_terms", {key: (label, row[details.is_global]) for (key, label), row in columns}
    )


def _scales(
    report: Report,
    fit: Fit,
    details: MultiscaleDetails,
    places: maps.Places | None,
    bandwidth_unit: str,
    distance_unit: str,
) -> None:
    report.heading("Scale of each term")
    columns = {
        "term": ("Term", fit.terms),
        "bandwidth": (f"Bandwidth ({bandwidth_unit})", fit.bandwidth),
        "radius": (f"Median radius ({distance_unit})", details.radii),
        "percent_of_extent": (
            "% of the study area's diagonal",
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
        f"{rounded(details.basic_fit.bandwidth)} {bandwidth_unit}."
    )
    if places is not None:
        radii = details.radii / (math.radians(EARTH_RADIUS) if places.geographic else 1)
        for term, radius in list(zip(fit.terms, radii))[: maps.MOST_MAPS]:
            report.plot(plots.kernel_reach(f"Scale of {term}", places, radius))


def _convergence(report: Report, fit: Fit, details: MultiscaleDetails, unit: str) -> None:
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
            "Each round searches every term's bandwidth on its partial residuals. If the whole "
            "model's criterion then found better ones, they are in the last row."
        )
    sweeps, labels = np.arange(len(details.changes)) + 1, ("Sweep", "Relative change")
    report.plot(plots.line("Final backfitting", sweeps, details.changes, labels, log=True))


def _expansion(report: Report, fit: Fit, details: ExpansionDetails) -> None:
    report.heading("Do the coefficients drift?")
    tests = f_test_columns([details.test, *details.term_tests])
    report.table("f_tests", {"term": ("Expansion of", ["all terms", *fit.terms]), **tests})
    report.heading("Expanded terms")
    columns = {
        "term": ("Term", np.repeat(fit.terms, len(details.powers))),
        "power": ("Times", details.powers * len(fit.terms)),
        "estimate": ("Estimate", details.estimates.ravel()),
        "std_error": ("Standard error", details.std_errors.ravel()),
        "t": ("t", (details.estimates / details.std_errors).ravel()),
    }
    report.table("expanded_terms", columns)
    report.note("u runs east and v north, each with mean 0 and standard deviation 1.")


def _spatial(report: Report, details: SpatialDetails) -> None:
    report.heading("Spatial parameter")
    figures = {
        "rho": ("λ (error)" if details.kind == "error" else "ρ (lag)", details.rho),
        "std_error": ("Standard error", details.rho_se),
        "likelihood_ratio": (
            "Likelihood ratio against the global regression",
            details.likelihood_ratio,
        ),
        "p": ("Its p value", details.p),
    }
    report.figures("spatial", figures)
    note = "Fitted values and R² use the neighbours' observed values, so compare models by AICc."
    if details.kind != "error":
        note += " A change spills over to neighbours, so a coefficient is not the whole effect."
    report.note(note)
    describe_impacts(report, details.impacts)


def _generalised(report: Report, details: GeneralisedDetails) -> None:
    report.heading("Likelihood")
    figures = {
        "restricted_log_likelihood": (
            "Restricted log-likelihood",
            details.restricted_log_likelihood,
        ),
        "likelihood_ratio": (
            "Likelihood ratio against the global regression",
            details.likelihood_ratio,
        ),
    }
    report.figures("generalised", figures)
    fitted = "leave the correlated error in the residuals, whose Moran's I therefore stays high"
    report.note(
        "The estimates maximise the restricted likelihood (REML). The criteria and the ratio use "
        "the maximum of the full one, which compares between models. Fitted values "
        f"{fitted if details.effects is None else 'include the effect of the group'}."
    )


def _mixture(report: Report, fit: Fit, details: MixtureDetails) -> None:
    report.heading("Mass points")
    columns: Columns = {
        "component": ("Component", np.arange(len(details.masses)) + 1),
        "weight": ("Weight", details.masses),
    }
    for term, points, is_random in zip(fit.terms, details.mass_points.T, details.is_random):
        columns[f"b_{term}"] = (term if is_random else f"{term} (fixed)", points)
    report.table("mass_points", columns)
    report.note(
        "Each feature's coefficients are posterior means over these components. The criteria "
        "above use the full likelihood; for counts, the global regression's use the deviance, so "
        "compare the two by their log-likelihoods."
    )
    counts, bics = zip(*details.bics.items())
    report.table("components", {"components": ("Components", counts), "bic": ("BIC", bics)})
    report.record("log_likelihoods", details.history)
    cycles, labels = np.arange(len(details.history)), ("Cycle", "Log-likelihood")
    report.plot(plots.line("Progress of EM", cycles, details.history, labels))
