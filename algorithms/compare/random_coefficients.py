"""gwr:randomcoefficients"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...gwr_engine import MAX_COMPONENTS
from ..reports import colours
from ..support.base import Algorithm
from ..support.common.compat import tr
from ..support.modelling.fitting import deliver_fit, fit_model
from ..support.modelling.options import random_model
from ..support.output.run import Run
from ..support.output.styling import styles
from ..support.output.styling.presentation import Style
from ..support.output.writing.layers import LayerOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression


class RandomCoefficientsAlgorithm(Algorithm):
    key, group_key = "randomcoefficients", "compare"
    title = tr("Random coefficient model")
    keywords = tr("mixture,npml,latent class,overdispersion,em")
    purpose = tr(
        "Lets coefficients differ between features without regard to where they are: each "
        "feature belongs to one of a few hidden groups. Use it to ask whether the differences "
        "that GWR maps are spatial at all, or for counts that vary more than Poisson allows."
    )
    reading = tr(
        "The report lists the groups, called mass points, with their weights. Each feature gets "
        "its posterior mean coefficients, its most probable group (component) and that group's "
        "probability (post_prob).\n"
        "If the map of the coefficients shows a pattern although the model ignores location, "
        "the variation is spatial."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.data(),
            *groups.family(),
            groups.random_terms(),
            kinds.number(
                "COMPONENTS",
                tr("Components (empty: by BIC)"),
                tr("The number of mass points. Empty tries up to 10, while the BIC improves."),
                low=1,
                high=MAX_COMPONENTS,
                whole=True,
            ),
            *kinds.advanced(kinds.seed()),
            *groups.replace_results(),
            kinds.sink(tr("Random coefficients"), tr("Every feature, with its coefficients.")),
            *kinds.numbers(LOG_LIKELIHOOD=tr("Log-likelihood"), AIC="AIC", BIC="BIC"),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        data, components = Regression(run, Layer(run)), run.optional_number("COMPONENTS")
        output = LayerOutput(run, data.layer)
        model = random_model(run, data, None if components is None else int(components))
        fit = fit_model(run, data, model)
        details, count = fit.details, len(fit.details.masses)
        run.inform(tr("Components: {count}.", count=count))
        extra = [
            Column("component", details.component, int),
            Column("post_prob", details.probability),
        ]

        def component_style(names: dict[str, str]) -> dict[str, Style]:
            shades = (colours.along(colours.SEQUENTIAL, at) for at in np.linspace(0, 1, count))
            classes = [(number, str(number), shade) for number, shade in enumerate(shades, 1)]
            return {
                tr("Component"): styles.categories(tr("Component"), names["component"], classes)
            }

        deliver_fit(run, data, output, fit, extra, component_style)
