"""`backtest`."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._input.series import MIN_OBSERVED
from .._input.structure import flag, integer
from .._observation.observation import COUNTS, are_small_counts
from .._parallel import Executor, Outcome, run_tasks
from .._posterior.across_series import one_table
from .._posterior.intervals import probability, quantile_columns
from .._types import Floats, Ints, Seed
from ..exceptions import BayestsWarning
from ..zoo import BASELINE, FAMILIES, VECTOR_BASELINE
from .origins import Factory, Forecaster, History
from .sampling import check_factory, check_options, check_taken, entropy_of, warn_of, with_holidays
from .scores import Scoring, average

LINEAR, VECTOR_LINEAR, RANDOM_WALK = "AR", "VAR", "random walk"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`, which prints as its ``scores``.

    Attributes
    ----------
    scores : DataFrame
        By ``model`` and ``horizon``, over the ``n`` targets that every model forecast: ``log_score`` (higher
        is better), ``crps`` and ``rmse`` (lower is better), the ``coverage`` of the intervals, and
        ``log_score_gain`` over the linear AR, with its standard error ``gain_se``. For each quantile, such as 0.01:
        its mean loss ``loss_q0.01`` (lower is better), the ``breaches_q0.01`` on its far side from the median, and the
        number ``expected_q0.01``.
    forecasts : DataFrame
        By ``model``, ``origin`` and ``horizon``: the target's ``time`` and ``observed`` value, the forecast's
        ``mean``, ``lower``, ``upper`` and quantiles such as ``q0.01``, its ``log_score`` and ``crps``, the ``pit`` (its
        probability of a value below the observed), and its fit's ``warnings`` and ``error``.
    ci_prob : float
        The probability of the intervals.
    quantiles : tuple of float
    total : bool
        Whether each target is the sum of the values up to its horizon.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    ci_prob: float
    quantiles: tuple[float, ...] = ()
    total: bool = False

    def __repr__(self) -> str:
        return str(self.scores.to_string(float_format="{:.4g}".format))

    def _repr_html_(self) -> str:
        return str(self.scores.to_html(float_format="{:.4g}".format))


def _linear(history: History) -> tuple[str, Factory]:
    """The label and the factory of the linear baseline."""
    if history.y.ndim > 1:
        return VECTOR_LINEAR, VECTOR_BASELINE
    counts = are_small_counts(history.y.dropna().to_numpy())
    return LINEAR, partial(FAMILIES[BASELINE].factory, observation=COUNTS[0] if counts else None)


def _factories(factory: Any, history: History, holidays: Any) -> dict[Hashable, Factory | None]:
    given = dict(factory) if isinstance(factory, Mapping) else {"model": factory}
    if not given:
        raise ValueError("factory is an empty dict. Give it a model, such as {'SETAR': bts.setar}.")
    for each in given.values():
        check_factory(each)
    if RANDOM_WALK in given:
        raise ValueError(f"{RANDOM_WALK!r} is the label of a baseline. Choose another.")
    for role in [*history.exogenous, *["holidays"] * (holidays is not None)]:
        check_taken(given.values(), role)
    label, baseline = _linear(history)
    given.setdefault(label, baseline)
    return {name: with_holidays(each, holidays) for name, each in given.items()} | {RANDOM_WALK: None}


def _forecasts(
    history: History,
    series: int,
    labels: list[Hashable],
    blocks: list[Ints],
    steps: int,
    scoring: Scoring,
    outcomes: list[Outcome[Floats]],
) -> pd.DataFrame:
    """The table of forecasts of one of the series. Each model has an outcome for each of the ``blocks`` of origins."""
    origins, sizes = np.concatenate(blocks), np.tile([len(each) for each in blocks], len(labels))
    scores = [
        np.full((size, steps, len(scoring.columns)), np.nan) if each.value is None else each.value[:, series]
        for size, each in zip(sizes, outcomes, strict=True)
    ]
    horizons, times = np.arange(1, steps + 1), history.series.calendar.labels(0, len(history.y) + steps)
    targets = np.tile(origins[:, None] + horizons, (len(labels), 1))
    models = pd.Index(labels, tupleize_cols=False)
    index = pd.MultiIndex.from_product(
        [models, times[origins], horizons], names=["model", "origin", "horizon"]
    )
    observed = scoring.targets(np.append(history.values[:, series], np.full(steps, np.nan))[targets])
    notes = pd.DataFrame([(each.notes, each.error) for each in outcomes], dtype="string")
    columns = {"time": times[targets.ravel()], "observed": observed.ravel()}
    columns |= dict(zip(scoring.columns, np.concatenate(scores).reshape(len(index), -1).T, strict=True))
    columns |= {name: notes[i].array.repeat(steps * sizes) for i, name in enumerate(("warnings", "error"))}
    return pd.DataFrame(columns, index=index)


def backtest(
    y: Any,
    factory: Factory | Mapping[Any, Factory],
    *,
    steps: int = 1,
    origins: int | Iterable[Any] = 20,
    stride: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    quantiles: float | Iterable[float] = (),
    total: bool = False,
    z: Any = None,
    exog: Any = None,
    holidays: Any = None,
    ci_prob: float | None = None,
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sample_options: Any,
) -> Backtest:
    """Score forecasts from rolling origins, beside those of a linear AR and a random walk.

    A model is built and fitted on the values up to an origin, so nothing later reaches the fit, nor the scaling of its
    default priors.

    Parameters
    ----------
    y : array-like
        With several columns, as for `tvar`, each is scored under a first level ``series``, and the baseline is "VAR".
    factory : callable, or a dict of them by label
        From a series to a model, such as ``partial(bts.setar, regimes=2)``. One labelled "AR" replaces the
        baseline, which is otherwise `ar` with its defaults, and Poisson for small counts. With `analyze`, or a
        function that returns its result, every choice is made anew at each refit, and the averaged forecast is scored.
    steps : int
        The furthest horizon.
    origins : int, or a list of times of ``y``
        An origin is the last time that a fit sees. An integer takes that many of the latest that leave
        ``steps`` values to forecast.
    stride : int
        The distance between origins, when they are given as a number.
    window : int, optional
        Fit only this many values up to each origin. By default all of them.
    refit_every : int
        Fit at the first origin and then at every so many, the baselines too. In between, the last fit's draws forecast
        from the new values, as in ``forecast(fit, steps, y=longer)``.
    quantiles : float or list of floats
        Keep and score these quantiles of each forecast, such as 0.01 for a value at risk.
    total : bool
        Score the sum of the values up to each horizon, in place of the value there.
    z, exog : array-like, optional
        Cut at each origin, and passed by name to each factory that has such a parameter. Forecasts are given the
        true future of ``exog``, while ``z`` is forecast by its own model, unless it is a column of ``exog``.
    holidays : str or dict, optional
        Passed likewise.
    ci_prob : float, optional
        The probability of the equal-tailed intervals. By default ArviZ's ``stats.ci_prob``.
    executor, random_seed, progressbar, **sample_options
        As in `fit_many`.

    Returns
    -------
    Backtest
        With the tables ``scores`` and ``forecasts``.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> models = {"AR(1)": lambda y: bts.ar(y, order=1)}
    >>> result = bts.backtest(y, models, origins=2, executor=1, random_seed=1, progressbar=False)
    >>> result.scores["n"].to_dict()
    {('AR(1)', 1): 2, ('AR', 1): 2, ('random walk', 1): 2}
    """
    check_options(backtest, sample_options)
    history = History.of(y, z, exog)
    steps = integer(steps, "steps", 1, len(history.y))
    window = None if window is None else integer(window, "window", MIN_OBSERVED)
    factories, positions = (
        _factories(factory, history, holidays),
        history.origins(origins, steps, integer(stride, "stride", 1)),
    )
    every = integer(refit_every, "refit_every", 1)
    blocks = np.split(positions, np.arange(every, len(positions), every))
    for block in blocks:
        history.check_known_between(block)
    scoring = Scoring(probability(ci_prob), quantile_columns(quantiles), flag(total, "total"))
    forecaster = Forecaster(factories, scoring, entropy_of(random_seed), sample_options)
    pairs = list(product(factories, blocks))
    trials = (history.trial(label, block, steps, window) for label, block in pairs)
    finished = dict(
        run_tasks(
            forecaster,
            trials,
            total=len(pairs),
            executor=executor,
            progressbar=progressbar,
            description="Backtesting",
        )
    )
    outcomes = [finished[i] for i in range(len(pairs))]
    named = {
        f"{label} at {history.series.calendar.text(int(at[0]))}": finished[i]
        for i, (label, at) in enumerate(pairs)
    }
    errors = {name: each.error for name, each in named.items() if each.error}
    notes = {name: each.notes for name, each in named.items() if each.notes}
    own = outcomes[: len(blocks) * (len(factory) if isinstance(factory, Mapping) else 1)]
    if all(each.error for each in own):
        raise ValueError(f"Every fit failed. The first is {next(iter(errors))}: {own[0].error}")
    warn_of(
        errors, len(pairs), "failed, and their origins go unscored", ".forecasts['error']", BayestsWarning
    )
    warn_of(notes, len(pairs), "gave warnings", ".forecasts['warnings']", BayestsWarning)
    count, names = history.values.shape[1], None if history.y.ndim == 1 else list(history.y.columns)
    forecasts = [
        _forecasts(history, i, list(factories), blocks, steps, scoring, outcomes) for i in range(count)
    ]
    scores = [average(each, positions, _linear(history)[0], scoring) for each in forecasts]
    tables = one_table(scores, names), one_table(forecasts, names)
    return Backtest(*tables, scoring.ci_prob, tuple(scoring.quantiles.values()), scoring.total)
