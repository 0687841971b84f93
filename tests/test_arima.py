"""ARIMA: its likelihood, its sampler, and its priors on psi."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc._kernels.jit import call
from bayests_pymc._kernels.likelihood import complete
from bayests_pymc._model import states
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs.residuals import residual_checks
from bayests_pymc.zoo.arima.priors import invertible

from .proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight

QUIET = {"random_seed": 1, "progressbar": False}
Y, X = np.random.default_rng(0).standard_normal((2, 14))
GAPPY = np.where(np.isin(np.arange(14), [1, 6, 7, 11]), np.nan, Y)


@pytest.mark.parametrize("difference", [0, 1])
def test_likelihood_is_the_conditional_sum_of_squares(difference):
    y, x = np.cumsum(np.random.default_rng(1).standard_normal((2, 60)), axis=1)
    known = {"intercept": 0.2, "beta": [0.1], "phi": [0.5, -0.2], "psi": [0.4, 0.3, -0.1], "variance": 1.7}
    spec, ours = spec_of(bts.arima(y, order=2, ma=3, difference=difference, exog=x)), np.empty(1)
    call(
        complete,
        spec.kernel_model,
        spec.cursor(),
        states.pack(spec, known, (1,)),
        ours,
        np.random.default_rng(0),
    )
    w = np.diff(y, difference)
    errors = lfilter(
        [1], [1, *known["psi"]], w[2:] - 0.2 - 0.1 * x[2 + difference :] - 0.5 * w[1:-1] + 0.2 * w[:-2]
    )
    assert ours[0] == pytest.approx(stats.norm.logpdf(errors, 0, 1.7**0.5).sum(), rel=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_invertible_means_that_the_roots_are_outside_the_unit_circle(count):
    psi = np.random.default_rng(0).normal(0, 0.7, (300, count))
    assert list(invertible(psi, count)) == [bool(np.abs(np.roots([1, *row])).max() < 1) for row in psi]


SMALL = {
    "default priors": lambda: bts.arima(Y, order=range(2), priors={"variance": pm.InverseGamma.dist(4, 3)}),
    "gaps": lambda: bts.arima(
        GAPPY, order=range(2), ma=range(4), exog=X, priors=tight(intercept=0.5, phi=0.3, beta=0.5)
    ),
    "garch-t": lambda: bts.arima(
        GAPPY,
        order=1,
        noise="student-t",
        volatility="garch",
        priors=tight(intercept=0.5, phi=0.3) | {"psi": pm.Uniform.dist(-0.8, 0.5)},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SMALL)
def test_joint_distribution(case):
    assert_joint_distribution(SMALL[case](), sweeps=30_000)


@pytest.mark.parametrize("case", [*SMALL, "collapsed"])
def test_density_agrees_with_pymc(case):
    assert_density_agrees(SMALL[case]() if case in SMALL else bts.arima(Y, order=2, exog=X))


@pytest.mark.slow
def test_structure_and_evidence_against_quadrature():
    y = lfilter([1, -0.4], [1, -0.85], np.random.default_rng(3).standard_normal(30))
    priors = {
        "intercept": pm.Normal.dist(0, 0.5),
        "phi": pm.Normal.dist(0, 0.6),
        "psi": pm.Laplace.dist(0, 0.5),
    }
    model = bts.arima(y, order=range(2), priors=priors | {"variance": pm.InverseGamma.dist(4, 3)})
    fit = bts.sample(model, 2500, **QUIET)
    variances, nodes = (
        stats.invgamma(4, scale=3).ppf((np.arange(60) + 0.5) / 60),
        (np.arange(-40, 40) + 0.5) / 20,
    )
    triangle = [(a, b + 0.01) for a in nodes for b in nodes if b + 0.01 < 1 and abs(a) < 1.01 + b]
    grids = [np.zeros((1, 0)), nodes[abs(nodes) < 1, None], np.array(triangle)]
    logs = np.empty((2, 2, 3))
    for difference, order, ma in np.ndindex(logs.shape):
        w = np.diff(y, difference)[1 - difference :]
        columns, terms = np.column_stack([np.full(28, 0.5), 0.6 * order * w[:-1], w[1:]]), []
        for psi in grids[ma]:
            filtered = lfilter([1], [1, *psi], columns, axis=0)
            values, vectors = np.linalg.eigh(filtered[:, :2] @ filtered[:, :2].T)
            spreads = np.sqrt(values + variances[:, None])
            each = -0.5 * (vectors.T @ filtered[:, 2] / spreads) ** 2 - np.log(spreads * np.sqrt(2 * np.pi))
            terms.append(logsumexp(each.sum(axis=1), b=1 / len(variances)))
        prior = -2 * np.abs(grids[ma]).sum(axis=1)
        logs[difference, order, ma] = logsumexp(terms + prior) - logsumexp(prior) - np.log(12)
    joint = np.exp(logs - logsumexp(logs))
    for axis, name in enumerate(["difference", "order", "ma"]):
        assert_mean(fit.posterior[name] == 1, joint.take(1, axis).sum(), name, reference_error=0.002)
    for method in ("auto", "bridge"):
        found = bts.marginal_likelihood(fit, method=method, random_seed=1)
        assert abs(found.log - logsumexp(logs)) < SIGMAS * np.hypot(found.se, 0.004)


@pytest.mark.slow
@pytest.mark.parametrize("difference", [0, 1, range(2)])
def test_a_walk_measured_with_noise_has_a_unit_root_and_a_cycle_has_none(difference):
    steps, noise = np.random.default_rng(0).standard_normal((2, 300))
    for y, truth in ((np.cumsum(steps) + 1.5 * noise, "yes"), (lfilter([1], [1, -1.6, 0.68], steps), "no")):
        fit = bts.sample(bts.arima(y, difference=difference), 500, **QUIET)
        assert bts.hypotheses(fit, random_seed=1)["posterior"]["unit_root", truth] > 0.5


@pytest.mark.slow
def test_a_saved_fit_keeps_its_priors(tmp_path):
    fit = bts.sample(bts.arima(bts.datasets.nile(), prior_scale=2), 500, **QUIET)
    fit.to_netcdf(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as saved:
        assert bts.marginal_likelihood(saved, random_seed=1) == bts.marginal_likelihood(fit, random_seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ma": 5}, "past the limit of 4"),
        ({"difference": 2}, "past the limit of 1"),
        ({"priors": "paper"}, "no one paper"),
        ({"ma": 2, "priors": {"psi": pm.Normal.dist(3, 0.1)}}, "almost no mass"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        bts.arima(Y, **options)


def test_the_check_of_autocorrelation_allows_for_the_order_and_the_moving_average():
    y = np.random.default_rng(0).standard_normal(100).cumsum()
    fit = bts.sample(bts.arima(y, order=1, ma=2, difference=1), 50, compute_convergence_checks=False, **QUIET)
    row = residual_checks(open_fit(fit)).loc["autocorrelation"]
    assert (row["test"], row["df"]) == ("Ljung-Box, 13 lags", 10)
