"""Regressors and holidays from end to end: forecasts, scenarios, saved fits, `analyze`, reports and many series."""

import warnings
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._cli import main

QUIET = {"random_seed": 1, "progressbar": False}
ALONE = QUIET | {"executor": 1}
FEW = {"families": ["arima", "setar"], "draws": 300, **ALONE}
DAYS, END = pd.date_range("2021-06-01", periods=420), 392  # the future has Independence Day
RNG = np.random.default_rng(0)
X = pd.DataFrame({"heat": RNG.uniform(5, 35, 420), "offer": 1.0 * (RNG.random(420) < 0.1)}, DAYS)
OFF = pd.DatetimeIndex(["2021-07-04", "2021-09-06", "2021-12-25", "2022-05-30", "2022-07-04"])
TRUTH = (
    100
    + 3 * np.maximum(X["heat"] - 22, 0)
    + 10 * X["offer"]
    + 5 * (DAYS.day_of_week > 4)
    - 20 * DAYS.isin(OFF)
)
Y = (TRUTH + lfilter([1], [1, -0.5], RNG.normal(size=420))).rename("demand")
NOISE = RNG.normal(size=420)
LEVEL = {"exog_effect": "level", "deseason": 7, "holidays": {"day off": OFF}}


def sample(model):
    return bts.sample(model, 300, cores=1, compute_convergence_checks=False, **QUIET)


def paths(fit, steps=28, **known):
    return bts.forecast(fit, steps, random_seed=1, **known).predictions["y"].to_numpy().reshape(-1, steps)


@pytest.fixture(scope="module")
def fit():
    return sample(bts.ar(Y[:END], order=1, exog=X, **LEVEL))


@pytest.fixture(scope="module")
def result():
    return bts.analyze(Y[:END], exog=X, holidays=LEVEL["holidays"], transform=None, **FEW)


def assert_follows(drawn, truth):
    """This sample's errors have an sd of 0.94 one step ahead, and about 1.1 further on."""
    assert np.abs(np.median(drawn, axis=0) - truth).max() < 2.5
    assert 0.85 < drawn.std(axis=0).min() < drawn.std(axis=0).max() < 2


@pytest.mark.parametrize("difference", [0, 1])
def test_a_forecast_follows_the_regressors_and_holidays_also_after_saving(difference, tmp_path):
    made = sample(bts.ar(Y[:END], order=3, difference=difference, exog=X, **LEVEL))
    made.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc").load()
    np.testing.assert_array_equal(drawn := paths(saved, exog=X), paths(made, exog=X))
    assert np.abs(np.median(drawn, axis=0) - TRUTH[END:]).max() < 3.5
    pd.testing.assert_frame_equal(bts.effects(saved), bts.effects(made))


def test_new_values_and_simulations_use_the_regressors(fit):
    assert_follows(paths(fit, 14, y=Y[: END + 14], exog=X), TRUTH[END + 14 :])
    table = bts.fitted(fit, y=Y, exog=X)
    assert table["residual"][END:].abs().max() < 4
    assert np.std(table["seasonal"] + table["effects"] - TRUTH) < 0.4
    own, doubled = (
        bts.simulate(fit, exog=x, random_seed=1).predictions["y"] for x in (None, X.assign(offer=1))
    )
    assert_follows(own.to_numpy().reshape(1200, -1), TRUTH[1:END])
    np.testing.assert_allclose(
        (doubled - own).mean(["chain", "draw"]), 10 * (1 - X["offer"][1:END]), atol=0.5
    )
    with pytest.raises(ValueError, match="needs the values of heat, offer"):
        bts.forecast(fit, 3)


@pytest.mark.parametrize(
    "form", [dict, lambda x: list(x.values()), pd.concat, lambda x: np.stack(list(x.values()))]
)
def test_scenarios_share_the_paths(fit, result, form):
    scenarios = form({name: X[END:].assign(heat=heat) for name, heat in (("mild", 15.0), ("hot", 32.0))})
    for each in (fit, result):
        drawn = paths(each, exog=scenarios) - paths(each, exog=X.assign(heat=15.0)).mean(axis=0)
        hot = drawn > 15
        assert (hot == hot[:, :1]).all()
        assert (hot.mean(), drawn[hot].mean()) == pytest.approx((0.5, 30), rel=0.03)


