"""The AR(1) about a spline trend: its sampler, its evidence, and what it refuses."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._evidence.results import results_of
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import marginal
from bayests_pymc.datasets import simulate_spline_ar
from bayests_pymc.zoo.spline import hypotheses
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

SHORT = simulate_spline_ar(length=14, rho=0.2, slope=-0.4, slope_change=1.2, random_seed=3).to_numpy() + 5
X = np.random.default_rng(4).normal(2, 1, len(SHORT))
GAPPED = np.where(np.isin(np.arange(len(SHORT)), [4, 5, 9]), np.nan, SHORT)
PRIORS = tight(slope=0.5, slope_change=1.0)
VARIANCE = stats.invgamma(4, scale=3)


def sample(model, draws=1000, **options):
    return bts.sample(model, draws, random_seed=1, progressbar=False, **options)


def unit_root(fit, **options):
    return bts.hypotheses(fit, random_seed=1, **options).loc["unit_root", "yes"]


def log_likelihood(y, design, rho, variances):
    """The density of the observed ``y[t] - y[0]``, one multivariate normal, for columns of prior sd 1."""
    t = np.flatnonzero(~np.isnan(y))[1:]
    if rho == 1:
        errors = np.minimum(t, t[:, None])
    else:  # the covariance of u[t] - u[0] in a stationary AR(1)
        errors = (rho ** abs(t - t[:, None]) - rho**t - rho ** t[:, None] + 1) / (1 - rho**2)
    columns = design[t] - design[0]
    covariance = columns @ columns.T + variances[:, None, None] * errors
    squares = np.linalg.solve(covariance, y[t] - y[0]) @ (y[t] - y[0])
    return -0.5 * (squares + np.linalg.slogdet(2 * np.pi * covariance)[1])


def brute_force(y, counts, spacing, *, exog=None, chance=0.5, rho_prior=None, variance=VARIANCE.logpdf):
    """The log joint density of the series with each hypothesis and set of knots, under `PRIORS`."""
    t, rows, rho_prior = np.arange(len(y)), [], rho_prior or stats.uniform(0, 1)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    rhos = np.interp(nodes, [-1, 1], rho_prior.support())
    weights = weights / 2 * np.ptp(rho_prior.support()) * rho_prior.pdf(rhos)
    variances = np.exp(np.arange(-3, 3.5, 0.2))
    log_weights = variance(variances) + np.log(0.2 * variances)
    for count in counts:
        sets = [k for k in itertools.combinations(t, count) if np.diff([0, *k, t[-1]]).min() >= spacing]
        for knots in sets:
            others = [] if exog is None else [exog]
            design = np.column_stack([0.5 * t, *(np.maximum(t - k, 0) for k in knots), *others])
            logs = [logsumexp(log_likelihood(y, design, rho, variances) + log_weights) for rho in (*rhos, 1)]
            for root, log in enumerate(
                [logsumexp(logs[:-1], b=weights * (1 - chance)), logs[-1] + np.log(chance)]
            ):
                rows.append((root, count, knots[-1] if knots else -1, log - np.log(len(sets) * len(counts))))
    table = pd.DataFrame(rows, columns=["unit_root", "n_knots", "last_knot", "log"])
    return table.assign(probability=softmax(table["log"]))


def assert_posterior(fit, table):
    draws = fit["posterior"].to_dataset()
    draws["last_knot"] = draws["knot"].fillna(-1).max("join")
    for name in {"unit_root", "n_knots", "last_knot"}.intersection(draws.data_vars):
        for value, expected in table.groupby(name)["probability"].sum().items():
            assert_mean(draws[name] == value, expected, f"P({name} = {value})")


def assert_evidence(fit, table, method):
    found = bts.marginal_likelihood(fit, method=method, random_seed=1)
    assert found.se < 0.05
    assert abs(found.log - logsumexp(table["log"])) < SIGMAS * found.se + 1e-4
    return found


def assert_answer(fit, table):
    found = unit_root(fit)
    assert found["mcse"] < 0.03
    assert abs(found["posterior"] - table["probability"] @ table["unit_root"]) < SIGMAS * found["mcse"] + 1e-4


@pytest.fixture(scope="module")
def enumerated():
    priors = PRIORS | {"beta": pm.Normal.dist(0, 1), "rho": pm.Uniform.dist(-0.5, 1)}
    model = bts.spline_ar(SHORT, n_knots=range(4), trim=3, unit_root=0.7, exog=X, priors=priors)
    table = brute_force(SHORT, range(4), 3, exog=X, chance=0.7, rho_prior=stats.uniform(-0.5, 1.5))
    return sample(model, 4000), table


@pytest.mark.slow
def test_sampler_matches_enumeration(enumerated):
    assert_posterior(*enumerated)


@pytest.mark.slow
def test_evidence_matches_enumeration(enumerated):
    assert assert_evidence(*enumerated, "auto").method == "exact"
    assert_evidence(*enumerated, "bridge")
    assert_answer(*enumerated)


@pytest.mark.parametrize("rare", [0.005, 0.5])
def test_answers_without_enumeration(enumerated, monkeypatch, rare):
    """By quadrature at each draw's knots; and, where no draw is trusted, by bridges."""
    monkeypatch.setattr(hypotheses, "MOST_SETS", 0)
    monkeypatch.setattr(hypotheses, "_RARE", rare)
    assert unit_root(enumerated[0])["mcse"] > 0
    assert_answer(*enumerated)


