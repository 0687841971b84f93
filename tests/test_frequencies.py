"""For any pandas frequency and any absent dates, forecasts land on its next dates, or the user is told."""

import datetime as dt
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayests_pymc as bts
from bayests_pymc._input import Calendar, align_pair, as_series, to_pandas

AHEAD = 15
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
QUICK = {"tune": 50, "chains": 2, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
HOLIDAYS = list(USFederalHolidayCalendar().holidays("1990", "2060"))
TRADING = offsets.CustomBusinessDay(holidays=HOLIDAYS)

ALIASES = (
    "D B W-SUN W-WED MS ME BMS BME SMS SME SMS-10 SME-20 QS QE QS-FEB QE-NOV BQS BQE YS YE YE-JUN BYS BYE"
)
ALIASES += " WOM-1MON WOM-3FRI h min s ms bh"
WEEKS = st.lists(st.booleans(), min_size=7, max_size=7).filter(any)
# Those whose past dates settle their future ones.
PLAIN = st.one_of(
    st.builds(
        lambda alias, n: n * pd.tseries.frequencies.to_offset(alias),
        st.sampled_from(ALIASES.split()),
        st.sampled_from([1, 1, 1, 2, 3]),
    ),
    st.integers(0, 6).map(lambda day: offsets.LastWeekOfMonth(weekday=day)),
    WEEKS.map(lambda days: offsets.CustomBusinessDay(weekmask=[int(day) for day in days])),
)
EXOTIC = st.sampled_from(
    [
        TRADING,
        offsets.CustomBusinessDay(2, weekmask="Sun Mon Tue Wed Thu", holidays=HOLIDAYS),
        offsets.CustomBusinessMonthBegin(holidays=HOLIDAYS),
        offsets.CustomBusinessMonthEnd(weekmask="Sun Mon Tue Wed Thu"),
        offsets.CustomBusinessHour(start="09:30", end="15:30", holidays=HOLIDAYS),
        offsets.BusinessHour(start=["09:00", "13:00"], end=["12:00", "16:00"]),
        offsets.Easter(),
        offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"),
        offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="last"),
        offsets.DateOffset(months=1),
        offsets.DateOffset(months=1, days=3),
        offsets.Hour(24),
    ]
)
STARTS = st.dates(dt.date(1991, 1, 1), dt.date(2030, 1, 1))
# Nanoseconds, which pandas 2 counts by default, reach back only to 1677.
ANY_STARTS = STARTS | st.dates(dt.date(1100, 1, 1), dt.date(1677, 1, 1))
ZONES = st.sampled_from([None, None, "America/New_York"])


def noise(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)), index)


def dates(start, count, freq, zone=None):
    try:
        return pd.date_range(str(start), periods=count, freq=freq, tz=zone, unit="us")
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 cannot itself apply some offsets before 1677
        reject()


def saved(calendar):
    return Calendar.from_dict(json.loads(json.dumps(calendar.to_dict())))


@pytest.mark.slow
@SEEDED
@example(offsets.DateOffset(months=1, days=3), "2000-01-07", 10, None, False)
@example(offsets.DateOffset(months=1), "2000-07-29", 14, None, False)
@given(st.one_of(PLAIN, EXOTIC), ANY_STARTS, st.integers(10, 60), ZONES, st.booleans())
def test_the_frequency_that_an_index_carries_is_its_calendar(freq, start, count, zone, newest_first):
    zone = None if str(start) < "1900" else zone
    index = dates(start, count + AHEAD, freq, zone)
    y = noise(index[:count])
    series = as_series(y[::-1] if newest_first else y)
    np.testing.assert_array_equal(series.values, y)
    with warnings.catch_warnings():
        if series.calendar.moved:  # adding a month at a time slips from the 29th to the 28th, and stays there
            warnings.filterwarnings("ignore", ".*follow no rule")
        again = as_series(to_pandas(series))
    for calendar in saved(series.calendar), again.calendar:
        assert list(calendar.labels(0, len(index))) == list(index)
        assert calendar.locate(index)[0].tolist() == list(range(len(index)))
    assert list(saved(series.calendar.cut(3, 8)).labels(0, 12)) == list(index[3:15])


