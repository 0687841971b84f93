"""`backtest`."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._input.series import MIN_OBSERVED
from .._input.structure import integer
from .._parallel import Executor, Outcome, run_tasks
from .._posterior.across_series import one_table
from .._posterior.intervals import probability
from .._types import Floats, Ints, Seed
from ..exceptions import BayestsWarning
from ..zoo import BASELINE, FAMILIES, VECTOR_BASELINE
from .origins import Factory, Forecaster, History, takes
from .sampling import check_factory, check_options, entropy_of, warn_of
from .scores import COLUMNS, average

LINEAR, VECTOR_LINEAR, RANDOM_WALK = "AR", "VAR", "random walk"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of `backtest`, which prints as its ``scores``.

    Attributes
    ----------
    scores : DataFrame
        By ``model`` and ``horizon``, over the ``n`` targets that every model forecast: ``log_score`` (higher
        is better), ``crps`` and ``rmse`` (lower is better), the ``coverage`` of the intervals, and
        ``log_score_gain`` over the linear AR, with its standard error ``gain_se``.
    forecasts : DataFrame
        By ``model``, ``origin`` and ``horizon``: the target's ``time`` and ``observed`` value, the forecast's
        ``mean``, ``lower`` and ``upper``, its ``log_score`` and ``crps``, and its fit's ``warnings`` and
        ``error``.
    ci_prob : float
        The probability of the intervals.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    ci_prob: float

    def __repr__(self) -> str:
        return str(self.scores.to_string(float_format="{:.4g}".format))

    def _repr_html_(self) -> str:
        return str(self.scores.to_html(float_format="{:.4g}".format))


def _linear(history: History) -> tuple[str, Factory]:
    """The label and the factory of the linear baseline."""
    return (LINEAR, FAMILIES[BASELINE].factory) if history.y.ndim == 1 else (VECTOR_LINEAR, VECTOR_BASELINE)


def _factories(factory: Any, history: History) -> dict[Hashable, Factory | None]:
    given = dict(factory) if isinstance(factory, Mapping) else {"model": factory}
    if not given:
        raise ValueError("factory is an empty dict. Give it a model, such as {'SETAR': bts.setar}.")
    for each in given.values():
        check_factory(each)
    if RANDOM_WALK in given:
        raise ValueError(f"{RANDOM_WALK!r} is the label of a baseline. Choose another.")
    for role in history.exogenous:
        if not any(takes(each, role) for each in given.values()):
            raise TypeError(
                f"{role} was given, but no factory has a parameter of that name. Add it, or leave it out."
            )
    label, baseline = _linear(history)
    return given | {label: given.get(label, baseline), RANDOM_WALK: None}


def _forecasts(
    history: History,
    series: int,
    labels: list[Hashable],
    origins: Ints,
    steps: int,
    outcomes: list[Outcome[Floats]],
) -> pd.DataFrame:
    """The table of forecasts of one of the series."""
    scores = np.full((len(outcomes), steps, len(COLUMNS)), np.nan)
    for row, outcome in zip(scores, outcomes, strict=True):
        if outcome.value is not None:
            row[: len(outcome.value)] = outcome.value[:, series]
    horizons, times = np.arange(1, steps + 1), history.series.calendar.labels(0, len(history.y) + steps)
    targets = np.tile((origins[:, None] + horizons).ravel(), len(labels))
    models = pd.Index(labels, tupleize_cols=False)
    index = pd.MultiIndex.from_product(
        [models, times[origins], horizons], names=["model", "origin", "horizon"]
    )
    observed = np.append(history.values[:, series], np.full(steps, np.nan))[targets]
    notes = pd.DataFrame([(each.notes, each.error) for each in outcomes], dtype="string")
    columns = {"time": times[targets], "observed": observed}
    columns |= dict(zip(COLUMNS, scores.reshape(-1, len(COLUMNS)).T, strict=True))
    columns |= {name: notes[i].array.repeat(steps) for i, name in enumerate(("warnings", "error"))}
    return pd.DataFrame(columns, index=index)


def backtest(
    y: Any,
    factory: Factory | Mapping[Any, Factory],
    *,
    steps: int = 1,
    origins: int | Iterable[Any] = 20,
    stride: int = 1,
    window: int | None = None,
    z: Any = None,
    exog: Any = None,
    ci_prob: float | None = None,
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sample_options: Any,
) -> Backtest:
    """Score forecasts from rolling origins, beside those of a linear AR and a random walk.

    At each origin the model is built and fitted anew on the values up to it, so nothing later reaches the
    fit, nor the scaling of its default priors.

    Parameters
    ----------
    y : array-like
        With several columns, as for `tvar`, each is scored under a first level ``series``, and the baseline is "VAR".
    factory : callable, or a dict of them by label
        From a series to a model, such as ``partial(bts.setar, regimes=2)``. One labelled "AR" replaces the
        baseline, which is otherwise `ar` with its defaults. With `analyze`, or a function that returns its result,
        every choice is made anew at each origin, and the averaged forecast is scored.
    steps : int
        The furthest horizon.
    origins : int, or a list of times of ``y``
        An origin is the last time that a fit sees. An integer takes that many of the latest that leave
        ``steps`` values to forecast.
    stride : int
        The distance between origins, when they are given as a number.
    window : int, optional
        Fit only this many values up to each origin. By default all of them.
    z, exog : array-like, optional
        Cut at each origin, and passed by name to each factory that has such a parameter. ``z`` is then
        forecast by its own model, while forecasts are given the true future of ``exog``.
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
        _factories(factory, history),
        history.origins(origins, steps, integer(stride, "stride", 1)),
    )
    forecaster = Forecaster(factories, probability(ci_prob), entropy_of(random_seed), sample_options)
    pairs = list(product(factories, positions.tolist()))
    trials = (history.trial(label, origin, steps, window) for label, origin in pairs)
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
        f"{label} at {history.series.calendar.text(at)}": finished[i] for i, (label, at) in enumerate(pairs)
    }
    errors = {name: each.error for name, each in named.items() if each.error}
    notes = {name: each.notes for name, each in named.items() if each.notes}
    own = outcomes[: len(positions) * (len(factory) if isinstance(factory, Mapping) else 1)]
    if all(each.error for each in own):
        raise ValueError(f"Every fit failed. The first is {next(iter(errors))}: {own[0].error}")
    warn_of(
        errors, len(pairs), "failed, and their origins go unscored", ".forecasts['error']", BayestsWarning
    )
    warn_of(notes, len(pairs), "gave warnings", ".forecasts['warnings']", BayestsWarning)
    count, names = history.values.shape[1], None if history.y.ndim == 1 else list(history.y.columns)
    forecasts = [_forecasts(history, i, list(factories), positions, steps, outcomes) for i in range(count)]
    scores = [average(each, positions, _linear(history)[0]) for each in forecasts]
    return Backtest(one_table(scores, names), one_table(forecasts, names), forecaster.ci_prob)
