"""Each algorithm through Processing: that its fields and figures are the engine's."""

import numpy as np
import pytest
from helpers.layers import REPORTS, error, run


def test_comparison_of_every_model_outlives_a_failure(sample):
    result = run("comparemodels", sample.layer(), MODELS=list(range(11)), FOLDS=2, **REPORTS)
    rows = dict(zip(result.cells("model"), result.numbers("aicc", "cv_rmse", "moran_i")))
    assert rows["GWR"][0] == pytest.approx(sample.fit().aicc)
    assert np.isnan(rows.pop("Mixed GWR")).all() and "needs a global term" in result.warnings
    assert list(np.isnan(rows.pop("Robust GWR"))) == [True, False, False]
    assert np.isfinite(list(rows.values())).all()
    assert f"The evidence favours: {result['FAVOURED']}" in result.html
    ranks = dict(zip(result.cells("model"), result.cells("rank")))
    assert ranks[result["FAVOURED"]] == 1 and ranks["Robust GWR"] is None
    assert sorted(filter(None, ranks.values())) == list(range(1, 10))


def test_only_models_that_suit_the_family_are_compared(sample):
    layer = sample.layer(y=(sample.y > np.median(sample.y)) * 1.0)
    result = run("comparemodels", layer, FAMILY=2, FOLDS=2, BANDWIDTH=70)
    assert result.cells("model") == ["Global regression", "GWR", "Random coefficients"]
    assert "Gaussian family only" not in result.warnings
    assert "Gaussian family only" in error("comparemodels", layer, FAMILY=2, MODELS=[6, 9])
