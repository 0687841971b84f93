"""The sampler of threshold cointegration against a grid, a joint-distribution test, and the PyMC model's density."""

from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, multigammaln, softmax

import bayests_pymc as bts
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.sorting import bucket_sort
from bayests_pymc._model import states
from bayests_pymc._model.threshold_grid import ThresholdGrid
from bayests_pymc._sampling.run import run_chains
from bayests_pymc.zoo.tvar.priors import InverseWishart
from bayests_pymc.zoo.tvar.vecm.priors import LongRun, volumes

from .proof import SIGMAS, assert_mean, prior_draws, spec_of
from .test_tvar_proof import assert_density_is_the_models, assert_keeps_the_prior, gappy

pytestmark = pytest.mark.filterwarnings("ignore::bayests_pymc.DataWarning")  # the series are short

RNG = np.random.default_rng(31)
WALKS = pd.DataFrame(RNG.standard_normal((32, 3)).cumsum(axis=0), columns=["a", "b", "c"])
WALKS["a"] = 5 + 0.6 * WALKS["a"] + 0.8 * WALKS["b"] + 0.5 * RNG.standard_normal(32)
PAIR, LEAST = WALKS[["a", "b"]][:24], 6
REGIMES = {1: 0.002, 2: 0.048, 3: 0.95}  # which leaves each a fair share of the posterior
OPTIONS = {"regimes": REGIMES, "order": range(2), "trim": LEAST}


class Oracle:
    """The model of `OPTIONS` on `PAIR`, written out from its definition, at each of some ``slopes``."""

    def __init__(self, slopes, on_change=False, adjusts=True):
        y, vectors = PAIR.to_numpy(), np.column_stack([np.ones(len(slopes)), -slopes])
        changes = np.diff(y, axis=0)
        noise = np.array(
            [np.std(x[1:] - np.polyval(np.polyfit(x[:-1], x[1:], 1), x[:-1])) for x in changes.T]
        )
        self.scale, self.n = np.diag(noise**2), len(y) - 2
        switch = vectors @ (changes[:-1] if on_change else y[1:-1]).T
        rows, self.ordered = np.argsort(switch), np.sort(switch)
        # Each column is multiplied by its prior's spread, so that the coefficients' prior is standard.
        pull = (
            0.5
            * adjusts
            * (vectors @ (y[1:-1] - y.mean(axis=0)).T)
            / (vectors @ changes.T).std(axis=1, ddof=1)[:, None]
        )
        centred = changes - changes.mean(axis=0)
        columns = [
            np.full(rows.shape, 3.0),
            np.take_along_axis(pull, rows, 1),
            *(0.5 * centred[:-1] / noise).T[:, rows],
        ]
        self.x, self.errors = (
            np.stack(columns, -1),
            [centred[1:][rows], (centred[1:] - centred[:-1] / 2)[rows]],
        )
        self.regression = cache(self.regression)

    def regression(self, start, stop, order):
        """Of some sorted rows, with the coefficients integrated out: the log determinant, and the scatter."""
        x, errors = self.x[:, start:stop, : 2 + 2 * order], self.errors[order][:, start:stop]
        between = np.eye(stop - start) + x @ x.mT
        return np.linalg.slogdet(between)[1], errors.mT @ np.linalg.solve(between, errors)

    def evidence(self, parts):
        """Of some regressions that share a covariance: a matrix t."""
        n, (dets, scatters) = (
            sum(b - a for a, b, _ in parts),
            zip(*(self.regression(*x) for x in parts), strict=True),
        )
        constant = multigammaln(2 + n / 2, 2) - multigammaln(2, 2) - n * np.log(np.pi)
        posterior = np.linalg.slogdet(self.scale + sum(scatters))[1]
        return constant + 2 * np.linalg.slogdet(self.scale)[1] - sum(dets) - (2 + n / 2) * posterior

    def joint(self, shared, regimes=REGIMES):
        """The log density (structure, slope) of the series and each structure, and the structures' cuts and orders."""
        logs, structures, widths = [], [], np.diff(self.ordered)
        for count, weight in regimes.items():
            cuts = [(0, *x, self.n) for x in combinations(range(1, self.n), count - 1)]
            cuts = [x for x in cuts if np.diff(x).min() >= LEAST]
            cells = np.array([widths[:, np.array(x[1:-1], int) - 1].prod(axis=1) for x in cuts])
            for (ends, share), orders in product(
                zip(cuts, cells / cells.sum(axis=0), strict=True), product((0, 1), repeat=count)
            ):
                parts = [(*x, order) for x, order in zip(pairwise(ends), orders, strict=True)]
                evidence = self.evidence(parts) if shared else sum(self.evidence([x]) for x in parts)
                logs.append(np.log(weight * share / 2**count) + evidence)
                structures.append((count, ends[1], orders[0]))
        return np.array(logs), np.array(structures).T


