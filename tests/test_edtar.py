"""The endogenous-delay TAR against quadrature, its own prior, and the PyMC model's density."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, roots_genlaguerre, softmax

import bayests_pymc as bts
from bayests_pymc._model import states
from tests.proof import (
    SIGMAS,
    assert_density_agrees,
    assert_joint_distribution,
    assert_mean,
    prior_draws,
    spec_of,
    tight,
)

RNG = np.random.default_rng(5)
Y = np.round(1.3 * RNG.standard_normal(16) * 4) / 4  # in quarters, so that there are ties, and exact ones
X = RNG.standard_normal(16)
GAPPY = np.where(np.isin(np.arange(24), [1, 9, 10, 20]), np.nan, RNG.standard_normal(24))
PRIORS = tight(intercept=0.7, phi=0.3, theta=0.3)
START, LEAST = 3, 3
QUADRATURE_ERROR = 0.004


def sample(model, draws, **options):
    return bts.sample(model, draws, random_seed=1, progressbar=False, **options)


def classify(y, window, delay, thresholds, upper_first, start=START):
    """Each row's regime and feedback terms, straight from the definition."""

    def excess(side, t):
        return ((y[t] - y[t - window[side]]) / window[side] if window[side] else y[t]) - thresholds[side]

    regimes, z = [], [np.zeros(2)]
    for t in range(start, len(y)):
        upper = all(excess(0, t - s) > 0 for s in range(1, delay[0] + 1))
        lower = all(excess(1, t - s) < 0 for s in range(1, delay[1] + 1))
        regimes.append(1 if upper and (upper_first or not lower) else 2 if lower else 0)
        z.append(np.array([z[-1][m] + excess(m, t - 1) if regimes[-1] == m + 1 else 0.0 for m in range(2)]))
    return np.array(regimes), np.array(z[1:])


def admissible_cells(window, delay, cdfs=(np.asarray,) * 2):
    """Each rectangle of thresholds that leaves every regime enough rows, with its probability under two priors."""
    edges = [np.unique((Y[k:] - Y[:-k]) / k if k else Y) for k in window]
    strips = []
    for upper in itertools.pairwise(edges[0]):
        lowers = []
        for lower in itertools.pairwise(edges[1]):
            regimes, _ = classify(Y, window, delay, (np.mean(upper), np.mean(lower)), True)
            if np.bincount(regimes, minlength=3).min() >= LEAST:
                lowers.append(lower)
        strips += [(upper, lowers)] * bool(lowers)
    height = sum(np.ptp(cdfs[0](upper)) for upper, _ in strips)
    return [
        (upper, lower, np.ptp(cdfs[0](upper)) / height * np.ptp(cdfs[1](lower)) / np.ptp(cdfs[1](lowers)))
        for upper, lowers in strips
        for lower in lowers
    ]


def log_evidence(columns, sds, groups, count):
    """Of a regression with ``count`` variances, whose precisions are integrated by Gauss-Laguerre."""
    nodes, weights = roots_genlaguerre(7 if count > 1 else 30, 3)
    grid = np.indices([len(nodes)] * count).reshape(count, -1).T
    precision, both = nodes[grid] / 3, np.column_stack([columns * sds, Y[START:]])
    grams = np.array([both[groups == j].T @ both[groups == j] for j in range(count)])
    full = np.tensordot(precision, grams, 1) + np.diag([1.0] * len(sds) + [0.0])
    pivots = np.diagonal(np.linalg.cholesky(full), axis1=1, axis2=2)
    logs = 0.5 * np.log(precision / (2 * np.pi)) @ np.bincount(groups, minlength=count)
    logs -= np.log(pivots[:, :-1]).sum(axis=1) + 0.5 * pivots[:, -1] ** 2
    return logsumexp(logs + np.log(weights / weights.sum())[grid].sum(axis=1))


