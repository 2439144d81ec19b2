import numpy as np
import pytest
from gwr_toolbox.algorithms.reports.over_time.clock import Clock, as_dates, periods
from gwr_toolbox.algorithms.support.common.compat import is_null
from gwr_toolbox.algorithms.support.reading.times import digit_dates, parsing
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime


def read(*values):
    times = parsing.parse_times(values, is_null)
    known = times.values[np.isfinite(times.values)]
    return np.datetime_as_string(as_dates(known), "m").tolist() if times.dated else known.tolist()


@pytest.mark.parametrize(
    "value",
    [
        "2001-03-15T14:30",
        " 2001/3/15 14:30:00.000 ",
        "2001-03-15T14:30:00Z",
        "2001-03-15 16:30+02",
        "2001-03-15T09:00:00-05:30",
        "2001-03-16T00:30+1000",
        "20010315T143000Z",
        "15.03.2001 14:30",
        "3/15/2001 2:30 PM",
        QDateTime(QDate(2001, 3, 15), QTime(14, 30)),
        QDateTime(QDate(2001, 3, 15), QTime(14, 30), Qt.TimeSpec.UTC),
        QDateTime(QDate(2001, 3, 15), QTime(15, 30), Qt.TimeSpec.OffsetFromUTC, 3600),
    ],
)
def test_one_moment_in_many_spellings(value):
    assert read(value, None, "", "NA", QDateTime(), QDate()) == ["2001-03-15T14:30"]


@pytest.mark.parametrize(
    "value",
    [
        "2001-10",
        "2001-Q4",
        "2001q4",
        "2001-W40",
        200110,
        20011001,
        "20011001",
        2001100100,
        QDate(2001, 10, 1),
    ],
)
def test_periods_and_packed_dates_count_from_their_start(value):
    assert read(value, None) == ["2001-10-01T00:00"]


def test_numbers_stay_numbers_and_one_date_settles_a_column():
    assert read(2001, "2002,5", None) == [2001, 2002.5] and read(200113, 200114) == [200113, 200114]
    assert read(200103151430, None) == read(20010315143000) == ["2001-03-15T14:30"]
    assert read("01/02/2001", "13/02/2001")[0] == "2001-02-01T00:00"
    assert read("01/02/2001", "02/13/2001")[0] == "2001-01-02T00:00"


@pytest.mark.parametrize(
    ("values", "cause", "row"),
    [
        (["01/01/2001", "01/02/2001"], parsing.AMBIGUOUS, 1),
        (["13/02/2001", "02/13/2001"], parsing.BOTH_ORDERS, 0),
        (["2001-02-03", "01/02/03"], parsing.SHORT_YEAR, 1),
        (["2001-02-03", "2001-02-30"], parsing.IMPOSSIBLE, 1),
        (["2001-02-03T25:00"], parsing.IMPOSSIBLE, 0),
        (["2001-02-03", "2002"], parsing.MIXED, 1),
        (["2002", "2003", "soon"], parsing.UNREADABLE, 2),
        (["14:30"], parsing.NO_DATE, 0),
        *(
            ([*range(20011227, 20011232), 20020101, stray], parsing.IMPOSSIBLE, 6)
            for stray in (0, 99999999, 20020132, 20020100)
        ),
        ([*range(200108, 200113), 200201, 999999], parsing.IMPOSSIBLE, 6),
        ([None, "2001-02", "2002-03"], parsing.YEAR_SPANS, 1),
        (["2011/12", "2012/13", "2013–2014"], parsing.YEAR_SPANS, 0),
        ([200102, 200203, 200304], parsing.YEAR_SPANS, 0),
        ([QTime(14, 30)], parsing.NO_DATE, 0),
    ],
)
def test_a_doubtful_column_is_refused_with_its_cause(values, cause, row):
    with pytest.raises(parsing.NotATime) as caught:
        read(*values)
    assert (caught.value.cause, caught.value.row) == (cause, row)


def test_only_a_year_with_its_period_is_said_to_leap():
    assert digit_dates.leaps_each_year(np.array([20011, 20014, 20021.0]))
    assert digit_dates.leaps_each_year(np.array([200151, 200152, 200201.0]))
    for clean in (np.arange(1990, 2020), np.arange(19_000, 20_000), np.arange(36_000, 40_000)):
        assert not digit_dates.leaps_each_year(1.0 * clean)


def test_durations_and_frames_are_in_a_readers_units():
    years, months = np.arange(2001.0, 2011).repeat(9), np.cumsum([11_323, *[31, 30] * 9]).repeat(9)
    yearly, monthly = Clock.of("t", years, False), Clock.of("t", months, True)
    assert [yearly.length(3.04), yearly.length(0.5)] == ["3 years", "6 months"]
    assert [monthly.length(n) for n in (0.25, 10, 100, 1100)] == [
        "6 hours",
        "10 days",
        "3.3 months",
        "3 years",
    ]
    assert (yearly.frame(years), monthly.frame(months)) == ((1, "year"), (1, "month"))
    assert Clock.of("week", years - 2000, False).length(4) == "4 weeks"
    assert Clock.of("wave", years - 2000, False).length(4) == "4 units of wave"
    assert [len(rows) for rows in periods(years, 30)] == [9] * 10 and len(periods(years, 4)) == 4