def test_what_the_series_cannot_show_is_warned_of(fit):
    with pytest.warns(bts.DataWarning, match="heat reaches 45 at 2022-06-28, and was only seen from"):
        assert np.median(paths(fit, 1, exog=X.assign(heat=45.0, offer=0))) == pytest.approx(169, abs=2.5)
    with pytest.warns(bts.DataWarning, match="holidays has no date after 2022-05-30"):
        paths(sample(bts.ar(Y[:END], order=1, holidays=OFF[:-1])))
    with pytest.warns(bts.DataWarning, match="No holiday falls"):
        bts.ar(Y[:30], order=1, holidays=OFF)


def test_a_country_s_holidays_go_on_into_later_years():
    y = 20.0 * ((DAYS.month == 12) & (DAYS.day == 25)) + pd.Series(NOISE, DAYS)
    assert np.median(paths(sample(bts.ar(y, order=0, holidays="GB")), 518), axis=0)[-1] == pytest.approx(
        20, abs=5
    )


def test_an_analysis_is_of_what_the_regressors_leave_and_carries_on_by_hand(result):
    assert result.verdicts[["nonlinear", "unit_root", "heavy_tails"]].max() < 0.5
    assert_follows(paths(result, exog=X), TRUTH[END:])
    by_hand = sample(bts.setar(Y[:END], exog=X, **result.choices["value"]))
    pd.testing.assert_frame_equal(bts.effects(by_hand), bts.effects(result))
    assert [ax.get_xlabel() for ax in bts.plot_effects(result)] == ["heat", "effect on demand"]


def test_the_report_says_what_drives_the_series(result):
    page = bts.report(result, exog=X, sensitivity=False, **ALONE)
    heat, offer, calendar = page.answers["What drives it?"]
    assert "rises by 3 for each unit of heat above 22" in heat
    assert (offer[:15], calendar[:34]) == ("Demand rises by", "In the calendar, day off takes off")
    assert "heat: bend 1" in page.html
    assert "Pass it as exog=" in bts.report(result, sensitivity=False, **ALONE).answers["What comes next?"][0]


def test_events_without_seasons_carry_on_by_hand():
    y = pd.Series(NOISE[:240] + 20 * (DAYS[:240].day == 1), DAYS[:240])
    choices = bts.analyze(y, **FEW).choices["value"]
    assert (choices["deseason"], choices["outliers"]) == ("calendar", False)
    assert np.median(paths(sample(bts.ar(y, **choices)), 6), axis=0).round(-1).tolist() == [0, 0, 0, 0, 0, 20]


def test_a_last_value_that_may_be_real_has_its_share_and_the_report_says_so():
    y = 50 + np.cumsum(np.random.default_rng(4).normal(0, 0.3, 180))
    y[-1] -= 15
    with pytest.warns(bts.DataWarning, match="misrecorded"):
        found = bts.analyze(y, **FEW)
    assert np.mean(paths(found, 1) < y[-2] - 7) == pytest.approx(1 / 3, abs=0.05)
    assert "The forecast rests on taking 179" in " ".join(
        bts.report(found, sensitivity=False, **ALONE).cautions
    )
    assert paths(bts.analyze(y, outliers=[179], **FEW), 1).min() > y[-2] - 7


@pytest.mark.slow
def test_the_report_says_if_a_verdict_rests_on_an_outlier():
    y = np.cumsum(np.random.default_rng(0).normal(size=120))
    y[60] += 300
    with pytest.warns(bts.DataWarning, match="misrecorded"):
        found = bts.analyze(y, transform=None, **FEW)
    assert "rest on taking 60 as misrecorded: otherwise" in " ".join(bts.report(found, **ALONE).cautions)


@pytest.mark.slow
def test_a_foretold_spike_is_forecast():
    rng, y = np.random.default_rng(5), np.zeros(240)
    for t in range(1, 240):
        y[t] = (12 if y[t - 1] < -2 else 0.6 * y[t - 1] * (y[t - 1] < 5)) + rng.normal()
    y[-2:] = -1.0, -2.6
    found = bts.analyze(y, **FEW)
    assert found.verdicts["nonlinear"] > 0.99
    assert np.median(paths(found, 1)) == pytest.approx(12, abs=2)


