"""`ar`, `setar` and `tar` as a user meets them, beside PyMC and ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayests_pymc as bts
from bayests_pymc._sampling.convergence import disagreements
from tests.proof import SIGMAS, assert_mean

Y = bts.datasets.sunspots().iloc[:120]
DESIGN = bts.datasets.simulate_tar(design=2, length=300, random_seed=0)
QUIET = {"random_seed": 1, "progressbar": False}


def gappy(y):
    return y.mask(np.isin(np.arange(len(y)), [1, 30, 31, 32, 70]))


@pytest.mark.slow
def test_plain_pymc_picks_the_step_in_spawned_processes():
    model = bts.setar(Y, regimes=2, order=2)
    options = {"model": model, "chains": 2, "draws": 300, "compute_convergence_checks": False} | QUIET
    spawned, here = pm.sample(cores=2, mp_ctx="spawn", **options), pm.sample(cores=1, **options)
    ours = bts.sample(model, 300, chains=2, **QUIET)
    assert az.ess(spawned, var_names=["threshold"])["threshold"].item() > 300
    assert set(ours.posterior.data_vars) == set(here.posterior.data_vars)
    for name, variable in here.posterior.data_vars.items():
        np.testing.assert_allclose(spawned.posterior[name], variable)
        xr.testing.assert_allclose(ours.posterior[name], variable)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter:UserWarning")  # a few sunspots are outliers
def test_pymc_and_arviz_work_on_a_model_with_structure_and_gaps():
    model = bts.setar(gappy(Y), order=range(1, 3), noise="student-t")
    fit = bts.sample(model, **QUIET)
    assert fit.posterior["y_missing"]["gap"].values.tolist() == [1701, 1730, 1731, 1732, 1770]
    pm.compute_log_likelihood(fit, model=model, progressbar=False)
    assert fit.log_likelihood["y"].shape == (4, 1000, 120 - 3 - 4)
    assert np.isfinite(az.loo(fit).elpd)
    replicates = pm.sample_posterior_predictive(fit, model=model, **QUIET).posterior_predictive["y"]
    assert np.corrcoef(replicates.mean(["chain", "draw"]), fit.observed_data["y"])[0, 1] > 0.85
    prior = pm.sample_prior_predictive(2000, model=model, random_seed=1)
    assert_mean(prior.prior["n_regimes"] == 1, 0.5)
    assert np.isfinite(prior.prior_predictive["y"]).all()
    assert "y_missing" in pm.model_to_graphviz(model).source


@pytest.mark.parametrize("cores", [1, 2])
def test_the_progress_bar_runs_to_the_end(cores, capsys):
    fit = bts.sample(bts.setar(Y, regimes=2, order=1), 700, chains=2, cores=cores, random_seed=1)
    assert fit.posterior.sizes["draw"] == 700
    assert "700" in "".join(capsys.readouterr())


def test_what_a_draw_lacks_is_nan_or_zero():
    posterior = bts.sample(bts.setar(bts.datasets.nile()), **QUIET).posterior
    lacks = posterior["regime"] >= posterior["n_regimes"]
    assert 0 < lacks.mean() < 1
    for name in ("intercept", "sigma", "variance", "order"):
        assert (posterior[name].isnull() == lacks).all()
    assert (posterior["delay"].isnull() == (posterior["n_regimes"] == 1)).all()
    assert ((posterior["phi"] == 0) == (posterior["lag"] > posterior["order"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda y: 1e9 * y + 5e10, lambda y: 1e-6 * y])
def test_probabilities_do_not_depend_on_units(change):
    nile, tables = bts.datasets.nile(), []
    for y in (nile, change(nile)):
        tables.append(bts.hypotheses(bts.sample(bts.setar(y), **QUIET))["posterior"])
    pd.testing.assert_series_equal(*tables, rtol=1e-6)


@pytest.mark.slow
def test_chains_started_at_each_number_of_regimes_agree():
    model = bts.tar(DESIGN["y"], DESIGN["z"], regimes=range(1, 5), order=range(4), delay=0, noise="student-t")
    starts = [{"n_regimes": count} for count in range(1, 5)]
    three = bts.sample(model, initvals=starts, **QUIET).posterior["n_regimes"] == 3
    for chain in range(4):
        assert_mean(three[chain], three.mean().item())


@pytest.mark.parametrize("factory", [bts.tar, bts.tvar])
def test_a_chain_leaves_a_start_whose_middle_regime_straddles_the_threshold(factory):
    """That start is a local mode, whose probability on a long series rounds to 0."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal(5000)
    y = rng.standard_normal((len(z), 2)) + 6 * (np.roll(z, 1) > 0.3)[:, None]
    model = factory(y if factory is bts.tvar else y[:, 0], z, regimes=range(1, 4), delay=1)
    start = {"n_regimes": 3, "threshold_raw": np.array([0.1, 0.5])}
    fit = bts.sample(
        model, 50, tune=50, chains=8, cores=1, initvals=start, compute_convergence_checks=False, **QUIET
    )
    assert abs(fit.posterior["threshold"] - 0.3).min(axis=-1).max() < 0.01


