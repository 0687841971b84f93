"""The random-coefficient AR: its sampler proved three ways, its hypotheses, and its hard cases."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc.datasets import simulate_rcar
from bayests_pymc.zoo.rcar.eta import eta_of
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

SHORT = simulate_rcar(length=16, phi=0.5, phi_variance=0.4, intercept=0.3, random_seed=3).to_numpy()
GAPPY = np.where(np.isin(np.arange(16), [1, 5, 6]), np.nan, SHORT)
RANDOM = {"phi_variance": pm.InverseGamma.dist(3, 0.4)}
EXOG = np.cos(np.arange(16.0))


def sample(model, draws=2000, **options):
    return bts.sample(model, draws, random_seed=1, progressbar=False, **options)


def draws_of(fit, name):
    return fit.posterior[name].to_numpy().squeeze()


def assert_log_close(found, expected, error):
    assert abs(found - expected) <= SIGMAS * error, f"{found:.3f}, not {expected:.3f} ± {error:.3f}"


class Weighted:
    """Draws from the prior, weighted by the likelihood: the posterior with no Markov chain."""

    def __init__(self, response, mean, variance):
        logs = stats.norm.logpdf(response, mean, np.sqrt(variance)).sum(axis=1)
        self.weights, self.log_evidence = softmax(logs), logsumexp(logs) - np.log(len(logs))
        self.error = np.linalg.norm(self.weights)

    def check(self, draws, values, what):
        mean = self.weights @ values
        assert_mean(draws, mean, what, np.linalg.norm(self.weights * (values - mean)))

    def check_evidence(self, fit, **options):
        found = bts.marginal_likelihood(fit, random_seed=1, **options)
        assert_log_close(found.log, self.log_evidence, np.hypot(found.se, self.error))


def noise_draws(rng, size=200_000):
    return rng.normal(0, 0.5, (size, 1)), 3 / rng.gamma(4, size=(size, 1))


def second_moment_radius(phi, variance):
    companion = np.eye(len(phi), k=-1)
    companion[0] = phi
    recursion = np.kron(companion, companion)
    recursion[0] += np.diag(variance).ravel()
    return np.abs(np.linalg.eigvals(recursion)).max()


@pytest.mark.slow
def test_lag_subsets_and_a_regressor_against_the_weighted_prior():
    priors, rng = tight(intercept=0.5, phi=0.5, beta=0.5) | RANDOM, np.random.default_rng(0)
    fit = sample(bts.rcar(SHORT, lags={1: 0.5, 2: 0.3}, exog=EXOG, priors=priors))
    intercept, variance = noise_draws(rng)
    shape, lags = (len(variance), 2), np.array([SHORT[1:-1], SHORT[:-2]])
    included, beta = rng.random(shape) < [0.5, 0.3], rng.normal(0, 0.5, intercept.shape)
    phi, random = included * rng.normal(0, 0.5, shape), included * 0.4 / rng.gamma(3, size=shape)
    mean = intercept + beta * EXOG[2:] + phi @ lags
    truth, constant = (Weighted(SHORT[2:], mean, variance + v @ lags**2) for v in (random, 0 * random))
    for name, values in {"included": included, "phi": phi, "phi_variance": random}.items():
        for lag in range(2):
            truth.check(draws_of(fit, name)[..., lag], values[:, lag], name)
    for name, values in {"intercept": intercept, "variance": variance, "beta": beta}.items():
        truth.check(draws_of(fit, name), values[:, 0], name)
    for method in ("auto", "bridge", "gelfand-dey"):
        truth.check_evidence(fit, method=method)

    table, (a, b) = bts.hypotheses(fit, random_seed=1), phi.T
    stable = (np.abs(b) < 1) & (np.abs(a) < 1 - b)
    finite = stable & (random.sum(axis=1) < (1 + b) * ((1 - b) ** 2 - a**2) / (1 - b))
    assert table["prior"]["stationary", "yes"] == pytest.approx(finite.mean(), abs=SIGMAS * 0.005)
    truth.check(draws_of(fit, "eta") < 1, finite, "stationary")
    row = table.loc["random_coefficient", "yes"]
    error = np.linalg.norm(
        [truth.error, constant.error, row["mcse"] / row["posterior"] / (1 - row["posterior"])]
    )
    assert_log_close(row["log_bayes_factor"], truth.log_evidence - constant.log_evidence, error)


@pytest.mark.slow
@pytest.mark.parametrize(("chance", "top"), [(0.3, 1), (1.0, 1), (None, 2)])
def test_priors_on_eta_against_the_weighted_prior(chance, top):
    priors = tight(intercept=0.5) | ({} if chance else {"eta": pm.Uniform.dist(0, top)})
    fit, rng = sample(bts.rcar(SHORT, unit_root=chance, priors=priors)), np.random.default_rng(0)
    intercept, variance = noise_draws(rng)
    eta = np.where(rng.random(variance.shape) < (chance or 0), 1, rng.uniform(0, top, variance.shape))
    phi = np.sqrt(rng.uniform(0, eta)) * rng.choice([-1, 1], eta.shape)
    truth = Weighted(SHORT[1:], intercept + phi * SHORT[:-1], variance + (eta - phi**2) * SHORT[:-1] ** 2)
    for name, values in {"phi": phi, "phi_variance": eta - phi**2, "variance": variance}.items():
        truth.check(draws_of(fit, name), values[:, 0], name)
    truth.check_evidence(fit)
    if chance != 1:
        truth.check(draws_of(fit, "eta") >= 1, eta[:, 0] >= 1, "eta >= 1")
    if chance is None:
        constant = Weighted(SHORT[1:], intercept + phi * SHORT[:-1], variance)
        table = bts.hypotheses(fit, random_seed=1)
        row, error = table.loc["random_coefficient", "yes"], np.hypot(truth.error, constant.error)
        error = np.hypot(error, row["mcse"] / row["posterior"] / (1 - row["posterior"]))
        assert_log_close(row["log_bayes_factor"], truth.log_evidence - constant.log_evidence, error)
        assert table["prior"]["stationary", "yes"] == 0.5


@pytest.mark.slow
def test_a_trend_and_foreign_priors_against_the_weighted_prior():
    priors = {
        "intercept": pm.Normal.dist(0, 0.5),
        "slope": pm.Normal.dist(0, 0.1),
        "phi": pm.Laplace.dist(0, 0.4),
        "sigma": pm.HalfNormal.dist(1),
    }
    model = bts.rcar(SHORT, order=1, trend=True, priors=priors | RANDOM)
    fit = sample(
        model,
        300,
        compute_convergence_checks=False,
        chains=2,
        cores=1,
        tune=20,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    rng, shape = np.random.default_rng(0), (200_000, 1)
    intercept, slope, phi = rng.normal(0, 0.5, shape), rng.normal(0, 0.1, shape), rng.laplace(0, 0.4, shape)
    sigma, random = np.abs(rng.normal(0, 1, shape)), 0.4 / rng.gamma(3, size=shape)
    u = SHORT - intercept - slope * np.arange(16)
    truth = Weighted(u[:, 1:], phi * u[:, :-1], sigma**2 + random * u[:, :-1] ** 2)
    for name, values in {"intercept": intercept, "slope": slope, "phi": phi, "sigma": sigma}.items():
        truth.check(draws_of(fit, name), values[:, 0], name)


DESIGNS = {
    "order": {"order": {0: 1, 1: 2, 3: 2}, "priors": tight(phi=0.4) | RANDOM},
    "subset": {"lags": {1: 0.6, 2: 0.4}, "season": 2, "priors": tight(intercept=1, phi=0.4) | RANDOM},
    "trend": {"order": range(1, 3), "trend": True, "priors": tight(phi=0.4, slope=0.2) | RANDOM},
    "mixture": {"unit_root": 0.4, "priors": tight()},
    "mixture and trend": {"unit_root": 0.6, "trend": True, "priors": tight(intercept=1, slope=0.2)},
    "flat": {"priors": tight(intercept=1) | {"eta": pm.Uniform.dist(0.2, 1.5)}},
    "gamma": {"intercept": False, "priors": tight() | {"eta": pm.Gamma.dist(3, 4)}},
}


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_joint_distribution(design):
    model = bts.rcar(GAPPY, presample=3, **DESIGNS[design])
    assert_joint_distribution(model, sweeps=12_000)


@pytest.mark.parametrize(
    ("design", "y"),
    [("subset", SHORT), ("trend", GAPPY), ("mixture", GAPPY), ("flat", SHORT)],
)
def test_density_agrees(design, y):
    assert_density_agrees(bts.rcar(y, **DESIGNS[design]))


def test_collapsed_density_agrees():
    assert_density_agrees(bts.rcar(SHORT, lags=[1, 3], exog=EXOG))


def test_eta_is_the_radius_of_the_second_moment_recursion():
    rng = np.random.default_rng(0)
    for lags in ([1], [3], [1, 2], [1, 2, 3, 4], [2, 5]):
        phi, variance = rng.normal(0, 0.6, (20, len(lags))), rng.exponential(0.2, (20, len(lags)))
        spread = np.eye(lags[-1])[np.array(lags) - 1]
        expected = [second_moment_radius(a @ spread, v @ spread) for a, v in zip(phi, variance, strict=True)]
        np.testing.assert_allclose(eta_of(lags, phi, variance), expected, rtol=1e-8)


@pytest.mark.slow
def test_bayes_factors_far_in_the_tail_against_quadrature():
    y = simulate_rcar(length=600, phi=0.3, phi_variance=0.1, random_seed=1).to_numpy()

    def log_integral(eta, prior):
        """Over phi and the noise's variance, at one eta."""
        phi, logs = np.sqrt(eta) * np.linspace(-0.99, 0.99, 100), np.linspace(-1.2, 0.6, 25)
        random = eta - phi**2
        variance = np.exp(logs)[:, None, None] + random[:, None] * y[:-1] ** 2
        total = -0.5 * (np.log(variance) + (y[1:] - phi[:, None] * y[:-1]) ** 2 / variance).sum(axis=-1)
        total += (stats.invgamma.logpdf(np.exp(logs), 4, scale=3) + logs)[:, None] + prior(phi, random)
        return logsumexp(total) + np.log(phi[1] - phi[0])

    def over(edges, prior):
        return logsumexp(
            [log_integral((a + b) / 2, prior) + np.log(b - a) for a, b in itertools.pairwise(edges)]
        )

    def independent(phi, random):
        return stats.norm.logpdf(phi, 0, 1) + stats.invgamma.logpdf(random, 3, scale=0.4)

    def signed_root(phi, random):
        return np.log(np.abs(phi) / (phi**2 + random))

    below, above = np.linspace(0, 1, 41), np.linspace(1, 1.2, 41)
    fit = sample(bts.rcar(y, order=1, intercept=False, priors=tight() | RANDOM), 1000)
    row = bts.hypotheses(fit, random_seed=1).loc["stationary", "yes"]
    prior = integrate.quad(lambda x: stats.norm.pdf(x) * stats.invgamma.cdf(1 - x * x, 3, scale=0.4), -1, 1)[
        0
    ]
    expected = over(below, independent) - over(above, independent) - np.log(prior / (1 - prior))
    assert expected > 20
    assert_log_close(row["log_bayes_factor"], expected, 0.03)  # the error of 2,400 importance draws

    fit = sample(bts.rcar(y, unit_root=0.5, intercept=False, priors=tight()), 1000)
    assert not draws_of(fit, "unit_root").any()
    found = bts.hypotheses(fit, random_seed=1)["log_bayes_factor"]["unit_root", "yes"]
    assert_log_close(found, log_integral(1, signed_root) - over(below, signed_root), 0.02)


