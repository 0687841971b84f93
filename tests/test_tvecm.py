"""Threshold cointegration as a user meets it: its answers, its verbs, and what it refuses."""

from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._evidence.marginal import exact
from bayests_pymc._evidence.results import results_of
from bayests_pymc._model import states
from bayests_pymc._model.factory import spec_of
from bayests_pymc._posterior.dynamics import spectral_radius
from bayests_pymc._sampling.run import run_chains
from bayests_pymc.zoo.tvar.vecm.checks import _dickey_fuller
from bayests_pymc.zoo.tvar.vecm.closing import half_lives
from bayests_pymc.zoo.tvar.vecm.process import stationary_slopes

from .proof import SIGMAS, assert_mean
from .small_fits import quick

tvecm_spec = spec_of(bts.tvecm)


def pair(below=-0.8, above=-0.15, n=250, seed=0):
    """A price that is 10 + 1.5 times its cost in the long run, and closes these shares of a gap in each step."""
    rng = np.random.default_rng(seed)
    cost, gap = 100 + rng.standard_normal(n).cumsum(), rng.standard_normal(n)
    for t in range(1, n):
        gap[t] += (1 + (below if gap[t - 1] < 0 else above)) * gap[t - 1]
    return pd.DataFrame(
        {"price": 10 + 1.5 * cost + gap, "cost": cost}, pd.date_range("2010-01-03", periods=n, freq="W")
    )


def chains(frame, draws=400, **options):
    return run_chains(tvecm_spec(frame, **{"order": 0} | options), draws, np.random.default_rng(1), tune=50)


PAIR = pair()


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """With gaps, saved and read again."""
    frame, path = pair(n=400), tmp_path_factory.mktemp("fits") / "fit.nc"
    frame.iloc[[50, 51], 0] = np.nan
    quick(bts.tvecm(frame, regimes=2, order=0), 150, tune=50).to_netcdf(path)
    with az.from_netcdf(path) as lazy:
        return lazy.load()


def test_it_finds_the_relation_and_who_keeps_to_it(fit):
    posterior = fit.posterior
    assert posterior["long_run"].sel(series="price").isnull().all()
    slope, adjustment = posterior["long_run"].sel(series="cost"), posterior["adjustment"]
    assert abs(slope.mean() - 1.5) < 4 * slope.std() < 0.15
    errors = adjustment.mean(["chain", "draw"]) - np.array([[-0.8, 0], [-0.15, 0]])
    assert (abs(errors) < 4 * adjustment.std(["chain", "draw"])).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.BayestsWarning")  # the chains are short
def test_the_summary_and_the_report_say_it_in_words(fit, tmp_path):
    found = bts.summary(fit, random_seed=1)
    assert found.equation[0].startswith("spread[t] = price[t] - 1.")
    assert found.hypotheses["posterior"]["cointegrated", "yes"] > 0.99
    assert found.explosive < 0.05
    assert set(found.dynamics.index.unique("quantity")) == {"largest_root", "mean_duration"}
    words = found.notes["Closing a gap"]
    assert "price does the adjusting" in words
    assert "cost" not in words
    below, above = (float(text.split()[0]) for text in words.split("halves in about ")[1:])
    assert below < 2 < above  # in truth 0.4 and 4.3
    page = str(bts.report(fit, tmp_path / "page.html", sensitivity=False, progressbar=False, executor=1))
    assert "Do the series move together? Yes." in page


def test_forecasts_are_levels_that_keep_the_relation(fit):
    far = bts.forecast(fit, 300, random_seed=1).predictions["y"].isel(time=-1)
    price, cost = far.sel(series="price"), far.sel(series="cost")
    spread = price - fit.posterior["long_run"].sel(series="cost") * cost - fit.posterior["threshold"][..., 0]
    # By quantiles, since a few draws have a regime that does not close a gap.
    assert np.ptp(np.quantile(spread, [0.16, 0.84])) < 6 < 20 < np.ptp(np.quantile(cost, [0.16, 0.84]))


