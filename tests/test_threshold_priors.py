"""A user's prior on thresholds. The STAR's and the EDTAR's are held against quadrature in their own files."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, tight
from tests.test_tar_proof import PRIORS, Y, Z, enumerate_tar, gappy

QUIET = {"random_seed": 1, "progressbar": False}
PAIRS = {
    "one for each": (pm.Normal.dist([-0.6, 0.3], 0.3), stats.norm(-0.6, 0.3), stats.norm(0.3, 0.3)),
    "limits inside cells": (pm.Uniform.dist(-0.93, 0.17), *[stats.uniform(-0.93, 1.1)] * 2),
    "narrower than a cell": (
        pm.Laplace.dist([-0.55, 0.04], 0.003),
        stats.laplace(-0.55, 0.003),
        stats.laplace(0.04, 0.003),
    ),
}
FAMILIES = {
    "setar": (bts.setar, {"regimes": range(1, 4), "delay": range(1, 3)}, [-0.5, 0.5]),
    "star": (bts.star, {"delay": range(1, 3)}, 0.5),
    "edtar": (bts.edtar, {"window": range(2), "delay": range(1, 3), "feedback": False}, [0.8, -0.8]),
}
LONGER = np.concatenate([Y, np.random.default_rng(3).standard_normal(8)])


def model_of(family, y, law, **more):
    factory, options, center = FAMILIES[family]
    priors = tight(intercept=0.4, phi=0.2) | {"threshold": law(center)}
    return factory(y, order=1, trim=3, priors=priors, **options, **more)


@pytest.mark.slow
@pytest.mark.parametrize("case", PAIRS)
def test_a_setar_matches_enumeration(case, no_graph):
    prior, *laws = PAIRS[case]
    priors = PRIORS | {"phi": pm.Normal.dist(0.2, 0.3), "threshold": prior}
    model = bts.setar(Y, regimes=range(1, 4), delay=range(1, 3), order=1, trim=4, priors=priors)
    rows = enumerate_tar(Y, Y, (1, 2, 3), (1, 2), [(1,)], 4, False, cdfs=[law.cdf for law in laws])
    counts, delays, edges, logs = (np.array([row[i] for row in rows]) for i in (0, 1, 2, 4))
    fit, weights = bts.sample(model, 2000, **QUIET), softmax(logs)
    posterior = fit.posterior
    for count in (1, 2, 3):
        assert_mean(posterior["n_regimes"] == count, weights @ (counts == count), "regimes")
    assert_mean(posterior["delay"] == 2, weights @ ((counts > 1) & (delays == 2)), "delay")
    # Within a cell the threshold follows its prior.
    cut, ends = laws[0].ppf(0.3), np.unique(Y[:-1])
    low, high = laws[0].cdf(edges), laws[0].cdf(ends[np.searchsorted(ends, edges, "right") % len(ends)])
    below = np.nan_to_num(np.clip((0.3 - low) / (high - low), 0, 1)) * (delays == 1)
    assert_mean((posterior["threshold"][..., 0] < cut) & (posterior["delay"] == 1), weights @ below, "place")
    assert az.ess(posterior["threshold"][..., 0].fillna(0).to_numpy()) > 2000
    exact, bridged = (bts.marginal_likelihood(fit, method=x, random_seed=1) for x in ("exact", "bridge"))
    assert exact.log == pytest.approx(logsumexp(logs), abs=1e-5)
    assert abs(bridged.log - exact.log) < SIGMAS * bridged.se
    linear = bts.hypotheses(fit).loc["linear", "yes"]["posterior"]
    assert linear == pytest.approx(weights @ (counts == 1), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_joint_distribution_with_gaps(family):
    model = model_of(family, gappy(LONGER, 6, 7, 15), lambda at: pm.StudentT.dist(4, mu=at, sigma=0.3))
    assert_joint_distribution(model, sweeps=10_000)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_kernels_density_is_the_models(family):
    assert_density_agrees(model_of(family, LONGER, lambda at: pm.Laplace.dist(at, 0.5)))


@pytest.mark.slow
@pytest.mark.parametrize(("family", "law"), [*((x, pm.Normal) for x in FAMILIES), ("star", pm.Logistic)])
def test_a_reloaded_fit_has_the_same_evidence(family, law, tmp_path):
    model = model_of(family, LONGER, lambda at: law.dist(at, 3))  # most of it lies outside the range
    fit = bts.sample(model, 300, tune=50, chains=2, cores=1, compute_convergence_checks=False, **QUIET)
    fit.to_netcdf(tmp_path / "fit.nc")
    before, after = (
        bts.marginal_likelihood(each, random_seed=1) for each in (fit, az.from_netcdf(tmp_path / "fit.nc"))
    )
    assert after.log == pytest.approx(before.log, abs=1e-6)


@pytest.mark.parametrize("prior", [pm.Normal.dist(60, 0.001), pm.Normal.dist(-20, 1)], ids=["narrow", "far"])
def test_a_star_mixes_under_a_prior_that_overrules_the_data(prior):
    fit = bts.sample(bts.star(bts.datasets.sunspots(), order=2, priors={"threshold": prior}), **QUIET)
    assert az.ess(fit.posterior["threshold"].to_numpy()) > 1000


def test_pymc_starts_inside_a_narrow_prior():
    model = bts.tar(Y, Z, regimes=range(1, 3), order=1, priors={"threshold": pm.Uniform.dist(0.41, 0.42)})
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.slow
def test_a_prior_beside_a_built_in_one_on_the_noise_builds_no_density(no_graph):
    priors = {"threshold": pm.Uniform.dist(-0.2, 0.1), "sigma": pm.HalfNormal.dist(1)}
    fit = bts.sample(bts.setar(LONGER, regimes=2, order=1, priors=priors), 500, **QUIET)
    assert -0.2 < float(fit.posterior["threshold"].min()) < float(fit.posterior["threshold"].max()) < 0.1
    drawn = bts.for_arviz(fit).prior["threshold"]
    assert_mean(drawn[..., 0] < -0.05, 0.5, "the prior")
