"""What takes the result of `analyze`, or `analyze` itself: the verbs, `report`, `backtest` and `fit_many`."""

import re
import warnings
from dataclasses import replace
from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests_pymc as bts
from bayests_pymc._analysis.result import QUESTIONS
from bayests_pymc._analysis.saved import restore
from bayests_pymc._report import sensitivity
from bayests_pymc._report.subject import subject_of
from bayests_pymc._workflows.sampling import entropy_of, generator

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bayests_pymc.BayestsWarning"),  # the chains are very short
]

QUIET = {"executor": 1, "random_seed": 1, "progressbar": False}
NAME = "<b>sales</b>"
quick = partial(bts.analyze, families=["arima"], transform="log", outliers=False, deseason=False)


def sales(seed, length=60, season=0.0):
    noise = np.random.default_rng(seed).normal(0, 0.03, length)
    logs = 5 + noise.cumsum() + season * np.cos(2 * np.pi * np.arange(length) / 12)
    return pd.Series(np.exp(logs), pd.date_range("2010-01", periods=length, freq="MS"), name=NAME)


@pytest.fixture(scope="module")
def result():
    y = sales(1, 84, season=0.3)
    y.iloc[40] *= 3
    with warnings.catch_warnings(action="ignore", category=bts.BayestsWarning):
        return bts.analyze(y, families=["arima", "setar"], transform="log", draws=100, **QUIET)


@pytest.fixture(scope="module")
def made(result):
    return bts.report(result, **QUIET)


def test_the_report_has_the_forecast_then_the_answers_then_the_choices(result, made):
    assert list(made.answers) == [*QUESTIONS.values(), "Which model fits best?", "What comes next?"]
    assert made.answers["Is it seasonal?"][0].startswith("Yes. The probability is over 0.99")
    assert "is the ARIMA model" in made.answers["Which model fits best?"][0]
    assert re.search(r"a low of \S+ in 2017-0[678]", made.answers["What comes next?"][1])
    order = [
        "<img",
        *QUESTIONS.values(),
        "<h2>What was done",
        "Logarithms were taken",
        "What the season added",
        "One value was set aside",
        "The values that were set aside",
        "<h2>Comparison",
        "prior_scale times</th>",
        "<details open",
    ]
    assert sorted(order, key=made.html.index) == order
    assert re.search(r"One value was set aside[^\n]*2013-05", made.html)
    assert NAME not in made.html


def test_only_the_models_that_matter_are_detailed_and_they_give_no_second_verdict(result, made):
    detailed, chances = (
        re.findall(r"This is the fit &quot;(\S+)&quot;", made.html),
        result.models["probability"],
    )
    assert detailed == [label for label in result if label in ("arima", "setar") and chances[label] >= 0.1]
    assert "<h3>Hypotheses" not in made.html


def test_models_are_named_in_words_and_not_by_their_labels(result, made):
    others = [label for label in result if "-" in label]
    assert others
    assert not any(label in made.html for label in others)
    assert re.search(r"<th>ARIMA model \(.*(normal noise|constant variance)", made.html)


def test_saved_fits_give_the_same_report(result, made, tmp_path):
    for label, fit in result.items():
        fit.to_netcdf(tmp_path / f"{label}.nc", engine="h5netcdf")
    again = {label: az.from_netcdf(tmp_path / f"{label}.nc").load() for label in reversed(result)}
    restored = restore(again).analysis
    pd.testing.assert_frame_equal(restored.choices, result.choices)
    pd.testing.assert_frame_equal(restored.models, result.models)
    assert bts.report(again, **QUIET).html == made.html
    again.popitem()
    assert restore(again) is None  # the verdicts were not those of these fits


def test_a_fit_that_is_not_refitted_moves_with_its_own_side(result):
    subject, refits = subject_of(result, None, None, np.random.default_rng(0)), {}
    for nonlinear in (0, 1):
        label, fit = next(item for item in subject.fits.items() if item[1].nonlinear == nonlinear)
        gain = bts.MarginalLikelihood(fit.evidence.log + 1 + nonlinear * np.log(3), 0.0, "exact")
        refits[label] = replace(fit, evidence=gain)
    moved = sensitivity.completed(subject.fits, refits, result.models["family"])
    before, after = (subject.verdicts_from(x)["nonlinear"]["yes"] for x in (subject.fits, moved))
    assert after / (1 - after) == pytest.approx(3 * before / (1 - before))


def test_one_family_answers_with_its_own_test():
    y = bts.datasets.sunspots()
    alone = bts.analyze(
        y,
        families=["setar"],
        transform=None,
        deseason=False,
        noise="normal",
        volatility="constant",
        draws=100,
        **QUIET,
    )
    said = bts.report(alone, sensitivity=False, **QUIET).answers
    assert said["Is it nonlinear?"][0].startswith("Yes.")
    assert said["Does it have a unit root?"][0].startswith("No.")
    assert re.search(
        r"switches when the value .* earlier crosses about \d", said["Which model fits best?"][1]
    )


def test_years_are_not_called_a_lack_of_dates():
    result = bts.analyze(bts.datasets.nile(), families=["arima"], transform=None, draws=100, **QUIET)
    assert "here 1871 to 1970, imply no period" in result.choices["evidence"]["deseason"]


