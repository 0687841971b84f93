"""`for_arviz`."""

import numpy as np
import pymc as pm
import xarray as xr

from .._kernels.paths import HUGE
from .._model import states
from .._model.parameter import Parameter
from .._model.spec import Spec
from .._posterior import partial_fits
from .._posterior.counts import count_laws, replicates_of
from .._posterior.fitted_model import FittedModel, open_fit, zoo_names
from .._posterior.one_step import one_step_laws
from .._posterior.process import MOST_VALUES
from .._posterior.regime_fit import regime_names
from .._types import Array, Bools, Floats, Seed
from .._warn import warn
from ..exceptions import BayestsWarning
from .own_regimes import regime_groups

_PRIOR_DRAWS = 1000  # as many as a chain has by default

type Variables = dict[str, tuple[Array, tuple[str, ...]]]

partial_fits.guard()


def _pointwise(fitted: FittedModel, draws: Floats, rng: np.random.Generator) -> tuple[Variables, Variables]:
    """The log density of each observed row given its past, in the user's units, and a replicate of it."""
    process, rows = fitted.process, fitted.process.first_row + fitted.spec.observed_rows
    if fitted.counts:
        laws, seen = count_laws(process, draws, rng), fitted.spec.observed_rows
        drawn = np.nan_to_num(replicates_of(process, laws, rng)[:, seen]).astype(np.int64)
        return {"y": (laws.logs[:, seen], ("time",))}, {"y": (drawn, ("time",))}
    jacobian = np.nansum(process.by_series(lambda each: each.log_slopes[rows]), axis=-1)
    parts = [process.pointwise(some, laws, rng) for some, laws in one_step_laws(process, draws)]
    logs, replicates = map(np.concatenate, zip(*parts, strict=True))
    replicates = np.clip(replicates, -HUGE, HUGE)
    shaped = (replicates, ("time", "series")) if process.names else (replicates[..., 0], ("time",))
    return {"y": (logs + jacobian, ("time",))}, {"y": shaped}


def _draw_from_priors(
    spec: Spec, parameters: list[Parameter], draws: Floats, rng: np.random.Generator
) -> Floats:
    for parameter in parameters:
        shape = (len(draws), *parameter.shape)
        states.write(parameter, draws, parameter.prior.draw(rng, shape, states.values_of(spec, draws)))
    return draws


def _prior_states(fitted: FittedModel, rng: np.random.Generator) -> Floats:
    """Parameters from their prior. The gaps, which stand among the observed lags, are the posterior's."""
    spec = fitted.spec
    parameters = [p for p in spec.sampled if not p.latent]
    draws = _draw_from_priors(
        spec, parameters, fitted.states[rng.integers(len(fitted.states), size=_PRIOR_DRAWS)], rng
    )
    # A private variable may constrain the others, as by numbering hidden regimes. They are drawn until they comply.
    constraints = {p.name: p.prior for p in parameters if p.private}
    free = [p for p in parameters if not p.structural]
    while (refused := states.log_prior(spec, draws, constraints, unused=False) == -np.inf).any():
        draws[refused] = _draw_from_priors(spec, free, draws[refused], rng)
    return states.zeroed(spec, draws)


def _log_terms(spec: Spec, draws: Floats) -> dict[str, tuple[Floats, Bools]]:
    """By parameter, the log prior density of each element, or 0 if a draw does not use it; and whether it does."""
    values, found = states.values_of(spec, draws), {}
    for p in spec.sampled:
        if not (p.latent or p.private):
            raw = states.read(p, draws)
            used = p.active(values, raw.shape)
            found[p.name] = np.where(used, p.prior.log_density(raw, values), 0.0), used
    return found


def _unused_terms(expected: Floats, used: Bools) -> Floats:
    """For the unused elements (draw, ...), what they would add to the log prior on average, were they used.

    ``expected`` are the terms of the used ones at draws from the prior, each under its own draw's structure.
    """
    patterns, which = np.unique(used.reshape(len(used), -1), axis=0, return_inverse=True)
    totals = np.bincount(which, expected.reshape(len(used), -1).sum(axis=1)) / np.bincount(which)
    shares = (totals[patterns.sum(axis=1).argmax()] - totals) / np.maximum((~patterns).sum(axis=1), 1)
    return np.where(used.T, 0.0, shares[which]).T


def _log_priors(fitted: FittedModel, rng: np.random.Generator) -> Variables:
    """The log prior density of each element. One that only some draws use has its prior expectation in the others.

    With 0 there, the total would be a density in more dimensions for some draws than for others, so the series' units
    would decide which structure gains when it is power-scaled. With the expectation, power-scaling a parameter's prior
    leaves the prior of the structure as it is, to first order.
    """
    spec, terms = fitted.spec, _log_terms(fitted.spec, fitted.states)
    varying = [
        x for x, (_, used) in terms.items() if (used != used[0]).any() and not spec.parameters[x].structural
    ]
    found = {name: own for name, (own, _) in terms.items()}
    if varying:
        free = [p for p in spec.sampled if not (p.latent or p.structural)]
        redrawn = _log_terms(spec, _draw_from_priors(spec, free, fitted.states.copy(), rng))
        for name in varying:
            found[name] += _unused_terms(*redrawn[name])
    return {name: (own, spec.parameters[name].dims) for name, own in found.items()}


