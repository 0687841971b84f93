"""Regimes in a user's model, as a user meets them: building, sampling, the verbs and predictions."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

import bayests_pymc as bts
from bayests_pymc._sampling import record

from .proof import SIGMAS, assert_mean
from .test_regimes_proof import MOVES, QUIET, RATES, Y, exact_gamma_poisson, markov_prior

pytestmark = pytest.mark.usefixtures("uncompiled")

MONTHS = pd.period_range("2020-01", periods=24, freq="M", name="month")
WEATHER = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 2)), MONTHS, ["rain", "heat"])
CALLS = pd.Series(np.where(WEATHER["heat"] > 0.2, 20, 3), MONTHS)
SHIFTED = np.repeat([3, 20], [15, 9])
BRIEF = QUIET | {"draws": 40, "tune": 40, "chains": 2, "compute_convergence_checks": False}


def samplers(fit):
    return record.read(fit)["samplers"]


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: bts.ThresholdRegimes("r", CALLS.shift(range(1, 3))), "2020-01.*2 rows in all are missing"),
        (lambda: bts.ThresholdRegimes("r", WEATHER.assign(heat=1)), "constant in heat"),
        (lambda: bts.ThresholdRegimes("r", [0] * 19 + [1]), "too many tied values"),
        (lambda: bts.ThresholdRegimes("r", Y, regimes=3, trim=3), "too few: 6. Give trim=2"),
        (lambda: bts.ThresholdRegimes("r", pm.Normal("x", shape=6)), "random variable x"),
        (lambda: bts.ThresholdRegimes("r", MONTHS.to_timestamp()), "use BreakRegimes"),
        (lambda: bts.BreakRegimes("r", 10, regimes=3, trim=0.4), "too few: 10"),
        (lambda: bts.BreakRegimes("r", CALLS), "index rather than its values"),
        (lambda: bts.BreakRegimes(24, 2), "takes a name first"),
        (lambda: bts.MarkovRegimes("r", 6, MOVES.T), r"transition\[0\] must be probabilities that sum to 1"),
        (lambda: bts.MarkovRegimes("r", 6, pm.Beta("p", 2, 2, shape=(2, 2))), "sum to 1"),
        (lambda: bts.MarkovRegimes("r", 6, np.tile(MOVES, (5, 1, 1))), "each of the 6 rows"),
        (lambda: bts.MarkovRegimes("r", 6, MOVES, initial=[1, 1]), "initial must be probabilities"),
        (lambda: bts.MarkovRegimes("r", 6, np.eye(2)), r"initial=\[1, 0\]"),
    ],
)
def test_bad_input_is_refused_when_the_model_is_built(declare, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        declare()
    assert not [name for name in model.named_vars if name.startswith("r")]


@pytest.fixture(scope="module")
def two_kinds(uncompiled):
    """A threshold on one of two columns and a break, each with its own likelihood, in a named model."""
    with pm.Model("shop") as model:
        hot, late = bts.ThresholdRegimes("hot", WEATHER), bts.BreakRegimes("late", MONTHS)
        rate = pm.Gamma("rate", 2, 0.2, shape=2)
        pm.Poisson("calls", rate[hot], observed=CALLS, dims="month")
        pm.Poisson("sales", rate[late], observed=SHIFTED, dims="month")
    return model, bts.sample(model, **BRIEF | {"draws": 60})


@pytest.fixture(scope="module")
def saved(two_kinds, tmp_path_factory):
    path = tmp_path_factory.mktemp("regimes") / "fit.nc"
    two_kinds[1].to_netcdf(path)
    with az.from_netcdf(path) as fit:
        return fit.load()


@pytest.mark.slow
def test_a_saved_fit_is_summarised_in_the_users_dates_and_names(saved):
    found = bts.summary(saved)
    assert found.notes["Breaks of shop::late"].loc[1, "most probable start"].startswith("2021-04")
    assert found.notes["Thresholds of shop::hot"].loc[("heat", 0), "probability"] == 1
    assert found.samplers["shop::rate"] == "NUTS"
    assert "shop::rate[1]" in str(found)
    assert "Gamma(2, 0.2)" in str(found)
    assert list(bts.summary(saved, name="shop::late").notes) == ["Regimes", "Breaks"]


def test_the_plots_show_the_users_series_and_column(saved):
    hot, late = bts.plot_regimes(saved)
    assert (late.get_xlabel(), late.get_ylabel()) == ("month", "shop::sales")
    np.testing.assert_array_equal(hot.lines[0].get_ydata(), CALLS)
    assert hot.get_legend().get_texts()[0].get_text().startswith("shop::hot 0: heat ≤ 0.")
    assert late.get_legend().get_texts()[1].get_text().startswith("shop::late 1: from 2021-04")
    assert bts.plot_threshold(saved).get_xlabel().startswith("threshold on heat")
    with pytest.raises(ValueError, match="no threshold to plot"):
        bts.plot_threshold(saved, name="shop::late")


@pytest.mark.parametrize(
    "verb",
    [
        *(bts.fitted, bts.hypotheses, bts.criteria, bts.geweke, bts.given, bts.plot_residuals, bts.report),
        *(lambda fit: bts.forecast(fit, 3), lambda fit: bts.simulate(fit, 3)),
        lambda fit: bts.impulse_response(fit, 3),
    ],
)
def test_a_verb_of_zoo_models_says_why_it_cannot_apply(saved, verb):
    with pytest.raises(ValueError, match=r"needs a zoo model.*pm\.set_data"):
        verb(saved)


@pytest.mark.parametrize(
    "verb", [bts.for_arviz, bts.marginal_likelihood, lambda fit: bts.compare({"a": fit})]
)
def test_a_verb_that_needs_the_likelihood_asks_for_the_model(saved, verb):
    with pytest.raises(ValueError, match=r"models?="):
        verb(saved)


@pytest.fixture(scope="module")
def known_rates(uncompiled):
    with pm.Model() as model:
        pm.Poisson("y", pt.as_tensor(RATES)[bts.MarkovRegimes("r", 6, MOVES)], observed=Y)
    return model, pm.sample(model=model, **BRIEF)


def test_the_step_reports_its_statistics_and_a_plain_fit_needs_only_its_model(known_rates):
    model, fit = known_rates
    assert 0 < fit.sample_stats["regime_changed"].mean() < 1
    assert (fit.sample_stats["regime_accepted"] == 1).all()
    assert bts.summary(fit, model=model).title.startswith("2 Markov regimes of y over 6 rows")
    np.testing.assert_array_equal(bts.plot_regimes(fit, model=model).lines[0].get_ydata(), Y)


@pytest.mark.slow
def test_the_log_likelihood_is_each_values_given_the_others(known_rates):
    model, fit = known_rates
    prior = markov_prior(6, MOVES)
    terms = np.array([stats.poisson.logpmf(Y, RATES[path]) for _, path, _ in prior])
    joint = np.log([chance for _, _, chance in prior]) + terms.sum(axis=1)
    found = bts.for_arviz(fit, model=model, random_seed=0)
    expected = logsumexp(joint) - logsumexp(joint[:, None] - terms, axis=0)
    np.testing.assert_allclose(found.log_likelihood["y"][1, -1], expected)
    assert {"prior", "prior_predictive", "posterior_predictive", "log_prior"} <= set(found.children)
    assert bts.marginal_likelihood(fit, model=model).log == pytest.approx(logsumexp(joint))


@pytest.mark.slow
def test_one_regime_is_weighed_against_two_and_loo_works():
    models, fits = {}, {}
    with pytensor.config.change_flags(mode="NUMBA"):
        for count in (1, 2):
            with pm.Model() as models[count]:
                rate = pm.Gamma("rate", 2, 0.5, shape=count)
                pm.Poisson("y", rate[bts.BreakRegimes("r", 6, regimes=count, trim=3)], observed=Y)
            fits[count] = bts.sample(models[count], 500, chains=2, **QUIET)
        table = bts.compare(fits, models=models, random_seed=1)
        loo = az.loo(bts.for_arviz(fits[2], model=models[2], random_seed=1))
    for count, path in (1, np.zeros(6, int)), (2, np.repeat([0, 1], 3)):
        expected = exact_gamma_poisson(Y, [({}, path, 1.0)], np.full(count, 2.0), 0.5)[0]
        assert abs(table.loc[count, "log_marginal_likelihood"] - expected) <= SIGMAS * table.loc[count, "se"]
    assert loo.n_data_points == 6


def predicted(fit, **options):
    found = pm.sample_posterior_predictive(fit, predictions=True, progressbar=False, random_seed=1, **options)
    return found.predictions


def test_new_z_is_split_by_the_posteriors_threshold():
    with pm.Model():
        z = pm.Data("z", WEATHER.to_numpy())
        regime = bts.ThresholdRegimes("r", z)
        pm.Normal("y", 100.0 * regime, observed=CALLS, shape=z.shape[0])
        fit = pm.sample(**BRIEF)
        fit["posterior"]["r_threshold"][:], fit["posterior"]["r_variable"][:] = 0.5, 1
        pm.set_data({"z": [[9, -9], [9, 0.5], [-9, 0.51]]})
        assert ((predicted(fit)["y"] > 50) == [False, False, True]).all()
        with pytest.raises(ValueError, match=r"values of z of r have changed.*build the model again"):
            pm.sample(**BRIEF)
        pm.set_data({"z": [[0, np.inf]]})
        with pytest.raises(ValueError, match="regime is unknown"):
            predicted(fit)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [range(2006, 2009), range(2000, 2009)], ids=["later", "longer"])
def test_later_rows_go_on_from_the_last_regime(rows):
    with pm.Model(coords={"year": range(2000, 2006)}):
        x = pm.Data("x", np.zeros(6), dims="year")
        stay = pt.sigmoid(2 + x)
        moves = pt.stack([pt.stack([stay, 1 - stay], -1), pt.stack([1 - stay, stay], -1)], -2)
        chain, late = bts.MarkovRegimes("r", 6, moves, dims="year"), bts.BreakRegimes("s", 6, dims="year")
        path = np.array([0, 0, 1, 0, 0, 1])
        pm.Normal(
            "y", 100.0 * chain + 10 * late, 0.1, observed=100 * path + [0, 0, 10, 10, 10, 10], dims="year"
        )
        fit = bts.sample(pm.modelcontext(None), **BRIEF | {"draws": 200})
        pm.set_data({"x": np.append(np.zeros(len(rows) - 3), [0.0, -2.0, 1.0])}, coords={"year": rows})
        y = predicted(fit, freeze_vars=["r_raw"])["y"]
    assert (y.sel(year=slice(2006, None)).round() % 100 == 10).all()
    assert ((y.sel(year=slice(None, 2005)) > 50) == path[: len(rows) - 3]).all()
    for year, chance in (2006, 1 / (1 + np.exp(-2))), (2007, 0.5), (2008, 0.5):
        assert_mean(y.sel(year=year) > 50, chance)
    assert_mean((y.sel(year=2008) > 50) == (y.sel(year=2007) > 50), 1 / (1 + np.exp(-3)))


@pytest.mark.slow
def test_a_chain_starts_where_the_data_are_possible():
    """NUTS moves first here, and would stop at a path that left a positive count in the regime without any."""
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 0.5)
        pm.Poisson("y", rate * bts.MarkovRegimes("r", 6, MOVES), observed=Y)
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.slow
def test_a_zoo_model_and_regimes_are_sampled_side_by_side():
    with pm.Model() as model:
        bts.ar(bts.datasets.nile(), order=1, name="nile")
        rate = pm.Gamma("rate", 2, 0.2, shape=2)
        pm.Poisson("sales", rate[bts.BreakRegimes("late", MONTHS)], observed=SHIFTED)
        fit = bts.sample(model, step=[bts.ZooStep([model["nile::phi"]]), bts.RegimeStep()], **BRIEF)
    assert samplers(fit)["late_start"].startswith("exact")
    assert (fit.posterior["late_start"] == 15).all()
    assert bts.summary(fit, name="nile").equation
    assert "Breaks" in bts.summary(fit, name="late").notes


@pytest.mark.slow
def test_the_slower_route_is_named():
    with pm.Model() as model:
        regime = bts.BreakRegimes("r", 6)
        pm.Poisson("y", 1.0 + regime.cumsum(), observed=Y)
    assert samplers(bts.sample(model, **BRIEF))["r_start"].startswith(
        "Metropolis, since y depends on several rows"
    )


def test_a_step_for_other_variables_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="x is not among"):
        bts.RegimeStep([bts.BreakRegimes("r", 6), pm.Normal("x")])


@pytest.mark.slow
@pytest.mark.parametrize("sample", [bts.sample, pm.sample], ids=["summed", "plain"])
def test_spawned_chains_are_those_of_one_process(sample):
    with pm.Model() as model:
        rate = pm.Gamma("rate", [2, 9], 1.5)
        pm.Poisson("y", rate[bts.MarkovRegimes("r", 6, MOVES)], observed=Y)
    options = BRIEF | {"model": model, "compile_kwargs": {"mode": "FAST_COMPILE"}, "nuts_sampler": "pymc"}
    alone, spawned = sample(**options), sample(**options | {"cores": 2, "mp_ctx": "spawn"})
    xr.testing.assert_allclose(alone.posterior.to_dataset(), spawned.posterior.to_dataset())


@pytest.mark.parametrize("sample", [bts.sample, pm.sample], ids=["summed", "plain"])
def test_a_parameter_with_too_few_regimes_is_refused(sample):
    with pm.Model() as model:
        regime = bts.BreakRegimes("r", 6, regimes=3)
        pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=2)[regime[np.arange(6) // 2]], observed=Y)
    with pytest.raises(ValueError, match="as with shape=3"):
        sample(model=model, **BRIEF)


@pytest.mark.slow
def test_a_threshold_that_has_been_fixed_is_summarised():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 0.2, shape=2)
        pm.Poisson("calls", rate[bts.ThresholdRegimes("hot", WEATHER["heat"])], observed=CALLS)
    found = bts.summary(bts.sample(pm.do(model, {"hot_threshold": [0.2]}), **BRIEF))
    assert found.notes["Regimes"].loc[1, "share of rows"] == pytest.approx((WEATHER["heat"] > 0.2).mean())
