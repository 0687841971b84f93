"""The threshold sampler against enumeration, its own prior, and the PyMC model's density."""

import itertools

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc._kernels.chain import fill_gaps
from bayests_pymc._kernels.z_gaps import draw_z_gaps
from bayests_pymc._kernels.z_process import draw_z_parameters
from bayests_pymc.zoo.tar.kernels.blocks import move_structure
from bayests_pymc.zoo.tar.kernels.joint_move import joint_move
from bayests_pymc.zoo.tar.kernels.scan import scan_thresholds
from tests.proof import (
    SIGMAS,
    assert_density_agrees,
    assert_joint_distribution,
    assert_mean,
    spec_of,
    tight,
)

RNG = np.random.default_rng(7)
Y = np.round(RNG.standard_normal(20), 1)  # rounded, so that there are ties
Z = np.round(np.maximum(RNG.standard_normal(20) + 0.6, 0), 1)
X = RNG.standard_normal(20)
PRIORS = tight(intercept=0.7, phi=0.3)
LOG_V = np.linspace(-5, 4, 91)
LOG_V_PRIOR = stats.invgamma(4, scale=3).logpdf(np.exp(LOG_V)) + LOG_V + np.log(0.1)


def gappy(values, *places):
    values = values.copy()
    values[list(places)] = np.nan
    return values


def by_variance(response, columns, sds, means=0.0):
    """The log evidence of a regression at each variance of the grid, from its marginal covariance."""
    values, vectors = np.linalg.eigh((columns * sds**2) @ columns.T)
    rotated, total = vectors.T @ (response - (columns * means).sum(axis=1)), values + np.exp(LOG_V)[:, None]
    return -0.5 * (np.log(2 * np.pi * total) + rotated**2 / total).sum(axis=1)


def enumerate_tar(y, z, counts, delays, lag_sets, least, shared, exog=None, cdfs=(np.asarray,) * 2):
    """Each (regimes, delay, threshold cells, lag sets) with its log joint density, by brute force.

    ``cdfs`` are those of each threshold's prior, up to a factor.
    """
    t, found = np.arange(2, len(y)), []
    fixed = np.column_stack([np.ones(len(y))] + ([] if exog is None else [exog]))
    for count, delay in itertools.product(counts, delays):
        variable, sets, cache = z[t - delay], [], {}
        edges = np.unique(variable)
        for cells in itertools.combinations(range(len(edges) - 1), count - 1):
            regime = (variable[:, None] > edges[list(cells)]).sum(axis=1)
            if np.bincount(regime, minlength=count).min() >= least:
                sets.append(
                    (cells, regime, np.prod([np.diff(cdfs[j](edges))[c] for j, c in enumerate(cells)]))
                )
        sets = [each for each in sets if each[2] > 0]
        for (cells, regime, width), lags in itertools.product(
            sets, itertools.product(lag_sets, repeat=count)
        ):
            parts = []
            for j, own in enumerate(lags):
                rows = t[regime == j]
                if (key := (tuple(rows), own)) not in cache:
                    columns = np.column_stack([fixed[rows], *(y[rows - lag] for lag in own)])
                    sds = np.array([0.7] * fixed.shape[1] + [0.3] * len(own))
                    cache[key] = by_variance(y[rows], columns, sds, 0.2 * (sds == 0.3))
                parts.append(cache[key])
            log = sum(logsumexp(part + LOG_V_PRIOR) for part in ([sum(parts)] if shared else parts))
            log += np.log(
                width / sum(s[2] for s in sets) / len(counts) / len(delays) / len(lag_sets) ** count
            )
            found.append((count, delay, edges[cells[0]] if cells else np.nan, lags[0], log))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("case", ["setar", "tar", "shared", "subsets", "change"])
