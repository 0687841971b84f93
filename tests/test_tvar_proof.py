"""The threshold VAR's sampler against brute force, a joint-distribution test, and the PyMC model's density."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, multigammaln, softmax

import bayests_pymc as bts
from bayests_pymc._kernels.jit import Bound, call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._kernels.threshold_proposals import IndependenceProposal
from bayests_pymc._kernels.z_process import draw_z_parameters
from bayests_pymc._model import states
from bayests_pymc._model.enumeration import pool
from bayests_pymc._sampling.plan import SamplingPlan
from bayests_pymc._sampling.sweeper import Sweeper
from bayests_pymc.zoo.tvar.kernels.joint_move import joint_move
from bayests_pymc.zoo.tvar.kernels.layout import FIRST
from bayests_pymc.zoo.tvar.kernels.paths import advance
from bayests_pymc.zoo.tvar.priors import InverseWishart, unpack

from .proof import SIGMAS, assert_follows_prior, assert_mean, point_of, posterior_states, prior_draws, spec_of

RNG = np.random.default_rng(22)
Z = RNG.standard_normal(20).round(1)
Y = RNG.standard_normal((20, 2)) @ [[1.0, 0.5], [0.0, 0.7]]
Y[1:, 1] += 0.6 * Y[:-1, 0]
Y = pd.DataFrame(Y * (1 + (Z[:, None] > 0)) + [3.0, -1.0], columns=["a", "b"])
X = RNG.standard_normal(20)
OPTIONS = {"regimes": {1: 0.04, 2: 0.96}, "order": range(2), "trim": 7, "delay": 1}


def gappy(frame, *cells):
    frame = frame.copy()
    for cell in cells:
        frame.iloc[cell] = np.nan
    return frame


def fit_of(model, draws=1500):
    return bts.sample(model, draws, random_seed=1, progressbar=False, compute_convergence_checks=False)


class Oracle:
    """The model of `OPTIONS`, written out from its definition. ``frame`` sets the priors."""

    def __init__(self, frame, z):
        self.center, self.noise = frame.mean().to_numpy(), []
        for _, column in frame.items():
            pairs = np.column_stack([column[:-1], column[1:]])
            pairs = pairs[~np.isnan(pairs).any(axis=1)]
            self.noise.append(np.std(pairs[:, 1] - np.polyval(np.polyfit(*pairs.T, 1), pairs[:, 0])))
        self.scale = np.diag(np.square(self.noise))
        self.spreads, self.mean = (
            np.array([3, *(0.5 / np.array(self.noise))]),
            np.vstack([[0, 0], np.eye(2) / 2]),
        )
        seen = np.sort(z[:-1][~np.isnan(z[:-1])])
        self.edges = np.unique(seen[6 : len(seen) - 6])

    def structures(self, z):
        """The log prior, threshold, orders and regimes' rows of each. A filled ``z`` may split a cell."""
        rows = np.ones(len(z) - 1, bool)
        yield from ((np.log(0.02), np.nan, (order,), [rows]) for order in range(2))
        edges = np.unique(np.clip(np.append(self.edges, z[:-1]), *self.edges[[0, -1]]))
        for low, high in pairwise(edges):
            log_prior = np.log(0.24 * (high - low) / np.ptp(edges))
            for orders in product(range(2), repeat=2):
                yield log_prior, (low + high) / 2, orders, [z[:-1] <= low, z[:-1] > low]

    def regression(self, y, rows, order):
        y = y - self.center
        return np.column_stack([np.ones(len(y) - 1), y[:-1]])[rows, : 1 + 2 * order], y[1:][rows]

    def conjugate(self, y, rows, order, weights=None):
        """A regime's log evidence, a matrix t, for each row of ``weights``."""
        x, responses = self.regression(y, rows, order)
        weights = np.ones((1, len(x))) if weights is None else weights[:, rows]
        errors, scaled, n = responses - x @ self.mean[: x.shape[1]], x * self.spreads[: x.shape[1]], len(x)
        between = scaled @ scaled.T + np.eye(n) / weights[:, None]
        scatter = self.scale + errors.T @ np.linalg.solve(between, errors)
        constant = multigammaln(2 + n / 2, 2) - multigammaln(2, 2) - n * np.log(np.pi)
        dets = [np.linalg.slogdet(each)[1] for each in (self.scale, between, scatter)]
        return constant + 2 * dets[0] - dets[1] - (2 + n / 2) * dets[2]

    def given_covariance(self, y, rows, order, covariances, phi_sd=None, without=None):
        """A regime's log evidence for each covariance. The coefficient ``without`` (source, target) is held at 0."""
        x, responses = self.regression(y, rows, order)
        mean, size = self.mean.ravel() * (phi_sd is None), 2 * x.shape[1]
        prior = np.array([np.kron(np.diag(self.spreads**2), each) for each in covariances])
        if phi_sd:
            prior[:, 2:, 2:] = phi_sd**2 * np.eye(4)
        if without:
            column = prior[:, :, at := 2 + 2 * without[0] + without[1]]
            gain = column / column[:, at, None]
            mean, prior = mean - gain * mean[at], prior - gain[:, :, None] * column[:, None]
        design = np.kron(x, np.eye(2))
        noise = np.einsum("tu,dij->dtiuj", np.eye(len(x)), covariances).reshape(-1, len(design), len(design))
        whole, errors = (
            design @ prior[:, :size, :size] @ design.T + noise,
            responses.ravel() - mean[..., :size] @ design.T,
        )
        squares = (errors * np.linalg.solve(whole, errors[..., None])[..., 0]).sum(axis=-1)
        return -0.5 * (squares + np.linalg.slogdet(2 * np.pi * whole)[1])

    def covariances(self, count):
        """Draws from near the posterior, and the logs of their importance weights against the prior."""
        proposal = stats.invwishart(9, 6 * Y.cov().to_numpy())
        drawn = proposal.rvs(count, random_state=1)
        return drawn, stats.invwishart(4, self.scale).logpdf(drawn.T) - proposal.logpdf(drawn.T) - np.log(
            count
        )