@pytest.mark.slow
def test_gaps_and_counts_that_are_not_adjacent():
    fit = sample(bts.spline_ar(GAPPED, n_knots={0: 1, 2: 1}, trim=3, priors=PRIORS), 3000)
    table = brute_force(GAPPED, (0, 2), 3)
    assert_posterior(fit, table)
    assert_answer(fit, table)
    assert assert_evidence(fit, table, "auto").method == "rao-blackwell"
    assert_evidence(fit, table, "bridge")


def test_priors_that_are_not_conjugate():
    priors = {name: PRIORS[name] for name in ("slope", "slope_change")}
    priors |= {"sigma": pm.HalfNormal.dist(1), "rho": pm.Beta.dist(2, 3)}
    fit = sample(bts.spline_ar(SHORT, n_knots=range(2), trim=3, priors=priors), 600, tune=100, cores=1)
    table = brute_force(SHORT, range(2), 3, rho_prior=stats.beta(2, 3), variance=stats.chi2(1).logpdf)
    assert_posterior(fit, table)
    assert_answer(fit, table)
    assert_evidence(fit, table, "auto")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (
            GAPPED,
            {
                "n_knots": range(4),
                "trim": 2,
                "exog": X - 2,
                "priors": tight(slope=0.1, slope_change=0.2, beta=0.5),
            },
        ),
        (
            np.r_[SHORT[0], np.nan, GAPPED] - 5,
            {
                "n_knots": 2,
                "trim": 3,
                "presample": 3,
                "priors": tight(slope=0.1, slope_change=0.2, intercept=1),
            },
        ),
    ],
)
def test_joint_distribution(y, options):
    assert_joint_distribution(bts.spline_ar(y, **options), sweeps=15_000)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (GAPPED, {"season": 3, "exog": X, "presample": 2}),
        (SHORT, {"knots": [4, 9], "unit_root": 0, "exog": X, "priors": {"intercept": pm.Normal.dist(3, 2)}}),
        (SHORT, {"n_knots": 0, "unit_root": 1, "priors": {"slope": pm.Normal.dist(1, 0.01)}}),
    ],
)
def test_density_agrees(y, options):
    assert_density_agrees(bts.spline_ar(y, **options))


def test_a_steep_long_trend_costs_no_precision():
    """Adding a line to the series, and its slope to the prior's mean, changes nothing."""
    y, logs = simulate_spline_ar(length=20_000, slope_change=0.01, random_seed=1), []
    for slope in (0.0, 300.0):
        priors = PRIORS | {"slope": pm.Normal.dist(slope, 1)}
        model = bts.spline_ar(y + slope * y.index.to_numpy(), knots=[10_000], priors=priors)
        logs.append(hypotheses.enumerate_knots(spec_of(model)))
    np.testing.assert_allclose(*logs, atol=1e-3, rtol=0)


