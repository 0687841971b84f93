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
from bayests_pymc._model import states
from bayests_pymc._model.factory import spec_of
from bayests_pymc._posterior.averaging import Limits
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._posterior.paths import Paths
from bayests_pymc._posterior.process import process_of
from bayests_pymc._workflows import origins
from bayests_pymc._workflows.scores import RandomWalk, Scoring, crps, mean_error, score_paths

from .proof import SIGMAS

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
        means,
        means,
        sds,
        np.zeros((count, steps)),
        states.pack(spec, {"intercept": 0, "variance": 1, "nu": 6}, (count,)),
        {},
    )


def test_the_log_score_of_student_noise_has_the_stated_variance():
    grid = np.linspace(-200, 200, 40_001)
    process, paths = constant_paths(2, len(grid), 0.0, 2.0, noise="student-t")
    scores = score_paths([(process, paths)], Limits(), 0, grid, Scoring(0.9, {}))
    density = np.exp(scores[:, 3])
    assert [np.trapezoid(density * grid**k, grid) for k in (0, 2)] == pytest.approx([1, 4], rel=1e-4)


def test_a_mixture_is_scored_in_the_users_units():
    parts = [constant_paths(3, 2, 1.0, 0.5, transform="log"), constant_paths(1, 2, 2.0, 0.5)]
    (mean, _, _, log, *_), below = score_paths(parts, Limits(0.0), 0, np.array([2.5, -1.0]), Scoring(0.9, {}))
    laws = stats.lognorm(0.5, scale=np.e), stats.norm(2, 0.5)
    assert mean == pytest.approx(0.75 * laws[0].mean() + 0.25 * 2)
    assert log == pytest.approx(np.log(0.75 * laws[0].pdf(2.5) + 0.25 * laws[1].pdf(2.5)))
    assert below[3] == -np.inf


@pytest.mark.parametrize(
    ("total", "means", "variances", "targets"),
    [(False, [2, 2], [2, 3], [4, 0]), (True, [2, 4], [2, 9], [4, 4])],
)
def test_the_random_walk_counts_gaps_as_steps(total, means, variances, targets):
    """The sum of two values has the gap's shock and the first step's twice, and the second's once."""
    past = np.array([0.0, 1, np.nan, 3, 2, np.nan])
    found = RandomWalk(past, Scoring(0.8, {"q": 0.01}, total)).score(past, np.array([4.0, 0.0]))
    law = stats.t(3, means, np.sqrt(4 / 3 * np.array(variances)))
    expected = [means, *law.interval(0.8), law.ppf(0.01), law.logpdf(targets), law.cdf(targets)]
    np.testing.assert_allclose(np.delete(found, 5, axis=1).T, expected)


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


@pytest.fixture
def fits(monkeypatch):
    """Those that a backtest makes."""
    made, sample = [], origins.sample_quietly
    monkeypatch.setattr(origins, "sample_quietly", lambda *given: made.append(sample(*given)) or made[-1])
    return made


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"noise": "skew-t", "volatility": "gjr"},
        {"transform": "log", "difference": 1, "deseason": 4},
    ],
    ids=["leverage", "adjusted"],
)
def test_between_refits_the_forecasts_are_those_of_the_old_draws_on_the_longer_series(fits, options):
    exog = autoregression(80, 2)
    y = np.exp(0.2 * (autoregression(80) + exog + np.arange(80) % 4))
    y.iloc[[71, 74, 75]] = np.nan
    model = partial(bts.ar, order=2, **options)
    asked = {"steps": 2, "origins": 9, "refit_every": 9, "quantiles": [0.1, 0.9], "exog": exog}
    found = bts.backtest(y, {"AR": model}, **asked, **QUICK | {"draws": 500}).forecasts.loc["AR"]
    assert [len(open_fit(fit).process.original) for fit in fits] == [70]
    for origin in (69, 70, 72, 75, 76, 77):
        known = y.iloc[: origin + 1].loc[: y.iloc[: origin + 1].last_valid_index()]
        steps = origin + 3 - len(known)
        paths = bts.forecast(fits[0], steps, y=known, exog=exog, paths=4, random_seed=0).predictions["y"]
        paths, rows = paths.values.reshape(-1, steps)[:, -2:], found.loc[y.index[origin]]
        for column, level in (("q0.1", 0.1), ("q0.9", 0.9)):
            shares = (paths < rows[column].to_numpy()).mean(axis=0)
            assert shares == pytest.approx([level] * 2, abs=SIGMAS * np.sqrt(0.09 * (1 / 1000 + 1 / 4000)))


