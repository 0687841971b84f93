"""The threshold VAR as users meet it: input, verbs, plots and composition."""

from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayests_pymc as bts

from .proof import assert_mean

QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False, "tune": 100, "cores": 1}
PHI = np.array([[[0.6, 0.0], [0.0, 0.5]], [[-0.3, 0.0], [0.7, 0.2]]])


def simulated(length=160):
    rng, dates = np.random.default_rng(3), pd.date_range("2000-01-01", periods=length, freq="MS")
    z, y = rng.standard_normal(length), rng.standard_normal((length, 2)) @ [[0.1, 0.05], [0.0, 0.1]]
    for t in range(1, length):
        y[t] += PHI[int(z[t - 1] > 0)] @ y[t - 1]
    return pd.DataFrame(np.exp(y + 2), dates, ["up", "down <b>"]), pd.Series(z, dates)


FRAME, Z = simulated()
GAPPY = FRAME.copy()
GAPPY.iloc[[40, 41, -1], 0] = GAPPY.iloc[[0, 41], 1] = np.nan


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """With gaps and logs, and read back from a file."""
    path = tmp_path_factory.mktemp("tvar") / "fit.nc"
    bts.sample(
        bts.tvar(GAPPY, Z, regimes=range(1, 3), order=range(2), transform="log"), 200, **QUIET
    ).to_netcdf(path)
    return az.from_netcdf(path)


@pytest.fixture(scope="module")
def linear():
    return bts.sample(bts.tvar(FRAME, regimes=1, order=1, difference=1), 200, **QUIET)


def test_it_finds_the_structure_and_who_leads(fit):
    table, phi = bts.hypotheses(fit, random_seed=1)["posterior"], bts.given(fit).posterior["phi"]
    assert table["linear", "no"] > 0.99
    assert table["granger: up -> down <b>", "yes"] > 0.99 > 0.3 > table["granger: down <b> -> up", "yes"]
    assert phi.dims[2:] == ("regime", "lag", "series", "source")
    assert (np.abs(phi.mean(["chain", "draw"])[:, 0] - PHI) < 4 * phi.std(["chain", "draw"])[:, 0]).all()
    assert "log(down <b>)[t] =" in "".join(bts.summary(fit, random_seed=1).equation)


def test_fitted_is_in_the_frames_units(fit):
    table = bts.fitted(fit)
    np.testing.assert_array_equal(table["observed"].unstack()[GAPPY.columns], GAPPY)
    assert table["imputed"].iloc[80] == pytest.approx(
        float(fit.posterior["y_missing"].sel(gap="2003-05, up").mean())
    )
    assert (table["mean"] - table["observed"]).std() < table["observed"].std()
    assert 0.85 < table["residual"].std() < 1.15


def test_a_forecast_follows_the_law_of_its_regime(fit):
    future = bts.forecast(fit, 2, z=[3.0, 3.0], random_seed=1).predictions
    assert future["y"].dims == ("chain", "draw", "time", "series")
    assert (future["state"][..., 1] == 1).all()
    logs, upper = np.log(future["y"].to_numpy()), fit.posterior.to_dataset().isel(regime=1, lag=0)
    errors = (
        logs[:, :, 1] - upper["intercept"].values - (upper["phi"].values @ logs[:, :, 0, :, None])[..., 0]
    )
    standard = np.linalg.solve(np.linalg.cholesky(upper["covariance"].values), errors[..., None])[..., 0]
    for values, expected in ((standard[..., 1], 0), (standard[..., 1] ** 2, 1), (standard.prod(axis=-1), 0)):
        assert_mean(values, expected)
    assert bts.simulate(fit, random_seed=1).predictions["y"].shape == (4, 200, 158, 2)


def test_a_linear_response_is_the_cumulated_power_of_phi(linear):
    found = bts.impulse_response(linear, 2, shock=[2.0], random_seed=1).squeeze("shock")
    phi, root = (
        linear.posterior["phi"].values[:, :, 0, 0],
        np.linalg.cholesky(linear.posterior["covariance"].values[:, :, 0]),
    )
    impact = 2 * root / np.diagonal(root, axis1=-2, axis2=-1)[..., None, :]
    expected = np.stack([impact, phi @ impact, phi @ phi @ impact], axis=2).cumsum(axis=2)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    assert found.dims[2:] == ("horizon", "series", "source")
    assert "Cholesky" in found.attrs["identification"]


def test_responses_by_regime_are_in_the_frames_units(fit):
    found = bts.impulse_response(fit.isel(draw=slice(10)), 1, shock=[0.5, -0.5], regime=[0, 1], random_seed=1)
    own = found.sel(horizon=0, series="up", source="up").mean(["chain", "draw", "regime"])
    np.testing.assert_allclose(own, [0.5, -0.5], rtol=0.05)
    assert (found.sel(horizon=0, series="up", source="down <b>") == 0).all()


def test_the_evidence_of_logs_has_the_jacobian_and_compares(linear):
    logged = bts.sample(bts.tvar(FRAME, regimes=1, order=1, transform="log", presample=2), 20, **QUIET)
    by_hand = bts.sample(bts.tvar(np.log(FRAME), regimes=1, order=1, presample=2), 20, **QUIET)
    expected = bts.marginal_likelihood(by_hand).log - np.log(FRAME[2:]).sum().sum()
    table = bts.compare({"logs": logged, "changes": linear})
    assert table["log_marginal_likelihood"]["logs"] == pytest.approx(expected)
    changes = bts.sample(bts.tvar(FRAME.diff(), regimes=1, order=1), 20, **QUIET)
    assert table["log_marginal_likelihood"]["changes"] == pytest.approx(bts.marginal_likelihood(changes).log)
    assert bts.forecast({"logs": logged, "changes": linear}, 3).predictions["y"].shape == (4, 20, 3, 2)
    with pytest.raises(ValueError, match="presample=2"):
        bts.compare(
            {"changes": linear, "short": bts.sample(bts.tvar(FRAME, regimes=1, order=1), 20, **QUIET)}
        )


