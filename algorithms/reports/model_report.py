"""What the report of a fit needs to know of its kind of model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...gwr_engine import Fit, Impact, Search
from .document import Report
from .maps import Places

# Each function of a description takes a fit with the details of its own model.
OwnFit = Fit[Any, Any]


class Units(NamedTuple):
    """``travelled`` is that of a kernel's distances, unless they are straight lines."""

    bandwidth: str
    distance: str
    travelled: str = ""


def _nothing(*_: object) -> Sequence[Any]:
    return ()


@dataclass(frozen=True)
class ModelReport:
    """The defaults are those of basic GWR.

    Attributes
    ----------
    section
        Adds the tables and plots that only this model has. The places are None without maps.
    methods
        Gives its sentence in the paragraph of methods.
    classical_errors
        What that paragraph says of its standard errors, unless they are estimated.
    verdict
        Gives the opening finding, from the dependent field's name, in place of the comparison
        with the global regression.
    has_one_equation
        Its coefficients are the same everywhere, so they get a table and no maps.
    comparable
        Its AICc and R² can be set against the global regression's.
    baseline, baseline_title
        What that regression is called in a sentence and as a heading, if not the usual.
    basic_fit
        Gives the basic GWR that the model started from, which the report sets beside it.
    term_searches
        Gives the search of each term's own bandwidth.
    constant_terms
        Gives the terms that it fits no better than one coefficient would.
    global_terms
        Gives the terms that it holds to one coefficient, beside others with a bandwidth.
    figures, cautions
        Give what it adds to the table for a paper: figures by label, and sentences for the note.
    ignores_time
        Tells whether the fit takes no account of when a row was observed.
    impacts
        Gives the effects that are reported in place of the slopes.
    """

    section: Callable[[Report, OwnFit, Places | None, Units], None] | None = None
    methods: Callable[[Report, OwnFit], str] | None = None
    verdict: Callable[[OwnFit, str], str] | None = None
    has_one_equation: bool = False
    classical_errors: str = (
        "Standard errors assume independent errors, with the variance that the model gives."
    )
    comparable: bool = True
    baseline: str = ""
    baseline_title: str = "Global regression"
    basic_fit: Callable[[OwnFit], OwnFit] | None = None
    term_searches: Callable[[OwnFit], Sequence[Search]] = _nothing
    constant_terms: Callable[[OwnFit], Sequence[str]] = _nothing
    global_terms: Callable[[OwnFit], Sequence[str]] = _nothing
    figures: Callable[[OwnFit], Mapping[str, float]] = lambda fit: {}
    cautions: Callable[[OwnFit], Sequence[str]] = _nothing
    ignores_time: Callable[[OwnFit], bool] = lambda fit: True
    impacts: Callable[[OwnFit], Sequence[Impact]] = _nothing
