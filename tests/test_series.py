import datetime as dt
import decimal
import re
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayests_pymc._input import align_future, align_pair, align_table, as_series, to_pandas
from bayests_pymc._input.frame import read_frame
from bayests_pymc._workflows.split import split
from bayests_pymc.exceptions import DataWarning

N = 40
V, W = np.random.default_rng(0).normal(size=(2, N))
MONTHS = pd.date_range("2000-01", periods=N, freq="MS")
Y, Z = pd.Series(V, MONTHS, name="y"), pd.Series(W, MONTHS, name="z")


def with_gaps(values, gaps):
    return np.where(np.isin(np.arange(len(values)), gaps), np.nan, values)


GAPPY = with_gaps(V, [0, 1, 7, N - 1])
WITH_NONE = [None if np.isnan(value) else float(value) for value in GAPPY]


@pytest.mark.parametrize(
    "data",
    [
        GAPPY,
        GAPPY[:, None],
        WITH_NONE,
        tuple(pd.NA if value is None else decimal.Decimal(value) for value in WITH_NONE),
        np.ma.array(np.nan_to_num(GAPPY, nan=np.inf), mask=np.isnan(GAPPY)),
        pd.Series(WITH_NONE, dtype="Float64"),
        pd.Series(WITH_NONE, dtype=object),
        pd.DataFrame({"a": GAPPY}),
        xr.DataArray(GAPPY, dims="time"),
        pl.Series(WITH_NONE),
        pl.DataFrame({"a": WITH_NONE}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_container_gives_the_same_series(data):
    series = as_series(data)
    assert_array_equal(series.values, GAPPY[2:-1])
    assert list(series.calendar.labels(0, 2)) == [2, 3]


class LookAlike:
    """A series of a library that we do not know."""

    def __init__(self, data):
        self.index, self._values = data.index, data.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._values


def in_dask(data):
    return dd.from_pandas(data, 3)


def in_arrow(data):
    return pa.Table.from_pandas(pd.DataFrame(data))


@pytest.mark.parametrize("held", [in_dask, in_arrow, LookAlike])
def test_other_libraries_keep_their_dates_in_every_role(held):
    with pytest.warns(DataWarning, match="lacks 2 of its 40 monthly dates"):
        assert_array_equal(as_series(held(Y.drop(MONTHS[5:7]))).values, with_gaps(V, [5, 6]))
    assert_array_equal(align_pair(held(Y[3:]), held(Z))[1], W[3:])
    series = as_series(Y[3:30])
    assert_array_equal(align_table(held(Y[3:30]), series, held(Z.to_frame()))[0][:, 0], W[3:30])
    assert_array_equal(align_future(series, 4, held(Z), "z")[:, 0], W[30:34])
    assert list(to_pandas(read_frame(held(pd.concat([Y, Z], axis=1))).times).index) == list(MONTHS)


@pytest.mark.parametrize("held", [in_dask, in_arrow])
def test_many_series_of_other_libraries_keep_their_dates(held):
    pd.testing.assert_series_equal(
        split(held(pd.concat([Y, Z], axis=1)), None, None).series(1), Z, check_freq=False
    )


def test_the_row_numbers_of_dask_partitions_are_not_labels():
    parts = dd.concat([in_dask(pd.Series(V[:25])), in_dask(pd.Series(V[25:]))])
    assert_array_equal(as_series(parts).values, V)


def test_values_are_a_writable_contiguous_copy():
    data = np.repeat(V, 2)[::2]
    data.flags.writeable = False
    series = as_series(data)
    for values in series.values, series.cut(0, 20).values:
        assert values.flags.c_contiguous
        assert values.flags.writeable
        assert values.flags.owndata


@pytest.mark.parametrize(
    "data",
    [
        Y[::-1],
        Y.sample(frac=1, random_state=0),
        Y.to_period("M")[::-1],
        Y.set_axis(MONTHS.strftime("%Y-%m-%d"))[::-1],
        Y.set_axis(MONTHS.strftime("%Y-%m")),
        Y.set_axis(MONTHS.tz_localize("Europe/Oslo").astype(str)),
        Y.set_axis(MONTHS.tz_localize("dateutil/Europe/Oslo")),
        Y.set_axis(MONTHS.astype(object)),
        Y.set_axis(pd.CategoricalIndex(MONTHS)),
        Y.set_axis(np.round(2000 + np.arange(N) / 12, 3)),
        Y.to_xarray(),
        pl.DataFrame({"date": list(MONTHS.date), "y": V}).reverse(),
    ],
)
def test_dates_are_read_and_sorted(data):
    series = as_series(data)
    assert_array_equal(series.values, V)
    assert (series.name, series.calendar.frequency, series.calendar.text(2)) == ("y", "monthly", "2000-03")


def test_years_are_sorted_but_row_numbers_left_by_a_sort_are_not():
    assert_array_equal(as_series(pd.Series(V, np.arange(1900.0, 1900 + N))[::-1]).values, V)
    table = Y[::-1].rename_axis("date").reset_index().sort_values("date")
    with pytest.warns(DataWarning, match="row numbers out of order"):
        assert_array_equal(as_series(table["y"]).values, V)


@pytest.mark.parametrize(
    ("index", "absent"),
    [
        (MONTHS, [3, 4, 20]),
        (MONTHS, [k for k in range(33) if k % 3]),  # quarterly, then monthly
        (pd.period_range("2000Q1", periods=N, freq="Q"), [1]),
        (pd.date_range("2000", periods=N, freq="YE"), [1]),
        (pd.date_range("2000", periods=N, freq="W"), [9, 10]),
        (pd.date_range("2000", periods=N, freq="D"), [7, 8]),  # a weekend, but the others are there
        (pd.date_range("2000", periods=N, freq="h"), [5]),
        (pd.bdate_range("2000", periods=N), list(range(10, 25))),  # too long for a holiday
        (pd.bdate_range("2000", periods=N), [k for k in range(N) if k % 5 in (1, 2)]),  # too many
        (pd.RangeIndex(N), [5]),
        (pd.RangeIndex(1800, 2000, 5), [5]),
    ],
)
def test_absent_periods_are_gaps_with_one_warning_at_the_callers_line(index, absent):
    with pytest.warns(DataWarning, match=f"lacks {len(absent)} of its {N}") as caught:
        series = as_series(pd.Series(V, index).drop(index[absent]))
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(series.values, with_gaps(V, absent))
    assert list(to_pandas(series).index) == list(index)
    again = as_series(to_pandas(series))
    assert_array_equal(again.values, series.values)
    assert again.calendar == series.calendar


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (pd.concat([Y, Y[3:4]]), ValueError, "duplicate dates: 2000-04-01"),
        (Y.mask(Y.index == "2000-05-01", -np.inf), ValueError, "infinite at 2000-05-01"),
        ([*V, 10**400], ValueError, "infinite at 40"),
        ([*V, "n/a"], TypeError, "text.*'n/a' at 40"),
        (Y.astype(str), TypeError, "text"),
        (V > 0, TypeError, "booleans"),
        ((Y > 0).astype("boolean"), TypeError, "booleans"),
        (V + 1j, TypeError, "complex"),
        (MONTHS.as_unit("ns").to_numpy(), TypeError, "dates"),
        (pd.Series(MONTHS), TypeError, "dates"),
        (np.arange(N).astype("m8[ns]"), TypeError, "timedelta64"),
        ([[1.0, 2.0], [3.0]], TypeError, "list objects"),
        ("data.csv", TypeError, "not str"),
        (None, TypeError, "not NoneType"),
        (dict(enumerate(V)), TypeError, "not dict"),
        (pd.concat([Y, Z], axis=1), ValueError, r"2 columns \(y, z\)"),
        (np.zeros((N, 1, 1)), ValueError, "shape"),
        (np.full(N, 0.1), ValueError, "constant"),
        (np.zeros(N), ValueError, "constant"),
        (with_gaps(np.cumsum(np.full(5000, 0.1)), [4]), ValueError, "exactly linear"),
        ([], ValueError, "too few"),
        (pd.Series([], dtype=float), ValueError, "too few"),
        (with_gaps(V, range(3, 34)), ValueError, "too few values: 9"),
        (range(10**12), ValueError, "limit is 1,000,000"),
        (V * 1e160, ValueError, "overflow"),
        (V * 1e-170, ValueError, "underflow"),
        (Y.set_axis(MONTHS.where(MONTHS[3] != MONTHS)), ValueError, "NaT.*row 3"),
        (Y.set_axis(MONTHS[0] + pd.to_timedelta(np.arange(N) ** 2, "D")), ValueError, "irregular"),
        (Y.set_axis(MONTHS + pd.to_timedelta(np.arange(N), "ns")), ValueError, "irregular"),
        (Y.set_axis(MONTHS.strftime("%Y%m").astype(int)), ValueError, "irregular"),
        (Y.set_axis(MONTHS.strftime("%d/%m/%Y")), ValueError, "ISO"),
        (Y.set_axis(MONTHS.strftime("%Y-%m-31")), ValueError, "does not exist"),
        (Y.set_axis(np.sort(W)), ValueError, "even steps"),
        (Y.set_axis([MONTHS.year, MONTHS.month]), ValueError, "MultiIndex"),
    ],
)
def test_refusals(data, error, message):
    with pytest.raises(error, match=message) as caught:
        as_series(data, "flow")
    assert "flow" in str(caught.value)


def test_the_limit_counts_absent_times():
    labels = np.delete(np.arange(1_000_001), [5, 6])
    with pytest.raises(ValueError, match="1,000,001 values once"):
        as_series(pd.Series(np.resize(V, len(labels)), labels))


@pytest.mark.parametrize("data", [V * 1e-100, V * 1e100, V + 1e12, np.arange(N) + 1e-9 * V])
def test_extreme_but_real_variation_is_accepted(data):
    assert_array_equal(as_series(data).values, data)


@pytest.mark.slow
def test_polars_is_not_imported():
    code = "import sys, bayests_pymc._input as i; i.as_series([1, 3] * 9); sys.exit('polars' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("y", "z"),
    [
        (Y, Z[::-1]),
        (Y, Z.to_period("M")),
        (Y, Z.set_axis(MONTHS + pd.offsets.MonthEnd())),
        (Y, W),
        (Y[::-1], W[::-1]),
        (Y, pd.Series(W)),
        (V, Z),
        (as_series(Y), as_series(Z)),
        (pd.Series(V, range(1900, 1900 + N)), pd.Series(W)),
        (pd.Series(V, range(1900, 1900 + N)), pd.Series(W, pd.date_range("1900", periods=N, freq="YE"))),
        (pd.Series(V, pd.period_range("1900", periods=N, freq="Y")), pd.Series(W, range(1900, 1900 + N))),
        (pd.Series([np.nan, *V]).dropna(), pd.Series([9.0, *W])),
        ([None, *V], [9.0, *W]),
    ],
)
def test_a_pair_is_matched_by_date_or_row(y, z):
    series, values = align_pair(y, z)
    assert_array_equal(series.values, V)
    assert_array_equal(values, W)


