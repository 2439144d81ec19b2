"""A place's local equation beside the global one, or its components, as a small table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape

from ..algorithms.reports.prose.labels import field_label
from ..algorithms.reports.prose.numbers import MISSING, p_value, rounded
from ..algorithms.support.common.compat import tr
from ..algorithms.support.figure.caption import COMPONENTS_CAVEATS
from .result import Result

_NORMAL = 1.96
_FIGURES = (
    "predicted",
    "fitted",
    "residual",
    "local_r2",
    "local_i",
    "lag",
    "z_score",
    "p_norm",
    "p_sim",
    "cond_num",
)


def _estimate(value: float | None, low: float | None, high: float | None, bold: bool) -> str:
    if value is None or math.isnan(value):
        return f'<td align="right">{MISSING}</td>'
    text = f"<b>{rounded(value, 3)}</b>" if bold else rounded(value, 3)
    if low is not None and high is not None and math.isfinite(low):
        text += "<br><small>" + tr("{low} to {high}", low=rounded(low, 3), high=rounded(high, 3))
        text += "</small>"
    return f'<td align="right">{text}</td>'


def _table(rows: Sequence[str], note: str) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    table = f'<table width="100%" cellpadding="3" cellspacing="0">{body}</table>'
    return f"{table}<p><small>{note}</small></p>"


def _is_significant(result: Result, values: Mapping[str, float], term: str) -> bool:
    if f"sig_{term}" in values:
        return abs(values[f"sig_{term}"]) == 1
    limit = (result.model.get("critical_t") or {}).get(term) or math.nan
    return abs(values[f"b_{term}"]) >= limit * values.get(f"se_{term}", math.nan)


def _terms(result: Result, values: Mapping[str, float]) -> str:
    overall, reach = result.model.get("global") or {}, result.model.get("t_of_interval") or _NORMAL
    header = f'<th></th><th align="right">{tr("Here")}</th>'
    rows = [f'{header}<th align="right">{tr("Global")}</th>' if overall else header]
    for term in result.terms:
        value, half = values[f"b_{term}"], reach * values.get(f"se_{term}", math.nan)
        cells = _estimate(value, value - half, value + half, _is_significant(result, values, term))
        if overall:
            estimate, low, high = overall.get(term) or [None] * 3
            cells += _estimate(estimate, low, high, False)
        rows.append(f"<td>{escape(tr('Constant') if term == 'const' else term)}</td>{cells}")
    notes = [tr("With 95% intervals.")] if any(name.startswith("se_") for name in values) else []
    if result.model.get("critical_t") or any(name.startswith("sig_") for name in values):
        notes.append(tr("Bold is significant after correction."))
    if curved := result.model.get("curves"):
        message = tr("The fit adds a curve for {terms}, which the report plots.")
        notes.append(escape(message.format(terms=", ".join(curved))))
    if result.settings.get("STANDARDIZE"):
        notes.append(tr("The variables are standardised."))
    if result.settings.get("DEPENDENT_SCALE") in (1, 2):
        scale = tr("logarithm") if result.settings["DEPENDENT_SCALE"] == 1 else tr("square root")
        notes.append(tr("They and the residual are on the scale of the {scale}.", scale=scale))
    if result.model.get("family", "gaussian") != "gaussian":
        notes.append(tr("They act on the log of the rate or the odds."))
    return _table(rows, " ".join(notes))


def _components(values: Mapping[str, float]) -> str:
    """A column for each component, with its share, its score and the fields' loadings."""
    numbers = [name.removeprefix("pv_") for name in values if name.startswith("pv_")]
    names = {tr("Share (%)"): "pv_", tr("Score"): "score_"}
    rows = [(label, [f"{start}{number}" for number in numbers]) for label, start in names.items()]
    for field in (name.removeprefix("l1_") for name in values if name.startswith("l1_")):
        rows.append((field, [f"l{number}_{field}" for number in numbers]))
    header = "".join(f'<th align="right">{number}</th>' for number in numbers)
    lines = [f'<th align="left">{tr("Component")}</th>{header}']
    for label, usual_names in rows:
        cells = (_estimate(values.get(name), None, None, False) for name in usual_names)
        lines.append(f"<td>{escape(label)}</td>{''.join(cells)}")
    return _table(lines, tr("The fields' rows are their loadings."))


def equation_html(result: Result, values: Mapping[str, float], title: str, status: str = "") -> str:
    parts = [f"<p><b>{escape(title)}</b></p>"]
    if status not in ("", "ok"):
        parts.append(f"<p>{escape(tr('Status: {status}.', status=status))}</p>")
    if result.terms:
        parts.append(_terms(result, values))
    if "pv_1" in values:
        parts.append(_components(values))
    shown = [name for name in _FIGURES if name in values]
    shown += [name for name in values if name.startswith(("mean_", "sd_"))]
    figures = [
        escape(f"{field_label(name)}: {(p_value if name[:2] == 'p_' else rounded)(values[name])}")
        for name in shown
    ]
    return "".join([*parts, f"<p>{'<br>'.join(figures)}</p>"])


def verdicts_html(result: Result) -> str:
    """Empty for a record without any."""
    if caveat := COMPONENTS_CAVEATS.get(str(result.model.get("components_vary"))):
        return escape(caveat)
    rows = []
    for row in result.record.get("verdicts") or []:
        shape = str(row["explained_by"]).replace("the dependent variable", result.dependent)
        words = {
            "varies": tr("varies, over time too") if row.get("moves") else tr("varies"),
            "shape": tr("explained as well by {shape}", shape=shape),
        }
        text = escape(words.get(row["verdict"], tr("no evidence")))
        rows.append(
            f"{escape(row['term'])}: {f'<b>{text}</b>' if row['verdict'] == 'varies' else text}"
        )
    return "<br>".join([f"<b>{tr('Which slopes vary')}</b>", *rows]) if rows else ""
