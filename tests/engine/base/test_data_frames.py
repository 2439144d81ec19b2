import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_array_equal

from gwr_engine import GWR, GWRError

MODEL = GWR(bandwidth=40)


@pytest.fixture
def frames():
    pandas = pytest.importorskip("pandas")
    coords, X, y = simulate.stationary(80)
    return coords, pandas.DataFrame(X, columns=["a", "b"]), pandas.Series(y)


def test_rows_in_another_order_are_refused_and_other_labels_are_not(frames):
    coords, X, y = frames
    with pytest.raises(GWRError, match=r"y\.loc\[X\.index\]"):
        MODEL.fit(coords, X, y.sort_values())
    with pytest.raises(GWRError, match="X and weights"):
        MODEL.fit(coords, X, y, weights=y.abs()[::-1])
    relabelled = MODEL.fit(coords, X.set_index(X.index + 100), y)
    assert_array_equal(relabelled.fitted, MODEL.fit(coords, X, y).fitted)


def test_classes_and_dates_are_not_read_as_numbers(frames):
    coords, X, y = frames
    with pytest.raises(GWRError, match="'b' is categorical"):
        MODEL.fit(coords, X.assign(b=X["b"].round().astype(int).astype("category")), y)
    with pytest.raises(GWRError, match="'b' holds dates"):
        MODEL.fit(coords, X.assign(b=np.arange(80).astype("datetime64[D]")), y)


@pytest.mark.parametrize("kind", ["datetime64[D]", "timedelta64[D]"])
def test_numpys_dates_are_refused_too(kind):
    coords, _, y = simulate.stationary(80)
    with pytest.raises(GWRError, match="Make it a number"):
        MODEL.fit(coords, np.arange(80).astype(kind), y)
