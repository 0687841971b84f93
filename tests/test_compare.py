import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax

import bayests_pymc as bts
from bayests_pymc._verbs.compare import comparison

Y = np.random.default_rng(1).normal(size=60)


def sample(model):
    return bts.sample(model, 100, random_seed=1, progressbar=False, compute_convergence_checks=False)


@pytest.fixture(scope="module")
def fits():
    return {f"ar{order}": sample(bts.ar(Y, order=order, presample=2)) for order in (2, 1)}


def own_fit(values):
    """A normal mean, with draws from its exact posterior."""
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("mu"), observed=values)
    precision = len(values) + 1
    mu = np.random.default_rng(2).normal(values.sum() / precision, precision**-0.5, (4, 1000))
    groups = {"posterior": {"mu": (("chain", "draw"), mu)}, "observed_data": {"x": ("i", values)}}
    return xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()}), model


def test_probabilities_follow_the_evidence_and_the_prior(fits):
    logs = {label: bts.marginal_likelihood(fit).log for label, fit in fits.items()}
    table = bts.compare(fits)
    assert list(table.index) == ["ar1", "ar2"]
    assert table["log_marginal_likelihood"].to_dict() == logs
    odds = np.exp(logs["ar2"] - logs["ar1"]) * 1000
    tilted = bts.compare(fits, prior={"ar1": 1, "ar2": 1000})
    assert tilted.index[0] == "ar2"
    assert tilted["probability"]["ar2"] == pytest.approx(odds / (1 + odds))


def test_the_error_is_carried_into_the_probabilities():
    logs, errors = np.array([0.0, -0.5, -1.0]), np.array([0.02, 0.0, 0.06])
    table = comparison({str(i): bts.MarginalLikelihood(logs[i], errors[i], "bridge") for i in range(3)})
    noisy = np.random.default_rng(1).normal(logs, errors, (100_000, 3))
    np.testing.assert_allclose(table["probability_se"], softmax(noisy, axis=1).std(axis=0), rtol=0.02)


@pytest.mark.slow
def test_a_users_own_model_stands_beside_the_zoo(fits):
    fit, model = own_fit(Y[2:])
    with pytest.raises(ValueError, match=r"models=\{'mine': model\}"):
        bts.compare(fits | {"mine": fit})
    row = bts.compare(fits | {"mine": fit}, models={"mine": model}, random_seed=1).loc["mine"]
    exact = stats.multivariate_normal(np.zeros(58), np.eye(58) + 1).logpdf(Y[2:])
    assert abs(row["log_marginal_likelihood"] - exact) < 4.5 * row["se"]


def test_other_observations_are_refused_with_the_remedy(fits):
    with pytest.raises(ValueError, match="Fit again 'short' with presample=2"):
        bts.compare(fits | {"short": sample(bts.ar(Y, order=1))})
    later = sample(bts.ar(Y[10:], order=1))
    with pytest.raises(ValueError, match="'ar2' with presample=11, 'ar1' with presample=11"):
        bts.compare(fits | {"later": later})
    assert len(bts.compare({"later": later, "mended": sample(bts.ar(Y, order=1, presample=11))})) == 2
    with pytest.raises(ValueError, match="same units"):
        bts.compare(fits | {"doubled": sample(bts.ar(2 * Y, order=2))})
    fit, model = own_fit(Y)
    with pytest.raises(ValueError, match="'mine' without its first 2 observations"):
        bts.compare(fits | {"mine": fit}, models={"mine": model})


def test_bad_arguments(fits):
    with pytest.raises(TypeError, match="dict of fits"):
        bts.compare(fits["ar1"])
    with pytest.raises(ValueError, match="a weight for each"):
        bts.compare(fits, prior={"ar1": 1})
    with pytest.raises(ValueError, match="not all 0"):
        bts.compare(fits, prior={"ar1": 0, "ar2": 0})
