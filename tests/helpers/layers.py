"""Layers to run on, and ways to run Processing and read what it gives."""

import json
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsProperty,
    QgsRemappingSinkDefinition,
    QgsRenderContext,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from gwr_engine import GWR
from helpers import simulate
from tools.headless import ROOT, libpysal_example

CRS = "EPSG:32632"
WITH_RASTERS = {"surface", "rastergwr"}
MODEL = {"DEPENDENT": "y", "EXPLANATORY": ["x1", "x2"], "BANDWIDTH": 30}
GEORGIA = {"DEPENDENT": "PctBach", "EXPLANATORY": ["PctRural", "PctPov", "PctBlack"]}


def memory_layer(shapes, columns, crs=CRS, kind="Point", name="layer"):
    """``shapes`` holds coordinates, WKT or None. A column's first value gives its type."""
    from gwr_toolbox.algorithms.support.common import compat

    layer = QgsVectorLayer(kind, name, "memory")
    layer.setCrs(QgsCoordinateReferenceSystem(crs))
    columns = {
        key: [getattr(v, "item", lambda v=v: v)() for v in cells] for key, cells in columns.items()
    }
    for field, cells in columns.items():
        first = type(next(cell for cell in cells if cell is not None))
        made = compat.new_field(field, int if first is bool else first)
        if first is bool:
            made.setType(type(made.type())(1))
        layer.dataProvider().addAttributes([made])
    layer.updateFields()
    features = []
    for shape, *values in zip(shapes, *columns.values()):
        feature = QgsFeature(layer.fields())
        if shape is not None:
            wkt = shape if isinstance(shape, str) else "Point({:.17g} {:.17g})".format(*shape)
            feature.setGeometry(QgsGeometry.fromWkt(wkt))
        feature.setAttributes(values)
        features.append(feature)
    assert layer.dataProvider().addFeatures(features)[0]
    return layer


def squares(coords, half=300.0):
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * half
    return [
        f"Polygon(({','.join(f'{x:.17g} {y:.17g}' for x, y in place + corners)}))"
        for place in coords
    ]


class Sample:
    """Values of few digits, which every file format holds exactly."""

    def __init__(self, n=80, seed=0):
        coords, X, y = simulate.varying(n, seed)
        self.coords = np.round(coords) + np.array([450_000, 5_000_000])
        self.X, self.y = np.round(X[:, :2], 4), np.round(y, 4)
        self.columns = {"key": range(n), "y": self.y, "x1": self.X[:, 0], "x2": self.X[:, 1]}

    def layer(self, shapes=None, crs=CRS, kind="Point", **changed):
        return memory_layer(
            self.coords if shapes is None else shapes, self.columns | changed, crs, kind
        )

    def fit(self, rows=slice(None), **settings):
        return GWR(**{"bandwidth": 30} | settings).fit(
            self.coords[rows], self.X[rows], self.y[rows]
        )


def georgia_counties():
    layer = QgsVectorLayer(str(libpysal_example("georgia/G_utm.shp")), "Georgia")
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:26916"))
    return layer


def in_project(layer):
    return QgsProject.instance().addMapLayer(layer)


def save(layer, path, table=""):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.layerName = table
    if table and Path(path).exists():
        options.actionOnExistingFile = QgsVectorFileWriter.CreateOrOverwriteLayer
    options.driverName = QgsVectorFileWriter.driverForExtension(Path(path).suffix)
    options.fileEncoding = "UTF-8"
    code, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, str(path), QgsCoordinateTransformContext(), options
    )
    assert code == 0
    return str(path)


