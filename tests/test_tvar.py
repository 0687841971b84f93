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
from bayests_pymc._posterior.dynamics import explosive_probability
from bayests_pymc._posterior.fitted_model import open_fit

from .proof import assert_mean
from .small_fits import flat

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


@pytest.mark.slow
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


def linear_parts(fit):
    """The intercepts, first lag's matrices and covariances, (draw, regime, ...)."""
    return (
        flat(fit.posterior["intercept"]),
        flat(fit.posterior["phi"])[:, :, 0],
        flat(fit.posterior["covariance"]),
    )


@pytest.mark.slow
def test_new_values_move_the_origin_and_a_ragged_edge_is_drawn_given_its_row():
    fit, y = (
        bts.sample(bts.tvar(FRAME[:100], regimes=1, order=1, difference=1), 500, **QUIET),
        FRAME[:150].copy(),
    )
    y.iloc[-1, 0] = y.iloc[120, 1] = np.nan
    (c, phi, covariance), v = (each[:, 0] for each in linear_parts(fit)), y.to_numpy()

    def mean_after(last, previous):
        return last + c + (phi @ (last - previous)[..., None])[..., 0]

    def filled(t, gap):
        """A row with its gap at the mean given the rest of it and its past."""
        mean, seen = mean_after(v[t - 1], v[t - 2]), 1 - gap
        return mean + covariance[:, seen] / covariance[:, seen, seen, None] * (
            v[t, seen] - mean[:, seen, None]
        )

    future = bts.forecast(fit, 2, y=y, random_seed=1).predictions["y"]
    assert list(future["time"].to_index()) == list(FRAME.index[150:152])
    errors, slope = flat(future)[:, 0] - mean_after(filled(149, 0), v[148]), np.eye(2)[0] + phi[..., 0]
    unknown = covariance[:, 0, 0] - covariance[:, 0, 1] ** 2 / covariance[:, 1, 1]
    for i in range(2):
        standard = (errors[:, i] / np.sqrt(covariance[:, i, i] + slope[:, i] ** 2 * unknown)).reshape(4, -1)
        assert_mean(standard, 0.0)
        assert_mean(standard**2, 1.0)
    table = bts.fitted(fit, y=y)
    means, sds = (table[name].to_numpy().reshape(-1, 2) for name in ("mean", "sd"))
    np.testing.assert_allclose(means[140], mean_after(v[139], v[138]).mean(axis=0))
    # The row after a gap is predicted without itself, and with the gap's whole uncertainty.
    assert (
        np.abs(means[121] - mean_after(filled(120, 1), v[119]).mean(axis=0)) < 4 * sds[121] / 2000**0.5
    ).all()
    assert sds[121, 1] > 1.1 * sds[140, 1]
    pd.testing.assert_frame_equal(table[:200], bts.fitted(fit))
    for same in (y.iloc[:, ::-1], v):
        assert bts.forecast(fit, 2, y=same, random_seed=1).predictions["y"].equals(future)
    assert bts.forecast(fit, 2, y=FRAME[:100], random_seed=1).equals(bts.forecast(fit, 2, random_seed=1))
    for other, message in ((y["up"], "2 columns, up, down <b>"), (y * [1, 2], "differ at 2000-01")):
        with pytest.raises(ValueError, match=message):
            bts.forecast(fit, 1, y=other)


@pytest.mark.slow
def test_a_new_gap_that_sets_the_regime_has_its_posterior():
    """Against quadrature, under one draw of the parameters and Student-t noise."""
    logs = np.log(FRAME)
    model = bts.tvar(logs[:100], "up", order=1, delay=1, threshold=[2.0], noise="student-t")
    fit, y = bts.sample(model, 1, chains=1, **QUIET).isel(draw=np.zeros(4000, int)), logs[:110].copy()
    y.iloc[105, 0] = np.nan
    (c, phi, covariance), v = (each[0] for each in linear_parts(fit)), y.to_numpy()
    nu = float(fit.posterior["nu"][0, 0])

    def density(row, last):
        j = int(last[0] > 2)
        return stats.multivariate_t(c[j] + phi[j] @ last, covariance[j] * (nu - 2) / nu, nu).pdf(row)

    grid = np.arange(1.001, 3, 0.002)
    weights = np.array([density([x, v[105, 1]], v[104]) * density(v[106], [x, v[105, 1]]) for x in grid])
    weights /= weights.sum()
    assert 0.1 < weights[grid > 2].sum() < 0.9
    mean, cdf = weights @ grid, np.cumsum(weights)
    found = bts.fitted(fit, y=y, ci_prob=0.5).iloc[210]
    assert found["imputed"] == pytest.approx(mean, abs=4 * np.sqrt(weights @ (grid - mean) ** 2 / 4000))
    levels = np.interp(found[["imputed_lower", "imputed_upper"]], grid + 0.001, cdf)
    np.testing.assert_allclose(levels, [0.25, 0.75], atol=4 * np.sqrt(0.25 * 0.75 / 4000))


