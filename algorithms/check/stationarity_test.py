"""gwr:stationaritytest"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...gwr_engine import leung_tests, monte_carlo_test
from ..fit.gwr import BASIC
from ..reports.checks import describe_stationarity, stationarity_verdicts
from ..support.base import Algorithm
from ..support.common import compat
from ..support.common.compat import tr
from ..support.modelling.fitting import fit_model, report_fit
from ..support.modelling.options import random_options
from ..support.output.run import Run
from ..support.output.writing.layers import TableOutput
from ..support.output.writing.table import Column
from ..support.parameters import groups, kinds
from ..support.reading.layer import Layer
from ..support.reading.variables import Regression

F3_FIELDS = {"f3": "statistic", "f3_df1": "df1", "f3_df2": "df2", "f3_p": "p"}


class StationarityTestAlgorithm(Algorithm):
    key, group_key = "stationaritytest", "check"
    title = tr("Test of stationarity")
    keywords = tr("monte carlo,leung,f test,variation,significance")
    stages = {"fit": 30, "permute": 100, "f_tests": 40}
    purpose = tr(
        "Tests whether each coefficient really varies over the map. Local coefficients always "
        "differ somewhat by chance, so use it before you interpret their pattern. Give it the "
        "settings of your GWR."
    )
    reading = tr(
        "The table has a row per term. mc_p is the Monte Carlo test: below 0.05, the "
        "coefficient varies. With estimated errors it is the share of simulated maps with a "
        "constant coefficient that vary as much as the real one. With classical errors the "
        "features are shuffled instead, which finds false variation where errors are "
        "correlated.\n"
        "f3_p is Leung's F3 test. The F tests need the Gaussian family, and are NULL where "
        "estimated errors are not independent and equal.\n"
        "F1 and F2 test GWR as a whole against the global regression. A term that does not vary "
        "can be made global in 'Mixed GWR'."
    )

    def declare(self) -> list[Any]:
        return [
            *groups.local_model(),
            *groups.random(99),
            kinds.sink(tr("Stationarity tests"), tr("A row per term."), compat.TABLE),
            *kinds.numbers(F1="F1", F1_P=tr("p value of F1"), F2="F2", F2_P=tr("p value of F2")),
            *groups.bandwidth_used(),
            *groups.counted(),
        ]

    def execute(self, run: Run) -> None:
        output, data = TableOutput(run), Regression(run, Layer(run))
        fit = fit_model(run, data, BASIC)
        run.phase(tr("Permuting") if fit.errors is None else tr("Simulating"))
        test = monte_carlo_test(fit, runner=run.stage.permute, **random_options(run))
        if len(test.simulated) < 19:
            run.warn(tr("With fewer than 19 permutations, no Monte Carlo p value can reach 0.05."))
        leung = leung_tests(fit, run.stage.f_tests)
        for name in ("f1", "f2"):
            whole = leung and getattr(leung, name)
            run.output_numbers(
                **{name.upper(): whole and whole.statistic, f"{name.upper()}_P": whole and whole.p}
            )
        for sentence in stationarity_verdicts(test, leung):
            run.inform(sentence)
        columns = [
            Column("term", np.array(test.terms, dtype=object), str),
            Column("sd", test.sd),
            Column("mc_p", test.p),
        ]
        for name, part in F3_FIELDS.items():
            values = [getattr(f3, part) for f3 in leung.f3] if leung else [np.nan] * len(test.terms)
            columns.append(Column(name, np.array(values)))
        output.write(columns)
        run.present(data.dependent, {})
        describe_stationarity(run.report, test, leung)
        report_fit(run, data, BASIC, fit, maps=False, judged=False)
