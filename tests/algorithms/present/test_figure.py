"""The figure as a user gets it: its file, its layout, and whether its colours tell the truth."""

import math
import os
import re
import shutil
import subprocess
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports import colours
from gwr_toolbox.algorithms.support.figure.layout import make_layout
from gwr_toolbox.algorithms.support.figure.notice import add_notice
from gwr_toolbox.algorithms.support.figure.plan import plan_figure
from gwr_toolbox.algorithms.support.figure.subjects import chosen_subjects
from gwr_toolbox.algorithms.support.result_layer import ResultLayer
from gwr_toolbox.gwr_engine import Runner
from helpers import layers
from helpers.layers import Sample, error, in_project, load, run
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsDistanceArea,
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsPointXY,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QImage

from tools import package

DPI = 150


def figure(layer, path, **settings):
    return run("figure", layer, {}, OUTPUT=str(path), **settings)


def texts(layer, folder, **settings):
    """Every text of the figure, as its SVG has them."""
    figure(layer, folder / "texts.svg", **settings)
    nodes = ElementTree.parse(folder / "texts.svg").iter("{http://www.w3.org/2000/svg}text")
    return [(node.text or "").strip() for node in nodes]


def lay_out(layer, terms="", hide=True, width=170, notice=False):
    project, result = QgsProject.instance(), ResultLayer.of(layer)
    subjects = chosen_subjects(result, terms)
    plan = plan_figure(result, subjects, hide, width, project.transformContext(), Runner())
    layout = make_layout(project, layer, plan)
    if notice:
        add_notice(layout, result, plan)
    return layout


def render(layout):
    return QgsLayoutExporter(layout).renderPageToImage(0, QSize(), DPI)


def items(layout, kind):
    return sorted((each for each in layout.items() if isinstance(each, kind)), key=kind.id)


def colour_at(picture, item, place):
    spot = item.mapToScene(item.mapToItemCoords(QgsPointXY(*place).toQPointF())) * (DPI / 25.4)
    return picture.pixelColor(int(spot.x()), int(spot.y())).name()


def legend_rows(legend):
    nodes = legend.model().rootGroup().findLayers()
    return [row.data(0) for node in nodes for row in legend.model().layerLegendNodes(node)]


def key_of(picture, legend):
    """Each label's colour, read from the patches of a legend of one column."""
    box, pixels = legend.sceneBoundingRect(), DPI / 25.4
    top, bottom = (int(edge * pixels) for edge in (box.top() + 3.5, box.bottom()))
    column = [
        picture.pixelColor(int((box.left() + 2) * pixels), y).name() for y in range(top, bottom)
    ]
    patches = [a for a, *next_ones in zip(*(column[n:] for n in range(8))) if set(next_ones) == {a}]
    shades = [each for each in dict.fromkeys(patches) if each != "#ffffff"]
    assert len(shades) == len(legend_rows(legend))
    return dict(zip(shades, legend_rows(legend)))


def holds(label, value):
    low, high = (float(each.replace("−", "-").replace(",", "")) for each in label.split(" to "))
    return low <= value <= high


@pytest.fixture
def on_a_lattice():
    made = Sample(144)
    made.coords = np.indices((12, 12)).reshape(2, -1).T * 8000.0 + (450_000, 5_000_000)
    made.columns["y"] = made.X[:, 0] * np.linspace(-2, 3, 144) + 0.2 * made.y
    return made


