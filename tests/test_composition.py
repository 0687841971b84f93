"""Other priors, and zoo models inside larger ones, against answers found by quadrature."""

import json

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._sampling.step import ZooStep
from tests.proof import SIGMAS, assert_mean
from tests.test_tar_proof import LOG_V, LOG_V_PRIOR, PRIORS, Y, by_variance

OTHER = np.round(np.random.default_rng(3).standard_normal(20), 1)
PHI = np.linspace(-2, 2, 401)
SAMPLERS = pytest.mark.parametrize("plain", [False, True], ids=["bts.sample", "pm.sample"])


def draw(model, plain=False, draws=600, **more):
    options = {"draws": draws, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    return (pm.sample if plain else bts.sample)(
        model=model, compute_convergence_checks=False, **options | more
    )


def samplers(fit):
    return json.loads(fit.attrs["bayests_pymc"])["samplers"]


def by_phi(y, rows=None, variance_prior=LOG_V_PRIOR):
    """The log evidence of an AR(1) at each (phi, variance) of the grids, with the intercept integrated out."""
    rows = np.arange(1, len(y)) if rows is None else rows
    ones = np.ones((len(rows), 1))
    return (
        np.array([by_variance(y[rows] - phi * y[rows - 1], ones, np.array([0.7])) for phi in PHI])
        + variance_prior
    )


def regression(y, rows, mean=0.0):
    columns = np.column_stack([np.ones(len(rows)), y[rows - 1]])
    return logsumexp(by_variance(y[rows], columns, np.array([0.7, 0.3]), np.array([0, mean])) + LOG_V_PRIOR)


def test_laplace_and_half_normal_priors_with_an_unknown_order(tmp_path):
    priors = {
        "intercept": PRIORS["intercept"],
        "phi": pm.Laplace.dist(0.3, 0.2),
        "sigma": pm.HalfNormal.dist(0.5),
    }
    sigma = np.exp(LOG_V / 2)
    logs = by_phi(Y, variance_prior=stats.halfnorm(scale=0.5).logpdf(sigma) + np.log(sigma * 0.05))
    without, with_lag = logs[200], logs + stats.laplace(0.3, 0.2).logpdf(PHI)[:, None] + np.log(0.01)
    total = np.logaddexp(logsumexp(without), logsumexp(with_lag))
    draw(bts.ar(Y, order=range(2), priors=priors), draws=1200).to_netcdf(tmp_path / "fit.nc")
    fit = az.from_netcdf(tmp_path / "fit.nc")
    assert_mean(fit.posterior["order"] == 0, np.exp(logsumexp(without) - total))
    assert_mean(fit.posterior["phi"][..., 0], PHI @ np.exp(with_lag - total).sum(axis=1))
    assert_mean(
        fit.posterior["sigma"], sigma @ (np.exp(with_lag - total).sum(axis=0) + np.exp(without - total))
    )
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - total - np.log(0.5)) < SIGMAS * found.se
    assert "corrected" in samplers(fit)["phi_raw"]


@pytest.mark.slow
@SAMPLERS
def test_a_panel_pools_its_coefficients(plain):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0.3, 0.5)
        for name, y in (("north", Y), ("south", OTHER)):
            priors = PRIORS | {"phi": pm.Normal.dist(mean, 0.3)}
            bts.setar(
                y, threshold=0.05, regimes=range(1, 3), order=range(2), delay=1, priors=priors, name=name
            )

    def evidence(y, mean):
        def either(rows):
            none = logsumexp(by_variance(y[rows], np.ones((len(rows), 1)), np.array([0.7])) + LOG_V_PRIOR)
            return np.logaddexp(none, regression(y, rows, mean)) - np.log(2)

        t = np.arange(1, 20)
        return np.logaddexp(either(t), either(t[y[t - 1] <= 0.05]) + either(t[y[t - 1] > 0.05]))

    grid = PHI[::8]
    weights = softmax([evidence(Y, m) + evidence(OTHER, m) for m in grid] + stats.norm(0.3, 0.5).logpdf(grid))
    fit = draw(model, plain, 1000)
    assert_mean(fit.posterior["mean"], weights @ grid)
    assert_mean(fit.posterior["mean"] ** 2, weights @ grid**2)
    assert fit.posterior["north::phi"].dims == ("chain", "draw", "north::regime", "north::lag")
    table = bts.hypotheses(fit, name="south", model=model if plain else None)
    assert table["posterior"]["linear", "yes"] == pytest.approx(
        float((fit.posterior["south::n_regimes"] == 1).mean())
    )
    if not plain:
        assert (samplers(fit)["mean"], samplers(fit)["north::phi_raw"]) == (
            "slice, centred and non-centred in turn",
            "collapsed Gibbs",
        )
        assert bts.hypotheses(fit).loc["south"].equals(table)
        with pytest.raises(ValueError, match="no evidence of its own"):
            bts.marginal_likelihood(fit, name="north")