def test_posterior_and_evidence_match_enumeration(case):
    priors = PRIORS | {"phi": pm.Normal.dist(0.2, 0.3)}
    options = {"regimes": range(1, 4), "delay": range(1, 3), "trim": 4, "priors": priors, "order": range(3)}
    counts, delays, lag_sets, variable = (1, 2, 3), (1, 2), [(), (1,), (1, 2)], Y
    if case == "subsets":
        options |= {"order": None, "lags": range(1, 3), "exog": X, "regimes": range(1, 3)}
        priors["beta"], counts, lag_sets = pm.Normal.dist(0, 0.7), (1, 2), [*lag_sets, (2,)]
    if case == "change":
        options |= {"threshold_on": "change", "delay": 1}
        delays, variable = (1,), np.diff(Y, prepend=np.nan)
    if case == "tar":
        model, variable = bts.tar(Y, Z, **options), Z
    else:
        model = bts.setar(Y, shared_variance=case == "shared", **options)
    rows = enumerate_tar(Y, variable, counts, delays, lag_sets, 4, case == "shared", options.get("exog"))
    logs = np.array([row[-1] for row in rows])
    weights = np.exp(logs - logsumexp(logs))

    def chance(event):
        return sum(weight for row, weight in zip(rows, weights, strict=True) if event(*row[:-1]))

    fit = bts.sample(model, 3000, random_seed=1, progressbar=False)
    posterior = fit.posterior
    for count in counts:
        assert_mean(posterior["n_regimes"] == count, chance(lambda r, *_, c=count: r == c), "regimes")
    if len(delays) > 1:
        assert_mean(posterior["delay"] == 2, chance(lambda r, d, *_: r > 1 and d == 2), "delay")
    cut = np.sort(variable[1:-1])[8]
    assert_mean(posterior["threshold"][..., 0] < cut, chance(lambda r, d, edge, _: edge < cut), "threshold")
    for lag in (1, 2):
        assert_mean(posterior["phi"][..., 0, lag - 1] != 0, chance(lambda *row, i=lag: i in row[3]), "lag")
    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - logsumexp(logs)) < SIGMAS * found.se + 1e-6
    linear = bts.hypotheses(fit, random_seed=1).loc["linear", "yes"]
    assert abs(linear["posterior"] - chance(lambda r, *_: r == 1)) < SIGMAS * linear["mcse"] + 1e-6


@pytest.mark.slow
def test_a_gap_and_the_evidence_match_quadrature():
    """The gap is a lag, a response and the threshold variable of a later row."""
    y, grid, t = gappy(Y, 9), np.linspace(-6, 6, 1200, endpoint=False) + 0.005, np.arange(1, 20)
    logs = []
    for value in grid:
        filled = np.where(np.isnan(y), value, y)
        sides = [t[filled[t - 1] <= 0.25], t[filled[t - 1] > 0.25]]
        parts = [
            by_variance(filled[s], np.column_stack([s * 0 + 1, filled[s - 1]]), np.array([0.7, 0.3]))
            for s in sides
        ]
        logs.append(sum(logsumexp(part + LOG_V_PRIOR) for part in parts) + np.log(0.01))
    weights = np.exp(logs - logsumexp(logs))
    fit = bts.sample(
        bts.setar(y, threshold=0.25, order=1, delay=1, priors=PRIORS), 3000, random_seed=1, progressbar=False
    )
    gap = fit.posterior["y_missing"].sel(gap=9)
    assert_mean(gap, weights @ grid)
    assert_mean(gap > 0.25, weights @ (grid > 0.25))
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs)) < SIGMAS * found.se


@pytest.mark.parametrize("noise", ["normal", "student-t"])
def test_joint_distribution_of_a_setar_with_structure_and_gaps(noise):
    model = bts.setar(
        gappy(Y[:19], 1, 5, 6, 7, 8, 12),
        regimes=range(1, 4),
        order=range(3),
        delay=range(1, 3),
        trim=2,
        noise=noise,
        priors=PRIORS,
    )
    assert_joint_distribution(model)


