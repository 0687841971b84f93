"""The fits that the library makes for itself hold what those of `sample` do, and work with PyMC's functions."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayests_pymc as bts
from bayests_pymc._evidence.variants import refit
from bayests_pymc._model.factory import spec_of
from bayests_pymc._model.graph import build
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._sampling.run import run_chains
from bayests_pymc.zoo import FAMILIES

from .proof import assert_mean
from .small_fits import quick, switching, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayests_pymc.BayestsWarning")  # the chains are very short
QUIET = {"executor": 1, "random_seed": 1, "progressbar": False}


@pytest.mark.slow
@pytest.mark.parametrize("label", FAMILIES)
def test_a_fit_holds_what_sample_gives(label):
    family, y = FAMILIES[label], with_gaps(np.exp(switching(80) / 4), [30])
    z = with_gaps(y.sample(frac=1, random_state=1).set_axis(y.index), [50])
    data = [y.to_frame().assign(other=z[::-1].to_numpy()) if family.vector else y, z][: 1 + family.needs_z]
    spec = spec_of(family.factory)(*data, transform="log")
    ours, usual = run_chains(spec, 5, np.random.default_rng(1), tune=5), quick(build(spec), 5, tune=5)
    assert (ours.attrs, set(ours.children)) == (usual.attrs, set(usual.children))
    for group in ("observed_data", "constant_data"):
        assert ours[group].to_dataset().equals(usual[group].to_dataset())

    def layout(draws):
        return {name: (x.dims, x.dtype) for name, x in draws.data_vars.items()}, set(draws.attrs)

    assert layout(ours.posterior) == layout(usual.posterior)
    assert ours.posterior.to_dataset().coords.equals(usual.posterior.to_dataset().coords)


@pytest.mark.slow
def test_its_draws_agree_with_those_of_sample():
    spec = spec_of(bts.setar)(bts.datasets.nile(), order=1, delay=1, transform="log", noise="student-t")
    ours, usual = run_chains(spec, 1500, np.random.default_rng(1)), quick(build(spec), 1500, random_seed=2)
    differences = ours.posterior.to_dataset() - usual.posterior.to_dataset()
    for name in ("n_regimes", "nu"):
        assert_mean(differences[name].values, 0.0, name)
    # Most draws lack a third regime, whose raw values then come from the prior.
    spreads = [fit.posterior["phi_raw"][..., 2, 0].std().item() for fit in (ours, usual)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)


def test_a_refit_keeps_a_prior_that_the_kernels_lack():
    spec = spec_of(bts.ar)(switching(), order=1, priors={"phi": pm.Uniform.dist(0.7, 0.8)})
    phi = refit(spec, 100, np.random.default_rng(1)).values["phi"]
    assert 0.7 <= phi.min() < phi.max() <= 0.8


def assert_works_with_pymc(fit):
    model, fit = build(open_fit(fit).spec), fit.isel(draw=slice(25), missing_dims="ignore")
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    ours, spec = bts.for_arviz(fit, random_seed=1), open_fit(fit).spec
    logs = pm.compute_log_likelihood(fit.copy(), **options)["log_likelihood"]["y"]
    np.testing.assert_allclose(logs.sum("time") + spec.log_jacobian, ours["log_likelihood"]["y"].sum("time"))
    drawn = pm.sample_posterior_predictive(fit, random_seed=1, **options)["posterior_predictive"]["y"]
    spreads = [x.std(["chain", "draw"]).mean().item() for x in (drawn, ours["posterior_predictive"]["y"])]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)


@pytest.mark.slow
def test_a_fit_of_fit_zoo_works_with_pymcs_functions():
    assert_works_with_pymc(bts.fit_zoo(switching(), families=["setar"], draws=100, **QUIET)["setar"])


@pytest.mark.slow
def test_every_fit_of_an_analysis_works_with_pymcs_functions():
    y = np.exp(switching(120) / 4)
    result = bts.analyze(y, y[::-1].to_numpy(), transform="log", outliers=False, draws=100, **QUIET)
    assert not result.failures
    for fit in result.values():
        assert_works_with_pymc(fit)


@pytest.mark.parametrize("family", ["setar", "mtar", "rcar", "markov_ar"])
@pytest.mark.parametrize(
    "options", [{}, {"priors": {"sigma": pm.HalfNormal.dist(300)}}, {"noise": "student-t"}]
)
def test_a_seed_gives_one_fit_with_and_without_pymcs_loop(family, options):
    y = bts.datasets.nile()
    model = getattr(bts, family)(y.mask(y.index == 1900) if options else y, **options)
    common = {"tune": 10, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
    direct, looped = (bts.sample(model, 20, callback=x, **common) for x in (None, lambda **_: None))
    assert direct.groups == looped.groups
    for group in direct.children:
        xr.testing.assert_allclose(direct[group].to_dataset(), looped[group].to_dataset())