def assert_matches(fit, logs, structures, error=0.0, methods=("auto",)):
    """``logs`` are those of the joint density of the series and each structure, to within ``error``."""
    chances, posterior = softmax(logs), fit.posterior
    linear, thresholds = np.array([len(s[2]) == 1 for s in structures]), np.array([s[1] for s in structures])
    assert 0.01 < chances[linear].sum() < 0.99, "both answers must have some mass"
    assert_mean(posterior["n_regimes"] == 1, chances[linear].sum(), "linear", error / 4)
    assert_mean(posterior["order"][..., 0] == 1, chances @ [s[2][0] for s in structures], "order", error / 4)
    assert_mean(
        posterior["threshold"].fillna(0)[..., 0], chances @ np.nan_to_num(thresholds), "threshold", error / 4
    )
    for method in methods:
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - logsumexp(logs)) <= SIGMAS * np.hypot(found.se, error) + 1e-8, (method, found)


@pytest.mark.slow
def test_the_default_prior_matches_enumeration():
    oracle, y = Oracle(Y, Z), Y.to_numpy()
    structures = list(oracle.structures(Z))
    logs = [
        s[0] + sum(oracle.conjugate(y, *each)[0] for each in zip(s[3], s[2], strict=True)) for s in structures
    ]
    fit = fit_of(bts.tvar(Y, Z, **OPTIONS))
    assert bts.marginal_likelihood(fit).method == "exact"
    assert_matches(fit, logs, structures, methods=("auto", "bridge"))


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "phi_sd"), [(True, None), (False, 0.4), (True, 0.4), (False, None)])
def test_other_priors_and_granger_match_integration_over_the_covariance(shared, phi_sd):
    oracle, y = Oracle(Y, Z), Y.to_numpy()
    structures, (covariances, weights) = list(oracle.structures(Z)), oracle.covariances(1000)

    def joint(without):
        found, known = [], {}
        for log_prior, _, orders, regimes in structures:
            for rows, order in zip(regimes, orders, strict=True):
                if (rows.tobytes(), order) not in known:
                    known[rows.tobytes(), order] = oracle.given_covariance(
                        y, rows, order, covariances, phi_sd, without
                    )
            terms = np.array(
                [known[rows.tobytes(), order] for rows, order in zip(regimes, orders, strict=True)]
            )
            found.append(
                log_prior + logsumexp((terms.sum(axis=0) if shared else terms) + weights, axis=-1).sum()
            )
        return np.array(found)

    priors = {"phi": pm.Normal.dist(0, phi_sd)} if phi_sd else None
    fit, logs = fit_of(bts.tvar(Y, Z, shared_variance=shared, priors=priors, **OPTIONS)), joint(None)
    shares = softmax(oracle.given_covariance(y, structures[1][3][0], 1, covariances, phi_sd) + weights)
    assert_matches(fit, logs, structures, float(np.linalg.norm(shares)))
    lagged = np.array([any(s[2]) for s in structures])
    yes = logsumexp(logs[lagged]) - logsumexp(np.array([s[0] for s in structures])[lagged])
    found = bts.hypotheses(fit, random_seed=1).loc["granger: a -> b", "yes"]
    error = found["mcse"] / (found["posterior"] * (1 - found["posterior"]))
    assert abs(found["log_bayes_factor"] - (yes - logsumexp(joint((0, 1))))) < SIGMAS * np.hypot(error, 0.02)


