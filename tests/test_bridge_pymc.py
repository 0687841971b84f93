"""Bridge sampling on PyMC models whose marginal likelihood has a closed form."""

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest
from pymc.distributions import transforms
from scipy import special, stats

from bayests_pymc._evidence.bridge import bridge, gelfand_dey
from bayests_pymc._evidence.normalisation import log_prior_mass
from bayests_pymc._evidence.pymc_target import pymc_target
from bayests_pymc.exceptions import EvidenceWarning

SIZE = (4, 2000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def as_fit(**draws):
    return az.from_dict({"posterior": draws})


def check(fit, model, truth):
    target, rng = pymc_target(fit, model), np.random.default_rng(1)
    for result in bridge(target, rng), gelfand_dey(target, rng):
        assert abs(result.log - truth) < min(4 * result.se, 0.05)


@pytest.mark.slow
def test_conjugate_regression_with_twelve_coefficients(rng):
    x = rng.normal(size=(60, 12)) + rng.normal(size=(60, 1))
    y = x @ rng.normal(size=12) + rng.normal(size=60)
    with pm.Model() as model:
        variance = pm.InverseGamma("variance", 3, 2)
        beta = pm.Normal("beta", 0, variance**0.5, shape=12)
        pm.Normal("y", pm.Data("x", x) @ beta, variance**0.5, observed=y)
    covariance = np.linalg.inv(x.T @ x + np.eye(12))
    mean = covariance @ x.T @ y
    variances = (2 + y @ (y - x @ mean) / 2) / rng.gamma(3 + 30, size=SIZE)
    betas = mean + rng.multivariate_normal(np.zeros(12), covariance, SIZE) * variances[..., None] ** 0.5
    truth = stats.multivariate_t(np.zeros(60), 2 / 3 * (np.eye(60) + x @ x.T), df=6).logpdf(y)
    check(as_fit(variance=variances, beta=betas), model, truth)


@pytest.mark.slow
def test_dirichlet_multinomial(rng):
    alpha, counts = np.array([0.5, 1, 2, 3, 1]), np.array([0, 7, 2, 20, 11])
    with pm.Model() as model:
        pm.Multinomial("y", 40, pm.Dirichlet("p", alpha), observed=counts)
    truth = stats.dirichlet_multinomial.logpmf(counts, alpha, 40)
    check(as_fit(p=rng.dirichlet(alpha + counts, SIZE)), model, truth)


@pytest.mark.slow
def test_sampled_bernoulli_switch_with_a_gap_and_nested_names_reloaded_from_disk(tmp_path):
    y = np.array([0.9, -0.3, np.nan, 1.4, 0.2, 0.8])
    with pm.Model() as model, pm.Model("north"):
        mean = pm.Bernoulli("on", 0.3) * pm.Normal("effect")
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Normal("y", mean, 1, observed=y)
    fit = pm.sample(
        2000,
        tune=300,
        chains=4,
        cores=1,
        model=model,
        random_seed=1,
        quiet=True,
        compute_convergence_checks=False,
    )
    fit.to_netcdf(tmp_path / "fit.nc")
    off, on = (stats.multivariate_normal(np.zeros(5), np.eye(5) + s).pdf(y[~np.isnan(y)]) for s in (0, 1))
    check(az.from_netcdf(tmp_path / "fit.nc"), model, np.log(0.7 * off + 0.3 * on))


# Without data the posterior is the prior, whose integral must come to 1.


@pytest.mark.slow
def test_bounds_that_move_wrap_or_are_untransformed(rng):
    with pm.Model() as model:
        top = pm.Gamma("top", 3, 1)
        pm.Uniform("below", -top, top, shape=2)
        pm.Uniform("raw", 2, 5, default_transform=None)
        pm.VonMises("angle", 3, 1)
    tops = rng.gamma(3, size=SIZE)
    below = rng.uniform(-1, 1, (*SIZE, 2)) * tops[..., None]
    check(
        as_fit(top=tops, below=below, raw=rng.uniform(2, 5, SIZE), angle=rng.vonmises(3, 1, SIZE)), model, 0
    )


@pytest.mark.slow
def test_ordered_and_confined_priors_are_renormalised(rng):
    with pm.Model() as model:
        pm.Normal("cuts", pm.Normal("centre"), 1, shape=(2, 3), transform=transforms.ordered)
        pm.Exponential("waits", 1, shape=2, transform=transforms.ordered)
        pm.Normal("inside", transform=transforms.Interval(0.5, 2))
    centre = rng.normal(size=SIZE)
    fit = as_fit(
        centre=centre,
        cuts=np.sort(rng.normal(size=(*SIZE, 2, 3))) + centre[..., None, None],
        waits=np.sort(rng.exponential(size=(*SIZE, 2))),
        inside=stats.truncnorm(0.5, 2).rvs(SIZE, random_state=rng),
    )
    check(fit, model, 0)


@pytest.mark.slow
def test_zero_sum_and_correlation_priors(rng):
    with pm.Model() as model:
        pm.ZeroSumNormal("effects", 2, shape=3)
        pm.LKJCorr("corr", n=3, eta=2)
        pm.LKJCholeskyCov("cov", n=3, eta=2, sd_dist=pm.Exponential.dist(1), compute_corr=False)
    # The correlation of a Wishart matrix with n + 2 eta - 1 degrees of freedom is LKJ(eta).
    z = rng.normal(size=(2, *SIZE, 3, 6))
    z /= np.linalg.norm(z, axis=-1, keepdims=True)
    corr, other = np.linalg.cholesky(z @ z.mT)
    cov = (rng.exponential(size=(*SIZE, 3, 1)) * other)[..., *np.tril_indices(3)]
    effects = rng.normal(0, 2, (*SIZE, 3))
    check(as_fit(effects=effects - effects.mean(-1, keepdims=True), corr=corr, cov=cov), model, 0)


@pytest.mark.slow
def test_variables_with_named_dimensions(rng):
    with pm.Model(coords={"side": range(3)}) as model:
        pmd.HalfNormal("scale", 1, dims="side")
        pmd.Uniform("level", 2, 5)
    check(as_fit(scale=abs(rng.normal(size=(*SIZE, 3))), level=rng.uniform(2, 5, SIZE)), model, 0)


@pytest.mark.slow
def test_a_custom_density_that_is_nan_outside_its_support(rng):
    with pm.Model() as model:
        pm.CustomDist("x", logp=lambda x: pm.math.log(x) - x)
    check(as_fit(x=rng.gamma(2, size=SIZE)), model, 0)


@pytest.mark.parametrize(
    ("prior", "mass"),
    [
        (lambda: pm.Normal("x", 1, shape=2, transform=transforms.log), special.ndtr(1) ** 2),
        (lambda: pm.Normal("x", transform=transforms.Interval(None, -1)), special.ndtr(-1)),
        (lambda: pm.Uniform("x", 0, 4, default_transform=transforms.Interval(0, 1)), 1 / 4),
        (lambda: pm.Normal("x", [0, 0, 0], transform=transforms.Ordered(positive=True)), 1 / 48),
        (lambda: pm.Uniform("x", 0, pm.HalfNormal("top"), shape=3, transform=transforms.ordered), 1 / 6),
        (lambda: pm.Truncated("x", pm.Normal.dist(), pm.Normal("low"), 9), 1),
        (lambda: pm.Dirichlet("x", [1, 2], default_transform=transforms.SumTo1()), 1),
        (lambda: pm.LKJCholeskyCov("x", n=2, eta=1, sd_dist=pm.Normal.dist()), 1 / 4),
    ],
)
def test_prior_mass(prior, mass):
    with pm.Model() as model:
        prior()
    assert log_prior_mass(model) == pytest.approx(np.log(mass), abs=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        lambda: pm.Normal("culprit", [-1, 1], transform=transforms.ordered),
        lambda: pm.Normal("culprit", pm.Normal("mean"), transform=transforms.log),
        lambda: pm.CustomDist("culprit", logp=lambda x: -x, transform=transforms.log),
        lambda: pm.Normal("culprit", shape=3, transform=transforms.simplex),
        lambda: pm.Censored("culprit", pm.Normal.dist(), lower=0, upper=None),
        lambda: pm.CAR("culprit", np.zeros(2), np.array([[0, 1], [1, 0]]), 0.5, 1),
        lambda: pmd.Uniform("culprit", 0, 4, default_transform=pmd.transforms.IntervalTransform(0, 1)),
        lambda: pm.Potential("culprit", -(pm.Normal("x") ** 2)),
    ],
)
def test_an_unknown_constant_is_warned_of_by_name(term):
    with pm.Model() as model:
        term()
    with pytest.warns(EvidenceWarning, match="'culprit'"):
        log_prior_mass(model)


