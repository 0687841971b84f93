"""The array engine, on targets whose integral is known by construction."""

from dataclasses import FrozenInstanceError, replace
from functools import partial

import numpy as np
import pytest
from scipy import signal, special, stats

from bayests_pymc._evidence.bridge import Sides, bridge, gelfand_dey, solve_bridge
from bayests_pymc._evidence.estimate import MarginalLikelihood
from bayests_pymc._evidence.target import Target
from bayests_pymc.exceptions import EvidenceWarning

LOG_Z = -1234.5
ESTIMATORS = {"bridge": bridge, "warp": partial(bridge, warp=True), "gelfand-dey": gelfand_dey}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def normals(rng, k, draws=1000, rho=0.0):
    """Four stationary first-order autoregressions with standard normal margins."""
    shocks = rng.standard_normal((4, draws, k))
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks, axis=1)


def log_normal(z):
    return -(z**2 + np.log(2 * np.pi)) / 2


def continuous(draws, log_density):
    return Target(np.empty((*draws.shape[:2], 0), int), draws, lambda _, x: LOG_Z + log_density(x))


def gaussian(rng, k=10, **chain):
    return continuous(normals(rng, k, **chain), lambda x: log_normal(x).sum(axis=1))


def collinear(rng, **chain):
    """Thirty coordinates with scales from 1e-9 to 1e9, and correlations of 0.999999."""
    root, scale = np.linalg.cholesky(0.999999 + 1e-6 * np.eye(30)), np.logspace(-9, 9, 30)
    log_det = np.log(np.diag(root) * scale).sum()
    return continuous(
        (normals(rng, 30, **chain) @ root.T + 50) * scale,
        lambda x: log_normal(np.linalg.solve(root, (x / scale - 50).T)).sum(axis=0) - log_det,
    )


def skewed(rng, **chain):
    draws = np.log(-special.log_ndtr(normals(rng, 8, **chain)))
    return continuous(draws, lambda x: (x - np.exp(x)).sum(axis=1))


def heavy(rng, **chain):
    draws = stats.t(3).ppf(special.ndtr(normals(rng, 4, **chain)))
    return continuous(draws, lambda x: stats.t.logpdf(x, 3).sum(axis=1))


def thresholds(rng, patterns=200, k=12, **chain):
    """Patterns of 1 to k coordinates. The first is a step function with holes, and moves the others."""
    chances = 1 / np.arange(1, patterns + 1) ** 1.3
    chances /= chances.sum()
    steps = np.array([5, 1, 0, 0, 0, 0, 2, 9, 3, 0, 0, 4]) / 24
    lacks = np.arange(k) > (5 * np.arange(patterns)[:, None] + 3) % k
    z = normals(rng, k + 1, **chain)
    pattern = np.searchsorted(chances.cumsum(), special.ndtr(z[..., :1]))
    u = special.ndtr(z[..., 1:2])
    step = np.searchsorted(steps.cumsum(), u)
    threshold = step + 1 - (steps.cumsum()[step] - u) / steps[step]

    def centre_and_scale(pattern, step):
        return pattern + 3 * np.sin(step // 3 * np.arange(1, k)), 10.0 ** (pattern % 5 - 2)

    def log_density(pattern, x):
        assert (np.isnan(x) == lacks[pattern[:, 0]]).all()
        step = np.floor(x[:, :1]).astype(int)
        centre, scale = centre_and_scale(pattern, step)
        rest = np.nansum(log_normal(x[:, 1:] / scale - centre) - np.log(scale), axis=1)
        height = np.where((step >= 0) & (step < 12), steps[step % 12], 0)
        return LOG_Z + rest + special.xlogy(1, chances[pattern] * height)[:, 0]

    centre, scale = centre_and_scale(pattern, step)
    draws = np.concatenate([threshold, (centre + z[..., 2:]) * scale], axis=2)
    return Target(pattern, np.where(lacks[pattern[..., 0]], np.nan, draws), log_density)


def indicators(rng, **chain):
    """Forty switches, so that no pattern recurs, and three coordinates that depend on them."""
    chances, slopes = np.linspace(0.02, 0.9, 40), np.sin(np.arange(120)).reshape(40, 3)
    z = normals(rng, 43, **chain)
    on = (special.ndtr(z[..., 3:]) < chances).astype(int)

    def log_density(on, x):
        return LOG_Z + stats.bernoulli.logpmf(on, chances).sum(1) + log_normal(x - on @ slopes).sum(1)

    return Target(on, on @ slopes + z[..., :3], log_density)


def wide_counts(rng, **chain):
    """Two counts that differ by little, and a coordinate that follows them."""
    z = normals(rng, 3, **chain)
    first, gap = (
        stats.poisson.ppf(special.ndtr(z[..., 0]), 5000),
        stats.poisson.ppf(special.ndtr(z[..., 1]), 9),
    )

    def log_density(n, x):
        counts = stats.poisson.logpmf(n[:, 0], 5000) + stats.poisson.logpmf(n[:, 1] - n[:, 0], 9)
        return LOG_Z + counts + log_normal(x[:, 0] - n[:, 0])

    return Target(np.stack([first, first + gap], 2).astype(int), first[..., None] + z[..., 2:], log_density)


def only_discrete(rng, **chain):
    draws = stats.poisson.ppf(special.ndtr(normals(rng, 2, **chain)), 1.5).astype(int)
    return Target(
        draws, np.empty((*draws.shape[:2], 0)), lambda n, _: LOG_Z + stats.poisson.logpmf(n, 1.5).sum(1)
    )


def pseudo_marginal(rng, **chain):
    """Log-normal noise of mean 1, whose size-biased version has its log shifted by its variance."""
    exact = gaussian(rng, 3, **chain)
    discrete, draws = exact.flat()
    return replace(
        exact,
        log_density=lambda d, x: exact.log_density(d, x) + rng.normal(-0.5, 1, len(x)),
        log_density_of_draws=lambda i: exact.log_density(discrete[i], draws[i]) + rng.normal(0.5, 1, len(i)),
    )


TARGETS = [
    gaussian,
    collinear,
    skewed,
    heavy,
    thresholds,
    indicators,
    wide_counts,
    only_discrete,
    pseudo_marginal,
]


@pytest.mark.slow
@every_estimator
@pytest.mark.parametrize("make", TARGETS)
def test_known_integrals(make, estimator):
    rng = np.random.default_rng(0)
    result = estimator(make(rng, draws=2000), rng)
    assert abs(result.log - LOG_Z) < 4 * result.se
    assert result.se < 0.04
    assert result.method == ("gelfand-dey" if estimator is gelfand_dey else "bridge")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "estimator"),
    [(gaussian, bridge), (gaussian, gelfand_dey), (partial(thresholds, patterns=8, k=4), ESTIMATORS["warp"])],
)
def test_standard_error_matches_the_spread_over_autocorrelated_runs(make, estimator):
    rng = np.random.default_rng(1)
    runs = [estimator(make(rng, rho=0.8), rng) for _ in range(50)]
    error, se = np.array([(run.log - LOG_Z, run.se) for run in runs]).T
    assert 1 / 1.5 < np.sqrt(np.mean(error**2) / np.mean(se**2)) < 1.5


