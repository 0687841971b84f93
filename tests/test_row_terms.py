"""Which likelihoods are sums over the rows of a path, and that the rows' shares add up to the model's density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayests_pymc as bts
from bayests_pymc._regimes.density import Density
from bayests_pymc._regimes.samplers import PointFunction

pytestmark = pytest.mark.usefixtures("uncompiled")

RNG = np.random.default_rng(0)
Y, X, PANEL = RNG.normal(size=5), RNG.normal(size=(5, 2)), RNG.normal(size=(5, 5))
DAY = np.array([0, 0, 2, 4, 3])


def normal(mean, observed=Y, name="y"):
    return pm.Normal(name, mean, observed=observed)


def table(*shape):
    return pm.Normal("table", np.arange(np.prod(shape)).reshape(shape) / 3)


BY_ROW = {
    "where": lambda r, m: normal(pt.where(r, m[0], Y[::-1])),
    "regression": lambda r, m: normal((table(2, 2)[r] * X).sum(axis=1)),
    "picked from a product": lambda r, m: normal((X @ table(2, 2))[np.arange(5), r]),
    "one-hot": lambda r, m: normal(pt.eye(2)[r] @ m),
    "panel by rows": lambda r, m: normal(table(2, 5)[r], PANEL),
    "panel by columns": lambda r, m: normal(table(5, 2)[:, r], PANEL),
    "long panel": lambda r, m: normal(m[r[DAY]]),
    "the row before alone": lambda r, m: normal(m[r[:-1]], Y[1:]),
    "two likelihoods": lambda r, m: (normal(m[r]), pm.Poisson("n", pt.exp(m)[r], observed=DAY)),
    "multivariate": lambda r, m: pm.MvNormal(
        "y", table(2, 2)[r], pt.stack([np.eye(2), 1 + np.eye(2)])[r], observed=X
    ),
    "categorical": lambda r, m: pm.Categorical("y", pt.special.softmax(table(2, 5), axis=1)[r], observed=DAY),
    "mixture": lambda r, m: pm.ZeroInflatedPoisson("y", 0.7, pt.exp(m)[r], observed=DAY),
    "censored": lambda r, m: pm.Censored("y", pm.Normal.dist(m[r]), 0, None, observed=Y.clip(0)),
    "impossible rows": lambda r, m: pm.Poisson("y", r * pt.exp(m[0]), observed=DAY),
    "invalid in one row": lambda r, m: pm.Normal("y", m[0], pt.where(r, [1, 1, -1, 1, 1], 2), observed=Y),
    "prior of a latent row": lambda r, m: normal(pm.Normal("x", m[r], 2)),
    "potential": lambda r, m: pm.Potential("p", 0.5 * pm.logp(pm.Normal.dist(m[r]), Y).sum() + m.sum()),
    "prior by the last row": lambda r, m: normal(pm.Normal("x", m[r[-1]]) + m[r]),
}
MIXED = {
    "lag": lambda r, m: normal(m[r][1:] + 0.5 * (Y[:-1] - m[r][:-1]), Y[1:]),
    "cumulative": lambda r, m: normal(m[r].cumsum()),
    "centred": lambda r, m: normal(m[r] - m[r].mean()),
    "rolled": lambda r, m: normal(m[r] * pt.roll(r, 1)),
    "correlated errors": lambda r, m: pm.MvNormal("y", m[r], 1 + np.eye(5), observed=Y),
    "autoregression": lambda r, m: pm.Potential(
        "p", pm.logp(pm.AR.dist([0.5], init_dist=pm.Normal.dist(), shape=5), Y - m[r])
    ),
    "count in a prior": lambda r, m: pm.Normal("x", r.sum()),
    "mask": lambda r, m: pm.Potential("p", pt.as_tensor(Y)[r > 0].sum() ** 2),
    "coefficient that starts at 0": lambda r, m: normal(r[1:] + pm.Normal("rho") * r[:-1], Y[1:]),
}


def built(likelihood):
    with pm.Model() as model:
        likelihood(bts.MarkovRegimes("r", 5, np.full((2, 2), 0.5)), pm.Normal("m", [-0.5, 1.0]))
    return model, Density(model)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_ROW)
def test_the_rows_add_up_to_the_models_density(name):
    model, density = built(BY_ROW[name])
    (conditional,) = density.conditionals
    assert conditional.rows, conditional.obstacle
    with np.errstate(all="ignore"):
        by_row, rest = PointFunction(model, conditional.log_likelihood, {})(density.point)
        logp = model.compile_logp([model[each] for each in conditional.terms], jacobian=True)
        paths = [np.array(path) for path in np.ndindex(2, 2, 2, 2, 2)]
        expected = [logp(density.point | {"r": path}) for path in paths]
    assert np.isfinite(expected).any()
    np.testing.assert_allclose([by_row[range(5), path].sum() + rest for path in paths], expected)


@pytest.mark.parametrize("name", MIXED)
def test_terms_that_mix_the_rows_are_found_and_named(name):
    (conditional,) = built(MIXED[name])[1].conditionals
    assert conditional.rows is None
    assert "depends on several rows" in conditional.obstacle


def test_a_term_that_reads_the_threshold_itself_is_not_by_row():
    with pm.Model() as model:
        regime = bts.ThresholdRegimes("r", Y)
        normal(regime * (Y - model["r_threshold"][0]))
    assert Density(model).conditionals[0].obstacle == "y depends on r_threshold itself"
