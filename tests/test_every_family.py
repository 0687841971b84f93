"""Every verb and plot on every family, with gaps, on a fit that has been saved and read again."""

import json
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayests_pymc as bts
from bayests_pymc._evidence.results import Results
from bayests_pymc._input import Series
from bayests_pymc._model.spec import Spec
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._posterior.process import process_of
from bayests_pymc._verbs.forecast import predict
from bayests_pymc._verbs.residuals import residual_checks
from bayests_pymc.zoo import UNIVARIATE
from tests.small_fits import monthly, quick, rain, switching, with_gaps

LENGTH, GAPS = 120, [1, 40, 41, 42, 118]
Y = with_gaps(switching(LENGTH), GAPS)
MODELS = {
    "ar": lambda y: bts.ar(y, order=range(3), noise="student-t", trend=True, presample=4),
    "setar": lambda y: bts.setar(y, regimes=range(1, 4), order=1, delay=range(1, 3), presample=4),
    "tar": lambda y: bts.tar(
        y, with_gaps(monthly(rain(LENGTH)), [7, 60]), regimes=2, order=1, delay=1, presample=4
    ),
    "mtar": lambda y: bts.mtar(y, order=range(2), trend=True, presample=4),
    "edtar": lambda y: bts.edtar(y, order=1, window=range(2), delay=1, presample=4),
    "rcar": lambda y: bts.rcar(y, order=1, trend=True, presample=4),
    "spline_ar": lambda y: bts.spline_ar(y, n_knots=range(2), presample=4),
    "arima": lambda y: bts.arima(y, order=range(2), presample=4),
    "star": lambda y: bts.star(y, order=1, delay=range(1, 3), presample=4),
    "markov_ar": lambda y: bts.markov_ar(y, order=range(2), presample=4),
    "changepoint": lambda y: bts.changepoint(y, breaks=range(3), order=range(2), presample=4),
}
GARCH_T = {"noise": "student-t", "volatility": "garch", "presample": 4}
WITH_GARCH = {
    "setar": lambda y: bts.setar(y, regimes=range(1, 3), order=1, delay=range(1, 3), **GARCH_T),
    "arima": lambda y: bts.arima(y, order=range(2), **GARCH_T),
}
# The series is stationary, and its slope changes sign at a threshold.
FALSE = {
    "setar": [("linear", "yes")],
    "tar": [("linear", "no")],  # its z has nothing to do with the series
    "mtar": [("unit_root", "both")],
    "rcar": [("stationary", "no")],
    "spline_ar": [("unit_root", "yes")],
    "star": [("linear", "yes")],
    "arima": [("unit_root", "yes")],
}
PLOTS = ["regimes", "forecast", "residuals", "imputed", "impulse_response", "volatility"]
PARTICULAR_PLOTS = {
    "structure": {"ar", "setar", "mtar", "edtar", "spline_ar", "arima", "star", "markov_ar", "changepoint"},
    "threshold": {"setar", "tar", "edtar", "star"},
    "transition": {"star"},
    "trend": {"spline_ar"},
}

# The chains are short, which serves to run the verbs but not to settle evidence.
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayests_pymc.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::bayests_pymc.EvidenceWarning"),
]


def reloaded(tree, path):
    tree.to_netcdf(path)
    with az.from_netcdf(path) as lazy:
        return lazy.load()


@pytest.fixture(scope="module", params=[*MODELS, *(f"{family} garch-t" for family in WITH_GARCH)])
def case(request):
    return request.param


@pytest.fixture(scope="module")
def family(case):
    return case.split()[0]


@pytest.fixture(scope="module")
def fresh(case, family):
    return quick((MODELS if case == family else WITH_GARCH)[family](Y))


@pytest.fixture(scope="module")
def fit(fresh, tmp_path_factory):
    return reloaded(fresh, tmp_path_factory.mktemp("fits") / "fit.nc")


def test_no_family_is_left_out():
    assert set(MODELS) == set(UNIVARIATE)
    assert set(Results.families) == set(Spec.families)