class Feedback(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.log, self.warnings = [], []

    def pushInfo(self, text):
        self.log.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.log.append(text)


class Result(dict):
    def __init__(self, results, feedback):
        super().__init__(results)
        self.log, self.warnings = "\n".join(feedback.log), "\n".join(feedback.warnings)

    @property
    def layer(self):
        output = self["OUTPUT"]
        return output if isinstance(output, QgsVectorLayer) else QgsVectorLayer(output)

    def cells(self, field):
        from gwr_toolbox.algorithms.support.common.compat import is_null

        layer = self.layer
        return [None if is_null(f[field]) else f[field] for f in layer.getFeatures()]

    def numbers(self, *fields):
        cells = [[np.nan if cell in (None, "") else cell for cell in self.cells(f)] for f in fields]
        return np.array(cells, dtype=float).T.squeeze(axis=1 if len(fields) == 1 else ())

    @property
    def slopes(self):
        return self.numbers("b_x1", "b_x2")

    @property
    def fields(self):
        return self.layer.fields().names()

    @property
    def html(self):
        html = Path(self["REPORT"]).read_text(encoding="utf-8")
        assert "could not be drawn" not in html
        return html

    @property
    def summary(self):
        return json.loads(Path(self["SUMMARY"]).read_text(encoding="utf-8"))


def run(algorithm, layer, model=MODEL, feedback=None, context=None, **parameters):
    import processing

    feedback = feedback or Feedback()
    output = "TEMPORARY_OUTPUT" if algorithm in WITH_RASTERS else "memory:"
    values = {"INPUT": layer, "OUTPUT": output, **model, **parameters}
    return Result(processing.run(f"gwr:{algorithm}", values, None, feedback, context), feedback)


def dialog(destination, append=None):
    """An output as the dialog sends it on Windows. ``append`` maps the layer's fields to ours."""
    definition = QgsProcessingOutputLayerDefinition(str(destination), QgsProject.instance())
    definition.createOptions = {"fileEncoding": "windows-1252"}
    if append is not None:
        mapping = QgsRemappingSinkDefinition()
        mapping.setFieldMap({field: QgsProperty.fromField(ours) for field, ours in append.items()})
        definition.setRemappingDefinition(mapping)
    return definition


def named_table(path, table):
    return f"ogr:dbname='{path}' table=\"{table}\" (geom)"


def native(algorithm, layer, **parameters):
    """The output layer of one of QGIS's own algorithms."""
    import processing

    values = {"INPUT": layer, "OUTPUT": "memory:", **parameters}
    return processing.run(f"native:{algorithm}", values)["OUTPUT"]


def error(algorithm, layer, model=MODEL, **parameters):
    with pytest.raises(QgsProcessingException) as caught:
        run(algorithm, layer, model, **parameters)
    assert "Traceback" not in str(caught.value), str(caught.value)
    return str(caught.value)


def load(algorithm, layer, model=MODEL, **parameters):
    """Run as the dialog does, and return the layers that arrive in the project."""
    import processing

    project, values = QgsProject.instance(), {"INPUT": layer, "OUTPUT": "TEMPORARY_OUTPUT"}
    before = set(project.mapLayers())
    processing.runAndLoadResults(
        f"gwr:{algorithm}",
        {k: str(v) if isinstance(v, Path) else v for k, v in (values | model | parameters).items()},
    )
    return sorted(
        (project.mapLayer(key) for key in set(project.mapLayers()) - before), key=lambda x: x.name()
    )


def colours(layer):
    """The colours in which the current style draws each feature."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    context.expressionContext().appendScopes(
        QgsExpressionContextUtils.globalProjectLayerScopes(layer)
    )
    renderer.startRender(context, layer.fields())
    drawn = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        drawn.append(
            [symbol.color().name() for symbol in renderer.symbolsForFeature(feature, context)]
        )
    renderer.stopRender(context)
    return drawn


REPORTS = {"REPORT": "TEMPORARY_OUTPUT", "SUMMARY": "TEMPORARY_OUTPUT"}
# What each algorithm needs beyond MODEL to run on a Sample.
EXTRA = {
    "mixedgwr": {"GLOBAL_TERMS": ["x2"]},
    "multiscalegwr": {"BANDWIDTHS": "60,40,25"},
    "smoothcoefficients": {},
    "spacetimegwr": {"TIME": "key"},
    "rastergwr": {
        "DEPENDENT_RASTER": str(ROOT / "examples" / "coarse_temperature.tif"),
        "EXPLANATORY_RASTERS": [str(ROOT / "examples" / "elevation.tif")],
    },
    "surface": {"PIXEL_SIZE": 5000},
    "localmoran": {"FIELD": "y"},
    "hotspots": {"FIELD": "y"},
    "selectvariables": {},
    "globalmoran": {"FIELD": "y"},
    "summarystatistics": {"FIELDS": ["y", "x1"]},
    "principalcomponents": {"FIELDS": ["y", "x1", "x2"], "PERMUTATIONS": 19},
    "stationaritytest": {"PERMUTATIONS": 19},
    "randomcoefficients": {"COMPONENTS": 2},
    "comparemodels": {"MODELS": [0, 1], "FOLDS": 2},
    "smallarea": {"AREA_FIELD": "key"},
    "sampledata": {"COUNT": 50},
}
# All but the figure, which takes a result and gives neither a layer nor a report.
ALGORITHMS = [
    *("gwr", "robustgwr", "ridgegwr", "predict", "collinearity", "globalregression", "expansion"),
    *EXTRA,
]


def needs(algorithm, layer):
    return MODEL | EXTRA.get(algorithm, {}) | ({"TARGET": layer} if algorithm == "predict" else {})


class Raster(dict):
    """Each band's cells by its description, with NaN for nodata."""

    def __init__(self, path):
        dataset = gdal.Open(path)
        self.shape, self.transform = (
            (dataset.RasterYSize, dataset.RasterXSize),
            dataset.GetGeoTransform(),
        )
        self.compression = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
        for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
            cells = np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float32), np.float32)
            assert np.isfinite(cells).all()
            self[band.GetDescription()] = np.where(
                cells == np.float32(band.GetNoDataValue() or np.nan), np.nan, cells
            )
        rows, columns = np.indices(self.shape).reshape(2, -1) + 0.5
        left, size, _, top, _, height = self.transform
        self.centres = np.column_stack([left + columns * size, top + rows * height])


def write_raster(path, cells, transform, crs=CRS, scale=None):
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), *cells.shape[::-1], 1, gdal.GDT_Float64
    )
    dataset.SetGeoTransform(transform)
    system = osr.SpatialReference()
    system.SetFromUserInput(crs)
    dataset.SetSpatialRef(system)
    band = dataset.GetRasterBand(1)
    band.SetNoDataValue(-99)
    if scale:
        band.SetScale(scale)
    band.WriteRaster(0, 0, *cells.shape[::-1], np.where(np.isnan(cells), -99.0, cells).tobytes())
    return str(path)
