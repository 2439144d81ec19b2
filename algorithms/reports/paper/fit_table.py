"""Makes the table for a paper from a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....gwr_engine import Fit, Impact, Verdict, quantiles
from ..document import Report
from ..model_report import ModelReport
from ..prose.effects import modelled_quantity, on_scale
from ..prose.methods import CORRECTIONS_USED, TRAVELLED, classes_used, limited_reach
from ..prose.numbers import MISSING, listed, p_value, rounded
from ..tables import fit_labels
from ..verdicts import VERDICT_LABELS
from .table import Cell, Heading, PaperTable

Columns = dict[Heading, Sequence[Cell]]
# With their decimals; None for three digits.
_FIGURES = {"r2": 3, "adj_r2": 3, "aicc": 1, "log_likelihood": 1, "enp": 1, "cv": None}
_SHORT_LABELS = {"aicc": "AICc", "enp": "Effective parameters", "cv": "CV"}
_NORMAL = 1.96


def _figure(value: float, digits: int = 3) -> Cell:
    return Cell(rounded(value, digits), float(value))


def _share(share: float) -> Cell:
    """It never rounds to none or to all."""
    text = "<0.1" if 0 < share < 0.0005 else ">99.9" if 0.9995 <= share < 1 else ""
    return Cell(text or f"{100 * share:.1f}", 100 * float(share))


def _decimals_of(values: np.ndarray, error: float) -> int | None:
    """Three digits of a typical coefficient, and one of its global error. None if too many."""
    size = float(np.fmax(quantiles(np.abs(values), [0.75])[0], error))
    if not 1e-5 <= size < 1e9:
        return None
    for_size = 2 - math.floor(math.log10(size))
    for_error = -math.floor(math.log10(error)) if error > 0 else 0
    return max(0, for_size, min(for_error, for_size + 3))


def _in_rows(decimals: Sequence[int | None], values: Any) -> list[Cell]:
    return [
        Cell(f"{value:,.{count}f}", float(value))
        if count is not None and math.isfinite(value)
        else _figure(value)
        for value, count in zip(values, decimals)
    ]


def _estimates(group: str, fit: Fit, decimals: Sequence[int | None]) -> Columns:
    """Of a fit with one equation."""
    estimates, errors = fit.first_row()[:2]
    reach = fit.critical_t(0.05, "none") * errors
    parts = {"Estimate": estimates, "Lower 95%": estimates - reach, "Upper 95%": estimates + reach}
    return {Heading(group, label): _in_rows(decimals, values) for label, values in parts.items()}


def _tests(group: str, fit: Fit[Any, Any], decimals: Sequence[int | None]) -> Columns:
    _, errors, t, p = fit.first_row()
    vifs = (fit.global_fit or fit).details.vifs
    return {
        Heading(group, "SE"): _in_rows(decimals, errors),
        Heading(group, "z" if np.isinf(fit.test_dof) else "t"): _in_rows([2] * len(t), t),
        Heading(group, "p"): [Cell(p_value(each).replace(" ", ""), float(each)) for each in p],
        Heading(group, "VIF"): [Cell(), *map(_figure, vifs)],
    }


def _total_impacts(impacts: Sequence[Impact], decimals: Sequence[int | None]) -> Columns:
    """The constant and the lagged terms have none."""
    columns: Columns = {}
    for label, side in (("Estimate", 0), ("Lower 95%", -1), ("Upper 95%", 1)):
        totals = [each.total + side * _NORMAL * each.total_se for each in impacts]
        rest = [Cell()] * (len(decimals) - len(impacts) - 1)
        columns[Heading("Total impact", label)] = [Cell(), *_in_rows(decimals[1:], totals), *rest]
    return columns


def _local_spread(group: str, fit: Fit, decimals: Sequence[int | None]) -> Columns:
    rows = []
    for values, is_local in zip(fit.coefficients.T, fit.is_local):
        known = values[np.isfinite(values)]
        moments = (known.mean(), known.std() if is_local else 0.0) if len(known) else (np.nan,) * 2
        rows.append([*moments, *quantiles(known, [0, 0.5, 1])])
    labels = ("Mean", "SD", "Min", "Median", "Max")
    in_rows = partial(_in_rows, decimals)
    return {Heading(group, label): in_rows(values) for label, values in zip(labels, zip(*rows))}


def _local_findings(
    group: str, fit: Fit, model: ModelReport, verdicts: Sequence[Verdict]
) -> Columns:
    columns: Columns = {}
    if fit.bandwidth is not None:
        sizes, held = np.broadcast_to(fit.bandwidth, len(fit.terms)), model.global_terms(fit)
        columns[Heading(group, "Bandwidth")] = [
            Cell("global") if term in held else _figure(size, 4)
            for term, size in zip(fit.terms, sizes)
        ]
    if fit.significance is not None:
        for label, sign in ((">0", 1), ("<0", -1)):
            shares = (fit.significance == sign).mean(axis=0)
            columns[Heading("Significant (%)", label)] = list(map(_share, shares))
    if verdicts:
        words = (Cell(VERDICT_LABELS[each.verdict]) for each in verdicts)
        columns[Heading("", "Verdict", "center")] = [Cell(), *words]
    return columns


def _fit_figures(fit: Fit, model: ModelReport) -> dict[str, Cell]:
    labels = fit_labels(fit.family) | _SHORT_LABELS
    figures = {"Observations": _figure(fit.n)}
    values = [getattr(fit, key) for key in _FIGURES]
    figures |= zip(map(labels.__getitem__, _FIGURES), _in_rows(list(_FIGURES.values()), values))
    own = {"θ": fit.theta, **model.figures(fit)}
    return figures | {label: _figure(value) for label, value in own.items() if value is not None}


def _figure_rows(
    headings: Sequence[Heading], by_group: Mapping[str, dict[str, Cell]]
) -> list[list[Cell]]:
    """Those that the last group has. Each group's stand under the first of its columns."""
    groups, rows = [each.group for each in headings], []
    for label, own in list(by_group.values())[-1].items():
        if own.text != MISSING:
            rows.append([Cell(label), *[Cell()] * (len(headings) - 1)])
            for group, figures in by_group.items():
                rows[-1][groups.index(group)] = figures.get(label, Cell())
    return rows