def test_a_pair_is_cut_to_its_common_span():
    with pytest.warns(DataWarning, match="5 observed values of y.*z lacks 1 .*2000-11") as caught:
        series, z = align_pair(Y[:-2], Z[5:].drop(MONTHS[10]))
    assert len(caught) == 1
    assert series.calendar.text(0) == "2000-06"
    assert_array_equal(series.values, V[5:-2])
    assert_array_equal(z, with_gaps(W, [10])[5:-2])


def test_two_markets_with_different_holidays():
    days = pd.bdate_range("2020", periods=N)
    with pytest.warns(DataWarning, match="z lacks 1"):
        series, z = align_pair(Y.set_axis(days).drop(days[4]), Z.set_axis(days).drop(days[9]))
    assert_array_equal(series.values, np.delete(V, 4))
    assert_array_equal(z, np.delete(with_gaps(W, [9]), 4))


def test_hours_in_different_zones_are_matched_by_instant():
    hours = pd.date_range("2020-10-24 12:00", periods=N, freq="h", tz="Europe/Oslo")
    assert_array_equal(align_pair(Y.set_axis(hours), Z.set_axis(hours.tz_convert("Asia/Tokyo")))[1], W)
    with pytest.raises(ValueError, match="time zone"):
        align_pair(Y.set_axis(hours), Z.set_axis(hours.tz_convert(None)))


