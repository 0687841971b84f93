"""`impulse_response`, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import bayests_pymc as bts
from tests.small_fits import ar_fit, flat, linear, monthly, quick, setar_fit, switching, tar_fit


def few(fit):
    return fit.isel(draw=slice(5))


def ar_response(fit, steps):
    return np.array([lfilter([1], [1, *-phi], np.eye(steps + 1)[0]) for phi in flat(fit.posterior["phi"])])


def test_a_linear_model_gives_its_exact_response():
    fit = few(quick(bts.ar(linear(), order=2, noise="student-t", trend=True)))
    found = bts.impulse_response(fit, 10, shock=-2.5, paths=3)
    assert found.dims == ("chain", "draw", "horizon")
    assert list(found["horizon"]) == list(range(11))
    np.testing.assert_allclose(flat(found), -2.5 * ar_response(fit, 10), atol=1e-12)


def test_the_default_shock_is_the_noises_sd():
    fit = few(ar_fit())
    found = bts.impulse_response(fit, 1)
    assert found["shock"] == pytest.approx(np.median(fit.posterior["sigma"]), rel=1e-3)
    np.testing.assert_allclose(found.sel(horizon=0), found["shock"].item())


def expected_next(fit, last, shock):
    """E y[t + 1] for each draw of a SETAR(2; 1, 1), after ``last`` and a shock at t."""
    intercept, phi, sigma, cut = (
        flat(fit.posterior[name].squeeze()) for name in ("intercept", "phi", "sigma", "threshold")
    )
    at = np.arange(len(cut)), (last > cut).astype(int)
    mean, sd = intercept[at] + phi[at] * last + shock, sigma[at]
    below = stats.norm.cdf(cut, mean, sd)
    low = mean * below - sd * stats.norm.pdf((cut - mean) / sd)
    return (
        intercept[:, 0] * below + phi[:, 0] * low + intercept[:, 1] * (1 - below) + phi[:, 1] * (mean - low)
    )


# One path's response to a shock of 2 lies in a range under 4 wide, so its sd is under 2.
PATHS, ERROR = 20_000, 4 * 2 / np.sqrt(20_000)


def test_a_setar_from_one_date():
    fit, y = few(setar_fit()), switching()
    found = bts.impulse_response(fit, 1, shock=[2, -2], start="2005-03", paths=PATHS, random_seed=0)
    for shock in 2, -2:
        expected = expected_next(fit, y["2005-02-01"], shock) - expected_next(fit, y["2005-02-01"], 0)
        np.testing.assert_allclose(flat(found.sel(horizon=1, shock=shock)), expected, atol=ERROR)


@pytest.mark.slow
def test_a_setar_by_starting_regime():
    fit, lasts = few(setar_fit()), switching().to_numpy()[:-1]
    each = np.array([expected_next(fit, last, -2) - expected_next(fit, last, 0) for last in lasts])
    upper = lasts[:, None] > flat(fit.posterior["threshold"])[:, 0]
    found = bts.impulse_response(fit, 1, shock=-2, regime=[0, 1], paths=3 * PATHS, random_seed=0)
    assert found.dims == ("chain", "draw", "horizon", "regime")
    for regime, histories in enumerate([~upper, upper]):
        expected = each.mean(axis=0, where=histories)
        np.testing.assert_allclose(flat(found.sel(horizon=1, regime=regime)), expected, atol=ERROR)
    overall = bts.impulse_response(fit, 1, shock=-2, paths=PATHS, random_seed=0)
    np.testing.assert_allclose(flat(overall)[:, 1], each.mean(axis=0), atol=ERROR)


def test_both_paths_of_a_tar_share_their_z():
    found = bts.impulse_response(few(tar_fit()), 6, shock=[1, -3], paths=5)
    np.testing.assert_allclose(found.sel(shock=-3), -3 * found.sel(shock=1), atol=1e-12)


def test_a_draw_without_the_regime_is_nan():
    fit = quick(bts.setar(linear(), regimes=range(1, 3), order=2, delay=1))
    lacks = fit.posterior["n_regimes"] == 1
    assert lacks.any()
    found = bts.impulse_response(fit, 1, regime=1, random_seed=0)
    np.testing.assert_array_equal(found.isnull().any("horizon"), lacks)


def test_regressors_are_needed_only_beyond_the_series():
    x = monthly(np.random.default_rng(5).normal(size=210))
    fit = few(quick(bts.ar(linear(), order=2, exog=x)))
    for options in {}, {"start": "2016-08", "exog": x}:
        np.testing.assert_allclose(
            flat(bts.impulse_response(fit, 4, shock=1, **options)), ar_response(fit, 4)
        )
    with pytest.raises(ValueError, match="from 2016-09 to 2016-12"):
        bts.impulse_response(fit, 4, start="2016-08")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"regime": "upper"}, ValueError, r"are \[0, 1\]"),
        ({"start": "2000-01"}, ValueError, "in the presample"),
        ({"start": "2030-01"}, ValueError, "not a time of this"),
        ({"shock": np.nan}, ValueError, "shock must be"),
        ({"shock": "big"}, TypeError, "shock must be a number"),
        ({"shock": []}, ValueError, "distinct"),
        ({"paths": 0}, ValueError, "paths"),
        ({"exog": [1.0]}, ValueError, "built without it"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        bts.impulse_response(setar_fit(), 3, **options)
