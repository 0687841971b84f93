"""Regimes in a user's model, proved by enumeration, by the model's log density and by the joint distribution."""

import itertools
import math

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._regimes import chain
from bayests_pymc._regimes.density import Density

from .proof import SIGMAS, assert_mean

pytestmark = pytest.mark.usefixtures("uncompiled")

Y = np.array([1, 0, 4, 6, 2, 7])
Z = np.array([[0.3, 5.0], [-1.0, 2.0], [0.3, 4.0], [2.0, 3.5], [0.9, 1.0], [1.1, 0.0]])  # with a tie
MOVES = np.array([[0.8, 0.2], [0.4, 0.6]])
RATES = np.array([1.5, 4.0, 2.5])
QUIET = {"progressbar": False, "cores": 1, "random_seed": 1}


def break_prior(length, count, least):
    """Each possible value of the free variables, its path and its prior probability, from the definition."""
    starts = itertools.combinations(range(1, length), count - 1)
    kept = [np.array(x) for x in starts if np.diff([0, *x, length]).min() >= least]
    return [({"r_start": x}, (np.arange(length)[:, None] >= x).sum(axis=1), 1 / len(kept)) for x in kept]


def threshold_prior(z, count, least):
    """The same, with the middle of each cell between neighbouring values of z standing for the cell."""
    found = []
    for column, own in enumerate(z.T):
        values, cells = np.unique(own), []
        for at in map(np.array, itertools.combinations(range(len(values) - 1), count - 1)):
            cuts = (values[at] + values[at + 1]) / 2
            path = (own[:, None] > cuts).sum(axis=1)
            if np.bincount(path, minlength=count).min() >= least:
                cells.append((cuts, path, np.diff(values)[at].prod()))
        volume = sum(size for _, _, size in cells)
        for cuts, path, size in cells:
            point = {"r_threshold": cuts, "r_variable": np.array(column), "size": size}
            found.append((point, path, size / volume / z.shape[1]))
    return found


def markov_prior(length, moves, first=None):
    moves = np.broadcast_to(moves, (length, *np.shape(moves)[-2:]))
    first = np.linalg.matrix_power(moves[0], 500)[0] if first is None else first
    paths = map(np.array, itertools.product(range(len(first)), repeat=length))
    return [({"r": x}, x, first[x[0]] * moves[range(1, length), x[:-1], x[1:]].prod()) for x in paths]


DRIVEN = softmax(np.random.default_rng(0).normal(size=(6, 3, 3)), axis=-1)
ONWARD = np.array([[0.7, 0.3], [0.0, 1.0]])
KINDS = {
    "break": (lambda: bts.BreakRegimes("r", 6), break_prior(6, 2, 1)),
    "breaks": (lambda: bts.BreakRegimes("r", 6, regimes=3, trim=1), break_prior(6, 3, 1)),
    "threshold": (lambda: bts.ThresholdRegimes("r", Z, trim=0.3), threshold_prior(Z, 2, 2)),
    "thresholds": (lambda: bts.ThresholdRegimes("r", Z, regimes=3, trim=1), threshold_prior(Z, 3, 1)),
    "markov": (lambda: bts.MarkovRegimes("r", 6, MOVES), markov_prior(6, MOVES)),
    "driven": (lambda: bts.MarkovRegimes("r", 6, DRIVEN), markov_prior(6, DRIVEN)),
    "onward": (lambda: bts.MarkovRegimes("r", 6, ONWARD, initial=[1, 0]), markov_prior(6, ONWARD, [1, 0])),
}


def poisson(path):
    return stats.poisson.logpmf(Y, RATES[path]).sum()


def run(step, model, count, rng):
    """The points of a chain of one step method."""
    step.setup_chain(rng, 0, count)
    points = [model.initial_point(0)]
    for _ in range(count):
        points.append(step.step(points[-1])[0])
    return points[1:]


def assert_paths_follow(paths, prior, weights):
    """Each row's regime, and each pair of neighbours' agreement, is as frequent as it should be."""

    def events(x):
        return np.column_stack([x == 0, x == 1, x[:, 1:] == x[:, :-1]])

    expected = weights @ events(np.array([path for _, path, _ in prior]))
    for i, (seen, chance) in enumerate(zip(events(np.array(paths)).T, expected, strict=True)):
        assert_mean(seen, chance, f"event {i}")


