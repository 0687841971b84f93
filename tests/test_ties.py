"""Shares, rounded values and other ties."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._adjust.ties import Ties, resolution
from bayests_pymc._adjust.transform import Transform

from .proof import spec_of

QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
SMOOTH = lfilter([0.4], [1, -0.8], np.random.default_rng(0).standard_normal(1200))
SHARES = special.expit(3 + 1.5 * SMOOTH[:200])
RETURNS = np.random.default_rng(0).normal(size=600) * (np.random.default_rng(1).random(600) > 0.75)


def paths(fit, steps):
    return bts.forecast(fit, steps, random_seed=1).predictions["y"].to_numpy().reshape(-1, steps)


@pytest.mark.parametrize(
    ("kind", "values"), [("logit", SHARES), ("logit", 100 * SHARES), ("log1p", SHARES - 1.5)]
)
def test_a_transform_has_its_inverse_and_its_jacobian(kind, values):
    transform, step = Transform(kind).in_units_of(values), 1e-7
    np.testing.assert_allclose(transform.inverse(transform.forward(values)), values)
    slopes = (transform.forward(values + step) - transform.forward(values - step)) / (2 * step)
    np.testing.assert_allclose(transform.log_slopes(values), np.log(slopes), atol=1e-5)
    assert not transform.outside(transform.inverse(np.array([-1e3, 1e3]))).any()


def test_percentages_differ_from_shares_only_in_their_units(tmp_path):
    share, percent = (
        bts.sample(bts.ar(y, order=1, transform="logit"), 200, **QUIET) for y in (SHARES, 100 * SHARES)
    )
    percent.to_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        paths(az.from_netcdf(tmp_path / "fit.nc"), 12), 100 * paths(share, 12), rtol=1e-6
    )
    assert 0.99 < paths(share, 12).max() < 1
    gain = bts.marginal_likelihood(share).log - bts.marginal_likelihood(percent).log
    assert gain == pytest.approx(199 * np.log(100))


@pytest.mark.parametrize(("kind", "value"), [("logit", 1.0), ("logit", 0.0), ("logit", 1.2), ("log1p", -1.0)])
def test_a_value_outside_the_domain_is_named(kind, value):
    y = pd.Series(SHARES, pd.date_range("2000", periods=200, freq="MS"))
    y["2004-03-01"] = value
    with pytest.raises(ValueError, match=f"{value:g} at 2004-03"):
        bts.ar(y, transform=kind)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [1, 100])
def test_analyze_keeps_shares_in_range(whole):
    fixed = {
        "families": ["arima"],
        "noise": "normal",
        "volatility": "constant",
        "outliers": False,
        "deseason": False,
    }
    result = bts.analyze(whole * SHARES, draws=300, executor=1, random_seed=1, progressbar=False, **fixed)
    assert result.choices["value"]["transform"] == "logit"
    assert paths(result, 24).max() <= whole


@pytest.mark.parametrize(
    ("values", "differences", "step"),
    [
        (SMOOTH, None, None),
        (SMOOTH.round(2), None, None),
        (20 + SMOOTH.round(), 1, 1.0),
        (7.3 + 0.25 * SMOOTH.round(), 1, 0.25),
        (RETURNS, 0, None),
        (50 + RETURNS.cumsum().round(2), 1, None),
        (np.interp(np.arange(600), np.arange(0, 601, 3), SMOOTH[:201]), 2, None),
    ],
)
def test_what_is_tied_and_what_is_rounded(values, differences, step):
    ties = Ties.of(values)
    assert (ties.differences if ties.number else None) == differences
    assert resolution(values) == step


def test_a_finely_rounded_series_is_modelled_as_it_is():
    """As a rate of unemployment is, though a sixth of its changes are 0."""
    y = (5 + np.random.default_rng(0).normal(0, 0.25, 1000).cumsum()).round(1)
    assert np.mean(np.diff(y) == 0) > 0.14
    assert np.array_equal(spec_of(bts.mtar(y, order=1)).y, y)


def test_rounding_neither_dulls_the_dynamics_nor_fattens_the_tails(tmp_path):
    y = 20 + SMOOTH.round()
    y[40] = np.nan
    bts.sample(bts.ar(y, order=1, noise="student-t"), 200, **QUIET).to_netcdf(tmp_path / "fit.nc")
    fit = az.from_netcdf(tmp_path / "fit.nc")
    means = fit.posterior.mean(["chain", "draw"])
    # Least squares on the rounded values gives 0.67 and 0.54.
    assert means["phi"].item() == pytest.approx(0.8, abs=0.05)
    assert means["sigma"].item() == pytest.approx(0.4, abs=0.04)
    assert means["nu"] > 10
    assert "rounded to steps of 1" in bts.summary(fit).notes["Adjustments"]
    assert not (paths(fit, 3) % 1).any()
    assert not (fit.posterior["y_missing"] % 1).any()
    assert bts.forecast(fit, 1, y=np.append(y, [21, 22]), random_seed=1).predictions["y"].mean() > 21


def test_the_evidence_of_rounded_values_is_their_probability():
    """The density of the draw before rounding, with no correction, is 25 higher."""
    y = 20 + np.random.default_rng(0).normal(0.2, 0.45, 400).round()
    found = bts.marginal_likelihood(bts.sample(bts.ar(y, order=0), 100, **QUIET)).log
    mean, sd = np.meshgrid(np.linspace(20.05, 20.35, 40), np.linspace(0.3, 0.6, 40))
    best = sum(np.log(stats.norm.cdf(x + 0.5, mean, sd) - stats.norm.cdf(x - 0.5, mean, sd)) for x in y).max()
    assert best - 12 < found < best  # two parameters cost about 7


def test_a_backtest_scores_a_rounded_value_by_its_probability():
    y = 20 + np.random.default_rng(0).normal(0.2, 0.45, 400).round()
    options = {"origins": 20, "refit_every": 20, "draws": 100, "executor": 1, "progressbar": False}
    found = bts.backtest(y, {"AR": lambda y: bts.ar(y, order=0)}, random_seed=1, **options).forecasts.loc[
        "AR"
    ]
    chances = np.diff(
        stats.norm.cdf(found["observed"].to_numpy() + np.array([[-0.5], [0.5]]), 20.2, 0.45), axis=0
    )[0]
    np.testing.assert_allclose(np.exp(found["log_score"]), chances, atol=0.06)


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (bts.ar, {"noise": "student-t"}),
        (bts.ar, {"noise": "skew-t", "volatility": "gjr"}),
        (bts.ar, {"noise": "student-t", "volatility": "garch"}),
        (bts.arima, {"noise": "student-t"}),
        (bts.rcar, {"noise": "student-t"}),
        (bts.mtar, {"noise": "student-t"}),
        pytest.param(bts.spline_ar, {"noise": "student-t"}, marks=pytest.mark.slow),
        pytest.param(bts.markov_ar, {"regimes": 2, "order": 1}, marks=pytest.mark.slow),
    ],
)
def test_intervals_hold_a_price_that_seldom_moves(factory, options):
    price = 100 + RETURNS.cumsum()
    with pytest.warns(
        bts.DataWarning, match="% of the changes in y are exactly 0. A continuous model cannot"
    ):
        model = factory(price, **options)
    low, high = np.quantile(paths(bts.sample(model, 150, **QUIET), 1)[:, 0] - price[-1], [0.05, 0.95])
    assert np.mean((low < RETURNS) & (high > RETURNS)) > 0.83
    assert high - low < 3


def test_a_vector_model_does_not_collapse_onto_one_columns_ties():
    rng = np.random.default_rng(0)
    moves = rng.normal(size=(400, 2)) * np.column_stack([np.ones(400), rng.random(400) > 0.9])
    frame = pd.DataFrame(moves.cumsum(axis=0), columns=["cost", "price"])
    with pytest.warns(bts.DataWarning, match="% of the changes in column 'price' are exactly 0"):
        model = bts.tvar(frame, regimes=1, order=1, difference=1, noise="student-t")
    drawn = bts.forecast(bts.sample(model, 150, **QUIET), 1, random_seed=1).predictions["y"]
    assert drawn.sel(series="price").std() == pytest.approx(moves[:, 1].std(), rel=0.3)


def test_a_regime_does_not_collapse_onto_fewer_ties():
    y = np.random.default_rng(0).normal(size=500) * (np.random.default_rng(1).random(500) > 0.3)
    with warnings.catch_warnings(action="error"):
        model = bts.markov_ar(y, regimes=2, order=0, switching="variance")
    assert spec_of(model).adjustment.ties.share < 0.5
    assert bts.sample(model, 150, **QUIET).posterior["sigma"].min() > 0.15
