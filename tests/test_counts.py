"""Counts, and paths under the user's own likelihood, as users meet them."""

from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._observation import counts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs.residuals import normal_scores

from .proof import assert_mean, spec_of

QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
ANALYZE = {"draws": 200, "executor": 1, "random_seed": 1, "progressbar": False}
DATES = pd.date_range("2001-01-01", periods=144, freq="MS")
SEASON = 0.7 * np.sin(2 * np.pi * np.arange(144) / 12)
PATH = 0.6 + lfilter([0.35], [1, -0.7], np.random.default_rng(0).standard_normal(144))
CASES = pd.Series(np.random.default_rng(1).poisson(np.exp(PATH + SEASON)), DATES, float, "cases")
GAPPY = CASES.mask(np.isin(np.arange(144), [30, 31, 70]))


def whole(values):
    return bool(np.all((np.asarray(values) >= 0) & (np.asarray(values) % 1 == 0)))


@pytest.fixture(scope="module")
def fit():
    return bts.sample(bts.ar(GAPPY[:120], order=1, observation="poisson", deseason=True), 200, **QUIET)


def test_forecasts_simulations_and_imputations_are_counts(fit):
    future = bts.forecast(fit, 12, random_seed=1).predictions["y"]
    assert whole(future)
    assert whole(bts.simulate(fit, random_seed=1).predictions["y"])
    assert whole(fit.posterior["y_missing"])
    assert whole(bts.fitted(fit).filter(like="imputed"))
    assert np.corrcoef(np.log(future.mean(["chain", "draw"])), SEASON[120:132])[0, 1] > 0.8


def test_a_small_counts_season_has_its_true_size():
    y = pd.Series(
        np.random.default_rng(1).poisson(np.exp(np.tile(SEASON, 10) - 1)),
        pd.date_range("1900", periods=1440, freq="MS"),
    )
    spec = spec_of(bts.ar(y, order=0, observation="poisson", deseason=True))
    slope = np.polyfit(np.tile(SEASON, 10), spec.adjustment.subtracted, 1)[0]
    assert abs(slope - 1) < 0.25  # whose standard error is 0.09. The logs of the counts themselves give 0.33.


def test_a_prediction_has_not_seen_its_count(fit):
    """The path has, so predictions from it would be too good."""
    other = GAPPY.copy()
    other.iloc[130] = 25
    usual, changed = (bts.fitted(fit, y=y)["mean"] for y in (GAPPY, other))
    assert changed.iloc[130] == pytest.approx(usual.iloc[130], rel=0.1)
    assert changed.iloc[131] > 1.3 * usual.iloc[131]
    low, high = (
        bts.forecast(fit, 1, y=y[:131], random_seed=1).predictions["y"].mean() for y in (GAPPY, other)
    )
    assert float(high) == pytest.approx(changed.iloc[131], rel=0.2)
    assert high > low


def test_residuals_are_standard_normal(fit):
    scores = normal_scores(open_fit(fit))[:, 0]
    assert np.isnan(scores).sum() == 3
    assert stats.kstest(scores[~np.isnan(scores)], "norm").pvalue > 0.001


