import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_allclose, assert_array_equal

from gwr_engine import GWR, GWRError, RowError


class Frame:
    """As much of a data frame as the engine looks at."""

    def __init__(self, values, columns):
        self.values, self.columns = values, columns

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype=dtype)


def test_a_data_frame_names_the_terms_and_is_matched_by_name():
    coords, X, y = simulate.varying()
    fit = GWR(bandwidth=50).fit(coords, Frame(X, ["a", "b", "const"]), y)
    assert fit.terms == ["const", "a", "b", "const_2"]
    assert_allclose(fit.predict(coords, Frame(X[:, ::-1], ["const", "b", "a"])), fit.fitted)
    with pytest.raises(GWRError, match="columns that the model was fitted on"):
        fit.predict(coords, Frame(X, ["a", "b", "other"]))
    assert "const_2" in fit.summary()


def test_inputs_are_neither_changed_nor_shared():
    arrays = simulate.varying()
    for array in arrays:
        array.setflags(write=False)
    fit = GWR(standardize=True).fit(*arrays)
    before = fit.predict(*arrays[:2]).predicted
    coords, X = arrays[0].copy(), arrays[1].copy()
    for array in arrays:
        array.setflags(write=True)
        array[...] = 0
    assert_array_equal(fit.predict(coords, X).predicted, before)


def test_a_missing_value_names_its_row_and_variable():
    coords, X, y = simulate.varying()
    X[7, 1] = np.nan
    with pytest.raises(RowError, match="Row 7: 'x2' is missing"):
        GWR().fit(coords, X, y)