@pytest.mark.parametrize("rho", [1.0, -0.5, 0.5])
def test_quadrature_finds_a_narrow_peak(rho):
    """At the top of rho's range, at its foot, and within it."""
    y = simulate_spline_ar(length=3000, rho=rho, n_knots=0, random_seed=2)
    spec = spec_of(bts.spline_ar(y, n_knots=0, unit_root=0, priors=PRIORS))
    roots = np.sin(np.pi / 2 * (np.arange(3000) + 0.5) / 3000) ** 2
    widths, variances = np.pi / 3000 * np.sqrt(roots * (1 - roots)), np.exp(np.arange(-0.3, 0.6, 0.02))
    grid = spec.blank_states((len(roots), len(variances)))
    grid[..., spec.slots.rho[0]], grid[..., spec.slots.variance[0]] = roots[:, None], variances
    logs = np.empty(grid.shape[:2])
    call(marginal, spec.kernel_model, spec.cursor(), grid.reshape(-1, spec.size), logs.reshape(-1))
    expected = logsumexp(logs + VARIANCE.logpdf(variances), b=widths[:, None] * 0.02 * variances)
    assert results_of(spec).exact_evidence() == pytest.approx(expected, abs=1e-3)


def test_probabilities_ignore_units_and_a_longer_presample_cuts_the_series():
    def evidence(y, **options):
        return hypotheses.enumerate_knots(spec_of(bts.spline_ar(y, **options)))

    plain, scaled = (evidence(y, n_knots=range(3), exog=X) for y in (SHORT, 1000 * SHORT + 50))
    np.testing.assert_allclose(plain, scaled + 13 * np.log(1000), rtol=1e-7)
    longer = np.r_[40.0, np.arange(5), SHORT]
    for cut, whole in (({"n_knots": 2}, {"n_knots": 2}), ({"knots": [6]}, {"knots": [12]})):
        shared = {"priors": PRIORS, "trim": 0.2}
        np.testing.assert_allclose(
            evidence(SHORT, **cut, **shared), evidence(longer, presample=7, **whole, **shared)
        )


@pytest.mark.parametrize("alone", [0, 1])
def test_one_hypothesis_alone_is_tested_under_the_same_priors(alone):
    priors = PRIORS | {"rho": pm.Uniform.dist(0.5, 1)}
    fits = [sample(bts.spline_ar(SHORT, knots=[7], unit_root=p, priors=priors), 500) for p in (alone, 0.5)]
    assert unit_root(fits[0])["posterior"] == pytest.approx(unit_root(fits[1])["posterior"])


@pytest.mark.slow
def test_a_remote_hypothesis_has_its_own_knots(monkeypatch):
    """The draws' knots suit the stationary model, so averaging over them would understate the unit root."""
    fit = sample(bts.spline_ar(simulate_spline_ar(rho=0.2, random_seed=1), n_knots=range(2)))
    exact = unit_root(fit)
    monkeypatch.setattr(hypotheses, "MOST_SETS", 0)
    found = unit_root(fit)
    assert exact["log_bayes_factor"] < -20
    assert (
        abs(found["log_bayes_factor"] - exact["log_bayes_factor"])
        < SIGMAS * found["mcse"] / found["posterior"]
    )


@pytest.mark.slow
def test_a_variable_of_the_enclosing_model_as_rho():
    with pm.Model() as model:
        bts.spline_ar(SHORT, n_knots=1, trim=3, priors=PRIORS | {"rho": pm.Data("known", 0.3)}, name="a")
    fit = sample(model, 500, tune=20, cores=1)
    table = brute_force(SHORT, (1,), 3, rho_prior=stats.uniform(0.3, 1e-9))
    assert_mean(fit["posterior"]["a::unit_root"], table["probability"] @ table["unit_root"])


