"""`marginal_likelihood` and `hypotheses`."""

from typing import Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence import marginal
from .._evidence.estimate import MarginalLikelihood
from .._evidence.pymc_target import pymc_target
from .._evidence.regimes import regime_evidence
from .._evidence.results import results_of
from .._input.structure import flag, one_of
from .._posterior.across_series import across_series, as_table
from .._posterior.fitted_model import FittedModel, open_fit, zoo_names
from .._regimes.kinds import free_regimes
from .._types import Seed
from ..exceptions import Refusal

type Method = Literal["auto", "exact", "bridge", "gelfand-dey"]


def marginal_likelihood(
    fit: xr.DataTree,
    *,
    method: Method = "auto",
    warp: bool = False,
    model: pm.Model | None = None,
    name: str | None = None,
    random_seed: Seed = None,
) -> MarginalLikelihood:
    """The density of the observations with every parameter, structure and gap integrated out.

    For a zoo model it is that of the observed values after the presample, given the presample and any ``z``.
    It is in the units of ``y``, whatever ``transform`` and ``difference`` are.

    Parameters
    ----------
    fit : DataTree
        Of a zoo model, or of any PyMC model with proper priors. Regimes of your own are summed out.
    method : {"auto", "exact", "bridge", "gelfand-dey"}
        "auto" takes the most accurate that is valid: enumeration and quadrature, else a bridge with the
        coefficients integrated out (reported as "rao-blackwell"), else a bridge on all parameters.
    warp : bool
        Use the Warp-III proposal, which helps with skewed posteriors.
    model : pm.Model, optional
        Needed unless the fit is of one zoo model, from `sample`, with priors that can be saved.
    name : str, optional
        One zoo model of several, which must share nothing with the rest. By default the whole model.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> bts.marginal_likelihood(fit).method
    'exact'
    """
    one_of(method, "method", ("auto", "exact", "bridge", "gelfand-dey"))
    warp, rng, names = flag(warp, "warp"), np.random.default_rng(random_seed), zoo_names(fit, model)
    parts = [open_fit(fit, model, each) for each in (names if name is None else [name])]
    if name is not None or (len(parts) == 1 and parts[0].whole):
        return marginal.evidence(parts[0], rng, method, warp=warp)
    for part in parts:
        marginal.refuse_own_likelihood(part.spec)
        if part.spec.latent:
            raise Refusal("A model of counts has a marginal likelihood only by itself. Choose it with name=.")
    if model is None:
        raise ValueError("The marginal likelihood of this fit needs its PyMC model. Pass that as model=.")
    if method == "exact":
        raise ValueError(
            'Only a zoo model on its own can have an exact marginal likelihood. Use method="auto".'
        )
    if free_regimes(model.root):
        found = regime_evidence(fit, model.root, method, rng, warp)
    else:
        found = marginal.estimate(pymc_target(fit, model.root), method, rng, warp)
    for part in parts:
        found = marginal.less_exogenous(marginal.of_users_values(found, part.spec), part, rng)
    return found


def hypothesis_table(fitted: FittedModel, rng: np.random.Generator) -> pd.DataFrame:
    """The table of `hypotheses`."""
    columns = ["question", "hypothesis", "statement", "prior", "posterior", "mcse", "log_bayes_factor"]
    rows = [
        (q.name, *pair, *numbers)
        for q in results_of(fitted.spec).questions(fitted, rng)
        for pair, *numbers in zip(
            q.statements.items(), q.prior, q.posterior, q.mcse, q.log_bayes_factor, strict=True
        )
    ]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


@across_series(as_table)
def hypotheses(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, random_seed: Seed = None
) -> pd.DataFrame:
    """The probability of each hypothesis that the family can test.

    A hypothesis that is a model of its own is fitted on the way, with the same priors. Its evidence is kept in
    ``fit.attrs``, so that later calls, `summary` and a saved fit need not fit it again.

    Parameters
    ----------
    fit : DataTree
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataFrame
        Indexed by ``question`` and ``hypothesis``, with ``statement``, ``prior``, ``posterior``, its Monte Carlo
        error ``mcse``, and ``log_bayes_factor`` against the rest of the question. Empty for `ar`.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> fit = bts.sample(model, random_seed=1, progressbar=False)
    >>> print(bts.hypotheses(fit)["posterior"]["linear", "no"].round(3))
    1.0
    """
    return hypothesis_table(open_fit(fit, model, name), np.random.default_rng(random_seed))
