"""Breaks as a user meets them: dates in and out, forecasts, the verdict of `analyze`, and the limit of ``trim``."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from tests.small_fits import flat, monthly, quick

QUIET = {"random_seed": 1, "progressbar": False}
ANALYZE = {"draws": 300, "executor": 1, **QUIET}
NILE = bts.datasets.nile()


def ar1(phi, n=180, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n + 100))[100:]


def shifted(size, at, phi=0.5):
    return monthly(50 + ar1(phi) + size * (np.arange(180) >= at))


@pytest.fixture(scope="module")
def nile():
    return bts.sample(bts.changepoint(NILE), **QUIET)


def test_the_nile_fell_after_1898(nile):
    found = bts.summary(nile)
    ((date, low, high, change),) = found.notes["Breaks"].to_numpy()
    assert (date, change) == ("1899", "the average goes from 1,098 to 850")
    assert (
        "1896" <= low < high <= "1903"
    )  # Zeileis and others (2003) end the first regime within 1895 to 1902
    assert found.equation[::2] == ["regime 0, until 1898:", "regime 1, from 1899:"]
    assert found.hypotheses["posterior"]["break", "yes"] > 0.95
    assert bts.fitted(nile)["break_probability"].idxmax() == 1899
    assert bts.given(nile, n_breaks=1).posterior["start"].median() == 28


def test_the_plot_has_the_probability_by_date(nile):
    upper, lower = bts.plot_regimes(nile)
    times, chances = lower.lines[0].get_data()
    assert times[np.argmax(chances)] == 1899
    assert np.sum(chances) == pytest.approx(nile.posterior["n_breaks"].mean())
    assert [text.get_text() for text in upper.get_legend().get_texts()] == ["until 1898", "from 1899"]


@pytest.mark.parametrize("breaks", ["1899", [1899], [28], pd.Index([1899])])
@pytest.mark.parametrize("difference", [0, 1])
def test_a_known_break_is_a_date_or_a_position_in_the_users_series(breaks, difference):
    fit = quick(bts.changepoint(NILE, breaks=breaks, order=0, difference=difference))
    assert bts.fitted(fit)["p_1"].loc[1898:1899].tolist() == [0, 1]


def test_a_known_break_is_weighed_against_none():
    fit = quick(bts.changepoint(NILE, breaks=[1899], order=0, presample=0))
    with_one, without = (
        bts.marginal_likelihood(each, random_seed=1) for each in (fit, quick(bts.ar(NILE, order=0)))
    )
    found = bts.hypotheses(fit, random_seed=1)["log_bayes_factor"]["break", "yes"]
    assert found == pytest.approx(with_one.log - without.log, abs=0.1)


def test_only_what_switches_has_a_regime():
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(size=(180, 2)), shifted(0, 0).index, ["price", "rain"])
    y = shifted(0, 0, phi=0) + np.where(np.arange(180) < 70, -1, -3) * exog["price"] + 2 * exog["rain"]
    fit = quick(bts.changepoint(y, exog=exog, switching="price"))
    beta = bts.given(fit, n_breaks=1).posterior["beta"].to_numpy()
    np.testing.assert_allclose(beta.mean(axis=(0, 1)), [[-1, 2], [-3, 2]], atol=0.3)
    assert np.array_equal(beta[:, :, 0, 1], beta[:, :, 1, 1])
    assert not any("regime" in fit.posterior[name].dims for name in ("intercept", "phi", "sigma", "order"))
    assert re.search(
        r"the effect of price goes from -[01]\.\d+ to -[23]\.", bts.summary(fit).notes["Breaks"]["change"][0]
    )


def test_a_forecast_goes_on_in_the_last_regime_and_allows_for_a_further_break():
    y = monthly(np.random.default_rng(0).normal(size=200) + 30 * (np.arange(200) >= 100))
    fit = quick(bts.changepoint(y, breaks=1, order=0), 1000)
    paths = flat(bts.forecast(fit, 60, paths=5, random_seed=1).predictions["y"]) - 30
    np.testing.assert_allclose(np.median(paths, axis=0), 0, atol=0.4)
    expected = 1 - (1 - 1 / 200) ** np.array([1, 60])
    for moved in (paths[:, [0, -1]] > 15, paths[:, [0, -1]] < -15):
        assert np.all(np.abs(moved.mean(axis=0) - expected / 2) < 4.5 * np.sqrt(expected / 2 / len(paths)))
    assert np.abs(flat(bts.simulate(fit, 200, random_seed=1).predictions["y"]) - y.to_numpy()).max() < 40


def test_too_few_breaks_are_noted_with_advice_that_works():
    y = np.random.default_rng(0).normal(size=240) + 8 * (np.arange(240) // 30 % 2)
    note = bts.summary(quick(bts.changepoint(y, order=0))).notes["More breaks"]
    fit = quick(bts.changepoint(y, order=0, breaks=eval(re.search(r"range\(\d+\)", note)[0])))
    assert bts.fitted(fit)["break_probability"][30::30].min() > 0.95


def test_a_short_series_makes_do_with_fewer_breaks():
    assert len(bts.changepoint(ar1(0.5, 13)).coords["join"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": 1899}, r"breaks=\[1899\]"),
        ({"breaks": [1920, 1899]}, "increasing order"),
        ({"breaks": [1872]}, "dates from 1874 to 1970"),
        ({"breaks": ["2000"]}, "not a time of this"),
        ({"breaks": 3, "trim": 0.3}, "fewer breaks, or lower trim"),
        ({"switching": "level"}, "Each of switching"),
        ({"switching": "phi", "order": 0}, "at order 0"),
        ({"switching": "intercept", "breaks": 1, "order": (0, 1)}, "one order for all"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        bts.changepoint(NILE, **options)


def test_a_spline_prints_dates():
    equation = bts.summary(quick(bts.spline_ar(NILE, n_knots=1, flat=True, unit_root=0))).equation[0]
    assert re.fullmatch(r"nile\[t\] = 1,\d+ - 2\d\d \(from 1899 on\) \+ u\[t\]", equation)


TIME = np.arange(200.0)
NOISE = np.random.default_rng(0).normal(size=(2, 200))
LATE = NOISE[0] + 5 * (TIME >= 188)
PILED = {
    "tar": lambda trim: bts.tar(LATE, TIME, regimes=2, order=0, delay=0, trim=trim),
    "changepoint": lambda trim: bts.changepoint(LATE, breaks=1, order=0, switching="intercept", trim=trim),
    "spline_ar": lambda trim: bts.spline_ar(LATE, n_knots=1, flat=True, unit_root=0, trim=trim),
    "star": lambda trim: bts.star(LATE, TIME, order=0, delay=0, trim=trim),
    "tvar": lambda trim: bts.tvar(
        np.column_stack([LATE, NOISE[1]]), TIME, regimes=2, order=0, delay=0, trim=trim
    ),
}


@pytest.mark.filterwarnings("error:.*piles up")
@pytest.mark.parametrize("family", PILED)
def test_what_piles_up_against_trim_is_named(family):
    with pytest.warns(bts.DataWarning, match=r"limit that trim=0.15 sets, so it may well be (later|higher)"):
        fit = bts.sample(PILED[family](0.15), **QUIET)
    assert "lower trim" in bts.summary(fit).notes["Against the limit"]
    assert "Against the limit" not in bts.summary(bts.sample(PILED[family](0.02), **QUIET)).notes


@pytest.mark.parametrize("seed", range(3))
def test_hidden_regimes_that_differ_only_in_variance_are_numbered_by_it(seed):
    turbulent = np.repeat(np.arange(10) % 2, 60)
    fit = quick(bts.markov_ar(np.random.default_rng(seed).normal(size=600) * (1 + 2 * turbulent), regimes=2))
    np.testing.assert_allclose(fit.posterior["sigma"].mean(["chain", "draw"]), [1, 3], rtol=0.15)
    assert (bts.fitted(fit)["p_1"].round() == turbulent).mean() > 0.9
    assert bts.summary(fit).equation[-1] == "The regimes are numbered by the variance, rising."


@pytest.mark.slow
def test_a_shift_is_a_break_and_nothing_else():
    result = bts.analyze(shifted(8, 100, phi=0.7), **ANALYZE)
    assert result.verdicts["structural_break"] > 0.95
    assert result.verdicts[["nonlinear", "unit_root"]].max() < 0.05
    assert result.verdicts["heavy_tails"] < 0.5
    assert result.breaks["probability"]["2008-05-01"] > 0.95


@pytest.mark.slow
def test_the_forecast_keeps_a_recent_shift():
    result = bts.analyze(shifted(8, 175), **ANALYZE)
    assert np.median(flat(bts.forecast(result, 12, random_seed=1).predictions["y"]), axis=0).min() > 56


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0.5, 1.0])
def test_no_break_is_found_where_there_is_none(phi):
    result = bts.analyze(monthly(ar1(phi)), **ANALYZE)
    assert result.verdicts["structural_break"] < 0.25
    assert result.verdicts["structural_break"] <= result.breaks["probability"].sum() < 0.75


@pytest.mark.slow
def test_the_niles_report_gives_the_date_its_range_and_the_size():
    result = bts.analyze(NILE, **ANALYZE)
    text = bts.report(result, sensitivity=False, executor=1, **QUIET).html
    assert re.search(r"starts in about 1899 \(189\d to 1(899|90\d),.*goes from 1,[01]\d\d to 8\d\d", text)
    assert result.models["probability"].argmax() == 0
    assert "keeps returning to one level" not in text.partition("Comparison")[0]