@pytest.mark.parametrize(
    "prior",
    [
        pm.Flat,
        pm.HalfFlat,
        pmd.Flat,
        lambda name: pm.GaussianRandomWalk(name, init_dist=pm.Flat.dist(), steps=2),
    ],
)
def test_improper_priors_are_refused_by_name(prior):
    with pm.Model() as model:
        prior("culprit")
    with pytest.raises(ValueError, match="'culprit' has an improper prior"):
        log_prior_mass(model)


@pytest.mark.parametrize(
    ("group", "contents", "message"),
    [
        ("posterior", {"other": np.ones(SIZE)}, r"lacks the free variables \['scale'\]"),
        ("posterior", {"scale": np.ones((*SIZE, 2))}, r"'scale' has shape \(2,\) in the fit and \(\)"),
        ("posterior", {"scale": np.ones(SIZE)}, "'scale' never moved"),
        ("posterior", {"scale": np.arange(8000.0).reshape(SIZE)}, "'scale' lie on or beyond the edge"),
        ("observed_data", {"y": np.array([1.0, 2.5])}, "data 'y' differ"),
        ("observed_data", {"z": np.array([1.0, 2.0])}, "'y' is observed in only one"),
        ("constant_data", {"x": np.array([0.0, 1.0, 2.0])}, "data 'x' differ"),
    ],
)
def test_a_fit_of_another_model_is_refused(rng, group, contents, message):
    with pm.Model() as model:
        pm.Normal("y", pm.Data("x", [0.0, 1.0]), pm.HalfNormal("scale"), observed=[1.0, 2.0])
    fit = az.from_dict({"posterior": {"scale": rng.gamma(2, size=SIZE)}} | {group: contents})
    with pytest.raises(ValueError, match=message):
        pymc_target(fit, model)


def test_a_rescaled_likelihood_is_refused():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), observed=[1.0, 2.0], total_size=100)
    with pytest.raises(ValueError, match="'y' has a `total_size`"):
        log_prior_mass(model)