def assert_goes_on(given, expected):
    """The calendar of all but the last labels of an index gives those of `expected`, and finds them again."""
    y = noise(given[:-AHEAD])
    series = as_series(y)
    calendar = saved(series.calendar)
    np.testing.assert_array_equal(series.values, y)
    assert list(calendar.labels(0, len(given))) == list(expected)
    np.testing.assert_array_equal(align_pair(y, noise(given)[1:] ** 3)[1], y[1:] ** 3)
    assert calendar.position(expected[7]) == calendar.position(calendar.text(7)) == 7


@pytest.mark.slow
@settings(SEEDED, max_examples=150)
@example("W", 2, dt.date(2001, 3, 5))
@given(
    st.sampled_from(["Y", "Y-JUN", "Q", "Q-NOV", "M", "W", "W-WED", "D", "h", "min", "s", "ms"]),
    st.integers(1, 7),
    ANY_STARTS,
)
@pytest.mark.filterwarnings("ignore:z does not cover")
def test_periods_of_any_length_keep_their_labels(code, multiple, start):
    index = pd.period_range(str(start), periods=20 + AHEAD, freq=f"{multiple}{code}")
    assert_goes_on(index, index)


def arrow(values, kind):
    """An index of the Arrow type `kind(pyarrow)`."""
    pyarrow = pytest.importorskip("pyarrow")
    return pd.Index(pd.arrays.ArrowExtensionArray(pyarrow.array(values, kind(pyarrow))))


DAYS_AS = {
    "datetimes": lambda days: pd.Index(days.to_pydatetime(), dtype=object),
    "dates": lambda days: pd.Index(days.date),
    "text": lambda days: pd.Index(list(map(str, days.date))),
    "categories": lambda days: pd.CategoricalIndex(days),
    "Arrow seconds": lambda days: arrow(days.to_pydatetime(), lambda pa: pa.timestamp("s")),
    "Arrow microseconds": lambda days: arrow(days.to_pydatetime(), lambda pa: pa.timestamp("us")),
    "Arrow date32": lambda days: arrow(days.date, lambda pa: pa.date32()),
    "Arrow date64": lambda days: arrow(days.date, lambda pa: pa.date64()),
    "Arrow text": lambda days: arrow(list(map(str, days.date)), lambda pa: pa.string()),
    "Arrow large text": lambda days: arrow(list(map(str, days.date)), lambda pa: pa.large_string()),
    "Arrow dictionary": lambda days: arrow(
        list(map(str, days.date)), lambda pa: pa.dictionary(pa.int32(), pa.string())
    ),
}


@pytest.mark.parametrize("kind", DAYS_AS)
@settings(SEEDED, max_examples=20)
@given(st.sampled_from(["D", "W-WED", "MS", "ME", "QE", "YS"]), st.integers(1, 3), ANY_STARTS)
@pytest.mark.filterwarnings("ignore:z does not cover")
def test_dates_of_any_type_and_century_keep_their_days(kind, code, multiple, start):
    days = pd.date_range(str(start), periods=20 + AHEAD, freq=f"{multiple}{code}", unit="s")
    assert_goes_on(DAYS_AS[kind](days), days.date if kind == "dates" else days)


