"""Panels: the hyperparameters against quadrature, and the verbs across the series."""

import inspect
import json

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from tests.proof import assert_mean

RNG = np.random.default_rng(2)
FRAME = pd.DataFrame(
    {
        name: 3 + lfilter([1], [1, -phi], RNG.standard_normal(30))
        for name, phi in zip("abc", (0.2, 0.4, 0.5), strict=True)
    },
    index=pd.date_range("2020-01-01", periods=30, freq="MS"),
)
MEAN, SPREAD = np.linspace(-1.2, 1.6, 57)[:, None], np.arange(0.01, 1.2, 0.02)
VARIANCE = np.exp(np.linspace(-2, 2, 33))


def log_evidence(y, mean, spread, variance):
    """Of an AR(1) with the default intercept, which is Normal(0, sd of y) on the centred series."""
    x, response = y[:-1] - y.mean(), y[1:] - y.mean()
    mean, spread, variance = np.broadcast_arrays(mean, spread, variance)
    columns = np.column_stack([np.ones(len(x)), x])
    sds = np.stack([np.full(spread.shape, y.std()), spread], axis=-1)
    residual = response - mean[..., None] * x
    precision = (
        np.eye(2) + sds[..., None] * (columns.T @ columns) * sds[..., None, :] / variance[..., None, None]
    )
    cross = sds * (residual @ columns) / variance[..., None]
    explained = (cross * np.linalg.solve(precision, cross[..., None])[..., 0]).sum(axis=-1)
    squares = (residual**2).sum(axis=-1) / variance - explained
    return -0.5 * (squares + np.linalg.slogdet(precision)[1] + len(x) * np.log(2 * np.pi * variance))


def panel(noise_prior, **options):
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", 0, 0.5), pm.HalfNormal("spread", 0.3)
        pm.Deterministic("top", mean + 2 * spread)
        for name in FRAME:
            bts.ar(
                FRAME[name],
                priors={"phi": pm.Normal.dist(mean, spread)} | noise_prior(),
                name=name,
                **options,
            )
    return model


def draw(model, draws, **options):
    options = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False} | options
    return bts.sample(model, draws, **options)


@pytest.fixture(scope="module")
def fit():
    return draw(panel(lambda: {"sigma": pm.HalfNormal.dist(1)}, order=range(2)), 1500)


@pytest.mark.slow
def test_the_mean_and_the_spread_match_quadrature(fit):
    sigma = np.sqrt(VARIANCE)
    logs = stats.norm(0, 0.5).logpdf(MEAN) + stats.halfnorm(scale=0.3).logpdf(SPREAD)
    on_variance = stats.halfnorm.logpdf(sigma) + np.log(sigma)
    for y in FRAME.to_numpy().T:
        with_lag = logsumexp(
            log_evidence(y, MEAN[..., None], SPREAD[:, None], VARIANCE) + on_variance, axis=-1
        )
        logs = logs + np.logaddexp(with_lag, logsumexp(log_evidence(y, 0.0, 0.0, VARIANCE) + on_variance))
    weights, posterior = softmax(logs), fit.posterior
    for name, grid in {"mean": MEAN, "spread": SPREAD}.items():
        assert az.ess(posterior[name].to_numpy()) > 500
        for power in (1, 2):
            assert_mean(posterior[name] ** power, (weights * grid**power).sum(), name)
    assert_mean(posterior["spread"] < 0.06, weights[:, :3].sum(), "a small spread")
    np.testing.assert_allclose(posterior["top"], posterior["mean"] + 2 * posterior["spread"])
    unused = (posterior["a::phi_raw"][..., 0] - posterior["mean"]) / posterior["spread"]
    assert_mean(unused.to_numpy()[posterior["a::order"] == 0] ** 2, 1.0, "a lag that is left out")