def _dataset(fitted: FittedModel, variables: Variables, chain: Array, draw: Array) -> xr.Dataset:
    """Variables (chain * draw, ...) under their names in the fit, and on its coordinates."""
    name, tree = fitted.name, fitted.tree
    shaped = {
        name(short): (
            ("chain", "draw", *map(name, dims)),
            values.reshape(len(chain), len(draw), *values.shape[1:]),
        )
        for short, (values, dims) in variables.items()
    }
    known = {**tree["posterior"].coords, **tree["observed_data"].coords}
    coords = {dim: known[dim].to_numpy() for dims, _ in shaped.values() for dim in dims[2:] if dim in known}
    return xr.Dataset(shaped, {"chain": chain, "draw": draw} | coords)


def _groups(fitted: FittedModel, with_priors: bool, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    spec, posterior = fitted.spec, fitted.tree["posterior"]
    labels = posterior["chain"].to_numpy(), posterior["draw"].to_numpy()
    logs, replicates = _pointwise(fitted, fitted.states, rng)
    groups = {
        "log_likelihood": _dataset(fitted, logs, *labels),
        "posterior_predictive": _dataset(fitted, replicates, *labels),
    }
    if with_priors:
        with np.errstate(all="ignore"):
            groups["log_prior"] = _dataset(fitted, _log_priors(fitted, rng.spawn(1)[0]), *labels)
            draws, labels = _prior_states(fitted, rng), (np.arange(1), np.arange(_PRIOR_DRAWS))
            public = {
                k: v
                for k, v in states.public_of(spec, draws).items()
                if not k.endswith(("_missing", "latent", "_raw"))
            }
            groups["prior"] = _dataset(fitted, public, *labels)
            groups["prior_predictive"] = _dataset(fitted, _pointwise(fitted, draws, rng)[1], *labels)
    return groups


def for_arviz(fit: xr.DataTree, *, model: pm.Model | None = None, random_seed: Seed = None) -> xr.DataTree:
    """A copy of a fit with all that ArviZ's functions ask for, and without the ``*_raw`` variables.

    Parameters
    ----------
    fit : DataTree
    model : pm.Model, optional
        The PyMC model, for a fit that does not carry its specification, or that has regimes of your own. Those are
        summed out of the log likelihood, which is then each value's given all the others.
    random_seed : optional

    Returns
    -------
    DataTree
        It gains the groups ``log_likelihood``, ``posterior_predictive``, ``log_prior``, ``prior`` and
        ``prior_predictive``. Each value is predicted from the observed ones before it. Replicates are of the modelled
        series, as ``observed_data`` is; the log likelihood is that of the user's own values, whatever the
        ``transform``. If a prior is known only to the PyMC model, as in a panel, the last three are left out.
        It is for ArviZ and the verbs: give PyMC's own functions the fit itself.

    Examples
    --------
    >>> import arviz as az, bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.nile(), order=1), random_seed=1, progressbar=False)
    >>> round(az.loo(bts.for_arviz(fit, random_seed=1)).p)
    3
    """
    rng = np.random.default_rng(random_seed)
    own_regimes = regime_names(fit, model)
    parts = [open_fit(fit, model, name) for name in zoo_names(fit, model) or ([] if own_regimes else [""])]
    for part in parts:
        part.needs_observations("for_arviz")
    if "observed_data" not in fit.children:
        raise ValueError("This fit has lost its observed_data group. Pass it as bts.sample returned it.")
    if (size := sum(len(part.states) * part.spec.y.size for part in parts)) > MOST_VALUES:
        raise ValueError(
            f"The log likelihood would have {size:,} values, past the limit of {MOST_VALUES:,}. Thin the fit first, "
            "as in fit.isel(draw=slice(None, None, 10), missing_dims='ignore')."
        )
    with_priors = all(part.isolated and all(p.prior.elementwise for p in part.spec.sampled) for part in parts)
    if not with_priors:
        warn(
            "Some prior is known only to the PyMC model, so prior, prior_predictive and log_prior are left out. "
            "pm.sample_prior_predictive(model=model) and pm.stats.compute_log_prior(fit, model=model) give them.",
            BayestsWarning,
        )
    copy, found = fit.copy(deep=True), [_groups(part, with_priors, rng) for part in parts]
    raw = [part.name(p.raw_name) for part in parts for p in part.spec.sampled if p.raw_name.endswith("_raw")]
    if own_regimes:
        found.append(regime_groups(fit, model, _PRIOR_DRAWS, rng))
        raw += [f"{name}_raw" for name in own_regimes]
    for group in {"posterior", "warmup_posterior"}.intersection(copy.children):
        copy[group] = xr.DataTree(copy[group].to_dataset().drop_vars(raw, errors="ignore"))
    for group in found[0]:
        made = [each[group] for each in found if group in each]
        copy[group] = xr.DataTree(xr.merge(made, compat="override", join="exact"))
    return copy