@pytest.mark.parametrize(("phi", "variance"), [(1.0, 0.0), (0.5, 6.0)], ids=["random walk", "explosive"])
@pytest.mark.parametrize("options", [{}, {"unit_root": 0.5}], ids=["default", "mixture"])
def test_hard_series_mix(phi, variance, options):
    y = simulate_rcar(length=400, phi=phi, phi_variance=variance, random_seed=2)
    assert not variance or y.abs().max() > 1e20
    fit = sample(bts.rcar(y, **options), 1000)
    for name in ("intercept", "sigma"):
        assert az.ess(draws_of(fit, name)) > 400
    if not options:
        for name, true in {"phi": phi, "sigma": 1.0, "eta": phi**2 + variance}.items():
            draws = fit.posterior[name].to_numpy().reshape(4000, -1)[:, 0]
            assert abs(draws.mean() - true) < SIGMAS * draws.std()


def test_scale_changes_nothing():
    y = simulate_rcar(length=80, phi=0.6, intercept=1.0, random_seed=1)
    one, other = (sample(bts.rcar(scale * y), 300, compute_convergence_checks=False) for scale in (1, 1024))
    assert_mean(draws_of(one, "order") == 1, np.mean(draws_of(other, "order") == 1), "order", 0.01)
    one, other = (bts.marginal_likelihood(fit, random_seed=1) for fit in (one, other))
    assert_log_close(one.log, other.log + 76 * np.log(1024), np.hypot(one.se, other.se))


