import numpy as np
import pytest

from bayests_pymc import datasets
from bayests_pymc._input import as_series


@pytest.mark.parametrize(
    ("load", "first", "last", "length"),
    [
        (datasets.sunspots, "1700", "2008", 309),
        (datasets.nile, "1871", "1970", 100),
        (datasets.us_unemployment, "1959Q1", "2009Q3", 203),
    ],
)
def test_a_bundled_series_is_complete_and_dated(load, first, last, length):
    series = as_series(load())
    assert (series.calendar.text(0), series.calendar.text(length - 1), len(series)) == (first, last, length)
    assert not np.isnan(series.values).any()
    assert series.name == load.__name__


def test_the_files_hold_what_statsmodels_ships():
    source = pytest.importorskip("statsmodels.datasets")
    np.testing.assert_array_equal(datasets.sunspots(), source.sunspots.load_pandas().data["SUNACTIVITY"])
    np.testing.assert_array_equal(datasets.nile(), source.nile.load_pandas().data["volume"])
    macro = source.macrodata.load_pandas().data.drop(columns=["year", "quarter"])
    macro.loc[0, ["infl", "realint"]] = np.nan
    assert list(datasets.us_macro()) == list(macro)
    np.testing.assert_allclose(datasets.us_macro(), macro, rtol=1e-15)


def test_each_call_returns_its_own_copy():
    changed = datasets.nile()
    changed.iloc[0] = 0
    assert datasets.nile().iloc[0] == 1120
