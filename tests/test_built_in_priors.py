"""The built-in priors, which the kernels sample under without PyMC's density."""

import itertools

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._kernels.priors import log_prior
from bayests_pymc._model.priors import Prior
from bayests_pymc._model.pymc_distributions import evaluate
from bayests_pymc._sampling.plan import SamplingPlan
from bayests_pymc._sampling.sweeper import Sweeper
from tests.proof import SIGMAS, assert_joint_distribution, assert_mean, spec_of
from tests.test_composition import PHI, by_phi
from tests.test_tar_proof import LOG_V, LOG_V_PRIOR, PRIORS, Y

BUILT_IN = {
    "half-normal": lambda: pm.HalfNormal.dist(0.6),
    "half-Cauchy": lambda: pm.HalfCauchy.dist(0.6),
    "half-t": lambda: pm.HalfStudentT.dist(3, 0.6),
    "exponential": lambda: pm.Exponential.dist(2),
    "gamma": lambda: pm.Gamma.dist(3, 4),
    "inverse gamma": lambda: pm.InverseGamma.dist(3, 2),
    "log-normal": lambda: pm.LogNormal.dist(-0.5, 0.7),
    "Laplace": lambda: pm.Laplace.dist(0.3, 0.2),
    "Student-t": lambda: pm.StudentT.dist(3, mu=0.3, sigma=0.2),
    "Cauchy": lambda: pm.Cauchy.dist(0.3, 0.2),
    "uniform": lambda: pm.Uniform.dist(-0.195, 0.905),
    "beta": lambda: pm.Beta.dist(3, 2),
    "truncated normal": lambda: pm.TruncatedNormal.dist(0.2, 0.5, lower=0.105, upper=1.505),
    "truncated Laplace": lambda: pm.Truncated.dist(pm.Laplace.dist(0.3, 0.2), upper=0.805),
}


def draw(model, draws=2000):
    return bts.sample(model, draws, chains=2, cores=1, random_seed=1, progressbar=False)


@pytest.mark.parametrize("name", ["phi", "sigma"])
@pytest.mark.parametrize("family", BUILT_IN)
def test_the_density_is_that_of_pymc(family, name):
    prior = spec_of(bts.ar(Y, order=1, priors={name: BUILT_IN[family]()})).parameters[name].prior
    x = np.array([-0.1, 0.05, 0.4, 0.7, 1.2, 3.0])
    with np.errstate(all="ignore"):
        expected = evaluate(pm.logp(prior.base, x))
    np.testing.assert_allclose(prior.built_in.log_density(x, {}), expected, atol=1e-6)
    kernels = np.array([log_prior(prior.built_in.row(), each) for each in x])
    np.testing.assert_allclose(kernels - kernels[2], expected - expected[2], atol=1e-6)


@pytest.mark.parametrize(
    "saved",
    [
        {"kind": "InverseGamma", "shape": 3.0, "scale": 2.0},
        {"kind": "Gamma", "shape": 2.0, "rate": 0.7, "low": 0.0, "high": None},
        {"kind": "Gamma", "shape": 2.0, "rate": 0.7, "low": 0.2, "high": 2.0},
        {"kind": "Beta", "alpha": 4.0, "beta": 1.5},
        {"kind": "LogNormal", "mean": -0.5, "sd": 0.7},
        {"kind": "Uniform", "low": -0.2, "high": 0.8},
    ],
    ids=lambda saved: saved["kind"],
)
def test_a_saved_prior_is_one_distribution_to_pymc_numpy_and_the_kernels(saved):
    prior, x = Prior.from_dict(saved), np.array([-0.1, 0.05, 0.4, 0.7, 1.2, 3.0])
    assert prior.to_dict() == saved
    with np.errstate(all="ignore"):
        expected = evaluate(pm.logp(prior.dist((), {}), x))
        below = np.exp(evaluate(pm.logcdf(prior.dist((), {}), np.float64(0.7))))
    np.testing.assert_allclose(prior.log_density(x, {}), expected, atol=1e-6)
    kernels = np.array([log_prior(prior.row(), each) for each in x])
    np.testing.assert_allclose(kernels - kernels[2], expected - expected[2], atol=1e-6)
    assert_mean(prior.draw(np.random.default_rng(0), (4000,), {}) < 0.7, below)


