"""Makes an equation's terms from its variables: as they are, as logarithms, and as products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np

from ...base.errors import GWRError, quoted, refuse_rows

Product = Union[str, Sequence[str]]


@dataclass(frozen=True)
class Term:
    """One column of an equation, as :func:`equation_terms` gives it.

    Attributes
    ----------
    name : str
    variables : tuple of str
        The variable that it comes from, or the two of a product.
    is_logged : bool
        Whether it is one variable's natural logarithm.
    factors : tuple of str
        The two terms of a product; else empty.
    centres : tuple of float
        Their means, which are taken off before they are multiplied. Empty until a fit.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.equation_terms(["area", "age"], ["area"], ["area*age"])[2].factors
    ('ln_area', 'age')
    """

    name: str
    variables: tuple[str, ...]
    is_logged: bool = False
    factors: tuple[str, ...] = ()
    centres: tuple[float, ...] = ()


def _listed(given: Sequence[Product]) -> Sequence[Product]:
    return [given] if isinstance(given, str) else given


def _unused(name: str, taken: Sequence[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    used = {each.casefold() for each in taken}
    return next(each for each in (name, *numbered) if each.casefold() not in used)


def split_product(product: Product, known: Sequence[str]) -> tuple[str, str]:
    """The two names in a product, which may themselves hold a star.

    Parameters
    ----------
    product : str or pair of str
        Such as ``"a*b"``.
    known : sequence of str
        The names that it may have.

    Returns
    -------
    pair of str

    Raises
    ------
    GWRError
        If it is not a product of two of them.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.split_product("age * area", ["area", "age"])
    ('age', 'area')
    """
    pairs = [tuple(product)]
    if isinstance(product, str):
        stars = [at for at, sign in enumerate(product) if sign == "*"]
        pairs = [(product[:at].strip(), product[at + 1 :].strip()) for at in stars]
    for pair in pairs:
        if len(pair) == 2 and set(pair) <= set(known):
            return pair[0], pair[1]
    raise GWRError(
        f"{product!r} is not a product of two explanatory variables. Write it as a*b, or a*a for "
        f"a square, and choose from {quoted(dict.fromkeys(known))}."
    )


def equation_terms(
    names: Sequence[str], log_fields: Sequence[str] = (), products: Sequence[Product] = ()
) -> list[Term]:
    """The terms, but the constant, that a model with these settings makes of its variables.

    Parameters
    ----------
    names : sequence of str
        Of the variables.
    log_fields, products
        As in :class:`GWR`.

    Returns
    -------
    list of Term
        One for each variable, and then the products. A name that is taken gets a number.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> [term.name for term in engine.equation_terms(["area", "age"], ["area"], ["area*age"])]
    ['ln_area', 'age', 'ln_area_x_age']
    """
    logged = _listed(log_fields)
    if unknown := [str(name) for name in logged if name not in names]:
        raise GWRError(
            f"{quoted(unknown)} is listed among the logarithms but is not an explanatory "
            f"variable. Add it to them, or choose from {quoted(names)}."
        )
    terms: list[Term] = []
    for name in names:
        taken = [*names, *(term.name for term in terms)]
        own = _unused(f"ln_{name}", taken) if name in logged else name
        terms.append(Term(own, (name,), name in logged))
    by_name = {term.name: term for term in terms} | dict(zip(names, terms))
    for product in _listed(products):
        first, second = (by_name[name] for name in split_product(product, list(by_name)))
        factors = (first.name, second.name)
        if not any(sorted(term.factors) == sorted(factors) for term in terms):
            name = _unused("_x_".join(factors), [term.name for term in terms])
            terms.append(Term(name, first.variables + second.variables, factors=factors))
    return terms


def logarithm_warnings(variables: Sequence[str]) -> list[str]:
    """One warning for the ``not_positive`` variables of any number of predictions.

    Parameters
    ----------
    variables : sequence of str

    Returns
    -------
    list of str
        Empty if there are none.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.logarithm_warnings(["area"])[0].startswith("'area' is 0 or negative")
    True
    """
    if not variables:
        return []
    return [
        f"{quoted(dict.fromkeys(variables))} is 0 or negative at some places, which has no "
        "logarithm, so those get no prediction. Correct the values, or take the variable as it is."
    ]


@dataclass(frozen=True)
class Equation:
    """The ``terms`` of one data set, whose columns were given under the names ``variables``."""

    variables: tuple[str, ...]
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, X: np.ndarray, names: Sequence[str], terms: Sequence[Term]) -> Equation:
        plain = cls(tuple(names), tuple(terms[: len(names)]))
        for column, term in zip(X.T, plain.terms):
            if term.is_logged:
                refuse_rows(
                    column <= 0,
                    f"'{term.variables[0]}' is 0 or negative, which has no logarithm; so are "
                    f"{(column <= 0).sum():,} of the {len(X):,} values. Take it as it is, let it "
                    f"bend by the product {term.variables[0]}*{term.variables[0]}, or leave "
                    "those out.",
                )
        if len(terms) == len(names):
            return plain
        means = dict(zip((term.name for term in terms), plain.columns(X).mean(axis=0).tolist()))
        centred = (replace(t, centres=tuple(means[name] for name in t.factors)) for t in terms)
        return cls(plain.variables, tuple(centred))

    @property
    def _logged(self) -> np.ndarray:
        return np.array([term.is_logged for term in self.terms[: len(self.variables)]], dtype=bool)

    def lacks_logarithm(self, X: np.ndarray) -> np.ndarray:
        """By row, of the variables."""
        return (X[:, self._logged] <= 0).any(axis=1)

    def not_positive(self, X: np.ndarray) -> list[str]:
        """The logged variables that lack a logarithm in some row."""
        lacking = self._logged & (X <= 0).any(axis=0)
        return [name for name, lacks in zip(self.variables, lacking) if lacks]

    def columns(self, X: np.ndarray) -> np.ndarray:
        """From the variables. A logarithm that does not exist is NaN."""
        logged, products = self._logged, self.terms[len(self.variables) :]
        if logged.any():
            X = X.copy()
            X[:, logged] = np.log(np.where(X[:, logged] > 0, X[:, logged], np.nan))
        if not products:
            return X
        by_name, columns = dict(zip((term.name for term in self.terms), X.T)), [X]
        for term in products:
            first, second = (by_name[n] - centre for n, centre in zip(term.factors, term.centres))
            with np.errstate(over="ignore", invalid="ignore"):
                columns.append(first * second)
        return np.column_stack(columns)

    def variables_of(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of ``columns``."""
        X = columns[:, : len(self.variables)].copy()
        X[:, self._logged] = np.exp(X[:, self._logged])
        return X
