"""The spline model with lags in its errors, jumps in its level, and heavy-tailed or GARCH noise."""

import itertools

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

import bayests_pymc as bts
from bayests_pymc._model.factory import distinguishing_options
from tests.proof import SIGMAS, assert_density_agrees, assert_joint_distribution, assert_mean, spec_of, tight
from tests.test_spline import GAPPED, SHORT, VARIANCE, X, assert_answer, assert_evidence, sample

STEPPED = SHORT[:12] + 3 * (np.arange(12) > 6)
PRIORS = tight(slope=0.5, slope_change=1.0, jump=2.0, phi=0.4)
T, GARCH = {"noise": "student-t"}, {"volatility": "garch"}
FULL = {"order": range(5), "jumps": True}


def log_likelihood(y, design, rho, phi, variances):
    """Of ``y[2:]`` at each ``phi`` (rows) and variance, as one multivariate normal, for columns of prior sd 1."""
    phi = phi[:, None, None]

    def filtered(x):
        return x[2:] - rho * x[1:-1] - phi * (x[1:-1] - x[:-2])

    columns, response = filtered(design), filtered(y[:, None] - y[1])
    level = (1 - rho) / (1 + rho) / np.maximum(1 - phi, 0.05)  # the variance of (1 - rho) * intercept
    covariance = (columns @ columns.mT)[:, None] + variances[:, None, None] * (np.eye(len(y) - 2) + level)[
        :, None
    ]
    squares = (np.linalg.solve(covariance, response[:, None]) * response[:, None]).sum(axis=(-1, -2))
    return -0.5 * (squares + np.linalg.slogdet(2 * np.pi * covariance)[1])


def brute_force(y, orders):
    """The log joint density of the series and each structure, with up to two knots, three periods apart."""
    t, rows, (nodes, weights) = np.arange(len(y)), [], np.polynomial.legendre.leggauss(12)
    rhos, variances, grid = (nodes + 1) / 2, np.exp(np.arange(-2.5, 3.5, 0.3)), np.arange(-1.8, 1.9, 0.1)
    by_variance = VARIANCE.pdf(variances) * 0.3 * variances
    lags = [(np.zeros(1), np.ones(1)), (grid, 0.1 * stats.norm.pdf(grid, 0, 0.4))]
    for count, order in itertools.product(range(3), orders):
        phi, by_phi = lags[order]
        sets = [k for k in itertools.combinations(t, count) if np.diff([1, *k, t[-1]]).min() >= 3]
        for knots, jumped in itertools.product(sets, itertools.product((0, 1), repeat=count)):
            steps = [2.0 * (t > k) * flag for k, flag in zip(knots, jumped, strict=True)]
            design = np.column_stack([0.5 * (t - 1), *(np.maximum(t - k, 0) for k in knots), *steps])
            logs = [
                logsumexp(log_likelihood(y, design, rho, phi, variances), b=np.outer(by_phi, by_variance))
                for rho in (*rhos, 1)
            ]
            log_prior = -np.log(2 * 3 * len(orders) * len(sets) * 2**count)
            for root, log in enumerate([logsumexp(logs[:-1], b=weights / 2), logs[-1]]):
                rows.append((root, order, count, max(knots, default=-1), sum(jumped), log + log_prior))
    table = pd.DataFrame(rows, columns=["unit_root", "order", "n_knots", "last_knot", "jumps", "log"])
    return table.assign(probability=softmax(table["log"]))


@pytest.mark.slow
@pytest.mark.parametrize(("orders", "method"), [(range(1), "exact"), (range(2), "rao-blackwell")])
def test_sampler_evidence_and_answer_match_enumeration(orders, method):
    options = {
        "n_knots": range(3),
        "trim": 3,
        "presample": 2,
        "priors": PRIORS | {"rho": pm.Uniform.dist(0, 1)},
    }
    fit, table = (
        sample(bts.spline_ar(STEPPED, order=orders, jumps=True, **options), 3000),
        brute_force(STEPPED, orders),
    )
    draws = fit["posterior"].to_dataset()
    draws["last_knot"], draws["jumps"] = (
        draws["knot"].fillna(-1).max("join"),
        (abs(draws["jump"]) > 0).sum("join"),
    )
    for name in set(table).intersection(draws.data_vars):
        for value, expected in table.groupby(name)["probability"].sum().items():
            assert_mean(draws[name] == value, expected, f"P({name} = {value})")
    assert assert_evidence(fit, table, "auto").method == method
    assert_evidence(fit, table, "bridge")
    assert_answer(fit, table)


SMALL = tight(slope=0.1, slope_change=0.2, jump=1.0, phi=0.25)
EARLY_GAP = np.r_[SHORT[0], np.nan, GAPPED] - 5
CASES = {
    "overlapping heads": (
        EARLY_GAP,
        {"order": range(3), "n_knots": range(4), "trim": 1, "exog": np.r_[0.5, -1, X - 2]}
        | {"priors": SMALL | tight(beta=0.5)},
    ),
    "known knots": (GAPPED - 5, {"order": 2, "knots": [4, 12], "priors": SMALL | tight(intercept=1)}),
    "student-t": (GAPPED, {"order": range(3), "n_knots": range(3), "trim": 2, "priors": SMALL} | T),
    "garch": (GAPPED, {"order": range(2), "n_knots": range(3), "trim": 2, "priors": SMALL} | T | GARCH),
    "garch without lags": (SHORT[:10], {"n_knots": range(2), "trim": 2, "priors": SMALL} | GARCH),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_joint_distribution(case):
    y, options = CASES[case]
    model = bts.spline_ar(y, jumps=True, **options)
    assert_joint_distribution(model, sweeps=15_000)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["overlapping heads", "known knots", "garch"])
