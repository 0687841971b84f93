"""What `backtest` does differently for several series: each is scored on its own marginal forecasts."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._adjust.adjustment import Adjustment
from .._input.align import align_table
from .._input.frame import read_frame
from .._input.series import Series, to_pandas
from .._model.spec import VectorSpec
from .._posterior.fitted_model import open_fit
from .._types import Floats
from .._verbs.forecast import predict
from ..exceptions import DataWarning
from .origins import Forecaster, History, Trial, takes
from .sampling import build, generator, sample_quietly
from .scores import score_paths, score_random_walk


@dataclass(frozen=True)
class FrameHistory(History):
    """Its ``y`` is a DataFrame. ``z`` may be the name of a column, which the factories get as it is."""

    z_column: str | None = None

    @classmethod
    def of(cls, y: Any, z: Any, exog: Any) -> Self:
        read, column = read_frame(y), z if isinstance(z, str) else None
        index, exogenous = to_pandas(read.times).index, {}
        for role, given in (("z", None if column else z), ("exog", exog)):
            if given is not None:
                values, names = align_table(read.rows, read.times, given, role)
                exogenous[role] = pd.DataFrame(values, index, names)
        return cls(read.series, pd.DataFrame(read.series.values, index, read.names), exogenous, column)

    def trial(self, label: Hashable, origin: int, steps: int, window: int | None) -> Trial:
        trial = super().trial(label, origin, steps, window)
        return replace(trial, known=trial.known | {"z": self.z_column}) if self.z_column else trial

    def column(self, i: int) -> History:
        """The history of one series."""
        return History(Series(self.series.values[:, i], self.series.calendar), self.y.iloc[:, i], {})


def _end(modelled: Floats, past: Floats) -> int:
    """Where in ``past`` the model's frame stops: before the origin, if it or ``z`` ends with gaps."""
    for stop in range(len(past), len(modelled) - 1, -1):
        if np.array_equal(past[stop - len(modelled) : stop], modelled, equal_nan=True):
            return stop
    raise ValueError(
        "The factory built its model on another frame than the one it was given, so its forecasts cannot be scored. "
        "Build on all the columns of the factory's argument, in their order."
    )


class FrameForecaster(Forecaster):
    """Its scores are (step, series, column)."""

    def __call__(self, trial: Trial) -> Floats:
        factory, past, observed = self.factories[trial.label], trial.past.to_numpy(copy=True), trial.observed
        if factory is None:
            return np.stack(
                [score_random_walk(*each, self.ci_prob) for each in zip(past.T, observed.T, strict=True)], 1
            )
        warnings.filterwarnings("ignore", "y ends in|The rows of exog are taken to be", DataWarning)
        known = {role: values for role, values in trial.known.items() if takes(factory, role)}
        model, rng = build(factory, trial.past, **known), generator(self.entropy, (trial.label, trial.origin))
        fitted = open_fit(sample_quietly(model, rng, self.sample_options), model)
        spec, end, exog = fitted.spec, _end(fitted.spec.series.values, past), None
        assert isinstance(spec, VectorSpec)
        if trial.exog is not None and spec.options["exog"]:
            exog = trial.exog.iloc[end:].reset_index(drop=True)
        paths, scores = predict(fitted, len(past) - end + len(observed), rng, exog=exog), []
        for i, column in enumerate(spec.series.values.T):
            own = paths._replace(y=paths.y[..., i], mean=paths.mean[..., i], sd=paths.sd[..., i])
            adjustment = Adjustment(Series(column, spec.series.calendar), spec.transform)
            scores.append(score_paths(own, observed[:, i], self.ci_prob, adjustment))
        return np.stack(scores, axis=1)
