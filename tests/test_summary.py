import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayests_pymc as bts
from bayests_pymc._evidence import variants


def sample(model, draws=125):
    return bts.sample(model, draws, random_seed=1, progressbar=False, compute_convergence_checks=False)


def simulate(step, n, seed=1):
    rng, y = np.random.default_rng(seed), np.zeros(n)
    for t in range(1, n):
        y[t] = step(y[t - 1]) + rng.normal()
    return y


def test_linear_dynamics_are_those_of_the_draws():
    fit = sample(bts.ar(bts.datasets.sunspots(), order=2))
    found, phi = bts.summary(fit), fit.posterior["phi"].to_numpy().reshape(-1, 2)
    means = fit.posterior["intercept"].to_numpy().ravel() / (1 - phi.sum(axis=1))
    assert found.dynamics["median"][0, "long_run_mean"] == pytest.approx(np.median(means))
    # The roots are complex, so their product, -phi[2], is their squared modulus.
    assert found.dynamics["eti89_ub"][0, "largest_root"] == pytest.approx(
        np.quantile(np.sqrt(-phi[:, 1]), 0.945)
    )
    assert len(found.dynamics) == 2
    assert f"{np.median(phi[:, 0]):.3g} sunspots[t-1]" in found.equation[0]
    assert found.samplers["phi"] == "collapsed Gibbs"
    assert "Hypotheses" not in repr(found)


def test_a_linear_model_is_explosive_when_its_root_is():
    fit = sample(bts.ar(simulate(lambda y: y + 0.3, 80), order=1))
    share = float((fit.posterior["phi"] > 1).mean())
    assert 0.05 < share < 0.95
    assert bts.summary(fit).explosive == share


@pytest.mark.slow
def test_an_unstable_inner_regime_is_not_an_explosive_process():
    y = simulate(lambda y: 1.5 * y if abs(y) <= 2 else 0.2 * y, 1500)
    found = bts.summary(sample(bts.setar(y, threshold=[-2, 2], order=1, delay=1)), random_seed=1)
    assert found.dynamics["eti89_lb"][1, "largest_root"] > 1
    assert (1, "long_run_mean") not in found.dynamics.index
    assert found.explosive == 0
    inner = (np.abs(y[:-1]) <= 2).astype(int)
    spells = np.count_nonzero(np.diff(inner, prepend=0) == 1)
    assert found.dynamics["median"][1, "mean_duration"] == pytest.approx(inner.sum() / spells)


def test_an_unstable_outer_regime_is():
    y = np.r_[simulate(lambda y: 0.2 * y, 100), 5 + simulate(lambda y: 1.05 * y + 1, 50)]
    found = bts.summary(sample(bts.setar(y, threshold=4, order=1, delay=1)), random_seed=1)
    assert found.dynamics["eti89_ub"][0, "largest_root"] < 1
    assert found.explosive > 0.95


def test_a_trend_has_no_long_run_mean():
    found = bts.summary(sample(bts.ar(bts.datasets.nile(), order=1, trend=True)))
    assert list(found.dynamics.index) == [(0, "largest_root")]


def test_names_stay_text_and_trouble_comes_first():
    y = bts.datasets.nile().rename("<script>alert(1)</script>")
    exog = pd.DataFrame({"<b>x</b>": np.random.default_rng(1).normal(size=len(y))}, index=y.index)
    fit = sample(bts.ar(y, lags=range(1, 4), exog=exog))
    fit.posterior["sigma"].values[0] *= 2
    found = bts.summary(fit)
    assert repr(found).split("\n\n")[1].startswith("Warning\n-------\nThe chains disagree")
    page = found._repr_html_()
    assert "<script" not in page
    assert "<b>" not in page
    assert "beta[&lt;b&gt;x&lt;/b&gt;]" in page
    np.testing.assert_allclose(found.inclusion.iloc[0], fit.posterior["included"].mean(["chain", "draw"]))


def test_a_refusal_is_shown_as_its_reason():
    fit = sample(bts.setar(bts.datasets.nile(), regimes=2, order=1, delay=1))
    fit.attrs["bayests_pymc"] = fit.attrs["bayests_pymc"].replace('"isolated": true', '"isolated": false')
    assert "tied to the model around it" in bts.summary(fit).hypotheses


def test_a_bug_is_not_shown_as_a_reason(monkeypatch):
    fit = sample(bts.setar(bts.datasets.nile(), regimes=2, order=1, delay=1))
    monkeypatch.setattr(variants, "exact", lambda spec: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        bts.summary(fit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.EvidenceWarning")
def test_refits_are_kept_with_the_fit_and_only_for_its_draws(monkeypatch, tmp_path):
    fit = sample(bts.edtar(bts.datasets.nile(), order=1, window=1, delay=1), 300)
    first = bts.summary(fit, random_seed=1).hypotheses
    fit.to_netcdf(tmp_path / "fit.nc")
    monkeypatch.setattr(variants, "refit", lambda *_: 1 / 0)
    for again in (fit, az.from_netcdf(tmp_path / "fit.nc").load()):
        pd.testing.assert_frame_equal(bts.hypotheses(again, random_seed=1), first)
    with pytest.raises(ZeroDivisionError):
        bts.hypotheses(fit.isel(draw=slice(250)))


@pytest.mark.slow
def test_the_equation_has_the_most_probable_number_of_regimes():
    fit = sample(bts.setar(bts.datasets.sunspots(), delay=3), 1000)
    found = bts.summary(fit, random_seed=1)
    assert found.structures["n_regimes"][0] == 2
    assert found.marginals.loc["n_regimes"].idxmax() == 3
    assert found.structure.startswith("n_regimes=3")
    assert sum(line.startswith(" ") for line in found.equation) == 3
    assert "sigma[2]" in found.estimates.index
    assert "given the most probable number of regimes" in str(found)