@pytest.mark.slow
@SAMPLERS
def test_a_common_threshold(plain):
    with pm.Model() as model:
        common = pm.Uniform("common", -1, 1)
        for name, y in (("north", Y), ("south", OTHER)):
            bts.setar(y, regimes=2, order=1, delay=1, priors=PRIORS | {"threshold": common}, name=name)
    grid, t = np.arange(-0.95, 1, 0.1), np.arange(1, 20)
    logs = [
        sum(regression(y, t[side]) for y in (Y, OTHER) for side in (y[:-1] <= r, y[:-1] > r)) for r in grid
    ]
    fit = draw(model, plain)
    assert_mean(fit.posterior["common"], softmax(logs) @ grid)
    assert_mean(fit.posterior["common"] < 0, softmax(logs) @ (grid < 0))
    if not plain:
        assert "NUTS" not in samplers(fit).values()
        found = bts.marginal_likelihood(fit, model=model, random_seed=1)
        assert abs(found.log - logsumexp(logs) - np.log(0.05)) < SIGMAS * found.se


@pytest.mark.slow
@SAMPLERS
def test_a_common_nu(plain):
    heavy = [Y * np.where(np.arange(20) % 7, 0.5, 3), OTHER]
    with pm.Model() as model:
        nu = pm.Uniform("common", 2, 12)
        for name, y in zip("ab", heavy, strict=True):
            priors = {"nu": nu, "variance": PRIORS["variance"]}
            bts.ar(y, order=0, intercept=False, noise="student-t", priors=priors, name=name)
    grid = np.arange(2.01, 12, 0.02)[:, None, None]
    scale = np.sqrt(np.exp(LOG_V)[:, None] * (grid - 2) / grid)
    logs = sum(
        logsumexp(stats.t(grid, scale=scale).logpdf(y).sum(axis=-1) + LOG_V_PRIOR, axis=1) for y in heavy
    )
    assert_mean(draw(model, plain).posterior["common"], softmax(logs) @ grid.ravel())


@pytest.mark.slow
@SAMPLERS
@pytest.mark.parametrize("kind", ["likelihood", "potential"])
def test_a_strong_term_added_afterwards(plain, kind):
    model = bts.ar(Y, order=1, priors=PRIORS)
    with model:
        if kind == "potential":
            pm.Potential("survey", -0.5 * ((model["phi"][0] - 0.9) / 0.05) ** 2)
        else:
            pm.Normal("survey", model["phi"][0], 0.05, observed=0.9)
    logs = logsumexp(by_phi(Y), axis=1) + stats.norm(0, 0.3).logpdf(PHI) + stats.norm(0.9, 0.05).logpdf(PHI)
    phi = draw(model, plain).posterior["phi"][..., 0]
    assert az.ess(phi.to_numpy()) > 300
    assert_mean(phi, softmax(logs) @ PHI)


@pytest.mark.slow
def test_a_term_on_a_variable_that_draws_lack_is_named():
    model = bts.setar(Y, regimes=range(1, 3), order=1, delay=1)
    with model:
        pm.Potential("pull", -(model["phi"] ** 2).sum())
    with pytest.raises(pm.exceptions.SamplingError, match=r"NaN .* guard the term with pt\.isnan"):
        draw(model)
    with bts.setar(Y, regimes=range(1, 3), order=1, delay=1) as model:
        pm.Potential("pull", -(pt.where(pt.isnan(model["phi"]), 0, model["phi"]) ** 2).sum())
    assert set(np.unique(draw(model, draws=100).posterior["n_regimes"])) == {1, 2}


@pytest.mark.slow
@SAMPLERS
def test_do_and_observe(plain):
    model = bts.ar(Y, order=1, priors=PRIORS)
    variance = softmax(by_phi(Y)[290]) @ np.exp(LOG_V)
    for change in (pm.do, pm.observe):
        assert_mean(draw(change(model, {"phi": np.array([0.9])}), plain).posterior["variance"], variance)
    weights = softmax(by_phi(Y)[:, 40] + stats.norm(0, 0.3).logpdf(PHI))
    fit = draw(pm.do(model, {"sigma": np.exp(LOG_V[40] / 2)}), plain)
    assert_mean(fit.posterior["phi"][..., 0] ** 2, weights @ PHI**2)


@pytest.mark.slow
def test_do_on_structure_and_on_a_masked_variable():
    model = bts.ar(Y, order=range(2), priors=PRIORS)
    weights = softmax(logsumexp(by_phi(Y), axis=1) + stats.norm(0, 0.3).logpdf(PHI))
    assert_mean(draw(pm.do(model, {"order": 1})).posterior["phi"][..., 0] ** 2, weights @ PHI**2)
    fit = draw(pm.do(model, {"phi": np.array([0.9])}))
    assert_mean(fit.posterior["variance"], softmax(by_phi(Y)[290]) @ np.exp(LOG_V))