def test_fitted(fit, fresh):
    table = bts.fitted(fit)
    pd.testing.assert_frame_equal(table, bts.fitted(fresh))
    assert table.index.equals(Y.index)
    assert table.filter(like="imputed").notna().all(axis=None)
    assert np.isfinite(table[4:].dropna(subset="observed")).all(axis=None)
    np.testing.assert_allclose(table.filter(regex="^p_")[4:].sum(axis=1), 1)
    assert 0.7 < table["residual"].std() < 1.3


@pytest.mark.parametrize(("verb", "first"), [("forecast", "2010-01-01"), ("simulate", "2000-05-01")])
def test_paths(fit, fresh, verb, first, tmp_path):
    paths = getattr(bts, verb)(fit, 150, random_seed=0)
    xr.testing.assert_identical(
        reloaded(paths, tmp_path / "paths.nc"), getattr(bts, verb)(fresh, 150, random_seed=0)
    )
    assert paths.predictions["time"][0] == np.datetime64(first)
    assert all(np.isfinite(each).all() for each in paths.predictions.data_vars.values())
    state = paths.predictions["state"]
    assert set(np.unique(state)) <= set(range(len(json.loads(state.attrs["labels"]))))


def test_a_forecast_goes_on_with_the_law_of_the_series(fit):
    """Were a forecast to come true, its values' in-sample law would be the one they were drawn from."""
    fitted = open_fit(fit.isel(chain=[0], draw=[-1]))
    paths = predict(fitted, 6, np.random.default_rng(0))
    spec, known = fitted.spec, fitted.spec.inputs.arrays
    series = Series(np.append(spec.y, paths.y), replace(spec.series.calendar, length=LENGTH + 6))
    arrays = {name: np.append(known[name], values) for name, values in paths.exogenous.items()}
    longer = type(spec)(replace(spec.inputs, series=series, arrays=arrays))
    laws = process_of(longer).one_step(fitted.states)
    if laws.components:  # a forecast draws its hidden regime, and then that component of the law
        drawn = [part[0, np.arange(-6, 0), paths.regime[0]] for part in laws.components[1:]]
    else:
        drawn = [laws.mean[0, -6:], laws.sd[0, -6:]]
        np.testing.assert_array_equal(laws.regime[0, -6:], paths.regime[0])
    np.testing.assert_allclose(drawn, [paths.mean[0], paths.sd[0]])


def test_impulse_response(fit):
    found = bts.impulse_response(fit.isel(draw=slice(10)), 5, shock=[1, -1], paths=20, random_seed=0)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found.sel(horizon=0) / found["shock"], 1)


def test_a_response_is_what_a_shock_does_to_the_paths_from_its_date(fit):
    fitted = open_fit(fit.isel(chain=[0], draw=[-1]))
    found = bts.impulse_response(fitted.tree, 3, shock=2, start=Y.index[44], paths=20_000, random_seed=0)
    process, origins = fitted.process, np.full((1, 20_000), 44)
    without, shocked = (
        process.advance(
            process.model, fitted.states, origins, process.future_rows(4), np.random.default_rng(1), x
        )
        for x in (0.0, 2.0)
    )
    changes = (shocked.y - without.y)[0, ..., 0]
    error = changes.std(axis=0) * np.sqrt(2 / len(changes))
    assert (np.abs(found[0, 0] - changes.mean(axis=0)) < 5 * error + 1e-9).all()


def test_criteria_and_checks(fit):
    found = bts.criteria(fit, random_seed=0)
    assert np.isfinite(found).all()
    assert found["aic"] < found["posterior_aic"]
    assert np.isfinite(bts.geweke(fit)).all(axis=None)
    assert residual_checks(open_fit(fit))["p_value"].between(0, 1).all()


def test_summary_and_given(fit):
    assert "sigma" in str(bts.summary(fit))
    assert np.isfinite(az.summary(bts.given(fit), kind="stats", round_to="none")).all(axis=None)


def test_evidence_survives_saving(fit, fresh):
    found = bts.compare({"only": fit}, random_seed=0)["log_marginal_likelihood"]["only"]
    assert found == pytest.approx(bts.marginal_likelihood(fresh, random_seed=0).log)