@pytest.mark.slow
def test_plain_pymc():
    with bts.spline_ar(GAPPED, n_knots=range(3), trim=3):
        fit = pm.sample(20, tune=5, chains=1, random_seed=1, quiet=True, compute_convergence_checks=False)
        pm.compute_log_likelihood(fit, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
        prior = pm.sample_prior_predictive(100, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"})[
            "prior"
        ]
    assert np.isfinite(fit["log_likelihood"]["y"]).all()
    assert ((prior["rho"] == 1) == prior["unit_root"]).all()
    assert (prior["intercept"].isnull() == prior["unit_root"]).all()
    assert (prior["knot"].notnull().sum("join") == prior["n_knots"]).all()
    assert prior["knot"].diff("join").min() >= 3


@pytest.fixture(scope="module")
def bent():
    y = simulate_spline_ar(length=120, rho=0.85, slope_change=2.0, random_seed=1)
    y = y.set_axis(pd.date_range("2000-01", periods=len(y), freq="MS"))
    return y, sample(bts.spline_ar(y))


def test_forecasts_continue_the_last_segment(bent):
    y, fit = bent
    draws, last = fit["posterior"].to_dataset(), len(y) - 1

    def trend(t):
        hinges = (draws["slope_change"] * np.maximum(t - draws["knot"], 0)).sum("join")
        return draws["intercept"].fillna(0) + draws["slope"] * t + hinges

    assert set(np.unique(draws["unit_root"])) == {0, 1}
    expected = trend(last + 24) + draws["rho"] ** 24 * (y.iloc[-1] - trend(last))
    assert_mean(bts.forecast(fit, 24, random_seed=1)["predictions"]["y"].isel(time=-1) - expected, 0.0)


@pytest.mark.slow
def test_a_saved_fit_dates_its_knot(bent, tmp_path):
    y, fit = bent
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    assert unit_root(saved)["posterior"] == unit_root(fit)["posterior"]
    knots, segments = bts.summary(saved, random_seed=1).notes.values()
    draws = fit["posterior"].to_dataset().stack(sample=["chain", "draw"]).isel(join=0)
    structures = draws[["n_knots", "unit_root"]].to_dataframe()[["n_knots", "unit_root"]]
    draws = draws.isel(sample=(structures == list(structures.value_counts().idxmax())).all(axis=1).to_numpy())
    positions = np.quantile(draws["knot"], [0.5, 0.055, 0.945], method="lower").astype(int)
    assert list(knots.iloc[0]) == list(y.index[positions].strftime("%Y-%m"))
    slopes = [np.median(draws["slope"]), np.median(draws["slope"] + draws["slope_change"])]
    assert list(segments["median"][:2]) == pytest.approx(slopes)
    table = bts.fitted(saved)
    assert table["knot_probability"].sum() == pytest.approx(float(fit["posterior"]["n_knots"].mean()))
    assert np.abs(table["trend"] - y).max() < 8


def test_plot_trend(bent):
    y, fit = bent
    upper, lower = bts.plot_trend(fit, ax=Figure().subplots(2))
    trend, chances = upper.lines[1].get_ydata(), lower.lines[0].get_ydata()
    band = upper.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_array_equal(upper.lines[0].get_ydata(), y)
    assert band.min() < trend.min() < trend.max() < band.max() < trend.max() + 10
    assert chances.argmax() == fit["posterior"]["knot"].to_series().mode()[0]
    with pytest.raises(ValueError, match="takes a fit of spline_ar"):
        bts.plot_trend(sample(bts.ar(SHORT, order=1), 50, compute_convergence_checks=False))


def test_knots_as_dates_years_or_positions(bent):
    def knots(y, given):
        return spec_of(bts.spline_ar(y, knots=given)).options["knots"]

    assert knots(bent[0], ["2001-02", pd.Timestamp("2005-01-01"), 70]) == [13, 60, 70]
    assert knots(bent[0], "2001-02") == [13]
    assert knots(pd.Series(SHORT, range(1990, 2004)), [3, 1999]) == [3, 9]
    assert len(bts.spline_ar(bent[0], trim=0.3).coords["join"]) == 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"priors": "paper"}, ValueError, "stops before their priors"),
        ({"n_knots": 4, "trim": 3}, ValueError, "room for 3, not 4"),
        ({"trim": 0.6}, ValueError, "room for 0, not 1"),
        ({"n_knots": range(10**9)}, ValueError, "past the limit"),
        ({"knots": [13]}, ValueError, "a position from 1 to 12"),
        ({"knots": [8, 3]}, ValueError, "increasing order"),
        ({"knots": [3.5]}, TypeError, "integer position or a date"),
        ({"knots": [3], "n_knots": 2}, ValueError, "Leave one of them out"),
        ({"unit_root": 1.5}, ValueError, "between 0 and 1"),
        ({"presample": 5}, ValueError, "presample=4 or presample=7"),
        ({"exog": np.r_[np.nan, X[1:]]}, ValueError, "use presample=2"),
        ({"exog": np.arange(14.0)}, ValueError, "collinear with the trend"),
        ({"priors": {"rho": pm.Uniform.dist(1, 2)}}, ValueError, "no mass"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        bts.spline_ar(GAPPED, **options)
