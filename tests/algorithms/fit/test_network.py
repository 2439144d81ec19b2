"""Networks and tables of costs, as users give them."""

import json

import numpy as np
import pytest
from gwr_toolbox.panel.neighbourhood import KernelWeights
from gwr_toolbox.panel.next_steps import next_steps, remedy, run_again
from gwr_toolbox.panel.result import Result
from gwr_toolbox.panel.write_up.buttons import why_no_run
from helpers import dense, dense_network, layers
from helpers.layers import MODEL, REPORTS, error, in_project, load, memory_layer, native, run, save
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsProject

from tools.river import CORNER, WIDTH, river_town

TOWN = river_town(120, 10, seed=2)
D = dense_network.distances(TOWN.lines, TOWN.coords)
SLOPES = dense.gwr(dense_network.weights(D, 30), TOWN.X, TOWN.y).coefficients[:, 1:]
STRANDED = "reaches too few other features"


def houses(coords=TOWN.coords, **changed):
    columns = {"key": range(1001, 1121), "y": TOWN.y, "x1": TOWN.X[:, 0], "x2": TOWN.X[:, 1]}
    return memory_layer(coords, columns | changed, name="houses")


def path_of(line, more=""):
    return "(" + ",".join(f"{x:.17g} {y:.17g}{more}" for x, y in line) + ")"


def streets(lines=TOWN.lines, crs=layers.CRS, **columns):
    shapes = [line if line is None else "LineString" + path_of(line) for line in lines]
    return memory_layer(shapes, {"n": range(len(lines))} | columns, crs, "LineString", "streets")


def table(rows, names=("from", "to", "minutes")):
    return memory_layer([None] * len(rows), dict(zip(names, zip(*rows))), "", "None", "trips")


def trips(costs=D):
    return [
        (1001 + a, 1001 + b, float(costs[a, b]))
        for a, b in np.argwhere(np.isfinite(costs)).tolist()
    ]


def by_costs(rows=None, **more):
    return {"COSTS": table(trips() if rows is None else rows), "ID_FIELD": "key", **more}


def test_gwr_follows_the_streets_and_the_report_tells_of_them():
    result = run("gwr", houses(), NETWORK=streets(), ERRORS=1, **REPORTS)
    assert result.slopes == pytest.approx(SLOPES)
    summary = result.summary
    assert summary["settings"]["metric"] == "network" and summary["network"]["pieces"] == 1
    assert 0 < summary["network"]["farthest_snap"] < 200
    straight = run("gwr", houses(), BANDWIDTH=None, ERRORS=1)
    assert summary["straight_lines"]["straight"] == pytest.approx(straight["AICC"])
    assert summary["fit"]["straight"]["aicc"] == pytest.approx(straight["AICC"])
    assert "than straight lines" in summary["findings"][1]
    assert "shortest distance along a network (Lu" in summary["methods"]
    assert "That model used straight-line distance" in summary["methods"]
    assert "need not be valid" in result.html and "Smooth coefficients" not in result.html
    assert "network" not in result.warnings and "streets" not in result.warnings


@pytest.mark.parametrize(
    "algorithm",
    [
        *("robustgwr", "ridgegwr", "mixedgwr", "multiscalegwr", "summarystatistics"),
        *("collinearity", "stationaritytest", "selectvariables", "principalcomponents"),
    ],
)
def test_a_network_and_its_table_give_the_same_and_straight_lines_another(algorithm):
    needs, results = layers.needs(algorithm, None) | REPORTS, []
    for travel in ({"NETWORK": streets()}, by_costs(), {}):
        result = run(algorithm, houses(), needs, **travel)
        fields = [each.name() for each in result.layer.fields() if each.isNumeric()]
        results.append(np.nan_to_num(result.numbers(*fields)))
        assert ("need not be valid" in result.html) == bool(travel)
    assert results[0] == pytest.approx(results[1], rel=1e-5, abs=1e-8)
    assert not np.allclose(results[0], results[2])


