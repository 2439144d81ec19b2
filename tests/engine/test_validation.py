import pytest
from helpers import reference, validation

from gwr_engine import GWR, leung_tests


@pytest.mark.parametrize("key", validation.CASES, ids=": ".join)
def test_agrees_with_the_other_program(key):
    compared = validation.differences(key)
    assert compared
    for what, difference, tolerance in compared:
        assert difference <= tolerance, what


def test_georgia_search_finds_the_minimum_that_golden_section_misses():
    fit = GWR().fit(*reference.georgia())
    assert (fit.bandwidth, fit.aicc) == (93, pytest.approx(896.3500, abs=5e-5))


def test_f3_degrees_of_freedom_use_the_trace_of_the_square():
    tests = leung_tests(GWR("gaussian", False, 87308.29847).fit(*reference.georgia()))
    assert [test.df1 for test in tests.f3] == pytest.approx([4.106, 4.326, 4.104, 4.419], abs=5e-4)


def test_zillow_50k_search_passes_its_singular_neighbourhoods():
    assert GWR().fit(*reference.zillow("50k")).aicc <= 621470.75