@pytest.mark.slow
def test_the_error_of_the_evidence_is_honest():
    """Against the exact value, over fits from different seeds."""
    from bayests_pymc._evidence import marginal
    from bayests_pymc._evidence.bridge import bridge
    from bayests_pymc._posterior.fitted_model import open_fit

    model, rng, scores = bts.setar(Y, order=range(3)), np.random.default_rng(0), []
    for seed in range(12):
        fit = bts.sample(model, random_seed=seed, progressbar=False)
        found = bridge(marginal.collapsed_target(open_fit(fit, model), rng), rng)
        scores.append((found.log - bts.marginal_likelihood(fit, method="exact", model=model).log) / found.se)
    assert abs(np.log(np.sqrt(np.mean(np.square(scores))))) < SIGMAS / np.sqrt(2 * len(scores))


def test_a_chain_that_starts_without_a_strong_lag_finds_it():
    starts = [{"included": np.array([first, 1])} for first in (0, 0, 1, 1)]
    fit = bts.sample(bts.ar(Y, lags=range(1, 3)), initvals=starts, **QUIET)
    assert (fit.posterior["included"].sel(lag=1) == 1).all()


def test_chains_that_disagree_are_named():
    rng = np.random.default_rng(0)
    noise, delay = rng.standard_normal((4, 1000)), np.ones((4, 1000))
    delay[0, rng.random(1000) < 0.04] = 2
    lacking = np.where(np.arange(4)[:, None] == 3, np.nan, noise)
    data = {
        "fine": noise,
        "shifted": noise + np.eye(4, 1),
        "lacking": lacking,
        "delay": delay,
        "still": 0 * noise,
    }
    found = disagreements(xr.Dataset({name: (("chain", "draw"), x) for name, x in data.items()}))
    assert {text.split()[0] for text in found} == {"shifted", "lacking", "delay"}
    with pytest.warns(bts.ConvergenceWarning, match="disagree"):
        bts.sample(bts.setar(gappy(Y), noise="student-t"), 8, tune=0, **QUIET)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": [1, 2]}, "integer .*range .*dict"),
        ({"order": (1, 2), "regimes": 3}, "needs 3"),
        ({"order": 1.5}, "integer"),
        ({"order": range(10**9)}, "limit"),
        ({"order": 1, "lags": [1]}, "not both"),
        ({"delay": 0}, "at least 1"),
        ({"regimes": range(2, 2)}, "no candidate"),
        ({"regimes": 7}, "fewer regimes, or lower trim"),
        ({"threshold": [3, 1]}, "increasing"),
        ({"threshold": 30, "regimes": 3}, "regimes=2"),
        ({"noise": "t"}, "student-t"),
        ({"presample": 1}, "looks back 4"),
        ({"presample": 115}, "too few values"),
        ({"prior_scale": 0}, "prior_scale"),
        ({"priors": "papers"}, "paper"),
        ({"priors": {"phii": pm.Normal.dist()}}, "did you mean 'phi'"),
        ({"priors": {"nu": pm.Uniform.dist(2, 30)}}, "takes no prior"),
        ({"priors": {"phi": 0.5}}, "must be a distribution"),
        ({"priors": {"phi": pm.Normal.dist(shape=7)}}, r"shape \(7,\)"),
        ({"priors": {"phi": pm.Flat.dist()}}, "proper"),
        ({"priors": {"phi": pm.Normal.dist(0, -1)}}, "impossible"),
        (
            {"priors": {"sigma": pm.HalfNormal.dist(), "variance": pm.HalfNormal.dist()}},
            "both sigma and variance",
        ),
        ({"priors": {"nu": pm.Uniform.dist(0, 1)}, "noise": "student-t"}, "no mass"),
        ({"priors": {"threshold": pm.Uniform.dist(900, 1000)}}, "no mass"),
        ({"exog": np.arange(120.0), "trend": True}, "collinear with the trend"),
        ({"exog": gappy(np.sqrt(Y))}, "no value at 1730"),
        ({"season": True}, "season=12"),
        ({"window": 2}, "threshold_on"),
        ({"delays": 2}, "delays"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bts.setar(Y, **options)


def test_ties_limit_the_regimes():
    z = (np.arange(120) % 2).astype(float)
    with pytest.raises(ValueError, match="too many ties"):
        bts.tar(Y.to_numpy(), z, regimes=3)
    assert len(bts.tar(Y.to_numpy(), z).coords["regime"]) == 2


def test_a_prior_that_spills_is_renormalised():
    model = bts.ar(Y, order=1, noise="student-t", priors={"nu": pm.Normal.dist(2, 3)})
    density = pm.logp(model["nu"], 4.0).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(np.log(2) + pm.logp(pm.Normal.dist(2, 3), 4.0).eval(mode="FAST_COMPILE"))


def test_a_name_cannot_be_used_twice():
    with pm.Model():
        bts.ar(Y, order=1, name="north")
        with pytest.raises(ValueError, match="new name"):
            bts.ar(Y, order=1, name="north")


def test_a_fit_from_a_later_format_is_refused():
    fit = bts.sample(bts.ar(Y, order=1), **QUIET)
    fit.attrs["bayests_pymc"] = fit.attrs["bayests_pymc"].replace('"format": 3', '"format": 99')
    with pytest.raises(ValueError, match="Upgrade"):
        bts.hypotheses(fit)
