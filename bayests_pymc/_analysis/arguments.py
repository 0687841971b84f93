"""The arguments that `analyze` and `fit_zoo` share, and those that `backtest` and `fit_many` set for `analyze`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from .._adjust.level.holidays import checked_holidays
from .._adjust.level.options import LevelOptions
from .._input.align import align_pair, align_table
from .._input.series import Series, as_series, to_pandas
from .._input.structure import one_of
from .._model.factory import name_of, unadjusted_inputs
from .._types import Seed
from ..zoo import UNIVARIATE

_task: ContextVar[tuple[np.random.Generator, int | None] | None] = ContextVar("task", default=None)


def families_to_fit(
    asked: Sequence[str] | None, known: list[str], usual: list[str], has_z: bool
) -> list[str]:
    """Those ``asked`` for among the ``known``, in the table's order, or else the ``usual`` ones that apply."""
    if asked is None:
        return [name for name in usual if has_z or not UNIVARIATE[name].needs_z]
    names = [
        one_of(name, "Each of families", known) for name in ([asked] if isinstance(asked, str) else asked)
    ]
    if not names:
        raise ValueError("families is empty. Name some, or leave it out.")
    if has_z != any(UNIVARIATE[name].needs_z for name in names):
        users = " or ".join(f'"{name}"' for name in known if UNIVARIATE[name].needs_z)
        raise ValueError(f"The family {users} needs z, and no other uses it. Give both or neither.")
    return [name for name in known if name in names]


def series_and_z(y: Any, z: Any) -> tuple[Series, Series | None]:
    """The validated series and any threshold variable, over the span that they share."""
    if z is None:
        return as_series(y), None
    series, aligned = align_pair(y, z)
    return series, Series(aligned, series.calendar, name_of(z))


def level_inputs(y: Any, series: Series, exog: Any, holidays: Any) -> tuple[dict[str, Any], LevelOptions]:
    """The checked regressors and holidays, as options of the factories and as those of a level."""
    options: dict[str, Any] = {"holidays": checked} if (checked := checked_holidays(holidays, series)) else {}
    if exog is not None:
        values, names = align_table(y, series, exog)
        options |= {"exog": pd.DataFrame(values, to_pandas(series).index, names), "exog_effect": "level"}
    inputs = unadjusted_inputs(series, series, {}, options)
    return options, LevelOptions.of(inputs.options, series, inputs.arrays.get("exog"))


@contextmanager
def analysing(rng: np.random.Generator, draws: int | None) -> Iterator[None]:
    """Within this, `analyze` is silent, takes these ``draws``, and uses ``rng`` unless it has a seed of its own.

    That reaches an `analyze` which is called from within a user's function.
    """
    token = _task.set((rng, draws))
    try:
        yield
    finally:
        _task.reset(token)


def as_task(draws: int | None, random_seed: Seed, progressbar: bool) -> tuple[int | None, Seed, bool]:
    """These options of `analyze`, as any enclosing task would have them."""
    if (task := _task.get()) is None:
        return draws, random_seed, progressbar
    rng, asked = task
    return asked or draws, rng if random_seed is None else random_seed, False