@pytest.mark.parametrize("kind", ["Point", "Polygon"])
@pytest.mark.parametrize("hide", [True, False])
def test_each_feature_has_the_colour_that_the_legend_gives_its_value(on_a_lattice, kind, hide):
    data = on_a_lattice
    shapes = layers.squares(data.coords, 4000) if kind == "Polygon" else None
    (layer,) = load("gwr", data.layer(shapes, kind=kind, x2=[None, *data.X[1:, 1]]))
    layout = lay_out(layer, "x1, x2", hide, 140)
    for legend in items(layout, QgsLayoutItemLegend):
        legend.setColumnCount(1)
    layout.pageCollection().page(0).setPageSize("A2")
    picture = render(layout)
    pairs = zip(["x1", "x2"], items(layout, QgsLayoutItemMap), items(layout, QgsLayoutItemLegend))
    for term, item, legend in pairs:
        key = key_of(picture, legend)
        seen = [key[colour_at(picture, item, place)] for place in data.coords]
        assert set(seen) == set(key.values()) and seen[0] == "No value"  # no class is empty
        for label, feature in list(zip(seen, layer.getFeatures()))[1:]:
            is_grey = hide and not feature[f"sig_{term}"]
            assert label == "Not significant" if is_grey else holds(label, feature[f"b_{term}"])


@pytest.mark.parametrize("fades", [True, False])
def test_each_cell_has_the_colour_that_the_legend_gives_its_value(on_a_lattice, fades):
    (layer,) = load("surface", on_a_lattice.layer(), PIXEL_SIZE=5000, OPACITY_BANDS=fades)
    layout = lay_out(layer, "x1", width=120)
    (item,), (legend,) = items(layout, QgsLayoutItemMap), items(layout, QgsLayoutItemLegend)
    legend.setColumnCount(1)
    layout.pageCollection().page(0).setPageSize("A2")
    picture, cells = render(layout), layers.Raster(layer.source())
    key, limit = key_of(picture, legend), ResultLayer.of(layer).critical_t["x1"]
    seen = [key[colour_at(picture, item, place)] for place in cells.centres]
    assert set(seen) == set(key.values()) and "Not significant" in seen and len(key) > 3
    for label, value, t in zip(seen, cells["b_x1"], cells["t_x1"]):
        assert label == "Not significant" if abs(t) < limit else holds(label, value)


def results_of_every_kind(sample):
    points, areas = sample.layer(), sample.layer(layers.squares(sample.coords), kind="Polygon")
    many = {f"a_rather_long_name_{n}": np.roll(sample.X[:, 0], n + 1) * 1e4**n for n in range(4)}
    lines = [f"LineString({x} {y}, {x + 900} {y + 500})" for x, y in sample.coords]
    yield load("gwr", points)[0]
    yield load("gwr", sample.layer(lines, kind="LineString"))[0]
    yield load("gwr", sample.layer(**many), EXPLANATORY=["x1", *many], BANDWIDTH=70)[0]
    yield load("gwr", sample.layer(sample.coords * (1, 0.02)))[0]
    yield load("surface", points, PIXEL_SIZE=4000)[0]
    yield load("localmoran", areas, {"FIELD": "y", "NEIGHBOURS": 3})[0]
    yield load("hotspots", points, {"FIELD": "y", "CORRECTION": 0})[0]


@pytest.mark.parametrize("width", [85, 170, 600])
def test_all_is_on_the_page_readable_and_clear_of_the_rest(sample, width):
    for layer in results_of_every_kind(sample):
        layout = lay_out(layer, hide=False, width=width)
        render(layout)  # a legend finds its size when it is drawn
        kinds = (QgsLayoutItemLabel, QgsLayoutItemMap, QgsLayoutItemLegend, QgsLayoutItemScaleBar)
        titles, maps, legends, bars = (items(layout, kind) for kind in kinds)
        assert len(titles) == len(maps) == len(legends) > 0 and len(bars) == 1
        assert len({round(each.scale()) for each in maps}) == 1
        page = layout.pageCollection().page(0).rect()
        boxes = [each.mapRectToScene(each.rect()) for each in (*titles, *maps, *legends, *bars)]
        assert page.width() == pytest.approx(width) and all(map(page.contains, boxes)), layer.name()
        for first, second in combinations(boxes, 2):
            shared = first.intersected(second)
            assert min(shared.width(), shared.height()) < 0.2, (layer.name(), first, second)