def quadrature(windows, delays, lag_sets, *, shared, feedback=True, exog=(), first=0.3, laws=None):
    """A row for each node of the thresholds in each structure, with its log joint density."""
    rows, gauss = [], 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
    laws = laws or [stats.uniform(-100, 200)] * 2
    for window, delay in itertools.product(windows, delays):
        for (upper, lower, mass), upper_first, u, v in itertools.product(
            admissible_cells(window, delay, [law.cdf for law in laws]), (0, 1), gauss, gauss
        ):
            if not mass > 0:
                continue
            thresholds = [
                law.ppf(np.interp(share, [0, 1], law.cdf(ends)))
                for law, ends, share in zip(laws, (upper, lower), (u, v), strict=True)
            ]
            regimes, z = classify(Y, window, delay, thresholds, upper_first)
            prior = mass / 4 * (first if upper_first else 1 - first) / len(windows) / len(delays)
            for lags, chance in lag_sets.items():
                rest = [*exog, *(z.T if feedback else ()), *(Y[START - lag : -lag] for lag in lags)]
                columns, sds = np.column_stack([np.ones(len(z)), *rest]), np.array([0.7] + [0.3] * len(rest))
                log = log_evidence(columns, sds, regimes * (not shared), 1 if shared else 3)
                rows.append(
                    (*window, *delay, upper_first, *thresholds, 1 in lags, log + np.log(prior * chance))
                )
    names = [
        "window0",
        "window1",
        "delay0",
        "delay1",
        "upper_first",
        "threshold0",
        "threshold1",
        "lag1",
        "log",
    ]
    return pd.DataFrame(rows, columns=names)


def assert_matches(fit, table):
    weights, posterior = softmax(table["log"]), fit.posterior
    for name, side in itertools.product(("window", "delay", "threshold"), range(2)):
        if name in posterior:
            expected = weights @ table[f"{name}{side}"]
            assert_mean(posterior[name][..., side], expected, f"{name}[{side}]", QUADRATURE_ERROR)
    assert_mean(posterior["upper_first"], weights @ table["upper_first"], "upper_first")
    assert_mean(posterior["phi"][..., 0] != 0, weights @ table["lag1"], "lag 1")
    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - logsumexp(table["log"])) < SIGMAS * np.hypot(found.se, QUADRATURE_ERROR)


@pytest.mark.slow
def test_structure_and_evidence_match_quadrature():
    options = {"window": (range(2), 1), "delay": (range(1, 3), 1), "upper_first": 0.3, "trim": LEAST}
    fit = sample(bts.edtar(Y, order=range(2), priors=PRIORS, **options), 2500)
    assert_matches(fit, quadrature([(0, 1), (1, 1)], [(1, 1), (2, 1)], {(): 0.5, (1,): 0.5}, shared=False))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "laws"),
    [
        (pm.Normal.dist([1.2, -1.0], 0.5), [stats.norm(1.2, 0.5), stats.norm(-1.0, 0.5)]),
        (pm.Uniform.dist([0.3, -1.6], [1.4, 2.0]), [stats.uniform(0.3, 1.1), stats.uniform(-1.6, 3.6)]),
    ],
    ids=["normal", "uniform"],
)
def test_a_usual_prior_on_the_thresholds_matches_quadrature(prior, laws, no_graph):
    options = {"window": (range(2), 1), "delay": 1, "upper_first": 0.3, "trim": LEAST, "presample": START}
    fit = sample(bts.edtar(Y, order=1, priors=PRIORS | {"threshold": prior}, **options), 2500)
    assert_matches(fit, quadrature([(0, 1), (1, 1)], [(1, 1)], {(1,): 1.0}, shared=False, laws=laws))


@pytest.mark.slow
def test_a_lag_subset_and_a_regressor_match_quadrature():
    options = {"window": (1, range(2)), "delay": (1, 2), "upper_first": 0.3, "trim": LEAST, "exog": X}
    priors = PRIORS | {"beta": pm.Normal.dist(0, 0.3)}
    fit = sample(bts.edtar(Y, lags={1: 0.3, 3: 0.5}, shared_variance=True, priors=priors, **options), 2500)
    subsets = {(): 0.35, (1,): 0.15, (3,): 0.35, (1, 3): 0.15}
    assert_matches(fit, quadrature([(1, 0), (1, 1)], [(1, 2)], subsets, shared=True, exog=[X[START:]]))