def run_only(model, *blocks):
    spec = spec_of(model)
    moves = {"noise": spec.noise.move, scan_thresholds: spec.noise.corrected(scan_thresholds)}
    moves[joint_move] = *spec.noise.corrected(joint_move), fill_gaps
    spec.moves = lambda: tuple(moves.get(block, (block,)) for block in blocks)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"order": range(3)}, {"lags": range(1, 3), "shared_variance": True}])
def test_joint_distribution_of_a_setar_under_the_joint_move_alone(options):
    options |= {"regimes": range(1, 4), "delay": range(1, 3), "trim": 2, "priors": PRIORS}
    model = bts.setar(gappy(Y[:15], 6), noise="student-t", **options)
    run_only(model, joint_move, "noise")
    assert_joint_distribution(model, sweeps=40_000)


@pytest.mark.slow
def test_the_joint_move_alone_moves_every_gap_and_the_structure_as_the_other_moves_do():
    """Two samplers of one posterior. In the first, only joint moves change the regimes' parameters or the gaps of y."""
    data = bts.datasets.simulate_tar(design=2, length=60, random_seed=3)
    y, z = (
        gappy(data["y"].to_numpy(), 1, 9, 10, 11, 13, 30, 58),
        gappy(data["z"].to_numpy(), 9, 14, 15, 30, 40),
    )
    found = []
    for blocks in [
        (joint_move, joint_move, draw_z_parameters, draw_z_gaps),
        (move_structure, "noise", draw_z_parameters, draw_z_gaps),
    ]:
        model = bts.tar(y, z, regimes=range(2, 4), order=range(3), delay=range(2), priors=PRIORS)
        run_only(model, *blocks)
        spec_of(model).shared_gaps = joint_move not in blocks
        found.append(bts.sample(model, 2500, random_seed=1, progressbar=False).posterior)
    for name in ("n_regimes", "threshold", "order", "phi", "sigma", "y_missing", "z_missing"):
        for at in np.ndindex(found[0][name].shape[2:]):
            ours, theirs = (each[name].values[:, :, *at] for each in found)
            for cut in np.nanquantile(theirs, [0.2, 0.8]):
                below = (theirs <= cut) * 1.0
                error = below.std() / np.sqrt(az.ess(below, method="mean")) if below.std() else 0.0
                assert_mean(ours <= cut, below.mean(), f"{name}{at}", error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blocks", "noise"),
    [
        (None, {"noise": "student-t"}),
        ((joint_move, "noise", draw_z_parameters), {"noise": "student-t"}),
        ((joint_move, scan_thresholds, "noise", draw_z_parameters), {"noise": "skew-t", "volatility": "gjr"}),
    ],
    ids=["all", "joint move", "joint move and scan under skew and leverage"],
)
def test_joint_distribution_of_a_tar_with_gaps_in_both(blocks, noise):
    model = bts.tar(
        gappy(Y[:18], 1, 4, 7, 8, 10),
        gappy(Z[:18], 3, 4, 5, 11),
        order=range(1, 3),
        delay=range(2),
        trim=2,
        priors=PRIORS,
        **noise,
    )
    z_model = spec_of(model).law.z_model
    if blocks:
        run_only(model, *blocks)

    def renew(cursor, rng):
        state, score, latents = cursor.state, 0.0, np.sqrt(cursor.state.z_variance) * rng.standard_normal(18)
        for t in range(18):
            latents[t] += state.z_coef[0] + state.z_coef[1] * score
            level = np.searchsorted(z_model.cuts[1:-1], latents[t])
            cursor.path[t, 1], score = z_model.levels[level], z_model.scores[level]
            cursor.path[t, 2] = score
        state.z_latent[:] = latents[z_model.gaps]

    assert_joint_distribution(model, sweeps=40_000, renew=renew)