@pytest.mark.slow
def test_a_common_scale_of_the_variances_matches_quadrature():
    with pm.Model() as model:
        scale = pm.Gamma("scale", 2, 1)
        for name in FRAME:
            bts.ar(FRAME[name], order=0, priors={"variance": pm.InverseGamma.dist(3, scale)}, name=name)
    grid = np.arange(0.025, 14, 0.05)
    on_variance = stats.invgamma(3, scale=grid[:, None]).logpdf(VARIANCE) + np.log(VARIANCE)
    logs = sum(
        logsumexp(log_evidence(np.append(y.mean(), y), 0.0, 0.0, VARIANCE) + on_variance, axis=1)
        for y in FRAME.to_numpy().T
    )
    assert_mean(draw(model, 800).posterior["scale"], softmax(logs + stats.gamma(2).logpdf(grid)) @ grid)


@pytest.mark.slow
def test_chains_in_processes_draw_the_same_and_no_likelihood_is_built(monkeypatch):
    asked, logp = [], pm.Model.logp
    monkeypatch.setattr(
        pm.Model, "logp", lambda self, vars=None, **k: asked.append(vars) or logp(self, vars, **k)
    )
    model = panel(dict, order=1)
    one, two = (draw(model, 20, tune=5, cores=cores, compute_convergence_checks=False) for cores in (1, 2))
    np.testing.assert_allclose(one.posterior["spread"], two.posterior["spread"])
    assert {variable.name for each in asked for variable in each} == {"mean", "spread"}


@pytest.mark.slow
def test_the_verbs_gather_the_series(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    fit = az.from_netcdf(tmp_path / "fit.nc")
    assert bts.fitted(fit).loc["b"].equals(bts.fitted(fit, name="b"))
    table = bts.summary(fit)
    assert list(table.index.unique("series")) == ["shared", "a", "b", "c"]
    assert table["mean"]["shared", "spread"] == pytest.approx(float(fit.posterior["spread"].mean()))
    future = bts.forecast(fit, 2, random_seed=1).predictions["y"]
    assert future.dims == ("chain", "draw", "time", "series")
    assert abs(np.corrcoef(future.to_numpy()[0, :, 0, :2].T)[0, 1]) < 0.15  # they share no noise
    axes = bts.plot_forecast(fit, name=["c", "a"])
    assert [each.get_title("left") for each in axes] == ["c", "a"]
    plt.close("all")
    with pytest.warns(bts.BayestsWarning, match="known only to the PyMC model"):
        assert set(bts.for_arviz(fit).log_likelihood.data_vars) == {"a::y", "b::y", "c::y"}


def sampler_of_the_spread(model, **options):
    quick = {"tune": 2, "chains": 1, "compute_convergence_checks": False}
    return json.loads(draw(model, 2, **options | quick).attrs["bayests_pymc"])["samplers"]["spread"]


DEFAULTS = {
    name: each.default
    for name, each in inspect.signature(pm.sample).parameters.items()
    if each.default is not each.empty and name not in ("draws", "model", "cores", "progressbar")
}
HARMLESS = {"backend": "numba", "progressbar_theme": None, "keep_warning_stat": True, "nuts_sampler": "pymc"}


@pytest.mark.parametrize(
    "options",
    [DEFAULTS, HARMLESS | {"initvals": {}, "idata_kwargs": {}, "nuts": {}, "target_accept": 0.8}],
    ids=["PyMC's defaults", "others"],
)
def test_harmless_options_keep_the_panels_sampler(options):
    assert sampler_of_the_spread(panel(dict, order=1), **options).startswith("slice")


@pytest.mark.slow
def test_an_option_that_needs_pymcs_steps_says_so():
    model, uncompiled = panel(dict, order=1), {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    model.set_initval(model["mean"], 0.1)
    with pytest.warns(bts.BayestsWarning, match="leave out nuts and target_accept and initval"):
        assert (
            sampler_of_the_spread(model, target_accept=0.9, nuts={"max_treedepth": 2}, **uncompiled) == "NUTS"
        )
    model.set_initval(model["mean"], None)
    assert sampler_of_the_spread(model, **uncompiled).startswith("slice")