@pytest.mark.parametrize("width", [85, 170])
def test_the_files_have_the_width_asked_for_and_type_of_seven_points(sample, tmp_path, width):
    (layer,) = load("gwr", sample.layer())
    for name in ("f.png", "f.pdf", "f.SVG"):
        assert figure(layer, tmp_path / name, WIDTH=width)["OUTPUT"] == str(tmp_path / name)
    assert sorted(os.listdir(tmp_path)) == ["f.SVG", "f.pdf", "f.png"]
    picture = QImage(str(tmp_path / "f.png"))
    assert picture.width() == pytest.approx(width / 25.4 * 300, abs=1)
    assert picture.dotsPerMeterX() == pytest.approx(300 / 0.0254, abs=1)
    points = re.search(rb"/MediaBox \[0 0 ([\d.]+)", (tmp_path / "f.pdf").read_bytes())[1]
    assert float(points) == pytest.approx(width / 25.4 * 72, abs=1)
    root = ElementTree.parse(tmp_path / "f.SVG").getroot()
    assert float(root.get("width").removesuffix("mm")) == pytest.approx(width, abs=0.2)
    sizes = []
    for group in root.iter("{http://www.w3.org/2000/svg}g"):
        for text in group.findall("{http://www.w3.org/2000/svg}text"):
            stretch = float(re.match(r"matrix\(([^,]*)", group.get("transform"))[1])
            sizes.append(float(text.get("font-size")) * stretch * 72 / 300)
    assert len(sizes) > 8 and min(sizes) >= 7 and max(sizes) < 10


def test_terms_choose_the_panels_and_their_order(sample, tmp_path):
    (layer,) = load("gwr", sample.layer())

    def titles(**settings):
        return [each for each in texts(layer, tmp_path, **settings) if each.startswith("(")]

    assert sorted(titles()) == ["(a) x1", "(b) x2"]
    assert sorted(titles(TERMS="X2, Constant,local_r2")) == [
        "(a) x2",
        "(b) Constant",
        "(c) Local R²",
    ]
    message = error("figure", layer, {}, TERMS="x1, x9", OUTPUT=str(tmp_path / "f.png"))
    assert "no term 'x9'" in message and "x1, x2, const" in message


def test_a_users_name_stays_text(sample, tmp_path):
    names = ["[%1+1%]", "$CURRENT_DATE<b>,&"]
    source = sample.layer(**dict(zip(names, sample.X.T)))
    (layer,) = load("gwr", source, EXPLANATORY=names)
    found = texts(layer, tmp_path, TERMS=",".join(names), HIDE_INSIGNIFICANT=False)
    assert {"(a) [%1+1%]", "(b) $CURRENT_DATE<b>,&"} <= set(found)


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:3857", "EPSG:4326", "EPSG:2263"])
def test_the_scale_bar_is_true_on_the_ground(sample, crs):
    source = sample.layer(crs="EPSG:32618" if crs == "EPSG:2263" else layers.CRS)
    (layer,) = load("gwr", layers.native("reprojectlayer", source, TARGET_CRS=crs))
    layout = lay_out(layer)
    (bar,), item = items(layout, QgsLayoutItemScaleBar), items(layout, QgsLayoutItemMap)[0]
    to_degrees = QgsCoordinateTransform(
        item.crs(), QgsCoordinateReferenceSystem("EPSG:4326"), QgsProject.instance()
    )
    start, ruler = item.extent().center(), QgsDistanceArea()
    end = QgsPointXY(start.x() + bar.unitsPerSegment(), start.y())
    ruler.setEllipsoid("WGS84")
    metres = ruler.measureLine(to_degrees.transform(start), to_degrees.transform(end))
    said = bar.unitsPerSegment() / bar.mapUnitsPerScaleBarUnit()
    assert bar.unitLabel() == "km" and said == pytest.approx(round(said)) and said >= 10
    assert metres == pytest.approx(1000 * said, rel=0.01)


