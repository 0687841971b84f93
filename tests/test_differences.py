"""``difference=1`` with gaps, where a run of missing changes has a known sum."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._evidence.gaps import GapLikelihood
from bayests_pymc._kernels.chain import Chain
from bayests_pymc._kernels.gaps import move_gaps
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._model import states

from .proof import assert_density_agrees, posterior_states, spec_of
from .small_fits import flat, quick, switching

Z = np.random.default_rng(5).normal(size=40)
MODELS = {
    "white noise": lambda y, **o: bts.ar(y, order=0, **o),
    "setar": lambda y, **o: bts.setar(y, regimes=2, order=1, delay=1, **o),
    "setar, t and GARCH": lambda y, **o: bts.setar(
        y, regimes=2, order=1, delay=1, noise="student-t", volatility="garch", **o
    ),
    "tar": lambda y, **o: bts.tar(y, Z, regimes=2, order=1, delay=0, **o),
    "mtar": lambda y, **o: bts.mtar(y, order=1, **o),
    "edtar": lambda y, **o: bts.edtar(y, order=1, window=1, delay=1, **o),
    "star": lambda y, **o: bts.star(y, order=1, delay=1, **o),
    "rcar": lambda y, **o: bts.rcar(y, order=1, **o),
    "spline_ar": lambda y, **o: bts.spline_ar(y, n_knots=1, **o),
}


def levels(missing):
    y = switching(40).cumsum().to_numpy().copy()
    y[missing] = np.nan
    return y


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_graph_and_the_kernels_agree(name):
    early = (
        [] if name == "spline_ar" else [1, 3]
    )  # one run closes in the presample, and one straddles its end
    y = levels([*early, 12, 13, 15, 38])
    assert_density_agrees(MODELS[name](y, difference=1, presample=4))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "missing"),
    [*((name, [20, 21]) for name in MODELS), ("setar", [20, 22]), ("setar", [1, 3]), ("setar", [1, 2])],
)
def test_the_move_of_the_gaps_and_the_filter_match_quadrature(name, missing):
    spec, rng = spec_of(MODELS[name](levels(missing), difference=1, presample=4)), np.random.default_rng(0)
    state, slots = states.zeroed(spec, posterior_states(spec, 30, rng)[-1]), spec.gap_parameter.slots
    axis = np.linspace(-9, 9, 501)
    grid = np.tile(state, (len(axis) ** 2, 1))
    grid[:, slots] = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    logs = np.empty(len(grid))
    call(complete, spec.kernel_model, spec.cursor(), grid, logs, rng)

    cursor = spec.cursor()
    cursor.buffer[:] = state
    drawn = Chain(spec.kernel_model, cursor).run(((move_gaps,),), 40_000, rng)[:, slots]
    for power in (1, 2):
        errors = [az.mcse(column[None]) for column in drawn.T**power]
        expected = softmax(logs) @ grid[:, slots] ** power
        # The grid's own error, where the density jumps at a threshold, is under half its step.
        assert (np.abs((drawn**power).mean(axis=0) - expected) < 4 * np.array(errors) + 0.015).all()

    integral = logsumexp(logs) + 2 * np.log(axis[1] - axis[0])
    ratios = np.exp(GapLikelihood(spec, state, rng)(np.tile(state, (400, 1))) - integral)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) + 0.015


@pytest.mark.slow
@pytest.mark.parametrize("outliers", [[], [39]])
def test_evidence_and_imputations_match_quadrature(outliers):
    """The log levels of an AR(1) in growth rates are jointly normal, given its two parameters."""
    y = np.exp(levels([5, 7, *range(12, 21), 37]) / 10)
    x, missing = np.log(y), np.isnan(y) | np.isin(np.arange(40), outliers)
    seen, steps = ~missing[2:], np.arange(38)
    logs, means = [], []
    phis, log_variances = np.linspace(-1.5, 1.5, 61), np.linspace(-7.5, -2, 111)
    for phi in phis:
        responses = np.cumsum(np.tril(phi ** np.abs(steps[:, None] - steps)), axis=0)
        mean, covariance = x[1] + np.cumsum(phi ** (steps + 1)) * (x[1] - x[0]), responses @ responses.T
        inner, errors = covariance[seen][:, seen], (x[2:] - mean)[seen]
        solved, variances = np.linalg.solve(inner, errors), np.exp(log_variances)
        likelihood = -(np.linalg.slogdet(inner)[1] + seen.sum() * np.log(2 * np.pi * variances)) / 2
        prior = (
            stats.norm.logpdf(phi, 0, 0.4) + stats.invgamma.logpdf(variances, 3, scale=0.02) + log_variances
        )
        logs.append(logsumexp(likelihood - errors @ solved / variances / 2 + prior))
        means.append(mean[~seen] + covariance[~seen][:, seen] @ solved)
    expected = logsumexp(logs) + 2 * np.log(0.05) - x[2:][seen].sum()

    priors = {"phi": pm.Normal.dist(0, 0.4), "variance": pm.InverseGamma.dist(3, 0.02)}
    model = bts.ar(
        y, order=1, intercept=False, transform="log", difference=1, outliers=outliers, priors=priors
    )
    fit = quick(model, 2000)
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - expected) < 4 * found.se + 1e-3
    imputed = np.log(fit.posterior["y_missing"])
    assert list(imputed["gap"]) == list(np.flatnonzero(missing))
    errors = [az.mcse(imputed.isel(gap=i).to_numpy()) for i in range(missing.sum())]
    assert (np.abs(flat(imputed).mean(axis=0) - softmax(logs) @ means) < 4 * np.array(errors)).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_whole_sweep_keeps_each_sum(name):
    y = levels([12, 13, 15, 38])
    spec = spec_of(MODELS[name](y, difference=1))
    changes = posterior_states(spec, 20, np.random.default_rng(0))[:, spec.slots.y_missing]
    sums = np.add.reduceat(changes, [0, 3, 5], axis=1)
    np.testing.assert_allclose(sums, np.tile(y[[14, 16, 39]] - y[[11, 14, 37]], (20, 1)), atol=1e-9)
    assert (changes.std(axis=0) > 0.01).all()