@pytest.fixture(scope="module")
def bursty():
    y = simulate_rcar(length=300, phi=0.6, phi_variance=0.15, intercept=1.0, random_seed=1)
    return y.to_numpy(), sample(bts.rcar(y, order=1), 4000)


def test_forecasts_have_the_closed_form_moments(bursty):
    y, fit = bursty
    paths = bts.forecast(fit, 6, random_seed=1)["predictions"]["y"].to_numpy()
    intercept, phi, variance, random = (
        draws_of(fit, n) for n in ("intercept", "phi", "variance", "phi_variance")
    )
    mean, spread = y[-1], 0.0
    for step in range(6):  # section 4.1
        mean, spread = intercept + phi * mean, (phi**2 + random) * spread + random * mean**2 + variance
        assert_mean(paths[..., step] - mean, 0, "mean")
        assert_mean((paths[..., step] - mean) ** 2 / spread, 1, "variance")


@pytest.mark.slow
def test_coefficient_path_and_gelfand_ghosh_against_draws_of_b(bursty):
    (y, fit), rng = bursty, np.random.default_rng(0)
    intercept, phi, variance, random = (
        draws_of(fit, name).reshape(-1, 1)[::4] for name in ("intercept", "phi", "variance", "phi_variance")
    )
    precision = 1 / random + y[:-1] ** 2 / variance
    b = rng.normal((phi / random + y[:-1] * (y[1:] - intercept) / variance) / precision, precision**-0.5)
    table, error = bts.fitted(fit).iloc[-299:], b.std(axis=0) / np.sqrt(len(b) / 2)
    assert np.all(np.abs(table["coefficient_1"] - b.mean(axis=0)) < SIGMAS * error)
    assert np.all(np.abs(table["coefficient_1_sd"] - b.std(axis=0)) < SIGMAS * error)
    losses = ((rng.normal(intercept + b * y[:-1], np.sqrt(variance)) - y[1:]) ** 2).sum(axis=1)
    assert_mean(losses, bts.criteria(fit)["gelfand_ghosh"], "Gelfand-Ghosh", losses.std() / np.sqrt(len(b)))


