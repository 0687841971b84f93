"""`forecast` and `fitted` on values that came after the fit."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from tests.proof import assert_mean

RNG = np.random.default_rng(4)
DATES = pd.date_range("2010-01-01", periods=84, freq="MS")
ALL, X = (pd.Series(lfilter([1], [1, -0.7], RNG.standard_normal(84)), DATES) for _ in range(2))
OLD, LONGER = ALL[:60], ALL[:80]


def draw(model, draws=500):
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return bts.sample(model, draws, random_seed=1, **options)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    draw(bts.ar(OLD, order=1), 1500).to_netcdf(path)
    return az.from_netcdf(path)


def parameters(fit):
    return (
        fit.posterior["intercept"].to_numpy(),
        fit.posterior["phi"][..., 0].to_numpy(),
        fit.posterior["sigma"].to_numpy(),
    )


def test_the_forecast_starts_from_the_new_values(fit):
    (c, phi, sigma), found = parameters(fit), bts.forecast(fit, 2, y=LONGER, random_seed=1).predictions["y"]
    assert list(found["time"].to_index()) == list(DATES[80:82])
    errors = (found[..., 0] - c - phi * LONGER.iloc[-1]) / sigma
    assert_mean(errors, 0.0)
    assert_mean(errors**2, 1.0)
    assert bts.forecast(fit, 2, y=LONGER.to_numpy(), random_seed=1).predictions["y"].equals(found)
    assert bts.forecast(fit, 2, y=OLD, random_seed=1).equals(bts.forecast(fit, 2, random_seed=1))


@pytest.mark.slow
def test_a_new_gap_is_imputed_from_both_sides_but_predicts_from_its_past(fit):
    (c, phi, sigma), y = parameters(fit), LONGER.copy()
    y.iloc[70], y.iloc[71] = np.nan, 6.0
    table, guess = bts.fitted(fit, y=y), c + phi * y.iloc[69]
    error = 4.5 * sigma.mean() / np.sqrt(c.size)
    assert table["imputed"].iloc[70] == pytest.approx(
        ((guess + phi * (6 - c)) / (1 + phi**2)).mean(), abs=error
    )
    assert table["mean"].iloc[71] == pytest.approx((c + phi * guess).mean(), abs=error)
    assert table["mean"].iloc[75] == pytest.approx((c + phi * y.iloc[74]).mean())
    pd.testing.assert_frame_equal(table[:60], bts.fitted(fit), check_freq=False)


def test_a_gap_just_before_the_end_enters_the_forecast():
    fit, y = draw(bts.ar(OLD, order=2, intercept=False), 1500), LONGER.copy()
    y.iloc[-2] = np.nan
    (a, b), v = np.moveaxis(fit.posterior["phi"].to_numpy(), -1, 0), y.to_numpy()
    gap = (a * v[-3] + b * v[-4] + a * (v[-1] - b * v[-3])) / (1 + a**2)
    assert_mean(bts.forecast(fit, 1, y=y, random_seed=1).predictions["y"][..., 0] - a * v[-1] - b * gap, 0.0)


def test_the_adjustments_are_the_fits_own():
    y = np.exp(0.05 * ALL.cumsum() + np.sin(np.arange(84) * np.pi / 6))[:80]
    y.iloc[[30, 70]] = np.nan
    fit = draw(bts.ar(y[:60], order=1, transform="log", deseason=12, difference=1))
    table, (c, phi, _) = bts.fitted(fit, y=y), parameters(fit)
    np.testing.assert_allclose(table["seasonal"][:60], bts.fitted(fit)["seasonal"])
    level = (np.log(y) - table["seasonal"]).to_numpy()
    mean = level[77] + c + phi * (level[77] - level[76])
    assert np.sign(table["residual"].iloc[78]) == np.sign(level[78] - mean.mean())
    assert table["mean"].iloc[78] == pytest.approx(np.exp(mean.mean() + table["seasonal"].iloc[78]), rel=0.01)
    future = np.log(bts.forecast(fit, 1, y=y[:78], random_seed=1).predictions["y"][..., 0])
    assert_mean(future - mean, table["seasonal"].iloc[78])


@pytest.mark.parametrize(
    ("build", "known"),
    [
        (lambda: bts.tar(OLD, X[:60], regimes=2, order=1, delay=1), {"z": X}),
        (lambda: bts.ar(OLD, order=1, exog=X[:60], trend=True), {"exog": X}),
        (lambda: bts.arima(OLD, order=1, ma=1, difference=0), {}),
        (lambda: bts.spline_ar(OLD, n_knots=1), {}),
        (lambda: bts.markov_ar(OLD, regimes=2, order=1), {}),
    ],
    ids=["tar", "exog", "arima", "spline_ar", "markov_ar"],
)
def test_the_forecast_from_each_origin_is_the_one_step_prediction(build, known):
    fit = draw(build(), 300)
    table = bts.fitted(fit, y=LONGER, **known)
    first = bts.forecast(fit, 1, **known, random_seed=1).predictions["y"]
    later = bts.forecast(fit, 1, y=LONGER[:75], **known, random_seed=1).predictions["y"]
    assert_mean(first[..., 0], table["mean"].iloc[60])
    assert_mean(later[..., 0], table["mean"].iloc[75])
    for option in known:
        with pytest.raises(ValueError, match=f"needs {option} at the new values"):
            bts.forecast(fit, 1, y=LONGER)


def test_several_fits(fit):
    fits = {"ar": fit, "mean": draw(bts.ar(OLD, order=0, presample=1))}
    found = bts.forecast(fits, 1, y=LONGER, random_seed=1).predictions
    c, phi, _ = parameters(fit)
    assert found["time"].to_index()[0] == DATES[80]
    assert_mean(found["y"][..., 0].to_numpy()[found["model"] == "ar"], (c + phi * LONGER.iloc[-1]).mean())


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (ALL[60:], "has 60 values"),
        (ALL[5:], "has 60 values"),
        (ALL[:50], "has 60 values"),
        (ALL.shift(1, freq="MS"), "has 60 values"),
        (ALL.where(ALL.index != DATES[7], 9.0), "differ at 2010-08"),
    ],
)
def test_a_series_that_does_not_continue_the_fitted_one_is_refused(fit, y, message):
    with pytest.raises(ValueError, match=message):
        bts.forecast(fit, 1, y=y)