@pytest.mark.parametrize(
    "algorithm",
    [
        "surface",
        "rastergwr",
        "spacetimegwr",
        "comparemodels",
        "smallarea",
        "predict",
        "smoothcoefficients",
    ],
)
def test_what_cannot_take_them_refuses(algorithm):
    needs = layers.needs(algorithm, houses())
    assert "cannot use 'Table of costs' (COSTS)" in error(algorithm, houses(), needs, **by_costs())
    if algorithm == "predict":
        for more in ({"METHOD": 7}, {"TIME": "key"}):
            message = error(algorithm, houses(), needs, NETWORK=streets(), **more)
            assert "cannot measure along a network" in message
    else:
        assert "cannot use 'Network'" in error(algorithm, houses(), needs, NETWORK=streets())


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:2263"])
def test_the_network_may_have_any_crs(crs):
    lines = native("reprojectlayer", streets(), TARGET_CRS=crs)
    assert run("gwr", houses(), NETWORK=lines).slopes == pytest.approx(SLOPES, abs=1e-4)


@pytest.mark.parametrize(
    "crs", [layers.CRS, "EPSG:4326", "EPSG:3857", "PROJ:+proj=utm +zone=32 +units=ft"]
)
def test_speeds_give_minutes_in_any_crs(crs):
    speeds = np.random.default_rng(0).choice([30.0, 90.0], len(TOWN.lines))
    minutes = dense_network.distances(TOWN.lines, TOWN.coords, speeds * 1000 / 60)
    expected = dense.gwr(dense_network.weights(minutes, 9, adaptive=False), TOWN.X, TOWN.y)
    source = native("reprojectlayer", houses(), TARGET_CRS=crs)
    given = {"NETWORK": streets(kmh=[f"{each:g}" for each in speeds]), "SPEED_FIELD": "kmh"}
    result = run("gwr", source, BANDWIDTH=9, BANDWIDTH_TYPE=1, **given, **REPORTS)
    assert result.slopes == pytest.approx(expected.coefficients[:, 1:], abs=0.02)
    assert "Bandwidth: 9 minutes" in result.log and "looks like degrees" not in result.warnings


@pytest.mark.parametrize("kind", ["MultiLineString", "MultiLineStringZM", "CompoundCurve"])
def test_lines_of_any_kind_are_read(kind):
    more = " 5 6" * kind.endswith("ZM")
    if kind == "CompoundCurve":
        shapes = [f"CompoundCurve({path_of(line)})" for line in TOWN.lines]
    else:
        parts = np.array_split(TOWN.lines, 7)
        shapes = [f"{kind}({','.join(path_of(line, more) for line in some)})" for some in parts]
    lines = memory_layer([None, *shapes], {"n": range(len(shapes) + 1)}, kind=kind)
    assert run("gwr", houses(), NETWORK=lines).slopes == pytest.approx(SLOPES)


def test_predictions_follow_the_network_to_targets_in_another_crs():
    new = river_town(15, 10, seed=5)
    target = memory_layer(new.coords, {"x1": new.X[:, 0], "x2": new.X[:, 1]})
    target = native("reprojectlayer", target, TARGET_CRS="EPSG:4326")
    W = dense_network.weights(
        dense_network.distances(TOWN.lines, TOWN.coords, None, new.coords), 30
    )
    expected = dense.operators(W, dense.with_constant(TOWN.X), 1.0) @ TOWN.y
    result = run("predict", houses(), NETWORK=streets(), TARGET=target, **REPORTS)
    assert result.slopes == pytest.approx(expected[:, 1:], abs=1e-5)
    kriged = run("predict", houses(), NETWORK=streets(), TARGET=target, KRIGE_RESIDUALS=True)
    assert np.isfinite(kriged.numbers("predicted")).all()


@pytest.mark.parametrize("algorithm", ["gwr", "robustgwr", "collinearity"])
def test_a_feature_on_a_piece_of_its_own_gets_null_and_a_status(algorithm):
    road, coords = CORNER + WIDTH * np.array([(1.1, 0.4), (1.1, 0.6)]), TOWN.coords.copy()
    coords[:2] = road + 3
    result = run(algorithm, houses(coords), NETWORK=streets([*TOWN.lines, road]), **REPORTS)
    values = result.numbers(*result.fields[4:-1])
    assert np.isnan(values[:2]).all() and np.isfinite(values[2:]).all()
    assert result.cells("status")[:3] == [STRANDED, STRANDED, "ok"]
    assert "2 separate pieces, and 2 of the features" in result.warnings
    assert result.summary["network"]["pieces"] == 2 and result.html


