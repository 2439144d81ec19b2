"""The record of a run, which travels with its results. docs/results.md has its format."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from .....gwr_engine import Fit, __version__
from ....reports.document import plain, run_mark
from ..run import Run
from ..styling.presentation import Presentation
from .script import settings_of, shareable_address

FORMAT_VERSION = 1


def model_record(fit: Fit, timed: bool) -> dict[str, Any]:
    overall, equation = fit.global_fit, None
    if overall is not None and overall.std_errors is not None:
        estimates, errors = overall.first_row()[:2]
        reach = overall.critical_t(alpha=0.05, correction="none")
        rows = np.column_stack([estimates, estimates - reach * errors, estimates + reach * errors])
        equation = dict(zip(overall.terms, rows))
    interval = None if fit.std_errors is None else fit.critical_t(0.05, "none")[0]
    return ({"time": {"scale": fit.details.time_scale}} if timed else {}) | {
        "name": fit.model,
        "terms": fit.terms,
        "family": fit.family,
        "bandwidth": fit.bandwidth,
        "global": equation,
        "t_of_interval": interval,
        "curves": fit.curved_terms,
    }


def record_of(run: Run, presentation: Presentation, page: str) -> str:
    """``page`` is the report, or empty."""
    report = run.delivery.targets.get("REPORT")
    inputs = {
        name: [
            {"name": each.name, "id": each.in_project, "address": shareable_address(each)}
            for each in sources
        ]
        for name, sources in run.sources.items()
        if sources
    }
    content = {
        "format_version": FORMAT_VERSION,
        "plugin_version": __version__,
        "algorithm": run.algorithm.id(),
        "settings": settings_of(run),
        "inputs": inputs,
        "of_a_selection": bool(run.part("INPUT")),
        "travel": run.travel_record,
        "results": run.report.results,
        "report": report and str(report.file),
        "report_is_temporary": bool(report and report.temporary),
        "report_mark": run_mark(page),
        "fields": presentation.names,
        "fingerprint": presentation.fingerprint,
        "model": run.model_record,
        "classes": run.report.class_phrases,
        "at_time": run.report.value("at_time"),
        "checks": [asdict(check) for check in run.checks],
        "verdicts": [asdict(verdict) for verdict in run.verdicts],
        "table": run.report.paper_table and asdict(run.report.paper_table),
    }
    return json.dumps(plain(content), allow_nan=False)