@pytest.mark.parametrize(("count", "least"), [(2, 1), (3, 1), (2, 3), (3, 2)])
def test_the_kernel_sums_and_smooths_as_enumeration_does(count, least):
    rng, length = np.random.default_rng(count + least), 7
    likelihood, moves = rng.normal(size=(length, count)), rng.normal(size=(length, count, count))
    likelihood[2, 0], likelihood[4] = -np.inf, likelihood[4] - 1e4
    if least > 1:
        moves[:, range(count), range(count)] = 0
    first, last = rng.normal(size=(2, count))
    paths = np.array(
        [
            path
            for path in itertools.product(range(count), repeat=length)
            if min(len(list(spell)) for _, spell in itertools.groupby(path)) >= least
        ]
    )
    logs = likelihood[range(length), paths].sum(axis=1) + first[paths[:, 0]] + last[paths[:, -1]]
    logs += moves[range(1, length), paths[:, :-1], paths[:, 1:]].sum(axis=1)
    total, chances, at_first, counts = chain.smooth(likelihood, first, moves, last, least)
    assert total == pytest.approx(logsumexp(logs), abs=1e-9)
    held = np.eye(count)[paths]
    np.testing.assert_allclose(chances, np.einsum("p,ptk->tk", softmax(logs), held), atol=1e-10)
    np.testing.assert_allclose(at_first, chances[0], atol=1e-10)
    if least == 1:
        pairs = np.einsum("p,pti,ptj->tij", softmax(logs), held[:, :-1], held[:, 1:])
        np.testing.assert_allclose(counts[1:], pairs, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_density_the_prior_draws_and_the_step_agree_with_enumeration(kind):
    declare, prior = KINDS[kind]
    with pm.Model() as model:
        pm.Poisson("y", pt.as_tensor(RATES)[declare()], observed=Y)
    with np.errstate(divide="ignore"):
        logs = np.array([np.log(chance) + poisson(path) for _, path, chance in prior])
    logp, names = model.compile_logp(), [each.name for each in model.value_vars]
    for (point, _, _), expected in list(zip(prior, logs, strict=True))[:: len(prior) // 40 + 1]:
        assert logp({x: point[x] for x in names}) + np.log(point.get("size", 1)) == pytest.approx(expected)
    density = Density(model)
    assert density.summed(density.conditionals).eval() == pytest.approx(logsumexp(logs))

    assert_paths_follow(pm.draw(model["r"], 600, random_seed=1), prior, [chance for _, _, chance in prior])
    points = run(bts.RegimeStep(model=model), model, 1000, np.random.default_rng(1))
    assert_paths_follow(list(map(density.conditionals[0].regimes.path, points)), prior, softmax(logs))
    if kind == "threshold":  # within its cell a threshold is uniform
        squares = [x["r_threshold"][0] ** 2 + x["size"] ** 2 / 12 for x, _, _ in prior]
        assert_mean([x["r_threshold"][0] ** 2 for x in points], softmax(logs) @ squares)
        assert_mean([x["r_variable"] for x in points], softmax(logs) @ [x["r_variable"] for x, _, _ in prior])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["breaks", "thresholds", "markov"])
def test_a_likelihood_that_mixes_the_rows_gets_metropolis_moves_with_the_right_law(kind):
    declare, prior = KINDS[kind]
    with pm.Model() as model:
        regime = declare()
        rates = pt.as_tensor(RATES)[regime]
        pm.Poisson("y", rates[1:] + rates[:-1] / 2, observed=Y[1:])
        pm.Potential("fewer", -0.1 * regime.sum() ** 2)
    logs = [
        np.log(chance)
        + stats.poisson.logpmf(Y[1:], RATES[x][1:] + RATES[x][:-1] / 2).sum()
        - 0.1 * x.sum() ** 2
        for _, x, chance in prior
    ]
    step = bts.RegimeStep(model=model, compile_kwargs={"mode": "FAST_COMPILE"})
    points = run(step, model, 1500 if kind == "markov" else 400, np.random.default_rng(2))
    assert_paths_follow(list(map(step.samplers[0].regimes.path, points)), prior, softmax(logs))


@pytest.mark.slow
def test_two_regimes_in_one_likelihood_have_their_joint_law():
    with pm.Model() as model:
        first, second = KINDS["markov"][0](), bts.BreakRegimes("s", 6)
        pm.Poisson("y", 1.0 + 3 * first + 2 * second, observed=Y)
    pairs = list(itertools.product(markov_prior(6, MOVES), break_prior(6, 2, 1)))
    weights = softmax(
        [np.log(a[2] * b[2]) + stats.poisson.logpmf(Y, 1 + 3 * a[1] + 2 * b[1]).sum() for a, b in pairs]
    )
    points = run(bts.RegimeStep(model=model), model, 1500, np.random.default_rng(3))
    assert_paths_follow([x["r"] for x in points], [a for a, _ in pairs], weights)
    assert_mean([x["s_start"][0] for x in points], weights @ [b[0]["r_start"][0] for _, b in pairs])


@pytest.mark.parametrize(
    ("kind", "jumps"),
    [
        ("threshold", False),
        pytest.param("breaks", True, marks=pytest.mark.slow),
        pytest.param("markov", True, marks=pytest.mark.slow),
    ],
)
def test_drawing_the_data_and_then_the_rest_keeps_the_prior(kind, jumps):
    """Geweke's test, with two values missing. The rates' conjugate draw reads the imputed values too."""
    (declare, prior), seen = KINDS[kind], np.array([True, False, True, True, False, True])
    count = 1 + max(path.max() for _, path, _ in prior)
    shapes = np.array([4.0, 9.0, 6.0])[:count]
    with pm.Model() as model:
        rate = pm.Gamma("rate", shapes, 3.0)
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Poisson("y", rate[declare()], observed=np.ma.masked_array(Y, ~seen))
    data = model.rvs_to_values[model["y_observed"]] = pytensor.shared(Y[seen], shape=(4,))
    rng, step = np.random.default_rng(4), bts.RegimeStep(model=model)
    regimes, point, paths, rates, jumped = step.samplers[0].regimes, model.initial_point(0), [], [], []
    if jumps:
        step.modes.may_jump = True  # also between labellings, which is as valid
    step.setup_chain(rng, int(jumps), 0)
    for _ in range(1200):
        y = rng.poisson(np.exp(point["rate_log__"])[regimes.path(point)])
        data.set_value(y[seen])
        point, (stat,) = step.step(point | {"y_unobserved": y[~seen]})
        path, y[~seen] = regimes.path(point), point["y_unobserved"]
        paths.append(path), jumped.append(stat["regime_jumped"])
        if not (jumps and len(paths) % 4):  # the jumps alone move the rates in between
            drawn = rng.gamma(shapes + np.bincount(path, y, count), 1 / (3 + np.bincount(path, None, count)))
            point = point | {"rate_log__": np.log(drawn)}
        rates.append(np.exp(point["rate_log__"]))
    assert (np.mean(jumped) > 0.1) == jumps
    assert_paths_follow(paths, prior, [chance for _, _, chance in prior])
    for own in stats.gamma.cdf(rates, shapes, scale=1 / 3).T:
        assert az.ess(own[None]) > 100
        assert_mean(own, 1 / 2)
        assert_mean((own - 0.5) ** 2, 1 / 12)


def exact_gamma_poisson(y, prior, shapes, beta):
    """The log evidence, each path's probability and the rates' means, with the rates integrated out."""
    held = np.eye(len(shapes))[np.array([path for _, path, _ in prior])] * ~np.isnan(y)[:, None]
    totals, sizes = shapes + np.nan_to_num(y) @ held, beta + held.sum(axis=1)
    logs = (gammaln(totals) - gammaln(shapes) + shapes * np.log(beta) - totals * np.log(sizes)).sum(axis=1)
    logs += np.log([chance for _, _, chance in prior]) - np.nansum(gammaln(y + 1))
    return logsumexp(logs), softmax(logs), softmax(logs) @ (totals / sizes)


def assert_evidence(fit, model, expected):
    found = bts.marginal_likelihood(fit, model=model, random_seed=1)
    assert found.se < 0.05
    assert abs(found.log - expected) <= SIGMAS * found.se


@pytest.mark.slow
@pytest.mark.parametrize("sample", [bts.sample, pm.sample], ids=["summed", "plain"])
def test_chains_weigh_two_distant_modes_rightly(sample):
    """One break in a series that has two, with a value missing. Nothing between them has a chance."""
    y = np.repeat([2.0, 30.0, 2.0], 10)
    y[[3, 25]], shapes, prior = (np.nan, 0), np.array([1.0, 1.0]), break_prior(30, 2, 2)
    y[[4, 5, 6, 26]] = 0, 1, 0, 3
    evidence, weights, means = exact_gamma_poisson(y, prior, shapes, 0.1)
    early = weights @ [point["r_start"][0] < 15 for point, _, _ in prior]
    assert 0.05 < early < 0.95
    with pytensor.config.change_flags(mode="NUMBA"), pm.Model() as model:
        rate = pm.Gamma("rate", shapes, 0.1)
        counts = np.ma.masked_array(np.nan_to_num(y).astype(int), np.isnan(y))
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Poisson("y", rate[bts.BreakRegimes("r", 30)], observed=counts)
        fit = sample(model=model, draws=600, tune=200, chains=2, **QUIET)
        assert_evidence(fit, model, evidence)
    starts = fit.posterior["r_start"][..., 0].values
    assert az.ess((starts < 15) * 1.0) > 200
    assert_mean(starts < 15, early)
    for k in range(2):
        assert_mean(fit.posterior["rate"][..., k], means[k])


@pytest.mark.slow
@pytest.mark.parametrize("shapes", [(2.0, 2.0), (2.0, 2.5)], ids=["exchangeable", "nearly"])
def test_switched_labels_are_named_and_the_evidence_counts_them_all(shapes):
    y, moves = np.array([1.0, 0, 2, 1, 19, 25, 22, 1, 24, 20]), np.array([[0.7, 0.3], [0.3, 0.7]])
    with pytensor.config.change_flags(mode="NUMBA"), pm.Model() as model:
        rate = pm.Gamma("rate", pm.Data("shapes", np.array(shapes)), 0.2, shape=2)
        pm.Poisson("y", rate[bts.MarkovRegimes("r", 10, moves)], observed=y)
        with pytest.warns(bts.ConvergenceWarning, match="label switching.*ordered"):
            fit = bts.sample(model, 500, chains=2, **QUIET)
        expected = exact_gamma_poisson(y, markov_prior(10, moves), np.array(shapes), 0.2)[0]
        assert_evidence(fit, model, expected)
        assert_evidence(fit.isel(chain=[0], missing_dims="ignore"), model, expected)


@pytest.mark.slow
def test_unknown_transitions_match_quadrature():
    """The stationary start depends on the transitions too, and so does its gradient."""
    with pytensor.config.change_flags(mode="NUMBA"), pm.Model() as model:
        moves = pm.Dirichlet("moves", [[3.0, 2.0], [2.0, 3.0]])
        pm.Poisson("y", pt.as_tensor([1.0, 6.0])[bts.MarkovRegimes("r", 6, moves)], observed=Y)
        fit = bts.sample(model, 800, chains=2, **QUIET)
        nodes, widths = np.polynomial.legendre.leggauss(20)
        stay, chance = (nodes + 1) / 2, widths / 2 * stats.beta.pdf((nodes + 1) / 2, 3, 2)
        paths = np.array(list(itertools.product(range(2), repeat=6)))
        likelihood = stats.poisson.pmf(Y, np.array([1, 6])[paths]).prod(axis=1)
        joint = np.array(
            [
                [[x[2] for x in markov_prior(6, [[a, 1 - a], [1 - b, b]])] * likelihood for b in stay]
                for a in stay
            ]
        )
        joint *= np.outer(chance, chance)[..., None]
        assert_evidence(fit, model, math.log(joint.sum()))
    joint /= joint.sum()
    assert_mean(fit.posterior["moves"][..., 0, 0], joint.sum(axis=(1, 2)) @ stay)
    assert_mean(fit.posterior["moves"][..., 1, 1], joint.sum(axis=(0, 2)) @ stay)
    assert_paths_follow(
        fit.posterior["r"].values.reshape(-1, 6), markov_prior(6, MOVES), joint.sum(axis=(0, 1))
    )