def slope_grid(size=400):
    """Quantiles of the default prior, a Cauchy about the regression of one series' changes on the other's."""
    (aa, ab), (_, bb) = PAIR.diff().cov().to_numpy()
    return stats.cauchy(ab / bb, np.sqrt(aa * bb - ab**2) / bb).ppf((np.arange(size) + 0.5) / size)


def fit_of(**options):
    return run_chains(spec_of(bts.tvecm(PAIR, **OPTIONS | options)), 1500, np.random.default_rng(1))


def assert_close(found, log, what):
    """The grid's own error is under 0.005."""
    assert abs(found[0] - log) <= SIGMAS * found[1] + 0.005, f"{what}: {found}, not {log}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("threshold_on", "shared", "prior"),
    [("level", True, None), ("change", False, None), ("level", True, (0.5, 0.4))],
)
def test_the_posterior_and_the_hypotheses_match_a_grid(threshold_on, shared, prior):
    slopes = slope_grid() if prior is None else stats.norm(*prior).ppf((np.arange(400) + 0.5) / 400)
    logs, (regimes, first_cut, first_order) = Oracle(slopes, threshold_on == "change").joint(shared)
    logs, priors = logs - np.log(len(slopes)), prior and {"long_run": pm.Normal.dist(*prior)}
    fit = fit_of(threshold_on=threshold_on, shared_variance=shared, priors=priors)
    chances, posterior = softmax(logs), fit.posterior
    for count in REGIMES:
        assert chances[regimes == count].sum() > 0.02
        assert_mean(posterior["n_regimes"] == count, chances[regimes == count].sum(), f"{count} regimes")
    assert_mean(posterior["order"][..., 0], chances.sum(axis=1) @ first_order, "order")
    drawn = posterior["long_run"].sel(series="b").to_numpy()
    for at in np.searchsorted(chances.sum(axis=0).cumsum(), [0.05, 0.5, 0.95]).clip(1, len(slopes) - 1):
        assert_mean(drawn < slopes[at - 1 : at + 1].mean(), chances[:, :at].sum(), "long_run")
    a, b = (PAIR.diff() if threshold_on == "change" else PAIR)[1:-1].to_numpy().T
    above = a - drawn[..., None] * b > posterior["threshold"].to_numpy()[..., :1]
    assert_mean((~above).sum(axis=-1), chances.sum(axis=1) @ first_cut, "the rows in the first regime")

    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert_close((found.log, found.se), logsumexp(logs), method)
    unrelated = logsumexp(Oracle(np.ones(1), adjusts=False).joint(True, {1: 1.0})[0])
    expected = {
        "cointegrated": logsumexp(logs) - unrelated,
        "linear": -logsumexp(logs[regimes > 1]) + logsumexp(logs[regimes == 1]),
    }
    for question, row in bts.hypotheses(fit, random_seed=1).xs("yes", level=1).iterrows():
        odds, spread = (
            np.log(row["posterior"] / (1 - row["posterior"])),
            row["posterior"] * (1 - row["posterior"]),
        )
        assert_close((odds, row["mcse"] / spread), expected[question], question)


def test_the_evidence_at_a_known_relation_is_exact():
    fit = run_chains(spec_of(bts.tvecm(PAIR, long_run=0.7, shared_variance=False, **OPTIONS)), 5, RNG, tune=0)
    found = bts.marginal_likelihood(fit, method="exact")
    assert found.log == pytest.approx(logsumexp(Oracle(np.array([0.7])).joint(False)[0]), abs=1e-8)


