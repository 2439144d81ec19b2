"""What a model is fitted to: a layer's features, or a raster's cells."""

from __future__ import annotations

from typing import Union

from .layer import Layer
from .rasters.cells import Cells, RasterRegression
from .regression.variables import Regression

Locations = Union[Layer, Cells]
ModelData = Union[Regression, RasterRegression]
