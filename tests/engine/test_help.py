"""What help() shows of every public class, method and function."""

import dataclasses
import doctest
import inspect
import re
from operator import attrgetter

import pytest

import gwr_engine

METHODS = [
    *("Model.fit", "Fit.predict", "Fit.summary", "Fit.to_dict", "Fit.to_frame", "Fit.critical_t"),
    *("SummaryStatistics.compute",),
    *(f"Neighbours.{name}" for name in ("nearest", "within", "gaussian", "contiguity")),
]
PUBLIC = [name for name in gwr_engine.__all__ if callable(getattr(gwr_engine, name))] + METHODS


def run_examples(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    return doctest.DocTestRunner(verbose=False).run(examples)


def arguments_of(public):
    if dataclasses.is_dataclass(public):
        return {field.name for field in dataclasses.fields(public)}
    if inspect.isclass(public) and "__init__" not in vars(public):
        return set()
    return set(inspect.signature(public).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_gives_the_arguments_the_result_and_an_example_that_runs(name):
    public = attrgetter(name)(gwr_engine)
    text = inspect.cleandoc(public.__doc__)
    entries = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?$", text, re.MULTILINE)
    assert not arguments_of(public) - {word for entry in entries for word in entry.split(", ")}
    assert inspect.isclass(public) or re.search(r"^(Returns|Raises)$", text, re.MULTILINE)
    failed, attempted = run_examples(text, name)
    assert attempted > 1 and not failed


def test_the_packages_own_example_runs():
    assert tuple(run_examples(gwr_engine.__doc__, "gwr_engine")) == (0, 4)