HOURS = pd.date_range("2020-10-24", periods=50, freq="h", tz="Europe/Oslo")
EARLY_HOURS = pd.date_range("1500-01-01", periods=50, freq="h", unit="s").tz_localize("+01:00")
MONTHS, YEARS = pd.period_range("2000-01", periods=50, freq="M"), range(1950, 2000)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: arrow(HOURS, lambda pa: pa.timestamp("ns", "Europe/Oslo")), HOURS),
        (lambda: arrow(EARLY_HOURS.to_pydatetime(), lambda pa: pa.timestamp("s", "+01:00")), EARLY_HOURS),
        (lambda: pd.Index([at.isoformat() for at in EARLY_HOURS]), EARLY_HOURS),
        (lambda: pd.Index(EARLY_HOURS.to_pydatetime(), dtype=object), EARLY_HOURS),
        (lambda: arrow(MONTHS.array, lambda pa: None), MONTHS),
        (lambda: arrow(MONTHS.astype(str), lambda pa: pa.string()), MONTHS),
        (lambda: arrow(YEARS, lambda pa: pa.uint16()), YEARS),
        (lambda: arrow(YEARS, lambda pa: pa.float32()), YEARS),
        (lambda: arrow(YEARS, lambda pa: pa.decimal128(4)), YEARS),
        (lambda: arrow(YEARS, lambda pa: pa.duration("s")), range(50)),
    ],
)
def test_other_labels_backed_by_arrow_or_from_early_centuries(make, expected):
    calendar = saved(as_series(noise(make()[:-AHEAD])).calendar)
    assert list(calendar.labels(0, 50)) == list(expected)


@pytest.mark.slow
@SEEDED
@example(offsets.CustomBusinessDay(weekmask="Tue Wed Thu Fri Sat"), dt.date(1960, 1, 1), 40, set())
@given(PLAIN, ANY_STARTS, st.integers(40, 70), st.sets(st.integers(0, 38), max_size=12))
def test_bare_dates_go_on_by_their_frequency_or_the_user_is_told(freq, start, count, absent):
    index = dates(start, count + AHEAD, freq)
    kept = pd.DatetimeIndex(np.delete(index[:count].to_numpy(), sorted(absent)))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", bts.DataWarning)
        try:
            series = as_series(noise(kept))
        except ValueError as refusal:
            if "irregular" not in str(refusal):
                raise
            return
    calendar = saved(series.calendar)
    labels = calendar.labels(0, len(calendar) + AHEAD)
    assert list(labels[: len(calendar)][~np.isnan(series.values)]) == list(kept)
    assert told or list(labels[len(calendar) :]) == list(index[count:])