def test_new_values_of_an_outside_threshold_variable_set_the_regimes():
    model = bts.tvar(FRAME[:100], Z[:100], order=1, delay=1, threshold=[0.0], transform="log")
    fit = bts.sample(model, 200, **QUIET)
    table = bts.fitted(fit, y=FRAME, z=Z).xs("up", level="series")
    np.testing.assert_array_equal(table["p_1"][1:], Z[:-1] > 0)
    future = bts.forecast(fit, 1, y=FRAME[:130], z=Z, random_seed=1).predictions["y"]
    assert_mean(future[:, :, 0, 0], table["mean"].iloc[130])
    with pytest.raises(ValueError, match="needs z at the new values"):
        bts.forecast(fit, 1, y=FRAME)
    with pytest.raises(ValueError, match="Column 'up' is -1 at 2013-04"):
        bts.forecast(fit, 1, y=FRAME.mask(FRAME.index.to_series() > "2013-03-15", -1.0, axis=0), z=Z)


def test_dynamics_are_those_of_the_companion_matrix(linear):
    found, (c, phi, _) = bts.summary(linear, random_seed=1), (each[:, 0] for each in linear_parts(linear))
    drifts = np.linalg.solve(np.eye(2) - phi, c[..., None])[..., 0]
    for quantity, draws in {
        "largest_root": np.abs(np.linalg.eigvals(phi)).max(axis=-1),
        "long_run_mean[down <b>]": drifts[:, 1],
    }.items():
        assert found.dynamics["median"][0, quantity] == pytest.approx(
            np.median(draws), abs=0.15 * draws.std()
        )
    assert found.explosive == 0


@pytest.mark.parametrize(("root", "difference", "explosive"), [(1.05, 0, 1), (0.97, 1, 0), (1.05, 1, 1)])
def test_growth_in_the_second_series_is_explosive_and_a_drift_is_not(root, difference, explosive):
    model = bts.tvar(FRAME, Z, order=1, delay=1, threshold=[0.0], difference=difference)
    fit = bts.sample(model, 20, chains=1, **QUIET)
    fit.posterior["phi"][:] = np.array([np.diag([0.5, root * 1.1]), np.diag([0.5, root / 1.1])])[:, None]
    fit.posterior["intercept"][:] = 1.0
    assert explosive_probability(open_fit(fit), np.random.default_rng(0)) == pytest.approx(explosive, abs=0.1)


@pytest.mark.parametrize(
    ("plot", "shape"),
    [("forecast", (2,)), ("regimes", (2,)), ("imputed", (2,)), ("volatility", (2,)), ("residuals", (2, 4))],
)
def test_plots_have_a_panel_for_each_series(fit, plot, shape):
    axes = getattr(bts, f"plot_{plot}")(fit)
    assert axes.shape == shape
    assert all(ax.has_data() for ax in axes.flat)
    assert "down <b>" in axes[1:].flat[0].get_ylabel()
    plt.close("all")


def test_the_plot_of_responses_has_each_pair(linear):
    axes = bts.plot_impulse_response(linear, 2, shock=[2.0])
    found = bts.impulse_response(linear, 2, shock=1.0).sel(series="down <b>", source="up")
    drawn, spread = axes[1, 0].lines[1].get_ydata(), found.std(["chain", "draw"])
    assert (np.abs(drawn - found.median(["chain", "draw"])) < 0.3 * spread).all()
    assert axes[0, 1].lines[1].get_ydata()[0] == 0
    plt.close("all")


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
