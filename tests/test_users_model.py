"""The model that is sampled, refitted and saved is the one that the user made, with the options they gave."""

import multiprocessing
import signal

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.gradient import NullTypeGradError
from scipy import stats
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._model.tags import submodels
from bayests_pymc._parallel import map_tasks
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._sampling.plan import SamplingPlan
from tests.proof import assert_mean
from tests.test_composition import PHI, by_phi
from tests.test_tar_proof import PRIORS, Y

QUICK = {"tune": 20, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
QUICK |= {"compute_convergence_checks": False}
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


class Prior:
    """What we use of a pymc-extras Prior. `tests/test_pymc_extras.py` has the real one."""

    def __init__(self, family, **parameters):
        self.family, self.parameters, self.dims = family, parameters, None

    def create_variable(self, name):
        given = {
            key: value.create_variable(f"{name}_{key}") if isinstance(value, Prior) else value
            for key, value in self.parameters.items()
        }
        return getattr(pm, self.family)(name, **given, dims=self.dims)


def setar(prior):
    with pm.Model() as model:
        bts.setar(Y, regimes=2, order=1, delay=1, priors={"phi": prior()}, name="a")
    return model


def copied_and_set():
    model = setar(lambda: pm.Normal.dist(0, pm.Data("sd", 100.0))).copy()
    pm.set_data({"sd": 0.5}, model=model)
    return model


CHANGED = {
    "set_data on a copy": copied_and_set,
    "do on a hyperprior": lambda: pm.do(
        setar(lambda: pm.Normal.dist(0, pm.HalfNormal("sd", 9))), {"sd": 0.5}
    ),
    "do within an object": lambda: pm.do(
        setar(lambda: Prior("Normal", mu=0, sigma=Prior("HalfNormal", sigma=9))), {"a::phi_sigma": 0.5}
    ),
}


@pytest.mark.parametrize("changed", CHANGED.values(), ids=CHANGED)
def test_a_rival_is_fitted_under_the_priors_that_the_fit_had(changed):
    def log_bayes_factor(fit, **options):
        return bts.hypotheses(fit, **options)["log_bayes_factor"]["linear", "yes"]

    expected = log_bayes_factor(bts.sample(setar(lambda: pm.Normal.dist(0, 0.5)), 20, **QUICK))
    model = changed()
    fit = bts.sample(model, 20, **QUICK)
    assert log_bayes_factor(fit) == pytest.approx(expected)
    pm.set_data({model.data_vars[0].name: 7.0}, model=model)
    assert log_bayes_factor(fit, model=model) == pytest.approx(expected)


@pytest.mark.slow
def test_the_prior_on_a_threshold_follows_its_data():
    with pm.Model() as model:
        prior = pm.Normal.dist(pm.Data("mean", -0.5), 0.4)
        bts.setar(Y, regimes=2, order=1, delay=1, priors={"threshold": prior}, name="a")
    model = pm.do(model, {"mean": 0.25})
    fit = bts.sample(model, 2, **QUICK | {"tune": 0}, **UNCOMPILED)
    assert open_fit(fit).spec.parameters["threshold"].prior.describe() == "Normal(0.25, 0.4)"


def intact(model):
    return SamplingPlan(model, submodels(model)[""]).intact


@pytest.mark.slow
def test_an_intervention_that_changes_only_operations_is_sampled():
    model = bts.ar(Y, order=1)
    changed = pm.do(model, {"sigma": pt.exp(model["variance"])})
    posterior = bts.sample(changed, 5, **QUICK, **UNCOMPILED).posterior
    np.testing.assert_allclose(posterior["sigma"], np.exp(posterior["variance"]))
    assert not intact(pm.do(model, {"sigma": model["variance"]}))


@pytest.mark.parametrize("factory", [bts.ar, bts.setar, bts.mtar, bts.edtar, bts.rcar, bts.spline_ar])
def test_a_copy_is_intact_until_any_variable_is_set(factory):
    y = np.random.default_rng(0).normal(size=80)
    y[40] = np.nan
    model = factory(y)
    assert intact(model.copy())
    assert intact(cloudpickle.loads(cloudpickle.dumps(model)))
    last = model.deterministics[-1]
    assert not intact(pm.do(model, {last: np.ones(last.shape.eval(mode="FAST_COMPILE"), last.dtype)}))


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (pm.Gamma.dist(2, 4), stats.gamma(2, scale=0.25)),
        (Prior("Beta", alpha=6, beta=2), stats.beta(6, 2)),
    ],
    ids=["gamma", "beta object"],
)
def test_a_coefficient_may_have_a_bounded_prior(prior, density):
    fit = bts.sample(bts.ar(Y, order=1, priors=PRIORS | {"phi": prior}), 500, **QUICK | {"tune": 100})
    weights = softmax(logsumexp(by_phi(Y), axis=1) + density.logpdf(PHI))
    assert_mean(fit.posterior["phi"][..., 0], weights @ PHI)


