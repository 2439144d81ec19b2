"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers.layers import REPORTS, run


def test_comparison_of_every_model_outlives_a_failure(sample):
    result = run("comparemodels", sample.layer(), MODELS=list(range(11)), FOLDS=2, **REPORTS)
    rows = dict(zip(result.cells("model"), result.numbers("aicc", "cv_rmse", "moran_i")))
    assert rows["GWR"][0] == pytest.approx(sample.fit().aicc)
    assert np.isnan(rows.pop("Mixed GWR")).all() and "needs a global term" in result.warnings
    assert list(np.isnan(rows.pop("Robust GWR"))) == [True, False, False]
    assert np.isfinite(list(rows.values())).all()
    assert f"The evidence favours: {result['FAVOURED']}" in result.html
