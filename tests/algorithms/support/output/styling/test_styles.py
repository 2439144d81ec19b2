import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.colours import CLUSTERS, CORRECTED_CLUSTERS, DIVERGING, NO_VALUE
from gwr_toolbox.algorithms.reports.prose.labels import field_label
from helpers import layers
from helpers.layers import colours, load
from qgis.core import QgsProject, QgsSingleBandPseudoColorRenderer
from qgis.PyQt.QtGui import QColor

WITH_FEATURES = sorted(
    set(layers.ALGORITHMS)
    - {
        "globalmoran",
        *layers.WITH_RASTERS,
        "stationaritytest",
        "comparemodels",
        "smallarea",
        "selectvariables",
    }
)


@pytest.mark.parametrize("algorithm", WITH_FEATURES)
def test_every_style_draws_every_feature_once(sample, algorithm):
    source = sample.layer(
        layers.squares(sample.coords, 9000), kind="Polygon", x1=[None, *sample.X[1:, 0]]
    )
    (layer,) = load(algorithm, source, layers.needs(algorithm, source))
    manager = layer.styleManager()
    assert len(manager.styles()) > 1 and "default" not in manager.styles()
    for style in manager.styles():
        manager.setCurrentStyle(style)
        drawn = colours(layer)
        assert all(len(each) == 1 for each in drawn), style
        assert [NO_VALUE] not in drawn[1:], style


def test_residuals_first_then_coefficients_diverging_with_the_doubtful_muted(sample):
    fit = sample.fit()
    for _ in range(2):
        (layer,) = load("gwr", sample.layer())
        assert (
            layer.name() == "GWR: y"
            and layer.styleManager().currentStyle() == "Standardised residual"
        )
        classes = np.digitize(fit.std_residuals, np.arange(-2.5, 3))
        assert colours(layer) == [[DIVERGING[number]] for number in classes]
    layer.styleManager().setCurrentStyle("Coefficient: x1")
    shades = [QColor(name) for (name,) in colours(layer)]
    assert [np.sign(each.red() - each.blue()) for each in shades] == list(fit.significance[:, 1])
    legend = layer.renderer().legendSymbolItems()
    assert legend[0].label() == "Coefficient: x1" and {each.level() for each in legend} == {0}


def test_clusters_and_outliers_are_shown_first(sample):
    (layer,) = load("localmoran", sample.layer(), FIELD="y")
    for (drawn,), feature in zip(colours(layer), layer.getFeatures()):
        assert drawn in (CLUSTERS[feature["cluster"]], CORRECTED_CLUSTERS.get(feature["cluster"]))
    (layer,) = load("robustgwr", sample.layer(y=[99.0, *sample.y[1:]]), BANDWIDTH=70)
    assert layer.styleManager().currentStyle() == "Outliers" and colours(layer)[0] == [
        DIVERGING[-1]
    ]


def test_styles_survive_saving_the_project(sample, tmp_path):
    (vector,) = load("gwr", sample.layer(), OUTPUT=tmp_path / "fit.gpkg")
    (raster,) = load("surface", sample.layer(), PIXEL_SIZE=5000, OUTPUT=tmp_path / "grid.tif")
    project, keys, before = QgsProject.instance(), (vector.id(), raster.id()), colours(vector)
    assert project.write(str(tmp_path / "saved.qgz"))
    project.clear()
    assert project.read(str(tmp_path / "saved.qgz"))
    vector, raster = map(project.mapLayer, keys)
    assert colours(vector) == before and len(vector.styleManager().styles()) == 5
    assert (
        raster.styleManager().currentStyle() == "Coefficient: x1"
        and len(raster.styleManager().styles()) == 10
    )
    for style in raster.styleManager().styles():
        raster.styleManager().setCurrentStyle(style)
        assert isinstance(raster.renderer(), QgsSingleBandPseudoColorRenderer)
        assert field_label(raster.bandName(raster.renderer().usesBands()[0]).split()[-1]) == style