def test_features_far_from_every_line_are_named():
    coords = TOWN.coords.copy()
    coords[4, 0] = CORNER[0] - 3000
    warnings = run("gwr", houses(coords), NETWORK=streets()).warnings
    assert "1 of the features lie far from every line of 'streets'" in warnings
    assert "(feature 5)" in warnings


@pytest.mark.parametrize(
    ("lines", "crs"),
    [(TOWN.lines + 3e5, layers.CRS), (TOWN.lines, "EPSG:4326"), (TOWN.lines / 1e5, layers.CRS)],
)
@pytest.mark.parametrize("own", [layers.CRS, "EPSG:4326"])
def test_a_network_elsewhere_is_refused_with_both_extents(lines, crs, own):
    source = native("reprojectlayer", houses(), TARGET_CRS=own)
    message = error("gwr", source, NETWORK=streets(lines, crs))
    assert "does not lie where" in message and f"({crs})" in message
    for extreme in (lines[..., 1].max(), source.extent().xMinimum()):
        assert f"{extreme:.9g}" in message


def test_bad_networks_and_settings_are_named():
    speeds = [50] * (len(TOWN.lines) - 2)
    crossing = [CORNER + np.array([(at, 0), (at, WIDTH)]) for at in np.linspace(0, WIDTH, 80)]
    for given, words in [
        (
            {"NETWORK": streets(v=[0, None, *speeds]), "SPEED_FIELD": "v"},
            "2 of the lines, such as feature 1",
        ),
        (
            {"NETWORK": streets(v=["30 mph", *map(str, speeds), "5"]), "SPEED_FIELD": "v"},
            "'30 mph', which is not a number. Give each speed",
        ),
        ({"NETWORK": streets(), "SPEED_FIELD": "pace"}, "'streets' has no field 'pace'"),
        ({"NETWORK": houses()}, "must hold lines"),
        ({"NETWORK": streets([None])}, "has no lines"),
        ({"NETWORK": streets(crossing)}, "split them where they cross"),
        ({"NETWORK": streets(), "METRIC": 1}, "Manhattan distance cannot go"),
        ({"NETWORK": streets(), **by_costs()}, "Clear one of them"),
    ]:
        assert words in error("gwr", houses(), **given)
    assert "no effect without 'Table of costs'" in run("gwr", houses(), ID_FIELD="key").warnings


def test_costs_may_differ_by_direction_and_lack_pairs():
    costs = D * (1 + 0.6 * (TOWN.coords[:, :1] < TOWN.coords[:, 0]))
    costs[costs > 12_000], costs[7, :] = np.inf, np.inf
    rows = [*trips(costs), (1008, 1001, None)][::-1]
    result = run("gwr", houses(), **by_costs(rows), **REPORTS)
    np.fill_diagonal(costs, 0)
    others = np.arange(120) != 7
    C = dense.operators(dense_network.weights(costs, 30)[others], dense.with_constant(TOWN.X), 1.0)
    assert result.slopes[others] == pytest.approx((C @ TOWN.y)[:, 1:])
    assert (
        result.cells("status")[7] == STRANDED
        and result.summary["costs"]["fewest_destinations"] == 0
    )
    assert "trips" not in result.warnings


@pytest.mark.parametrize("extension", ["csv", "gpkg", "xlsx", "dbf"])
def test_a_saved_table_is_read_whatever_became_of_its_ids(extension, tmp_path):
    near = np.where(np.sort(D, axis=1)[:, [30]] >= D, D, np.inf)
    path = save(table(trips(near)), tmp_path / f"trips.{extension}".replace("dbf", "shp"))
    path = path.replace(".shp", ".dbf")
    source = houses(key=[f"0{key}" for key in range(1001, 1121)])
    assert run("gwr", source, COSTS=path, ID_FIELD="key").slopes == pytest.approx(SLOPES, abs=1e-6)


