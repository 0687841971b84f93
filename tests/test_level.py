"""Regressors, holidays and calendar events on the level: what is estimated, and that each takes only its own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dateutil.easter import easter
from scipy import stats
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._adjust.level.regression import Mixture, Normals, Regression, Squares
from bayests_pymc._model.factory import spec_of
from bayests_pymc._verbs.effects import effect_sentences, level_effects

DAYS = pd.date_range("2019-01-01", "2021-12-31")


def noise(rng, length, phi=0.5):
    return lfilter([1], [1, -phi], rng.normal(size=length))


def adjusted(y, **options):
    if "exog" in options:
        options.setdefault("exog_effect", "level")
    return spec_of(bts.ar)(y, order=1, **options).adjustment


def assert_near(table, truths):
    """Within four of its own sds, which must themselves be useful."""
    for name, truth in truths.items():
        mean, sd = table.loc[name, ["mean", "sd"]]
        assert abs(mean - truth) < 4 * sd, name
        assert sd < max(0.25 * abs(truth), 0.2), name


def weather(rng, dates=DAYS):
    return pd.Series(
        17 - 8 * np.cos(2 * np.pi * dates.day_of_year / 365.25) + 2 * noise(rng, len(dates), 0.7), dates
    )


def test_groups_with_one_prior_each_give_the_conjugate_regression():
    rng = np.random.default_rng(0)
    x, sds = rng.normal(size=(30, 5)) @ rng.normal(size=(5, 5)), rng.uniform(0.5, 2, 5)
    y, groups = x @ sds + rng.normal(size=30), [slice(0, 2), slice(2, 3), slice(3, 5)]
    priors = [Mixture([Normals.on_all(sds[each])], np.inf, np.ones(1)) for each in groups]
    found = Regression(Squares(x.T @ x, x.T @ y, y @ y, 30, 0.0, 0.0), priors, [2, 1, 2], [-np.inf] * 3)
    marginal, precision = np.eye(30) + x * sds**2 @ x.T, x.T @ x + np.diag(sds**-2)
    squares = y @ np.linalg.solve(marginal, y)
    assert found.log_evidence == pytest.approx(-np.linalg.slogdet(marginal)[1] / 2 - 15 * np.log(squares))
    mean, covariance, _ = found.joint(3)
    np.testing.assert_allclose(mean, np.linalg.solve(precision, x.T @ y))
    # The later groups' noise leaves out the prior's share of the squares of those before, at most 3 in 30.
    np.testing.assert_allclose(covariance, np.linalg.inv(precision) * squares / 28, rtol=0.15)


@pytest.mark.parametrize("order", [(1, 0, 0), (0, 1, 0)])
def test_a_straight_effect_is_that_of_a_regression_with_arima_errors(order):
    rng = np.random.default_rng(1)
    x = 10 + rng.normal(size=300).cumsum()
    y = 3 * x + noise(rng, 300, 1.0 if order[1] else 0.6)
    theirs = sm.tsa.ARIMA(y, x, order).fit()
    ours, at = level_effects(adjusted(y, exog=x)).loc["x0"], theirs.param_names.index("x1")
    assert ours["mean"] == pytest.approx(theirs.params[at], abs=theirs.bse[at])
    assert ours["sd"] == pytest.approx(theirs.bse[at], rel=0.5)


@pytest.mark.slow
def test_intervals_of_slopes_and_bends_cover_and_a_straight_response_stays_straight():
    scores, bent = [], 0
    for rng in map(np.random.default_rng, range(40)):
        x = pd.DataFrame({"heat": weather(rng, DAYS[:400]), "price": rng.normal(size=400)})
        table = level_effects(
            adjusted(2 * np.maximum(x["heat"] - 20, 0) - x["price"] + noise(rng, 400), exog=x)
        )
        bent += "price" not in table.index or "heat: bend 2" in table.index
        truths = pd.Series({"heat: slope 1": 0, "heat: bend 1": 20, "heat: slope 2": 2, "price": -1})
        scores += list(((table["mean"] - truths) / table["sd"]).dropna())
    assert bent <= stats.binom.isf(0.001, 40, 0.05)
    assert np.mean(np.abs(scores) < 1.645) == pytest.approx(0.9, abs=3.3 * np.sqrt(0.09 / len(scores)))


@pytest.mark.parametrize("effect", ["level", "step"])
def test_seasons_leave_a_seasonal_regressor_its_effect(effect):
    rng = np.random.default_rng(2)
    heat, wave = weather(rng).rename("heat"), 10 * np.sin(2 * np.pi * np.arange(len(DAYS)) / 365.25)
    y = 2 * heat + wave + 5 * (DAYS.day_of_week > 4) + rng.normal(0, 3, len(DAYS))
    model = bts.ar(y, order=0, exog=heat, exog_effect=effect, deseason=True)
    fit = bts.sample(model, 200, cores=1, random_seed=1, progressbar=False)
    assert_near(bts.effects(fit), {"heat": 2})
    assert float(fit.posterior["sigma"].mean()) == pytest.approx(3, rel=0.1)


def test_a_regressor_that_only_rises_keeps_its_effect():
    y = 0.5 * np.arange(100) + noise(np.random.default_rng(0), 100)
    assert_near(level_effects(adjusted(y, exog=np.arange(100.0))), {"x0": 0.5})


def easter_days(dates):
    return dates.isin(pd.DatetimeIndex([easter(year) for year in dates.year.unique()]) - pd.Timedelta(days=2))


WEEKS, MONTHS = pd.date_range("2016", periods=400, freq="W"), pd.date_range("2000", periods=240, freq="MS")
EVENTS = {
    "day 15 of the month": (DAYS[:240], lambda d: d.day == 15),
    "the last day of the month": (DAYS[:400], lambda d: d.is_month_end),
    "the last working day of the month": (
        pd.bdate_range("2020", "2021"),
        lambda d: d == d + pd.offsets.BMonthEnd(0),
    ),
    "14 February": (DAYS, lambda d: (d.month == 2) & (d.day == 14)),
    "each day of the week from 20 December": (DAYS, lambda d: (d.month == 12) & (d.day >= 20) & (d.day < 27)),
    "Good Friday": (DAYS, easter_days),
    "the week of 18 December": (WEEKS, lambda d: (d.month == 12) & (d.day >= 18) & (d.day <= 24)),
    "each day in the period": (MONTHS, lambda d: d.days_in_month),
    "each working day in the period": (
        MONTHS,
        lambda d: [len(pd.bdate_range(x, x + pd.offsets.MonthEnd())) for x in d],
    ),
    "day 1 of the month": (
        pd.date_range("2021", periods=3000, freq="h", tz="Asia/Tokyo"),
        lambda d: d.day == 1,
    ),
}


@pytest.mark.parametrize("name", EVENTS)
def test_a_calendar_event_is_found_and_a_slip_beside_it_is_the_only_outlier(name):
    (dates, marks), rng = EVENTS[name], np.random.default_rng(0)
    y = pd.Series(100 + noise(rng, len(dates)) + 15 * np.array(marks(dates)), dates)
    y.iloc[100] -= 25
    with pytest.warns(bts.DataWarning, match="misrecorded"):
        made = adjusted(y, deseason=True, outliers=True)
    assert (made.outliers, made.level.events) == ((100,), [name])
    assert_near(level_effects(made), {name: 15})


@pytest.mark.slow
@pytest.mark.parametrize("draw", [lambda r: r.normal(size=1096), lambda r: r.standard_t(3, 1096)])
@pytest.mark.parametrize("phi", [0.0, 1.0])
def test_a_series_without_events_seldom_gets_any(draw, phi):
    drawn = [pd.Series(lfilter([1], [1, -phi], draw(np.random.default_rng(i))), DAYS) for i in range(20)]
    assert sum(bool(adjusted(y, deseason="calendar").level) for y in drawn) <= 4  # as a rate of 5% allows


def test_weekends_and_holidays_change_the_shape_of_a_day():
    hours = pd.date_range("2024-05-01", periods=24 * 70, freq="h")
    off = (hours.day_of_week > 4) | hours.normalize().isin(
        pd.DatetimeIndex(["2024-05-27", "2024-06-19", "2024-07-04"])
    )
    truth = np.where(
        off, 70 + 5 * np.sin(2 * np.pi * hours.hour / 24), 100 + 30 * (np.abs(hours.hour - 13) < 5)
    )
    y = pd.Series(truth + noise(np.random.default_rng(0), len(hours)), hours)
    made = adjusted(y[:"2024-07-02"], deseason=True, holidays="US")
    ahead = made.level.values(made.original.calendar, None, 0, len(hours)) + np.mean(made.levels) - truth
    assert np.abs(ahead[len(made.original) :]).max() < 3  # Independence Day, not yet seen, among them


@pytest.mark.parametrize(
    ("freq", "label"), [("W-SUN", "right"), ("W-SUN", "left"), ("W-MON", "left"), ("MS", "left")]
)
def test_a_holiday_is_found_in_its_row_however_that_is_labelled(freq, label):
    days, rng = pd.date_range("2005", "2020"), np.random.default_rng(0)
    fairs = days[rng.choice(len(days), 20, replace=False)]
    y = pd.Series(20.0 * days.isin(fairs), days).resample(freq, label=label, closed=label).sum()
    assert_near(level_effects(adjusted(y + noise(rng, len(y)), holidays={"fair": fairs})), {"fair": 20})


def test_each_holiday_has_its_own_effect_however_they_are_given():
    import holidays

    calendar = holidays.country_holidays("AU", "VIC", range(2019, 2022))
    named = pd.Series({pd.Timestamp(day): name for day, name in calendar.items()}).sort_index()
    y = pd.Series(noise(np.random.default_rng(0), len(DAYS)), DAYS) - 10 * DAYS.isin(named.index)
    y[(DAYS.month == 12) & (DAYS.day == 25)] -= 20
    prophets = named.rename_axis("ds").rename("holiday").reset_index()
    for given in ("AU-VIC", holidays.country_holidays("AU", "VIC"), named, prophets, dict(calendar)):
        assert_near(level_effects(adjusted(y, holidays=given)), {"Christmas Day": -30, "Good Friday": -10})


def test_a_large_effect_on_small_counts_is_one_on_their_rate():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"offer": rng.random(1500) < 0.1})
    y = rng.poisson(0.5 * np.exp(2.3 * x["offer"]))
    assert_near(level_effects(adjusted(y, exog=x, observation="poisson")), {"offer": 2.3})


def test_marked_promotions_are_not_outliers_though_they_differ():
    rng = np.random.default_rng(0)
    offer = np.isin(np.arange(240), [30, 100, 170]) * 1.0
    y = noise(rng, 240) + offer * rng.permutation(np.resize([25, 30, 38], 240))
    for effect in ("level", "step"):
        assert adjusted(y, exog=offer, exog_effect=effect, outliers=True).outliers == ()


def test_spikes_that_the_past_foretells_are_kept():
    rng, y = np.random.default_rng(3), np.zeros(240)
    for t in range(1, 240):
        y[t] = (12 if y[t - 1] < -2 else 0.6 * y[t - 1] * (y[t - 1] < 5)) + rng.normal()
    assert np.count_nonzero(y > 8) >= 4
    assert adjusted(y, outliers=True).outliers == ()


def test_the_effects_in_words():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"heat": weather(rng), "offer": rng.random(len(DAYS)) < 0.1})
    y = (100 + 4.1 * np.maximum(x["heat"] - 22, 0) - 8 * x["offer"] + 0.1 * noise(rng, len(DAYS))).rename(
        "demand"
    )
    heat, offer = effect_sentences(adjusted(y, exog=x))
    assert heat.endswith("and rises by 4.1 for each unit of heat above 22.")
    assert offer == "Demand falls by 8 with offer."


X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), DAYS[:60], ["a", "b"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exog": X.assign(c=1)}, "exog 'c' is constant"),
        ({"exog": X.assign(c=X["a"] - X["b"])}, "exog 'c' is collinear with exog 'a', exog 'b'"),
        ({"exog": X.assign(b=X["b"].mask(X.index.day == 9))}, "exog 'b' has no value at 2019-01-09"),
        ({"exog": X.assign(b=["sun", "rain"] * 30)}, "get_dummies"),
        ({"holidays": "Atlantis"}, "not known"),
        ({"holidays": {"fair": ["soon"]}}, "'soon' is not a date"),
        ({"holidays": 3}, "holidays must be"),
    ],
)
def test_bad_regressors_and_holidays_are_refused_at_once(options, message):
    y = pd.Series(noise(np.random.default_rng(1), 60), X.index)
    for build in (adjusted, bts.analyze):
        with pytest.raises((ValueError, TypeError), match=message):
            build(y, **options)


def test_regressors_may_be_missing_where_the_series_is():
    y = (3 * X["a"] + noise(np.random.default_rng(1), 60)).mask(X.index.day == 9)
    assert_near(level_effects(adjusted(y, exog=X[y.notna()])), {"a": 3})


def test_an_arima_names_the_option_that_its_series_needs():
    rng = np.random.default_rng(0)
    x = 10 + rng.normal(size=200).cumsum()
    y, line = 3 * x + 0.5 * rng.normal(size=200).cumsum(), 0.1 * np.arange(200) + rng.normal(size=200)
    for series, wrong, right, advice, root in (
        (y, {"exog": x}, {"exog_effect": "level"}, 'exog_effect="level"', 1),
        (line, {}, {"trend": True}, "trend=True", 0),
    ):
        with pytest.warns(bts.DataWarning, match=advice):
            bts.arima(series, **wrong)
        model = bts.arima(series, **wrong, **right)
        fit = bts.sample(
            model, 300, cores=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
        assert round(float(fit.posterior["difference"].mean())) == root
    bts.arima(np.cumsum(0.3 + rng.normal(size=200)))  # a walk with drift gets no warning