@pytest.mark.slow
def test_nothing_after_an_origin_reaches_its_forecast_between_refits():
    y = autoregression(70)
    y.iloc[[60, 62, 63]] = np.nan
    changed, models = y + 1000 * (np.arange(70) > 63), {"AR": partial(bts.ar, order=2, difference=1)}
    first, second = (
        bts.backtest(each, models, origins=list(y.index[58:67]), refit_every=9, **QUICK).forecasts[FORECAST]
        for each in (y, changed)
    )
    same = (first == second).all(axis=1).unstack("model")
    assert same.eq(np.arange(58, 67) <= 63, axis=0).all(axis=None)


def test_totals_and_their_quantiles_match_the_law_of_white_noise(fits):
    y = pd.Series(np.random.default_rng(0).normal(1, 2, 1530))
    asked = {"steps": 3, "origins": 20, "refit_every": 12, "quantiles": [0.2, 0.7], "total": True}
    result = bts.backtest(y, {"AR": partial(bts.ar, order=0)}, **asked, **QUICK | {"draws": 1000})
    assert [len(open_fit(fit).process.original) for fit in fits] == [1508, 1520]
    rows, score = result.forecasts.loc["AR"].xs(3, level="horizon"), result.scores.loc["AR", 3]
    total, law = y.rolling(3).sum().to_numpy()[-20:], stats.norm(3 * y.mean(), 3**0.5 * y.std())
    np.testing.assert_allclose(rows["observed"], total)
    error = SIGMAS * 0.5 / 2000**0.5  # of a probability, from 2,000 paths
    np.testing.assert_allclose(rows["pit"], law.cdf(total), atol=error)
    np.testing.assert_allclose(law.cdf(rows[["q0.2", "q0.7"]]), [[0.2, 0.7]] * 20, atol=error)
    np.testing.assert_allclose(rows["mean"], law.mean(), atol=2 * error * law.std())
    np.testing.assert_allclose(np.exp(rows["log_score"]), law.pdf(total), atol=error * 0.2)
    errors = total - rows["q0.2"]
    assert score["loss_q0.2"] == pytest.approx(np.maximum(0.2 * errors, -0.8 * errors).mean())
    assert list(score[["breaches_q0.2", "breaches_q0.7"]]) == [sum(errors < 0), sum(total > rows["q0.7"])]
    assert list(score[["expected_q0.2", "expected_q0.7"]]) == pytest.approx([4, 6])
    # The walk's variance too is estimated only at a refit.
    widths = result.forecasts.loc["random walk"].xs(1, level="horizon").eval("upper - lower").round(9)
    assert widths.value_counts().tolist() == [12, 8]
    axes = bts.plot_backtest(result)
    assert list(axes[5].lines[0].get_ydata()) == list(score[["breaches_q0.2", "breaches_q0.7"]])
    assert len(axes[7].lines[2].get_ydata()) == score["breaches_q0.2"]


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
        (AR1, {"quantiles": [5]}, ValueError, "Each of quantiles"),
        (AR1, {"refit_every": 0}, ValueError, "refit_every"),
        (bts.tar, {"z": y.mask(y.index == "1912Q1"), "refit_every": 5}, ValueError, "z is missing at 1912Q1"),
        (AR1, {"z": y}, TypeError, "no factory has a parameter"),
        ({"random walk": AR1}, {}, ValueError, "label of a baseline"),
    ]:
        with pytest.raises(error, match=cause):
            bts.backtest(y, factory, **options, **QUICK)
