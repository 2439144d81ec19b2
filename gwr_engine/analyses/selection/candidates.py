"""The variables to choose from, without those that could add nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.arrays import is_constant
from ...base.errors import GWRError, quoted
from ...estimation.observations import Observations, independent_columns
from .subsets import Terms

_CAUSES = {
    "constant": "constant",
    "y": "the dependent variable in other units",
    "collinear": "exactly computable from the candidates before (list it earlier to try it)",
}


def _variables(data: Observations, together: Mapping[str, Sequence[str]]) -> dict[str, Terms]:
    grouped = {name: tuple(data.term_numbers(terms, "a term")) for name, terms in together.items()}
    taken = [term for terms in grouped.values() for term in terms]
    single = {name: (term,) for term, name in enumerate(data.terms) if term and term not in taken}
    if len(set(taken)) < len(taken) or set(single) & set(grouped) or not all(grouped.values()):
        raise GWRError("Each variable of 'together' needs a name and some columns of its own.")
    return dict(sorted((single | grouped).items(), key=lambda item: item[1]))


class Candidates(Observations):
    """Sets aside what a fit would refuse. ``variables`` has the terms of each that is left."""

    def __init__(
        self, *given: Any, together: Mapping[str, Sequence[str]], keep: Sequence[str], **more: Any
    ) -> None:
        self._together, self._keep = together, keep
        self._aside: dict[str, str] = {}
        super().__init__(*given, **more)
        left = {name: terms for name, terms in together.items() if name not in self._aside}
        self.variables = _variables(self, left)

    @property
    def warnings(self) -> list[str]:
        return [
            f"Set aside as {text}: {quoted(names)}."
            for cause, text in _CAUSES.items()
            if (names := [name for name, found in self._aside.items() if found == cause])
        ]

    def _check_variation(self) -> None:
        variables = _variables(self, self._together)
        if unknown := [name for name in self._keep if name not in variables]:
            choices = quoted(list(variables))
            raise GWRError(f"{quoted(unknown)} cannot be kept. Choose from {choices}.")
        # y stands in the constant's place, so that a term's number is its column's.
        table = np.column_stack([self.y, self.X])
        flat = np.array([is_constant(column) for column in table.T])
        table -= table.mean(axis=0)
        gram, used = table.T @ table, [t for name in self._keep for t in variables[name]]
        for name, terms in variables.items():
            if name in self._keep or flat[0]:
                continue
            if flat[list(terms)].any():
                self._aside[name] = "constant"
            elif self.family == "gaussian" and not _independent(gram, [*terms, 0]):
                self._aside[name] = "y" if _independent(gram, terms) else "collinear"
            elif not _independent(gram, [*used, *terms]) and _independent(gram, used):
                self._aside[name] = "collinear"
            else:
                used += terms
        if self._aside and not used:
            raise GWRError(" ".join(["No candidate is left. Give others.", *self.warnings]))
        if self._aside:
            self._keep_only(sorted(used))
        super()._check_variation()


def _independent(gram: np.ndarray, terms: Sequence[int]) -> bool:
    return bool(independent_columns(gram[np.ix_(terms, terms)]).all())
