"""The four adjustments, through the factories and every verb."""

from functools import cache, partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayests_pymc as bts
from bayests_pymc._adjust.adjustment import Adjustment, checked_outliers
from bayests_pymc._adjust.transform import Transform
from bayests_pymc._input import as_series

from .proof import spec_of
from .small_fits import flat, linear, monthly, quick

SEASONS = 0.2 * np.sin(2 * np.pi * np.arange(132) / 12) + 0.3 * (np.arange(132) % 12 == 11)
WHOLE = monthly(100 * np.exp(np.cumsum(0.01 + 0.02 * (linear(132).to_numpy() - 10)) / 2 + SEASONS))
SALES = WHOLE[:120]
SLIPPED = SALES.mask(SALES.index == "2005-03", 10 * SALES).mask(SALES.index == "2002-07")
ALL = {"transform": "log", "deseason": True, "difference": 1}


@cache
def adjusted_fit():
    with pytest.warns(bts.DataWarning, match="misrecorded at 2005-03"):
        return quick(bts.ar(SLIPPED, order=1, outliers=True, **ALL))


def paths(tree):
    return flat(tree.predictions["y"])


@pytest.mark.parametrize("kind", ["log", "sqrt", -0.5, 0.3, 2])
def test_a_transform_has_its_inverse_and_its_slope(kind):
    transform, y = Transform.of(kind), np.array([0.2, 1.0, 30.0])
    np.testing.assert_allclose(transform.inverse(transform.forward(y)), y)
    slopes = (transform.forward(y + 1e-6) - transform.forward(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(transform.log_slopes(y)), slopes, rtol=1e-6)
    extremes = transform.inverse(np.array([-1e150, -50, 50, 1e150]))
    assert np.isfinite(extremes).tolist() == [True, True, kind != -0.5, kind != -0.5]
    assert not transform.outside(extremes).any()


SHAPE = np.exp(0.05 * (linear(100).to_numpy() - 10))


@pytest.mark.slow
@pytest.mark.parametrize(("power", "unit"), [(-1, 2e13), (-2, 1e5), (-2, 1e8), (-2, 1e-8), (2, 1e-9)])
def test_a_power_gives_the_same_answers_in_any_units(power, unit, tmp_path):
    y = np.where(np.arange(100) == 40, np.nan, SHAPE)
    plain, scaled = (quick(bts.ar(size * y, order=1, transform=power), 500) for size in (1, unit))
    scaled.to_netcdf(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as saved:
        for draws_of in (
            lambda f: paths(bts.forecast(f, 2, random_seed=1))[:, -1],
            lambda f: flat(f.posterior["y_missing"]),
        ):
            ours, theirs = draws_of(saved).ravel() / unit, draws_of(plain).ravel()
            assert stats.ks_2samp(ours, theirs).pvalue > 1e-6
        np.testing.assert_allclose(bts.fitted(saved)["mean"] / unit, bts.fitted(plain)["mean"], rtol=0.01)


def test_a_power_keeps_its_usual_form_while_its_digits_last():
    made = Adjustment.estimate(as_series(1e9 * SHAPE), -1.0)
    np.testing.assert_allclose(made.series.values, 1 - 1e-9 / SHAPE, rtol=1e-15)
    saved = {"transform": -2.0, "outliers": [], "patterns": [], "difference": 0}
    assert Adjustment.from_dict(saved, as_series(1e6 * SHAPE)).describe() == "(y^-2 - 1) / -2"
    assert Adjustment.estimate(as_series(1e6 * SHAPE), -2.0).describe() == "y^-2 / -2"


@pytest.mark.parametrize(
    "given",
    [
        {"threshold": 0.5 - 0.5e-12},
        {"priors": {"threshold": pm.Normal.dist(0.5, 1e-12)}},
        {"intercept": False},
    ],
)
def test_what_is_given_in_the_units_of_a_power_keeps_them(given):
    make = partial(bts.setar, regimes=2, order=1, delay=1, transform=-2)
    with pytest.warns(bts.DataWarning, match=r"loses its digits to rounding\. Divide y by 1e\+06"):
        assert spec_of(make(1e6 * SHAPE, **given)).adjustment.describe() == "(y^-2 - 1) / -2"
    with pytest.raises(ValueError, match=r"Divide y by 1e\+08"):
        make(1e8 * SHAPE, **given)
    make(SHAPE, threshold=0.0)


def test_several_series_of_large_values_keep_their_digits():
    frame = pd.DataFrame({"large": 1e8 * SHAPE, "small": SHAPE[::-1]})
    modelled = spec_of(bts.tvar(frame, regimes=1, order=1, transform=-2)).y
    np.testing.assert_allclose(modelled, frame**-2.0 / -2, rtol=1e-12)


def test_a_mean_that_does_not_exist_is_infinite():
    mean, sd = Transform(-1.0).moments(np.array([0.0, 0.0]), np.array([0.01, 0.5]))
    np.testing.assert_allclose([mean, sd], [[1.0001, np.inf], [0.01, np.nan]], rtol=1e-3)


@pytest.mark.parametrize("method", ["exact", "bridge"])
@pytest.mark.parametrize("difference", [0, 1])
def test_the_evidence_is_that_of_the_logs_plus_the_jacobian(method, difference):
    by_hand = np.log(SALES).diff().dropna() if difference else np.log(SALES)
    ours = quick(bts.ar(SALES, order=1, transform="log", difference=difference), 500)
    found = bts.marginal_likelihood(ours, method=method, random_seed=1)
    expected = (
        bts.marginal_likelihood(quick(bts.ar(by_hand, order=1))).log - np.log(SALES[1 + difference :]).sum()
    )
    assert abs(found.log - expected) < 4 * found.se + 1e-8


def test_compare_ranks_units_and_refuses_other_patterns_or_outliers():
    fit = lambda presample=3, **options: quick(bts.ar(SALES, order=2, presample=presample, **options))  # noqa: E731
    fits = {"levels": fit(deseason=12), "growth": fit(**ALL)}
    assert bts.compare(fits)["probability"]["growth"] > 0.99
    with pytest.raises(ValueError, match=r"seasonal periods \(12 against none\)"):
        bts.compare(fits | {"plain": fit()})
    with pytest.raises(ValueError, match=r"outliers \(none against 2003-01\)"):
        bts.compare(fits | {"named": fit(deseason=12, outliers=["2003-01"])})
    with pytest.raises(ValueError, match="'short' with presample=3"):
        bts.compare(fits | {"short": fit(2, deseason=12)})


def test_a_pattern_does_not_win_by_bending_to_fit():
    """Seasons that grow with the level are fixed in logs, though a drifting pattern can follow them in levels."""
    y = SALES * np.exp(np.random.default_rng(1).normal(0, 0.03, len(SALES)))
    options = {"order": 2, "difference": 1, "deseason": True}
    levels, logs = (spec_of(bts.ar(y, transform=kind, **options)) for kind in (None, "log"))
    assert levels.evidence_offset < logs.evidence_offset - logs.log_jacobian - 3


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (
            SALES.mask(SALES.index == "2001-02", 0),
            {"transform": "log"},
            r'0 at 2001-02\. Use transform="sqrt"',
        ),
        (SALES.mask(SALES.index == "2001-02", -1), {"transform": "sqrt"}, "-1 at 2001-02"),
        (SALES, {"transform": "exp"}, "transform must be"),
        (SALES[:20], {"deseason": True}, "24 values, and y has 20"),
        (SALES.to_numpy(), {"deseason": True}, "Pass it, as deseason=12"),
        (SALES, {"deseason": 1}, "period in deseason"),
        (SALES, {"outliers": ["1990-01"]}, "In outliers: .* not a time"),
        (SALES, {"outliers": slice("1990", "1991")}, "holds no time of y, which runs from 2000-01"),
        (SALES, {"outliers": slice("2003-05", "2003-01")}, "Give the earlier date first"),
        (SALES, {"outliers": slice("2003-01", "soon")}, "Cannot read 'soon'"),
        (SALES, {"outliers": slice(3, 5)}, "Cannot read 3 as"),
        (SALES, {"outliers": slice("2003-01", "2003-05", 2)}, "has a step"),
        (SALES.mask(np.arange(120) % 2 == 1)[:-1], {"difference": 1}, "needs 10 changes"),
        (SALES, {"difference": 2}, "difference"),
        (SALES, {"difference": 1, "order": 2, "presample": 2}, "looks back 3"),
        (2.0 ** np.arange(20), {"transform": "log"}, r"log\(y\), is exactly linear"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(ValueError, match=message):
        bts.ar(y, **options)


@pytest.mark.parametrize(
    ("index", "outliers", "positions"),
    [
        (SALES.index, slice("2000-03", "2000-05"), [2, 3, 4]),
        (SALES.index, slice("2001", "2001"), range(12, 24)),
        (SALES.index, slice(2001, 2001), range(12, 24)),
        (SALES.index, [slice("2009-11", "2030"), "2000-02", slice(None, "2000-01")], [0, 1, 118, 119]),
        (SALES.index.to_period(), slice("2000Q2", "2000Q2"), [3, 4, 5]),
        (SALES.index.date, slice("2009-09", None), [116, 117, 118, 119]),
        (pd.date_range("2020-01", periods=120, freq="ME"), slice("2020-02", "2020-03"), [1, 2]),
        (pd.date_range("2020-01-01", periods=120), slice("2020-02", "2020-02"), range(31, 60)),
        (pd.bdate_range("2024-01-01", periods=120), slice("2024-01-06", "2024-01-14"), range(5, 10)),
        (pd.date_range("2020", periods=120, freq="h"), slice("2020-01-02", "2020-01-02"), range(24, 48)),
        (pd.date_range("2020", periods=120, freq="h", tz="CET"), slice(None, "2020-01-01 01:00"), [0, 1]),
        (pd.RangeIndex(1900, 2020), slice(1914, 1918), range(14, 19)),
        (pd.RangeIndex(1900, 2020), slice("1850", "1901"), [0, 1]),
        (pd.RangeIndex(120), slice(3, 5), [3, 4, 5]),
    ],
)
def test_outliers_may_be_a_slice_with_both_its_ends(index, outliers, positions):
    assert checked_outliers(outliers, as_series(SALES.set_axis(index))) == list(positions)


def test_a_mask_of_outliers_works_as_advised():
    mask = np.arange(120) % 50 == 7
    with pytest.raises(TypeError, match=r"y\.index\[mask\], or np\.flatnonzero\(mask\)"):
        checked_outliers(mask, as_series(SALES))
    assert checked_outliers(SALES.index[mask], as_series(SALES)) == [7, 57, 107]
    assert checked_outliers(np.flatnonzero(mask), as_series(SALES.to_numpy())) == [7, 57, 107]


def test_forecasts_of_growth_rates_are_lognormal():
    fit = quick(bts.ar(SALES, order=0, transform="log", difference=1), 1000)
    logs = np.log(paths(bts.forecast(fit, 5, random_seed=1))[:, -1] / SALES.iloc[-1])
    errors = (logs - 5 * flat(fit.posterior["intercept"])) / flat(fit.posterior["sigma"]) / 5**0.5
    assert stats.kstest(errors, "norm").pvalue > 1e-3


def test_square_roots_never_forecast_below_zero_and_have_finite_evidence():
    fit = quick(bts.ar(bts.datasets.sunspots(), order=2, transform="sqrt"))
    assert paths(bts.forecast(fit, 30, random_seed=1)).min() == 0
    assert -1400 < bts.marginal_likelihood(fit).log < -1100


def test_forecasts_and_simulations_are_in_the_users_units_and_dates():
    ahead, again = (
        bts.forecast(adjusted_fit(), 12, random_seed=1),
        bts.simulate(adjusted_fit(), random_seed=1),
    )
    assert list(ahead.predictions["time"].to_index()) == list(WHOLE.index[120:])
    errors = np.log(WHOLE[120:].to_numpy() / paths(ahead))
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0)).all()
    assert errors[:, 0].std() < 0.02
    assert list(again.predictions["time"].to_index()) == list(SALES.index[2:])
    np.testing.assert_allclose(np.median(paths(again), axis=0)[:12], SALES[2:14], rtol=0.15)


def test_fitted_shows_an_outlier_beside_its_imputation():
    table = bts.fitted(adjusted_fit())
    pd.testing.assert_series_equal(table["observed"], SLIPPED, check_names=False, check_freq=False)
    assert list(table.index[table["outlier"]]) == [pd.Timestamp("2005-03")]
    np.testing.assert_allclose(table["imputed"], SALES, rtol=0.03)
    np.testing.assert_allclose(table["mean"][2:], SALES[2:], rtol=0.05)
    rough = (table["observed"] - table["mean"]) / table["sd"]
    assert (rough - table["residual"]).abs().max() < 0.1
    np.testing.assert_allclose(
        adjusted_fit().posterior["y_missing"].mean(["chain", "draw"]), table["imputed"].iloc[[30, 62]]
    )


def test_a_saved_fit_carries_its_adjustments(tmp_path):
    adjusted_fit().to_netcdf(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        *(paths(bts.forecast(x, 30, random_seed=1)) for x in (adjusted_fit(), opened))
    )
    text = " ".join(repr(bts.summary(opened)).split())
    assert "Here y is the change in log(level) less its seasonal pattern" in text
    assert "as missing: 2005-03" in text
    assert "116 observations and 2 missing, 2000-03 to 2009-12, after a presample of 2" in text


def test_regressors_keep_their_dates_when_y_is_differenced():
    x = monthly(np.random.default_rng(0).normal(size=122))
    y = (3 * x + 0.1 * (linear(122) - 10)).cumsum()
    fit = quick(bts.ar(y[:120], order=1, exog=x[:120], difference=1))
    np.testing.assert_allclose(paths(bts.forecast(fit, 2, exog=x[120:])).mean(axis=0), y[120:], atol=0.8)


def test_impulse_responses_accumulate_and_are_in_the_users_units():
    fit = quick(bts.ar(SALES, order=1, difference=1), 50)
    response = bts.impulse_response(fit, 2, shock=2.0, paths=2)
    phi = flat(fit.posterior["phi"])
    np.testing.assert_allclose(flat(response), 2 * np.cumsum(phi ** np.arange(3), axis=1))
    response = bts.impulse_response(adjusted_fit(), 1, shock=10.0, start="2008-12", paths=5, random_seed=1)
    assert float(response.sel(horizon=0).mean()) == pytest.approx(10, rel=0.05)
    with pytest.raises(ValueError, match="outside the domain"):
        bts.impulse_response(adjusted_fit(), 1, shock=-1e4)


@pytest.mark.slow
def test_a_backtest_scores_in_the_users_units():
    options = {"origins": 2, "executor": 1, "random_seed": 1, "progressbar": False, "draws": 250}
    ours = bts.backtest(SALES, {"m": partial(bts.ar, order=1, transform="log")}, **options).forecasts.loc["m"]
    logs = bts.backtest(np.log(SALES), {"m": partial(bts.ar, order=1)}, **options).forecasts.loc["m"]
    np.testing.assert_allclose(ours["log_score"], logs["log_score"] - logs["observed"])
    np.testing.assert_allclose(ours["upper"], np.exp(logs["upper"]), rtol=1e-3)


def test_criteria_include_the_jacobian():
    ours, logs = quick(bts.ar(SALES, order=1, transform="log")), quick(bts.ar(np.log(SALES), order=1))
    assert bts.criteria(ours)["aic"] - bts.criteria(logs)["aic"] == pytest.approx(2 * np.log(SALES[1:]).sum())


@pytest.mark.parametrize("plot", [bts.plot_forecast, bts.plot_imputed, bts.plot_regimes])
def test_plots_show_the_users_values(plot):
    ax = plot(adjusted_fit())
    assert ax.lines[0].get_ydata()[-1] == SALES.iloc[-1]
    plt.close(ax.figure)


@pytest.mark.slow
def test_fit_zoo_passes_the_options_or_warns():
    options = {
        "families": ["ar", "setar"],
        "draws": 300,
        "executor": 1,
        "random_seed": 1,
        "progressbar": False,
    }
    with pytest.warns(bts.BayestsWarning) as caught:
        fits = bts.fit_zoo(SLIPPED, outliers=True, **ALL, **options)
    assert sum("misrecorded" in str(each.message) for each in caught) == 1
    assert bts.compare(fits).index[0] == "ar"
    assert all(bts.fitted(fit)["outlier"].sum() == 1 for fit in fits.values())
    with pytest.warns(bts.DataWarning) as caught:
        bts.fit_zoo(SLIPPED, **options | {"families": ["ar"]})
    assert [str(each.message)[:22] for each in caught] == ["y seems misrecorded at", "y is seasonal, with pe"]


def test_a_named_outlier_may_lie_outside_the_domain():
    spec = spec_of(bts.ar(SALES.mask(SALES.index == "2001-02", 0), transform="log", outliers="2001-02"))
    assert list(spec.gaps) == [13]
