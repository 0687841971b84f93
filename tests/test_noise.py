"""Heavy tails, skew, GARCH and leverage, which every family takes from one place."""

from itertools import pairwise

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch import arch_model
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc._evidence import marginal
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._model import states
from bayests_pymc._posterior.paths import draw_paths
from bayests_pymc._posterior.process import process_of
from bayests_pymc._sampling.run import run_chains

from .proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

QUIET = {"random_seed": 1, "progressbar": False}
T, GARCH = {"noise": "student-t"}, {"volatility": "garch"}
SKEW, GJR = {"noise": "skew-t"}, {"volatility": "gjr"}
Y, Z = np.random.default_rng(0).standard_normal((2, 16))


def gappy(values, *gaps):
    values = np.array(values)
    values[list(gaps)] = np.nan
    return values


def clustered(length, seed, arch=0.2, garch=0.7):
    errors, h = np.random.default_rng(seed).standard_t(6, length) / 1.5**0.5, 1.0
    for t in range(length):
        errors[t] *= h**0.5
        h = 1 - arch - garch + arch * errors[t] ** 2 + garch * h
    return errors


PRIORS = tight(intercept=0.5, phi=0.3)
REGIMES = {"regimes": range(1, 3), "order": range(2), "trim": 2, "priors": PRIORS}
RCAR = PRIORS | {"phi_variance": pm.InverseGamma.dist(4, 0.3)}
SMALL = {
    "ar": lambda **noise: bts.ar(gappy(Y, 0, 5, 6), order=range(3), priors=PRIORS, **noise),
    "white noise": lambda **noise: bts.ar(gappy(Y, 4), order=0, priors=tight(intercept=0.5), **noise),
    "setar": lambda **noise: bts.setar(gappy(Y, 6), delay=range(1, 3), **REGIMES, **noise),
    "tar": lambda **noise: bts.tar(gappy(Y, 6, 7), Z, delay=range(2), **REGIMES, **noise),
    "mtar": lambda **noise: bts.mtar(
        gappy(Y, 5, 6, 9), order=range(2), priors=PRIORS | {"rho": pm.Normal.dist(-0.7, 0.2)}, **noise
    ),
    "edtar": lambda **noise: bts.edtar(
        gappy(Y, 9),
        order=range(2),
        window=range(2),
        delay=1,
        trim=2,
        priors=PRIORS | tight(theta=0.2),
        **noise,
    ),
    "rcar": lambda **noise: bts.rcar(gappy(Y, 7), order=range(1, 3), priors=RCAR, **noise),
}
CASES = [
    *((family, T) for family in ("mtar", "edtar", "rcar")),
    *((family, GARCH) for family in ("ar", "tar", "edtar")),
    *((family, T | GARCH) for family in ("white noise", "setar", "mtar")),
    ("ar", SKEW),
    ("setar", SKEW | GJR),
]
every_case = pytest.mark.parametrize(
    ("family", "noise"), CASES, ids=[" ".join([family, *noise.values()]) for family, noise in CASES]
)


@pytest.mark.slow
@every_case
def test_joint_distribution(family, noise):
    assert_joint_distribution(SMALL[family](**noise))


@pytest.mark.slow
@every_case
def test_density_agrees_with_pymc(family, noise):
    assert_density_agrees(SMALL[family](**noise))


