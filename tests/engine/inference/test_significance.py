import numpy as np
from helpers import simulate
from numpy.testing import assert_array_equal
from scipy import stats

from gwr_engine import GWR


def test_corrections():
    data = simulate.varying(300, noise=3)
    fits = {
        c: GWR(bandwidth=60, correction=c).fit(*data)
        for c in ("none", "bonferroni", "fdr", "effective")
    }
    fit = fits["effective"]
    p = 2 * stats.t.sf(np.abs(fit.t_values), fit.diagnostics.dof)
    ranked = np.sort(p, axis=0)
    adjusted = np.minimum.accumulate((ranked * 300 / np.arange(1, 301)[:, None])[::-1])[::-1]
    fdr = np.where(adjusted <= 0.05, ranked, 0).max(axis=0) * (1 + 1e-9)
    levels = {"none": 0.05, "bonferroni": 0.05 / 300, "fdr": fdr, "effective": 0.05 * 4 / fit.enp}
    for name, level in levels.items():
        assert_array_equal(fits[name].significance, np.sign(fit.coefficients) * (p <= level))
    assert len({np.abs(each.significance).sum() for each in fits.values()}) == 4
