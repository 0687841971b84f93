"""What is known at a forecast origin, and one model's forecast from it."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._analysis.result import Analysis
from .._input.align import align_table
from .._input.frame import is_frame, read_frame
from .._input.series import MIN_OBSERVED, Series, as_series, to_pandas
from .._input.structure import integer, is_integer
from .._posterior.fitted_model import FittedModel, open_fit
from .._types import Floats, Ints
from .._verbs.forecast import Mixture, mixed_paths, open_fits, predict
from ..exceptions import DataWarning
from .sampling import build_or_analyze, generator, sample_quietly
from .scores import score_mixture, score_random_walk

type Factory = Callable[..., Any]


@dataclass(frozen=True)
class Trial:
    """One model at one origin. Only ``past`` and ``known`` are shown to the factory."""

    label: Hashable
    origin: int
    past: pd.Series | pd.DataFrame
    known: dict[str, Any]  # ``z`` and ``exog``, on the times of ``past``
    exog: pd.DataFrame | None  # over the times of ``past`` and of ``observed``
    observed: Floats  # (step, series)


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

    def trial(self, label: Hashable, origin: int, steps: int, window: int | None) -> Trial:
        """The data of one fit and its targets. They are copies, so that a factory cannot reach later values."""
        start, stop = 0 if window is None else max(origin + 1 - window, 0), origin + 1
        known = {role: values.iloc[start:stop].copy() for role, values in self.exogenous.items()}
        exog = self.exogenous["exog"].iloc[start : stop + steps] if "exog" in known else None
        if self.z_column:
            known["z"] = self.z_column
        observed = self.values[stop : stop + steps]
        return Trial(label, origin, self.y.iloc[start:stop].copy(), known, exog, observed)


def takes(factory: Factory, name: str) -> bool:
    """Whether a factory has a parameter for ``z`` or ``exog``."""
    parameters = inspect.signature(factory).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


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


@dataclass(frozen=True)
class Forecaster:
    """Fits a model at one origin, and scores its forecasts. A factory of None is the random walk."""

    factories: Mapping[Hashable, Factory | None]
    ci_prob: float
    entropy: int
    sample_options: Mapping[str, Any]

    def __call__(self, trial: Trial) -> Floats:
        """The scores (step, series, column). Each series is scored on its own marginal forecasts."""
        past = trial.past.to_numpy(copy=True).reshape(len(trial.past), -1)
        if (factory := self.factories[trial.label]) is None:
            pairs = zip(past.T, trial.observed.T, strict=True)
            return np.stack([score_random_walk(*pair, self.ci_prob) for pair in pairs], axis=1)
        fits, mixture = self._forecast(factory, trial, past)
        processes = {label: each.process for label, each in fits.items()}
        scores = [
            score_mixture(mixture, processes, *each, self.ci_prob) for each in enumerate(trial.observed.T)
        ]
        return np.stack(scores, axis=1)

    def _forecast(
        self, factory: Factory, trial: Trial, past: Floats
    ) -> tuple[dict[str, FittedModel], Mixture]:
        """The fits at this origin, and their paths up to the last target."""
        # An origin may fall on a gap, and the steps below allow for that. Each task has its own filters.
        warnings.filterwarnings("ignore", "y ends in|The rows of exog are taken to be", DataWarning)
        known = {role: values for role, values in trial.known.items() if takes(factory, role)}
        rng, last = generator(self.entropy, (trial.label, trial.origin)), len(past) + len(trial.observed)
        model = build_or_analyze(factory, rng, self.sample_options, trial.past, **known)
        if isinstance(model, Analysis):
            fits = open_fits(model, None, None)
            return fits, mixed_paths(fits, last - _end(next(iter(fits.values())).process.original, past), rng)
        fitted = open_fit(sample_quietly(model, rng, self.sample_options), model)
        end, exog = _end(fitted.process.original, past), None
        if trial.exog is not None and fitted.spec.options["exog"]:
            exog = trial.exog.iloc[end:].reset_index(drop=True)
        paths = predict(fitted, last - end, rng, exog=exog)
        return {"": fitted}, Mixture(np.zeros(len(paths.y), int), {"": paths}, -np.inf)