@pytest.mark.parametrize("volatility", ["garch", "gjr"])
@pytest.mark.parametrize(("noise", "dist"), [("normal", "normal"), ("student-t", "t"), ("skew-t", "skewt")])
def test_likelihood_is_that_of_the_arch_package(noise, dist, volatility):
    y, (intercept, phi, variance, persistence) = clustered(300, 0), (0.1, 0.3, 1.3, 0.95)
    spec, ours = spec_of(bts.ar(y, order=1, noise=noise, volatility=volatility)), np.empty(1)
    known = {"intercept": intercept, "phi": [phi], "variance": variance, "nu": 5.5, "skew": -0.3}
    known |= {"persistence": persistence, "arch_share": 0.15, "fall_share": 0.8}
    state = states.pack(spec, known, (1,))
    call(complete, spec.kernel_model, spec.cursor(), state, ours, np.random.default_rng(0))
    public, constant = states.public_of(spec, state), variance * (1 - persistence)
    news, tails = (
        [public[name][0][0] for name in names if name in public]
        for names in (("arch", "leverage", "garch"), ("nu", "skew"))
    )
    theirs = arch_model(y, mean="AR", lags=1, o=int(volatility == "gjr"), dist=dist)
    # Its first variance is the constant plus these shares of the backcast, where our h starts from 1.
    theirs.volatility.backcast = lambda _: (variance - constant) / (sum(news) - sum(news[1:-1]) / 2)
    fixed = theirs.fix([intercept, phi, constant, *news, *tails])
    assert ours[0] == pytest.approx(fixed.loglikelihood, rel=1e-10)


def test_under_skew_and_leverage_sigma_is_still_the_long_run_sd():
    """Were half the variance taken to lie below 0, as it does without skew, ``h`` would average 1.2."""
    spec = spec_of(bts.ar(Y, order=0, **SKEW, **GJR))
    known = {"intercept": 0.0, "variance": 1.0, "nu": 30.0, "skew": -0.6}
    known |= {"persistence": 0.8, "arch_share": 0.25, "fall_share": 0.95}
    draws, rng = states.pack(spec, known, (4000,)), np.random.default_rng(0)
    assert_mean(draw_paths(process_of(spec), draws, 0, 40, rng, z=None, exog=None).sd[:, -1, 0] ** 2, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ar", "setar"])
def test_posterior_and_evidence_under_skew_and_leverage_against_the_priors_draws_reweighted(family):
    y, rng, count = clustered(24, 1), np.random.default_rng(0), 1_000_000
    y, regimes = y + 0.3 * y**2 - 0.3, 1 + (family == "setar")
    options = {"regimes": 2, "delay": 1, "trim": 4} if regimes > 1 else {"presample": 1}
    model = getattr(bts, family)(y, order=0, priors=tight(intercept=0.5), **options, **SKEW, **GJR)
    fit, spec = bts.sample(model, **QUIET), spec_of(model)
    drawn = {
        p.name: p.prior.draw(rng, (count,), {})
        for p in spec.sampled
        if p.name in spec.noise_values(np.zeros(spec.size))
    }
    drawn |= {name: value for name, (value, _) in spec.noise.derive(drawn, np).items()}
    threshold = rng.uniform(*np.sort(y[:-1])[[3, -4]], count)
    intercept, sigma = rng.normal(0, 0.5, (regimes, count)), np.sqrt(3 / rng.gamma(4, size=(regimes, count)))
    h, logs = 1.0, 0.0
    for last, value in pairwise(y):
        mean, sd = (np.where(last > threshold, x[-1], x[0]) for x in (intercept, sigma))
        error = (value - mean) / sd
        logs += spec.noise.tails.log_density(drawn, error / h**0.5) - np.log(sd * h**0.5)
        news = (drawn["arch"] + drawn["leverage"] * (error < 0)) * error**2
        h = 1 - drawn["persistence"] + news + drawn["garch"] * h
    weights = np.exp(logs - logsumexp(logs))
    drawn |= {"intercept": intercept[0], "sigma": sigma[0]} | (
        {"threshold": threshold} if regimes > 1 else {}
    )
    for name, values in drawn.items():
        mean, ours = weights @ values, fit.posterior[name].values.reshape(4, 1000, -1)[..., 0]
        assert_mean(ours, mean, name, reference_error=np.linalg.norm(weights * (values - mean)))
    found, error = bts.marginal_likelihood(fit, random_seed=1), np.linalg.norm(weights)
    assert abs(found.log - logsumexp(logs, b=1 / count)) < SIGMAS * np.hypot(found.se, error) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, GARCH, {"intercept": False}])
