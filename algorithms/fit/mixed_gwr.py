"""gwr:mixedgwr"""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...gwr_engine import Fit, MixedDetails, MixedGWR
from ..reports.document import Report
from ..reports.model_report import ModelReport
from ..reports.prose.numbers import listed
from ..reports.tables import estimate_columns
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, Option
from ..support.modelling.options import local_options
from ..support.output.run import Run
from ..support.parameters import groups, kinds
from ..support.reading.regression.variables import Regression


def _parameters() -> list[Parameter]:
    constant = tr("Keep the constant the same everywhere.")
    return [
        groups.global_terms(),
        kinds.flag("GLOBAL_CONSTANT", tr("Global constant (mixed)"), constant),
    ]


def _build(run: Run, data: Regression) -> MixedGWR:
    options = local_options(run, data)
    terms, constant = data.terms_of("GLOBAL_TERMS"), run.flag("GLOBAL_CONSTANT")
    run.report.setting("global_terms", tr("Global terms"), ["const", *terms] if constant else terms)
    return MixedGWR(global_terms=terms, global_constant=constant, **options)


def _methods(report: Report, fit: Fit) -> str:
    held = listed(report.value("global_terms") or ["no term"])
    return f"We gave {held} one coefficient for the whole map."


def _global_terms(fit: Fit[MixedDetails, float]) -> list[str]:
    return [term for term, is_global in zip(fit.terms, fit.details.is_global) if is_global]


def _section(report: Report, fit: Fit[MixedDetails, float], *_: object) -> None:
    report.heading("Global terms of the mixed model")
    columns, held = estimate_columns(fit).items(), fit.details.is_global
    report.table("global_terms", {key: (label, cells[held]) for key, (label, cells) in columns})


MIXED = ModelDescription(
    "mixed",
    _build,
    references=("fotheringham2002", "mei2004"),
    options={
        "METHOD": Option(4, tr("Mixed"), _parameters),
        "MODELS": Option(4, tr("Mixed GWR"), _parameters),
    },
    own_settings=("GLOBAL_TERMS", "GLOBAL_CONSTANT"),
    report=ModelReport(_section, _methods, global_terms=_global_terms),
)


class MixedGwrAlgorithm(ModelAlgorithm):
    key, group_key = "mixedgwr", "fit"
    models = (MIXED,)
    title = tr("Mixed GWR")
    keywords = tr("regression,semiparametric,global,fixed")
    purpose = tr(
        "Fits GWR in which some coefficients are the same everywhere. Use it when GWR "
        "finds no evidence that a relationship varies, and your subject agrees: holding it fixed "
        "makes the others more precise.\n"
        "List every variable under the explanatory fields, and the fixed ones again under the "
        "global fields. The dependent field must be a measurement (Gaussian family)."
    )
    reading = tr(
        "The fields and styles are those of GWR. A global term has one value at all features, "
        "and is tested once, without correction. The report lists the global terms with their "
        "standard errors."
    )

    def declare(self) -> list[Any]:
        model = [*groups.data(), *_parameters(), *groups.kernel(), *groups.search()]
        return [*model, *groups.errors(), *groups.testing(), *groups.fit_outputs(tr("Mixed GWR"))]