@pytest.mark.parametrize("family", ["Laplace", "Cauchy", "uniform", "beta", "truncated normal", "log-normal"])
def test_a_coefficient_that_may_drop_out_matches_quadrature(family, no_graph):
    own = evaluate(pm.logp(BUILT_IN[family](), PHI + 1e-9))
    logs = logsumexp(by_phi(Y), axis=1)
    with_lag = logs + np.nan_to_num(own, nan=-np.inf) + np.log(0.01)
    total = np.logaddexp(logs[200], logsumexp(with_lag))
    fit = draw(bts.ar(Y, order=range(2), priors=PRIORS | {"phi": BUILT_IN[family]()}))
    assert_mean(fit.posterior["order"] == 0, np.exp(logs[200] - total))
    for power in (1, 2):
        assert_mean(fit.posterior["phi"][..., 0] ** power, PHI**power @ np.exp(with_lag - total))
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - total - np.log(0.5)) < SIGMAS * np.hypot(found.se, 0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "given", "law"),
    [
        ("sigma", lambda: pm.HalfNormal.dist(0.1), stats.halfnorm(scale=0.1)),  # far from the data
        ("sigma", lambda: pm.HalfCauchy.dist(5), stats.halfcauchy(scale=5)),
        ("variance", lambda: pm.Exponential.dist(3), stats.expon(scale=1 / 3)),
        ("sigma", lambda: pm.Weibull.dist(2, 0.5), stats.weibull_min(2, scale=0.5)),  # not a built-in one
    ],
)
def test_a_prior_on_the_noise_matches_quadrature(name, given, law):
    value = np.exp(LOG_V / (2 if name == "sigma" else 1))
    logs = (
        by_phi(Y, variance_prior=law.logpdf(value) + np.log(value)) + stats.norm(0, 0.3).logpdf(PHI)[:, None]
    )
    fit = draw(
        bts.ar(Y, order=1, priors={k: PRIORS[k] for k in ("intercept", "phi")} | {name: given()}), 1000
    )
    assert_mean(fit.posterior[name], softmax(logsumexp(logs, axis=0)) @ value)
    assert_mean(fit.posterior["phi"][..., 0], softmax(logsumexp(logs, axis=1)) @ PHI)


@pytest.mark.parametrize("family", ["Laplace", "Cauchy"])
def test_a_scale_mixture_matches_quadrature(family):
    weights = softmax(logsumexp(by_phi(Y), axis=1) + evaluate(pm.logp(BUILT_IN[family](), PHI)))
    phi = draw(bts.ar(Y, order=1, priors=PRIORS | {"phi": BUILT_IN[family]()})).posterior["phi"][..., 0]
    for power in (1, 2):
        assert_mean(phi**power, weights @ PHI**power)


@pytest.mark.parametrize("prior", [pm.Cauchy.dist(0, 1), pm.Laplace.dist(0, 1)], ids=["Cauchy", "Laplace"])
def test_heavy_tails_do_not_hold_a_chain_at_a_rare_order(prior):
    y = np.sqrt(bts.datasets.sunspots())
    fit = bts.sample(bts.ar(y, priors={"phi": prior}), cores=1, progressbar=False, random_seed=1)
    assert az.ess(fit, var_names=["order", "phi"]).to_dataset().to_dataarray().min() > 1000


@pytest.mark.slow
def test_any_other_prior_compiles_no_likelihood(monkeypatch):
    asked, logp = [], pm.Model.logp
    monkeypatch.setattr(
        pm.Model, "logp", lambda self, vars=None, **k: asked.append(vars) or logp(self, vars, **k)
    )
    draw(bts.ar(Y, order=1, priors={"sigma": pm.Weibull.dist(2, 0.5)}), 300)
    assert [[variable.name for variable in each] for each in asked] == [["sigma"]]


@pytest.mark.slow
def test_a_prior_on_nu_matches_quadrature(no_graph):
    y, grid = Y * np.where(np.arange(20) % 7, 0.5, 3), np.arange(2.005, 30, 0.01)[:, None, None]
    scale = np.sqrt(np.exp(LOG_V)[:, None] * (grid - 2) / grid)
    logs = logsumexp(stats.t(grid, scale=scale).logpdf(y).sum(axis=-1) + LOG_V_PRIOR, axis=1)
    priors = {"nu": pm.HalfNormal.dist(6), "variance": PRIORS["variance"]}
    fit = draw(bts.ar(y, order=0, intercept=False, noise="student-t", priors=priors))
    assert_mean(
        fit.posterior["nu"], softmax(logs + stats.halfnorm(scale=6).logpdf(grid.ravel())) @ grid.ravel()
    )


def corrected_sampler(model):
    (plan,) = SamplingPlan.of_all(model)
    assert plan.corrected
    assert plan.in_kernels
    return Sweeper(plan)