def test_a_chain_starts_within_a_narrow_prior_far_from_the_data():
    model = bts.ar(Y, order=1, priors={"sigma": Prior("Uniform", lower=50, upper=51)})
    sigma = bts.sample(model, 5, **QUICK | {"tune": 0}, **UNCOMPILED).posterior["sigma"]
    assert ((sigma > 50) & (sigma < 51)).all()


def first_state(monkeypatch, model, sample=bts.sample, **options):
    """Where the first chain stands before its first sweep."""
    seen = []
    monkeypatch.setattr("bayests_pymc._sampling.sweeper.Sweeper.sweep", lambda _, p, rng: seen.append(p) or p)
    sample(model=model, draws=2, **QUICK | {"tune": 0}, **options)
    return seen[0]


@pytest.mark.parametrize("sample", [bts.sample, pm.sample])
def test_set_initval_sets_the_start(monkeypatch, sample):
    model = bts.ar(Y, order=1)
    model.set_initval(model["variance"], 123.0)
    assert np.exp(first_state(monkeypatch, model, sample)["variance_log__"]) == pytest.approx(123)


def test_a_start_may_name_the_variables_that_users_see(monkeypatch):
    model = bts.ar(Y, order=range(3))
    model.set_initval(model["sigma"], 3.0)
    start = first_state(monkeypatch, model, initvals={"phi": [0.25, 0.5], "order": 2})
    assert np.exp(start["variance_log__"]) == pytest.approx(9)
    assert start["phi_raw"].tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    "option",
    [
        {"target_accept": 0.9},
        {"nuts": {"max_treedepth": 5}},
        {"nuts_sampler": "nutpie"},
        {"return_inferencedata": False},
        {"initvals": {"rho": 0.5}},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_that_cannot_be_honoured_is_refused_by_name(option):
    def sampled(trace, draw):
        pytest.fail("The sampling began.")

    with pytest.raises(ValueError, match=next(iter(option))):
        bts.sample(bts.ar(Y, order=1), 5, **QUICK, **option, callback=sampled)


def test_an_option_that_pymc_ignores_is_named():
    with pytest.warns(bts.BayestsWarning, match="init has no effect"):
        bts.sample(bts.ar(Y, order=1), 5, **QUICK, init="adapt_diag")
    with pytest.warns(bts.BayestsWarning, match="a start for y, which is not sampled"):
        bts.sample(bts.ar(Y, order=1), 5, **QUICK, initvals={"y": Y[1:]})


@pytest.mark.slow
@pytest.mark.parametrize("factory", [bts.setar, bts.edtar])
def test_a_threshold_has_no_gradient_to_mislead_an_optimiser(factory):
    model = factory(np.random.default_rng(0).normal(size=80), order=1)
    threshold = next(v for v in model.free_RVs if v.name.startswith("threshold"))
    with pytest.raises(NullTypeGradError, match="step function of the threshold"):
        model.dlogp([threshold])
    assert model.dlogp([v for v in model.free_RVs if v.name.startswith("phi")]).ndim == 1


def test_a_smooth_transition_keeps_its_gradient():
    model = bts.star(np.random.default_rng(0).normal(size=80), order=1, delay=1)
    assert model.dlogp([v for v in model.free_RVs if v.name.startswith("threshold")]).ndim == 1


@pytest.fixture
def keyboard():
    """A process that a shell starts in the background inherits an ignored Ctrl-C."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_stops_the_sampling_at_once(keyboard):
    seen, before = [], signal.getsignal(signal.SIGINT)

    def press(trace, draw):
        seen.append(draw.chain)
        if draw.draw_idx == 30:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        bts.sample(bts.ar(Y, order=1), 50, **QUICK, callback=press)
    assert set(seen) == {0}
    assert signal.getsignal(signal.SIGINT) is before


def stop_early(trace, draw):
    if draw.draw_idx == 30:
        raise KeyboardInterrupt


def test_a_fit_that_a_callback_cuts_short_says_so():
    with pytest.warns(bts.ConvergenceWarning, match="2 chains of 11 draws, where 2 of 50"):
        bts.sample(bts.ar(Y, order=1), 50, **QUICK, callback=stop_early)


def test_a_cut_fit_is_not_saved(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        bts.fit_many({"a": Y}, bts.ar, executor=1, folder=tmp_path, tune=20, callback=stop_early)
    assert [path.name for path in tmp_path.iterdir()] == ["fit_many.json"]


def test_no_processes_start_in_a_task_or_a_daemon(monkeypatch):
    def sample(_):
        return bts.sample(bts.ar(Y, order=1), 5, **QUICK | {"cores": 2}).posterior.sizes["chain"]

    monkeypatch.setattr("multiprocessing.process.BaseProcess.start", lambda _: pytest.fail("One started."))
    assert map_tasks(sample, [0], executor=1, progressbar=False)[0].value == 2
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert sample(0) == 2
    assert [each.value for each in map_tasks(abs, [-1, -2], executor=2, progressbar=False)] == [1, 2]


@pytest.mark.parametrize(
    ("wrong", "advice", "followed"),
    [
        ({"phi": 0.5}, r"such as pm\.Normal\.dist\(0, 1\)", {"priors": {"phi": pm.Normal.dist(0, 1)}}),
        ({"phi": pm.Normal.dist(shape=3)}, "Give a scalar prior", {"priors": {"phi": pm.Normal.dist()}}),
        ({"phi": pm.Flat.dist()}, "a wide normal", {"priors": {"phi": pm.Normal.dist(0, 100)}}),
        ({"order": 1}, r"such as pm\.Poisson\.dist\(2\)", {"priors": {"order": pm.Poisson.dist(2)}}),
        ({"order": {1: 0.9, 2: 0.1}}, "A dict in the option itself", {"order": {1: 0.9, 2: 0.1}}),
        (
            {"threshold": Prior("Normal", mu=Prior("Normal"))},
            "must be a PyMC distribution",
            {"priors": {"threshold": pm.Normal.dist()}},
        ),
    ],
    ids=["a number", "a shape", "improper", "a number for structure", "weights", "an object"],
)
def test_the_advice_on_a_prior_works(wrong, advice, followed):
    options = {"regimes": 2, "order": range(3), "delay": 1}
    with pytest.raises((TypeError, ValueError), match=advice):
        bts.setar(Y, priors=wrong, **options)
    assert np.isfinite(bts.sample(bts.setar(Y, **options | followed), 5, **QUICK).posterior["phi"]).all()


@pytest.mark.slow
def test_a_hyperparameter_needs_its_model_and_structure_is_fixed_by_its_option():
    with pm.Model() as model:
        priors = {"phi": pm.Normal.dist(pm.Normal("mean"))}
    with pytest.raises(ValueError, match=r"inside that `with pm\.Model\(\):` block, with a name"):
        bts.ar(Y, order=1, priors=priors)
    with model:
        bts.ar(Y, order=range(2), priors=priors, name="a")
    with pytest.raises(ValueError, match="Fix it with the factory's option"):
        bts.sample(pm.do(model, {"a::order": 2}), 5, **QUICK)
    with model:
        bts.ar(Y, order=2, priors=priors, name="b")
    assert bts.sample(model, 5, **QUICK).posterior["b::phi"].shape == (2, 5, 2)