HOLES = gappy(WALKS, (0, 1), (6, 0), (7, 0), (7, 1), (31, 0))
SMALL = {"order": range(2), "trim": 5, "prior_scale": 0.08}
TIGHT = {k: {"covariance_root": InverseWishart(30.0, [30.0, 20.0, 25.0][:k])} for k in (2, 3)}
BUILDS = {
    "level": lambda: bts.tvecm(HOLES[["a", "b"]], noise="student-t", priors=TIGHT[2], **SMALL),
    "change, three series": lambda: bts.tvecm(
        HOLES, threshold_on="change", shared_variance=False, priors=TIGHT[3], **SMALL
    ),
    "known threshold": lambda: bts.tvecm(
        HOLES[["a", "b"]],
        threshold_on="change",
        threshold=0.0,
        priors=TIGHT[2]
        | {"adjustment": pm.Normal.dist([-0.05, 0.0], 0.04), "long_run": pm.Normal.dist(1, 0.5)},
        **SMALL,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", BUILDS)
def test_joint_distribution(case):
    assert_keeps_the_prior(BUILDS[case](), 6000)


@pytest.mark.parametrize(
    "build",
    [
        BUILDS["level"],
        *(pytest.param(BUILDS[case], marks=pytest.mark.slow) for case in list(BUILDS)[1:]),
        lambda: bts.tvecm(np.exp(WALKS), long_run=[0.8, 0], order=(0, 2), trim=8, transform="log", season=2),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_is_the_models(build())


def test_the_prior_of_the_relation_is_a_multivariate_cauchy():
    covariance, rng = WALKS.diff().cov().to_numpy(), np.random.default_rng(1)
    prior, center = LongRun(covariance, np.eye(3)), np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    shape = np.linalg.inv(covariance[1:, 1:]) * (covariance[0, 0] - center @ covariance[1:, 0])
    drawn = prior.draw(rng, (20_000, 3), {})
    expected = stats.multivariate_t(center, shape, df=1).logpdf(drawn[:5, 1:])
    np.testing.assert_allclose(prior.log_density(drawn[:5], {})[:, 1:].sum(axis=1), expected)
    assert_mean(np.abs((drawn[:, 1:] - center).sum(axis=1)) < np.sqrt(shape.sum()), 0.5)


def test_a_bridges_coordinates_have_the_jacobian_that_they_claim():
    spec = spec_of(bts.tvecm(WALKS, regimes=3, order=0))
    given = states.values_of(spec, prior_draws(spec, 1, np.random.default_rng(1))[0])
    for name in ("long_run", "threshold", "adjustment", "intercept"):
        prior, value = spec.parameters[name].prior, given[name]
        point = prior.to_line(value, given)
        back, terms = prior.from_line(point, given)
        steps = 1e-6 * np.eye(value.size).reshape(-1, *value.shape)
        slopes = [
            (prior.from_line(point + x, given)[0] - prior.from_line(point - x, given)[0]).ravel()
            for x in steps
        ]
        np.testing.assert_allclose(back, value, atol=1e-9)
        assert np.broadcast_to(terms, value.shape).sum() == pytest.approx(
            np.linalg.slogdet(np.array(slopes) / 2e-6)[1], abs=1e-5
        )


@pytest.mark.parametrize("kind", ["smooth", "ties", "an outlier", "constant"])
def test_sorting_and_the_thresholds_volumes_on_awkward_values(kind):
    values = np.random.default_rng(1).standard_normal(300)
    values = {"ties": values.round(), "an outlier": np.append(values, 1e9), "constant": 0 * values}.get(
        kind, values
    )
    ordered, grid = np.empty_like(values), ThresholdGrid(values, 40)
    call(bucket_sort, values, ordered, rows := np.empty(len(values), np.int64))
    np.testing.assert_array_equal(ordered, values[rows])
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_allclose(
        volumes(ordered, len(values), 40), np.exp([grid.log_volume(x) for x in range(3)])
    )
