"""The momentum TAR against quadrature, its own prior, and the PyMC model's density."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._evidence import tempering
from bayests_pymc._evidence.results import results_of
from bayests_pymc._kernels.chain import Chain
from bayests_pymc._kernels.gaps import move_gaps
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc.zoo.mtar import hypotheses
from bayests_pymc.zoo.mtar.kernels.pairs import draw_pairs
from bayests_pymc.zoo.mtar.kernels.swaps import swap_changes
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

RNG = np.random.default_rng(7)
Y = np.round(RNG.standard_normal(20), 1)
Y[12] = Y[11]  # no change counts as falling
X = RNG.standard_normal(20)
LOG_V = np.linspace(-5, 4, 46)
LOG_V_PRIOR = stats.invgamma(4, scale=3).logpdf(np.exp(LOG_V)) + LOG_V + np.log(0.2)

# The regimes' priors differ, so that conditioning on their equality is no mere dropping of one.
MOMENTS = {
    "intercept": ([0.1, -0.2], [0.7, 0.5]),
    "beta": ([0.0, 0.0], [0.4, 0.4]),
    "rho": ([-0.5, -0.2], [0.3, 0.6]),
    "phi": ([0.2, -0.1], [0.5, 0.3]),
}
RESTRICTIONS = {
    ("asymmetry", "both"): {},
    ("asymmetry", "rho_only"): {"phi": [[1, -1]]},
    ("asymmetry", "phi_only"): {"rho": [[1, -1]]},
    ("asymmetry", "none"): {"rho": [[1, -1]], "phi": [[1, -1]]},
    ("unit_root", "none"): {},
    ("unit_root", "rising_only"): {"rho": [[0, 1]]},
    ("unit_root", "falling_only"): {"rho": [[1, 0]]},
    ("unit_root", "both"): {"rho": [[1, 0], [0, 1]]},
}


def priors(*names):
    found = {"variance": pm.InverseGamma.dist(4, 3)}
    for name in ("intercept", "rho", "phi", *names):
        mean, sd = (np.array(x)[:, None] if name in ("phi", "beta") else np.array(x) for x in MOMENTS[name])
        found[name] = pm.Normal.dist(mean, sd)
    return found


def gappy(values, *places):
    values = values.copy()
    values[list(places)] = np.nan
    return values


def sample(model, draws=1000):
    return bts.sample(model, draws, random_seed=1, progressbar=False)


def brute_force(y, lags, restriction, presample, exog=None, log_v_prior=LOG_V_PRIOR):
    """The log evidence of each complete series in y (..., time), under a restriction."""
    t, dy = np.arange(presample, y.shape[-1]), np.diff(y, prepend=np.nan)
    columns = [("intercept", 1.0), ("rho", y[..., t - 1]), *(("phi", dy[..., t - lag]) for lag in lags)]
    columns += [] if exog is None else [("beta", exog[t])]
    regimes, errors, loadings = np.stack([dy[..., t - 1] <= 0, dy[..., t - 1] > 0], axis=-1), dy[..., t], []
    for name, column in columns:
        mean, covariance = np.array(MOMENTS[name][0]), np.diag(MOMENTS[name][1]) ** 2
        if name in restriction:
            zero = np.array(restriction[name])
            keep = np.eye(2) - covariance @ zero.T @ np.linalg.solve(zero @ covariance @ zero.T, zero)
            mean, covariance = keep @ mean, keep @ covariance
        values, vectors = np.linalg.eigh(covariance)
        design = regimes * np.asarray(column)[..., None]
        errors = errors - design @ mean
        loadings.append(design @ (vectors * np.sqrt(values.clip(0))))
    axes, singular, _ = np.linalg.svd(np.concatenate(loadings, axis=-1), full_matrices=False)
    along = (errors[..., None, :] @ axes) ** 2
    rest, total = (errors**2).sum(axis=-1)[..., None] - along.sum(axis=-1), singular[..., None, :] ** 2
    total = total + np.exp(LOG_V)[:, None]
    deviance = (np.log(total) + along / total).sum(axis=-1) + rest / np.exp(LOG_V)
    deviance += (len(t) - total.shape[-1]) * LOG_V + len(t) * np.log(2 * np.pi)
    return logsumexp(log_v_prior - deviance / 2, axis=-1)


def assert_hypotheses(table, logs, tolerance):
    for question in ("asymmetry", "unit_root"):
        keys = [key for key in RESTRICTIONS if key[0] == question]
        expected, found = softmax([logs[key] for key in keys]), table.loc[keys]
        assert (abs(found["posterior"] - expected) <= SIGMAS * found["mcse"] + tolerance * expected).all()


@pytest.mark.parametrize(
    ("options", "lag_sets"),
    [
        ({"order": {0: 1, 1: 2, 2: 1}}, {(): 0.25, (1,): 0.5, (1, 2): 0.25}),
        ({"lags": {1: 0.5, 2: 0.8}, "exog": X}, {(): 0.1, (1,): 0.1, (2,): 0.4, (1, 2): 0.4}),
    ],
)
def test_complete_series_matches_enumeration(options, lag_sets):
    exog = options.get("exog")
    fit = sample(bts.mtar(Y, priors=priors(*["beta"] * (exog is not None)), **options), 2000)
    logs = {
        key: np.array([brute_force(Y, lags, each, 3, exog) + np.log(p) for lags, p in lag_sets.items()])
        for key, each in RESTRICTIONS.items()
    }
    full, used = logs["asymmetry", "both"], fit.posterior["phi"].values[:, :, 0] != 0
    for lags, probability in zip(lag_sets, softmax(full), strict=True):
        assert_mean((used == np.isin([1, 2], lags)).all(axis=-1), probability, f"lags {lags}")
    exact, bridged = (bts.marginal_likelihood(fit, method=m, random_seed=1) for m in ("auto", "bridge"))
    assert (exact.method, exact.log) == ("exact", pytest.approx(logsumexp(full), abs=1e-6))
    assert abs(bridged.log - exact.log) < SIGMAS * bridged.se
    table = bts.hypotheses(fit)
    assert not table["mcse"].any()
    assert_hypotheses(table, {key: logsumexp(each) for key, each in logs.items()}, 1e-6)


@pytest.fixture(scope="module")
def two_gaps():
    """A fit, the gaps' grid, and each hypothesis's log density by order on it."""
    nodes = np.arange(-4.45, 4.5, 0.1)  # the regimes switch at multiples of 0.1, between the nodes
    filled = np.tile(Y, (len(nodes), len(nodes), 1))
    filled[..., 7] = nodes[:, None]
    filled[..., 8] = nodes + 1e-9 * (-1) ** np.arange(len(nodes))  # and on the diagonal, which is shared out
    logs = {
        key: np.stack([brute_force(filled, lags, each, 2) for lags in ((), (1,))]) + np.log(0.01 / 2)
        for key, each in RESTRICTIONS.items()
    }
    return sample(bts.mtar(gappy(Y, 7, 8), order=range(2), priors=priors()), 2000), filled[..., 7:9], logs


GRID_ERROR = 2e-3  # the midpoint rule's, of the order of its step squared over 12


@pytest.mark.slow
def test_gaps_match_quadrature(two_gaps):
    fit, grid, logs = two_gaps
    weights, gaps = softmax(logs["asymmetry", "both"]), fit.posterior["y_missing"].values
    assert_mean(fit.posterior["order"] == 1, weights[1].sum(), "order")
    for statistic in (
        lambda x: x[..., 0],
        lambda x: x[..., 1] ** 2,
        lambda x: x[..., 0] > Y[6],
        lambda x: x[..., 1] > x[..., 0],
        lambda x: x[..., 1] < Y[9],
    ):
        assert_mean(statistic(gaps), (weights * statistic(grid)).sum(), reference_error=GRID_ERROR)
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs["asymmetry", "both"])) < SIGMAS * found.se + GRID_ERROR


@pytest.mark.slow
@pytest.mark.parametrize("by_tempering", [False, True])
def test_hypotheses_with_gaps_match_quadrature(two_gaps, by_tempering, monkeypatch):
    fit, _, logs = two_gaps
    if by_tempering:
        monkeypatch.setattr(hypotheses, "_EVEN", 0.999)
        monkeypatch.setattr(tempering, "_OVERLAP", 0.47)
    table = bts.hypotheses(fit, random_seed=1)
    assert table["mcse"].between(1e-9, 0.01).all()
    assert_hypotheses(table, {key: logsumexp(each) for key, each in logs.items()}, GRID_ERROR)


def test_tail_of_a_complete_series():
    y = np.random.default_rng(1).standard_normal(150)
    chosen = {name: prior for name, prior in priors().items() if name != "phi"}
    table = bts.hypotheses(sample(bts.mtar(y, order=0, priors=chosen), 500))
    grid = {key: brute_force(y, (), each, 2) for key, each in RESTRICTIONS.items() if key[0] == "unit_root"}
    expected = grid.pop(("unit_root", "both")) - logsumexp(list(grid.values())) + np.log(3)
    assert expected < -20
    # The oracle's step is 1.8 sds of the log variance here, which leaves it an error of 0.005.
    assert table["log_bayes_factor"]["unit_root", "both"] == pytest.approx(expected, abs=0.02)
    assert table["posterior"]["asymmetry", "both"] == pytest.approx(
        table["posterior"]["asymmetry", "rho_only"]
    )


@pytest.mark.slow
def test_tail_with_many_gaps_is_a_ratio_of_evidence():
    y = gappy(np.random.default_rng(1).standard_normal(200), *range(4, 196, 3))
    options = {"order": 0, "priors": tight(intercept=1, rho=0.7)}
    fit = sample(bts.mtar(y, **options))
    unit_root = sample(bts.mtar(y, order=0, priors=tight(intercept=1, rho=1e-7)))
    one, other = (bts.marginal_likelihood(each, random_seed=1) for each in (unit_root, fit))
    table = bts.hypotheses(fit, random_seed=1).loc["unit_root"]
    found = np.log(table["posterior"]["both"] / table["posterior"]["none"])
    error = np.linalg.norm([one.se, other.se, table["mcse"]["both"] / table["posterior"]["both"]])
    assert found < -15
    assert abs(found - (one.log - other.log)) < SIGMAS * error < 1


@pytest.mark.slow
def test_own_moves_of_gaps_agree_with_the_shared_kernel():
    """With unlike regimes, and gaps alone, in pairs, in a long run, in the presample and near the end."""
    spec = spec_of(bts.mtar(gappy(np.r_[Y, X[:9]], 1, 3, 4, 7, *range(9, 14), 16, 17, 27), lags=[1, 3]))
    cursor, chains = spec.cursor(), np.empty((2, 20_000, spec.size))
    cursor.state.coef[:], cursor.state.variance[:] = [[0.8, -0.3, 0.5, -0.3], [-0.6, -0.9, -0.4, 0.4]], 0.7
    for blocks, chain in zip(((draw_pairs, swap_changes), (move_gaps, move_gaps)), chains, strict=True):
        chain[:] = Chain(spec.kernel_model, cursor).run((blocks,), len(chain), np.random.default_rng(1))
    ours, shared = chains[..., spec.slots.y_missing]
    for power in (1, 2):
        for gap, difference in enumerate((ours**power - shared**power).T):
            assert_mean(difference, 0, f"moment {power} of gap {gap}")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"order": range(3)}, {"lags": range(1, 3), "exog": X}])
def test_joint_distribution(options):
    sds = {"intercept": 0.5, "rho": 0.1, "phi": 0.25} | ({"beta": 0.4} if "exog" in options else {})
    model = bts.mtar(gappy(Y, 1, 5, 8, 9, 10, 11), priors=tight(**sds), **options)
    assert_joint_distribution(model, sweeps=8000)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"order": 1, "trend": True}),
        (Y, {"order": 0, "intercept": False, "priors": "paper"}),
        (gappy(Y, 2, 7, 8, 9), {"lags": range(1, 3), "season": 2}),
        (gappy(Y, 15), {"order": range(3), "exog": X, "priors": "paper"}),
    ],
)
def test_density_agrees(y, options):
    assert_density_agrees(bts.mtar(y, **options))


@pytest.mark.slow
def test_other_prior_on_sigma_is_integrated_and_survives_saving(tmp_path):
    chosen = priors() | {"sigma": pm.HalfNormal.dist(0.5)}
    del chosen["variance"]
    fit = bts.sample(
        bts.mtar(Y, order=1, priors=chosen),
        300,
        tune=100,
        cores=1,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    fit.to_netcdf(tmp_path / "fit.nc")
    sigma = np.exp(LOG_V / 2)
    log_prior = stats.halfnorm(scale=0.5).logpdf(sigma) + np.log(0.1 * sigma)
    logs = {key: brute_force(Y, (1,), each, 2, None, log_prior) for key, each in RESTRICTIONS.items()}
    assert_hypotheses(bts.hypotheses(az.from_netcdf(tmp_path / "fit.nc")), logs, 1e-6)


def test_hypotheses_refuse_a_prior_that_is_not_normal():
    model = bts.mtar(Y, order=1, priors={"phi": pm.Laplace.dist(0, 1)})
    fit = az.from_dict({"posterior": {"variance": np.ones((1, 1))}})
    with pytest.raises(ValueError, match=r"prior on phi is Laplace.*normal one"):
        bts.hypotheses(fit, model=model)


def test_probabilities_do_not_depend_on_the_units():
    y = bts.datasets.us_unemployment()
    one, other = (bts.hypotheses(sample(bts.mtar(each, trend=True), 500)) for each in (y, 1000 * y + 50))
    np.testing.assert_allclose(one["log_bayes_factor"], other["log_bayes_factor"], atol=1e-6)


def test_paper_priors_are_the_symmetric_least_squares_fit():
    y = gappy(Y, 9)
    found = spec_of(bts.mtar(y, order=1, priors="paper", prior_scale=3)).parameters
    level = pd.Series(y - np.nanmean(y))
    rows = pd.concat([level.shift(), level.diff().shift(), level.diff()], axis=1).dropna().to_numpy()
    estimate, (squares,), *_ = np.linalg.lstsq(rows[:, :2], rows[:, 2], rcond=None)
    variance = squares / (len(rows) - 2)
    sds = np.sqrt(9 * variance * np.diag(np.linalg.inv(rows[:, :2].T @ rows[:, :2])))
    for name, mean, sd in zip(("rho", "phi"), estimate, sds, strict=True):
        np.testing.assert_allclose(np.ravel([found[name].prior.mean, found[name].prior.sd]), [mean, sd])
    assert found["intercept"].prior.mean == pytest.approx(-estimate[0] * np.nanmean(y))
    assert (found["variance"].prior.shape, found["variance"].prior.scale) == pytest.approx(
        (1.5, variance / 2)
    )
    with pytest.raises(ValueError, match="least-squares fit"):
        bts.mtar(gappy(Y, *range(1, 19, 3)), order=1, priors="paper")


def test_quarterly_then_monthly_dates_are_gaps():
    y = bts.datasets.simulate_mtar(random_seed=1)
    with pytest.warns(bts.DataWarning):
        fit = sample(bts.mtar(y.dropna().to_timestamp(), order=1))
    assert list(fit.posterior["gap"].to_index()) == list(y.index[y.isna()].to_timestamp())
    removed = bts.datasets.simulate_mtar(quarterly=0, random_seed=1)[y.isna()].to_numpy()
    low, high = fit.posterior["y_missing"].quantile([0.1, 0.9], ("chain", "draw")).to_numpy()
    pairs = len(removed) / 2  # neighbours are dependent
    assert abs(np.mean((low < removed) & (removed < high)) - 0.8) < SIGMAS * np.sqrt(0.16 / pairs)


def test_attractors_and_half_lives():
    fitted = open_fit(sample(bts.mtar(bts.datasets.us_unemployment(), order=1)))
    (table,) = results_of(fitted.spec).notes(fitted).values()
    intercept, rho, phi = (fitted.values[name][:, :, 1].ravel() for name in ("intercept", "rho", "phi"))
    trace = 1 + rho + phi
    root = np.abs(trace + np.sqrt(trace**2 - 4 * phi + 0j)) / 2
    expected = {"attractor": -intercept / rho, "half_life": np.where(root < 1, -1 / np.log2(root), np.inf)}
    for name, draws in expected.items():
        quantiles = np.quantile(draws, [0.5, 0.055, 0.945], method="inverted_cdf")
        np.testing.assert_allclose(table.loc[f"{name}[rising]"], quantiles, rtol=0.01)  # to the next draw


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": (1, 2)}, TypeError, "one order for all"),
        ({"order": 0, "presample": 1}, ValueError, "looks back 2"),
        ({"order": 8}, ValueError, "too few values"),
        ({"priors": {"roh": pm.Normal.dist()}}, ValueError, "rho"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        bts.mtar(Y, **options)