GAPPY = np.where(np.isin(np.arange(len(Y)), [6, 12, 13]), np.nan, Y)
BOUNDED, HEAVY = (lambda: pm.Uniform.dist(-0.3, 0.5)), (lambda: pm.Laplace.dist(0.1, 0.15))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factory", "y", "options", "more"),
    [
        (
            bts.setar,
            GAPPY,
            {"regimes": range(1, 3), "order": range(2), "delay": 1, "threshold": 0.0},
            {"phi": BOUNDED},
        ),
        (
            bts.ar,
            Y,
            {"order": range(3), "noise": "student-t"},
            {"phi": HEAVY, "nu": lambda: pm.LogNormal.dist(2, 0.5)},
        ),
        (bts.rcar, Y, {"order": range(2)}, {"phi": HEAVY, "phi_variance": lambda: pm.HalfNormal.dist(0.1)}),
        (
            bts.rcar,
            GAPPY,
            {"order": range(3), "noise": "student-t"},
            {"phi": BOUNDED, "phi_variance": lambda: pm.Uniform.dist(0, [0.2, 0.05])},
        ),
        (bts.arima, Y, {"order": range(2), "ma": range(2), "difference": 0}, {"phi": BOUNDED, "psi": HEAVY}),
        (bts.star, Y, {"order": 1, "delay": 1}, {"phi": BOUNDED, "width": lambda: pm.HalfNormal.dist(1)}),
        (bts.spline_ar, Y, {"n_knots": range(2)}, {"slope_change": HEAVY, "rho": lambda: pm.Beta.dist(3, 2)}),
    ],
    ids=["setar", "ar", "rcar", "rcar with two lags", "arima", "star", "spline_ar"],
)
def test_joint_distribution(factory, y, options, more):
    priors = {"sigma": pm.Gamma.dist(8, 8), "intercept": pm.StudentT.dist(5, sigma=0.4)} | {
        name: given() for name, given in more.items()
    }
    assert_joint_distribution(factory(y, priors=priors, **options), sweeps=8000, sweeper_of=corrected_sampler)


@pytest.mark.slow
def test_hidden_regimes_under_limits_that_never_bind_have_the_conjugate_posterior():
    y = np.concatenate([Y, 2 + 0.5 * Y, Y[::-1]])

    def posterior(limit):
        priors = {"intercept": limit(pm.Normal.dist(0.5, 1)), "variance": limit(pm.InverseGamma.dist(3, 2))}
        return draw(bts.markov_ar(y, regimes=2, order=0, priors=priors), 1500).posterior

    exact, corrected = (
        posterior(lambda dist: dist),
        posterior(lambda dist: pm.Truncated.dist(dist, upper=100)),
    )
    for name, regime in itertools.product(("intercept", "sigma", "stay"), range(2)):
        reference = exact[name][..., regime].to_numpy()
        assert_mean(corrected[name][..., regime], reference.mean(), name, float(az.mcse(reference)))


@pytest.mark.slow
def test_a_heavy_tailed_prior_does_not_make_rare_structures_sticky():
    """Proposals tabulated under a normal as wide as the Cauchy's tails seldom offer a third regime."""
    y = np.sqrt(bts.datasets.sunspots().to_numpy()[:289])
    model = bts.setar((y - y.mean()) / y.std(), priors={"phi": pm.Cauchy.dist(0, 1)})
    fit = bts.sample(model, 4000, cores=1, progressbar=False, random_seed=1)
    for name in ("n_regimes", "delay"):
        assert az.ess(fit.posterior[name].to_numpy().astype(float)) > 0.5 * 4 * 4000


def test_a_random_coefficient_mixes_under_a_prior_that_is_flat_at_zero(no_graph):
    y = np.sqrt(bts.datasets.sunspots())
    fit = draw(bts.rcar(y, priors={"phi_variance": pm.HalfNormal.dist(0.2)}), 1000)
    assert az.ess(fit.posterior["phi_variance"][..., 0].to_numpy()) > 500


def test_a_start_outside_the_prior_is_moved_inside(no_graph):
    priors = {"phi": pm.Uniform.dist(0.9, 1), "sigma": pm.Uniform.dist(5, 6)}
    fit = bts.sample(
        bts.ar(Y, order=1, priors=priors),
        5,
        tune=0,
        cores=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert float(abs(fit.posterior["phi"] - 0.95).max()) <= 0.05
    assert float(abs(fit.posterior["sigma"] - 5.5).max()) <= 0.5


def test_chains_in_processes_draw_the_same():
    model = bts.setar(
        Y, regimes=2, order=1, priors={"phi": pm.Laplace.dist(0, 0.3), "sigma": pm.HalfNormal.dist(1)}
    )
    options = {"chains": 2, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
    one, two = (bts.sample(model, 30, cores=cores, **options).posterior["phi"] for cores in (1, 2))
    np.testing.assert_allclose(one, two)