def test_a_trend_is_forecast_on_the_level_of_the_series():
    y = simulate_rcar(length=200, random_seed=1) + 50 + 0.5 * np.arange(200)
    fit = sample(bts.rcar(y, order=1, trend=True), 500)
    last = bts.forecast(fit, 30, random_seed=1)["predictions"]["y"].to_numpy()[..., -1]
    assert_mean(last - draws_of(fit, "intercept") - 229 * draws_of(fit, "slope"), 0)
    assert abs(draws_of(fit, "slope").mean() - 0.5) < SIGMAS * draws_of(fit, "slope").std()


@pytest.mark.slow
def test_a_saved_mixture_with_gaps_answers_as_before(tmp_path):
    y = pd.Series(np.append(GAPPY, SHORT), pd.period_range("2000-01", periods=32, freq="M"))
    fit = sample(bts.rcar(y, unit_root=0.5), 1000)
    fit.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bts.hypotheses(loaded), bts.hypotheses(fit))
    assert np.array_equal(draws_of(fit, "eta") == 1, draws_of(fit, "unit_root") == 1)
    text = str(bts.summary(loaded))
    assert "Bayes factor for a unit root" in text
    assert "95% interval of eta" in text


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"order": range(1, 3)}, {"unit_root": 0.5}], ids=["order", "mixture"])
def test_plain_pymc_works(options):
    model, quick = bts.rcar(SHORT, **options), {"mode": "FAST_COMPILE"}
    with model:
        fit = pm.sample(
            20, tune=5, chains=1, quiet=True, compute_convergence_checks=False, compile_kwargs=quick
        )
        pm.compute_log_likelihood(fit, progressbar=False, compile_kwargs=quick)
        prior = pm.sample_prior_predictive(20, compile_kwargs=quick)
    assert np.isfinite(fit["log_likelihood"]["y"]).all()
    for group in (fit["posterior"], prior["prior"]):
        expected = eta_of(spec_of(model).law.lags, group["phi"].to_numpy(), group["phi_variance"].to_numpy())
        np.testing.assert_allclose(group["eta"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "needs a lag"),
        ({"order": 2, "unit_root": 0.5}, "order 1"),
        ({"unit_root": 1.5}, "between 0 and 1"),
        ({"unit_root": 0.5, "priors": {"phi": pm.Normal.dist(0, 1)}}, "follows from eta"),
        ({"order": 1, "trend": True, "exog": np.append(np.nan, EXOG[1:])}, "has no value"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        bts.rcar(SHORT, **options)
