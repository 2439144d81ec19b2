"""Pairs a surface's rasters with the model's variables, and samples them at the features."""

from __future__ import annotations

import numpy as np

from .....gwr_engine import GWRError, quoted
from ...common.compat import tr
from ...running.base_run import BaseRun
from ..field_values import class_label
from ..layer import Layer
from ..regression.variables import Regression, Variable
from .bands import Band, Raster, term_names
from .grid import Grid
from .opening import explanatory_rasters

# In standard deviations of the field. Unrelated values differ by about 1.
_MOST_DIFFERENCE, _FEWEST_FEATURES = 0.6, 5


def _bands(rasters: list[Raster], plain: list[str], classes: list[str]) -> list[Band]:
    fields = list(dict.fromkeys(plain + classes))
    if len(rasters) == len(fields):
        return [raster.first_band() for raster in rasters]
    bands = [band for raster in rasters for band in raster.bands()]
    if len(bands) == len(fields) or (not plain and len(bands) > len(fields)):
        return bands
    message = tr(
        "{count} explanatory rasters are given. Give one for each of these, in order, or a stack "
        "with a band for each: {fields}. Or clear the explanatory fields, and the rasters are read "
        "at the features."
    )
    raise GWRError(message.format(count=len(rasters), fields=", ".join(fields)))


def model_with_rasters(run: BaseRun, layer: Layer) -> tuple[Regression, list[Band]]:
    """With a band for each variable, if there are any rasters."""
    sources, coded = explanatory_rasters(run)
    if not sources + coded:
        return Regression(run, layer), []
    plain, classes = (
        list(dict.fromkeys(map(layer.real_name, run.fields(name))))
        for name in ("EXPLANATORY", "CATEGORICAL")
    )
    bands = _bands([Raster(run, source, layer.crs) for source in sources], plain, classes)
    of_classes = [band for source in coded for band in Raster(run, source, layer.crs).bands()]
    count = len(of_classes) + (0 if plain else len(bands) - len(classes))
    bands = of_classes + bands
    run.phase(tr("Reading the rasters at the features"))
    positions = {raster: raster.positions(layer.centres) for raster in {b.raster for b in bands}}
    values = [band.at(positions[band.raster]) for band in bands]
    sampled = {}
    names = term_names([band.name for band in bands[:count]], plain + classes)
    for name, band, cells in zip(names, bands, values):
        if np.isnan(cells).all():
            message = tr(
                "The raster '{raster}' has no data at any feature of '{layer}'. Check that they "
                "overlap on the map, and the CRS of both."
            )
            raise GWRError(message.format(raster=band.name, layer=layer.name))
        sampled[name] = class_labels(cells) if band in of_classes else cells
    data = Regression(run, layer, sampled=sampled)
    pairs = [f"{each.field} ← {band.name}" for each, band in zip(data.variables, bands)]
    run.report.setting("rasters", tr("Explanatory rasters"), pairs)
    run.inform(tr("Explanatory rasters: {pairs}", pairs=", ".join(pairs)))
    if count:
        run.report.methods.append("The rasters were read in the cell that holds each feature.")
    found = {band: each[layer.used] for band, each in zip(bands, values)}
    for variable, band in list(zip(data.variables, bands))[count:]:
        own = variable.read(layer, variable.field, False)[layer.used]
        _warn_of_disagreement(run, variable, own, band, found)
    return data, bands


class GridVariables:
    """The model's variables at a grid's cells. ``complete_cells`` counts those that have all."""

    def __init__(self, data: Regression, bands: list[Band]) -> None:
        self._data, self._pairs = data, list(zip(data.variables, bands))
        self._unknown: dict[Band, set[str]] = {band: set() for band in bands}
        self.complete_cells = 0

    def on(self, tile: Grid, rows: np.ndarray) -> np.ndarray | None:
        """X at those of the tile's cells. None without rasters."""
        columns = []
        for variable, band in self._pairs:
            values = band.on(tile)[rows]
            columns.append(class_labels(values) if variable.categorical else values)
            if variable.categorical:
                self._unknown[band] |= set(columns[-1]) - {None, *variable.levels}
        if not columns:
            return None
        X = self._data.table(columns)
        self.complete_cells += int(np.isfinite(X).all(axis=1).sum())
        return X

    def warn(self, run: BaseRun) -> None:
        """Once every tile has been read."""
        for variable, band in self._pairs:
            if not variable.categorical:
                band.warn_of_values()
            elif self._unknown[band]:
                message = tr(
                    "The raster '{name}' has classes that no feature has ({classes}). Those cells "
                    "get no prediction. Merge them with like classes, with 'Reclassify by table'."
                )
                classes = quoted(sorted(self._unknown[band])[:10])
                run.warn_and_hint(message.format(name=band.name, classes=classes))


def class_labels(codes: np.ndarray) -> np.ndarray:
    """None for no data."""
    distinct, where = np.unique(codes, return_inverse=True)
    return np.array(list(map(class_label, distinct.tolist())), dtype=object)[where]


def _agree(field: np.ndarray, cells: np.ndarray) -> bool:
    known = np.isfinite(cells)
    return bool(np.median(np.abs(field - cells)[known]) <= _MOST_DIFFERENCE * field.std())


def _warn_of_disagreement(
    run: BaseRun, variable: Variable, field: np.ndarray, band: Band, found: dict[Band, np.ndarray]
) -> None:
    usable = {each: v for each, v in found.items() if np.isfinite(v).sum() >= _FEWEST_FEATURES}
    if band not in usable:
        return
    known = np.isfinite(found[band])
    cells, own = found[band][known], field[known]
    if variable.categorical:
        if np.mean(own == class_labels(cells)) >= 0.5:
            return
        cause = tr("Most of its codes are not the field's classes.")
    elif _agree(field, found[band]):
        return
    elif others := [each.name for each, values in usable.items() if _agree(field, values)]:
        cause = tr("'{other}' agrees with it, so check the rasters' order.", other=others[0])
    else:
        ends = {"field": np.quantile(own, [0.1, 0.9]), "raster": np.quantile(cells, [0.1, 0.9])}
        spans = {key: f"{low:.4g} to {high:.4g}" for key, (low, high) in ends.items()}
        cause = tr(
            "There the field mostly runs from {field}, and the raster from {raster}. Check their "
            "units, the rasters' order and their CRS.",
            **spans,
        )
    message = tr(
        "The raster '{raster}' disagrees with the field '{field}' at the features, so the "
        "predicted surface may be wrong. "
    )
    run.warn(message.format(raster=band.name, field=variable.field) + cause)
