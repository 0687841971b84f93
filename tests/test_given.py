import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import bayests_pymc as bts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._posterior.structures import marginal_table, structure_table
from bayests_pymc._verbs.given import _chains


@pytest.fixture(scope="module")
def fit():
    rng, y = np.random.default_rng(3), np.zeros(70)
    for t in range(1, len(y)):
        y[t] = (0.6 if y[t - 1] > 0 else 0.0) * y[t - 1] + rng.normal()
    y[30] = np.nan
    model = bts.setar(y, order=range(3), delay=range(1, 3))
    return bts.sample(model, 2000, random_seed=1, progressbar=False)


@pytest.mark.slow
def test_a_fit_shows_the_way_to_arviz_and_that_way_works(fit):
    shown = repr(fit)[:400]
    assert "pass bts.given(fit) to az.summary or az.plot_trace" in shown
    assert "pass bts.for_arviz(fit) to az.loo" in shown
    table = az.summary(bts.given(fit))
    assert table["mean"].notna().all()
    assert not table.index.str.contains("_raw").any()
    assert "bts.given" not in repr(bts.given(fit))


def test_the_default_is_the_commonest_structure(fit):
    draws = fit.posterior.to_dataset().stack(sample=("chain", "draw"))
    rows = np.vstack([draws["n_regimes"], draws["delay"], draws["order"]]).T
    counts = np.unique(np.nan_to_num(rows, nan=-1), axis=0, return_counts=True)[1]
    table = structure_table(open_fit(fit))
    np.testing.assert_allclose(table["probability"], np.sort(counts)[::-1] / len(rows))
    assert bts.given(fit).attrs["probability"] == table["probability"][0]
    for row in table.head(4).to_dict("records"):
        structure = {name: row[name] for name in ("n_regimes", "delay", "order")}
        assert bts.given(fit, **structure).attrs["probability"] == row["probability"]


def test_a_ragged_variable_keeps_its_labels_and_its_draws(fit):
    part = bts.given(fit, delay=1, order=(0, 1))
    table = az.summary(part)
    assert [name for name in table.index if name.startswith("phi")] == ["phi[1, 1]"]
    assert {"intercept[0]", "intercept[1]", "threshold[0]", "y_missing[30]"} < set(table.index)
    assert not table.isna().any(axis=None)
    whole = fit.posterior
    wanted = (
        (whole["n_regimes"] == 2) & (whole["delay"] == 1) & (whole["order"][..., :2] == [0, 1]).all("regime")
    )
    pairs = np.stack([whole["phi"].sel(regime=1, lag=1), whole["sigma"].sel(regime=0)], axis=-1)[wanted]
    kept = part.posterior["phi"].sel(phi_element="1, 1"), part.posterior["sigma"].sel(regime=0)
    assert set(zip(*map(np.ravel, kept), strict=True)) <= set(map(tuple, pairs))


@pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated")  # ArviZ's own call
def test_the_linear_structure_has_no_threshold_and_plots(fit):
    part = bts.given(fit, n_regimes=1, order=1)
    assert set(part.posterior.data_vars) == {"intercept", "phi", "sigma", "variance", "y_missing"}
    assert part.posterior["phi"].shape[2:] == (1, 1)
    az.plot_rank(part, var_names=["phi"])
    plt.close("all")


def test_marginals_are_among_the_draws_that_have_the_piece(fit):
    delay = fit.posterior["delay"].to_numpy()
    assert marginal_table(open_fit(fit)).loc["delay", 2] == pytest.approx(
        (delay == 2).sum() / (delay > 0).sum()
    )


def test_regimes_of_different_fixed_orders():
    model = bts.setar(bts.datasets.sunspots(), order=(1, 2), delay=3)
    fit = bts.sample(model, random_seed=1, progressbar=False)
    table = az.summary(bts.given(fit), var_names=["phi"], round_to="none")
    assert list(table.index) == ["phi[0, 1]", "phi[1, 1]", "phi[1, 2]"]
    assert table["mean"]["phi[1, 2]"] == pytest.approx(
        float(fit.posterior["phi"].sel(regime=1, lag=2).mean())
    )


def test_chains_stay_apart_unless_one_has_too_few():
    chosen = np.arange(1000) < np.array([[150], [300], [900]])
    np.testing.assert_array_equal(_chains(chosen) // 1000, np.repeat([[0], [1], [2]], 150, axis=1))
    chosen[0, 3:] = False
    pooled = _chains(chosen)
    assert pooled.shape == (3, 401)
    assert chosen.ravel()[pooled].all()
    assert len(np.unique(pooled)) == pooled.size


@pytest.mark.parametrize(
    ("structure", "error", "message"),
    [
        ({"regimes": 2}, TypeError, "did you mean 'n_regimes'"),
        ({"threshold": 0}, TypeError, "no piece"),
        ({"delay": (1, 2)}, TypeError, "one number"),
        ({"order": "2"}, TypeError, "must be an integer"),
        ({"order": (1, 1, 1, 1)}, ValueError, "at most 3"),
        ({"n_regimes": 1, "delay": 1}, ValueError, "No draw has n_regimes=1, delay=1; the most probable"),
    ],
)
def test_refusals(fit, structure, error, message):
    with pytest.raises(error, match=message):
        bts.given(fit, **structure)


@pytest.mark.parametrize(
    "verb", [bts.given, bts.summary, bts.marginal_likelihood, lambda x: bts.compare({"a": x})]
)
def test_its_result_is_not_a_fit(fit, verb):
    with pytest.raises(ValueError, match="result of `given`"):
        verb(bts.given(fit))


@pytest.mark.slow
def test_fixed_structure_and_named_models():
    y = np.random.default_rng(1).normal(size=40)
    with pm.Model() as model:
        bts.ar(y, order=1, name="fixed")
        bts.ar(y, lags=range(1, 3), name="subset")
    fit = bts.sample(
        model, 300, random_seed=1, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}, cores=1
    )
    assert bts.given(fit, name="fixed", order=1).posterior.sizes["draw"] == 300
    with pytest.raises(ValueError, match="fixes order at 1"):
        bts.given(fit, name="fixed", order=2)
    part = bts.given(fit, name="subset", included=(1, 0))
    assert part.attrs["given"] == "lags=[1]"
    assert all(name.startswith("subset::") for name in part.posterior.data_vars)