def test_time_may_be_the_threshold_variable():
    assert_array_equal(align_pair(Y, range(N))[1], np.arange(N))


@pytest.mark.parametrize(
    ("y", "z", "message"),
    [
        (Y, W[1:], "40 rows and z has 39"),
        (pd.Series(V), pd.Series(W[1:]), "40 rows and z has 39"),
        (V, Z[::-1], "not in time order"),
        (Y, np.ones(N), "z is constant"),
        (Y, Z.shift(100, freq="MS"), "together at too few"),
        (Y.set_axis(range(1900, 1940)), Z.set_axis(range(1900, 1980, 2)), "yearly but z is 2-year"),
        (Y, Z[::3], "monthly but z is quarterly"),
        (Y, Z.resample("D").ffill(), "monthly but z is daily"),
        (Y, pd.Series(W, range(5, N + 5)), "integer labels"),
    ],
)
def test_pairs_that_are_refused(y, z, message):
    with pytest.raises(ValueError, match=message):
        align_pair(y, z)


X = pd.DataFrame({"rain": W, "strike": V > 0}, MONTHS)


@pytest.mark.parametrize(
    ("exog", "names"),
    [
        (X, ["rain", "strike"]),
        (X.to_numpy(dtype=float)[::-1], ["x0", "x1"]),
        (pl.DataFrame({"rain": W, "strike": V > 0}).reverse(), ["rain", "strike"]),
        (xr.DataArray(X.astype(float)), ["rain", "strike"]),
    ],
)
def test_regressors_follow_a_reversed_trimmed_and_cut_series(exog, names):
    y = pd.Series(GAPPY, MONTHS)[::-1]
    values, found = align_table(y, as_series(y).cut(3, 30), exog)
    assert_array_equal(values, X.to_numpy(dtype=float)[5:32])
    assert found == names


