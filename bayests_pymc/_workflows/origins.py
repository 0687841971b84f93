"""What is known at a forecast origin, and one fit's forecasts from it and from those before the next fit."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._analysis.result import Analysis
from .._input.align import align_table
from .._input.frame import is_frame, read_frame
from .._input.series import MIN_OBSERVED, Series, as_series, list_times, to_pandas
from .._input.structure import integer, is_integer
from .._posterior.averaging import Limits
from .._posterior.extend import along
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.paths import Paths
from .._posterior.rolling import rolling_paths
from .._types import Floats, Ints
from .._verbs.forecast import Mixture, mix, open_fits
from ..exceptions import DataWarning
from .sampling import build_or_analyze, generator, sample_quietly, takes
from .scores import RandomWalk, Scoring, score_paths

type Factory = Callable[..., Any]


@dataclass(frozen=True)
class Trial:
    """One fit of a model, and the origins that it serves. The data run from its first value to its last target."""

    label: Hashable
    origin: int  # of the fit, in the whole series
    seen: Ints  # at each origin, how many of the values are known
    steps: int
    y: pd.Series | pd.DataFrame
    exogenous: dict[str, Any]  # ``z`` and ``exog``

    @property
    def values(self) -> Floats:
        """(time, series)."""
        return np.asarray(self.y.to_numpy().reshape(len(self.y), -1))

    def known(self, data: Any) -> Any:
        """What the fit may see. It is a copy, so that a factory cannot reach later values."""
        return data if isinstance(data, str) else data.iloc[: self.seen[0]].copy()

    def rows(self, role: str, start: int, stop: int | None = None) -> Floats:
        """Those of ``z`` or ``exog``, (time, column)."""
        return np.asarray(pd.DataFrame(self.exogenous[role]).to_numpy()[start:stop])


@dataclass(frozen=True)
class History:
    """The series, with ``z`` and ``exog`` on its calendar."""

    series: Series
    y: pd.Series | pd.DataFrame
    exogenous: dict[str, Any]
    z_column: (
        str | None
    )  # with several series, ``z`` may be the name of one, which the factories get as it is

    @classmethod
    def of(cls, y: Any, z: Any, exog: Any) -> Self:
        if is_frame(y):
            frame, column = read_frame(y), z if isinstance(z, str) else None
            series, times, rows = frame.series, frame.times, frame.rows
            labelled = pd.DataFrame(series.values, to_pandas(times).index, frame.names)
        else:
            series = times = as_series(y)
            labelled, rows, column = to_pandas(series), y, None
        exogenous = {}
        for role, given in (("z", None if column else z), ("exog", exog)):
            if given is not None:
                values, names = align_table(rows, times, given, role)
                exogenous[role] = pd.DataFrame(values, labelled.index, names)
        if "z" in exogenous:
            if exogenous["z"].shape[1] > 1:
                raise ValueError(f"z has {exogenous['z'].shape[1]} columns, but must be one series.")
            exogenous["z"] = exogenous["z"].iloc[:, 0]
        return cls(series, labelled, exogenous, column)

    @property
    def values(self) -> Floats:
        """(time, series)."""
        return self.series.values.reshape(len(self.series), -1)

    def origins(self, origins: Any, steps: int, stride: int) -> Ints:
        """The positions of the last value that each fit may see."""
        length, text = len(self.series), self.series.calendar.text
        if is_integer(origins):
            count = integer(origins, "origins", 1)
            first = length - 1 - steps - stride * (count - 1)
            if first < MIN_OBSERVED - 1:
                raise ValueError(
                    f"y's {length} values are too few for {count} origins, {stride} apart, and {steps} "
                    "steps. Ask for fewer: an integer counts the origins, and a list names them."
                )
            return first + stride * np.arange(count)
        if isinstance(origins, str) or not isinstance(origins, Iterable):
            raise TypeError(f"origins must be their number, or a list of times of y, not {origins!r}.")
        if stride != 1:
            raise ValueError("stride spaces a number of origins. With a list of them, leave it out.")
        found = np.unique([self.series.calendar.position(label) for label in origins])
        if not len(found) or found[0] < MIN_OBSERVED - 1 or found[-1] == length - 1:
            raise ValueError(
                f"origins must name times from {text(MIN_OBSERVED - 1)} to {text(length - 2)}, so that "
                "each has values to fit and a value to forecast."
            )
        return found

    def trial(self, label: Hashable, origins: Ints, steps: int, window: int | None) -> Trial:
        """The fit at the first of some origins."""
        start = 0 if window is None else max(origins[0] + 1 - window, 0)
        rows = slice(start, origins[-1] + 1 + steps)
        exogenous = {role: values.iloc[rows] for role, values in self.exogenous.items()}
        exogenous |= {"z": self.z_column} if self.z_column else {}
        return Trial(label, int(origins[0]), origins + 1 - start, steps, self.y.iloc[rows], exogenous)

    def check_known_between(self, origins: Ints) -> None:
        """Refuse a gap in ``z`` that a fit's draws would have to be carried over."""
        if "z" in self.exogenous and len(origins) > 1:
            gaps = origins[0] + np.flatnonzero(self.exogenous["z"].iloc[origins[0] : origins[-1] + 1].isna())
            if len(gaps):
                raise ValueError(
                    f"z is missing at {list_times(self.series.calendar, gaps)}, which only a refit can impute. Leave "
                    "refit_every out, or fill those values in."
                )


