import datetime as dt
import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.tseries.holiday import USFederalHolidayCalendar

from bayests_pymc._input import Calendar, as_series, to_pandas

AHEAD = 30
TRADING_DAYS = pd.bdate_range("2015-01-01", "2019-12-31").difference(
    USFederalHolidayCalendar().holidays("2015-01-01", "2019-12-31")
)


def dates(start, freq, periods=90, **options):
    return pd.date_range(start, periods=periods, freq=freq, **options)


def periods(start, freq, count=90):
    return pd.period_range(start, periods=count, freq=freq)


def series_on(index):
    return as_series(pd.Series(np.random.default_rng(0).normal(size=len(index)), index=index))


def calendar_of(index):
    return series_on(index).calendar


# pandas generates each whole index; a calendar sees all but the last AHEAD labels and must predict those.
REGULAR = {
    "positions": (pd.RangeIndex(90), None, None),
    "years": (pd.RangeIndex(1700, 1790, name="year"), None, None),
    "decades": (pd.RangeIndex(1100, 2000, 10), None, None),
    "year ends": (dates("1900", "YE"), "yearly", None),
    "three centuries": (dates("1700", "YS", 340), "yearly", None),
    "quarter ends": (dates("1974", "QE"), "quarterly", 4),
    "fiscal quarter starts": (dates("1974", "QS-FEB"), "quarterly", 4),
    "month starts": (dates("1969", "MS", name="when"), "monthly", 12),
    "month ends": (dates("1999", "ME"), "monthly", 12),
    "month ends in ns": (
        dates("1999", "ME", unit="ns") + pd.Timedelta(days=1, nanoseconds=-1),
        "monthly",
        12,
    ),
    "mid-months": (dates("1999", "MS") + pd.Timedelta(days=14), "monthly", 12),
    "last weekdays": (dates("1999", "BME"), "monthly", 12),
    "first weekdays": (dates("1999", "BMS"), "monthly", 12),
    "medieval months": (dates("1200-01-01", "MS", unit="s"), "monthly", 12),
    "medieval days": (dates("1200-01-01", "D", unit="s"), "daily", 7),
    "four weeks": (dates("2020-01-31", "28D", AHEAD + 10), "4-week", None),
    "weeks": (dates("2020", "W-FRI"), "weekly", 52),
    "days": (dates("2020", "D"), "daily", 7),
    "weekdays": (dates("1969-11-01", "B"), "weekday", 5),
    "closing times": (dates("2020-01-02 16:00", "B", tz="America/New_York"), "weekday", 5),
    "days into summer time": (dates("2020-01-15", "D", tz="Europe/London"), "daily", 7),
    "days without a midnight": (
        dates("2017-10-01", "D").tz_localize("America/Sao_Paulo", nonexistent="shift_forward"),
        "daily",
        7,
    ),
    "UTC days seen locally": (dates("2020-03-01", "D", tz="UTC").tz_convert("Europe/Oslo"), "daily", None),
    "hours": (dates("2020-01-01 00:30", "h"), "hourly", 24),
    "hours into winter time": (dates("2020-10-22", "h", tz="Europe/London"), "hourly", 24),
    "hours over winter time": (dates("2020-10-24", "h", tz="Europe/London"), "hourly", 24),
    "wall-clock hours": (dates("2020-03-25", "6h").tz_localize("Europe/Oslo"), "6-hour", 4),
    "fixed offset": (dates("2020", "15min", tz=dt.timezone(-dt.timedelta(hours=3.5))), "15-minute", 96),
    "milliseconds": (dates("2020", "250ms"), "250-millisecond", None),
    "date objects": (pd.Index(dates("1999", "ME").date), "monthly", 12),
    "early date objects": (pd.Index([dt.date(622 + k, 7, 1) for k in range(90)]), "yearly", None),
    "period years": (periods("1500", "Y"), "yearly", None),
    "period fiscal years": (periods("1950", "Y-JUN"), "yearly", None),
    "period quarters": (periods("1974Q2", "Q"), "quarterly", 4),
    "period fiscal quarters": (periods("1974Q2", "Q-NOV"), "quarterly", 4),
    "period months": (periods("1749-03", "M"), "monthly", 12),
    "period two months": (periods("1974-02", "2M"), "2-month", 6),
    "period weeks": (periods("2020-01-01", "W-WED"), "weekly", 52),
    "period days": (periods("2020-01-01", "D"), "daily", 7),
    "period weekdays": (dates("2020", "B").to_period("D"), "weekday", 5),
    "period hours": (periods("2020-01-01", "h"), "hourly", 24),
}


