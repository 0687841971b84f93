"""What is estimated once, before sampling: the seasonal pattern and the outliers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from bayests_pymc._adjust.level import outliers
from bayests_pymc._adjust.level.estimate import estimate_level
from bayests_pymc._adjust.level.options import LevelOptions
from bayests_pymc._adjust.level.periods import candidate_periods, harmonics_of
from bayests_pymc._adjust.level.whitening import Filter, Whitened
from bayests_pymc._input.series import as_series

N = 180
MONTHS = np.arange(N) % 12
SEASONS = 3 * np.sin(2 * np.pi * MONTHS / 12) + 4 * (MONTHS == 11) - 1 / 3


def dated(values, freq="MS", **options):
    return as_series(pd.Series(values, pd.date_range("2000", periods=len(values), freq=freq, **options)))


def seasons(series, periods=(12,)):
    return estimate_level(series, LevelOptions(periods, events=True))


def find_outliers(series):
    return outliers.find_outliers(series, LevelOptions())


def ar(errors, *phi):
    return lfilter([1], [1, *(-p for p in phi)], errors)


def threshold(errors):
    y = errors.copy()
    for t in range(1, len(y)):
        y[t] += 0.7 * y[t - 1] if y[t - 1] <= 0 else -0.4 * y[t - 1]
    return y


def bursts(rng):
    y = rng.normal(size=N)
    for t in range(1, N):
        y[t] += rng.normal(0.6, 0.7) * y[t - 1]
    return y


CLEAN = {
    "walk": lambda rng: rng.normal(size=N).cumsum(),
    "walk with a jump": lambda rng: (rng.normal(size=N) + 12 * (np.arange(N) == 90)).cumsum(),
    "recession": lambda rng: ar(rng.normal(size=N) - 8 * (np.arange(N) == 90), 0.8),
    "cycle": lambda rng: ar(rng.normal(size=N), 1.6, -0.68),
    "heavy tails": lambda rng: ar(rng.standard_t(4, N), 0.5),
    "threshold": lambda rng: threshold(rng.normal(size=N)),
    "growth": lambda rng: np.exp(rng.normal(0.01, 0.03, N).cumsum()),
    "bursts": bursts,
    "intermittent": lambda rng: rng.poisson(0.06, N).astype(float),
}


@pytest.mark.parametrize("theta", [0.0, 0.7, 1.0])
def test_the_linear_models_evidence_is_that_of_a_moving_average(theta):
    """Against dense algebra: the changes are normal, with a flat prior on their mean and on the log variance."""
    y, times = np.random.default_rng(0).normal(size=20).cumsum(), np.arange(20.0)
    precision = np.linalg.inv((1 + theta**2) * np.eye(19) - theta * (np.eye(19, k=1) + np.eye(19, k=-1)))
    changes = np.diff(y) - (precision @ np.diff(y)).sum() / precision.sum()
    expected = (np.linalg.slogdet(precision)[1] - np.log(precision.sum())) / 2
    expected -= 9 * np.log(changes @ precision @ changes)
    assert Whitened(Filter(theta), y, times, np.ones(19)).log_evidence() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", CLEAN)
def test_clean_series_seldom_have_seasons_or_outliers(name):
    drawn = [dated(CLEAN[name](np.random.default_rng(seed))) for seed in range(20)]
    # At a rate of 5%, more than 4 of 20 has a probability of 0.003.
    assert sum(seasons(each).seasons[12] > 0 for each in drawn) <= 4
    assert sum(bool(seasons(each).events) for each in drawn) <= 4
    assert sum(bool(find_outliers(each)) for each in drawn) <= 4


@pytest.mark.parametrize("name", ["walk", "cycle", "threshold", "growth"])
@pytest.mark.parametrize("at", [0, 1, 4, 77, N - 2, N - 1])
def test_a_slip_is_found_anywhere(name, at):
    y = CLEAN[name](np.random.default_rng(at))
    y += SEASONS * np.diff(y).std()
    y[at] += 10 * y.std()
    assert find_outliers(dated(y)) == (at,)


def test_a_jump_at_the_last_value_is_left_alone():
    y = CLEAN["walk"](np.random.default_rng(0))
    y[-1] += 10 * np.sign(y.mean() - y[-1])
    assert find_outliers(dated(y)) == ()


@pytest.mark.parametrize("name", ["walk", "walk with a jump", "cycle", "threshold"])
def test_a_fixed_pattern_is_recovered_across_gaps(name):
    y = CLEAN[name](np.random.default_rng(1)) + SEASONS
    y[[20, 50, 51, 52]] = np.nan
    series = dated(y)
    level = seasons(series)
    assert level.seasons[12] > 50
    assert np.std(level.values(series.calendar, None, 0, N) - SEASONS) < 0.2 * SEASONS.std()


def test_a_drifting_pattern_is_forecast_from_its_latest_shape():
    series = dated(np.linspace(0.3, 2, N) * SEASONS + np.random.default_rng(0).normal(size=N))
    ahead = seasons(series).values(series.calendar, None, N, N + 12)
    assert stats.linregress(SEASONS[:12], ahead).slope == pytest.approx(2, abs=0.25)  # the average is 1.15


def test_a_few_long_cycles_are_not_taken_for_a_random_walk():
    year = 10 * np.sin(2 * np.pi * np.arange(1096) / 365.25)
    series = dated(year + ar(np.random.default_rng(0).normal(0, 3, 1096), 0.7), "D")
    found = seasons(series, candidate_periods(series))
    assert found.seasons[7] < 0 < found.seasons[365.25]
    assert np.std(found.values(series.calendar, None, 0, 1096) - year) < 2


def test_hourly_patterns_follow_the_wall_clock():
    times = pd.date_range("2021-02-20", periods=1500, freq="h", tz="Europe/London")
    pattern = 4 * np.sin(2 * np.pi * times.hour.to_numpy() / 24) * (1 - 0.5 * (times.day_of_week > 4))
    series = as_series(pd.Series(pattern + np.random.default_rng(0).normal(size=1500), times))
    level = seasons(series, candidate_periods(series))
    assert list(level.seasons) == [24, 168]
    assert np.std(level.values(series.calendar, None, 0, 1500) - pattern) < 0.35


@pytest.mark.parametrize(
    ("freq", "length", "periods"),
    [
        ("QS", 12, [4]),
        ("MS", 23, []),
        ("YS", 50, []),
        ("W", 104, [52.18]),
        ("D", 700, [7]),
        ("D", 730, [7, 365.25]),
        ("B", 30, [5]),
    ],
)
def test_the_periods_that_dates_imply(freq, length, periods):
    series = dated(np.random.default_rng(0).normal(size=length), freq)
    assert list(candidate_periods(series)) == pytest.approx(periods, abs=0.01)


def test_nested_periods_share_no_harmonic():
    assert harmonics_of(12, (4,)) == (1, 2, 4, 5)


def test_the_estimates_do_not_depend_on_the_units_and_are_made_once():
    y = CLEAN["walk"](np.random.default_rng(0)) + SEASONS
    first, again, scaled = (seasons(dated(each)).parts[0] for each in (y, y, 1e6 * y + 1e9))
    assert first is again
    np.testing.assert_allclose(scaled.coefficients / 1e6, first.coefficients, atol=1e-6)
