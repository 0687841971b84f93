"""A law is declared apart from its series, and is told only an outline of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayests_pymc as bts
from bayests_pymc._model import states
from bayests_pymc._model.factory import spec_of
from bayests_pymc._model.graph import build
from bayests_pymc._model.scales import Scales

from .proof import assert_density_agrees, assert_mean
from .small_fits import quick, switching

FACTORIES = [
    bts.ar,
    bts.setar,
    bts.mtar,
    bts.edtar,
    bts.rcar,
    bts.spline_ar,
    bts.arima,
    bts.star,
    bts.markov_ar,
]
SCALES = Scales(center=0.5, spread=2.0, noise=1.0, step=1.5)
LENGTH = 60
QUANTILES = stats.norm.ppf((np.arange(LENGTH) + 0.5) / LENGTH, SCALES.center, SCALES.spread)
REFERENCE = np.random.default_rng(0).permutation(QUANTILES)


def on_a_stand_in(factory, y, **options):
    """The model of ``y``, with a law that is given other values for its reference, and scales of its own."""
    direct = spec_of(factory)(y, **options)

    class Unseen(type(direct)):
        def outline(self):
            return replace(super().outline(), reference=replace(self.series, values=REFERENCE), scales=SCALES)

    return Unseen(direct.inputs)


@pytest.mark.parametrize("factory", FACTORIES)
def test_the_prior_owes_nothing_to_the_series(factory):
    one, other = (on_a_stand_in(factory, y) for y in (switching(LENGTH), 100 + 7 * switching(LENGTH) ** 2))
    for name, parameter in one.parameters.items():
        assert parameter.prior.describe() == other.parameters[name].prior.describe()
    first, second = (states.dispersed(spec, np.random.default_rng(1)) for spec in (one, other))
    if "threshold" in one.parameters:
        slots = one.parameters["threshold"].slots
        np.testing.assert_array_equal(first[slots], second[slots])


@pytest.mark.parametrize(("factory", "options"), [(bts.setar, {}), (bts.arima, {"ma": 1}), (bts.star, {})])
def test_the_kernels_and_the_graph_read_the_series_and_not_the_reference(factory, options):
    assert_density_agrees(build(on_a_stand_in(factory, switching(LENGTH), order=1, **options)))


def test_the_posterior_is_that_of_the_series_under_the_outlines_prior():
    """Against a sum over thresholds, variances and each regime's intercept, of which the last is in closed form."""
    y = switching(LENGTH).to_numpy()
    spec = on_a_stand_in(bts.setar, y, regimes=2, order=0, delay=1, shared_variance=True)
    ordered = np.sort(REFERENCE[:-1])
    least = int(np.ceil(0.15 * len(ordered)))
    edges = np.linspace(ordered[least - 1], ordered[-least], 2001)
    thresholds, variances = (edges[:-1] + edges[1:]) / 2, np.geomspace(0.05, 20, 300)[:, None]
    logs = stats.invgamma.logpdf(variances, 1, scale=0.1 * SCALES.noise**2) + np.log(variances)
    above, centred, prior = y[:-1] > thresholds[:, None], y[1:] - SCALES.center, SCALES.spread**2
    for inside in (above, ~above):
        count, total, squares = inside.sum(axis=1), inside @ centred, inside @ centred**2
        logs = logs - 0.5 * (count * np.log(variances) + np.log1p(count * prior / variances))
        logs = logs - 0.5 * (squares - total**2 * prior / (variances + count * prior)) / variances
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    posterior = quick(build(spec), 2000).posterior
    assert_mean(posterior["threshold"][..., 0], weights.sum(axis=0) @ thresholds, "threshold")
    assert_mean(posterior["variance"], weights.sum(axis=1) @ variances[:, 0], "variance")
