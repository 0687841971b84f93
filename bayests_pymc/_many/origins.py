"""What is known at a forecast origin, and one model's forecast from it."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._input.align import align_table
from .._input.series import MIN_OBSERVED, Series, as_series, to_pandas
from .._input.structure import integer, is_integer
from .._types import Floats, Ints
from .._verbs.fitted_model import open_fit
from .._verbs.forecast import predict
from .sampling import build, generator, sample_quietly
from .scores import score_paths, score_random_walk

type Factory = Callable[..., Any]


@dataclass(frozen=True)
class Trial:
    """One model at one origin. Only ``past`` and ``known`` are shown to the factory."""

    label: Hashable
    origin: int
    past: pd.Series
    known: dict[str, Any]  # ``z`` and ``exog``, on the times of ``past``
    exog: pd.DataFrame | None  # over the times of ``past`` and of ``observed``
    observed: Floats


@dataclass(frozen=True)
class History:
    """The series, with ``z`` and ``exog`` on its calendar."""

    series: Series
    y: pd.Series
    outside: dict[str, Any]

    @classmethod
    def of(cls, y: Any, z: Any, exog: Any) -> Self:
        series, outside = as_series(y), {}
        labelled = to_pandas(series)
        for role, given in (("z", z), ("exog", exog)):
            if given is not None:
                values, names = align_table(y, series, given, role)
                outside[role] = pd.DataFrame(values, labelled.index, names)
        if "z" in outside:
            if outside["z"].shape[1] > 1:
                raise ValueError(f"z has {outside['z'].shape[1]} columns, but must be one series.")
            outside["z"] = outside["z"].iloc[:, 0]
        return cls(series, labelled, outside)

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
        """Copies, so that nothing later can be reached through them."""
        start, stop = 0 if window is None else max(origin + 1 - window, 0), origin + 1
        known = {role: values.iloc[start:stop].copy() for role, values in self.outside.items()}
        exog = self.outside["exog"].iloc[start : stop + steps] if "exog" in known else None
        observed = self.series.values[stop : stop + steps]
        return Trial(label, origin, self.y.iloc[start:stop].copy(), known, exog, observed)


def takes(factory: Factory, name: str) -> bool:
    """Whether a factory has a parameter for ``z`` or ``exog``."""
    parameters = inspect.signature(factory).parameters
    return name in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _end(modelled: Floats, past: Floats) -> int:
    """Where in ``past`` the model's series stops: before the origin, if ``y`` or ``z`` ends with gaps."""
    for stop in np.flatnonzero(past == modelled[-1])[::-1] + 1:
        if np.array_equal(past[max(stop - len(modelled), 0) : stop], modelled, equal_nan=True):
            return int(stop)
    raise ValueError(
        "The factory built its model on another series than the one it was given, so its forecasts cannot be "
        "scored. Build on the factory's argument, and transform y before the backtest."
    )


@dataclass(frozen=True)
class Forecaster:
    """Scores trials. A factory of None is the random walk."""

    factories: Mapping[Hashable, Factory | None]
    ci_prob: float
    entropy: int
    sample_options: Mapping[str, Any]

    def __call__(self, trial: Trial) -> Floats:
        factory, past = self.factories[trial.label], trial.past.to_numpy(copy=True)
        if factory is None:
            return score_random_walk(past, trial.observed, self.ci_prob)
        known = {role: values for role, values in trial.known.items() if takes(factory, role)}
        model, rng = build(factory, trial.past, **known), generator(self.entropy, (trial.label, trial.origin))
        fitted = open_fit(sample_quietly(model, rng, self.sample_options), model)
        end, exog = _end(fitted.spec.y, past), None
        if trial.exog is not None and fitted.spec.options["exog"]:
            exog = trial.exog.iloc[end:].reset_index(drop=True)
        paths = predict(fitted, len(past) - end + len(trial.observed), rng, exog=exog)
        return score_paths(paths, trial.observed, self.ci_prob)
