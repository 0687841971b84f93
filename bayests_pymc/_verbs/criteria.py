"""`criteria`."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence.results import results_of
from .._posterior.across_series import across_series, as_table
from .._posterior.fitted_model import FittedModel, open_fit, spaced
from .._posterior.one_step import one_step_laws
from .._posterior.structures import most_probable
from .._types import Seed
from ..exceptions import Refusal
from .fitted import fitted_table
from .likelihood import Likelihood, maximise


def _squared_errors(fitted: FittedModel) -> dict[str, float]:
    if fitted.spec.latent:
        table = fitted_table(fitted).dropna(subset="residual")
        squares = (table["observed"] - table["mean"]) ** 2
        return {
            "gelfand_ghosh": (squares + table["sd"] ** 2).sum(),
            "r2": 1 - squares.mean() / table["observed"].var(ddof=0),
        }
    spec, draws = fitted.spec, fitted.thinned()
    modelled = spec.y[spec.presample :]
    seen, loss, squares = ~np.isnan(modelled), 0.0, 0.0
    for some, laws in one_step_laws(fitted.process, draws):
        errors = (laws.y - laws.mean)[..., 0]
        variance, bias = results_of(spec).replicate_variance(some, laws.sd[..., 0] ** 2, errors)
        loss += (variance + bias**2)[:, seen].sum() / len(draws)
        squares += (errors[:, seen] ** 2).sum() / len(draws)
    return {"gelfand_ghosh": loss, "r2": 1 - squares / (seen.sum() * modelled[seen].var())}


def criteria_of(fitted: FittedModel, rng: np.random.Generator) -> pd.Series:
    """The figures of `criteria`."""
    if fitted.spec.vector:
        raise Refusal("criteria is for models of one series, and this one has several. Use bts.compare.")
    fitted.needs_observations("criteria")
    spec, best = fitted.spec, fitted.states[most_probable(fitted).ravel()]
    if len(best) < 20:
        raise Refusal(
            f"Only {len(best)} draws have the most probable structure, too few for its AIC and BIC. "
            "Take more draws, or fix some of the structure in the factory."
        )
    likelihood = Likelihood(spec, best[len(best) // 2], rng)
    top, size = maximise(likelihood, best)
    deviance = given = -2 * likelihood(spaced(fitted.states, likelihood.affordable))
    if len(best) < len(fitted.states):
        given = -2 * likelihood(spaced(best, likelihood.affordable))
    found = {
        "aic": -2 * top + 2 * size,
        "bic": -2 * top + size * np.log(len(spec.observed_rows)),
        "posterior_aic": given.mean() + 2 * size,
        "dic": deviance.mean() + deviance.var(ddof=1) / 2,
    }
    return pd.Series(found | _squared_errors(fitted), name="criteria")


@across_series(as_table)
def criteria(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, random_seed: Seed = None
) -> pd.Series:
    """Information criteria and measures of fit. Smaller is better, but for ``r2``.

    All are of the observed values after the presample, so they compare only fits that share those. The
    deviance is -2 times the log likelihood, with any gaps integrated out and given any observed ``z``. It is in
    the units of ``y``, while ``gelfand_ghosh`` and ``r2`` are those of the series after any adjustment.

    Parameters
    ----------
    fit : DataTree
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    random_seed : optional
        Matters only if there are gaps.

    Returns
    -------
    Series
        ``aic``, ``bic``
            From the least deviance under the most probable structure. Thresholds and knots count as
            parameters; orders, delays and gaps do not. They are searched only where the posterior has draws.
        ``posterior_aic``
            The same with the posterior mean of the deviance: Wang and Ghosh treat the AIC as having a
            posterior.
        ``dic``
            The mean deviance plus half its variance. This penalty needs no point estimate, which a posterior
            with several modes or structures lacks.
        ``gelfand_ghosh``
            The expected sum over time of squared differences between the series and its one-step replicates.
        ``r2``
            The posterior mean of one less the residual over the total sum of squares (Koop and Potter).

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> print(bts.criteria(fit)["r2"].round(2))
    0.83
    """
    return criteria_of(open_fit(fit, model, name), np.random.default_rng(random_seed))