@pytest.mark.slow
def test_hypotheses_of_a_reloaded_fit_match_quadrature(tmp_path):
    options = {"window": (0, 1), "delay": 1, "upper_first": 0.3, "trim": LEAST, "presample": START}
    sample(bts.edtar(Y, order=1, priors=PRIORS, **options), 1000).to_netcdf(tmp_path / "fit.nc")
    found = bts.hypotheses(az.from_netcdf(tmp_path / "fit.nc"), random_seed=1)
    full, linear, equal = (
        logsumexp(quadrature([(0, 1)], [(1, 1)], {(1,): 1.0}, shared=shared, feedback=feedback)["log"])
        for shared, feedback in [(False, True), (False, False), (True, True)]
    )
    for question, log in {"linear_mean": linear, "equal_variances": equal}.items():
        row = found.loc[question, "yes"]
        assert abs(row["posterior"] - softmax([log, full])[0]) < SIGMAS * row["mcse"] + QUADRATURE_ERROR


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"order": range(3), "window": range(3), "delay": range(1, 3), "upper_first": 0.3},
        {"lags": range(1, 3), "window": range(2), "delay": (1, range(1, 3)), "threshold": (0.3, -0.2)},
    ],
    ids=["unknown thresholds", "known thresholds"],
)
def test_joint_distribution_with_gaps(options):
    priors = tight(intercept=0.3, phi=0.15, theta=0.1)
    assert_joint_distribution(bts.edtar(GAPPY, priors=priors, **options), sweeps=15_000)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"order": 2, "trend": True}),
        (GAPPY, {"order": range(3), "shared_variance": True}),
        (Y, {"order": 1, "feedback": False, "priors": {"threshold": pm.Normal.dist([0.5, -0.5], 1)}}),
    ],
    ids=["complete", "gaps", "a prior on the thresholds"],
)
def test_density_agrees(y, options):
    assert_density_agrees(bts.edtar(y, window=range(3), delay=(range(1, 3), 1), **options))


@pytest.mark.parametrize(
    "priors", [None, {"threshold": pm.Normal.dist([0.5, -0.5], 1)}], ids=["uniform", "normal"]
)
def test_the_threshold_prior_lives_on_the_admissible_cells_and_integrates_to_one(priors):
    window, delay = (1, 0), (2, 1)
    spec = spec_of(bts.edtar(Y, order=0, window=window, delay=delay, trim=LEAST, priors=priors))
    cells, (nodes, weights) = admissible_cells(window, delay), np.polynomial.legendre.leggauss(4)
    offsets = np.array(list(itertools.product((nodes + 1) / 2, repeat=2)))
    corners = np.array([cell[:2] for cell in cells])
    points = corners[:, None, :, 0] + offsets * np.ptp(corners, axis=2)[:, None]
    given = states.values_of(spec, spec.blank_states(points.shape[:2]))
    density = np.exp(spec.parameters["threshold"].prior.log_density(points, given).sum(axis=-1))
    masses = density @ np.outer(weights, weights).ravel() / 4 * np.ptp(corners, axis=2).prod(axis=1)
    assert masses.sum() == pytest.approx(1, abs=1e-5)
    if priors is None:
        np.testing.assert_allclose(masses, [cell[2] for cell in cells])
    drawn = prior_draws(spec, 2000, np.random.default_rng(1))[:, spec.slots.threshold]
    cut = corners[:, 1, 1].min()
    assert_mean(drawn[:, 1] <= cut, masses[corners[:, 1, 1] <= cut].sum(), "the lowest cells")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A threshold piles up")
def test_every_chain_visits_the_modes_of_the_sunspots():
    y = bts.datasets.sunspots().loc[:1988]
    fit = sample(bts.edtar(y - y.mean(), order=3, priors="paper"), 1500)
    for chain in fit.posterior["window"].sel(side="upper").to_numpy():
        assert_mean(chain == 1, 0.879, "the main mode")  # by quadrature over every structure
        assert np.count_nonzero(np.diff(chain)) > 100


