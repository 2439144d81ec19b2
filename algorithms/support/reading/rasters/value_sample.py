"""Notes a band's values as they are read, to tell of wild ones and of class codes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...common.compat import tr
from ..wild_values import wild_values
from .grid import Grid

_SAMPLED_PER_READ = 500
# Whole numbers are taken for classes if they are very few, or few and unevenly spaced.
_VERY_FEW, _FEW, _CELLS_PER_CLASS = 8, 40, 5


class ValueSample:
    """Keeps a sample of each read, with its lowest and highest value and where those lie."""

    def __init__(self) -> None:
        self._samples: list[np.ndarray] = [np.empty(0)]
        self._places: dict[float, np.ndarray] = {}
        self._codes = np.empty(0)  # every value, while they are few

    def note(self, values: np.ndarray, grid: Grid) -> None:
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            return
        if len(self._codes) <= _FEW:
            self._codes = np.union1d(self._codes, values[known])
        ends = known[[values[known].argmin(), values[known].argmax()]]
        self._samples.append(
            values[np.union1d(known[:: 1 + len(known) // _SAMPLED_PER_READ], ends)]
        )
        places = grid.places(np.column_stack(np.divmod(ends, grid.columns)[::-1]) + 0.5)
        for value, place in zip(values[ends].tolist(), places):
            self._places.setdefault(value, place)

    def wild_warnings(self, name: str, codes: list[float]) -> Iterator[str]:
        """``codes`` are the usual ones for no data, as the band's scale makes them."""
        values = np.concatenate(self._samples)
        wild = wild_values(values, codes)
        for value in [each for each in wild.tolist() if each in self._places][:3]:
            rest, (x, y) = values[~np.isin(values, wild)], self._places[value]
            yield tr(
                "'{name}' has cells of {value:.9g}, as at {x:.8g}, {y:.8g}, far from its other "
                "values ({low:.4g} to {high:.4g}). That looks like no data, but it is used as a "
                "number. If it is, add it under Transparency in the layer's properties.",
                name=name,
                value=value,
                x=x,
                y=y,
                low=rest.min(),
                high=rest.max(),
            )

    def class_codes(self, declared: bool) -> list[float]:
        """Empty unless the values look like classes. ``declared``: it has a palette or legend."""
        values, codes = np.concatenate(self._samples), self._codes
        if not 2 < len(codes) <= min(_FEW, len(values) / _CELLS_PER_CLASS) or (codes % 1).any():
            return []
        uneven = np.diff(codes).max() > 3 * np.diff(codes).min()
        return codes.tolist() if declared or uneven or len(codes) <= _VERY_FEW else []