def test_density_agrees(case):
    y, options = CASES[case]
    assert_density_agrees(bts.spline_ar(y, jumps=True, **options))


@pytest.mark.slow
def test_collapsed_density_agrees_where_knots_are_closer_than_the_order():
    model = bts.spline_ar(
        SHORT,
        order=3,
        knots=[4, 5, 7, 12],
        jumps=True,
        season=2,
        unit_root=0,
        priors=PRIORS | tight(intercept=5),
    )
    assert "jump" in spec_of(model).law.collapses
    assert_density_agrees(model)


@pytest.mark.slow
def test_the_evidence_is_continuous_as_rho_nears_one():
    def evidence(**options):
        priors = PRIORS | options.pop("priors", {})
        model = bts.spline_ar(STEPPED, order=2, knots=[6], jumps=True, priors=priors, **options)
        return bts.marginal_likelihood(sample(model), random_seed=1)

    at, near = evidence(unit_root=1), evidence(unit_root=0, priors={"rho": pm.Uniform.dist(0.9999, 1)})
    assert abs(at.log - near.log) < SIGMAS * np.hypot(at.se, near.se) + 0.005 < 0.1


def autoregression(seed, *phi, length=240):
    shocks = np.random.default_rng(seed).standard_normal(length + 100)
    return lfilter([1], [1, *np.negative(phi)], shocks)[100:]


@pytest.fixture(scope="module")
def shifted():
    """A stationary cycle whose level jumps after position 130."""
    y = autoregression(0, 1.4, -0.6) + 12 * (np.arange(240) > 130)
    y = pd.Series(y, pd.period_range("2001-01", periods=240, freq="M"))
    return y, sample(bts.spline_ar(y, **FULL), 500)


@pytest.mark.slow
def test_a_saved_fit_finds_the_cycle_and_dates_the_jump(shifted, tmp_path):
    y, fit = shifted
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    found, table = bts.summary(saved, random_seed=1), bts.fitted(saved)
    assert found.hypotheses.loc[("unit_root", "yes"), "posterior"] < 0.01
    assert "(from 2011-12 on)" in found.equation[0]
    assert "(u[t-1] - u[t-2])" in found.equation[1]
    knots, _ = found.notes.values()
    assert knots.loc[0, "median"] == str(y.index[130])
    assert knots.loc[0, "jump"] == pytest.approx(12, abs=2.5)
    assert table["jump_probability"].idxmax() == table["trend"].diff().shift(-1).idxmax() == y.index[130]


def test_plot_trend_draws_the_jump(shifted):
    upper, lower = bts.plot_trend(shifted[1], ax=Figure().subplots(2))
    assert np.diff(upper.lines[1].get_ydata()).argmax() == lower.lines[1].get_ydata().argmax() == 126
    assert upper.collections[0].get_paths()[0].vertices[:, 1].max() > 12


def test_forecasts_carry_the_lags_and_the_jump(shifted):
    y, fit = shifted
    draws = fit["posterior"].to_dataset()

    def trend(t):
        joins = draws["slope_change"] * np.maximum(t - draws["knot"], 0) + draws["jump"] * (t > draws["knot"])
        return draws["intercept"].fillna(0) + draws["slope"] * (t - 4) + joins.sum("join")

    u = [y.iloc[t] - trend(t) for t in range(235, 240)]
    for _ in range(3):
        lags = sum(draws["phi"].sel(lag=i, drop=True) * (u[-i] - u[-i - 1]) for i in range(1, 5))
        u.append(draws["rho"] * u[-1] + lags)
    paths = bts.forecast(fit, 3, random_seed=1)["predictions"]["y"]
    assert_mean(paths.isel(time=-1) - trend(242) - u[-1], 0.0)


def test_summary_warns_of_too_few_lags(shifted):
    found = bts.summary(sample(bts.spline_ar(shifted[0], n_knots=0), 300), random_seed=1)
    assert "order=range(0, 5)" in found.notes["Warning about the unit root"]
    assert str(found).index("Hypotheses") < str(found).index("Warning about") < str(found).index("Slope per")


def test_chains_trade_a_jump_for_an_outlier():
    """Under a unit root and heavy tails, one large step may be either."""
    y = np.cumsum(np.random.default_rng(0).standard_t(3, 100) + 60 * (np.arange(100) == 50))
    fit = sample(bts.spline_ar(y, n_knots=range(2), jumps=True, unit_root=1, **T), 500)
    assert 0.02 < fit["posterior"]["n_knots"].mean() < 0.98
    assert az.ess(fit["posterior"]["n_knots"].to_numpy() * 1.0) > 200


def test_unused_options_leave_no_record():
    spec = spec_of(bts.spline_ar(SHORT, order=0, jumps=False))
    assert not {"order", "jumps", "noise", "volatility"} & set(distinguishing_options(spec))
    assert set(spec.parameters["intercept"].prior.to_dict()) == {"kind", "level", "anchors"}


def test_the_presample_holds_the_lags_and_ends_with_an_observed_value():
    assert [spec_of(bts.spline_ar(y, order=4, n_knots=0)).presample for y in (SHORT, GAPPED)] == [5, 7]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": 2, "presample": 2}, ValueError, "looks back 3 values"),
        ({"order": 12}, ValueError, "too few values for order 12"),
        ({"order": 9}, ValueError, "too few values"),
        ({"order": [1, 2]}, TypeError, "order must be an integer"),
        ({"jumps": "yes"}, TypeError, "True or False"),
        ({"order": 2, "exog": np.r_[1, np.nan, X[2:]]}, ValueError, "use presample=5"),
        ({"priors": {"jump": pm.Normal.dist()}}, ValueError, "takes no prior"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        bts.spline_ar(SHORT, **options)