@pytest.mark.slow
def test_the_other_verbs_and_saving(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    again = az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bts.fitted(again), bts.fitted(fit))
    summary, ready = bts.summary(again), bts.for_arviz(again, random_seed=1)
    assert "log(rate of cases)" in str(summary)
    assert not summary.estimates.index.str.contains("latent").any()
    assert whole(ready.posterior_predictive["y"])
    assert whole(ready.prior_predictive["y"])
    deviance = -2 * float(ready.log_likelihood["y"].sum("time").mean())
    assert bts.criteria(again, random_seed=1)["posterior_aic"] == pytest.approx(deviance + 2 * 3, abs=2)
    assert bts.plot_residuals(again).shape == (3, 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits gave warnings.*The chains disagree")
def test_a_backtest_scores_probabilities():
    factory = partial(bts.ar, order=1, observation="poisson")
    found = bts.backtest(
        CASES,
        {"counts": factory},
        origins=3,
        steps=2,
        draws=200,
        executor=1,
        random_seed=1,
        progressbar=False,
    )
    rows = found.forecasts.loc["counts"]
    rough = stats.nbinom.logpmf(rows["observed"], 3, 3 / (3 + rows["mean"]))
    np.testing.assert_allclose(rows["log_score"], rough, atol=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits gave warnings.*The chains disagree")
def test_a_backtest_without_refits_follows_the_counts(fit):
    y = GAPPY.copy()
    y.iloc[130] = 25
    factory = partial(bts.ar, order=1, observation="poisson", deseason=True)
    options = {
        "origins": DATES[119:134],
        "refit_every": 15,
        "draws": 200,
        "executor": 1,
        "progressbar": False,
    }
    found = bts.backtest(y, factory, random_seed=1, **options).forecasts.loc["model"]
    np.testing.assert_allclose(found["mean"], bts.fitted(fit, y=y)["mean"].iloc[120:135], rtol=0.2)


@pytest.mark.parametrize(("count", "mean", "sd"), [(0, -1, 1.5), (3, 0, 0.05), (2, 1, 1.0), (5000, 8.3, 0.4)])
def test_a_counts_probabilities(count, mean, sd):
    def integral(function):
        peak, ends = np.log(count + 0.5), (mean - 9 * sd, mean + 9 * sd)
        return integrate.quad(
            lambda x: stats.norm.pdf(x, mean, sd) * function(count, np.exp(x)),
            *ends,
            points=[np.clip(peak, *ends)],
        )[0]

    arrays, rng = [np.array([x], float) for x in (count, mean, sd)], np.random.default_rng(1)
    own = integral(stats.poisson.pmf)
    assert np.exp(counts.log_predictive(*arrays, 0.2, stats.norm.logpdf)) == pytest.approx(
        0.8 * own + 0.2 * (count == 0), rel=1e-3
    )
    assert np.exp(counts.log_marginals(*arrays[:2], sd)) == pytest.approx(own, rel=1e-6)
    if count:
        below = counts.below(
            *arrays, 0.2, stats.norm.cdf, rng.standard_normal(4000), rng.gamma(count, size=4000)
        )
        assert_mean(below, 0.2 + 0.8 * (integral(stats.poisson.cdf) - own))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bts.ar(CASES.mask(DATES == "2003-05", 1.5), observation="poisson"), r"1\.5 at 2003-05"),
        (lambda: bts.ar(CASES.mask(DATES == "2003-05", -9), observation="poisson"), "-9 at 2003-05"),
        (lambda: bts.analyze(CASES - 0.5, observation="poisson"), "whole numbers"),
        (lambda: bts.ar(CASES, observation="binomial"), "observation must be"),
        (lambda: bts.edtar(CASES, observation="poisson"), "edtar needs its series to be seen directly"),
        (lambda: bts.ar(CASES, observation="poisson", volatility="garch"), "does not go with volatility"),
        (lambda: bts.setar(CASES, observation="poisson", difference=1), "use arima"),
        (lambda: bts.ar(CASES, observation="poisson", transform="sqrt"), "does not go with transform"),
        (
            lambda: bts.ar(1.0 * (np.arange(40) % 13 == 1), observation="zero-inflated-poisson"),
            "Only 3 counts",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_small_counts_taken_as_continuous_get_a_warning():
    with pytest.warns(bts.DataWarning, match='observation="poisson"'):
        bts.rcar(CASES)
    bts.ar(CASES + 200 + np.arange(144))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.ConvergenceWarning", "ignore::bayests_pymc.EvidenceWarning")
def test_analyze_forecasts_intermittent_demand():
    rng = np.random.default_rng(3)
    y = pd.Series((rng.random(144) < 0.2) * (1 + rng.poisson(4, 144)), DATES)
    result = bts.analyze(y, families=["arima", "setar", "edtar"], **ANALYZE)
    future = bts.forecast(result, 12, random_seed=1).predictions["y"]
    assert result.choices["value"]["observation"] == "zero-inflated-poisson"
    assert "edtar" not in result
    assert whole(future)
    assert float((future > 0).mean()) == pytest.approx((y > 0).mean(), abs=0.05)
    assert float(future.mean()) == pytest.approx(y.mean(), rel=0.3)
    assert 0.25 < result.verdicts["nonlinear"] < 0.75  # so few counts above 0 cannot settle it
    bts.setar(y, **result.choices["value"])
    assert "extra zeros" in bts.report(result, sensitivity=False, executor=1, progressbar=False).html


def test_analyze_keeps_large_whole_numbers_whole():
    result = bts.analyze(
        bts.datasets.nile(), families=["arima"], noise="normal", volatility="constant", **ANALYZE
    )
    assert "observation" not in result.choices.index
    assert whole(bts.forecast(result, 3).predictions["y"])


# The user's own likelihood


def measured(**options):
    y = PATH + 0.2 * np.random.default_rng(2).standard_normal(144)
    with pm.Model() as model:
        x = bts.latent(
            "x", bts.setar, DATES, **{"center": 0.6, "scale": 0.5, "order": 1, "delay": 1} | options
        )
        pm.Normal("y", x[:-4], 0.2, observed=y[:-4])
    return model


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_verbs_work_on_the_path(tmp_path):
    model = measured()
    bts.sample(model, 60, tune=40, **QUIET | {"cores": 2}).to_netcdf(tmp_path / "fit.nc")
    fit = az.from_netcdf(tmp_path / "fit.nc")
    table, future = bts.fitted(fit), bts.forecast(fit, 2, random_seed=1).predictions
    assert fit.posterior["x"].dims[2:] == ("x_row",)
    assert "x::phi" in fit.posterior
    assert np.abs(table["imputed"] - PATH)[:-4].mean() < 0.17
    assert table["observed"].isna().all()
    assert list(future["time"].values) == list(pd.date_range("2013-01", periods=2, freq="MS"))
    assert bts.hypotheses(fit)["posterior"]["linear", "yes"] > 0.2
    assert "latent path of 144" in str(bts.summary(fit))
    np.testing.assert_allclose(bts.plot_regimes(fit).lines[0].get_ydata(), table["imputed"])
    for verb in (partial(bts.marginal_likelihood, model=model), bts.for_arviz, bts.criteria, bts.report):
        with pytest.raises(ValueError, match="latent path"):
            verb(fit)


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_a_regime_that_the_path_never_enters_is_named():
    fit = bts.sample(measured(regimes=2, center=5.0, scale=2.0), 30, tune=20, **QUIET)
    assert "center=0." in bts.summary(fit).notes["Empty regimes"]


@pytest.mark.usefixtures("uncompiled")
def test_a_likelihood_that_mixes_rows_is_refused():
    with pm.Model() as model:
        x = bts.latent("x", bts.ar, 20, order=1)
        pm.Normal("y", pt.cumsum(x), 1, observed=np.zeros(20))
    with pytest.raises(ValueError, match="one row of the latent path x, but y depends on several"):
        bts.sample(model, **QUIET)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((bts.rcar, 30), {}, "rcar needs its series to be seen"),
        ((lambda y: bts.ar(y), 30), {}, "a factory itself"),
        ((bts.ar, 5), {}, "number of rows"),
        ((bts.ar, 30), {"scale": 0}, "scale"),
        ((bts.ar, 30), {"transform": "log"}, "latent does not go with transform"),
        ((bts.ar, 30), {"observation": "poisson"}, "write the likelihood yourself"),
    ],
)
def test_latent_refuses_before_it_adds_anything(arguments, options, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        bts.latent("x", *arguments, **options)
    assert not model.named_vars