@pytest.mark.slow
def test_a_usual_prior_whose_limits_never_bind_matches_the_normal_one(no_graph):
    oracle, y = Oracle(Y, Z), Y.to_numpy()
    structures, (covariances, weights) = list(oracle.structures(Z)), oracle.covariances(1000)
    logs = [
        log_prior
        + sum(
            logsumexp(oracle.given_covariance(y, rows, order, covariances, 0.4) + weights)
            for rows, order in zip(regimes, orders, strict=True)
        )
        for log_prior, _, orders, regimes in structures
    ]
    fit = fit_of(bts.tvar(Y, Z, priors={"phi": pm.TruncatedNormal.dist(0, 0.4, lower=-5)}, **OPTIONS))
    shares = softmax(oracle.given_covariance(y, structures[1][3][0], 1, covariances, 0.4) + weights)
    assert_matches(fit, logs, structures, float(np.linalg.norm(shares)))


@pytest.mark.slow
@pytest.mark.parametrize("switch", ["outside", "column"])
def test_a_gap_matches_quadrature(switch):
    frame, grid = gappy(Y, (8, 0)), np.linspace(-6, 12, 91)
    oracle, logs, structures, values = (
        Oracle(frame, Z if switch == "outside" else frame["a"].to_numpy()),
        [],
        [],
        [],
    )
    for value in grid:
        y = frame.fillna(value).to_numpy()
        for s in oracle.structures(Z if switch == "outside" else y[:, 0]):
            evidence = sum(oracle.conjugate(y, *each)[0] for each in zip(s[3], s[2], strict=True))
            logs, structures, values = (
                [*logs, s[0] + evidence + np.log(0.2)],
                [*structures, s],
                [*values, value],
            )
    fit = fit_of(bts.tvar(frame, Z if switch == "outside" else "a", **OPTIONS))
    assert_matches(fit, logs, structures, 0.005)
    assert_mean(fit.posterior["y_missing"][..., 0], softmax(logs) @ values, "the gap", 0.003)


@pytest.mark.slow
def test_student_t_noise_matches_integration_over_the_weights():
    oracle, y, rng, count = Oracle(Y, Z), Y.to_numpy(), np.random.default_rng(1), 3000
    nu = rng.uniform(4, 12, (count, 1))
    weights, structures = rng.chisquare(nu, (count, 19)) / (nu - 2), list(oracle.structures(Z))
    terms = np.array(
        [
            s[0] + sum(oracle.conjugate(y, *x, weights) for x in zip(s[3], s[2], strict=True))
            for s in structures
        ]
    )
    shares = softmax(logsumexp(terms, axis=0))
    error = float(np.sqrt((shares**2).sum()))
    fit = fit_of(bts.tvar(Y, Z, noise="student-t", priors={"nu": pm.Uniform.dist(4, 12)}, **OPTIONS))
    assert_matches(fit, logsumexp(terms, axis=1) - np.log(count), structures, error)
    assert_mean(fit.posterior["nu"], shares @ nu[:, 0], "nu", error * nu.std())