def _end(fitted: Series, past: Floats) -> int:
    """Where in ``past`` (time, series) the fitted series stop: before the origin, if they or ``z`` end with gaps."""
    modelled = fitted.values.reshape(len(fitted), -1)
    if modelled.shape[1] == past.shape[1]:
        same = (past == modelled[-1]) | (np.isnan(past) & np.isnan(modelled[-1]))
        for stop in np.flatnonzero(same.all(axis=1))[::-1] + 1:
            if np.array_equal(past[max(stop - len(modelled), 0) : stop], modelled, equal_nan=True):
                return int(stop)
    raise ValueError(
        "The factory built its model on another series than the one it was given, so its forecasts cannot be scored. "
        "Build on the factory's argument, with any columns in their order, and use its option transform=."
    )


def _paths(fitted: FittedModel, draws: Floats, trial: Trial, rng: np.random.Generator) -> Iterator[Paths]:
    """One fit's paths from each origin, up to its last target. They start after the last observed value."""
    process, spec, values = fitted.process, fitted.spec, trial.values
    end = _end(process.original, values[: trial.seen[0]])
    observed = 1 + np.flatnonzero(~np.isnan(values).all(axis=1))
    starts = np.append(end, observed[np.searchsorted(observed, trial.seen[1:], side="right") - 1])
    first, last = end - len(process.y), int(starts[-1])  # the positions of the modelled series' ends
    own_z = "z" in spec.law.exogenous and spec.z_column is None
    roles = [role for role, used in (("z", own_z), ("exog", spec.regressor_names)) if used]
    if lacking := [role for role in roles if role not in trial.exogenous and (role == "exog" or last > end)]:
        raise ValueError(
            f"The model has {lacking[0]}, whose later values it needs. Pass it to backtest as {lacking[0]}=."
        )
    exog = trial.rows("exog", 0) if "exog" in roles else None
    if exog is not None and set(spec.regressor_names) <= set(names := list(trial.exogenous["exog"])):
        exog = exog[:, [names.index(name) for name in spec.regressor_names]]
    if last > end:
        if exog is not None and np.isnan(exog[end:last]).any():
            raise ValueError("exog has missing values between the origins. Fill them in.")
        y = trial.y.iloc[end - len(process.original) : last]
        z = trial.rows("z", end, last) if "z" in roles else None
        y = y if process.original.calendar.dated else y.to_numpy()
        draws, process = (
            process.completed(draws, rng),
            along(process, y, z, None if exog is None else exog[end:last]),
        )
    stops = np.minimum(trial.seen + trial.steps, len(values))
    return rolling_paths(
        process, draws, starts - first, stops - first, None if exog is None else exog[first:], rng
    )


@dataclass(frozen=True)
class Forecaster:
    """Fits a model once, and scores its forecasts. A factory of None is the random walk."""

    factories: Mapping[Hashable, Factory | None]
    scoring: Scoring
    entropy: int
    sample_options: Mapping[str, Any]

    def __call__(self, trial: Trial) -> Floats:
        """The scores (origin, series, step, column). Each series is scored on its own marginal forecasts."""
        factory, values = self.factories[trial.label], trial.values
        scores = np.full((len(trial.seen), values.shape[1], trial.steps, len(self.scoring.columns)), np.nan)
        found = self._of_a_walk(trial) if factory is None else self._of_a_model(factory, trial)
        for row, own in zip(scores, found, strict=True):
            row[:, : len(own[0])] = own
        return scores

    def _of_a_walk(self, trial: Trial) -> Iterator[list[Floats]]:
        walks = [(RandomWalk(y[: trial.seen[0]], self.scoring), y) for y in trial.values.T]
        for seen in trial.seen:
            yield [walk.score(y[:seen], y[seen : seen + trial.steps]) for walk, y in walks]

    def _of_a_model(self, factory: Factory, trial: Trial) -> Iterator[list[Floats]]:
        # An origin may fall on a gap, and `_paths` allows for that. Each task has its own filters.
        warnings.filterwarnings("ignore", "y ends in|The rows of exog are taken to be", DataWarning)
        known = {role: trial.known(data) for role, data in trial.exogenous.items() if takes(factory, role)}
        rng, values = generator(self.entropy, (trial.label, trial.origin)), trial.values
        model = build_or_analyze(factory, rng, self.sample_options, trial.known(trial.y), **known)
        if isinstance(model, Analysis):
            fits = open_fits(model, None, None)
            mixture = mix(fits, rng)
        else:
            fits = {"": open_fit(sample_quietly(model, rng, self.sample_options), model)}
            mixture = Mixture(np.zeros(len(fits[""].states), int), {"": fits[""].states}, Limits())
        used = [(fits[label], draws) for label, draws in mixture.draws.items() if len(draws)]
        every = [_paths(*each, trial, own) for each, own in zip(used, rng.spawn(len(used)), strict=True)]
        for seen, *paths in zip(trial.seen, *every, strict=True):
            parts = [(fitted.process, own) for (fitted, _), own in zip(used, paths, strict=True)]
            limits, observed = mixture.limits.kept_by(values[:seen]), values[seen : seen + trial.steps]
            yield [score_paths(parts, limits, *each, self.scoring) for each in enumerate(observed.T)]
