"""A prior with a point mass gives the right posterior where the data rule that point out, and an error elsewhere."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

import bayests_pymc as bts
from tests.proof import assert_mean
from tests.test_users_model import Prior

NOISE = np.random.default_rng(5).normal(size=120)
PERSISTENT = lfilter([1], [1, -0.6], NOISE)
PHI = np.arange(0.001, 1, 0.002)


def censored():
    return pm.Censored.dist(pm.Normal.dist(), lower=0, upper=None)


POINT_MASSES = {
    "censored": censored,
    "in a mixture": lambda: pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(), censored()]),
    "custom": lambda: pm.CustomDist.dist(dist=lambda size: pt.clip(pm.Normal.dist(size=size), 0, 1)),
    "a variable": lambda: pm.Censored("shared", pm.Normal.dist(), lower=0, upper=None),
    "an object": lambda: Prior("Censored", dist=pm.Normal.dist(), lower=0, upper=None),
    "a limit that varies": lambda: pm.Censored.dist(pm.Normal.dist(), pm.Normal("limit"), None),
    "hurdle": lambda: pm.HurdleGamma.dist(0.5, 2, 2),
}


def ar(y, prior, order=1):
    with pm.Model() as model:
        priors = {"phi": prior(), "variance": pm.InverseGamma.dist(3, 2)}
        bts.ar(y, order=order, intercept=False, priors=priors, name="a")
    return model


def draw(model, draws=300):
    options = {"tune": 100, "chains": 1, "random_seed": 1, "progressbar": False}
    return bts.sample(model, draws, compute_convergence_checks=False, **options).posterior


def posterior_mean(y):
    """Of phi in (0, 1) under a standard normal prior, with the variance integrated out."""
    squares = ((y[1:] - PHI[:, None] * y[:-1]) ** 2).sum(axis=1)
    return PHI @ softmax(stats.norm.logpdf(PHI) - (3 + (len(y) - 1) / 2) * np.log(2 + squares / 2))


@pytest.mark.filterwarnings("ignore:No safe default transform")
@pytest.mark.parametrize("prior", POINT_MASSES.values(), ids=POINT_MASSES)
def test_a_point_mass_is_warned_of(prior):
    with pytest.warns(bts.BayestsWarning, match="prior on phi has a point mass"):
        ar(NOISE, prior)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("phi", lambda: pm.Censored.dist(pm.Normal.dist(), -10, 10)),
        ("phi", lambda: pm.Censored.dist(pm.Normal.dist(), None, None)),
        ("phi", lambda: pm.Censored.dist(pm.HalfNormal.dist(), 0, None)),
        ("phi", lambda: pm.DiracDelta("shared", 0.5)),
        ("sigma", POINT_MASSES["a variable"]),
    ],
    ids=[
        "far out",
        "no limits",
        "beyond the support",
        "a constant variable",
        "outside the parameter's range",
    ],
)
def test_a_point_mass_that_cannot_matter_is_not(name, prior):
    with pm.Model() as model:
        bts.ar(NOISE, order=1, priors={name: prior()}, name="a")
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior on phi has a point mass")
@pytest.mark.parametrize("kind", ["censored", "a variable"])
def test_the_data_decide_whether_a_point_mass_is_refused(kind):
    assert_mean(draw(ar(PERSISTENT, POINT_MASSES[kind]))["a::phi"][..., 0], posterior_mean(PERSISTENT))
    with pytest.raises(pm.exceptions.SamplingError, match=r"point mass at 0, .* use pm\.Truncated"):
        draw(ar(NOISE, POINT_MASSES[kind]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior on phi has a point mass")
def test_a_lag_that_may_drop_out_is_refused_and_one_that_is_never_there_is_not():
    with pytest.raises(pm.exceptions.SamplingError, match="point mass at 0"):
        draw(ar(PERSISTENT, censored, order=range(3)))
    model = bts.setar(
        PERSISTENT, threshold=-1.0, delay=1, order=(0, 1), intercept=False, priors={"phi": censored()}
    )
    assert (draw(model, 100)["phi"][..., 1, 0] > 0).all()


@pytest.mark.slow
def test_the_advice_works():
    truncated = draw(ar(NOISE, lambda: pm.Truncated.dist(pm.Normal.dist(), lower=0)))
    assert_mean(truncated["a::phi"][..., 0], posterior_mean(NOISE))
    with pytest.raises(ValueError, match=r'priors=\{"phi": pm\.math\.constant\(value\)\}'):
        ar(NOISE, lambda: pm.DiracDelta.dist(0.3))
    fixed, squares = (
        draw(ar(NOISE, lambda: pm.math.constant(0.3))),
        ((NOISE[1:] - 0.3 * NOISE[:-1]) ** 2).sum(),
    )
    assert (fixed["a::phi"] == 0.3).all()
    assert_mean(fixed["a::variance"], stats.invgamma(3 + 119 / 2, scale=2 + squares / 2).mean())


@pytest.mark.filterwarnings("ignore:The prior on threshold has a point mass")
def test_a_threshold_takes_no_distribution_made_of_others():
    with pytest.raises(ValueError, match="made of other distributions"):
        bts.setar(NOISE, priors={"threshold": censored()})
    model = bts.setar(NOISE, priors={"threshold": pm.Truncated.dist(pm.Normal.dist(), lower=0)}, regimes=2)
    assert (draw(model, 20)["threshold"] > 0).all()
