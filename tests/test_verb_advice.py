"""What the verbs' messages advise, run on the input that drew them. Code is cut from the message itself."""

import re
import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayests_pymc as bts
from tests.small_fits import ar_fit, flat, linear, quick, setar_fit

FAST = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def refusal(call, *args, **options):
    with pytest.raises((ValueError, TypeError)) as caught:
        call(*args, **options)
    return str(caught.value)


def run(pattern, message, template="{}", **names):
    """Evaluate the code that ``pattern`` finds in a message."""
    return eval(
        template.format(re.search(pattern, message)[0]), {"az": az, "bts": bts, "pm": pm, "plt": plt} | names
    )


def panel(data):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, 0.5)
        for name, column in data.items():
            bts.ar(column, order=1, priors={"phi": pm.Normal.dist(mean, 0.2)}, name=name)
    return model, quick(model, 200, chains=2, cores=1, **FAST)


@pytest.fixture(scope="module")
def shops():
    """Errors with a correlation of 0.8 between "a" and "b", and of -0.8 between those and "c". "d" stands apart."""
    noise = np.random.default_rng(0).normal(size=(150, 5))
    frame = pd.DataFrame(noise[:, 1:] + 2 * noise[:, :1] * [1, 1, -1, 0], columns=list("abcd"))
    return frame, *panel(frame)


def test_what_is_no_fit_is_named():
    fit = ar_fit()
    paths = bts.forecast(fit, 2)
    table = run(r"bts\.forecast_table\(.*\)", refusal(bts.summary, paths), paths=paths)
    assert len(table) == 2
    assert "a model. Sample it first" in refusal(bts.summary, bts.ar(linear()))
    assert "its group posterior" in refusal(bts.forecast, fit.posterior, 1)
    assert "it has observed_data" in refusal(
        bts.fitted, xr.DataTree.from_dict({"observed_data": xr.Dataset()})
    )


def test_one_of_several_fits_is_picked():
    fits = {"ar": ar_fit(), "again": ar_fit()}
    assert run(r'result\["\w+"\]', refusal(bts.fitted, fits), result=fits) is fits["ar"]
    tree = xr.DataTree.from_dict({label: fit.copy() for label, fit in fits.items()})
    several = run(r"dict\(result\)", refusal(bts.forecast, tree, 1), result=tree)
    assert "model" in bts.forecast(several, 1).predictions


@pytest.mark.parametrize("verb", [lambda fit: bts.forecast(fit, 200), bts.for_arviz])
def test_a_fit_that_is_too_large_is_thinned(verb, monkeypatch):
    for module in ("_posterior.paths", "_verbs.for_arviz"):
        monkeypatch.setattr(sys.modules[f"bayests_pymc.{module}"], "MOST_VALUES", 100_000)
    thinned = run(r"fit\.isel\(.*\)", refusal(verb, ar_fit()), fit=ar_fit())
    assert all(
        group.sizes["draw"] <= 1000 for group in verb(thinned).children.values() if "draw" in group.dims
    )


@pytest.mark.parametrize("plot", [bts.plot_residuals, bts.plot_impulse_response, bts.plot_forecast])
def test_the_axes_that_a_plot_asks_for_fit(plot):
    _, axes = run(r"plt\.subplots\(.*\)", refusal(plot, setar_fit(), ax=plt.subplots(5)[1]))
    assert list(np.ravel(plot(setar_fit(), ax=axes))) == list(np.ravel(axes))


def test_a_range_gives_a_structure_to_plot():
    model = run(r"order=range\(\d\)", refusal(bts.plot_structure, ar_fit()), "bts.ar(y, {})", y=linear())
    assert bts.plot_structure(quick(model, 50)).get_yticklabels()[0].get_text() == "order=2"


def test_a_backtest_is_given_a_model():
    options = {"origins": 1, "executor": 1, "draws": 20, "tune": 20, "progressbar": False}
    models = run(r"\{.*\}", refusal(bts.backtest, linear(), {}))
    found = bts.backtest(linear(), models, compute_convergence_checks=False, random_seed=1, **options)
    assert found.scores["n"]["SETAR", 1] == 1


@pytest.mark.slow
def test_negative_forecasts_of_a_series_that_has_none_are_noted_and_cured():
    y = bts.datasets.sunspots()
    fit = quick(bts.ar(y, order=2))
    assert (bts.forecast(fit, 3, random_seed=1).predictions["y"] < 0).mean() > 0.05
    note = bts.summary(fit).notes["Values below zero"]
    cured = quick(run(r'transform="\w+"', note, "bts.ar(y, order=2, {})", y=y))
    assert (bts.forecast(cured, 3, random_seed=1).predictions["y"] >= 0).all()
    assert not bts.summary(cured).notes
    assert not bts.summary(ar_fit()).notes


@pytest.mark.slow
def test_a_simulated_panel_warns_of_correlated_errors_and_a_var_keeps_them(shops):
    frame, _, fit = shops
    bts.simulate(fit, 1, name=["a", "d"])  # warnings are errors
    with pytest.warns(bts.BayestsWarning, match=r"-0\.[78]\d for a and c"):
        bts.simulate(fit, 1, name=["a", "c", "d"])
    with pytest.warns(bts.BayestsWarning, match="correlated") as caught:
        bts.simulate(fit, 1)
    together = quick(run(r"bts\.tvar\(.*\)", str(caught[0].message), frame=frame))
    paths = flat(bts.simulate(together, 1, random_seed=1).predictions["y"])[:, 0]
    assert (paths[:, 0] + paths[:, 1]).std() == pytest.approx((frame["a"] + frame["b"]).std(), rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_gives_the_priors_that_for_arviz_leaves_out(shops):
    _, model, fit = shops
    with pytest.warns(bts.BayestsWarning, match="known only to the PyMC model") as caught:
        bts.for_arviz(fit)
    message, names = str(caught[0].message), {"model": model, "fit": fit.copy(), "fast": FAST}
    prior = run(r"pm\.sample_prior_predictive\(model=model", message, "{}, draws=5, **fast)", **names)
    logs = run(r"pm\.stats\.compute_log_prior\(fit, model=model", message, "{}, **fast)", **names)
    assert "a::y" in prior["prior_predictive"]
    assert "a::phi" in logs["log_prior"]
