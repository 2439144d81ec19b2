import numpy as np
import pytest
from gwr_toolbox.algorithms.support.reading.numbers import Ambiguous, NotANumber, parse_column
from numpy.testing import assert_array_equal


def parse(values):
    return parse_column(values, lambda value: value is None)


CONVENTIONS = [(".", group) for group in ("", ",", " ", "'")]
CONVENTIONS += [(",", group) for group in ("", ".", " ", "\u00a0", "\u202f")]


@pytest.mark.parametrize(("decimal", "group"), CONVENTIONS)
def test_a_column_is_read_rightly_or_its_doubt_is_raised(decimal, group):
    random, read = np.random.default_rng(0), 0
    for _ in range(300):
        digits = random.integers(5)
        values = np.round(random.normal(size=4) * 10.0 ** random.integers(-1, 8), digits)
        symbols = str.maketrans({".": decimal, ",": group, "-": random.choice(["-", "\u2212"])})
        try:
            parsed = parse([f" {value:,.{digits}f}".translate(symbols) for value in values])
        except Ambiguous:
            assert (digits, decimal) == (3, ",") or (digits, group) == (0, ",")
            continue
        if parsed.doubtful_row is None or decimal == ".":
            assert_array_equal(parsed.values, values)
            read += 1
    assert read > 200


def test_any_text_gives_a_number_or_a_named_row():
    random = np.random.default_rng(1)
    for _ in range(5000):
        texts = [
            "".join(random.choice(list("0123,. -+e_n'٣"), random.integers(6))) for _ in range(2)
        ]
        try:
            values = parse(texts).values
        except NotANumber as error:
            assert error.row in (0, 1)
        else:
            assert not np.isinf(values).any() and "_" not in "".join(texts)


@pytest.mark.parametrize(
    "text", ["1,2,3", "12 34", "1.2.3", "5%", "$5", "-", "1e", "0x10", "<5", "yes"]
)
def test_lookalikes_are_refused(text):
    with pytest.raises(NotANumber):
        parse(["7", text])


def test_one_value_settles_the_column():
    assert list(parse(["1,234", "0,5"]).values) == [1.234, 0.5]
    assert list(parse(["1,234", "0.5"]).values) == [1234, 0.5]
    assert list(parse(["1.234", "0,5"]).values) == [1234, 0.5]
    assert list(parse(["1,234", "1,234,567"]).values) == [1234, 1234567]


def test_full_width_digits_and_signs():
    assert list(parse(["２８３１．５６", "－１，２３４．５"]).values) == [2831.56, -1234.5]