@pytest.mark.parametrize(
    "numbers",
    [
        range(202101, 202115),
        range(190_000, 210_000, 7),
        range(1_900_000_000, 1_990_000_000, 86_400),
    ],
)
def test_weeks_and_running_counts_are_not_taken_for_faulty_dates(numbers):
    assert read(*numbers) == list(numbers)


def test_a_target_is_read_as_the_input_was():
    assert not parsing.parse_times([202111, 202112], is_null, order=parsing.NUMBERS).dated
    assert read("2001-02", "2001-03") == ["2001-02-01T00:00", "2001-03-01T00:00"]


@pytest.mark.parametrize(
    ("moment", "spellings"),
    [
        ("2019-01-27T00:00", "27-Jan-2019|Jan 27, 2019|27 January 2019|27JAN2019|2019 Jan 27"),
        ("2019-01-27T00:00", "January 27th, 2019|Sunday, 27th of January 2019|Jan. 27 2019"),
        ("2019-01-27T00:00", "2019年1月27日|２０１９年０１月２７日|2019년 1월 27일|27. Jan 2019"),
        ("2019-01-27T14:30", "27JAN2019:14:30:00|Jan 27, 2019 at 2:30 PM|2019年1月27日 14:30"),
        ("2019-01-27T14:30", "Sun, 27 Jan 2019 15:30:00 +0100|27-Jan-2019 14:30"),
        ("2019-09-02T00:00", "2 Sept 2019|Sep 2 2019|Mon 2 Sep 2019|02/Sep/2019"),
        ("2020-12-01T00:00", "Dec 2020|December, 2020|Dec-2020|2020 Dec|12/2020|12-2020|Dec2020"),
        ("2020-12-01T00:00", "2020M12|2020-M12|2020m12|2020年12月|Dec\u00a02020"),
        ("2020-10-01T00:00", "Q4 2020|Q4/2020|4Q2020|2020 Q4|4th quarter 2020|Qtr 4 2020|Q4-2020"),
    ],
)
def test_named_months_and_quarters(moment, spellings):
    for text in spellings.split("|"):
        assert read(text, None) == [moment], text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((each, parsing.SHORT_YEAR) for each in ("27-Jan-19", "Dec-20", "Q4 20", "Jan 27, 19")),
        *((each, parsing.IMPOSSIBLE) for each in ("30 Feb 2019", "13/2020", "2020M13", "00/2020")),
        *((each, parsing.UNREADABLE) for each in ("Q5 2020", "Janu 2020", "Monday", "May")),
    ],
)
def test_a_named_time_that_is_unclear_is_refused(text, cause):
    with pytest.raises(parsing.NotATime) as caught:
        read(text)
    assert caught.value.cause == cause


DAYS = np.datetime64("1998-11-03") + np.arange(0, 1500, 17)


def packed_as(layout, days=DAYS):
    return [QDate.fromString(str(day), "yyyy-MM-dd").toString(layout) for day in days]


@pytest.mark.parametrize("kind", [str, float])
@pytest.mark.parametrize("layout", digit_dates.LAYOUTS)
def test_a_packed_date_is_read_where_one_layout_fits(layout, kind):
    if "HH" in layout:
        texts = [text.ljust(len(layout), "0") for text in packed_as("yyyyMMdd")]
    else:
        texts = packed_as(layout)
    times = parsing.parse_times([*map(kind, texts), None], is_null)
    truth = DAYS if "dd" in layout else DAYS.astype("datetime64[M]")
    assert times.read_as == layout and (as_dates(times.values[:-1]) == truth).all()
    alone = parsing.parse_times([kind(texts[0])], is_null, order=layout)
    assert alone.values[0] == times.values[0]


def test_a_packed_date_with_two_readings_or_a_stray_stays_a_number_in_doubt():
    early = [day for day in DAYS if day.item().day <= 12]
    both = parsing.parse_times(packed_as("ddMMyyyy", early), is_null)
    assert not both.dated and both.possible_layouts == ("ddMMyyyy", "MMddyyyy")
    stray = parsing.parse_times([*packed_as("ddMMyyyy"), "31022019"], is_null)
    assert not stray.dated and stray.possible_layouts == ("ddMMyyyy",)


@pytest.mark.parametrize(
    "numbers",
    [
        np.arange(1, 400.0),
        np.array([20012002, 20022003, 20032004.0]),
        np.arange(2001, 2010, 0.25),
        np.round(np.arange(2001, 2010, 1 / 12), 4),
        np.round(np.arange(2001, 2010, 0.1), 1),
        np.arange(100_000, 130_000, 37.0),
        np.round(np.random.default_rng(0).uniform(0, 13, 300), 4),
    ],
)
def test_plain_numbers_raise_no_doubt(numbers):
    times = parsing.parse_times(numbers.tolist(), is_null)
    assert not (times.dated or times.possible_layouts or digit_dates.leaps_each_year(numbers))
    assert not digit_dates.are_serials(numbers)