def test_a_rise_and_a_fall_differ_and_both_end_on_the_relation(fit):
    few = fit.isel(draw=slice(None, None, 15))
    found = bts.impulse_response(few, 80, shock=[5, -5], paths=20, random_seed=1)
    gaps = found.sel(series="price") - few.posterior["long_run"].sel(series="cost", drop=True) * found.sel(
        series="cost"
    )
    left = (gaps.sel(source="price") / gaps.sel(source="price", horizon=0)).median(["chain", "draw"])
    assert left.sel(horizon=2, shock=5) > 0.5 > left.sel(horizon=2, shock=-5)
    assert abs(gaps.sel(horizon=80)).median() < 0.01
    # The first column follows a shock to the second at once, which it would not under a recursive ordering.
    covariance = few.posterior["covariance"].sel(source="cost")
    expected = 5 * covariance.sel(series="price") / covariance.sel(series="cost")
    np.testing.assert_allclose(found.sel(horizon=0, shock=5, series="price", source="cost"), expected)


def test_the_plot_has_the_spread_and_its_threshold(fit):
    *_, ax = axes = bts.plot_regimes(fit)
    assert [each.get_ylabel() for each in axes] == ["price", "cost", "spread"]
    spread, threshold = (np.asarray(line.get_ydata()) for line in ax.lines)
    assert np.mean(spread <= threshold[0]) == pytest.approx(bts.fitted(fit)["p_0"].mean(), abs=0.08)


@pytest.mark.slow
def test_for_arviz_and_backtest(fit):
    full = bts.for_arviz(fit.isel(draw=slice(20)), random_seed=1)
    assert np.isfinite(full["log_likelihood"]["y"]).all()
    assert np.isfinite(full["log_prior"]["threshold"]).all()
    factory = partial(bts.tvecm, regimes=1, order=0)
    scores = bts.backtest(
        PAIR, factory, origins=2, draws=200, executor=1, random_seed=1, progressbar=False
    ).scores
    assert (scores["rmse"] < 6).all()


@pytest.mark.slow
@pytest.mark.parametrize(("pull", "answer"), [(0.0, "no"), (-0.3, "yes")])
def test_it_tells_a_relation_from_none_among_three_series(pull, answer):
    frame = pair(pull, pull).assign(other=np.random.default_rng(1).standard_normal(250).cumsum())
    table = bts.hypotheses(chains(frame, regimes=1), random_seed=1)
    assert table["posterior"]["cointegrated", answer] > 0.9


@pytest.mark.slow
def test_neither_units_nor_the_order_of_the_columns_changes_an_answer():
    frame, options = pair(-0.5, -0.1, n=80), {"regimes": {1: 0.1, 2: 0.9}}
    fits = [chains(x, 600, **options) for x in (frame, (frame * [1e-4, -1e3] + [50, 1e7]).iloc[:, ::-1])]
    ours, theirs = (bts.hypotheses(each, random_seed=1) for each in fits)
    assert ours["posterior"].between(0.001, 0.999).all()
    assert (
        abs(ours["posterior"] - theirs["posterior"]) < SIGMAS * np.hypot(ours["mcse"], theirs["mcse"])
    ).all()
    one, other = (each.posterior["long_run"].to_numpy()[..., 1] for each in fits)
    assert_mean(1.0 * (one > 1.5) - (-1e7 / other > 1.5), 0.0)


def test_no_relation_is_the_linear_var_in_changes():
    options = {"order": range(3), "season": 2, "exog": np.sin(np.arange(250)), "transform": "log"}
    unrelated = results_of(tvecm_spec(PAIR, **options))._unrelated()
    var = spec_of(bts.tvar)(PAIR, regimes=1, difference=1, **options)
    assert exact(unrelated).log == pytest.approx(exact(var).log, abs=1e-6)


@pytest.mark.slow
def test_growth_that_passes_for_cointegration_gets_a_warning():
    frame = pd.DataFrame(
        lfilter([1], [1, -1.04], 1 + np.random.default_rng(0).standard_normal((80, 2)), axis=0)
    )
    frame[1] = pair(n=80)["cost"].to_numpy()
    with pytest.warns(bts.EvidenceWarning, match="spread does not look stationary"):
        bts.hypotheses(chains(frame, regimes=1), random_seed=1)


