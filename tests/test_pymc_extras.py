"""Priors from the real pymc-extras, which holds PyMC back and so has an environment of its own: `make extras`."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from tests.proof import assert_mean, spec_of
from tests.test_composition import PHI, by_phi
from tests.test_tar_proof import PRIORS, Y

extras = pytest.importorskip("pymc_extras.prior")
Prior = extras.Prior


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (Prior("Uniform", lower=-0.205, upper=0.605), stats.uniform(-0.205, 0.81)),
        (Prior("Beta", alpha=2, beta=2, dims="lag"), stats.beta(2, 2)),
        (Prior("TruncatedNormal", mu=0, sigma=0.5, lower=0.005), stats.truncnorm(0.01, 99, scale=0.5)),
        (extras.Scaled(Prior("Beta", alpha=2, beta=2), 0.5), stats.beta(2, 2, scale=0.5)),
    ],
    ids=["uniform", "beta", "truncated normal", "scaled"],
)
def test_a_bounded_prior_gives_the_posterior_of_quadrature(prior, density):
    model = bts.ar(Y, order=1, priors=PRIORS | {"phi": prior})
    fit = bts.sample(
        model,
        600,
        tune=200,
        chains=2,
        cores=1,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    weights = softmax(logsumexp(by_phi(Y), axis=1) + density.logpdf(PHI))
    assert_mean(fit.posterior["phi"][..., 0], weights @ PHI)


def test_a_prior_on_the_threshold_is_that_of_the_same_distribution():
    options = {"regimes": 2, "order": 1, "delay": 1, "trim": 4}
    ours, theirs = (
        spec_of(bts.setar(Y, priors={"threshold": prior}, **options)).parameters["threshold"].prior
        for prior in (pm.Normal.dist(0.2, 0.5), Prior("Normal", mu=0.2, sigma=0.5))
    )
    np.testing.assert_allclose(theirs.log_masses, ours.log_masses)


def test_a_censored_prior_is_warned_of():
    with pytest.warns(bts.BayestsWarning, match="point mass"):
        bts.ar(Y, order=1, priors={"phi": extras.Censored(Prior("Normal"), lower=0)})
