"""`analyze`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._adjust.advice import ties_text, warn_of_absent_holidays
from .._adjust.ties import MOST
from .._adjust.transform import Transform
from .._input.series import Series, list_times
from .._input.structure import integer, number, one_of
from .._observation.observation import COUNTS, are_counts, are_small_counts
from .._parallel import Executor
from .._posterior.averaging import Weights
from .._posterior.fitted_model import open_fit
from .._sampling.convergence import trouble
from .._types import Seed
from .._verbs.compare import keep_evidence
from .._warn import warn
from ..exceptions import ConvergenceWarning, DataWarning, EvidenceWarning
from ..zoo import UNIVARIATE
from . import weighing
from .arguments import as_task, families_to_fit, level_inputs, series_and_z
from .candidates import SPARE_RUN, Candidate, SharedInputs
from .choices import choice_table, scale_chances
from .fitter import Fit
from .preparation import AUTO, is_auto
from .request import Request
from .result import QUESTIONS, Analysis
from .saved import keep
from .search import MATTERS

_KEPT = (
    0.01  # the probability, or share of a forecast, that earns a family's other fits a place beside its best
)
_SHARE = 0.05, 0.5  # the probability of the logit from which a series is a share: of 1, and of 100
_LAST_IS_REAL = (
    1 / 3
)  # a judgement. Below a half, a slip of the decimal point does not move the median forecast far.
_ROWS = 500_000  # the length of the series times the default number of draws; a judgement of how long users will wait


def _labels(fits: Mapping[Candidate, Fit], priors: Mapping[Candidate, float]) -> dict[str, Candidate]:
    """A model's best fit goes by the model's name, and any other by what it differs in."""
    chances, shares = weighing.posterior(fits, priors), weighing.forecast_weights(fits, priors)
    labels: dict[str, Candidate] = {}
    for each in weighing.ranked(fits, priors):
        best = labels.setdefault(each.model, each)
        if best != each and max(chances[each], shares[each]) >= _KEPT:
            words = [
                str(own or "untransformed")
                for own, its in zip(
                    *((x.scale, x.noise, x.volatility) for x in (each.assumptions, best.assumptions)),
                    strict=True,
                )
                if own != its
            ]
            if each.difference != best.difference:
                words.append("changes" if each.difference else "levels")
            labels["-".join([each.model, *words])] = each
    return labels


def _limits(series: Series, logit: float) -> dict[str, Any]:
    """The range of the forecasts, for `Weights`, given the probability of the ``logit``.

    Many series lie between 0 and 100 by chance, and few between 0 and 1. A share may also reach its whole.
    """
    seen, whole = series.values[~np.isnan(series.values)], Transform("logit").in_units_of(series.values).whole
    reached = seen.min() >= 0 and seen.max() == whole and np.count_nonzero(seen == whole) > 1
    share = logit > _SHARE[whole > 1] or (reached and not are_small_counts(seen))
    return {
        "floor": 0.0 if seen.min() >= 0 else None,
        "ceiling": whole if share else None,
        "whole": bool(are_counts(seen).all()),
    }


def _annotate(
    found: Analysis, fits: Mapping[str, Fit], limits: dict[str, Any], rng: np.random.Generator
) -> None:
    """Leave in each fit what `compare` and `forecast` need, and warn of trouble with those that matter."""
    token = rng.bytes(8).hex()
    for label, row in found.models.iterrows():
        fit, matters = fits[label], row["probability"] >= MATTERS and not row["short"]
        doubts = [f"{label}: {doubt}" for doubt in fit.doubts] if matters else []
        keep_evidence(fit.tree, fit.evidence, doubts)
        Weights(
            token, row["prior"], row["forecast_weight"], root=found._candidates[label].settings.root, **limits
        ).keep_in(fit.tree)
        for doubt in doubts:
            warn(doubt, EvidenceWarning)
        if matters and (disagreement := trouble(fit.tree)):
            warn(f"{label}: {disagreement} Run analyze again with more draws.", ConvergenceWarning)


def analyze(
    y: Any,
    z: Any = None,
    *,
    exog: Any = None,
    holidays: Any = None,
    transform: str | float | None = AUTO,
    deseason: Any = AUTO,
    outliers: Any = AUTO,
    difference: int | str = AUTO,
    noise: str = AUTO,
    volatility: str = AUTO,
    observation: str | None = AUTO,
    families: Sequence[str] | None = None,
    draws: int | None = None,
    prior_scale: float = 1.0,
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Analysis:
    """Say whether a series is nonlinear, and whether it has a unit root or a break, and prepare its forecast.

    Regressors, seasons, growth, misrecorded values and a changing variance can all pass for nonlinearity. So these
    are settled first, by their evidence under a linear model. The families are then fitted under those assumptions, to
    the same observations and with one variance for all regimes, so that a nonlinear family wins only for its mean.
    Where a choice is close, both sides are kept and averaged.

    Parameters
    ----------
    y : array-like
        The series, with or without dates. NaN marks a missing value.
    z : array-like, optional
        An exogenous threshold variable, which adds "tar". All families then keep to the span of ``z``.
    exog : array-like or DataFrame, optional
        Regressors, aligned by date. They act on the level, and a response may bend. The verdicts are then about what
        they leave, `effects` gives their sizes, and `forecast` needs their future.
    holidays : str or dict, optional
        Those of a country, as "US" or "AU-VIC", or lists of dates by name.
    transform, deseason, outliers, difference, noise, volatility, observation
        "auto" leaves the choice to the evidence. Any other value fixes it, as in the factories. Whole numbers may be
        taken as counts, unless ``transform`` is fixed or ``observation`` is None. Their forecasts are whole either way.
    families : list of str, optional
        Only these, by the names of their factories. A verdict is NaN if they all stand on one side of it.
    draws : int, optional
        For each of four chains. By default 1,000, falling to 300 on a long series; and if the chains of a
        probable model then disagree, they are run again five times as long, and thinned. A model that a short run
        shows to be improbable keeps that run, and is marked ``short`` in ``models``.
    prior_scale : float
        Multiplies the sd of the priors on coefficients.
    executor : int, Executor or Dask Client, optional
        By default all local cores, unless the series is short and nothing need be compiled; 1 is this process.
        The draws do not depend on it.

    Returns
    -------
    Analysis
        A dict from label to fit, which `compare`, `forecast` and `report` take, with the attributes ``verdicts``,
        ``choices``, ``models`` and ``breaks``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> quiet = {"executor": 1, "random_seed": 1, "progressbar": False}
    >>> result = bts.analyze(y, families=["arima", "setar"], noise="normal", volatility="constant", **quiet)
    >>> bool(result.verdicts["nonlinear"] > 0.99), result.choices["value"]["transform"]
    (True, 'sqrt')
    """
    draws, random_seed, progressbar = as_task(draws, random_seed, progressbar)
    known = [name for name, family in UNIVARIATE.items() if family.in_analyze]
    names = families_to_fit(families, known, known, z is not None)
    given = {"transform": transform, "deseason": deseason, "outliers": outliers}
    given["difference"] = difference if is_auto(difference) else integer(difference, "difference", 0, 1)
    given["noise"] = one_of(noise, "noise", (AUTO, *weighing.NOISES))
    given["volatility"] = one_of(volatility, "volatility", (AUTO, *weighing.VOLATILITIES))
    given["observation"] = (
        observation if observation is None else one_of(observation, "observation", (AUTO, *COUNTS))
    )
    prior_scale, rng = number(prior_scale, "prior_scale", 0, np.inf), np.random.default_rng(random_seed)
    series, aligned = series_and_z(y, z)
    may_lengthen = draws is None
    draws = (
        int(np.clip(_ROWS // len(series), SPARE_RUN.draws, 1000))
        if draws is None
        else integer(draws, "draws", 100)
    )

    options, level = level_inputs(y, series, exog, holidays)
    request = Request(
        SharedInputs(series, aligned, prior_scale, options), level, given, names, draws, may_lengthen
    )
    chosen, search, fits, by_noise = request.findings(executor, progressbar, rng.spawn(1)[0])
    if chosen.outliers and request.searches:
        warn(
            f"y seems misrecorded at {list_times(series.calendar, np.array(chosen.outliers))}, and is taken as missing "
            "there. If it is right, pass outliers=False.",
            DataWarning,
        )
    priors = search.priors(fits)
    verdicts = (
        weighing.mean_verdicts(fits, priors)
        | weighing.noise_verdicts(by_noise)
        | {"seasonal": chosen.seasonal}
    )
    if not is_auto(difference):
        verdicts["unit_root"] = min(search.unit_root, 1.0)
    labels = _labels(fits, priors)
    leader = next(iter(labels.values()))
    made = open_fit(fits[leader].tree).spec.adjustment
    found = Analysis(
        pd.Series({name: verdicts[name] for name in QUESTIONS}, name="probability"),
        choice_table(
            search.store.shared, chosen, search.assumptions, verdicts, given, leader.assumptions, made.level
        ),
        weighing.model_table(labels, fits, priors),
        {each.model: reason for each, reason in search.store.failures.items() if each.model not in labels},
        labels,
    )
    found.update({label: fits[each].tree for label, each in labels.items()})
    limits = _limits(series, scale_chances(search.assumptions).get("logit", 0.0))
    if request.searches and len(series) - 1 in chosen.outliers and not made.observation.counts:
        limits["last_is_real"] = _LAST_IS_REAL
    if made.ties.share >= MOST:
        warn(ties_text(made.ties), DataWarning)
    if level.holidays:
        warn_of_absent_holidays(made)
    _annotate(found, {label: fits[each] for label, each in labels.items()}, limits, rng)
    keep(found, [x for x in given if not is_auto(given[x])])
    return found