TIGHT = {"covariance_root": InverseWishart(12.0, [10.0, 6.0])}
NORMAL = {"phi": pm.Normal.dist(0.1, 0.2), "slope": pm.Normal.dist(0, 0.02)}
HOLES = gappy(Y, (0, 1), (1, 0), (6, 0), (7, 0), (7, 1), (8, 1), (19, 0))
SMALL = {"order": range(2), "trim": 3, "prior_scale": 0.25}
BUILDS = {
    "outside z": lambda: bts.tvar(
        HOLES, gappy(pd.Series(Z), 3, 4, 11), delay=range(2), noise="student-t", priors=TIGHT, **SMALL
    ),
    "joint move alone": lambda: bts.tvar(
        HOLES, gappy(pd.Series(Z), 3, 4, 11), delay=range(2), priors=TIGHT, **SMALL
    ),
    "column": lambda: bts.tvar(
        HOLES,
        "a",
        regimes=range(1, 3),
        delay=range(1, 3),
        noise="student-t",
        priors=TIGHT,
        **SMALL | {"order": range(3)},
    ),
    "changes, shared": lambda: bts.tvar(
        HOLES,
        "b",
        regimes=range(1, 3),
        delay=1,
        difference=1,
        shared_variance=True,
        noise="student-t",
        priors=TIGHT,
        **SMALL,
    ),
    "a prior on the threshold": lambda: bts.tvar(
        HOLES, Z, delay=range(2), priors=TIGHT | {"threshold": pm.Laplace.dist([-0.3, 0.6], 0.3)}, **SMALL
    ),
    "usual priors": lambda: bts.tvar(
        HOLES,
        Z,
        regimes=range(1, 3),
        noise="student-t",
        priors=TIGHT | {"phi": pm.Uniform.dist(-0.2, 0.4), "intercept": pm.Laplace.dist([3, -1], 0.3)},
        **SMALL | {"order": range(3)},
    ),
    "normal prior": lambda: bts.tvar(
        HOLES, Z, regimes=range(1, 3), trend=True, noise="student-t", priors=TIGHT | NORMAL, **SMALL
    ),
}


def renew_z(spec, cursor, rng):
    z_model, state, score = spec.law.z_model, cursor.state, 0.0
    latents = np.sqrt(state.z_variance) * rng.standard_normal(len(spec.y))
    for t in range(len(latents)):
        latents[t] += state.z_coef[0] + state.z_coef[1] * score
        level = z_model.level(latents[t], np)
        cursor.path[t, 1], cursor.path[t, 2] = z_model.levels[level], (score := z_model.scores[level])
    state.z_latent[:] = latents[z_model.gaps]


def assert_keeps_the_prior(model, sweeps=12_000, schedule=None):
    """Geweke's test: drawing the series given the parameters, then the reverse, must keep the prior."""
    (plan,), rng = SamplingPlan.of_all(model), np.random.default_rng(1)
    assert plan.in_kernels
    spec, sweeper = plan.spec, Sweeper(plan)
    cursor, start, gaps = sweeper.cursor, spec.presample, spec.kernel_model.gaps
    sampler, chain = sweeper.chain, np.empty((sweeps, spec.size))
    schedule = schedule or (sweeper.sweep_moves if plan.corrected else spec.schedule)
    future, levels, early = (
        cursor.path[start:].copy(),
        cursor.path[:, FIRST:],
        gaps.series[gaps.times < start],
    )
    out, regimes = np.empty((1, 1, len(future), 2 * spec.law.k + 1)), np.empty((1, 1, len(future)), int)
    origins, draws = np.array([[start]]), cursor.buffer[None]
    draw_series = Bound(advance, spec.kernel_model, cursor, draws, origins, future, 0.0, 0, out, regimes, rng)
    cursor.buffer[:] = states.zeroed(spec, prior_draws(spec, 1, rng)[0])
    for sweep in range(sweeps):
        cursor.state.y_missing[: len(early)] = rng.normal(gaps.center[early], gaps.spread[early])
        if spec.law.z_with_gaps:
            renew_z(spec, cursor, rng)
        future[:] = cursor.path[start:]
        draw_series()
        levels[start:] = out[0, 0, :, : spec.law.k]
        cursor.state.y_missing[:] = levels[spec.law.missing]
        chain[sweep] = sampler.run(schedule, 1, rng)[0]
    assert_follows_prior(spec, chain, rng)
    first = (chain[:, spec.slots.y_missing[0]] - gaps.center[early[0]]) / gaps.spread[early[0]]
    assert_mean(first <= 0.5, stats.norm.cdf(0.5), "a gap in the presample")


