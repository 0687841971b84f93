"""Student-t noise and GARCH, which every family takes from one place."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arch import arch_model
from scipy import stats
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc._evidence import marginal
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._model import states

from .proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

QUIET = {"random_seed": 1, "progressbar": False}
T, GARCH = {"noise": "student-t"}, {"volatility": "garch"}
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


@pytest.mark.parametrize("noise", [{}, T])
def test_likelihood_is_that_of_the_arch_package(noise):
    y, (intercept, phi, variance, arch, garch, nu) = clustered(300, 0), (0.1, 0.3, 1.3, 0.15, 0.8, 5.5)
    spec, ours = spec_of(bts.ar(y, order=1, **GARCH, **noise)), np.empty(1)
    known = {"intercept": intercept, "phi": [phi], "variance": variance, "nu": nu}
    known |= {"persistence": arch + garch, "arch_share": arch / (arch + garch)}
    state = states.pack(spec, known, (1,))
    call(complete, spec.kernel_model, spec.cursor(), state, ours, np.random.default_rng(0))
    theirs = arch_model(y, mean="AR", lags=1, dist="t" if noise else "normal")
    theirs.volatility.backcast = lambda _: variance  # h starts from 1
    fixed = theirs.fix([intercept, phi, variance * (1 - arch - garch), arch, garch, *[nu] * len(noise)])
    assert ours[0] == pytest.approx(fixed.loglikelihood, rel=1e-10)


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
