"""Each kind of tails is one distribution, whether NumPy, PyMC or the kernels are asked."""

from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate

from bayests_pymc._kernels.noise import PLAIN
from bayests_pymc._kernels.noise import tails as kernels
from bayests_pymc._model.priors import Prior
from bayests_pymc._noise.tails import TAILS

from .proof import assert_mean

ERRORS = np.array([-6.0, -1.3, 0.0, 0.4, 2.5])


@pytest.fixture(params=TAILS)
def tails(request):
    return TAILS[request.param]


@pytest.fixture
def values(tails):
    """Each parameter at its prior's tenth percentile, where the tails are far from normal."""
    rng = np.random.default_rng(0)
    return {
        p.name: np.quantile(Prior.from_dict(p.prior).draw(rng, (2000,), {}), 0.1) for p in tails.parameters
    }


def in_kernels(tails, values):
    noise = np.array(PLAIN)
    noise[[p.place for p in tails.parameters]] = list(values.values())
    return kernels.tails_of(noise)


def test_the_density_has_mean_0_and_variance_1(tails, values):
    def moment(power):
        return integrate.quad(lambda e: e**power * np.exp(tails.log_density(values, e)), -np.inf, np.inf)[0]

    assert [moment(power) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-7)


def test_the_distribution_function_and_the_quantiles_are_the_densitys(tails, values):
    below = [integrate.quad(lambda e: np.exp(tails.log_density(values, e)), -np.inf, x)[0] for x in ERRORS]
    np.testing.assert_allclose(tails.cdf(values, ERRORS), below, atol=1e-8)
    np.testing.assert_allclose(tails.survival(values, ERRORS), 1 - np.array(below), atol=1e-8)
    np.testing.assert_allclose(tails.quantile(values, tails.cdf(values, ERRORS)), ERRORS, atol=1e-6)


def test_pymc_and_the_kernels_have_the_same_density(tails, values):
    expected = tails.log_density(values, ERRORS) - np.log(2)
    dist = tails.dist({name: pt.as_tensor(x) for name, x in values.items()}, 1.0, 2.0, ERRORS.shape)
    np.testing.assert_allclose(pm.logp(dist, 1 + 2 * ERRORS).eval(mode="FAST_COMPILE"), expected)
    assert np.ptp(tails.log_kernel(values, pt.as_tensor(ERRORS)).eval(mode="FAST_COMPILE") - expected) < 1e-12
    if tails.symmetric:
        np.testing.assert_allclose(tails.vector_log_density(values, ERRORS**2, 1, np) - np.log(2), expected)
    own = in_kernels(tails, values)
    np.testing.assert_allclose(
        [kernels.log_shape(2 * e, 2.0, own) + kernels.log_constant(own) for e in ERRORS], expected
    )


def test_the_draws_follow_the_distribution_function(tails, values):
    rng = np.random.default_rng(1)
    own, dist = in_kernels(tails, values), tails.dist(values, 0.0, 1.0, (50_000,))
    samples = [tails.draw(values, (50_000,), rng), pm.draw(dist, random_seed=rng, mode="FAST_COMPILE")]
    samples.append(np.array([kernels.draw_noise(own, rng) for _ in range(20_000)]))
    if tails.symmetric:
        samples.append(tails.draw_vectors(values, (50_000, 2), rng)[:, 1])
    for drawn in samples:
        for level in (0.01, 0.3, 0.9):
            assert_mean(drawn <= tails.quantile(values, level), level)


@pytest.mark.parametrize(
    "values", [{"nu": 2.5, "skew": 0.95}, {"nu": 5.0, "skew": -0.4}, {"nu": 90.0, "skew": 0.1}]
)
def test_the_variance_below_0_of_a_skewed_t_is_its_integral(values):
    tails = TAILS["skew-t"]
    stretches = pairwise([-np.inf, min(tails.quantile(values, (1 - values["skew"]) / 2), 0), 0])
    parts = (integrate.quad(lambda e: e * e * np.exp(tails.log_density(values, e)), *x)[0] for x in stretches)
    found = [
        tails.variance_below(values, np),
        tails.variance_below({x: pt.as_tensor(np.float64(values[x])) for x in values}, pt).eval(
            mode="FAST_COMPILE"
        ),
        kernels.variance_below(in_kernels(tails, values)),
    ]
    np.testing.assert_allclose(found, sum(parts), rtol=1e-7)