def _how_tested(report: Report, fit: Fit, model: ModelReport) -> list[str]:
    overall = fit.global_fit or fit
    own, its = (
        "classical" if each.errors is None else "estimated"
        for each in (overall if fit.std_errors is None else fit, overall)
    )
    other = "" if own == its else f", and the global regression's are {its}"
    sentences = [f"Standard errors are {own}{other}."]
    if not model.has_one_equation and fit.significance is not None:
        sentences.append(
            f"Significant: the share of {report.row}s, at the {100 * fit.alpha:g}% level, "
            f"{CORRECTIONS_USED[fit.correction]}."
        )
    return sentences


def _note(
    report: Report, fit: Fit, model: ModelReport, verdicts: Sequence[Verdict], unit: str
) -> str:
    sentences = _how_tested(report, fit, model)
    if fit.family != "gaussian":
        sentences.append(f"Coefficients act on {modelled_quantity(report, fit)}.")
    sentences += classes_used(report.class_phrases, fit.terms)
    if weights := report.value("weights"):
        sentences.append(f"The field {weights} gives prior weights.")
    if report.value("standardize"):
        sentences.append("The variables are standardised.")
    if fit.bandwidth is not None:
        sentences.append(f"Bandwidths are in {unit}.")
    if report.value("metric") in TRAVELLED:
        sentences.append(f"The kernel measures {TRAVELLED[report.value('metric')]}.")
        sentences += limited_reach(report)
    if report.value("time_scale") is not None:
        sentences.append(f"The time scale is {report.shown('time_scale')}.")
    if verdicts:
        sentences.append("Verdict: whether the slope varies beyond chance and correlated errors.")
    if any(each.verdict == "shape" for each in verdicts):
        sentences.append("Shape: one curve, interaction or scale explains its variation as well.")
    if math.isfinite(fit.cv):
        left_out = "group" if fit.leaves_groups_out else "observation"
        mean = "mean of the squared error times the weight," if weights else "mean squared error"
        sentences.append(f"CV is the {mean} with each {left_out} left out.")
    if fit.curved_terms:
        sentences.append(f"The model adds a curve to the slope of {listed(fit.curved_terms)}.")
    missing = zip(fit.terms, np.isnan(fit.coefficients).sum(axis=0))
    if gaps := [f"{term} at {count:,}" for term, count in missing if count]:
        sentences.append(f"Some {report.row}s have no estimate: {listed(gaps)}.")
    return " ".join([*sentences, *model.cautions(fit)])


def add_paper_table(
    report: Report, fit: Fit, model: ModelReport, verdicts: Sequence[Verdict], unit: str
) -> None:
    """``unit`` is the bandwidth's."""
    errors, group = (fit.global_fit or fit).first_row()[1], fit.model
    decimals = list(map(_decimals_of, fit.coefficients.T, errors))
    names = [Cell("Constant"), *map(Cell, fit.terms[1:])]
    columns: Columns = {Heading("", "Term", "left"): names}
    figures = {}
    if fit.global_fit is not None:
        columns |= _estimates(model.baseline_title, fit.global_fit, decimals)
        figures[model.baseline_title] = _fit_figures(fit.global_fit, ModelReport())
    figures[group] = _fit_figures(fit, model)
    if model.has_one_equation:
        columns |= _estimates(group, fit, decimals) | _tests(group, fit, decimals)
        columns |= _total_impacts(model.impacts(fit), decimals) if model.impacts(fit) else {}
    else:
        columns |= _local_spread(group, fit, decimals)
        columns |= _local_findings(group, fit, model, verdicts)
    table = PaperTable(
        f"{fit.model} of {on_scale(fit, report.value('dependent') or 'y')}",
        list(columns),
        list(zip(*columns.values())),
        _figure_rows(list(columns), figures),
        _note(report, fit, model, verdicts, unit),
    )
    report.add_paper_table(table)