@pytest.mark.parametrize(("index", "frequency", "period"), REGULAR.values(), ids=REGULAR)
def test_a_saved_calendar_knows_its_past_and_future(index, frequency, period):
    n = len(index) - AHEAD
    original = calendar_of(index[:n])
    saved = json.dumps(original.to_dict())
    calendar = Calendar.from_dict(json.loads(saved))
    assert calendar == original
    assert len(saved) < 250
    assert (len(calendar), calendar.frequency, calendar.period) == (n, frequency, period)
    labels = calendar.labels(0, len(index))
    assert (list(labels), labels.dtype, labels.name) == (list(index), index.dtype, index.name)
    assert list(calendar.cut(3, 8).labels(0, 9)) == list(index[3:12])
    for at in 0, 7, n - 1:
        assert calendar.position(index[at]) == calendar.position(calendar.text(at)) == at


@pytest.mark.slow
def test_coordinates_survive_netcdf(tmp_path):
    calendars = [calendar_of(index) for index, *_ in REGULAR.values()]
    coordinates = {f"t{k}": c.coordinate(0, len(c) + AHEAD) for k, c in enumerate(calendars)}
    xr.DataTree.from_dict({"data": xr.Dataset(coords=coordinates)}).to_netcdf(tmp_path / "times.nc")
    loaded = az.from_netcdf(tmp_path / "times.nc")["data"]
    for name, written in coordinates.items():
        np.testing.assert_array_equal(loaded[name].to_numpy(), written)
        assert (written[1:] > written[:-1]).all()
    loaded.close()


def test_coordinates_are_the_dates_or_else_years():
    index = dates("1999-01-01 09:00", "ME")
    np.testing.assert_array_equal(calendar_of(index).coordinate(2, 5), index[2:5])
    assert calendar_of(periods("1500", "Y")).coordinate(0, 2).tolist() == [1500, 1501]
    assert calendar_of(periods("1500Q1", "Q")).coordinate(0, 2).tolist() == [1500, 1500.25]


def test_holidays_are_skipped_and_the_future_is_weekdays():
    series = series_on(TRADING_DAYS)
    calendar, n = Calendar.from_dict(json.loads(json.dumps(series.calendar.to_dict()))), len(TRADING_DAYS)
    assert list(calendar.labels(0, n)) == list(TRADING_DAYS)
    assert list(calendar.labels(n, n + 9)) == list(pd.bdate_range("2020-01-01", periods=9))
    np.testing.assert_array_equal(calendar.phase(0, n, 5), TRADING_DAYS.day_of_week)
    assert list(calendar.cut(100, 200).labels(0, 400)) == list(TRADING_DAYS[100:500])
    assert as_series(to_pandas(series)).calendar == calendar
    for closed in "2018-07-04", "2018-07-07":
        with pytest.raises(ValueError, match=f"{closed} is not a time of this weekday series"):
            calendar.position(closed)


@pytest.mark.parametrize(("freq", "frequency"), [("M", "monthly"), ("W", "weekly")])
@pytest.mark.parametrize("keep", ["first", "last"])
def test_first_or_last_trading_days_keep_their_dates(freq, frequency, keep):
    index = TRADING_DAYS[~TRADING_DAYS.to_period(freq).duplicated(keep)]
    calendar = Calendar.from_dict(calendar_of(index).to_dict())
    assert calendar.frequency == frequency
    assert list(calendar.labels(0, len(calendar))) == list(index)


@pytest.mark.parametrize(
    ("index", "period", "season"),
    [
        (dates("1969-05", "ME"), 12, lambda index: index.month - 1),
        (periods("1969Q3", "Q"), 4, lambda index: index.quarter - 1),
        (dates("1969-07", "QE"), 4, lambda index: index.quarter - 1),
        (dates("1969-12-20", "D"), 7, lambda index: index.day_of_week),
        (dates("2020-06", "W-THU"), 52, lambda index: np.minimum((index.day_of_year - 1) // 7, 51)),
        (dates("2020-03-27 05:00", "h", tz="Europe/Oslo"), 24, lambda index: index.hour),
        (dates("1969-05", "ME"), 5, lambda index: np.arange(len(index)) % 5),
    ],
)
def test_phase(index, period, season):
    np.testing.assert_array_equal(calendar_of(index[:40]).phase(3, 90, period), season(index)[3:])


def test_text():
    indexes = dates("1974-03", "ME"), dates("1974", "QS"), dates("1749", "YE"), dates("1974-03-05", "D")
    assert [calendar_of(index).text(0) for index in indexes] == ["1974-03", "1974Q1", "1749", "1974-03-05"]


def test_position_takes_any_name_of_the_time_and_refuses_the_rest():
    calendar = calendar_of(dates("1974", "ME"))
    for label in (
        "1974-03",
        "1974-03-01",
        dt.date(1974, 3, 31),
        pd.Period("1974-03"),
        np.datetime64("1974-03"),
    ):
        assert calendar.position(label) == 2
    for label in "1973-12", "1990-01", "1975", "1975Q1", 3, "soon", None:
        with pytest.raises(ValueError, match="1974-01 to 1981-06"):
            calendar.position(label)


def test_the_saved_form_stays_readable():
    saved = {"unit": "month", "first": "1974-03", "step": 1, "length": 90, "kind": "datetime", "day": "last"}
    assert calendar_of(dates("1974-03", "ME", unit="us")).to_dict() == saved