@pytest.mark.parametrize(
    ("west", "south", "size", "has_bar"),
    [(178, -18, 4, True), (190, 10, 4, True), (0, 85, 4, True), (-170, -60, 130, False)],
)
def test_places_anywhere_on_the_globe_are_drawn(on_a_lattice, west, south, size, has_bar):
    unit = np.indices((12, 12)).reshape(2, -1).T / 11
    coords = unit * (size * (1 if has_bar else 2.6), size) + (west, south)
    coords[:, 0] -= 360 * (coords[:, 0] > 180) * (west < 180)
    (layer,) = load("gwr", on_a_lattice.layer(coords, crs="EPSG:4326"))
    layout = lay_out(layer, "x1")
    (item,), picture = items(layout, QgsLayoutItemMap), render(layout)
    moved = QgsCoordinateTransform(layer.crs(), item.crs(), QgsProject.instance())
    assert "#ffffff" not in {colour_at(picture, item, moved.transform(*at)) for at in coords}
    assert len(items(layout, QgsLayoutItemScaleBar)) == has_bar


def test_clusters_and_hot_spots_list_only_the_classes_that_they_have(sample, tmp_path):
    source = sample.layer(y=sample.coords[:, 0])
    clusters, spots = (load(name, source, {"FIELD": "y"})[0] for name in ("localmoran", "hotspots"))
    found = texts(clusters, tmp_path)
    assert {"Clusters: y", "High among high", "Not significant"} < set(found)
    assert "Isolated" not in found and "No value" not in found
    assert "Not significant" not in texts(clusters, tmp_path, HIDE_INSIGNIFICANT=False)
    assert {"Hot spot, 99%", "Cold spot, 99%"} < set(texts(spots, tmp_path))
    assert "z score: y" in texts(spots, tmp_path, HIDE_INSIGNIFICANT=False)
    assert "(one-sided), without correction" in figure(clusters, tmp_path / "f.png")["CAPTION"]


def test_repeated_places_show_their_last_time_and_the_caption_says_so(tmp_path):
    points = load("sampledata", None, {"COUNT": 40, "PERIODS": 4})[0]
    (layer,) = load("spacetimegwr", points, TIME="year", TIME_SCALE=20_000)
    assert "The time is 2004." in figure(layer, tmp_path / "f.png")["CAPTION"]
    (surface,) = load("surface", points, TIME="year", AT_TIME="2002", PIXEL_SIZE=9000)
    assert "The time is 2002." in figure(surface, tmp_path / "f.png")["CAPTION"]
    layer.setSubsetString("year = 2001")
    assert "The time is 2001." in figure(layer, tmp_path / "f.png")["CAPTION"]
    layer.setSubsetString("")
    lay_out(layer, "x1")
    layer.styleManager().setCurrentStyle("Figure 1: x1")
    drawn = zip(layers.colours(layer), layer.getFeatures())
    assert all(len(shades) == (feature["year"] == 2004) for shades, feature in drawn)


def test_the_caption_claims_no_more_than_the_run_found(tmp_path):
    points = load("sampledata", None, {"COUNT": 300})[0]
    (layer,) = load("gwr", points, EXPLANATORY=["x1", "x2", "x3"], ERRORS=1, CORRECTION=2)
    made = figure(layer, tmp_path / "f.png")
    assert made["CAPTION"] in made.log and not made.warnings
    assert "5% level, controlling the false discovery rate" in made["CAPTION"]
    assert "no clear evidence that the slope varies for x3," in made["CAPTION"]
    shown = figure(layer, tmp_path / "f.png", HIDE_INSIGNIFICANT=False)["CAPTION"]
    assert "Every place is shown" in shown and "Grey" not in shown
    ridge = figure(load("ridgegwr", points)[0], tmp_path / "f.png")
    assert "no test of x1, x2" in ridge.warnings and "Grey" not in ridge["CAPTION"]


