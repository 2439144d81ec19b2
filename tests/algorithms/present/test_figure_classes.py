from itertools import combinations

import numpy as np
import pytest
from gwr_toolbox.algorithms.reports import colours
from gwr_toolbox.algorithms.reports.patterns.hot_spots import SPOTS
from gwr_toolbox.algorithms.support.figure import classes
from gwr_toolbox.algorithms.support.output.styling import styles
from helpers import layers

# On linear RGB, at full severity: Machado, Oliveira and Fernandes, 2009.
VISIONS = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]])


def in_lab(colour, vision):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ (np.array(VISIONS[vision]) @ linear).clip(0, 1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def nearest_pair(shades, vision):
    pairs = combinations(shades, 2)
    return min((np.linalg.norm(in_lab(a, vision) - in_lab(b, vision)), a, b) for a, b in pairs)


def test_the_simulation_confuses_red_and_green():
    assert nearest_pair(["#c05040", "#7a7a3a"], "deutan")[0] < 12
    assert nearest_pair(["#c05040", "#7a7a3a"], "normal")[0] > 40


@pytest.mark.parametrize("vision", VISIONS)
def test_colour_blind_readers_can_tell_any_two_classes_of_a_map_apart(vision):
    maps = [classes._shades([True] * n + [False] * n, True) for n in range(1, 5)]
    maps += [classes._shades([False] * n, False) for n in range(1, 7)]
    maps += [[colour for _, colour in SPOTS.values()], colours.CLUSTERS.values()]
    for shades in maps:
        found = nearest_pair({*shades, colours.MUTED, colours.NO_VALUE}, vision)
        assert found[0] > 12, found


def draw(seed):
    random = np.random.default_rng(seed)
    values = [random.normal, random.lognormal, random.standard_cauchy, random.poisson][seed % 4](
        size=random.choice([1, 2, 7, 300])
    )
    return (values + random.choice([0, 0, 2.5, -2.5, 1e4])) * 10.0 ** random.integers(-9, 12)


@pytest.mark.parametrize("signed", [True, False])
def test_classes_hold_every_value_and_none_is_empty_or_of_both_signs(signed):
    for seed in range(600):
        values = draw(seed)
        found = classes.classes_of(np.r_[values, np.nan], signed)
        members = [values[(each.low <= values) & (values < each.high)] for each in found]
        assert all(map(len, members)) and sum(map(len, members)) == len(values), seed
        assert len({each.colour for each in found}) == len({each.label for each in found})
        assert len({each.label for each in found}) == len(found) <= 8
        for each, own in zip(found, members):
            ends = [
                float(end.replace("−", "-").replace(",", "")) for end in each.label.split(" to ")
            ]
            slack = 1e-11 if len(ends) == 2 else 5e-3
            assert ends[0] - slack * abs(ends[0]) <= own.min(), (seed, each)
            assert own.max() <= ends[-1] + slack * abs(ends[-1]), (seed, each)
            red, _, blue = bytes.fromhex(each.colour[1:])
            assert not signed or set(own < 0) == {blue > red}, (seed, each)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_layers_own_style_does_not_give_a_rare_sign_the_others_colour(sample, sign):
    values = sign * np.r_[-3, np.linspace(1, 2, 79)]
    layer = sample.layer(v=values)
    layer.setRenderer(styles.graduated("v", "v", values, diverging=True)(layer))
    shades = (bytes.fromhex(colour[1:]) for (colour,) in layers.colours(layer))
    assert [red > blue for red, _, blue in shades] == list(values > 0)