def test_faults_of_a_table_are_named():
    rows, keys = trips(), list(range(1001, 1121))
    for source, given, words in [
        (
            houses(),
            by_costs([*rows, (1001, 77, 1.0), (None, 1001, 1.0)]),
            "'key' of 'houses': '77', 'NULL'",
        ),
        (
            houses(),
            by_costs([*rows, (1005, 1009, 1.0)]),
            "repeat a pair, such as that from '1005' to '1009'",
        ),
        (
            houses(),
            by_costs([(1003, 1002, -1.0), *rows[:9]]),
            "negative, such as that from '1003' to '1002'",
        ),
        (houses(), by_costs([(1001, 1002, "far")]), "'far', which is not a number"),
        (houses(), by_costs(rows[:300]), "reach too few others"),
        (houses(), by_costs(COSTS=table([(1, 2)])), "needs three fields"),
        (houses(), by_costs(ID_FIELD=None), "needs 'Id field (for costs)' (ID_FIELD)"),
        (houses(key=[1002, *keys[1:]]), by_costs(), "have the 'key' '1002'"),
        (houses(key=[*keys[:-1], None]), by_costs(), "Feature 120 of 'houses' has no 'key'"),
    ]:
        assert words in error("gwr", source, **given)


def test_doubtful_tables_earn_a_warning():
    half = [row for row in trips() if row[0] < row[1]]
    assert "one direction only" in run("gwr", houses(), **by_costs(half)).warnings
    coded = trips(np.where(D < 6000, D, 999_999))
    assert "cost 999999, far more" in run("gwr", houses(), **by_costs(coded)).warnings
    wide = table([(*row, 0.0) for row in trips(D + 5)], ("a", "b", "entry_cost", "total_cost"))
    warnings = run("gwr", houses(), **by_costs(COSTS=wide)).warnings
    assert (
        "and not 'total_cost'" in warnings and "120 features have a cost to themselves" in warnings
    )


def test_skipped_and_unselected_features_are_no_unknown_ids():
    expected = dense.gwr(dense_network.weights(D[9:, 9:], 30), TOWN.X[9:], TOWN.y[9:]).coefficients
    gaps = run("gwr", houses(y=[None] * 9 + [*TOWN.y[9:]]), **by_costs())
    source = in_project(houses())
    source.selectByIds(list(range(10, 121)))
    chosen = run("gwr", QgsProcessingFeatureSourceDefinition(source.id(), True), **by_costs())
    filtered = QgsProcessingFeatureSourceDefinition(source.id())
    if hasattr(filtered, "filterExpression"):
        filtered.filterExpression = "key > 1009"
        assert run("gwr", filtered, **by_costs()).slopes == pytest.approx(expected[:, 1:])
    assert gaps.slopes[9:] == pytest.approx(expected[:, 1:])
    assert chosen.slopes == pytest.approx(expected[:, 1:])


@pytest.mark.parametrize("name", ["NETWORK", "COSTS"])
@pytest.mark.parametrize("saved", [False, True])
def test_the_panel_shows_the_same_neighbours_and_carries_the_distances_on(name, saved, tmp_path):
    source = native("reprojectlayer", streets(), TARGET_CRS="EPSG:4326")
    source = source if name == "NETWORK" else table(trips())
    address = save(source, tmp_path / "ways.gpkg") if saved else in_project(source).id()
    given = {name: address} | ({"ID_FIELD": "key"} if name == "COSTS" else {})
    (layer,) = load("gwr", in_project(houses(y=[*TOWN.y[:-1], None])), MODEL | given)
    result, features = Result.of(layer), list(layer.getFeatures())
    weights, _ = KernelWeights(result).weights(features[5], "x1")
    found = [weights.get(each.id(), 0) for each in features[:-1]]
    assert found == pytest.approx(dense_network.weights(D[:-1, :-1], 30)[5], abs=1e-5)
    steps = [*next_steps(result), run_again(result), remedy(result, "outliers")]
    assert len(steps) == 6 - (name == "COSTS")
    assert all(step.parameters[name] == address for step in steps)
    if not saved:
        QgsProject.instance().removeMapLayer(address)
        assert "are gone" in KernelWeights(result).weights(features[5], "x1")[1]
        assert not next_steps(result) and run_again(result) is None


