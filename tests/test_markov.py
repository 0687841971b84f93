"""The Markov-switching autoregression."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import factorial, logsumexp
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayests_pymc as bts
from bayests_pymc._evidence.results import results_of
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._model import states
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._posterior.process import process_of
from bayests_pymc._verbs.residuals import normal_scores

from . import proof
from .proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight
from .small_fits import assert_standard, flat, quick

QUIET = {"random_seed": 1, "progressbar": False}
ALL = ["intercept", "phi", "variance"]
Y, X = np.random.default_rng(0).standard_normal((2, 18))
NO_LAGS = tight(intercept=1.0) | {"stay": pm.Beta.dist(4, 2)}
PRIORS = NO_LAGS | tight(phi=0.3)
CYCLE = np.array([[0.9, 0.09, 0.01], [0.02, 0.8, 0.18], [0.13, 0.02, 0.85]])


def gappy(values, *gaps):
    return np.where(np.isin(np.arange(len(values)), gaps), np.nan, values)


def switching(length, transition, intercepts, sds, phi=0.3):
    rng, y, regimes = np.random.default_rng(0), np.zeros(length), np.zeros(length, int)
    for t in range(1, length):
        regimes[t] = s = rng.choice(len(transition), p=transition[regimes[t - 1]])
        y[t] = intercepts[s] + phi * y[t - 1] + sds[s] * rng.standard_normal()
    return y, regimes


@pytest.fixture
def ordered_prior(monkeypatch):
    """The checks draw from the ordered prior, by rejection from the unordered one."""
    unordered = proof.prior_draws

    def draws(spec, count, rng):
        drawn = unordered(spec, 8 * count + 200, rng)
        values = states.values_of(spec, drawn)
        keys = values[spec.law.key][..., 0] if spec.law.key == "phi" else values[spec.law.key]
        keys = np.where(np.arange(spec.law.count) < values["n_regimes"][:, None], keys, 1e300)
        rising = (np.diff(keys) >= 0).all(axis=1)
        return drawn[rising & (rng.random(len(drawn)) < factorial(values["n_regimes"]) / 6)][:count]

    monkeypatch.setattr(proof, "prior_draws", draws)


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [2, 3])
def test_likelihood_and_probabilities_are_those_of_statsmodels(regimes):
    y, _ = switching(200, CYCLE, [-1, 0.5, 2], [0.5, 1, 0.7])
    model, rng = bts.markov_ar(y, regimes=regimes, order=1, switching=ALL), np.random.default_rng(0)
    spec, ours = spec_of(model), np.empty(1)
    known = {"intercept": [-1, 0.5, 2], "phi": [[0.3], [-0.2], [0.5]], "variance": [0.3, 1.0, 0.6]}
    known |= {"stay": [0.9, 0.7, 0.85], "stick": [[0.9], [0.2], [0.6]], "numbered_raw": [1]}
    state = states.pack(spec, {name: np.array(x[:regimes]) for name, x in known.items()}, (1,))
    transition = states.public_of(spec, state)["transition"][0][0]
    parameters = [transition[:, :-1].T, *(known[name][:regimes] for name in ALL)]
    theirs = MarkovRegression(y[1:], regimes, exog=y[:-1], switching_variance=True).smooth(
        np.concatenate([np.ravel(x) for x in parameters]), cov_type="none"
    )
    call(complete, spec.kernel_model, spec.cursor(), state, ours, rng)
    assert ours[0] == pytest.approx(theirs.llf, rel=1e-10)
    pointwise = model.compile_logp([model["y"]], sum=False, mode="FAST_COMPILE")
    np.testing.assert_allclose(pointwise(proof.point_of(model, spec, state[0]))[0], theirs.llf_obs, rtol=1e-8)
    filtered, smoothed = process_of(spec).probabilities(state)
    np.testing.assert_allclose(filtered.T, theirs.filtered_marginal_probabilities, atol=1e-9)
    np.testing.assert_allclose(smoothed.T, theirs.smoothed_marginal_probabilities, atol=1e-9)


def path_probabilities(paths, count):
    """Under `PRIORS`, averaged over a Sobol set of transition matrices."""
    if count == 1:
        return np.ones(1)
    points = stats.qmc.Sobol(2 * count, seed=0).random(2048)
    stay, share = stats.beta(4, 2).ppf(points[:, :count]), points[:, count:]
    exits = np.stack([share, 1 - share], axis=-1) if count == 3 else np.ones((2048, 2, 1))
    matrices = stay[..., None] * np.eye(count)
    matrices[:, ~np.eye(count, dtype=bool)] = ((1 - stay[..., None]) * exits).reshape(2048, -1)
    first = np.linalg.matrix_power(matrices, 4096)[:, 0, paths[:, 0]]
    steps = np.eye(count**2)[count * paths[:, :-1] + paths[:, 1:]].sum(axis=1)
    return (first * np.exp(np.log(matrices).reshape(2048, -1) @ steps.T)).mean(axis=0)


@pytest.mark.slow
def test_posterior_and_evidence_against_enumeration_of_the_paths():
    y, logs = np.array([0.5, -0.3, 0.1, -2.2, -1.7, -2.4, 2.3, 1.6, 2.5, 0.2]), np.empty((3, 2))
    priors = PRIORS | {"intercept": pm.Normal.dist(0, 2)}
    options = {
        "regimes": range(1, 4),
        "order": range(2),
        "switching": "intercept",
        "priors": priors,
        "presample": 3,
    }
    fit = bts.sample(bts.markov_ar(y, **options), 3000, **QUIET)
    variances = stats.invgamma(4, scale=3).ppf((np.arange(200) + 0.5) / 200)[:, None, None]
    for count, order in product((1, 2, 3), (0, 1)):
        paths = np.array(list(product(range(count), repeat=7)))
        covariances = 4.0 * (paths[:, None] == paths[..., None]) + order * 0.09 * np.outer(y[2:-1], y[2:-1])
        values, vectors = np.linalg.eigh(covariances)
        terms = -0.5 * (
            np.log(2 * np.pi * (values + variances)) + (y[3:] @ vectors) ** 2 / (values + variances)
        )
        logs[count - 1, order] = logsumexp(terms.sum(axis=-1), b=path_probabilities(paths, count) / 200)
    weights = np.exp(logs - logsumexp(logs))
    for count in (1, 2, 3):
        assert_mean(fit.posterior["n_regimes"] == count, weights[count - 1].sum(), f"{count} regimes", 0.002)
    assert_mean(fit.posterior["order"] == 1, weights[:, 1].sum(), "order", 0.002)
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs, b=1 / 6)) < SIGMAS * np.hypot(found.se, 0.005)
    two = bts.sample(bts.markov_ar(y, **options | {"regimes": 2}), 2000, **QUIET)
    factor = bts.hypotheses(two, random_seed=1)["log_bayes_factor"]["linear", "yes"]
    assert factor == pytest.approx(logsumexp(logs[0]) - logsumexp(logs[1]), abs=0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("ordered_prior")
@pytest.mark.parametrize(
    "options",
    [
        {"order": range(2)},
        {
            "order": range(2),
            "switching": ALL,
            "noise": "student-t",
            "exog": X,
            "priors": PRIORS | tight(beta=0.5),
        },
        {"order": 1, "switching": "phi", "regimes": range(2, 4)},
    ],
    ids=["default", "all", "phi"],
)
def test_joint_distribution_with_structure_and_gaps(options):
    assert_joint_distribution(
        bts.markov_ar(gappy(Y, 5, 6, 7, 12), **{"priors": PRIORS} | options), sweeps=12_000
    )


@pytest.mark.usefixtures("ordered_prior")
@pytest.mark.parametrize(
    "build",
    [
        lambda: bts.markov_ar(gappy(Y, 1, 8, 9), order=range(3), noise="student-t", trend=True),
        lambda: bts.markov_ar(Y, regimes=2, order=2, switching=["phi", "variance"], exog=X),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_agrees(build())


def test_the_low_regime_of_us_growth_finds_the_recessions():
    growth = 100 * np.log(bts.datasets.us_macro()["realgdp"]).diff().dropna()
    low = bts.fitted(quick(bts.markov_ar(growth, regimes=2, switching="intercept"), 500))["p_0"]
    for first, last in [("1974-07", "1975-03"), ("1981-10", "1982-03"), ("2008-10", "2009-03")]:
        assert (low[first:last] > 0.5).all()
    assert (low["1992":"1999"] < 0.5).all()


@pytest.fixture(scope="module")
def cycle():
    y, regimes = switching(600, CYCLE, [-3, 0, 3], [0.5, 0.8, 0.5])
    return quick(bts.markov_ar(y, order=1), compute_convergence_checks=True), regimes


@pytest.mark.slow
def test_three_regimes_are_found_in_order_with_their_cycle(cycle):
    fit, regimes = cycle
    assert (fit.posterior["n_regimes"] == 3).all()
    assert (np.diff(fit.posterior["intercept"]) > 0).all()
    draws = flat(fit.posterior["transition"])
    assert (np.abs(draws.mean(axis=0) - CYCLE) < SIGMAS * draws.std(axis=0)).all()
    table, notes = bts.fitted(fit)[1:], bts.summary(fit).notes
    for columns in ("^p_", "^filtered_"):
        assert np.mean(table.filter(regex=columns).to_numpy().argmax(axis=1) == regimes[1:]) > 0.95
    np.testing.assert_allclose(notes["Transition matrix"], draws.mean(axis=0))
    np.testing.assert_allclose(notes["Expected durations"]["median"], 1 / (1 - np.diag(CYCLE)), rtol=0.4)


def test_residuals_are_standard_normal_under_the_mixture(cycle):
    scores = normal_scores(open_fit(cycle[0]))
    assert_standard(scores)
    assert stats.jarque_bera(scores).pvalue > 1e-4


def test_simulated_regimes_are_a_path_of_the_chain():
    fit = quick(bts.markov_ar(Y, regimes=2, order=0, priors=NO_LAGS), 50)
    paths = flat(bts.simulate(fit, 500, random_seed=0).predictions["state"])
    stay = np.take_along_axis(flat(fit.posterior["stay"]), paths[:, :-1], axis=1)
    assert_standard(((paths[:, 1:] == paths[:, :-1]) - stay) / np.sqrt(stay * (1 - stay)))


@pytest.mark.slow
def test_a_variance_that_switches_alone_leaves_the_mean_linear():
    y, _ = switching(300, np.array([[0.95, 0.05], [0.05, 0.95]]), [0, 0], [0.4, 2])
    fitted = open_fit(quick(bts.markov_ar(y, order=1, switching="variance")))
    results = results_of(fitted.spec)
    assert (fitted.values["n_regimes"] > 1).all()
    assert results.linear_prior() == 1
    assert results.is_linear(fitted.values).all()


@pytest.mark.slow
def test_a_stay_that_is_given_regime_by_regime_keeps_them_in_order():
    """The regimes cannot be renumbered, so it is another path through the kernels. Reweighting must agree."""
    y, options = Y + 1.5 * (np.arange(18) // 6 == 1), {"order": 0, "switching": "intercept"}
    free = bts.sample(bts.markov_ar(y, regimes=2, priors=NO_LAGS, **options), 10_000, **QUIET).posterior
    near = (np.abs(free["stay"].to_numpy() - [0.85, 0.6]) < 0.07).all(axis=-1)
    with pm.Model() as model:
        bts.markov_ar(y, regimes=2, priors=NO_LAGS | {"stay": pm.Data("known", [0.85, 0.6])}, **options)
    held = quick(model, 1000, cores=1).posterior["intercept"].to_numpy()
    assert (np.diff(held) > 0).all()
    for j, draws in enumerate(free["intercept"].to_numpy()[near].T):
        assert_mean(held[..., j], draws.mean(), f"intercept[{j}]", stats.sem(draws))


@pytest.mark.slow
def test_other_priors_keep_the_order_and_agree_with_reweighting():
    y, options = Y + 1.5 * (np.arange(18) // 6 == 1), {"order": 0, "switching": "intercept"}
    plain = bts.sample(bts.markov_ar(y, priors=NO_LAGS, **options), 5000, **QUIET).posterior
    drawn = flat(plain["intercept"])
    weights = np.exp(np.nansum(stats.laplace(0.5, 0.4).logpdf(drawn) - stats.norm.logpdf(drawn), axis=1))
    priors = NO_LAGS | {"intercept": pm.Laplace.dist(0.5, 0.4)}
    other = quick(bts.markov_ar(y, priors=priors, **options), 1000, cores=1).posterior
    assert not (np.diff(other["intercept"]) < 0).any()
    for count in (1, 3):
        expected = np.average(flat(plain["n_regimes"]) == count, weights=weights)
        assert_mean(other["n_regimes"] == count, expected, f"{count} regimes", 0.006)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 9}, "too few values"),
        ({"switching": []}, "switching is empty"),
        ({"switching": "mean"}, "Each of switching must be one of"),
        ({"switching": "intercept", "intercept": False}, "intercept=False leaves it out"),
        ({"switching": "phi", "order": range(2)}, "at order 0 nothing would"),
        ({"priors": "paper"}, "no paper's priors"),
        ({"regimes": 2, "priors": {"intercept": pm.Normal.dist([-1, 1], 1)}}, "differs between regimes"),
        ({"regimes": 2, "priors": {"stay": pm.Beta.dist([8, 20], 2)}}, "differs between regimes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        bts.markov_ar(Y, **options)
