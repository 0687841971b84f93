"""`analyze`: what it settles, its verdicts, and its averaged forecast."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._analysis.candidates import Assumptions, Candidate, CandidateFits, SharedInputs
from bayests_pymc._analysis.fitter import Fitter, Run
from bayests_pymc._analysis.search import Search
from bayests_pymc._input.series import as_series
from bayests_pymc._posterior.fitted_model import open_fit

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayests_pymc.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bayests_pymc.EvidenceWarning"),
]
MONTHS = np.arange(180)
PATTERN = np.sin(MONTHS * np.pi / 6) + (MONTHS % 12 == 11)


def analyze(y, families=("arima", "setar"), **options):
    return bts.analyze(
        y, families=families, draws=200, executor=1, random_seed=1, progressbar=False, **options
    )


def monthly(values):
    return pd.Series(values, pd.period_range("2005-01", periods=len(values), freq="M"))


def noise(seed, length=180, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(length))


def paths(result, steps):
    return bts.forecast(result, steps, random_seed=1)["predictions"]["y"].values.reshape(-1, steps)


@pytest.fixture(scope="module")
def sales():
    """Growth, seasons and one slip, about a linear model of the logs."""
    y = monthly(100 * np.exp(np.cumsum(0.015 + 0.03 * noise(0)) + 0.2 * PATTERN))
    y["2011-06"] *= 10
    with pytest.warns(bts.DataWarning, match="misrecorded at 2011-06"):
        return y, analyze(y, families=None)


@pytest.mark.slow
def test_growth_seasons_and_a_slip_are_not_taken_for_nonlinearity(sales):
    _, result = sales
    assert result.verdicts["nonlinear"] < 0.5
    assert min(result.verdicts["unit_root"], result.verdicts["seasonal"]) > 0.95
    settled = result.choices["value"]
    assert (settled["transform"], settled["deseason"], settled["difference"]) == ("log", [12], 1)
    assert settled["outliers"] == [pd.Period("2011-06")]
    assert not result.failures


@pytest.mark.slow
def test_its_choices_are_options_of_the_factories_and_its_fits_compare(sales):
    y, result = sales
    assert bts.setar(y, **result.choices["value"])["y"] is not None
    np.testing.assert_allclose(bts.compare(result)["probability"][list(result)], result.models["probability"])
    assert list(result) == list(result.models.index)


@pytest.mark.slow
def test_the_forecast_has_the_seasons_and_the_growth(sales):
    y, result = sales
    middle = np.median(paths(result, 12), axis=0)
    assert np.corrcoef(np.log(middle) - 0.015 * MONTHS[:12], PATTERN[:12])[0, 1] > 0.97
    assert 1.05 < middle[-1] / y.iloc[-1] < 1.35


@pytest.mark.slow
def test_it_survives_pickling_and_shows_itself(sales):
    _, result = sales
    again = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(paths(again, 2), paths(result, 2))
    for text in (repr(again), again._repr_html_()):
        assert "Does it have a unit root?" in text
        assert "2011-06" in text


@pytest.mark.slow
def test_a_threshold_is_found_beneath_seasons_without_dates():
    y = noise(1, 360)
    for t in range(1, len(y)):
        y[t] += 0.5 - 0.8 * abs(y[t - 1])
    result = analyze(y + 3 * np.tile(PATTERN, 2))
    assert result.choices["value"]["deseason"] == [12]
    assert result.verdicts["nonlinear"] > 0.95 > 0.05 > result.verdicts["unit_root"]


@pytest.mark.slow
def test_a_variance_that_falls_has_its_own_verdict():
    errors = noise(2, 300) * np.where(np.arange(300) < 150, 4, 1)
    verdicts = analyze(lfilter([1], [1, -0.5], errors)).verdicts
    assert verdicts["nonlinear"] < 0.5
    assert verdicts["changing_variance"] > 0.95


@pytest.mark.slow
def test_heavy_tails_have_their_own_verdict():
    assert analyze(np.random.default_rng(3).standard_t(3, 400), outliers=False).verdicts["heavy_tails"] > 0.95


@pytest.mark.slow
def test_a_jump_in_level_is_no_unit_root():
    result = analyze(noise(4, phi=0.3) + 10 * (MONTHS > 90), ["arima", "spline_ar"])
    assert result.verdicts["unit_root"] < 0.1
    assert np.isnan(result.verdicts["nonlinear"])


@pytest.mark.slow
def test_a_trend_that_bends_is_told_from_a_walk_that_drifts():
    def verdicts(series):
        return [analyze(series(seed), ("arima", "spline_ar")).verdicts["unit_root"] for seed in range(5)]

    bent = verdicts(lambda seed: noise(seed, phi=0.6) + 0.2 * np.maximum(MONTHS - 80, 0))
    walks = verdicts(lambda seed: np.cumsum(0.1 + noise(seed)))
    assert np.median(bent) < 0.3
    assert np.median(walks) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("length", [15, 24])
def test_a_short_series_with_zeros_and_a_gap_is_forecast_within_reason(length):
    y = np.maximum(1 + noise(5, length, 0.6), 0)
    y[7] = np.nan
    result = analyze(y, families=None)
    drawn = paths(result, 60)
    assert result.verdicts.between(0, 1).all()
    assert drawn.min() == 0
    assert np.quantile(drawn[:, -1], 0.95) < 60 * np.nanmax(y)


@pytest.mark.slow
def test_a_series_that_is_explosive_is_forecast_so():
    y = lfilter([1], [1, -1.05], noise(6, 120) + 1) - 50
    assert np.median(paths(analyze(y, ["ar"], difference=0), 10)[:, -1]) > 1.5 * y[-1]


@pytest.mark.slow
def test_each_choice_can_be_fixed():
    fixed = {"transform": "sqrt", "deseason": False, "outliers": False, "difference": 1}
    fixed |= {"noise": "student-t", "volatility": "constant"}
    result = analyze(monthly(20 + noise(7, phi=0.5) + 3 * PATTERN), **fixed)
    assert result.choices["value"].to_dict() == fixed
    assert result.verdicts["seasonal"] > 0.99
    for spec in (open_fit(fit).spec for fit in result.values()):
        assert (spec.adjustment.transform.kind, spec.adjustment.periods) == ("sqrt", ())
        assert (spec.noise.tails.normal, spec.noise.volatility.constant) == (False, True)
    assert open_fit(result["arima"]).values["difference"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "needs values above 0"),
        ({"noise": "cauchy"}, "noise must be one of"),
        ({"difference": 2}, "past the limit"),
        ({"families": ["tar"]}, "needs z"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        analyze(noise(8), **options)


@pytest.mark.slow
def test_chains_that_disagree_are_run_longer():
    """Under GARCH, a SETAR of the sunspots with nine lags passes only slowly between its delays."""
    shared = SharedInputs(as_series(bts.datasets.sunspots()), None, 1.0, {}, linear_order=9)
    store = CandidateFits(shared, Fitter(1, False), np.random.default_rng(1))
    slow = Candidate("setar", Assumptions("sqrt", "student-t", "garch"), 0)
    fits = store.fit([slow], "", Run(300))
    given = dict.fromkeys(["noise", "volatility", "difference"], "auto")
    longer = Search(store, fits, given, 300).run_longer(fits)
    before, after = (each[slow].tree.posterior for each in (fits, longer))
    assert before.sizes == after.sizes
    moves = [np.count_nonzero(np.diff(each["delay"])) for each in (before, after)]
    assert moves[1] > 2 * moves[0]


@pytest.mark.slow
def test_skewed_noise_is_not_taken_for_regimes():
    """With symmetric noise alone, the hidden regimes won by a wide margin."""
    y = lfilter([1], [1, -0.5], np.random.default_rng(0).exponential(size=200) - 1)
    plain = {"deseason": False, "outliers": False, "volatility": "constant", "difference": 0}
    result = analyze(y, ("arima", "markov_ar"), **plain)
    assert result.choices["value"]["noise"] == "skew-t"
    assert result.verdicts["nonlinear"] < 0.5


@pytest.mark.slow
def test_leverage_is_found_where_the_variance_changes():
    y, h = np.random.default_rng(0).standard_normal(600), 1.0
    for t in range(len(y)):
        y[t] *= h**0.5
        h = 0.1 + 0.4 * min(y[t], 0) ** 2 + 0.7 * h
    result = analyze(y, ("arima",), deseason=False, outliers=False, noise="normal")
    assert result.choices["value"]["volatility"] == "gjr"
    assert result.verdicts["changing_variance"] > 0.99
