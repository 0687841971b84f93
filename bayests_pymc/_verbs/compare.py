"""`compare`: the posterior probabilities of several models of the same observations."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import softmax

from .._evidence.estimate import MarginalLikelihood, warn
from .._evidence.marginal import refuse_own_likelihood
from .._input.structure import number
from .._model.spec import Spec
from .._posterior.averaging import kept_weights
from .._posterior.fitted_model import check_fit, open_fit, zoo_names
from .._sampling import record
from .._types import Floats, Seed
from .evidence import Method, marginal_likelihood

_EVIDENCE = f"{record.ATTRIBUTE}_evidence"


def keep_evidence(fit: xr.DataTree, found: MarginalLikelihood, doubts: list[str]) -> None:
    """Store a fit's evidence in it, with its warnings, for `compare` to use again, also after saving."""
    fit.attrs[_EVIDENCE] = json.dumps(asdict(found) | {"doubts": doubts})


def _evidence(
    fit: xr.DataTree, model: pm.Model | None, method: Method, rng: np.random.Generator
) -> MarginalLikelihood:
    if method == "auto" and model is None and _EVIDENCE in fit.attrs:
        kept = json.loads(fit.attrs[_EVIDENCE])
        for doubt in kept.pop("doubts"):
            warn(doubt)
        return MarginalLikelihood(**kept)
    return marginal_likelihood(fit, method=method, model=model, random_seed=rng)


@dataclass(frozen=True)
class _Observations:
    values: Floats
    spec: Spec | None  # if they are those of one zoo model

    def ends_with(self, other: "_Observations") -> bool:
        """Whether the last of these are the other's. A user's own model may hold them in any order."""
        ours, theirs = self.values[len(self.values) - len(other.values) :], other.values
        if self.spec is None or other.spec is None:
            ours, theirs = np.sort(ours), np.sort(theirs)
        return bool(np.abs(ours - theirs).max() <= 1e-6 * np.ptp(theirs))


def _observations(label: str, fit: xr.DataTree, model: pm.Model | None) -> _Observations:
    parts = [open_fit(fit, model, name) for name in zoo_names(fit, model)]
    for part in parts:
        refuse_own_likelihood(part.spec)
    if len(parts) == 1 and parts[0].whole:
        spec = parts[0].spec
        if spec.vector:
            later = spec.series.values[spec.presample :]
            return _Observations(later[~np.isnan(later)], spec)
        return _Observations(spec.adjustment.kept[spec.adjustment.explained(spec.presample)], spec)
    if any(part.spec.adjustment.active or part.spec.log_jacobian for part in parts):
        raise ValueError(
            f"The fit {label!r} has an adjusted series inside a larger model, so what it explains is unknown. "
            "Adjust the series yourself, in the same way for every model."
        )
    if model is None:
        raise ValueError(f"The fit {label!r} needs its PyMC model. Pass models={{{label!r}: model}}.")
    exogenous = {part.name(series) for part in parts for series in part.spec.law.exogenous}
    names = [variable.name for variable in model.root.observed_RVs if variable.name not in exogenous]
    if not names or "observed_data" not in fit.children or set(names) - set(fit["observed_data"].data_vars):
        raise ValueError(
            f"The fit {label!r} lacks the observed data of its model, so what it explains is unknown. "
            "Give the likelihood as an observed variable, and pass the model that was sampled."
        )
    values = np.concatenate([np.ravel(fit["observed_data"][n]) for n in names], dtype=float)
    return _Observations(values[~np.isnan(values)], None)


def _check_estimates(observed: dict[str, _Observations]) -> None:
    """Refuse fits that differ in what was estimated beforehand, since their evidence does not pay for that."""
    periods, outliers = {}, {}
    for label, own in observed.items():
        made = own.spec.adjustment if own.spec else None
        periods[label] = [f"{period:g}" for period in made.periods] if made else []
        outliers[label] = [made.original.calendar.text(at) for at in made.outliers] if made else []
    first, *others = observed
    for found, what, remedy in (
        (
            periods,
            "seasonal periods",
            "A pattern fitted to the data would win unfairly. Give both the same deseason=",
        ),
        (outliers, "outliers", "They explain different values. Give both the same dates in outliers="),
    ):
        for label in others:
            if found[label] != found[first]:
                lists = (
                    ", ".join(found[x][:4]) + (", ..." if len(found[x]) > 4 else "") or "none"
                    for x in (first, label)
                )
                raise ValueError(
                    f"{first!r} and {label!r} differ in their {what} ({' against '.join(lists)}), so they cannot be "
                    f"compared. {remedy}."
                )