def test_warping_pays_on_a_skewed_posterior():
    rng = np.random.default_rng(2)
    target = skewed(rng)
    assert bridge(target, rng, warp=True).se < 0.8 * bridge(target, rng).se


def test_separated_modes_get_their_own_components():
    rng = np.random.default_rng(3)
    draws = normals(rng, 20)
    draws[..., 7] += rng.choice([0, 40, 100], size=draws.shape[:2])

    def log_density(x):
        modes = special.logsumexp(log_normal(x[:, 7:8] - [0, 40, 100]), axis=1) - np.log(3)
        return modes + log_normal(np.delete(x, 7, axis=1)).sum(axis=1)

    result = bridge(continuous(draws, log_density), rng)
    assert abs(result.log - LOG_Z) < 4 * result.se < 0.04  # one Gaussian gives an se of 0.04


def test_a_single_point_is_exact():
    target = Target(np.ones((2, 100, 1), int), np.empty((2, 100, 0)), lambda d, _: np.full(len(d), LOG_Z))
    result = bridge(target, np.random.default_rng(0))
    assert (result.log, result.se) == pytest.approx((LOG_Z, 0), abs=1e-9)


@every_estimator
def test_few_draws_warn_at_the_callers_line(estimator):
    rng = np.random.default_rng(4)
    with pytest.warns(EvidenceWarning, match="too few effective draws") as caught:
        estimator(gaussian(rng, 2, draws=100, rho=0.97), rng)
    assert caught[0].filename == __file__


def test_chains_stuck_in_modes_of_unequal_mass_warn():
    rng = np.random.default_rng(5)
    draws = normals(rng, 1) + np.array([0, 0, 30, 30])[:, None, None]
    target = continuous(draws, lambda x: np.logaddexp(log_normal(x), log_normal(x - 30) - 3)[:, 0])
    with pytest.warns(EvidenceWarning, match="chains disagree"):
        bridge(target, rng)


@pytest.mark.parametrize("fault", ["poor overlap", "heavy-tailed"])
@pytest.mark.parametrize("estimator", [bridge, gelfand_dey])
def test_a_thin_shell_defeats_the_proposal_and_says_so(estimator, fault):
    rng = np.random.default_rng(6)
    z = normals(rng, 6)
    draws = z[..., 1:] / np.linalg.norm(z[..., 1:], axis=2, keepdims=True) * (1 + 5e-4 * z[..., :1])
    with pytest.warns(EvidenceWarning, match=fault):
        estimator(continuous(draws, lambda x: log_normal((np.linalg.norm(x, axis=1) - 1) / 5e-4)), rng)


@pytest.mark.parametrize("distance", [1, 60, 1e6])
def test_the_bridge_equation_is_solved_however_far_apart_the_sides_are(distance):
    """By symmetry the root is midway between the two sides' ratios."""
    ratios = distance + np.random.default_rng(7).normal(size=(4, 100))
    assert solve_bridge(Sides(LOG_Z + ratios, LOG_Z - ratios)) == pytest.approx(LOG_Z, abs=1e-6)


def test_draws_from_another_density_warn():
    rng = np.random.default_rng(8)
    with pytest.warns(EvidenceWarning, match="do not follow"):
        bridge(continuous(normals(rng, 3), lambda x: log_normal(x - 0.4).sum(axis=1)), rng)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[:, :10], "10 draws a chain"),
        (lambda x: x * [1, 0], "coordinate 1 has one value"),
        (lambda x: np.where(x > 3, np.inf, x), "infinite"),
        (lambda x: np.where(x > 2, np.nan, x), "NaN in the same"),
        (lambda x: x + 9, "not finite at"),
    ],
)
def test_bad_draws_are_refused(spoil, message):
    rng = np.random.default_rng(9)
    target = continuous(spoil(normals(rng, 2)), lambda x: np.where(x[:, 0] < 9, 0, -np.inf))
    with pytest.raises(ValueError, match=message):
        bridge(target, rng)


def test_the_result_is_frozen_and_prints_when_exact():
    result = MarginalLikelihood(-3.14159265, 0.0, "exact")
    assert repr(result) == "MarginalLikelihood(log=-3.1416, se=0, method='exact')"
    with pytest.raises(FrozenInstanceError):
        result.log = 0