def test_the_estimates_agree_with_each_other_however_far_the_series_are_from_zero():
    frame = PAIR.assign(other=np.random.default_rng(1).standard_normal(250).cumsum()) + 1e6
    spec, rng = tvecm_spec(frame, regimes=2, order=0), np.random.default_rng(1)
    draws = states.values_of(spec, spec.blank_states((101,)))
    draws["long_run"] = np.array([0, 1.5, 0]) + rng.normal(0, 0.01, (101, 3))
    means = frame.mean() @ np.vstack([np.ones(101), -draws["long_run"][:, 1:].T])
    draws["threshold"] = means[:, None]
    medians = {name: np.median(each, axis=0) for name, each in draws.items()}
    (curve,) = results_of(spec).curves(None, results_of(spec).point_estimates(medians, draws))
    assert curve.thresholds[0] == pytest.approx(curve.values.mean(), abs=0.1)


def test_roots_and_half_lives_are_those_of_the_levels():
    rng, vector = np.random.default_rng(0), np.array([1, -0.8, 0.5])
    adjustment, phi = np.array([-0.1, 0.05, 0.0]), rng.normal(0, 0.15, (2, 3, 3))
    slopes = stationary_slopes(-vector[None], adjustment[None, None], phi[None, None])
    lags = np.array([np.eye(3) + np.outer(adjustment, vector) + phi[0], phi[1] - phi[0], -phi[1]])
    roots = np.abs(np.linalg.eigvals(np.vstack([np.hstack(lags), np.eye(6, 9)])))
    assert spectral_radius(slopes) == pytest.approx(roots[abs(roots - 1) > 1e-6].max())
    levels = [np.eye(3)[0]] * 3
    while levels[0] @ vector > 0.5:
        levels.insert(0, np.einsum("lij,lj->i", lags, levels[:3]))
    assert np.ceil(half_lives(slopes, 100)) == len(levels) - 3
    plain = np.array([0.9, 0.2, 1.0, -1.2]).reshape(-1, 1, 1, 1)
    np.testing.assert_allclose(half_lives(plain, 100), [*np.log(0.5) / np.log([0.9, 0.2]), np.inf, np.inf])


def test_the_dickey_fuller_statistic_is_that_of_least_squares():
    level = PAIR["cost"].to_numpy()[:14]  # too short for any lag
    slope, covariance = np.polyfit(level[:-1], np.diff(level), 1, cov=True)
    assert _dickey_fuller(level, np.zeros((14, 0))) == pytest.approx(slope[0] / covariance[0, 0] ** 0.5)


def test_a_known_relation_may_be_given_by_name():
    frame = PAIR.assign(other=pair(seed=1)["cost"])
    assert tvecm_spec(frame, long_run={"other": 0, "cost": 1.5}).options["long_run"] == [1.5, 0.0]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (PAIR.assign(price=PAIR["cost"]), {}, "'cost' is identical or exactly proportional to 'price'"),
        (PAIR.assign(price=3 - 2 * PAIR["cost"]), {}, "exactly proportional.*one of them alone"),
        (PAIR.assign(total=PAIR.sum(axis=1)), {}, "'total' is .* to 'price' and 'cost'.*Drop one"),
        (PAIR[:15], {}, "too short"),
        (PAIR[["price"]], {}, "single column"),
        (
            np.random.default_rng(0).standard_normal((60, 6)),
            {},
            "number of series of 6 is past the limit of 5",
        ),
        (PAIR, {"regimes": 4}, "regimes of 4 is past the limit of 3"),
        (PAIR, {"long_run": [1, -1.5]}, r"one number for each series after the first \(cost\)"),
        (PAIR, {"long_run": np.nan}, "long_run must be between"),
        (PAIR, {"threshold_on": "spread"}, "threshold_on must be one of"),
        (PAIR, {"priors": {"threshold": pm.Normal.dist(10, 1)}}, "needs a known long_run"),
        (PAIR, {"threshold": 1000.0}, "outside the spread's range"),
    ],
)
def test_what_is_refused(frame, options, message):
    with pytest.raises(ValueError, match=message):
        bts.tvecm(frame, **options)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PAIR.diff()[1:], "'price' and 'cost' look stationary already"),
        (PAIR.assign(price=PAIR["price"] - 1.5 * PAIR["cost"]), "^'price' looks stationary already"),
        (PAIR[:30], "The series are short"),
    ],
)
def test_what_is_warned_of(frame, message):
    with pytest.warns(bts.DataWarning, match=message):
        tvecm_spec(frame)
