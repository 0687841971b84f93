"""The samplers of a latent path, proved three ways."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayests_pymc as bts
from bayests_pymc._evidence.gaps import CountLikelihood
from bayests_pymc._kernels.jit import Bound, call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._kernels.paths import simulate_gaps
from bayests_pymc._model import states
from bayests_pymc._sampling.latent_moves import chain_of
from bayests_pymc._sampling.run import Runner

from .proof import assert_follows_prior, assert_mean, point_of, prior_draws, spec_of, tight

COUNTS = np.array([2, 0, 3, 5, 1, 0, 0, 2, 7, 4, 1, 0, 2, 3, 1, 6, 2, 0, 1, 4], float)
GAPPY = np.where(np.isin(np.arange(len(COUNTS)), [1, 8, 9]), np.nan, COUNTS)
Z = np.where(np.arange(len(COUNTS)) == 6, np.nan, np.sin(np.arange(len(COUNTS))))
QUIET = {"chains": 4, "cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
POISSON = {
    "observation": "poisson",
    "priors": tight(phi=0.3, intercept=0.5) | {"variance": pm.InverseGamma.dist(6, 2)},
}
DEFAULTS = {"observation": "poisson", "prior_scale": 0.3, "priors": {"variance": pm.InverseGamma.dist(6, 2)}}
INFLATED = POISSON | {"observation": "zero-inflated-poisson"}
slow = pytest.mark.slow


def case(name, factory, *series, marks=slow, **options):
    return pytest.param(lambda: factory(*series, **options), id=name, marks=marks)


MODELS = [
    case("ar", bts.ar, GAPPY, order=2, marks=(), **DEFAULTS),
    case("ar-subsets", bts.ar, COUNTS, lags=range(1, 3), trend=True, **DEFAULTS),
    case("ar-t-zeros", bts.ar, GAPPY, order=range(2), noise="student-t", **INFLATED),
    case("ar-skew", bts.ar, GAPPY, order=1, noise="skew-t", **POISSON),
    case("setar", bts.setar, GAPPY, order=range(2), delay=range(1, 3), **DEFAULTS),
    case("setar-change", bts.setar, COUNTS, regimes=2, order=1, delay=1, threshold_on="change", **POISSON),
    case("tar", bts.tar, COUNTS, np.nan_to_num(Z), regimes=2, order=1, delay=range(2), **POISSON),
    case(
        "setar-shared",
        bts.setar,
        COUNTS,
        regimes=2,
        order=range(2),
        delay=1,
        switching="intercept",
        **DEFAULTS,
    ),
    case("breaks", bts.changepoint, GAPPY, breaks=range(3), order=range(2), **DEFAULTS),
    case("star", bts.star, GAPPY, order=range(2), delay=range(1, 3), **DEFAULTS),
    case("arima", bts.arima, GAPPY, order=range(2), **DEFAULTS),
    case("arima-t", bts.arima, COUNTS, order=1, ma=1, difference=0, noise="student-t", **POISSON),
    case("markov", bts.markov_ar, GAPPY, regimes=range(1, 3), order=range(2), **DEFAULTS),
]


def joint_draws(spec, count, rng):
    """States from the prior, each with a path from its law."""
    drawn = prior_draws(spec, 4 * count, rng)
    private = {p.name: p.prior for p in spec.sampled if p.private}  # which may number the regimes
    while (refused := states.log_prior(spec, drawn, private, unused=False) == -np.inf).any():
        again = prior_draws(spec, len(drawn), rng)
        same = again[:, spec.slots.n_regimes[0]] == drawn[:, spec.slots.n_regimes[0]]
        drawn[refused & same] = again[refused & same]
    drawn, state, path = states.zeroed(spec, drawn[:count]), np.empty(spec.size), np.empty(len(spec.y))
    simulate = Bound(simulate_gaps, spec.kernel_model, spec.cursor(), state, path, rng)
    for each in drawn:
        state[:] = each
        simulate()
        each[spec.slots.y_missing] = path
    return drawn


def log_law(spec, drawn):
    out = np.empty(len(drawn))
    call(
        complete, spec.kernel_model, spec.cursor(), states.zeroed(spec, drawn), out, np.random.default_rng(0)
    )
    return out


@pytest.mark.parametrize("make", MODELS)
def test_sweeps_keep_the_joint_distribution(make):
    """Parameters, path and counts are drawn exactly, so sweeps given the counts must leave their law as it was."""
    spec, rng = spec_of(make()), np.random.default_rng(1)
    cursor, likelihood = spec.cursor(), spec.latent.likelihood()
    chain, seen = chain_of(spec, cursor, likelihood), ~np.isnan(likelihood.counts)
    cursor.buffer[:] = states.dispersed(spec, rng)
    chain.run(spec.schedule, 160 * spec.law.sweeps, rng)  # which learns the proposals, on other counts
    before = joint_draws(spec, 6000, rng)
    log_rates = np.minimum(before[:, spec.slots.y_missing], 20)
    inflated = np.arange(len(seen)) >= spec.presample
    zeros = rng.random(log_rates.shape) < spec.latent.zero_shares(before)[:, None] * inflated
    counts, after = rng.poisson(np.exp(log_rates)) * ~zeros, np.empty_like(before)
    if spec.latent.observation.inflated:
        seen &= inflated
    for i in range(len(before)):
        cursor.buffer[:], likelihood.counts[:] = before[i], np.where(seen, counts[i], np.nan)
        after[i] = chain.run(spec.schedule * 3, 1, rng)[0]
    assert_follows_prior(spec, after, rng, joint_draws(spec, len(before), rng))

    def statistics(drawn):
        paths = drawn[:, spec.slots.y_missing]
        misfit = np.abs(np.log(counts + 0.5) - paths)
        return [
            log_law(spec, drawn),
            misfit[:, seen].mean(axis=1),
            paths[:, 0],
            paths[:, -1],
            paths.std(axis=1),
        ]

    for number, (old, new) in enumerate(zip(statistics(before), statistics(after), strict=True)):
        assert np.mean(old != new) > 0.5
        assert_mean(
            np.tanh((new - np.median(old)) / old.std()) - np.tanh((old - np.median(old)) / old.std()),
            0,
            number,
        )


@pytest.mark.parametrize("make", [*MODELS, case("z-gaps", bts.tar, GAPPY, Z, regimes=2, order=1, **POISSON)])
def test_density_is_the_models(make):
    model, rng = make(), np.random.default_rng(1)
    spec, logp = spec_of(model), model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    drawn = Runner(spec).chain(3, rng, tune=5)
    states.redraw_unused(spec, drawn, {p.name: p.prior for p in spec.sampled if not p.latent}, rng)
    ours = log_law(spec, drawn) + states.log_prior(
        spec, drawn, {p.name: p.prior for p in spec.sampled if not p.latent}, unused=True
    )
    for state, own in zip(drawn, ours, strict=True):
        values = states.values_of(spec, state)
        total = own + spec.latent.log_counts(values) + spec.law.log_latent(values)
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(logp(point_of(model, spec, state)), total, rtol=1e-7)


GRID = np.linspace(-6, 6, 121)


def filter_on_grid(log_likelihoods, means, sds, center, scale):
    """The log likelihood of all the rows, for laws of order 1 given as (..., node): by the trapezoid rule."""
    step = GRID[1] - GRID[0]
    moves = stats.norm.pdf(GRID, means[..., None], sds[..., None]) * step
    mass = stats.norm.pdf(GRID, center, scale) * step * np.exp(log_likelihoods[0]) * np.ones_like(means)
    for row in log_likelihoods[1:]:
        mass = np.einsum("...i,...ij->...j", mass, moves) * np.exp(row)
    return np.log(mass.sum(axis=-1))


def poisson_rows(counts, share=0.0):
    logs = np.log(
        (1 - share) * stats.poisson.pmf(counts[:, None], np.exp(GRID)) + share * (counts[:, None] == 0)
    )
    return np.nan_to_num(logs, nan=0.0, neginf=-np.inf)


PHI, LOG_VARIANCE = np.meshgrid(np.linspace(-1.3, 1.3, 27), np.linspace(-2.8, 1, 20), indexing="ij")
LOG_PRIOR = (
    stats.norm.logpdf(PHI, 0, 0.3)
    + stats.invgamma.logpdf(np.exp(LOG_VARIANCE), 6, scale=2)
    + LOG_VARIANCE
    + np.log(0.1 * 0.2)
)
AR = {"order": 1, "intercept": False, "priors": {x: POISSON["priors"][x] for x in ("phi", "variance")}}


def by_quadrature(rows, center, scale):
    """The log evidence of `AR`, and the posterior means of its parameters."""
    sds = np.exp(LOG_VARIANCE / 2)[..., None]
    logs = LOG_PRIOR + filter_on_grid(rows, PHI[..., None] * GRID, sds, center, scale)
    weights = special.softmax(logs)
    return special.logsumexp(logs), {
        "phi": np.sum(weights * PHI),
        "variance": np.sum(weights * np.exp(LOG_VARIANCE)),
    }


@slow
def test_counts_against_quadrature():
    rough, fit = np.log(GAPPY + 0.5), bts.sample(bts.ar(GAPPY, observation="poisson", **AR), 2000, **QUIET)
    with np.errstate(divide="ignore"):
        rows = poisson_rows(GAPPY)
    log_evidence, means = by_quadrature(rows, np.nanmean(rough), np.nanstd(rough))
    for name, mean in means.items():
        assert_mean(fit.posterior[name].squeeze(), mean, name)
    given = filter_on_grid(rows[:1], GRID, np.ones(1), np.nanmean(rough), np.nanstd(rough))
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - (log_evidence - given)) < 4.5 * found.se < 0.1


@slow
def test_own_likelihood_against_quadrature():
    """The noise's sd is a variable of the user's, which another step method moves."""
    y, noises = np.log(COUNTS + 0.5) - 0.6, np.array([0.3, 0.9])
    with pm.Model() as model:
        x = bts.latent("x", bts.ar, len(y), center=0.2, scale=0.8, **AR)
        pm.Laplace("y", x, pt.as_tensor(noises)[pm.Bernoulli("wide", 0.5)], observed=y)
    fit = pm.sample(2500, tune=200, model=model, **QUIET)
    fine = [
        stats.laplace.pdf(y[:, None, None], GRID[:, None] + np.linspace(-0.045, 0.045, 10), b) for b in noises
    ]
    logs, means = zip(*(by_quadrature(np.log(each.mean(axis=-1)), 0.2, 0.8) for each in fine), strict=True)
    chances = special.softmax(logs)
    assert_mean(fit.posterior["wide"], chances[1], "wide")
    for name in means[0]:
        assert_mean(fit.posterior[f"x::{name}"].squeeze(), chances @ [each[name] for each in means], name)


@slow
def test_a_parameter_that_is_the_users_own_variable():
    """NUTS samples it, so no move of ours may."""
    with pm.Model() as model:
        priors = AR["priors"] | {"phi": pm.Normal("phi", 0, 0.3)}
        x = bts.latent("x", bts.ar, len(COUNTS), **AR | {"priors": priors})
        pm.Poisson("y", pt.exp(x), observed=COUNTS)
    fit, (_, means) = bts.sample(model, 1000, tune=300, **QUIET), by_quadrature(poisson_rows(COUNTS), 0, 1)
    for name, mean in means.items():
        assert_mean(fit.posterior[f"x::{name}"].squeeze(), mean, name)


@pytest.mark.parametrize("kind", ["poisson", "zero-inflated-poisson"])
def test_filter_is_unbiased_across_a_threshold(kind):
    cut = (GRID[64] + GRID[65]) / 2
    spec = spec_of(bts.setar(GAPPY, regimes=2, order=1, delay=1, threshold=cut, observation=kind))
    state, share, rng = spec.blank_states(), 0.2 * (kind != "poisson"), np.random.default_rng(1)
    state[spec.slots.coef], state[spec.slots.variance] = [[0.6, 0.5], [1.0, -0.4]], [0.3, 0.6]
    state[:1] = share or state[:1]
    with np.errstate(divide="ignore"):
        rows, scales = np.vstack([poisson_rows(GAPPY[:1]), poisson_rows(GAPPY[1:], share)]), spec.law.scales
    law = np.where(cut >= GRID, 0.6 + 0.5 * GRID, 1 - 0.4 * GRID), np.sqrt(np.where(cut >= GRID, 0.3, 0.6))
    whole, given = (filter_on_grid(own, *law, scales.center, scales.spread) for own in (rows, rows[:1]))
    estimates = CountLikelihood(spec, state, rng)(np.tile(state, (3000, 1)))
    assert_mean(np.exp(estimates - whole + given), 1.0)


@slow
def test_filter_is_unbiased_for_hidden_regimes():
    """With no lags it is a hidden Markov chain of Poisson-lognormal counts."""
    spec = spec_of(bts.markov_ar(10 * GAPPY, regimes=2, order=0, observation="poisson"))
    state, grid = spec.blank_states(), np.linspace(-8, 9, 3401)
    state[spec.slots.coef[:, 0]], state[spec.slots.variance], state[spec.slots.stay] = (
        [0.5, 3.2],
        [2, 0.3],
        [0.6, 0.8],
    )
    rows = stats.poisson.pmf(10 * GAPPY[:, None], np.exp(grid)) @ stats.norm.pdf(
        grid[:, None], [0.5, 3.2], np.sqrt([2, 0.3])
    )
    mass = np.array([1, 2]) / 3
    for row in np.nan_to_num(rows * 0.005, nan=1.0):
        mass = mass * row @ np.array([[0.6, 0.4], [0.2, 0.8]])
    estimates = CountLikelihood(spec, state, np.random.default_rng(1))(np.tile(state, (3000, 1)))
    assert_mean(np.exp(estimates) / mass.sum(), 1.0)
