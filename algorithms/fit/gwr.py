"""gwr:gwr"""

from __future__ import annotations

from typing import Any

from ...gwr_engine import GWR
from ..support.base import ModelAlgorithm
from ..support.common.compat import tr
from ..support.modelling.description import ModelDescription, Option
from ..support.modelling.options import gwr_options
from ..support.parameters import groups
from .space_time_gwr import SPACE_TIME

BASIC = ModelDescription(
    "basic",
    lambda run, data: GWR(**gwr_options(run, data)),
    references=("brunsdon1996", "fotheringham2002"),
    options={
        "METHOD": Option(0, tr("Basic GWR"), groups.local_linear),
        "MODELS": Option(1, tr("GWR"), ticked=True),
    },
    own_settings=("LOCAL_LINEAR",),
    over_time=SPACE_TIME,
)


class GwrAlgorithm(ModelAlgorithm):
    key, group_key = "gwr", "fit"
    models = (BASIC,)
    title = tr("Geographically weighted regression (GWR)")
    keywords = tr("regression,local,poisson,negative binomial,logistic,coefficients")
    purpose = tr(
        "Fits a regression around every feature, so that its coefficients can vary over the map. "
        "Use it when one equation for the whole area may hide regional differences.\n"
        "Choose the layer and the fields, and leave the bandwidth empty: the best one is "
        "searched for. For counts choose the Poisson or negative binomial "
        "family, and for yes or no the binomial."
    )
    reading = tr(
        "The report opens with the findings, and a verdict on each slope: it varies; a curve, an "
        "interaction or another scale explains that as well; or there is no evidence. The layer "
        "shows the standardised residuals; pick a coefficient's map in the results panel, or "
        "under Styles in the layer's menu. Grey features are not significant.\n"
        "b_ fields are coefficients, with standard errors (se_), t and p values, and sig_: "
        "1 or −1 where significant after correction. 'status' says why a value is NULL.\n"
        "Read the report's checks. With estimated errors, the standard errors allow for what "
        "they find; with classical ones, a failed check means that significant patches may be "
        "false.\n"
        "A failed check of the equation's shape has a remedy, which the panel applies."
    )

    def declare(self) -> list[Any]:
        settings = [*groups.local_model(), *groups.testing(), *groups.local_linear()]
        return [*settings, *groups.fit_outputs(tr("GWR"))]
