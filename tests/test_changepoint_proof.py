"""The sampler of breaks, and of regimes that share coefficients, against enumeration, its prior and its density."""

import itertools

import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc.zoo.tar.kernels.joint_move import joint_move
from bayests_pymc.zoo.tar.kernels.scan import scan_thresholds
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, tight
from tests.test_tar_proof import LOG_V, LOG_V_PRIOR, PRIORS, X, Y, by_variance, gappy, run_only

SHIFTED = Y + 1.2 * (np.arange(20) >= 12)
TWO = np.column_stack([X, X[::-1] ** 2])
slow = pytest.mark.slow


def log_evidence(regime, orders, switching, exog):
    """Given each row's regime and each regime's order, from one regression with a column for every coefficient."""
    t, count = np.arange(1, 20), regime.max() + 1
    plain = {"intercept": np.ones(19), **({} if exog is None else {"x0": exog[t, 0], "x1": exog[t, 1]})}
    columns, sds = [], []
    for name, values in [*plain.items(), ("phi", SHIFTED[t - 1])]:
        for j in range(count if name in switching else 1):
            if name != "phi" or orders[j]:
                columns.append(values * (regime == j if name in switching else 1))
                sds.append(0.3 if name == "phi" else 0.7)
    design, sds = np.column_stack(columns), np.array(sds)
    if "variance" not in switching or count == 1:
        return logsumexp(by_variance(SHIFTED[t], design, sds) + LOG_V_PRIOR)
    if len(switching) == len(plain) + 2:
        parts = [by_variance(SHIFTED[t][regime == j], design[regime == j], sds) for j in range(count)]
        return sum(logsumexp(part + LOG_V_PRIOR) for part in parts)
    grid = np.array(list(itertools.product(range(0, len(LOG_V), 2), repeat=count)))
    covariance = (design * sds**2) @ design.T + np.exp(LOG_V[grid[:, regime]])[..., None] * np.eye(19)
    squares = np.linalg.solve(covariance, SHIFTED[t, None])[..., 0] @ SHIFTED[t]
    logs = -0.5 * (np.linalg.slogdet(2 * np.pi * covariance)[1] + squares)
    return logsumexp(logs + (LOG_V_PRIOR[grid] + np.log(2)).sum(axis=1))


@pytest.mark.parametrize(
    ("switching", "most", "exog"),
    [
        (["intercept", "phi", "variance"], 2, None),
        pytest.param(["intercept"], 3, None, marks=slow),
        pytest.param(["intercept", "variance"], 1, None, marks=slow),
        pytest.param(["phi", "x1"], 2, TWO, marks=slow),
    ],
)
def test_posterior_and_evidence_match_enumeration(switching, most, exog):
    rows, shares = [], len(switching) < 3
    for count in range(most + 1):
        sets = [x for x in itertools.combinations(range(2, 20), count) if np.diff([1, *x, 20]).min() >= 3]
        choices = [x for x in itertools.product((0, 1), repeat=count + 1) if not shares or len(set(x)) == 1]
        for starts, orders in itertools.product(sets, choices):
            regime = (np.arange(1, 20)[:, None] >= np.array(starts, int)).sum(axis=1)
            log = log_evidence(regime, orders, switching, exog) - np.log(
                (most + 1) * len(sets) * len(choices)
            )
            rows.append((starts, orders, log))
    logs = np.array([row[-1] for row in rows])
    weights = np.exp(logs - logsumexp(logs))

    def chance(event):
        return sum(weight for row, weight in zip(rows, weights, strict=True) if event(*row[:-1]))

    priors = PRIORS | ({} if exog is None else {"beta": pm.Normal.dist(0, 0.7)})
    options = {"breaks": range(most + 1), "order": range(2), "switching": switching, "priors": priors}
    fit = bts.sample(bts.changepoint(SHIFTED, exog=exog, **options), 3000, random_seed=1, progressbar=False)
    posterior = fit.posterior
    for count in range(most + 1):
        assert_mean(posterior["n_breaks"] == count, chance(lambda x, _, c=count: len(x) == c), "breaks")
    for at in (4, 11, 12, 17):
        assert_mean(
            (posterior["start"] == at).any("join"), chance(lambda x, _, at=at: at in x), f"start {at}"
        )
    assert_mean(posterior["order"].values.reshape(4, 3000, -1)[..., 0], chance(lambda _, x: x[0]), "order")
    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - logsumexp(logs)) < SIGMAS * found.se + 1e-6
    broken = bts.hypotheses(fit, random_seed=1).loc["break", "yes"]
    assert abs(broken["posterior"] - chance(lambda x, _: x)) < SIGMAS * broken["mcse"] + 1e-6


GAPPY = gappy(Y[:16], 1, 5, 6, 7, 12)
BREAKS = {"breaks": range(3), "order": range(3), "trim": 2, "priors": PRIORS}
DEFAULT_PRIORS = {"prior_scale": 0.3, "priors": tight()}


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"noise": "student-t", "switching": ["intercept", "variance"]}, marks=slow),
        pytest.param({"noise": "skew-t", "volatility": "gjr", "switching": "intercept"}, marks=slow),
        pytest.param({"switching": ["phi", "x0"], "exog": TWO[:16], **DEFAULT_PRIORS}, marks=slow),
    ],
)
def test_joint_distribution_with_structure_and_gaps(options):
    assert_joint_distribution(bts.changepoint(GAPPY, **BREAKS | options))


@slow
def test_joint_distribution_of_a_setar_that_shares_coefficients():
    options = {"order": range(3), "delay": range(1, 3), "trim": 2, "exog": TWO, **DEFAULT_PRIORS}
    assert_joint_distribution(
        bts.setar(
            gappy(Y, 1, 5, 6), regimes=range(1, 3), switching=["intercept", "x1", "variance"], **options
        )
    )


@slow
@pytest.mark.parametrize("switching", [None, ["intercept", "variance"]])
def test_joint_distribution_under_the_joint_move_alone(switching):
    model = bts.changepoint(gappy(Y[:14], 6), noise="student-t", switching=switching, **BREAKS)
    run_only(model, joint_move, "noise")
    assert_joint_distribution(model, sweeps=40_000)


@slow
def test_joint_distribution_of_the_scan_alone():
    model = bts.changepoint(
        Y[:15], breaks=2, order=0, trim=2, intercept=False, volatility="garch", priors=tight()
    )
    run_only(model, scan_thresholds, "noise")
    assert_joint_distribution(model)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bts.changepoint(gappy(Y, 1, 8), noise="student-t"),
        lambda: bts.changepoint(Y, breaks=2, order=1, switching=["intercept", "variance"], trend=True),
        lambda: bts.changepoint(Y, breaks=[7], order=1, switching=["phi", "x1"], exog=TWO, difference=1),
        lambda: bts.setar(Y, order=1, delay=1, switching=["intercept", "x0"], exog=TWO),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_agrees(build())