def test_a_chain_does_not_stick_in_a_narrow_mode_with_a_quiet_regime():
    model = bts.edtar(bts.datasets.sunspots()[-140:], order=2, window=range(3), delay=range(1, 3))
    effective = az.ess(sample(model, 1000).posterior.to_dataset())
    assert min(float(each.min()) for each in effective.values()) > 0.2 * 4000


@pytest.mark.slow
def test_the_posterior_does_not_depend_on_units():
    y = np.round(bts.datasets.simulate_edtar(length=40, random_seed=1), 1)
    one, other = (
        spec_of(bts.edtar(each, order=1, window=range(2))).kernel_model for each in (y, 1000 * y + 50)
    )
    np.testing.assert_allclose(1000 * np.ptp(one.scores.ends, axis=-1), np.ptp(other.scores.ends, axis=-1))
    fits = [sample(bts.edtar(each, order=1, window=range(2), delay=1), 1000) for each in (y, 1000 * y + 50)]
    one, other = (bts.marginal_likelihood(fit, random_seed=1) for fit in fits)
    assert abs(one.log - other.log - 38 * np.log(1000)) < SIGMAS * np.hypot(one.se, other.se)


def test_fitted_and_forecast_carry_the_feedback():
    y = np.append(bts.datasets.simulate_edtar(length=60, random_seed=2), [1.0, 2.0, 3.0])
    fit = sample(bts.edtar(y, order=1, window=0, delay=1, upper_first=True, threshold=(0.5, -0.5)), 500)
    regimes, z = classify(np.append(y, 0), (0, 0), (1, 1), (0.5, -0.5), True, start=1)
    table, spells = (
        bts.fitted(fit).dropna(subset="mean"),
        [len(list(g)) for _, g in itertools.groupby(regimes)],
    )
    np.testing.assert_allclose(table[["feedback_upper", "feedback_lower"]], z[:-1], atol=1e-9)
    np.testing.assert_allclose(
        table["time_in_regime"], np.concatenate([np.arange(n) + 1 for n in spells])[:-1]
    )
    mean = fit.posterior.to_dataset().mean(["chain", "draw"])
    expected = mean["intercept"] + mean["phi"][0] * y[-1] + mean["theta"][0] * z[-1, 0]
    assert_mean(bts.forecast(fit, 1, random_seed=1)["predictions"]["y"][..., 0], float(expected), "forecast")


def test_the_simulator_gives_back_its_parameters():
    y = bts.datasets.simulate_edtar(length=3000, random_seed=1)
    model = bts.edtar(y, order=1, window=0, delay=1, threshold=(0.5, -0.5), shared_variance=True)
    posterior = sample(model, 300, cores=1).posterior
    for name, truth in {"intercept": 0.4, "phi": 0.4, "theta": -0.25, "sigma": 1.0}.items():
        draws = posterior[name]
        assert (abs(draws.mean(["chain", "draw"]) - truth) < SIGMAS * draws.std(["chain", "draw"])).all()


@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        (Y, {"trim": 0.4}, ValueError, "are too few"),
        ((np.arange(60) % 7 == 0) * np.sqrt(np.arange(2, 62)), {"window": 0}, ValueError, "too many ties"),
        (Y[:10], {}, ValueError, "too few values"),
        (Y, {"delay": 0}, ValueError, "delay must be at least 1"),
        (Y, {"window": (1, 1, 1)}, ValueError, "needs 2"),
        (Y, {"upper_first": 2}, ValueError, "a probability"),
        (Y, {"threshold": 0.5}, TypeError, "two numbers"),
        (Y, {"threshold": (-0.5, 0.5), "window": 0, "delay": 1}, ValueError, "Swap them"),
        (Y, {"feedback": False, "priors": {"theta": pm.Normal.dist()}}, ValueError, "takes no prior"),
        (Y, {"window": 0, "delay": 1, "priors": {"threshold": pm.Uniform.dist(8, 9)}}, ValueError, "no mass"),
        (np.sin(np.arange(99)), {"window": range(20), "delay": range(1, 20)}, ValueError, "past the limit"),
    ],
)
def test_refusals(y, options, error, message):
    with pytest.raises(error, match=message):
        bts.edtar(np.asarray(y, float), **options)
