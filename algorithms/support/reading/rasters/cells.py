"""A regression on rasters: the dependent one's cells are its rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from .....gwr_engine import Fit, GWRError, Model, RowError, Runner
from ....reports.maps import Places
from ...common.compat import tr
from ...running.base_run import BaseRun
from ..field_values import class_label
from ..regression.equation import scale_option
from ..regression.variables import Bandwidth, Details, describe_classes
from ..space import Space
from .bands import Band, Raster, term_names
from .classes import ClassBand, class_bands
from .grid import Grid
from .mask import Mask
from .opening import explanatory_rasters, given_rasters
from .overlay import Overlay

MOST_FITTED_CELLS = 5_000_000
# Cells to one of the dependent raster, from which they are averaged; and count as finer.
_AVERAGED_FROM, _FINER_FROM = 1.5, 1.01
# Thinly covered cells that earn a warning, and their mean square residual over the others'.
_FEWEST_THIN, _WORSE = 5, 2


class Cells:
    """The cells that are fitted, tile by tile. ``index`` has their columns and rows."""

    travel = None

    def __init__(self, space: Space, grid: Grid, index: np.ndarray) -> None:
        self.space, self.grid, self.index = space, grid, index
        self.coords = space.for_engine(grid.places(index + 0.5))

    def places(self, some: np.ndarray | None = None) -> Places:
        rows = slice(None) if some is None else some
        upright = self.index[rows] * np.sign([self.grid.whole[1] or 1, self.grid.whole[5] or 1])
        return Places(self.coords[rows], self.space.geographic, lattice=upright.astype(int))

    def by_tile(self) -> Iterator[tuple[Grid, slice, np.ndarray]]:
        """Each tile, its stretch of the rows, and their numbers among its cells."""
        tiles, start = self.grid.tiles(), 0
        size = (tiles[0].columns, tiles[0].rows)
        numbers = self.index // size @ [1, -(-self.grid.columns // size[0])]
        for tile, end in zip(tiles, np.cumsum(np.bincount(numbers, minlength=len(tiles))).tolist()):
            yield tile, slice(start, end), (self.index[start:end] - tile.offset) @ [1, tile.columns]
            start = end


def _explanatory_bands(rasters: Sequence[Raster], response: Band) -> list[Band]:
    """Where the dependent raster is among them, its other bands."""
    bands = []
    for raster in rasters:
        is_dependent = raster.source.uri == response.raster.source.uri
        own = [
            each for each in raster.bands() if not is_dependent or each.number != response.number
        ]
        if not own:
            message = tr("'{name}' is among the explanatory rasters too. Remove it from them.")
            raise GWRError(message.format(name=raster.source.name))
        bands += own
    return bands


class RasterRegression:
    """``finest`` is None if no explanatory raster is finer than the dependent one."""

    family, weight_type, timeline = "gaussian", None, None

    def __init__(self, run: BaseRun) -> None:
        stage = run.stage.reading.stages(dependent=1, classes=1, explanatory=6)
        (source,) = given_rasters(run, "DEPENDENT_RASTER")
        plain, coded = explanatory_rasters(run)
        run.phase(tr("Reading {layer}", layer=source.name))
        self._run, raster = run, Raster(run, source, source.crs)
        response = self._response(raster)
        self.dependent = response.name if response.number != raster.numbers[0] else source.name
        rasters = [Raster(run, each, source.crs) for each in plain + coded]
        self._overlays = {each: Overlay(each, raster.grid) for each in rasters}
        finest = max(self._overlays.values(), key=lambda each: round(each.fineness, 6))
        self.finest = finest if finest.fineness > _FINER_FROM else None
        cells, y = self._dependent(response, stage.dependent)
        run.phase(tr("Reading the explanatory rasters"))
        self._bands: list[Band | ClassBand] = []
        for band, step in stage.classes.each(_explanatory_bands(rasters, response)):
            if band.raster in rasters[len(plain) :]:
                self._bands += self._classes(band, step)
            else:
                self._bands.append(band)
        self._thin = np.zeros(len(y), dtype=bool)
        X = np.hstack([self._columns(*each, cells) for each in stage.explanatory.each(rasters)])
        response.warn_of_values(may_be_classes=False)
        for each in self._bands:
            if isinstance(each, Band):
                each.warn_of_values()
        usable = np.isfinite(X).all(axis=1)
        self._note_gaps(X, usable)
        self.layer = Cells(cells.space, cells.grid, cells.index[usable])
        self.X, self.y, self._thin = X[usable], y[usable], self._thin[usable]
        self._name_terms()
        self.terms, self.raster_variables = ["const", *self.names], self.names
        self.field_of = {name: name for name in self.names}
        self.equation_options = scale_option(run)
        self._describe()

    def _response(self, raster: Raster) -> Band:
        if not self._run.given("DEPENDENT_BAND"):
            return raster.first_band()
        band = raster.band(self._run.integer("DEPENDENT_BAND"))
        if len(raster.numbers) > 1:
            self._run.report.setting("dependent_band", tr("Dependent band"), band.number)
        return band

    def _classes(self, band: Band, runner: Runner) -> list[ClassBand]:
        overlay = self._overlays[band.raster]
        tiles = runner.each(overlay.grid.tiles())
        return class_bands(band, (overlay.read(band, tile) for tile, _ in tiles))

    def _name_terms(self) -> None:
        """Of a raster's classes, the commonest is the reference, and absent ones get no term."""
        covered = dict(zip(self._bands, self.X.sum(axis=0)))
        present = [each for each in self._bands if isinstance(each, ClassBand) and covered[each]]
        references = {}
        for band in dict.fromkeys(each.band for each in self._bands if isinstance(each, ClassBand)):
            own = [each for each in present if each.band is band]
            if len(own) < 2:
                message = tr("The categorical raster '{name}' has only one class there. Remove it.")
                raise GWRError(message.format(name=band.name))
            references[band] = max(own, key=covered.__getitem__)
        classes = [each for each in present if each is not references[each.band]]
        kept = [isinstance(each, Band) or each in classes for each in self._bands]
        self._bands, self.X = list(compress(self._bands, kept)), self.X.compress(kept, axis=1)
        self.names = term_names([each.name for each in self._bands])
        named = dict(zip(self._bands, self.names))
        self.classes = [named[each] for each in classes]
        for band, reference in references.items():
            terms = {named[each]: class_label(each.code) for each in classes if each.band is band}
            describe_classes(self._run, band.name, class_label(reference.code), terms)

    def _dependent(self, band: Band, runner: Runner) -> tuple[Cells, np.ndarray]:
        run, raster, grid = self._run, band.raster, band.raster.grid
        mask = Mask(run, raster.crs) if run.given("MASK") else None
        index, values, count = [], [], 0
        for tile, step in runner.each(grid.tiles()):
            y = band.window(*tile.offset, tile.columns, tile.rows)
            known = np.isfinite(y) & (True if mask is None else mask.inside(tile))
            index.append(tile.cells()[known] + tile.offset)
            values.append(y[known])
            count += len(values[-1])
            if count > MOST_FITTED_CELLS:
                message = tr("'{name}' has over {most:,} cells. Give a mask, or resample it.")
                raise GWRError(message.format(name=self.dependent, most=MOST_FITTED_CELLS))
            step.advance()
        if not count:
            message = tr("'{name}' has no cell with data{where}. Check its no-data value and CRS.")
            where = tr(" in the mask") if mask else ""
            raise GWRError(message.format(name=self.dependent, where=where))
        return Cells(Space(run, raster.crs), grid, np.concatenate(index)), np.concatenate(values)

    def _columns(self, raster: Raster, runner: Runner, cells: Cells) -> np.ndarray:
        bands, overlay = [b for b in self._bands if b.raster is raster], self._overlays[raster]
        table = np.full((len(cells.index), len(bands)), np.nan)
        if overlay.fineness >= _AVERAGED_FROM:
            table, covered = overlay.averages(bands, cells.index, runner)
            self._thin |= covered < 0.75
        for tile, rows, within in cells.by_tile():
            for column, band in zip(table[rows].T, bands):
                runner.check()
                if (lacking := np.isnan(column)).any():
                    column[lacking] = band.on(tile, smoothly=True)[within[lacking]]
        return table

    def _note_gaps(self, X: np.ndarray, usable: np.ndarray) -> None:
        names = term_names([each.name for each in self._bands])
        counts, skipped = zip(names, np.isnan(X).sum(axis=0).tolist()), int((~usable).sum())
        message = tr(
            "{skipped:,} of the {total:,} cells of '{name}' lack explanatory data ({reasons}).",
            skipped=skipped,
            total=len(X),
            name=self.dependent,
            reasons="; ".join(f"{name}: {count:,}" for name, count in counts if count),
        )
        if not usable.any():
            advice = tr(
                "Check the rasters' no-data values and CRS. Each is a variable of its own, so "
                "merge the tiles of one first, with 'Build virtual raster'."
            )
            raise GWRError(f"{message} {advice}")
        if skipped:
            self._run.warn_and_hint(message + " " + tr("They are skipped."))
        self._run.report.setting("input_used", tr("Cells used"), len(X) - skipped)
        self._run.report.setting("input_skipped", tr("Cells skipped"), skipped)
        self._run.output_numbers(N_USED=len(X) - skipped, N_SKIPPED=skipped)

    def _warn_of_thin_cells(self, residuals: np.ndarray) -> None:
        """Only if they fit badly: at a coast both rasters end, and no harm is done."""
        thin, others = residuals[self._thin] ** 2, residuals[~self._thin] ** 2
        if len(thin) >= _FEWEST_THIN and thin.mean() * len(others) >= _WORSE * others.sum():
            message = tr(
                "In {count:,} of the {total:,} cells, a finer raster has large gaps, and "
                "the fit is poorer there. The rest stands for the whole cell, also in any mean "
                "that is kept. If '{name}' measures the gaps too, as under a cloud mask or across "
                "a border, fill them first, or mask those cells."
            )
            self._run.warn(message.format(count=len(thin), total=len(self.y), name=self.dependent))

    def _describe(self) -> None:
        run, grid = self._run, self.layer.grid
        run.report.row = "cell"
        run.report.setting("dependent", tr("Dependent raster"), self.dependent)
        run.report.setting("terms", tr("Terms"), self.terms)
        run.report.setting("grid", tr("Columns and rows"), [grid.columns, grid.rows])
        self.layer.space.describe(self.layer.coords)

    def fit(self, model: Model[Details, Bandwidth], runner: Runner) -> Fit[Details, Bandwidth]:
        self._run.phase(tr("Fitting the model"))
        try:
            given = (self.layer.coords, self.X, self.y)
            fit = model.fit(*given, names=self.names, classes=self.classes, runner=runner)
        except RowError as error:
            column, row = self.layer.index[error.row]
            where = tr("The cell in column {column} and row {row}", column=column, row=row)
            raise GWRError(f"{where} of '{self.dependent}': {error.problem}") from None
        self._run.warn(*fit.warnings)
        self._warn_of_thin_cells(np.nan_to_num(fit.residuals))
        return fit

    @property
    def fine_grid(self) -> Grid:
        return self.layer.grid if self.finest is None else self.finest.grid

    def fine_tiles(self, runner: Runner) -> Iterator[tuple[Grid, np.ndarray, np.ndarray]]:
        """Each tile of the finest grid, with its cells' positions and variables."""
        finest = self.finest
        if finest is None:
            for (tile, rows, within), step in runner.each(list(self.layer.by_tile())):
                X = np.full((tile.columns * tile.rows, len(self.names)), np.nan)
                X[within] = self.X[rows]
                yield tile, tile.cells() + tile.offset + 0.5, X
                step.advance()
            return
        crs = finest.raster.source.crs if finest.raster.reprojects else finest.raster.crs
        again = {raster: Raster(self._run, raster.source, crs) for raster in self._overlays}
        bands = [(self._overlays[each.raster], each.of(again[each.raster])) for each in self._bands]
        for tile, step in runner.each(finest.grid.tiles()):
            columns = [
                overlay.read(band, tile) if overlay.grid == finest.grid else band.on(tile, True)
                for overlay, band in bands
            ]
            yield tile, finest.positions(tile), np.column_stack(columns)
            step.advance()