def test_the_verbs_for_several_fits_take_the_result(result):
    table = bts.compare(result)
    pd.testing.assert_series_equal(table["probability"][list(result)], result.models["probability"])
    assert [x.get_text() for x in bts.plot_compare(result).get_yticklabels()] == list(table.index)
    paths = bts.forecast(result, 3, random_seed=1)["predictions"]["y"]
    median = bts.plot_forecast(result, 3, random_seed=1).lines[1].get_ydata()
    np.testing.assert_allclose(median[1:], paths.median(["chain", "draw"]))


def test_a_forecast_goes_on_from_a_longer_series(result):
    y = result["arima"].constant_data["y_values"].to_numpy()
    longer = pd.Series([*y, *1.2 * y[-12:]], pd.date_range("2010-01", periods=96, freq="MS"))
    later = bts.forecast(result, 12, y=longer, random_seed=1)["predictions"]["y"]
    assert later["time"][0] == np.datetime64("2018-01-01")
    assert later.median(["chain", "draw"])[-1] == pytest.approx(1.2 * y[-1], rel=0.1)


def test_summary_fitted_and_the_plots_show_the_leading_model_and_name_it(result):
    label, reordered = next(iter(result)), dict(reversed(result.items()))
    assert bts.summary(reordered).title.startswith(
        f"{label}, the leading model of the analysis (probability "
    )
    table = bts.fitted(fit=result)
    assert table.columns.name == label
    pd.testing.assert_frame_equal(table, bts.fitted(result[label]), check_names=False)
    assert bts.plot_residuals(result).flat[0].figure.get_suptitle().startswith(label)
    assert bts.plot_volatility(result, ax=plt.subplots()[1]).texts[-1].get_text() == label
    assert "An average of models" in bts.plot_forecast(result, 3).get_title("left")
    with pytest.raises(ValueError, match=f"This was of {label}, the leading"):
        bts.plot_threshold(result)


@pytest.mark.parametrize("verb", [bts.hypotheses, bts.marginal_likelihood])
def test_a_verb_for_one_fit_says_to_pick_one(result, verb):
    with pytest.raises(TypeError, match=re.escape(f'Pick one, as result["{next(iter(result))}"]')):
        verb(result)


def test_a_backtest_scores_what_forecast_gives(capsys):
    y = sales(2)
    found = bts.backtest(y, lambda past: quick(past), steps=2, origins=1, ci_prob=0.8, draws=100, **QUIET)
    assert capsys.readouterr().out == ""
    rng = generator(entropy_of(1), ("model", len(y) - 3))
    analysis = quick(y.iloc[:-2], draws=100, **QUIET | {"random_seed": rng})
    paths = bts.forecast(analysis, 2, paths=20, random_seed=rng)["predictions"]["y"].to_numpy().reshape(-1, 2)
    own = found.forecasts.loc["model"]
    for end, share in (("lower", 0.1), ("upper", 0.9)):  # the backtest has 400 paths of its own
        assert np.abs((paths < own[end].to_numpy()).mean(axis=0) - share).max() < 4 * np.sqrt(0.09 / 400)
    # The series is a random walk in logs, so the true law's score is known.
    true = stats.lognorm(0.03 * np.sqrt([1, 2]), scale=y.iloc[-3]).logpdf(y.iloc[-2:])
    np.testing.assert_allclose(own["log_score"], true, atol=0.7)


def test_fit_many_saves_every_fit_and_resumes(tmp_path):
    frame = pd.DataFrame({"a": sales(3), "bad": -sales(4)})
    run = partial(bts.fit_many, frame, steps=2, draws=100, folder=tmp_path, **QUIET)
    table = run(quick)
    assert "needs values above 0" in table["error"]["bad"]
    row, path = table.loc["a"], tmp_path / table["file"]["a"]
    fits = dict(az.from_netcdf(path).load())
    saved = restore(fits).analysis
    assert saved[row["best_model"]].posterior.sizes["draw"] == 100
    np.testing.assert_array_equal(row[list(QUESTIONS)].astype(float), saved.verdicts)
    assert (row["transform"], row["outliers"], row["forecast_start"]) == ("log", "none", "2015-01")
    assert row["forecast[1]_lower"] < frame["a"].iloc[-1] < row["forecast[1]_upper"]
    assert bts.forecast(fits, 1)["predictions"]["y"].shape == (4, 100, 1)
    written = path.stat().st_mtime_ns
    pd.testing.assert_frame_equal(run(quick), table)
    assert path.stat().st_mtime_ns == written
    for other in (partial(quick, noise="normal"), bts.ar):
        with pytest.raises(ValueError, match="another factory"):
            run(other)


def test_fit_many_gives_each_of_several_series_its_own_columns():
    frame = pd.DataFrame(np.random.default_rng(1).normal([0, 100], [1, 5], (80, 2)), columns=["low", "high"])
    factory = partial(bts.tvar, z="low", regimes=1, order=1)
    options = {"steps": 2, "estimates": True, "evidence": False, "draws": 100}
    row = bts.fit_many({"pair": frame}, factory, **options, **QUIET).loc["pair"]
    assert row["forecast[2, low]_mean"] == pytest.approx(0, abs=0.5)
    assert row["forecast[2, high]_mean"] == pytest.approx(100, abs=2.5)
    assert row.filter(regex=r"sigma\[.*high\]_mean").item() == pytest.approx(5, rel=0.3)