@pytest.mark.slow
def test_a_prior_on_the_threshold_is_renormalised():
    priors = PRIORS | {"threshold": pm.Logistic.dist(0.5, 0.25)}  # not a built-in one
    fit = draw(bts.setar(Y, regimes=2, order=1, delay=1, trim=4, priors=priors), draws=1500)
    t, edges = np.arange(1, 20), np.unique(Y[:-1])
    cells = [c for c in range(len(edges) - 1) if 4 <= (Y[:-1] <= edges[c]).sum() <= 15]
    mass = np.diff(stats.logistic(0.5, 0.25).cdf(edges))[cells]
    logs = [regression(Y, t[Y[:-1] <= edges[c]]) + regression(Y, t[Y[:-1] > edges[c]]) for c in cells]
    logs += np.log(mass / mass.sum())
    middle = edges[cells[-3]]
    assert_mean(fit.posterior["threshold"][..., 0] < middle, softmax(logs) @ (edges[cells] < middle))
    found = bts.marginal_likelihood(fit, random_seed=1)
    assert abs(found.log - logsumexp(logs)) < SIGMAS * found.se


class Prior:
    """What we use of a pymc-extras Prior."""

    def __init__(self, centered):
        self.centered, self.dims = centered, None

    def create_variable(self, name):
        if self.centered:
            return pm.Normal(name, 0.5, 0.2, dims=self.dims)
        return pm.Deterministic(name, 0.5 + 0.2 * pm.Normal(f"{name}_offset", dims=self.dims), dims=self.dims)


@pytest.mark.slow
@pytest.mark.parametrize("centered", [True, False])
def test_an_object_that_creates_its_variable(centered):
    fit = draw(bts.ar(Y, order=1, priors=PRIORS | {"phi": Prior(centered)}))
    weights = softmax(logsumexp(by_phi(Y), axis=1) + stats.norm(0.5, 0.2).logpdf(PHI))
    assert_mean(fit.posterior["phi"][..., 0], weights @ PHI)
    assert samplers(fit)["intercept"] == "collapsed Gibbs"


@pytest.mark.parametrize("clone", [pm.Model.copy, freeze_dims_and_data])
def test_a_clone_keeps_the_fast_path(clone):
    fit = draw(clone(bts.setar(Y, order=range(2))), draws=50)
    assert set(samplers(fit).values()) == {"collapsed Gibbs"}


@pytest.mark.slow
def test_a_multivariate_prior():
    priors = PRIORS | {"phi": pm.MvNormal.dist([0.5, 0.0], pt.as_tensor([[0.04, 0.03], [0.03, 0.04]]))}
    t, root = np.arange(2, 20), np.linalg.cholesky([[0.04, 0.03], [0.03, 0.04]])
    columns = np.column_stack([np.ones(18), np.column_stack([Y[t - 1], Y[t - 2]]) @ root])
    expected = logsumexp(by_variance(Y[t] - 0.5 * Y[t - 1], columns, np.array([0.7, 1, 1])) + LOG_V_PRIOR)
    model = bts.ar(Y, order=2, priors=priors)
    fit = draw(model)
    with pytest.raises(ValueError, match="model="):
        bts.marginal_likelihood(fit)
    found = bts.marginal_likelihood(fit, model=model, random_seed=1)
    assert abs(found.log - expected) < SIGMAS * found.se


STEPS = {
    "by default": lambda model: ZooStep(),
    "by the names that users see": lambda model: ZooStep(
        [model[x] for x in ("order", "phi", "intercept", "sigma")]
    ),
    "beside Metropolis": lambda model: [
        pm.Metropolis([model["phi_raw"]]),
        ZooStep([model["order"], model["sigma"]]),
    ],
    "with the rest left to PyMC": lambda model: pm.CategoricalGibbsMetropolis([model["order"]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_the_step_can_be_named_and_can_share_a_model_with_others(steps):
    with bts.ar(Y, order=range(2), priors=PRIORS) as model:
        step = steps(model)
    logs = logsumexp(by_phi(Y), axis=1)
    with_lag = logs + stats.norm(0, 0.3).logpdf(PHI) + np.log(0.01)
    weights = np.exp(with_lag - np.logaddexp(logs[200], logsumexp(with_lag)))
    posterior = draw(model, plain=True, draws=400, step=step).posterior
    assert_mean(posterior["order"] == 1, weights.sum())
    assert_mean(posterior["phi"][..., 0] ** 2, weights @ PHI**2)


def test_the_step_takes_only_the_zoo_unless_told_and_names_what_it_cannot_sample():
    with pm.Model() as model:
        mean = pm.Normal("mean")
        with pytest.raises(ValueError, match="no variable of a zoo model"):
            ZooStep()
        bts.ar(Y, order=1, priors={"phi": pm.Normal.dist(mean, 0.3)}, name="a")
    assert {v.name for v in ZooStep(model=model).vars} == {"a::phi", "a::intercept", "a::variance_log__"}
    with pytest.raises(ValueError, match=r'given a::y, .* model\["mean"\]'):
        ZooStep(model["a::y"], model=model)
    assert [v.name for v in ZooStep(model["a::phi"], model=model).vars] == ["a::phi"]
