import io

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports import drawing, maps, plots
from gwr_toolbox.algorithms.reports.charts.axis import axis_over
from gwr_toolbox.algorithms.reports.charts.frames import Chart

needs_matplotlib = pytest.mark.skipif(not drawing.available(), reason="matplotlib is not installed")
RED, BLUE, WHITE = [255, 0, 0], [0, 0, 255], [255, 255, 255]
RANGES = [
    (0, 1),
    (-3.2, 7.9),
    (0, 0),
    (5, 5),
    (-1.3e6, 9.9e5),
    (2843718.2, 2843719.9),
    (-1234.50001, -1234.5),
    (-3e-9, 1e-8),
    (1e100, 7e100),
]


def pixels(draw, size=(3.15, 2.7)):
    """From the top row down, as another program reads them."""
    from PIL import Image

    return np.asarray(Image.open(io.BytesIO(drawing.png(draw, size))))


def number(text):
    return float(text.replace("−", "-").replace(",", ""))


@pytest.mark.parametrize("ends", RANGES)
@pytest.mark.parametrize("steps", [3, 9])
def test_each_tick_says_where_it_is(ends, steps):
    axis = axis_over("", ends)
    places, texts = zip(*axis.ticks(steps))
    assert 1 <= len(set(texts)) == len(texts) <= steps + 1
    assert np.allclose(axis.shares(list(map(number, texts))), axis.shares(places), atol=1e-6)
    assert (np.abs(axis.shares(places) - 0.5) <= 0.5 + 1e-6).all()


@pytest.mark.parametrize("ends", [(1e-17, 3), (12, 1000), (40, 90), (2e5, 4e7), (7, 7), (1, 1)])
def test_ticks_of_a_logarithmic_axis(ends):
    places, texts = zip(*axis_over("", ends, log=True).ticks(7))
    assert 2 <= len(set(texts)) == len(texts) <= 8
    assert np.allclose(list(map(number, texts)), places, rtol=1e-12, atol=0)


@pytest.mark.parametrize("last", [1, 2, 12, 130])
def test_counts_are_marked_at_whole_numbers(last):
    ticks = axis_over("", [1, last], whole=True).ticks(5)
    assert ticks and all(text == str(int(at)) and at % 1 == 0 for at, text in ticks)


@needs_matplotlib
@pytest.mark.parametrize("ends", RANGES)
def test_no_label_is_cut_off(ends):
    values, places = np.linspace(*ends, 30), maps.Places(np.arange(60.0).reshape(30, 2), False)
    for plot in (
        plots.observed_against_predicted(values, values),
        plots.box_plots("", [values], ["simulated"], "Standard deviation", ends[1]),
        maps.value_map("", places, values),
        maps.class_map(
            "", places, np.array(["a", "b"] * 15), {k: (k * 20, "#ff0000") for k in "ab"}
        ),
    ):
        if plot is None:  # a flat map
            continue
        ink = (pixels(plot.draw, plot.size) < 255).any(axis=2)
        assert ink.any() and not ink[[0, -1]].any() and not ink[:, [0, -1]].any()


@needs_matplotlib
@pytest.mark.parametrize("ends", RANGES)
def test_the_numbers_below_a_chart_stand_apart(ends):
    def draw(canvas):
        spans, write = [], canvas.text

        def noting(text, at, size, along=0.5, **options):
            if text and along == 0.5:
                spans.extend(at[0] + np.array([-0.5, 0.5]) * canvas.text_width(text, size))
            write(text, at, size, along, **options)

        canvas.text = noting
        Chart(canvas, axis_over("", ends), axis_over("", ends))
        assert spans and (np.diff([0, *spans, canvas.width]) > 0).all()

    pixels(draw)


@needs_matplotlib
@pytest.mark.parametrize("kind", ["points", "cells", "polygons"])
def test_north_is_up_and_east_is_right(kind):
    side = 150 if kind == "cells" else 12
    coords = np.indices((side, side)).reshape(2, -1).T * 1.0
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) - 0.5
    rings = ([square + at for at in coords], list(range(len(coords))))
    places = maps.Places(coords + 0, False, rings if kind == "polygons" else None)
    values = (coords > side / 2).all(axis=1) * 1.0

    def draw(canvas):
        view = places.view(drawing.Box(0, 0, canvas.width, canvas.height))
        places.draw(canvas, view, values, maps.Colouring(["#0000ff", "#ff0000"], 0, 1))

    picture = pixels(draw, (2, 2))
    rows, columns = np.nonzero((picture == RED).all(axis=2))
    assert rows.max() < 120 < columns.min() and (picture[120:, :120] == BLUE).all(axis=2).any()


@needs_matplotlib
def test_a_grids_first_row_is_at_the_top():
    picture = pixels(
        maps.grid_map("", "b_x", np.array([[1.0, np.nan], [-1, -1]]), None).draw
    ).astype(int)
    top, missing, bottom = picture[100, 50], picture[100, 220], picture[220, 50]
    assert top[0] > top[2] and list(missing) == WHITE and bottom[0] < bottom[2]


@needs_matplotlib
def test_holes_are_left_open_and_a_feature_with_no_ring_is_left_out():
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    rings = ([square * 2.0 + 1e6, square[::-1] + 1e6], [0, 0])
    places = maps.Places(np.full((2, 2), 1e6), False, rings)

    def draw(canvas):
        view = places.view(drawing.Box(0, 0, canvas.width, canvas.height))
        places.draw(canvas, view, np.zeros(2), maps.Colouring(["#ff0000"], -1, 1))

    assert pixels(draw, (2, 2))[120, [30, 120]].tolist() == [RED, WHITE]