def test_pymc_gives_one_step_likelihoods_and_predictions():
    model = bts.tvar(GAPPY[:60], regimes=1, order=1)
    fit, fast = (
        bts.sample(model, 5, **QUIET),
        {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}},
    )
    found = pm.compute_log_likelihood(fit, model=model, **fast)["log_likelihood"]["y"][0, 0]
    draw = fit.posterior.to_dataset().isel(chain=0, draw=0, regime=0, lag=0)
    means = draw["intercept"].values + GAPPY.values[[9, 39]] @ draw["phi"].values.T
    whole = stats.multivariate_normal(means[0], draw["covariance"]).logpdf(GAPPY.values[10])
    part = stats.norm(means[1, 1], draw["sigma"].values[1]).logpdf(GAPPY.values[40, 1])
    np.testing.assert_allclose(found.sel(time=GAPPY.index[[10, 40]]), [whole, part])
    whole = bts.for_arviz(fit, random_seed=1)
    np.testing.assert_allclose(whole["log_likelihood"]["y"][0, 0], found)
    assert whole["prior_predictive"]["y"].dims[2:] == ("time", "series")
    drawn = pm.sample_posterior_predictive(fit, model=model, **fast)["posterior_predictive"]["y"]
    assert drawn.shape == (4, 5, 58, 2)
    assert np.isfinite(pm.draw(model["y"], 2, mode="FAST_COMPILE")).all()


def test_a_term_of_the_enclosing_model_reweights_the_posterior():
    alone = (
        bts.sample(bts.tvar(FRAME[:30], regimes=1, order=0), 2000, **QUIET)
        .posterior["intercept"]
        .values[..., 0, 0]
    )
    with pm.Model() as outer:
        inner = bts.tvar(FRAME[:30], regimes=1, order=0, name="var")
        pm.Potential("tilt", inner["intercept"][0, 0] / alone.std())
    found = bts.sample(outer, 150, chains=2, compile_kwargs={"mode": "FAST_COMPILE"}, **QUIET)
    expected = np.average(alone, weights=np.exp((alone - alone.mean()) / alone.std()))
    assert_mean(found.posterior["var::intercept"][..., 0, 0], expected, reference_error=0.04 * alone.std())
    assert bts.forecast(found, 2).predictions["y"].shape == (2, 150, 2, 2)


def test_a_backtest_scores_each_series():
    options = {
        "origins": 2,
        "steps": 2,
        "executor": 1,
        "draws": 50,
        "tune": 20,
        "random_seed": 1,
        "progressbar": False,
    }
    model = partial(bts.tvar, regimes=2, order=1, delay=1, transform="log")
    result = bts.backtest(FRAME, model, z="up", compute_convergence_checks=False, **options)
    assert list(result.scores.loc["up"].index.unique("model")) == ["model", "VAR", "random walk"]
    rows = result.forecasts.loc["down <b>"].loc["model"]
    np.testing.assert_array_equal(rows["observed"], FRAME["down <b>"][rows["time"]])
    assert (result.scores["log_score_gain"].xs("model", level="model").abs() < 1).all()
    assert bts.plot_backtest(result).shape == (2, 4)
    plt.close("all")


def test_the_report_answers_and_keeps_names_as_text(fit):
    page = bts.report(fit, steps=3, sensitivity=False, random_seed=1, progressbar=False)
    assert page.answers["Is it nonlinear?"][0].startswith("Yes")
    assert (
        "The past of up helps to predict down <b>" in page.answers["Which series help to predict which?"][0]
    )
    assert "down <b>" not in page.html
    assert page.forecast.shape == (6, 3)


def test_a_verb_for_one_series_says_so(fit):
    with pytest.raises(ValueError, match="criteria is for models of one series"):
        bts.criteria(fit)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bts.tvar(FRAME[["up"]], Z), "single column"),
        (lambda: bts.tvar(FRAME.assign(c=1.0), Z), "'c' is constant"),
        (
            lambda: bts.tvar(GAPPY.assign(c=FRAME.sum(axis=1)), Z),
            "'c' is collinear with column 'up' and column 'down",
        ),
        (lambda: bts.tvar(FRAME[:60], Z[:60], order=6), "more than a regime can bear"),
        (lambda: bts.tvar(FRAME, Z, threshold=5.0), "more than a regime can bear"),
        (lambda: bts.tvar(FRAME, "side"), "no column of the frame"),
        (lambda: bts.tvar(FRAME, "up", delay=0), "at least 1"),
        (lambda: bts.tvar(FRAME, FRAME["up"]), "choose its own regime"),
        (lambda: bts.tvar(FRAME), "needs a threshold variable"),
        (lambda: bts.tvar(FRAME - 7, Z, transform="log"), "Column 'up' is -"),
        (lambda: bts.tvar(FRAME, Z, priors={"sigma": pm.HalfNormal.dist()}), "takes no prior"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_default_orders_stop_where_the_smallest_regime_does():
    assert [len(bts.tvar(FRAME[:n], Z[:n]).coords["lag"]) for n in (160, 40)] == [4, 2]