@pytest.mark.slow
def test_joint_distribution_of_the_scan_alone():
    """Nothing else moves the thresholds, which have a prior of the user's. A gap falls inside their cells."""
    priors = tight() | {"threshold": pm.Normal.dist(0.3, 0.6)}
    options = {"regimes": 3, "order": 0, "delay": 1, "trim": 2, "volatility": "garch"}
    model = bts.setar(gappy(Y[:15], 6), intercept=False, priors=priors, **options)
    run_only(model, scan_thresholds, "noise")
    assert_joint_distribution(model)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bts.ar(Y, lags=[1, 3], trend=True, season=3, exog=X),
        lambda: bts.setar(Y, regimes=2, order=(1, 2), delay=range(1, 3), priors=PRIORS),
        lambda: bts.setar(gappy(Y, 1, 8, 9), order=range(3), noise="student-t"),
        lambda: bts.setar(Y, regimes=2, order=1, threshold_on="average", window=2, shared_variance=True),
        lambda: bts.tar(Y, Z, threshold=0.45, lags=range(1, 3), intercept=False),
    ],
)
def test_the_kernels_density_is_the_models(build):
    assert_density_agrees(build())


@pytest.mark.slow
def test_the_kernels_density_is_the_models_with_gaps_in_z():
    model = bts.tar(gappy(Y, 7), gappy(Z, 3, 4, 11), order=1, z_order=2, trim=3)
    assert_density_agrees(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.ConvergenceWarning")
def test_correcting_by_the_whole_density_leaves_the_gaps_of_z_as_they_are():
    """A potential that is always 0 changes no posterior, but has every move corrected."""

    def model():
        return bts.tar(Y, gappy(Z, 5, 6, 12), threshold=0.45, order=0, delay=0, priors=tight(intercept=1))

    with model() as watched:
        pm.Potential("nothing", 0 * watched["z_missing"].sum())
    plain, corrected = (
        bts.sample(each, 600, tune=50, chains=2, cores=1, random_seed=1, progressbar=False)
        .posterior["z_latent"]
        .values
        for each in (model(), watched)
    )
    assert_mean((corrected**2 - plain**2).mean(axis=-1), 0.0)


@pytest.mark.slow
def test_evidence_given_a_z_with_a_gap_is_a_mixture_over_its_regime():
    """p(y | observed z) averages the two complete-data evidences by the chance of each under z's own model."""
    options = {"threshold": 0.45, "order": 1, "delay": 0, "priors": PRIORS, "z_order": 0}
    fit = bts.sample(bts.tar(Y, gappy(Z, 9), **options), 3000, random_seed=1, progressbar=False)
    z_model, t = spec_of(bts.tar(Y, gappy(Z, 9), **options)).law.z_model, np.arange(1, 20)
    mean, sd = np.meshgrid(np.linspace(-2, 2, 161), np.exp(np.linspace(-1.5, 1.5, 121)))
    cdf = stats.norm.cdf((z_model.cuts[:, None, None] - mean) / sd)
    weights = np.diff(cdf, axis=0)[np.searchsorted(z_model.levels, np.delete(Z, 9))].prod(axis=0)
    weights *= stats.norm.pdf(mean) * stats.invgamma(2, scale=1).pdf(sd**2) * sd**2
    low = (weights * cdf[np.searchsorted(z_model.levels, 0.45)]).sum() / weights.sum()
    logs = []
    for value, share in ((0.0, low), (1.0, 1 - low)):
        z = np.where(np.arange(20) == 9, value, Z)
        sides = [t[z[t] <= 0.45], t[z[t] > 0.45]]
        parts = [
            by_variance(Y[s], np.column_stack([s * 0 + 1, Y[s - 1]]), np.array([0.7, 0.3])) for s in sides
        ]
        logs.append(np.log(share) + sum(logsumexp(part + LOG_V_PRIOR) for part in parts))
    assert_mean(fit.posterior["z_missing"][..., 0] <= 0.45, np.exp(logs[0] - logsumexp(logs)))
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs)) < SIGMAS * found.se
