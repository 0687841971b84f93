"""The smooth-transition autoregression."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import bayests_pymc as bts

from .proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight
from .small_fits import quick

QUIET = {"random_seed": 1, "progressbar": False}
Y, Z, X = np.random.default_rng(0).standard_normal((3, 18))
PRIORS = tight(intercept=0.7, phi=0.4) | {"width": pm.LogNormal.dist(-1, 1)}
SHARES = {"logistic": expit, "exponential": lambda x: 1 - np.exp(-(x**2))}


def gappy(values, *gaps):
    return np.where(np.isin(np.arange(len(values)), gaps), np.nan, values)


def smooth(length, width=0.3, seed=0):
    y = np.random.default_rng(seed).normal(0, 0.7, length)
    for t in range(2, length):
        share = expit(y[t - 2] / width)
        y[t] += (1 - share) * (0.8 + 0.5 * y[t - 1]) + share * (-0.8 - 0.3 * y[t - 1])
    return y


def log_evidence(columns, sds, response):
    """Of regressions (..., row, column) under `tight` priors, by a sum over the variance's quantiles."""
    variances = stats.invgamma(4, scale=3).ppf((np.arange(200) + 0.5) / 200)[:, None]
    values, vectors = np.linalg.eigh((columns * sds**2) @ columns.mT)
    totals, squares = values[..., None, :] + variances, (response @ vectors)[..., None, :] ** 2
    return logsumexp(-0.5 * (np.log(2 * np.pi * totals) + squares / totals).sum(axis=-1), axis=-1, b=1 / 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transition", "given", "law"),
    [
        *((transition, {}, stats.uniform(-10, 20)) for transition in SHARES),
        ("logistic", {"threshold": pm.Normal.dist(0.9, 0.3)}, stats.norm(0.9, 0.3)),
        ("exponential", {"threshold": pm.Exponential.dist(4)}, stats.expon(0, 0.25)),
    ],
    ids=[*SHARES, "a normal threshold", "an exponential threshold"],
)
def test_posterior_and_evidence_against_quadrature(transition, given, law, no_graph):
    y, quantiles = smooth(24), (np.arange(30) + 0.5) / 30
    model = bts.star(y, order=range(2), delay=range(1, 3), transition=transition, priors=PRIORS | given)
    fit, own = bts.sample(model, 2000, **QUIET), np.column_stack([np.ones(22), y[1:-1]])
    logs, thresholds = np.empty((2, 2, 2, 30, 30))
    log_widths = stats.norm(-1, 1).ppf(quantiles)
    for delay, order in np.ndindex(2, 2):
        variable = y[1 - delay : 23 - delay]
        low, high = law.cdf(np.sort(variable)[[3, -4]])  # each side keeps 4 of the 22 rows
        thresholds[delay, order] = law.ppf(low + (high - low) * quantiles)[:, None]
        x = (variable - thresholds[delay, order, ..., None]) / np.exp(log_widths)[:, None]
        share, used = SHARES[transition](x)[..., None], own[:, : order + 1]
        columns = np.concatenate([(1 - share) * used, share * used], axis=-1)
        logs[delay, order] = log_evidence(columns, np.tile([0.7, 0.4][: order + 1], 2), y[2:])
    weights, posterior, total = (
        np.exp(logs - logsumexp(logs)),
        fit.posterior,
        logsumexp(logs, b=1 / logs.size),
    )
    assert_mean(posterior["delay"] == 2, weights[1].sum(), "delay", 0.003)
    assert_mean(posterior["order"] == 1, weights[:, 1].sum(), "order", 0.003)
    assert_mean(posterior["threshold"], (weights * thresholds).sum(), "threshold", 0.003)
    assert_mean(np.log(posterior["width"]), (weights * log_widths).sum(), "width", 0.01)
    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - total) < SIGMAS * np.hypot(found.se, 0.005)
    linear = logsumexp([log_evidence(own[:, :k], np.array([0.7, 0.4][:k]), y[2:]) for k in (1, 2)], b=0.5)
    factor = bts.hypotheses(fit, random_seed=1)["log_bayes_factor"]["linear", "yes"]
    assert factor == pytest.approx(linear - total, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise", [{}, {"noise": "student-t", "volatility": "garch"}], ids=["normal", "garch t"]
)
def test_joint_distribution_with_structure_and_gaps(noise):
    options = {"order": range(3), "delay": range(1, 3), "trim": 2, "priors": PRIORS}
    assert_joint_distribution(bts.star(gappy(Y, 1, 6, 7, 11), **options, **noise))