@pytest.mark.slow
@pytest.mark.parametrize("case", BUILDS)
def test_joint_distribution(case):
    alone = ((joint_move,), (draw_z_parameters,)) if case == "joint move alone" else None
    assert_keeps_the_prior(BUILDS[case](), schedule=alone)


@pytest.mark.parametrize(
    "build",
    [
        *(build for case, build in BUILDS.items() if case != "usual priors"),  # its draws need correcting
        lambda: bts.tvar(np.exp(HOLES), regimes=1, order=2, transform="log", season=2, exog=X),
        lambda: bts.tvar(Y, Z, threshold=0.0, order=(1, 2), intercept=False),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_is_the_models(build())


def assert_density_is_the_models(model):
    spec, rng = spec_of(model), np.random.default_rng(1)
    drawn, others = posterior_states(spec, 3, rng), prior_draws(spec, 3, rng)
    for parameter in spec.sampled:
        if parameter.latent:
            others[:, parameter.slots] = drawn[:, parameter.slots]
    drawn, logp = np.concatenate([drawn, others]), model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    ours = np.empty(len(drawn))
    call(complete, spec.kernel_model, spec.cursor(), states.zeroed(spec, drawn), ours, rng)
    ours += states.log_prior(spec, drawn, {p.name: p.prior for p in spec.sampled}, unused=True)
    assert np.isfinite(ours).all()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([logp(point_of(model, spec, state)) for state in drawn], ours, rtol=1e-7)


def test_the_prior_on_the_root_is_an_inverse_wishart():
    prior, rng, (row, column) = (
        InverseWishart(7.0, [1.0, 2.0, 3.0]),
        np.random.default_rng(1),
        np.tril_indices(3),
    )

    def covariance(packed):
        root = unpack(packed, 3, np)
        return root @ root.mT

    drawn = prior.draw(rng, (20_000, 6), {})
    assert_mean(np.linalg.inv(covariance(drawn))[:, 2, 2], 7 / 3, "the mean precision")
    steps = 1e-6 * np.eye(6)
    jacobian = (covariance(drawn[0] + steps) - covariance(drawn[0] - steps))[:, row, column] / 2e-6
    expected = (
        stats.invwishart(7, np.diag(prior.scale)).logpdf(covariance(drawn[0]))
        + np.linalg.slogdet(jacobian)[1]
    )
    assert prior.log_density(drawn[0], {}).sum() == pytest.approx(expected, abs=1e-6)


def test_a_pooled_proposal_of_up_to_three_regimes_is_the_mixture():
    rng = np.random.default_rng(0)

    def table(*shape):
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1]).cumsum(axis=-1)

    def joint(proposal):
        """Of three regimes at each delay, and the bins of both thresholds."""
        structure, first, later = (np.diff(each[0], prepend=0.0) for each in proposal[1:])
        return structure[4:, None, None] * first[:, 1, :, None] * later[:, 0, 0]

    edges = np.tile(np.arange(6.0), (2, 1))
    each = [
        IndependenceProposal(edges, table(1, 6), table(1, 2, 2, 5), table(1, 2, 1, 1, 5, 5)) for _ in range(2)
    ]
    np.testing.assert_allclose(
        joint(pool(each, np.array([0.3, 0.7]))), 0.3 * joint(each[0]) + 0.7 * joint(each[1])
    )