@pytest.mark.parametrize("name", ["fit.gpkg", "fit.shp", "fit.tif"])
def test_a_saved_result_is_drawn_from_its_path_with_its_record(sample, tmp_path, name):
    algorithm = "surface" if name.endswith("tif") else "gwr"
    path = run(algorithm, sample.layer(), OUTPUT=str(tmp_path / name), PIXEL_SIZE=4000)["OUTPUT"]
    assert "from GWR of y. Grey" in figure(path, tmp_path / "f.png")["CAPTION"]


def test_the_layer_and_the_project_stay_as_they_are(sample, tmp_path):
    (layer,) = load("gwr", sample.layer())
    project, manager = QgsProject.instance(), layer.styleManager()
    before = manager.styles(), manager.currentStyle(), layers.colours(layer)
    figure(layer, tmp_path / "f.png")
    assert before == (manager.styles(), manager.currentStyle(), layers.colours(layer))
    assert not project.layoutManager().layouts() and not project.mapThemeCollection().mapThemes()
    assert list(project.mapLayers().values()) == [layer]


def test_filters_and_unsaved_edits_count(sample, tmp_path):
    (layer,) = load("gwr", sample.layer(x1=[None, *sample.X[1:, 0]]))
    assert "No value" in texts(layer, tmp_path)
    layer.startEditing()
    layer.deleteFeature(1)
    assert "No value" not in texts(layer, tmp_path)
    layer.rollBack()
    layer.setSubsetString("key < 0")
    assert "no feature to draw" in error("figure", layer, {}, OUTPUT=str(tmp_path / "f.png"))


@pytest.mark.parametrize("name", ["fit.gpkg", "fit.tif"])
def test_a_layout_in_the_project_is_the_same_figure_also_after_reopening(sample, tmp_path, name):
    algorithm, project = "surface" if name.endswith("tif") else "gwr", QgsProject.instance()
    (layer,) = load(algorithm, sample.layer(), OUTPUT=tmp_path / name, PIXEL_SIZE=4000)
    figure(layer, tmp_path / "f.png", DPI=DPI)
    shown = layer.styleManager().currentStyle()
    assert [lay_out(layer).name() for _ in range(2)] == ["Figure 1", "Figure 2"]
    assert layer.styleManager().currentStyle() == shown
    project.write(str(tmp_path / "p.qgz"))
    project.clear()
    project.read(str(tmp_path / "p.qgz"))
    pictures = (
        QImage(str(tmp_path / "f.png")),
        render(project.layoutManager().layoutByName("Figure 2")),
    )
    first, second = (
        np.frombuffer(flat.constBits().asstring(flat.sizeInBytes()), np.uint8).astype(int)
        for flat in (each.convertToFormat(QImage.Format.Format_RGB32) for each in pictures)
    )
    assert (np.abs(first - second) > 40).mean() < 1e-3 < (first < 100).mean()


def test_what_cannot_be_drawn_is_refused_and_leaves_an_earlier_file(sample, tmp_path):
    target, (layer,) = tmp_path / "f.png", load("gwr", sample.layer())
    target.write_text("earlier")

    def refused(source, **settings):
        return error("figure", source, {"OUTPUT": str(target)} | settings)

    assert "is no result of GWR Toolbox" in refused(sample.layer())
    assert "has no map" in refused(load("stationaritytest", sample.layer(), PERMUTATIONS=1)[0])
    assert ".png, .pdf, .svg" in refused(layer, OUTPUT=str(tmp_path / "f.jpg"))
    assert "'Width (mm)'" in refused(layer, WIDTH=5)
    assert "too many. Lower" in refused(layer, WIDTH=1200, DPI=2400)
    assert os.listdir(tmp_path) == ["f.png"] and target.read_text() == "earlier"