@pytest.mark.slow
def test_joint_distribution_with_gaps_in_z():
    options = {"order": 1, "delay": range(2), "transition": "exponential", "trim": 2, "priors": PRIORS}
    model = bts.star(gappy(Y, 4, 9), gappy(Z, 3, 4, 5, 11), **options)
    z_model = spec_of(model).law.z_model

    def renew(cursor, rng):
        state, score, latents = cursor.state, 0.0, np.sqrt(cursor.state.z_variance) * rng.standard_normal(18)
        for t in range(18):
            latents[t] += state.z_coef[0] + state.z_coef[1] * score
            level = np.searchsorted(z_model.cuts[1:-1], latents[t])
            score = z_model.scores[level]
            cursor.path[t, 1:3] = z_model.levels[level], score
        state.z_latent[:] = latents[z_model.gaps]

    assert_joint_distribution(model, renew=renew)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bts.star(Y, order=1, exog=X),
        lambda: bts.star(gappy(Y, 1, 8, 9), order=range(3), noise="student-t", volatility="garch"),
        lambda: bts.star(Y, Z, order=1, transition="exponential", threshold=0.2, intercept=False),
        lambda: bts.star(Y, order=1, priors={"threshold": pm.Normal.dist(0.3, 0.5)}),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_agrees(build())


@pytest.mark.slow
@pytest.mark.parametrize(("width", "narrow"), [(0.001, True), (0.4, False)])
def test_it_tells_a_step_from_a_slope_and_draws_either(width, narrow):
    fit = quick(bts.star(smooth(1000, width)), compute_convergence_checks=True)
    assert (fit.posterior["delay"] == 2).all()
    assert (float(fit.posterior["width"].median()) < 0.1) == narrow
    variable, median = bts.plot_transition(fit).lines[0].get_data()
    assert np.abs(median - expit(variable / width))[np.abs(variable) > 0.2].max() < 0.2
    truth = expit(smooth(1000, width)[1:-2] / width)
    assert np.abs(bts.fitted(fit)["transition"][3:] - truth).mean() < 0.1
    plt.close("all")


@pytest.mark.slow
def test_a_width_from_the_enclosing_model_has_the_posterior_of_the_same_prior():
    y, options = smooth(60), {"order": 1, "delay": 2}
    alone = bts.sample(bts.star(y, priors=PRIORS, **options), 5000, **QUIET).posterior["width"]
    with pm.Model() as model:
        bts.star(y, priors=PRIORS | {"width": pm.LogNormal("outer", -1, 1)}, name="star", **options)
    outer = quick(model, 500, chains=2, cores=1).posterior["outer"]
    assert_mean(np.log(outer), float(np.log(alone).mean()), reference_error=0.01)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y[:15], {}, "too few values"),
        (Y, {"delay": 0}, "delay must be at least 1"),
        (Y, {"threshold": [0, 1]}, "one threshold"),
        (Y, {"transition": "probit"}, "transition must be one of"),
        (Y, {"priors": "paper"}, "no paper's priors"),
        (Y, {"order": 1, "trim": 0.6}, "No threshold leaves"),
        (
            np.maximum(np.random.default_rng(0).normal(size=60), 0.95),
            {"order": 1, "trim": 0.3},
            "too many ties",
        ),
        (Y, {"order": 1, "priors": {"threshold": pm.Uniform.dist(50, 60)}}, "no mass where trim allows"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises(ValueError, match=message):
        bts.star(y, **options)