def _check_same(observed: dict[str, _Observations]) -> None:
    _check_estimates(observed)
    shortest = min(observed, key=lambda label: len(observed[label].values))
    common, remedies = observed[shortest], []
    for label, own in observed.items():
        extra = len(own.values) - len(common.values)
        if not own.ends_with(common):
            raise ValueError(
                f"{label!r} and {shortest!r} do not model the same observations ({len(own.values):,} and "
                f"{len(common.values):,} values, which differ), so they cannot be compared. "
                "Fit both to the same series, over the same span and in the same units."
            )
        if extra and own.spec is None:
            remedies.append(f"{label!r} without its first {extra} observations")
        elif extra and own.spec is not None:
            spec = own.spec
            times = (
                np.nonzero(~np.isnan(spec.observations))[0] + spec.presample
                if spec.vector
                else spec.adjustment.explained(spec.presample)
            )
            presample = times[extra - 1] + 1
            if common.spec is not None and len(common.spec.adjustment.kept) == len(own.spec.adjustment.kept):
                presample = common.spec.law.user_presample
            remedies.append(f"{label!r} with presample={presample}")
    if remedies:
        raise ValueError(
            f"These fits do not model the same observations: {shortest!r} explains only the last "
            f"{len(common.values):,}. Fit again {', '.join(remedies)}."
        )


def _log_prior(prior: Mapping[str, float] | None, labels: list[str]) -> Floats:
    if prior is None:
        return np.zeros(len(labels))
    if not isinstance(prior, Mapping) or set(prior) != set(labels):
        raise ValueError(f"prior must be a dict with a weight for each of {labels}, not {prior!r}.")
    weights = [number(prior[x], f"The prior weight of {x!r}", 0, math.inf, ends=True) for x in labels]
    if not 0 < sum(weights) < math.inf:
        raise ValueError("The weights in prior must be finite, and not all 0.")
    with np.errstate(divide="ignore"):
        return np.log(weights)


def comparison(found: Mapping[str, MarginalLikelihood], log_prior: Floats | float = 0.0) -> pd.DataFrame:
    """The table of `compare`, from each model's evidence."""
    logs, errors = np.array([(each.log, each.se) for each in found.values()]).T
    probability = softmax(logs + log_prior)
    # The estimates are independent, and d p[i] / d log[j] = p[i] * ((i == j) - p[j]).
    gradient = np.diag(probability) - np.outer(probability, probability)
    columns = {
        "log_marginal_likelihood": logs,
        "se": errors,
        "probability": probability,
        "probability_se": np.linalg.norm(gradient * errors, axis=1),
    }
    table = pd.DataFrame(columns, index=pd.Index(list(found), name="model", tupleize_cols=False))
    return table.iloc[np.argsort(-(logs + log_prior), kind="stable")]


def compare(
    fits: Mapping[str, xr.DataTree],
    *,
    prior: Mapping[str, float] | None = None,
    models: Mapping[str, pm.Model] | None = None,
    method: Method = "auto",
    random_seed: Seed = None,
) -> pd.DataFrame:
    """The posterior probability of each of several models of the same observations.

    Parameters
    ----------
    fits : mapping
        From a label to a fit, of a zoo model or of any PyMC model with proper priors.
    prior : dict, optional
        The prior weight of each label. By default they are equal, or for the fits of `analyze` its own.
    models : dict, optional
        The PyMC model of each label whose fit does not carry its specification.
    method : {"auto", "exact", "bridge", "gelfand-dey"}
        As in `marginal_likelihood`. "auto" reuses what `fit_zoo` has computed.

    Returns
    -------
    DataFrame
        By label, best first: ``log_marginal_likelihood`` with its Monte Carlo error ``se``, and
        ``probability`` with the error ``probability_se`` that follows.

    Raises
    ------
    ValueError
        If the fits do not model the same observations. It names the ``presample`` that would mend that.
        Fits may differ in ``transform`` and ``difference``, but not in their seasonal periods or their outliers.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> models = {f"AR({order})": bts.ar(y, order=order, presample=2) for order in (1, 2)}
    >>> fits = {label: bts.sample(model, progressbar=False) for label, model in models.items()}
    >>> bts.compare(fits)["probability"].round(3).to_dict()
    {'AR(2)': 1.0, 'AR(1)': 0.0}
    """
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
        raise TypeError(f'compare takes a dict of fits, such as {{"ar": fit}}, not {type(fits).__name__}.')
    if not fits:
        raise ValueError("There are no fits to compare.")
    models = {} if models is None else models
    if not isinstance(models, Mapping) or set(models) - set(fits):
        raise ValueError(f"models must be a dict from some of the labels {list(fits)} to PyMC models.")
    for fit in fits.values():
        check_fit(fit)
    if prior is None and (kept := kept_weights(fits.values())):
        prior = {label: each.prior for label, each in zip(fits, kept, strict=True)}
    log_prior, rng = _log_prior(prior, list(fits)), np.random.default_rng(random_seed)
    _check_same({label: _observations(label, fit, models.get(label)) for label, fit in fits.items()})
    return comparison({x: _evidence(fit, models.get(x), method, rng) for x, fit in fits.items()}, log_prior)
