"""`forecast` and `simulate`, against each draw's own equations."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayests_pymc as bts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs.forecast import predict
from tests.small_fits import (
    ar_fit,
    assert_standard,
    flat,
    linear,
    monthly,
    quick,
    rain,
    setar_fit,
    switching,
    tar_fit,
    with_gaps,
)


def after(past, paths):
    return np.column_stack([np.broadcast_to(past, (len(paths), np.shape(past)[-1])), paths])


def ar2_errors(fit, y):
    intercept, phi, sigma = (flat(fit.posterior[name]) for name in ("intercept", "phi", "sigma"))
    mean = intercept[:, None] + phi[:, :1] * y[:, 1:-1] + phi[:, 1:] * y[:, :-2]
    return (y[:, 2:] - mean) / sigma[:, None]


def test_a_forecast_follows_each_draws_equation_on_future_dates():
    future = bts.forecast(ar_fit(), 6, random_seed=0).predictions
    assert future["y"].dims == ("chain", "draw", "time")
    assert list(future["time"].to_index()) == list(pd.date_range("2016-09-01", periods=6, freq="MS"))
    for errors in ar2_errors(ar_fit(), after(linear().to_numpy()[-2:], flat(future["y"]))).T:
        assert_standard(errors)


def test_a_simulation_starts_from_the_presample_and_feeds_on_itself():
    paths = bts.simulate(ar_fit(), random_seed=0).predictions
    assert list(paths["time"].to_index()) == list(linear().index[2:])
    errors = ar2_errors(ar_fit(), after(linear().to_numpy()[:2], flat(paths["y"])))
    assert_standard(errors)
    assert_standard(errors[:, 0])


def test_regimes_switch_on_the_simulated_path():
    fit = setar_fit()
    future = bts.forecast(fit, 20, random_seed=0).predictions
    y, state = after(switching().to_numpy()[-1:], flat(future["y"])), flat(future["state"])
    np.testing.assert_array_equal(state, y[:, :-1] > flat(fit.posterior["threshold"]))
    intercept, phi, sigma = (
        np.take_along_axis(flat(fit.posterior[name].squeeze()), state, 1)
        for name in ("intercept", "phi", "sigma")
    )
    assert_standard((y[:, 1:] - intercept - phi * y[:, :-1]) / sigma)
    assert json.loads(future["state"].attrs["labels"]) == [0, 1]


def test_a_gap_among_the_last_lags_takes_each_draws_own_value():
    y = with_gaps(linear(), [198])
    fit = quick(bts.ar(y, order=2))
    paths = predict(open_fit(fit), 1, np.random.default_rng(0))
    lags = np.column_stack([np.full(1000, y.iloc[-1]), flat(fit.posterior["y_missing"])])
    mean = flat(fit.posterior["intercept"]) + (flat(fit.posterior["phi"]) * lags).sum(axis=1)
    np.testing.assert_allclose(paths.mean[:, 0, 0], mean)
    np.testing.assert_allclose(paths.sd[:, 0, 0], flat(fit.posterior["sigma"]))


def test_student_noise_has_each_draws_tails():
    y = monthly(np.random.default_rng(0).standard_t(3, 300))
    fit = quick(bts.ar(y, order=1, noise="student-t"))
    paths, nu = predict(open_fit(fit), 20, np.random.default_rng(0)), flat(fit.posterior["nu"])[:, None, None]
    uniform = stats.t.cdf((paths.y - paths.mean) / paths.sd / np.sqrt(1 - 2 / nu), nu)
    assert_standard(stats.norm.ppf(uniform))


def test_z_is_forecast_like_the_rain_that_it_is():
    future = bts.forecast(tar_fit(), 30, random_seed=0).predictions
    z = flat(future["z"])
    assert z.min() == 0
    # The share of dry days is known from 200 dependent values, worth about 100 independent ones.
    assert (z[:, 10:] == 0).mean() == pytest.approx((rain() == 0).mean(), abs=0.05)
    np.testing.assert_array_equal(
        flat(future["state"])[:, 1:], z[:, :-1] > flat(tar_fit().posterior["threshold"])
    )


@pytest.mark.parametrize("verb", [bts.forecast, bts.simulate])
def test_a_known_z_decides_the_regimes(verb):
    future = verb(tar_fit(), 4, z=[0, 50, 0, 50]).predictions
    assert (flat(future["z"]) == [0, 50, 0, 50]).all()
    assert (flat(future["state"])[:, 1:] == [0, 1, 0]).all()


def test_trend_seasons_and_exog_go_on_into_the_future():
    rng, t = np.random.default_rng(0), np.arange(110)
    x = monthly(rng.normal(size=110)).rename("price")
    truth = 0.1 * t + 5 * (t % 12 == 6) + 2 * x
    fit = quick(bts.ar((truth + 0.01 * rng.normal(size=110))[:100], order=0, trend=True, season=12, exog=x))
    for paths, times in [(bts.forecast(fit, 10, exog=x), t[100:]), (bts.simulate(fit), t[:100])]:
        np.testing.assert_allclose(flat(paths.predictions["y"]).mean(axis=0), truth.iloc[times], atol=0.1)
    with pytest.raises(ValueError, match="price from 2008-05 to 2008-07"):
        bts.forecast(fit, 3)
    with pytest.raises(ValueError, match="lacks values of price for 2009-03"):
        bts.forecast(fit, 11, exog=x)
    with pytest.raises(ValueError, match="exog="):
        bts.simulate(fit, 101)


def test_fits_are_averaged_by_their_probabilities(tmp_path):
    fits = {f"AR({order})": quick(bts.ar(linear(), order=order, presample=3)) for order in (0, 2, 3)}
    probability = bts.compare(fits)["probability"]
    assert 0.01 < probability["AR(3)"] < 0.99
    # A marked intercept shows which fit each path really came from.
    fits["AR(3)"]["posterior"]["intercept"] += 1000
    future = bts.forecast(fits, 2, random_seed=0)
    source = flat(future.predictions["model"])
    for label in fits:
        assert abs((source == label).sum() - 1000 * probability[label]) <= 1
    np.testing.assert_array_equal(flat(future.predictions["y"])[:, 0] > 500, source == "AR(3)")
    future.to_netcdf(tmp_path / "future.nc")
    xr.testing.assert_equal(xr.load_datatree(tmp_path / "future.nc"), future)


def test_an_average_passes_z_to_the_fits_that_take_it():
    fits = {"ar": quick(bts.ar(switching(z=rain()), order=1)), "tar": tar_fit()}
    future = bts.forecast(fits, 2, z=[0, 3], random_seed=0).predictions
    assert (flat(future["z"])[flat(future["model"]) == "tar"] == [0, 3]).all()
    with pytest.raises(ValueError, match="none of these models"):
        bts.forecast(fits, 2, exog=[0, 3])
    with pytest.raises(ValueError, match="different dates"):
        bts.forecast(fits | {"undated": quick(bts.ar(switching(z=rain()).to_numpy(), order=1))}, 2)


def test_an_explosive_draw_leaves_intervals_finite():
    fit = ar_fit().isel(draw=slice(20)).copy(deep=True)
    fit["posterior"]["phi"] *= 50
    y = bts.forecast(fit, 500).predictions["y"]
    assert np.isfinite(y.quantile([0.05, 0.95], ["chain", "draw"])).all()
    assert np.isfinite(y.std())


def test_the_seed_decides_the_paths():
    first, same, other = (bts.forecast(tar_fit(), 3, random_seed=seed) for seed in (1, 1, 2))
    assert first.identical(same)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("steps", "options", "error", "message"),
    [
        (0, {}, ValueError, "steps must be at least 1"),
        (2.5, {}, TypeError, "steps must be an integer"),
        (10**9, {}, ValueError, "past the limit"),
        (2, {"z": [1, 2]}, ValueError, "AR model has none"),
        (2, {"exog": [1, 2]}, ValueError, "built without it"),
    ],
)
def test_refusals(steps, options, error, message):
    for verb in bts.forecast, bts.simulate:
        with pytest.raises(error, match=message):
            verb(ar_fit(), steps, **options)