def test_a_layer_without_a_crs_or_a_record_is_drawn_with_a_warning(sample, tmp_path):
    path = run("gwr", sample.layer(crs=""), OUTPUT=str(tmp_path / "fit.shp"))["OUTPUT"]
    os.remove(tmp_path / "fit.qml")
    made = figure(in_project(QgsVectorLayer(path)), tmp_path / "f.png")
    assert "without its style" in made.warnings
    assert "own units" in made.warnings and made["CAPTION"].endswith("Grey is not significant.")


@pytest.mark.parametrize(
    ("algorithm", "name"), [("gwr", "o.gpkg"), ("surface", "o.tif"), ("localmoran", "o.gpkg")]
)
def test_a_layout_says_so_when_a_run_replaces_its_values(sample, tmp_path, algorithm, name):
    settings = {"OUTPUT": tmp_path / name, "PIXEL_SIZE": 9000, "FIELD": "y"}
    (layer,) = load(algorithm, sample.layer(), **settings)
    notice = lay_out(layer, notice=True).itemById("notice of changed values")
    assert notice.currentText() == ""
    load(algorithm, sample.layer(y=sample.y[::-1]), **settings)
    assert "legends may be wrong" in notice.currentText()


def test_the_caption_tells_what_a_term_or_a_class_stands_for(sample, tmp_path):
    def caption(algorithm, **settings):
        made = run(algorithm, sample.layer(use=["wood", "wood", "town", "field"] * 20), **settings)
        return figure(made["OUTPUT"], tmp_path / "f.png")["CAPTION"]  # as a model passes it on

    held = caption("mixedgwr", GLOBAL_TERMS=["x2"], CATEGORICAL=["use"], BANDWIDTH=60)
    assert "one value for the whole map for x2." in held and not re.search(
        "varies for[^.]*x2", held
    )
    assert "use_town is the class town of use, against wood." in held
    assert "y against the neighbours' x1" in caption("localmoran", FIELD="y", LAG_FIELD="x1")
    spots = caption("hotspots", FIELD="y", ALPHA=0.01)
    assert "90, 95 and 99%" in spots and "counts those at the 1% level" in spots


def test_maps_of_one_colour_and_letters_without_a_font_are_warned_of(sample, tmp_path):
    flat = figure(load("globalregression", sample.layer())[0], tmp_path / "f.png")
    assert "each map has one colour" in flat.warnings
    names = ["é", "\u0378"]  # Unicode has no such letter
    (layer,) = load("gwr", sample.layer(**dict(zip(names, sample.X.T))), EXPLANATORY=names)
    assert "letters \u0378." in figure(layer, tmp_path / "f.png", HIDE_INSIGNIFICANT=False).warnings


def test_it_runs_from_qgis_process(sample, tmp_path):
    program = shutil.which("qgis_process")
    program = shutil.which(f"{program}.bin") or program  # Debian 12's wrapper is broken
    plugins = tmp_path / "profiles" / "default" / "python" / "plugins"
    shutil.unpack_archive(package.build(tmp_path), plugins)
    settings = os.environ | {"QGIS_CUSTOM_CONFIG_PATH": str(tmp_path)}
    result = run("gwr", sample.layer(), OUTPUT=str(tmp_path / "fit.gpkg"))["OUTPUT"]
    for words in (
        ["plugins", "enable", "gwr_toolbox"],
        ["run", "gwr:figure", "--", f"INPUT={result}", f"OUTPUT={tmp_path / 'f.png'}", "WIDTH=85"],
    ):
        done = subprocess.run([program, *words], env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert "Coefficients of (a) x1" in done.stdout
    picture = QImage(str(tmp_path / "f.png"))
    assert picture.width() == math.floor(85 / 25.4 * 300)
    shades = [picture.pixelColor(x, y).name() for x in range(0, 600, 5) for y in range(0, 600, 5)]
    assert shades.count(colours.MUTED) > 100
