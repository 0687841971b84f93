"""`for_arviz`, against PyMC's own groups, and in each of ArviZ's functions that needs them."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayests_pymc as bts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs.likelihood import Likelihood
from tests.proof import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # within ArviZ

Y = bts.datasets.nile()[:60]
GAPPY = Y.where(~Y.index.isin(Y.index[[20, 40, 41]]))


def draw(model, draws=400):
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return bts.sample(model, draws, random_seed=1, **options)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    draw(bts.ar(Y, order=1, priors={"sigma": pm.HalfNormal.dist(200)})).to_netcdf(path)
    return bts.for_arviz(az.from_netcdf(path), random_seed=1)


@pytest.mark.parametrize(
    "build",
    [lambda: bts.setar(Y), lambda: bts.ar(GAPPY, order=1, difference=1, noise="student-t")],
    ids=["unknown structure", "changes with gaps"],
)
def test_the_log_likelihood_is_that_of_pymc(build):
    model = build()
    fit = draw(model, 10)
    found = bts.for_arviz(fit)
    assert not [name for name in found.posterior.data_vars if name.endswith("_raw")]
    assert "log_likelihood" not in fit.children
    pm.compute_log_likelihood(fit, model=model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    np.testing.assert_allclose(found.log_likelihood["y"], fit.log_likelihood["y"], rtol=1e-7)
    assert found.log_likelihood["time"].equals(fit.observed_data["time"])


@pytest.mark.slow
@pytest.mark.parametrize("verb", [bts.for_arviz, bts.given])
def test_pymc_refuses_draws_that_lack_free_variables_and_takes_those_that_do_not(verb, tmp_path):
    fast = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    model = bts.ar(Y, order=range(3))
    fit = draw(model, 30)
    verb(fit).to_netcdf(tmp_path / "part.nc")
    for function in (pm.sample_posterior_predictive, pm.compute_log_likelihood):
        with pytest.raises(
            ValueError, match=r"lack the model's free variables .*phi_raw.* Pass the whole fit"
        ):
            function(az.from_netcdf(tmp_path / "part.nc"), model=model, **fast)
    fixed = bts.ar(Y, order=1)
    for whole, draws in ((model, fit), (fixed, verb(draw(fixed, 30)))):
        replicates = pm.sample_posterior_predictive(draws, model=whole, random_seed=1, **fast)[
            "posterior_predictive"
        ]
        spread = float(replicates["y"].std(["chain", "draw"]).mean())
        assert spread == pytest.approx(float(draws.posterior["sigma"].mean()), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [bts.setar, lambda y: bts.tvar(np.column_stack([y, y[::-1]]), "x0", order=range(2))],
    ids=["setar", "tvar"],
)
def test_the_log_prior_tells_structures_apart_alike_in_any_units(build):
    unit, totals = 2.0**20, []
    fit, rescaled = draw(build(Y.to_numpy()), 100), draw(build(unit * Y.to_numpy()), 100)
    assert len(np.unique(fit.posterior["n_regimes"])) > 1
    powers = {"intercept": 1, "threshold": 1, "sigma": 1, "variance": 2, "covariance": 2}
    for name, variable in fit.posterior.data_vars.items():  # the same draws, in the other units
        rescaled.posterior[name] = variable * unit ** powers[name] if name in powers else variable
    for each in (fit, rescaled):
        terms = bts.for_arviz(each, random_seed=1).log_prior.to_dataset()
        totals.append(terms.to_stacked_array("element", ["chain", "draw"]).sum("element"))
    assert np.ptp((totals[0] - totals[1]).to_numpy()) < 1e-6


def test_an_unused_coefficient_has_its_expected_log_prior():
    tree = bts.for_arviz(
        draw(bts.ar(Y, order=range(1, 3), priors={"phi": pm.Normal.dist(0, 0.3)})), random_seed=1
    )
    phi, terms = (group["phi"].sel(lag=2).to_numpy() for group in (tree.posterior, tree.log_prior))
    used, prior = phi != 0, stats.norm(0, 0.3)
    np.testing.assert_allclose(terms[used], prior.logpdf(phi[used]))
    error = np.sqrt(1 / used.sum() + 0.5 / (~used).sum())  # each log density has variance 1/2
    np.testing.assert_allclose(terms[~used], -prior.entropy(), atol=4 * error)


def test_the_log_likelihood_of_a_transformed_series_is_in_the_users_units():
    fit = draw(bts.ar(Y, order=0, transform="log"), 5)
    mean, sd = (fit.posterior[name].to_numpy()[..., None] for name in ("intercept", "sigma"))
    expected = stats.lognorm(sd, scale=np.exp(mean)).logpdf(Y.to_numpy())
    np.testing.assert_allclose(bts.for_arviz(fit).log_likelihood["y"], expected)


def test_hidden_regimes_give_a_mixture():
    fit = draw(bts.markov_ar(Y, regimes=2, order=0, priors={"sigma": pm.HalfNormal.dist(200)}), 50)
    tree, opened = bts.for_arviz(fit, random_seed=1), open_fit(fit)
    whole = Likelihood(opened.spec, opened.states[0], np.random.default_rng(0))(opened.states)
    np.testing.assert_allclose(tree.log_likelihood["y"].sum("time").to_numpy().ravel(), whole)
    for group in (tree.prior, tree.posterior):
        assert (group["intercept"].diff("regime") > 0).all()


def test_the_priors_and_the_replicates(tree):
    np.testing.assert_allclose(
        tree.log_prior["sigma"], stats.halfnorm(scale=200).logpdf(tree.posterior["sigma"])
    )
    assert_mean(tree.prior["sigma"], stats.halfnorm(scale=200).mean())
    for parameters, replicates in (
        (tree.posterior, tree.posterior_predictive),
        (tree.prior, tree.prior_predictive),
    ):
        mean = parameters["intercept"] + parameters["phi"][..., 0] * Y.iloc[9]
        assert_mean(((replicates["y"][..., 9] - mean) / parameters["sigma"]) ** 2, 1.0)


def test_leave_one_out(tree):
    white = bts.for_arviz(draw(bts.ar(Y, order=0, presample=1)), random_seed=1)
    assert 1.5 < az.loo(tree).p < 4.5
    assert next(iter(az.compare({"white": white, "ar": tree}).index)) == "ar"
    assert stats.kstest(az.loo_pit(tree)["y"], "uniform").pvalue > 0.01


def test_sensitivity_to_the_prior(tree):
    assert float(az.psense(tree, var_names="sigma")["sigma"]) < 0.05
    assert len(az.psense_summary(tree)) == 4


@pytest.mark.parametrize(
    "plot",
    [
        "plot_ppc_dist",
        "plot_ppc_pit",
        "plot_ppc_interval",
        "plot_loo_pit",
        "plot_psense_dist",
        "plot_prior_posterior",
    ],
)
def test_plots(tree, plot):
    getattr(az, plot)(tree, backend="matplotlib")
    assert any(each.lines or each.collections for each in plt.gcf().axes)
    plt.close("all")