@pytest.mark.parametrize(
    ("freq", "period"),
    [
        (offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat"), 6),
        (offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), 5),
        (offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu"), 4),
        (offsets.CustomBusinessDay(weekmask="Sat Sun"), 2),
        ("SMS", None),
        ("SME", None),
        ("WOM-3FRI", 12),
        (offsets.LastWeekOfMonth(weekday=3), 12),
        ("bh", None),
    ],
)
def test_bare_dates_of_a_usual_kind_need_no_warning(freq, period):
    index = pd.date_range("2023-01-02", periods=80, freq=freq)
    calendar = as_series(noise(pd.DatetimeIndex(index[:60].to_numpy()))).calendar
    assert list(calendar.labels(0, 80)) == list(index)
    assert calendar.period == period
    if period:
        seasons = index.month if period == 12 else index.day_of_week
        assert len(set(zip(calendar.phase(0, 80, period), seasons, strict=True))) == period


def test_one_saturday_does_not_make_a_six_day_week():
    with pytest.warns(bts.DataWarning, match="daily dates"):
        as_series(noise(pd.bdate_range("2023", periods=60).union([pd.Timestamp("2023-02-04")])))


def test_a_six_day_week_takes_a_daily_z():
    z = noise(pd.date_range("2023-01-02", periods=70))
    y = z[z.index.day_of_week < 6] ** 2
    np.testing.assert_array_equal(align_pair(y, z)[1], z[y.index])


def test_dates_that_follow_no_rule_get_a_warning():
    months = pd.date_range("2020", periods=30, freq="MS")
    index = months + pd.to_timedelta(np.random.default_rng(0).integers(10, 16, 30), "D")
    with pytest.warns(bts.DataWarning, match="follow no rule"):
        assert list(to_pandas(as_series(noise(index))).index) == list(index)


def bare(index):
    return pd.DatetimeIndex(index.to_numpy())


def times_of(tree):
    return list(tree.predictions["time"].to_index())


@pytest.fixture(scope="module")
def trading():
    x = noise(bare(pd.date_range("2022-06-01", "2023-02-28", freq=TRADING))).rename("x")
    y = (2 * x + 10 * (x.index.day_of_week == 1) + 0.1 * np.sin(np.arange(len(x)) ** 2))[:"2022-12-20"]
    return x, bts.sample(bts.ar(y, order=0, exog=x[y.index], season=True), 100, **QUICK)


def test_future_dates_set_the_steps_and_their_seasons(trading):
    x, fit = trading
    ahead = x["2022-12-21":][:10]
    for fits in fit, {"one": fit, "other": fit}:
        forecast = bts.forecast(fits, 10, exog=x, random_seed=1)
        assert times_of(forecast) == list(ahead.index)
        expected = 2 * ahead + 10 * (ahead.index.day_of_week == 1)
        np.testing.assert_allclose(forecast.predictions["y"].mean(["chain", "draw"]), expected, atol=1)
    assert times_of(bts.simulate(fit, len(x), exog=x)) == list(x.index)


def test_a_long_holiday_is_doubted_and_a_longer_one_refused(trading):
    x, fit = trading
    with pytest.warns(bts.DataWarning, match="pass over 9 working days"):
        bts.forecast(fit, 3, exog=x["2023-01-03":])
    with pytest.raises(ValueError, match="lacks values of x for 2022-12-21"):
        bts.forecast(fit, 3, exog=x["2023-02-01":])


@pytest.mark.parametrize("span", ["W", "M"])
def test_future_first_trading_days_keep_their_dates(span):
    days = pd.date_range("2018", "2024", freq=TRADING)
    x = noise(bare(days[~days.to_period(span).duplicated()]))
    past = x[:"2022-12-20"]
    fit = bts.sample(bts.ar(past**2, order=0, exog=past), 20, **QUICK)
    assert times_of(bts.forecast(fit, 9, exog=x)) == list(x.index[len(past) :][:9])


def test_missing_values_at_the_end_are_not_dropped_in_silence():
    x = noise(pd.date_range("2015", periods=45, freq="MS"))
    y = (x**2)[:40].mask(np.arange(40) >= 38)
    with pytest.warns(bts.DataWarning, match="ends in 2 missing values.*forecast is 2018-03"):
        fit = bts.sample(bts.ar(y, order=0, exog=x[:40]), 20, **QUICK)
    with pytest.warns(bts.DataWarning, match="taken to be those of 2018-03 to 2018-05"):
        bts.forecast(fit, 3, exog=x[40:43].to_numpy())
    assert times_of(bts.forecast(fit, 3, exog=x)) == list(x.index[38:41])


@pytest.mark.parametrize("kind", [pd.Series, np.asarray])
@pytest.mark.parametrize("dated", [False, True])
def test_simulate_takes_the_z_that_the_model_was_built_with(kind, dated):
    y, z = np.random.default_rng(0).normal(size=(2, 60))
    y = pd.Series(y, pd.date_range("2020", periods=60) if dated else None)
    fit = bts.sample(bts.tar(y, kind(z), regimes=2, order=2, delay=0), 20, **QUICK)
    np.testing.assert_array_equal(bts.simulate(fit, z=kind(z)).predictions["z"][0, 0], z[2:])


@pytest.mark.parametrize("season", [True, 144])
def test_a_long_season_is_accepted_with_advice_that_works(season):
    y = noise(pd.date_range("2021", periods=432, freq="10min"))
    with pytest.warns(bts.exceptions.BayestsWarning, match="quicker with deseason=144"):
        assert len(bts.ar(y, order=1, season=season).coords["season"]) == 143
    assert "season" not in bts.ar(y, order=1, deseason=144).coords
    with pytest.raises(ValueError, match="period 144 needs more values"):
        bts.ar(y[:100], order=1, season=season)
