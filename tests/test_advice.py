"""Code that a report or a message of `analyze` and `fit_zoo` advises runs on the input that drew it."""

import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._evidence.results import results_of
from bayests_pymc._model.factory import spec_of
from bayests_pymc._report import cautions
from bayests_pymc.zoo import FAMILIES

from .small_fits import monthly, quick

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayests_pymc.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bayests_pymc.EvidenceWarning"),
]
QUIET = {"executor": 1, "random_seed": 1, "progressbar": False}
NOISE = np.random.default_rng(0).normal(size=(3, 120))


def options_in(text):
    """Each ``name=value`` that is not within a call."""
    found = re.findall(r'\b(\w+)=("[^"]*"|True|False|range\(.*?\))', re.sub(r"bts\.\w+\(.*?\)", "", text))
    return {name: eval(value) for name, value in found}


def run_calls_in(text, **data):
    """Each ``bts.verb(...)``, with fewer families and draws than it would have."""

    def analyze(y, z=None):
        families = ["arima"] if z is None else ["tar"]
        return bts.analyze(y, z, families=families, transform=None, outliers=False, draws=100, **QUIET)

    cheap = SimpleNamespace(analyze=analyze, backtest=partial(bts.backtest, draws=100, **QUIET))
    return [eval(call, {"bts": cheap, **data}) for call in re.findall(r"bts\.\w+\(.*?\)", text)]


def cautions_of(fits, **options):
    return " ".join(bts.report(fits, steps=2, sensitivity=False, **QUIET, **options).cautions)


@pytest.mark.filterwarnings("ignore:.*stationary already")
@pytest.mark.parametrize("label", FAMILIES)
@pytest.mark.parametrize("dated", [True, False])
def test_every_remedy_for_the_residuals_suits_the_family_and_the_series(label, dated):
    family, index = FAMILIES[label], monthly(NOISE[0]).index if dated else None
    columns = pd.DataFrame(10 + NOISE.T if dated else np.maximum(NOISE.T + 1.5, 0), index, ["a", "b", "c"])
    data = [columns[["a", "b"]] if family.vector else columns["a"], columns["c"]][: 1 + family.needs_z]
    spec = spec_of(family.factory)(*data)
    assert results_of(spec).factory == label
    advised = options_in(cautions._remedies(["autocorrelation", "volatility", "normality"], spec))
    assert ("transform" in advised, "noise" in advised) == (dated, True)
    assert spec_of(family.factory)(*data, **advised).options["noise"] == "student-t"


@pytest.mark.slow
@pytest.mark.parametrize("least", [0, 1])
def test_logs_are_advised_for_an_explosive_series_only_if_it_is_positive(least):
    y = lfilter([1], [1, -1.05], NOISE[0] + 1)
    y += least - y.min()
    said = cautions_of(quick(bts.ar(y, order=1), 100))
    assert "is explosive with probability over 0.99" in said
    assert options_in(said).get("transform") == ("log" if least else None)
    assert bts.ar(y, order=1, **options_in(said))["y"] is not None


@pytest.mark.slow
def test_the_sunspots_are_not_called_explosive_and_their_negative_forecasts_are_cured():
    y = bts.datasets.sunspots()
    fit = quick(bts.setar(y), 1000)
    made = bts.report(fit, sensitivity=False, **QUIET)
    assert "one of 3 linear rules" in made.answers["What else does the model say?"][0]
    assert "n_regimes=3" in bts.summary(fit).structure
    said = " ".join(made.cautions)
    assert "is unstable far ahead" in said
    assert "explosive" not in said
    assert made.forecast["lower"].min() < 0
    cured = quick(bts.setar(y, transform=options_in(said)["transform"]))
    assert bts.forecast(cured, 12, random_seed=1).predictions["y"].min() >= 0


@pytest.mark.slow
def test_the_remedies_for_one_fit_run():
    y = bts.datasets.sunspots()
    said = cautions_of(quick(bts.ar(y, order=1), 100))
    assert options_in(said) == {
        "volatility": "garch",
        "noise": "student-t",
        "outliers": True,
        "transform": "sqrt",
    }
    assert bts.ar(y, order=1, **options_in(said))["nu"] is not None
    (analysis,) = run_calls_in(said, y=y)
    assert analysis.verdicts["unit_root"] < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fits gave warnings")
@pytest.mark.parametrize("with_z", [False, True])
def test_the_backtest_that_an_analysis_advises_runs(with_z):
    y = NOISE[0, :28] + 12 * (np.arange(28) == 9)  # too short for the default origins
    data = {"y": y, "z": NOISE[1, :28]} if with_z else {"y": y}
    fixed = {"outliers": False, "noise": "normal", "volatility": "constant", "deseason": False}
    result = bts.analyze(**data, families=["tar" if with_z else "arima"], draws=100, **fixed, **QUIET)
    (backtest,) = run_calls_in(cautions_of(result), **data)
    assert backtest.forecasts["log_score"].xs("model").notna().sum() == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "verb", [partial(bts.fit_zoo, families=["ar"]), partial(bts.analyze, families=["arima"])]
)
def test_each_option_that_a_warning_about_the_data_names_silences_it(verb):
    y = monthly(NOISE[0] + 4 * np.sin(np.arange(120) * np.pi / 6) + 30 * (np.arange(120) == 50))
    with pytest.warns(bts.DataWarning) as caught:
        verb(y, draws=100, **QUIET)
    # Where a warning offers both True and False, this takes the second.
    advised = options_in(" ".join(str(each.message) for each in caught))
    assert advised["outliers"] is False
    assert len(verb(y, draws=100, **advised, **QUIET))


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
def test_the_splines_warning_of_too_few_lags_can_be_followed(dated):
    y = lfilter([1, 0, 0.9], [1], NOISE[0])
    y = monthly(y) if dated else y
    notes = bts.summary(quick(bts.spline_ar(y, n_knots=0), 100), random_seed=1).notes
    advised = options_in(notes["Warning about the unit root"])
    assert set(advised) == ({"order", "season"} if dated else {"order"})
    assert bts.spline_ar(y, n_knots=0, **advised)["phi"] is not None


@pytest.mark.slow
def test_the_future_of_a_regressor_is_asked_for_and_then_taken():
    fit = quick(bts.ar(NOISE[0], order=1, exog=NOISE[1]), 100)
    without, given = (bts.report(fit, steps=2, exog=x, sensitivity=False, **QUIET) for x in (None, [0, 1]))
    assert without.answers["What comes next?"][0].endswith("Pass it as exog=.")
    assert (without.forecast, len(given.forecast)) == (None, 2)
