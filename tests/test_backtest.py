"""`backtest`: its scores against closed forms, and that no fit sees its future."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._model.factory import spec_of
from bayests_pymc._posterior.paths import Paths
from bayests_pymc._posterior.process import process_of
from bayests_pymc._verbs.forecast import Mixture
from bayests_pymc._workflows.scores import crps, mean_error, score_mixture, score_random_walk

pytestmark = pytest.mark.filterwarnings("ignore:.*fits gave warnings")

QUICK = {"draws": 100, "tune": 50, "chains": 2, "random_seed": 1, "progressbar": False, "executor": 1}
AR1 = partial(bts.ar, order=1)
FORECAST = ["mean", "lower", "upper"]


def autoregression(length, seed=0):
    values = lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=length))
    return pd.Series(values, pd.period_range("1900Q1", periods=length, freq="Q"))


def normal_crps(error, sd):
    u = error / sd
    return sd * (u * (2 * stats.norm.cdf(u) - 1) + 2 * stats.norm.pdf(u) - 1 / np.sqrt(np.pi))


def test_crps_is_unbiased_even_with_few_draws():
    found = crps(np.random.default_rng(0).normal(0, 2, (5, 40_000)), np.full(40_000, 1.0))
    assert abs(found.mean() - normal_crps(1.0, 2.0)) < 4 * found.std() / 200
    assert crps(np.array([[0.0], [1.0], [2.0], [1e150]]), np.array([1.5])) == pytest.approx(1 / 6)


def constant_paths(count, steps, mean, sd, **options):
    """The process of an AR with these options, and paths of it whose laws are all alike, with nu = 6."""
    spec = spec_of(bts.ar)(bts.datasets.nile(), order=0, **options)
    means, sds = (np.full((count, steps, 1), x) for x in (mean, sd))
    return process_of(spec), Paths(
        means, means, sds, np.zeros((count, steps)), np.full((count, spec.size), 6.0), {}
    )


def test_the_log_score_of_student_noise_has_the_stated_variance():
    grid = np.linspace(-200, 200, 40_001)
    process, paths = constant_paths(2, len(grid), 0.0, 2.0, noise="student-t")
    scores = score_mixture(Mixture(np.zeros(2), {"t": paths}, -np.inf), {"t": process}, 0, grid, 0.9)
    density = np.exp(scores[:, 3])
    assert [np.trapezoid(density * grid**k, grid) for k in (0, 2)] == pytest.approx([1, 4], rel=1e-4)


def test_a_mixture_is_scored_in_the_users_units():
    parts = {
        "log": constant_paths(3, 2, 1.0, 0.5, transform="log"),
        "raw": constant_paths(1, 2, 2.0, 0.5),
        "idle": constant_paths(0, 2, 9.0, 0.5),
    }
    processes, paths = ({label: part[i] for label, part in parts.items()} for i in (0, 1))
    mixture = Mixture(np.array([0, 0, 0, 1]), paths, 0.0)
    (mean, *_, log, _), below = score_mixture(mixture, processes, 0, np.array([2.5, -1.0]), 0.9)
    laws = stats.lognorm(0.5, scale=np.e), stats.norm(2, 0.5)
    assert mean == pytest.approx(0.75 * laws[0].mean() + 0.25 * 2)
    assert log == pytest.approx(np.log(0.75 * laws[0].pdf(2.5) + 0.25 * laws[1].pdf(2.5)))
    assert below[3] == -np.inf


def test_the_random_walk_counts_gaps_as_steps():
    found = score_random_walk(np.array([0.0, 1, np.nan, 3, 2, np.nan]), np.array([4.0, 0.0]), 0.8)
    law = stats.t(3, 2, np.sqrt(4 / 3 * np.array([2, 3])))
    assert pytest.approx(np.array([[2, 2], *law.interval(0.8), law.logpdf([4, 0])])) == found[:, :4].T


def test_the_error_of_a_mean_allows_for_overlap():
    values = np.random.default_rng(0).normal(size=2002)
    assert mean_error(values[:30], 10 * np.arange(30), 3) == pytest.approx(stats.sem(values[:30]))
    sums = np.convolve(values, np.ones(3), "valid")
    # Its variance is 9 / n, of which these weights find 3 + 2 * (2 * 0.8 + 0.6), give or take 6%.
    assert 2000 * mean_error(sums, np.arange(2000), 3) ** 2 == pytest.approx(7.4, rel=0.25)


@pytest.mark.parametrize("gap", [0, 2])
def test_scores_match_the_law_of_a_long_autoregression(gap):
    y, origin = autoregression(1500), 1490
    y.iloc[origin - gap] = 4.0
    y.iloc[origin - gap + 1 : origin + 1] = np.nan
    result = bts.backtest(y, {"AR": AR1}, steps=3, origins=[y.index[origin]], **QUICK | {"draws": 4000})
    found, past = result.forecasts.loc["AR"], y.to_numpy()[: origin - gap + 1]
    line, ahead = stats.linregress(past[:-1], past[1:]), gap + np.arange(1, 4)
    level, sigma = line.intercept / (1 - line.slope), np.std(past[1:] - line.slope * past[:-1])
    mean = level + (past[-1] - level) * line.slope**ahead
    sd = sigma * np.sqrt((1 - line.slope ** (2 * ahead)) / (1 - line.slope**2))
    error = y.to_numpy()[origin + 1 : origin + 4] - mean
    assert list(found["time"]) == list(y.index[origin + 1 : origin + 4])
    # Four Monte Carlo errors of 8,000 paths: sd / 90 for a mean, twice that for a quantile or log density.
    assert found["mean"].to_numpy() == pytest.approx(mean, abs=0.07)
    assert found["upper"].to_numpy() == pytest.approx(mean + stats.norm.ppf(0.945) * sd, abs=0.15)
    assert found["crps"].to_numpy() == pytest.approx(normal_crps(error, sd), abs=0.07)
    assert found["log_score"].to_numpy() == pytest.approx(stats.norm.logpdf(error, 0, sd), abs=0.15)
    assert result.scores.loc["AR", "rmse"].to_numpy() == pytest.approx(np.abs(error), abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["none", "y", "z"])
def test_nothing_after_an_origin_reaches_its_forecast(gaps):
    data = {"y": autoregression(90), "z": autoregression(90, 1), "exog": autoregression(90, 2)}
    if gaps != "none":
        data[gaps].iloc[78:80] = np.nan
    changed = {role: values.copy() for role, values in data.items()}
    for role, values in changed.items():
        values.iloc[82 if role == "exog" else 80 :] += 1000  # forecasts are given the future of exog
    shown = []

    def spy(y, z, exog):
        shown.append({y.index[-1], z.index[-1], exog.index[-1]})
        return bts.tar(y, z, exog=exog, regimes=2, order=1, delay=0)

    options = {"factory": {"TAR": spy, "SETAR": lambda y: bts.setar(y, order=1)}, "steps": 2} | QUICK
    first, second = (
        bts.backtest(**each, origins=["1919Q4"], **options).forecasts for each in (data, changed)
    )
    assert shown == 2 * [{pd.Period("1919Q4")}]
    assert first[FORECAST].notna().all(axis=None)
    pd.testing.assert_frame_equal(first[FORECAST], second[FORECAST], check_exact=True)
    assert (second["crps"] > 900).all()


def test_forecasts_use_the_regressors_of_their_own_dates():
    exog = 10 * autoregression(60, 3)
    y = exog + 0.01 * autoregression(60)
    y.iloc[50] = np.nan
    result = bts.backtest(y, {"AR": AR1}, exog=exog, steps=2, origins=[y.index[50]], **QUICK)
    assert result.scores.loc["AR", "rmse"].max() < 0.5


def test_models_are_averaged_over_the_same_targets():
    y, lengths = autoregression(60), []
    y.iloc[58] = np.nan

    def fragile(past):
        lengths.append(len(past))
        return AR1(past[:2] if past.index[-1] == y.index[53] else past)

    with pytest.warns(bts.BayestsWarning, match="1 of 9 fits failed.*model at 1913Q2"):
        result = bts.backtest(y, fragile, steps=2, origins=3, stride=2, window=40, **QUICK)
    assert lengths == [40, 40, 40]
    assert list(result.forecasts.index.unique("origin")) == list(y.index[[53, 55, 57]])
    assert result.scores["n"].tolist() == [1, 2] * 3
    walk, linear = (result.forecasts.loc[m].xs(2, level="horizon").iloc[1:] for m in ("random walk", "AR"))
    row = result.scores.loc["random walk", 2]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(np.diff(y.iloc[[55, 57, 59]]) ** 2)))
    assert row["log_score_gain"] == pytest.approx((walk["log_score"] - linear["log_score"]).mean())
    assert row["coverage"] == walk["observed"].between(walk["lower"], walk["upper"]).mean()


@pytest.mark.slow
def test_executors_agree_and_the_plot_shows_the_scores():
    run = partial(bts.backtest, autoregression(60).to_numpy(), {"$a$": AR1}, steps=2, origins=2)
    with ThreadPoolExecutor(2) as pool:
        first, second = run(**QUICK), run(**QUICK | {"executor": pool})
    pd.testing.assert_frame_equal(first.forecasts, second.forecasts, check_exact=True)
    axes = bts.plot_backtest(first)
    assert [line.get_label() for line in axes[1].lines] == [r"\$a\$", "AR", "random walk"]
    assert list(axes[1].lines[1].get_ydata()) == first.scores.loc["AR", "crps"].tolist()
    plt.close(axes[0].figure)


def test_refusals():
    y = autoregression(60)
    for factory, options, error, cause in [
        (lambda _: AR1(y), {"origins": 1}, ValueError, "another series than the one it was given"),
        (lambda past: AR1(np.exp(past)), {"origins": 1}, ValueError, "use its option transform"),
        (AR1, {"origins": 55}, ValueError, "too few for 55 origins"),
        (AR1, {"origins": [y.index[-1]]}, ValueError, "a value to forecast"),
        (AR1, {"origins": "1910Q1"}, TypeError, "a list of times"),
        (AR1, {"z": y}, TypeError, "no factory has a parameter"),
        ({"random walk": AR1}, {}, ValueError, "label of a baseline"),
    ]:
        with pytest.raises(error, match=cause):
            bts.backtest(y, factory, **options, **QUICK)