def test_hypotheses_reject_what_is_plainly_false_of_the_series(fit, family):
    table = bts.hypotheses(fit, random_seed=0)
    assert np.isfinite(table["log_bayes_factor"].astype(float)).all()
    for hypothesis in FALSE.get(family, []):
        assert table["log_bayes_factor"][hypothesis] < 0


@pytest.mark.parametrize("plot", PLOTS)
def test_plots(fit, plot):
    options = {"paths": 10} if plot == "impulse_response" else {}
    axes = np.ravel(getattr(bts, f"plot_{plot}")(fit, **options))
    assert all(ax.has_data() for ax in axes)
    plt.close("all")


@pytest.mark.parametrize("plot", PARTICULAR_PLOTS)
def test_a_plot_that_suits_only_some_models_refuses_the_others(fit, family, plot):
    with nullcontext() if family in PARTICULAR_PLOTS[plot] else pytest.raises((ValueError, TypeError)):
        assert np.ravel(getattr(bts, f"plot_{plot}")(fit))[0].has_data()
    plt.close("all")


MONTHS = pd.date_range("2001-01-31", periods=42, freq="ME")
INDEXES = {
    "positions": pd.RangeIndex(42),
    "years": pd.Index(np.arange(1700, 1742), name="year"),
    "month ends": MONTHS,
    "quarters": pd.period_range("1990Q1", periods=42, freq="Q"),
    "early periods": pd.period_range("1200", periods=42, freq="Y"),
    "weeks": pd.date_range("2020-01-05", periods=42, freq="W"),
    "weekdays with a holiday": pd.bdate_range("2020-12-01", periods=43).drop("2020-12-25"),
    "dates": pd.Index(pd.date_range("2020-02-01", periods=42).date),
    "days in a zone": pd.date_range("2021-03-01", periods=42, tz="America/New_York"),
    "hours as the clocks go back": pd.date_range("2021-10-30", periods=42, freq="h", tz="Europe/Paris"),
}


def indexed_fit(index):
    """Of all but the last two labels, given newest first."""
    y = with_gaps(switching(40), [10]).set_axis(index[:40])
    return quick(bts.ar(y if isinstance(index, pd.RangeIndex) else y[::-1], order=1), 20, tune=10)


@pytest.mark.parametrize("kind", INDEXES)
def test_every_kind_of_index_survives_saving(kind, tmp_path):
    index = INDEXES[kind]
    fit = reloaded(indexed_fit(index), tmp_path / "fit.nc")
    labels = bts.fitted(fit).index
    assert labels.equals(index[:40])
    assert (labels.dtype, labels.name) == (index.dtype, index.name)
    future = reloaded(bts.forecast(fit, 2), tmp_path / "future.nc").predictions["time"].to_index()
    expected = index[40:]
    if isinstance(expected, pd.PeriodIndex):
        expected = expected.year if kind == "early periods" else expected.to_timestamp()
    elif getattr(expected, "tz", None):
        expected = expected.tz_convert(None) if "hours" in kind else expected.tz_localize(None)
    assert list(future) == list(pd.to_datetime(expected) if kind == "dates" else expected)
    assert bts.impulse_response(fit, 1, start=index[20], paths=1).shape == (4, 20, 2)
    bts.plot_forecast(fit, 2).figure.draw_without_rendering()
    plt.close("all")


@pytest.mark.slow
def test_a_new_process_gives_the_same_results(tmp_path):
    fit = indexed_fit(INDEXES["days in a zone"])
    fit.to_netcdf(tmp_path / "fit.nc")
    script = (
        "import arviz as az, bayests_pymc as bts; fit = az.from_netcdf('fit.nc');"
        "bts.forecast(fit, 3, random_seed=0).to_netcdf('future.nc'); bts.fitted(fit).to_pickle('fitted.pkl')"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], cwd=tmp_path, check=True)
    assert xr.load_datatree(tmp_path / "future.nc").identical(bts.forecast(fit, 3, random_seed=0))
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "fitted.pkl"), bts.fitted(fit))