def test_a_regressor_that_a_regime_never_sees_is_named_and_the_advice_works():
    x = X.assign(offer=X["offer"] * (X["heat"] < 18))
    y = 50 * (x["heat"] > 22) - 20 * x["offer"] + NOISE
    build = partial(bts.tar, y, x["heat"], exog=x[["offer"]], regimes=2, order=0, delay=0)
    with pytest.warns(bts.DataWarning, match="effect of offer in regime 1.*switching="):
        bts.sample(build(), 300, cores=1, **QUIET)
    for advised in ({"switching": "intercept"}, {"exog_effect": "level"}):
        with warnings.catch_warnings(action="ignore", category=bts.ConvergenceWarning):
            made = bts.sample(build(**advised), 300, cores=1, **QUIET)
        ahead = paths(made, 1, z=[30.0], exog=[[1.0]])
        assert ahead.std() < 6
        assert abs(ahead.mean() - 30) < 3 * ahead.std()


def test_z_that_is_a_regressor_has_that_future():
    y = 4 * (X["heat"] - 18).abs() + NOISE

    def build(y, exog):
        return bts.tar(y, exog["heat"], exog=exog, regimes=2, order=0, delay=0)

    made = sample(build(y[:END], X[:END]))
    np.testing.assert_array_equal(paths(made, exog=X), paths(made, exog=X, z=X["heat"]))
    np.testing.assert_array_equal(*(paths(made, 9, y=y[:400], exog=X, z=z) for z in (None, X["heat"])))
    scores = bts.backtest(y, build, exog=X, steps=2, origins=8, refit_every=8, draws=1000, **ALONE).scores
    assert scores.loc["model", "rmse"].max() < 2


def test_a_backtest_passes_them_on():
    factory = partial(bts.ar, order=1, exog_effect="level", deseason=7)
    found = bts.backtest(
        Y[:405], factory, exog=X, holidays=OFF, steps=2, origins=9, refit_every=9, draws=500, **ALONE
    )
    assert found.scores.loc["model", "rmse"].max() < 2
    with pytest.raises(TypeError, match="holidays was given"):
        bts.backtest(Y, lambda y: bts.ar(y), holidays="US")


def test_fit_many_passes_them_on_and_knows_if_they_change(tmp_path):
    factory, wide = (
        partial(bts.ar, order=1, exog_effect="level", deseason=7),
        pd.DataFrame({"a": Y, "b": 2 * Y})[:END],
    )
    run = partial(bts.fit_many, factory=factory, holidays=OFF, steps=7, evidence=False, draws=400, **ALONE)
    long = pd.concat({name: X.join(y.rename("y")) for name, y in wide.items()}, names=["shop", "day"])
    tables = (
        run(wide, exog=X, folder=tmp_path),
        run(wide, exog={"a": X, "b": X}),
        run(long, by="shop", exog=list(X)),
    )
    for table in tables:
        assert table["forecast[7]_mean"].tolist() == pytest.approx(
            TRUTH["2022-07-04"] * np.array([1, 2]), rel=0.03
        )
    with pytest.raises(ValueError, match="other data"):
        run(wide, exog=2 * X, folder=tmp_path)


@pytest.mark.slow
def test_the_command_reads_the_future_from_either_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = X.join(Y[:END]).rename_axis("day")
    for name, rows in (("all", table), ("past", table[:END]), ("future", table[END:].drop(columns="demand"))):
        rows.to_csv(f"{name}.csv")
    common = (
        "--column demand --exog heat,offer --holidays US --model arima --draws 100 --cores 1 --no-sensitivity"
    )
    for files in ("all.csv", "past.csv --future future.csv"):
        assert main(f"{files} {common} --save-forecast out.csv".split()) == 0
        assert (pd.read_csv("out.csv")["median"] - TRUTH[END:].to_numpy()).abs().median() < 1
    assert main(f"past.csv {common} --steps 3".split()) == 1
    assert "--future FILE" in capsys.readouterr().err