def test_regressors_are_nan_where_lacking():
    y = Y.drop(MONTHS[4])
    with pytest.warns(DataWarning):
        series = as_series(y)
    assert_array_equal(align_table(y, series, np.delete(W, 4))[0][:, 0], with_gaps(W, [4]))
    assert_array_equal(align_table(y, series, Z[2:])[0][:, 0], with_gaps(W, [0, 1]))


def test_regressors_that_are_refused():
    with pytest.raises(ValueError, match="duplicate column names: a"):
        align_table(Y, as_series(Y), X.set_axis(["a", "a"], axis=1))
    with pytest.raises(TypeError, match="'city' of exog holds text"):
        align_table(Y, as_series(Y), X.assign(city="Oslo"))


@pytest.mark.parametrize("future", [Z, Z[30:33][::-1], Z.to_period("M"), W[30:33], pd.Series(W[30:33])])
def test_future_values_by_date_or_position(future):
    assert_array_equal(align_future(as_series(Y[:30]), 3, future, "z"), W[30:33, None])


def test_future_columns_by_name():
    values = align_future(as_series(Y[:30]), 1, X[30:31].assign(other=1.0), "exog", ["strike", "rain"])
    assert_array_equal(values, [[V[30] > 0, W[30]]])


@pytest.mark.parametrize(
    ("future", "columns", "message"),
    [
        (Z[:32], None, "lacks values for 2002-09"),
        (Z[:3], None, "lacks values for 2002-07, 2002-08, 2002-09"),
        (pd.Series([1.0], [dt.date(2002, 7, 1)]), None, "lacks values for 2002-08"),
        (W, None, "40 rows for a forecast of 3"),
        (Z.resample("D").ffill(), None, "different frequencies"),
        (X, ["rain", "sun"], "lacks the columns sun"),
        (X.assign(rain=np.nan), ["strike", "rain"], "lacks values of rain for"),
        (W[:3], ["rain", "sun"], "needs 2"),
    ],
)
def test_future_values_that_are_refused(future, columns, message):
    with pytest.raises(ValueError, match=message):
        align_future(as_series(Y[:30]), 3, future, "future", columns)


SHUFFLED = pd.Series(V, np.random.default_rng(0).permutation(N))
TEXT = Y.map(repr).astype(object)


@pytest.mark.parametrize(
    ("y", "advice", "right"),
    [
        (pd.concat([Y, Y[3:5]]), "y.groupby(level=0).mean()", V),
        (pd.Series(V, np.arange(N) % 20), "y.to_numpy()", V),
        (SHUFFLED, "y.reset_index(drop=True)", V),
        (SHUFFLED, "y.sort_index()", V[SHUFFLED.index.argsort()]),
        (pd.Series(V, np.arange(N) ** 2), "y.to_numpy()", V),
        (pd.Series(V, np.sqrt(np.arange(N))), "y.to_numpy()", V),
        (pd.Series(V, pd.date_range("2000", periods=N + 1).delete(5)), "y.to_numpy()", V),
        (Y.set_axis(MONTHS.strftime("%d/%m/%Y")), "y.to_numpy()", V),
        (pd.DataFrame({"date": MONTHS, "value": V})[::-1], "frame.set_index('date')['value']", V),
        (TEXT.mask(np.arange(N) == 5, "n/a"), "pd.to_numeric(..., errors='coerce')", with_gaps(V, [5])),
    ],
)
def test_the_code_that_a_message_advises_gives_the_right_series(y, advice, right):
    with pytest.raises((TypeError, ValueError, DataWarning), match=re.escape(advice)):
        as_series(y)
    followed = eval(advice.replace("...", "y"), {"y": y, "frame": y, "pd": pd})
    np.testing.assert_allclose(as_series(followed).values, right, rtol=1e-12)


def test_coercing_is_not_advised_where_it_would_lose_figures():
    values = np.round(1000 + 100 * V)
    text = pd.Series([f"{x:,.0f}" for x in values])
    with pytest.raises(TypeError, match=r"'1,0\d\d' at .*\.str\.replace") as error:
        as_series(text)
    assert "coerce" not in str(error.value)
    assert_array_equal(as_series(pd.to_numeric(text.str.replace(",", ""))).values, values)


@pytest.mark.parametrize(
    ("z", "advice", "follow"),
    [
        (pd.Series(W, range(500, 500 + N)), "z.to_numpy()", lambda z: z.to_numpy()),
        (Z.resample("D").ffill(), ".reindex", lambda z: z.reindex(Y.index)),
    ],
)
def test_advice_on_a_second_series_aligns_it(z, advice, follow):
    with pytest.raises(ValueError, match=re.escape(advice)):
        align_pair(Y, z)
    assert_array_equal(align_pair(Y, follow(z))[1], W)