def test_chains_mix_under_strong_skew(options):
    """With weights alone, and no shift of the intercept to the errors' mode, no proposal was ever accepted."""
    y = lfilter([1], [1, -0.6], np.random.default_rng(3).exponential(size=300) - 1)
    spec = spec_of(bts.ar(y, order=1, **SKEW, **options))
    posterior = run_chains(spec, 300, np.random.default_rng(1), tune=100).posterior
    assert posterior["skew"].mean() > 0.7
    assert az.ess(posterior["phi"].values[..., 0]) > 200


def test_several_series_refuse_skew():
    with pytest.raises(ValueError, match="noise='skew-t' is for one series"):
        bts.tvar(np.column_stack([Y, Z]), regimes=1, order=1, **SKEW)


@pytest.mark.slow
def test_posterior_and_evidence_of_a_garch_t_against_quadrature():
    y = clustered(40, 1)
    priors = {"variance": pm.InverseGamma.dist(4, 3), "nu": pm.Uniform.dist(3, 12)}
    fit = bts.sample(bts.ar(y, order=0, intercept=False, priors=priors, **T, **GARCH), 3000, **QUIET)
    laws = stats.invgamma(4, scale=3), stats.uniform(3, 9), stats.beta(4, 1), stats.beta(1.5, 4.5)
    variance, nu, persistence, share = np.meshgrid(*(law.ppf((np.arange(20) + 0.5) / 20) for law in laws))
    h, logs = 1.0, 0.0
    for value in y:
        logs += stats.t.logpdf(value, nu, scale=np.sqrt(variance * h * (nu - 2) / nu))
        h = 1 - persistence + persistence * (share * value**2 / variance + (1 - share) * h)
    weights = np.exp(logs - logsumexp(logs))
    for name, grid in {"nu": nu, "persistence": persistence, "arch_share": share}.items():
        assert_mean(fit.posterior[name], (weights * grid).sum(), name, reference_error=grid.std() / 200)
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs, b=1 / logs.size)) < SIGMAS * np.hypot(found.se, 0.005)


@pytest.mark.slow
def test_gaps_as_coordinates_and_the_particle_filter_give_one_evidence(monkeypatch):
    fit = bts.sample(bts.ar(gappy(clustered(60, 2), 0, 20, 21, 40), order=1, **T, **GARCH), **QUIET)
    one = bts.marginal_likelihood(fit, random_seed=1)
    monkeypatch.setattr(marginal, "_FEW_GAPS", 0)
    other = bts.marginal_likelihood(fit, random_seed=2)
    assert 0 < abs(one.log - other.log) < SIGMAS * np.hypot(one.se, other.se) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("family", ["ar", "mtar"])
def test_chains_mix_where_garch_moves_the_coefficients_far_from_weighted_least_squares(family):
    """Proposals that ignored what an error does to later variances gave about ten effective draws here."""
    fit = bts.sample(getattr(bts, family)(bts.datasets.sunspots(), order=3, **GARCH), **QUIET)
    assert az.ess(fit.posterior["phi"].to_dataset())["phi"].min() > 300


NO_GARCH = {"persistence": pm.Uniform.dist(0, 1e-6)}


def assert_same_hypotheses(one, other):
    one, other = (bts.hypotheses(bts.sample(model, **QUIET), random_seed=1) for model in (one, other))
    assert (
        (one["posterior"] - other["posterior"]).abs() <= SIGMAS * np.hypot(one["mcse"], other["mcse"]) + 1e-4
    ).all()
    assert one["posterior"].between(0.05, 0.95).any()


@pytest.mark.slow
def test_mtar_hypotheses_under_a_negligible_garch_are_the_exact_ones():
    y = np.cumsum(np.random.default_rng(3).standard_normal(80))
    assert_same_hypotheses(bts.mtar(y, order=range(3)), bts.mtar(y, order=range(3), priors=NO_GARCH, **GARCH))


