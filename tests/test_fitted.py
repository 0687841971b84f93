"""`fitted`, `criteria`, `geweke` and the residual checks, against direct calculations."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

import bayests_pymc as bts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs.residuals import normal_scores, residual_checks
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
    with_gaps,
)


def ar2_means():
    y, posterior = linear().to_numpy(), ar_fit().posterior
    return flat(posterior["intercept"])[:, None] + flat(posterior["phi"]) @ [y[1:-1], y[:-2]]


def least_deviance(response, *columns):
    design = np.column_stack([np.ones(len(response)), *columns])
    squares = np.linalg.lstsq(design, response)[1][0]
    return len(response) * (np.log(2 * np.pi * squares / len(response)) + 1)


@pytest.mark.parametrize("chunk", [500_000, 5000])
def test_moments_are_those_of_the_one_step_predictive(chunk, monkeypatch):
    monkeypatch.setattr(sys.modules["bayests_pymc._posterior.one_step"], "CHUNK", chunk)
    table, means = bts.fitted(ar_fit()), ar2_means()
    sd = np.sqrt(flat(ar_fit().posterior["variance"]).mean() + means.var(axis=0))
    assert table.index.equals(linear().index)
    assert table.iloc[:2, 4:].isna().all(axis=None)
    np.testing.assert_allclose(table["mean"][2:], means.mean(axis=0))
    np.testing.assert_allclose(table["sd"][2:], sd)
    np.testing.assert_allclose(table["residual"][2:], (linear()[2:] - means.mean(axis=0)) / sd)


def test_a_large_level_costs_no_precision():
    near, far = (bts.fitted(quick(bts.ar(linear() + level, order=2))) for level in (0, 1e9))
    np.testing.assert_allclose(far["sd"], near["sd"], rtol=0.01)


def test_regime_probabilities_count_the_thresholds():
    above = switching().to_numpy()[:-1] > flat(setar_fit().posterior["threshold"])
    table = bts.fitted(setar_fit())[1:]
    np.testing.assert_allclose(
        table[["p_0", "p_1"]].T, [1 - above.mean(axis=0), above.mean(axis=0)], atol=1e-12
    )


def test_gaps_are_imputed_in_the_presample_too():
    y = with_gaps(linear(), [1, 50, 51])
    fit = quick(bts.ar(y, order=2))
    table, draws = bts.fitted(fit, ci_prob=0.8), flat(fit.posterior["y_missing"])
    filled = table[["imputed", "imputed_lower", "imputed_upper"]]
    np.testing.assert_allclose(
        filled[y.isna()].T, [draws.mean(axis=0), *np.quantile(draws, [0.1, 0.9], axis=0)]
    )
    assert filled[y.notna()].eq(y.dropna(), axis=0).all(axis=None)
    assert table["residual"][y.isna()].isna().all()
    with pytest.raises(ValueError, match="ci_prob"):
        bts.fitted(fit, ci_prob=80)


@pytest.mark.slow
def test_nothing_of_size_draws_by_length_is_kept():
    y = linear(10_000).to_numpy()
    fit = quick(bts.ar(y, order=1), 500, cores=1)
    bts.fitted(ar_fit())
    tracemalloc.start()
    bts.fitted(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * len(y) / 2


def test_criteria_of_a_linear_model():
    y, found = linear().to_numpy(), bts.criteria(ar_fit())
    least = least_deviance(y[2:], y[1:-1], y[:-2])
    assert found["aic"] == pytest.approx(least + 8, abs=0.01)
    assert found["bic"] == pytest.approx(least + 4 * np.log(198), abs=0.01)
    errors, sigma = y[2:] - ar2_means(), flat(ar_fit().posterior["sigma"])[:, None]
    deviance = -2 * stats.norm.logpdf(errors, scale=sigma).sum(axis=1)
    assert found["posterior_aic"] == pytest.approx(deviance.mean() + 8)
    assert found["dic"] == pytest.approx(deviance.mean() + deviance.var(ddof=1) / 2)
    assert found["gelfand_ghosh"] == pytest.approx((errors**2 + sigma**2).sum(axis=1).mean())
    assert found["r2"] == pytest.approx(1 - (errors**2).mean() / y[2:].var())


def test_aic_is_that_of_the_most_probable_order():
    y, fit = linear().to_numpy(), quick(bts.ar(linear(), order=range(1, 5)))
    order = int(stats.mode(flat(fit.posterior["order"])).mode)
    least = least_deviance(y[4:], *(y[4 - lag : -lag] for lag in range(1, order + 1)))
    assert bts.criteria(fit)["aic"] == pytest.approx(least + 2 * (order + 2), abs=0.01)


def test_aic_finds_the_best_threshold():
    y = switching().to_numpy()
    now, last = y[1:], y[:-1]
    least = min(
        sum(least_deviance(now[side], last[side]) for side in (last <= cut, last > cut))
        for cut in np.sort(last)[29:-30]
    )
    assert bts.criteria(setar_fit())["aic"] == pytest.approx(least + 2 * 7, abs=0.01)


def test_aic_integrates_the_gaps_out():
    y = with_gaps(linear(), [20, 21, 22, 90, 140, 142])
    values, spans = y.dropna().to_numpy(), np.diff(np.flatnonzero(y.notna()))

    def deviance(point):
        level, phi, log_sigma = point
        sd = np.exp(log_sigma) * np.sqrt((1 - phi ** (2 * spans)) / (1 - phi**2))
        return -2 * stats.norm.logpdf(values[1:], level + phi**spans * (values[:-1] - level), sd).sum()

    least = optimize.minimize(deviance, [10, 0.5, 0], method="Nelder-Mead").fun
    # The filter's log has a variance of at most 1/8 in each of 32 runs: three sds of the deviance are 0.4.
    found = bts.criteria(quick(bts.ar(y, order=1)), random_seed=0)
    assert found["aic"] == pytest.approx(least + 6, abs=0.4)


@pytest.mark.slow
def test_gaps_in_z_that_switch_nothing_leave_the_aic_alone():
    y, z = switching(z=rain()), monthly(rain())
    options = {"regimes": 2, "order": 1, "delay": 1, "threshold": [0.0], "presample": 5}
    whole, holed = (
        bts.criteria(quick(bts.tar(y, each, **options)), random_seed=0) for each in (z, with_gaps(z, [2]))
    )
    assert holed["aic"] == pytest.approx(whole["aic"], abs=0.5)


@pytest.mark.slow
def test_geweke_is_standard_normal_under_autocorrelation_and_sees_a_drift():
    noise = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 1100)))[:, 100:]
    fit = ar_fit().isel(chain=np.zeros(400, int))
    fit["posterior"]["intercept"].values[:] = 1e-20 * noise
    fit["posterior"]["sigma"].values[:] = 10 + noise + 2 * (np.arange(1000) < 100)
    table = bts.geweke(fit)
    assert {"phi[1]", "phi[2]", "variance"} < set(table.index)
    assert_standard(table.loc["intercept"].to_numpy())
    assert table.loc["sigma"].min() > 2
    with pytest.raises(ValueError, match="overlap"):
        bts.geweke(ar_fit(), first=0.6)


def test_ljung_box_agrees_with_statsmodels():
    fitted = open_fit(ar_fit())
    checks, scores = residual_checks(fitted), normal_scores(fitted)[:, 0]
    expected = pd.concat([acorr_ljungbox(scores, [12], model_df=2), acorr_ljungbox(scores**2, [10])])
    np.testing.assert_allclose(checks[["statistic", "p_value"]][:2], expected)


def test_scores_are_standard_normal_with_heavy_tails_and_many_gaps():
    y = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_t(3, 1500))
    y[2:-1:3] = np.nan
    fitted = open_fit(quick(bts.ar(y, order=1, noise="student-t"), 100, chains=1))
    scores = normal_scores(fitted)
    assert_standard(scores[2::3])  # those that follow a gap
    assert (residual_checks(fitted)["p_value"] > 1e-3).all()


def test_each_check_catches_its_own_fault():
    rng = np.random.default_rng(0)
    faults = {
        "autocorrelation": linear(400).to_numpy(),
        "volatility": rng.normal(size=400) * np.repeat([1, 3] * 4, 50),
        "normality": rng.exponential(size=400),
    }
    for check, y in faults.items():
        assert residual_checks(open_fit(quick(bts.ar(y, order=0))))["p_value"][check] < 1e-4