@pytest.mark.parametrize("name", ["NETWORK", "COSTS"])
def test_the_panel_does_not_take_other_ways_for_those_of_the_run(name):
    source = in_project(
        streets(kmh=[50] * len(TOWN.lines)) if name == "NETWORK" else table(trips())
    )
    given = MODEL | {"SPEED_FIELD": "kmh"} if name == "NETWORK" else MODEL | {"ID_FIELD": "key"}

    def said(result):
        weights, text = KernelWeights(result).weights(next(result.layer.getFeatures()), "x1")
        assert bool(weights) == ("not shown" not in text)
        return text

    source.selectByIds(source.allFeatureIds()[5:])
    selection = QgsProcessingFeatureSourceDefinition(source.id(), True)
    of_a_part = Result.of(load("gwr", in_project(houses()), given | {name: selection})[0])
    assert "only a selection" in said(of_a_part) and "only a selection" in why_no_run(of_a_part)
    assert not next_steps(of_a_part) and not remedy(of_a_part, "outliers")
    settings = run("gwr", houses(), given | {name: selection}, **REPORTS).summary["settings"]
    assert settings[f"{name.lower()}_selected"] is True

    whole = Result.of(load("gwr", in_project(houses()), given | {name: source.id()})[0])
    assert "Discs mark" in said(whole)
    source.dataProvider().changeAttributeValues({2: {len(source.fields()) - 1: 7}})
    assert "have changed" in said(whole)
    assert run_again(whole).parameters[name] == source.id()
    # As the release before wrote it.
    record = {key: value for key, value in whole.record.items() if key != "travel"}
    whole.layer.setCustomProperty("gwr/record", json.dumps(record))
    assert "Discs mark" in said(Result.of(whole.layer))


def test_the_methods_and_the_table_tell_of_a_table_of_the_nearest(tmp_path):
    near, path = np.where(np.sort(D, axis=1)[:, [29]] >= D, D, np.inf), tmp_path / "table.html"
    result = run(
        "gwr", houses(), BANDWIDTH=100, TABLE=str(path), **by_costs(trips(near)), **REPORTS
    )
    words = "could reach only 30 features, and no kernel went beyond"
    assert words in result.summary["methods"] and words in path.read_text(encoding="utf-8")
    assert "could reach only" not in run("gwr", houses(), **by_costs(), **REPORTS).html


def test_errors_of_counts_at_the_connected_features_are_called_standardised():
    costs = D.copy()
    costs[:5] = np.inf
    source = houses(y=np.exp(TOWN.y / 4).round())
    result = run("gwr", source, FAMILY=1, **by_costs(trips(costs)), **REPORTS)
    assert "mean squared standardised leave-one-out error" in result.summary["findings"][1]


@pytest.mark.parametrize("algorithm", ["predict", "summarystatistics"])
def test_a_target_far_from_every_line_is_named(algorithm):
    def warnings(coords):
        target = memory_layer(coords, {"x1": [0.0, 0.0], "x2": [0.0, 0.0]})
        needs = layers.needs(algorithm, target)
        return run(algorithm, houses(), needs, NETWORK=streets(), TARGET=target).warnings

    said = warnings(np.array([TOWN.coords[0], CORNER - 20_000]))
    assert "1 of the targets lie far from every line" in said and "(feature 2)" in said
    assert "every line" not in warnings(TOWN.coords[:2])


def test_a_caption_tells_features_without_a_value_from_those_that_are_not_significant(tmp_path):
    costs = D.copy()
    costs[0] = np.inf
    (layer,) = load("gwr", houses(), MODEL | by_costs(trips(costs)))
    caption = run("figure", layer, {}, OUTPUT=str(tmp_path / "a.png"))["CAPTION"]
    assert "Dark grey has no value. Light grey is not significant" in caption