@pytest.mark.slow
def test_gaps_of_z_under_a_negligible_garch_are_those_without_it():
    data = bts.datasets.simulate_tar(design=2, length=50, random_seed=3)
    y, z, options = (
        data["y"].to_numpy(),
        gappy(data["z"], 9, 14, 15, 30, 48),
        {"regimes": 2, "order": 1, "delay": 1},
    )
    plain = bts.sample(bts.tar(y, z, **options), 1500, **QUIET).posterior["z_missing"].values
    garch = (
        bts.sample(bts.tar(y, z, priors=NO_GARCH, **options, **GARCH), 3000, **QUIET)
        .posterior["z_missing"]
        .values
    )
    for gap in range(plain.shape[-1]):
        assert_mean(garch[..., gap], plain[..., gap].mean(), f"gap {gap}", plain[..., gap].std() / 1000**0.5)


@pytest.fixture(scope="module")
def after_a_shock():
    y = clustered(600, 4)
    y[-1] = 8.0
    return bts.sample(bts.ar(y, order=0, **GARCH), **QUIET)


@pytest.mark.slow
def test_forecasts_carry_h_forward(after_a_shock):
    posterior, sd = after_a_shock.posterior, bts.fitted(after_a_shock)["sd"]
    y = bts.forecast(after_a_shock, 60, random_seed=1)["predictions"]["y"].values
    expected = posterior["variance"] * (1 - posterior["persistence"]) + posterior["garch"] * sd.iloc[-1] ** 2
    expected += posterior["arch"] * (8.0 - posterior["intercept"]) ** 2
    assert_mean(
        (y[..., 0] - posterior["intercept"].values) ** 2, float(expected.mean()), reference_error=0.05
    )
    assert np.median(np.abs(y[..., -1])) < 0.5 * np.median(np.abs(y[..., 0]))


def test_a_shock_raises_the_variance_of_the_values_after_it(after_a_shock):
    """White noise has no response in the mean, so the paired paths differ only through ``h``."""
    one = after_a_shock.isel(chain=[0], draw=[-1] * 4000)
    variance, arch = (float(one.posterior[name][0, 0]) for name in ("variance", "arch"))
    found = bts.impulse_response(one, 1, shock=50.0, start=100, paths=1, random_seed=1).values[..., 1]
    sd = np.sqrt(variance * bts.fitted(one)["h"][100])
    assert_mean(found, 0.0)
    assert found.std() == pytest.approx(50 * arch**0.5 - sd, rel=0.15)


def test_summary_and_fitted_speak_of_garch(after_a_shock):
    assert "h[t] = " in str(bts.summary(after_a_shock))
    assert [name for name in bts.fitted(after_a_shock) if name.startswith(("h", "_"))] == ["h"]


@pytest.mark.slow
def test_garch_errors_are_not_taken_for_regimes():
    y = clustered(500, 5, arch=0.25)
    plain, garch = (
        bts.hypotheses(bts.sample(bts.setar(y, order=1, delay=1, **noise), 500, **QUIET), random_seed=1)[
            "posterior"
        ]
        for noise in ({}, T | GARCH)
    )
    assert plain["linear", "yes"] < 0.1 < 0.8 < garch["linear", "yes"]


@pytest.mark.parametrize("family", ["ar", "setar", "edtar", "rcar", "spline_ar"])
@pytest.mark.parametrize("regressor", ["exog", "season"])
def test_the_default_variance_prior_is_scaled_on_what_the_regressors_leave(family, regressor):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(120) if regressor == "exog" else np.tile(rng.standard_normal(4), 30)
    y = pd.Series(20 * x + 0.1 * rng.standard_normal(120))
    options = {"exog": x} if regressor == "exog" else {"season": 4}
    prior = spec_of(getattr(bts, family)(y, **options)).parameters["variance"].prior
    assert 0.05 < np.sqrt(10 * prior.scale) < 0.15


def test_rcar_has_no_volatility_and_a_wrong_name_is_refused():
    with pytest.raises(TypeError, match="volatility"):
        bts.rcar(Y, volatility="garch")
    with pytest.raises(ValueError, match="volatility"):
        bts.mtar(Y, order=0, volatility="arch")
