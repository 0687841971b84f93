"""`forecast_table`, more paths, a forecast drawn beside what happened, and a panel's correlation."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayests_pymc as bts
from tests.proof import SIGMAS
from tests.small_fits import ar_fit, flat, linear, quick


def test_the_table_has_the_paths_mean_and_quantiles_and_those_of_their_sums():
    future = bts.forecast(ar_fit(), 4, paths=3, random_seed=0)
    paths = flat(future.predictions["y"])
    assert len(np.unique(paths[:, 0])) == 3 * len(flat(ar_fit().posterior["sigma"]))
    for total, values in ((False, paths), (True, paths.cumsum(axis=1))):
        table = bts.forecast_table(future, quantiles=[0.01, 0.975], total=total)
        assert list(table) == ["mean", "q0.01", "q0.975"]
        np.testing.assert_allclose(
            table.T, [values.mean(axis=0), *np.quantile(values, [0.01, 0.975], axis=0)]
        )
    pd.testing.assert_frame_equal(
        bts.forecast_table(future.isel(time=[1, 3])),
        bts.forecast_table(future).iloc[[1, 3]],
        check_freq=False,
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990Q1", periods=43, freq="Q", name="quarter"),
        pd.date_range("2021-10-29 08:00", periods=43, freq="h", tz="Europe/Paris"),
        pd.RangeIndex(1700, 1743),
    ],
    ids=["periods", "the night that the clocks go back", "years"],
)
def test_a_saved_forecast_is_tabulated_by_the_series_own_kind_of_date(index, tmp_path):
    fit = quick(bts.ar(pd.Series(linear(40).to_numpy(), index[:40]), order=0, difference=1), 50)
    bts.forecast(fit, 3, random_seed=0).to_netcdf(tmp_path / "forecast.nc")
    with xr.open_datatree(tmp_path / "forecast.nc") as saved:
        found = bts.forecast_table(saved).index
    assert (list(found), found.dtype, found.name) == (list(index[40:]), index.dtype, index.name)


def test_too_few_paths_for_a_quantile_are_warned_of_and_bad_input_is_refused():
    future = bts.forecast(ar_fit(), 3, random_seed=0)
    with pytest.warns(bts.BayestsWarning, match="with 25 times as many"):
        bts.forecast_table(future, quantiles=0.001)
    for call, error, cause in [
        (lambda: bts.forecast_table(ar_fit()), TypeError, "not a fit"),
        (lambda: bts.forecast_table(future, quantiles=[5, 95]), ValueError, "Each of quantiles"),
        (lambda: bts.forecast_table(future.isel(time=[0, 2]), total=True), ValueError, "every step"),
        (lambda: bts.forecast(ar_fit(), 3, paths=0), ValueError, "paths"),
        (lambda: bts.plot_forecast(future, 5), ValueError, "already made"),
        (lambda: bts.plot_forecast(future, actual=linear()), ValueError, "actual has no value from 2016-09"),
    ]:
        with pytest.raises(error, match=cause):
            call()


@pytest.mark.parametrize(
    "form", [lambda y: y, lambda y: y[200:], lambda y: y.to_numpy(), lambda y: list(y[200:])]
)
def test_what_happened_is_drawn_at_its_own_dates_over_a_forecast_already_made(form):
    y, future = linear(203), bts.forecast(ar_fit(), 4, random_seed=0)
    lines = {each.get_label(): each for each in bts.plot_forecast(future, actual=form(y), history=9).lines}
    np.testing.assert_array_equal(lines["actual"].get_xdata(), future.predictions["time"])
    np.testing.assert_array_equal(lines["actual"].get_ydata(), [*y[200:], np.nan])
    np.testing.assert_array_equal(lines["observed"].get_ydata(), y[191:200])
    np.testing.assert_allclose(lines["median forecast"].get_ydata()[1:], bts.forecast_table(future)["q0.5"])


@cache
def panel():
    """White noise in three series, of which the last ends a step early."""
    correlations = np.array([[1, 0.8, -0.5], [0.8, 1, -0.4], [-0.5, -0.4, 1]])
    frame = pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0, 0], correlations, 600), columns=[*"abc"]
    )
    with pm.Model() as model:
        bts.ar(frame["a"], order=0, name="a")
        bts.ar(frame["b"], order=0, noise="skew-t", name="b")
        bts.ar(frame["c"][:-1], order=0, name="c")
    return frame, quick(model)


@pytest.mark.slow
def test_a_panels_forecast_keeps_the_correlation_of_its_errors_date_by_date():
    frame, fit = panel()
    future = bts.forecast(fit, 2, paths=4, random_seed=0)
    both = flat(future.predictions["y"].sel(time=600))
    np.testing.assert_allclose(np.corrcoef(both.T), frame.corr(), atol=SIGMAS / 4000**0.5)
    assert both.sum(axis=1).std() == pytest.approx(frame.sum(axis=1).std(), rel=SIGMAS / 8000**0.5)
    table = bts.forecast_table(future, total=True)
    assert list(table.index) == [("a", 600), ("a", 601), ("b", 600), ("b", 601), ("c", 599), ("c", 600)]
    pd.testing.assert_frame_equal(bts.forecast_table(future.sel(series="c"), total=True), table.loc["c"])
    ax = bts.plot_forecast(future, name="c", actual=frame)
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), [frame["c"][599], np.nan])
