"""A verb of one zoo model, run for each of a panel's and gathered into one table or figure."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .fitted_model import open_fit, zoo_names
from .panel_errors import warn_of_correlation
from .predictions import are_predictions, joined

type Gather = Callable[[Callable[..., Any], list[str], dict[str, Any]], Any]
"""Given the verb as a function of ``name`` and any changed options, the names, and the user's arguments."""

MOST_PANELS = 40  # as many as ArviZ draws


def across_series[F: Callable[..., Any]](gather: Gather) -> Callable[[F], F]:
    """Let a verb take a fit of several zoo models with no ``name``, or with a list of names."""

    def decorate(verb: F) -> F:
        signature = inspect.signature(verb)

        @wraps(verb)
        def across(*args: Any, **kwargs: Any) -> Any:
            fit, name = args[0] if args else kwargs.get(next(iter(signature.parameters))), kwargs.get("name")
            if isinstance(name, str) or not isinstance(fit, xr.DataTree) or are_predictions(fit):
                return verb(*args, **kwargs)
            model = kwargs.get("model")
            names = zoo_names(fit, model)
            if name is None and (len(names) < 2 or (model is not None and model.prefix in names)):
                return verb(*args, **kwargs)
            if "random_seed" in signature.parameters:  # one generator, or the series would share their noise
                kwargs["random_seed"] = np.random.default_rng(kwargs.get("random_seed"))
            if not (names := names if name is None else list(name)):
                raise ValueError("name is an empty list. Leave it out for all the series.")

            def one(name: str, **options: Any) -> Any:
                own = {
                    key: own_part(kwargs[key], name) for key in ("y", "z", "exog", "actual") if key in kwargs
                }
                return verb(*args, **kwargs | own | options | {"name": name})

            return gather(one, names, signature.bind(*args, **kwargs).arguments)

        return across  # type: ignore[return-value]

    return decorate


def own_part(data: Any, name: str | None) -> Any:
    """A series' entry in a dict or column of a frame, or else what all the series share."""
    return data[name] if isinstance(data, dict | pd.DataFrame) and name in data else data


def one_table(tables: list[pd.DataFrame], names: list[str] | None) -> pd.DataFrame:
    """The tables of several series under a first index level, ``series``; without ``names``, the only one."""
    return tables[0] if names is None else pd.concat(tables, keys=names, names=["series"])


def as_table(one: Callable[..., Any], names: list[str], arguments: dict[str, Any]) -> pd.DataFrame:
    """The series' tables one under another, with the index level ``series``; or their Series as rows."""
    found = {name: one(name) for name in names}
    if isinstance(found[names[0]], pd.Series):
        return pd.DataFrame(found).T.infer_objects().rename_axis("series")
    return one_table(list(found.values()), list(found))


def as_predictions(one: Callable[..., Any], names: list[str], arguments: dict[str, Any]) -> xr.DataTree:
    """The series' predictions, each drawn by itself."""
    found = joined({name: one(name) for name in names})
    if len(names) > 1:
        fit = next(iter(arguments.values()))
        warn_of_correlation({name: open_fit(fit, arguments.get("model"), name) for name in names})
    return found


def grid_shape(names: list[str]) -> tuple[int, int]:
    """The rows and columns of a figure with a panel for each series."""
    if len(names) > MOST_PANELS:
        raise ValueError(
            f"A figure has room for {MOST_PANELS} of these {len(names)} series. List some in name=."
        )
    columns = 1 if len(names) < 4 else 2 if len(names) < 11 else 3
    return math.ceil(len(names) / columns), columns
