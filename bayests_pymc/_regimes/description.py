"""What the verbs need to know of some regimes, as plain data that a fit can carry."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from .._model.pymc_distributions import evaluate, in_words
from .._model.row_terms import NO_ROW
from .._types import Floats
from .density import Conditional, Density
from .kinds import Markov, Regimes, Thresholds, regimes_in


@dataclass(frozen=True)
class Description:
    """One vector of regimes.

    Attributes
    ----------
    kind : "threshold", "break" or "markov"
    variables : the names of its free variables, of which it has none if they have been fixed
    columns : the names of the candidates for a threshold variable
    by_row : the variables, itself among them, that follow from the regimes of single rows
    priors : by variable, those of the whole model
    series_name : the first observed variable that the regimes drive, if there is one
    series : its values (row, value), with NaN where a row has fewer than another
    """

    name: str
    kind: str
    count: int
    variables: list[str]
    columns: list[str]
    by_row: list[str]
    priors: dict[str, str]
    series_name: str | None
    series: Floats

    def to_dict(self) -> dict[str, Any]:
        """All but the `series`, for JSON."""
        return {key: value for key, value in asdict(self).items() if key != "series"}

    @classmethod
    def of(cls, model: pm.Model, regimes: Regimes, conditional: Conditional | None) -> Self:
        own = {model[name] for name in (regimes.name, *regimes.variables) if name in model.named_vars}
        path = {model[regimes.variable]} if isinstance(regimes, Markov) else own - set(model.basic_RVs)
        following = [x.name for x in model.deterministics if x.ndim and path.intersection(ancestors([x]))]
        return cls(
            regimes.name,
            regimes.kind,
            regimes.count,
            regimes.variables if conditional else [],
            regimes.columns if isinstance(regimes, Thresholds) else [],
            sorted({*following, *(x.name for x in path)}),
            _priors(model),
            *_series(model, regimes, conditional),
        )


def describe(model: pm.Model, density: Density | None = None) -> list[Description]:
    """Each of a model's vectors of regimes."""
    if not (every := regimes_in(model)):
        return []
    conditionals = {each.regimes: each for each in (density or Density(model)).conditionals}
    return [Description.of(model, each, conditionals.get(each)) for each in every]


def _priors(model: pm.Model) -> dict[str, str]:
    owners = {name: each for each in regimes_in(model) for name in each.variables}
    found = {}
    for variable in model.free_RVs:
        if (owner := owners.get(variable.name)) is not None:
            column = isinstance(owner, Thresholds) and variable.name in owner.variables[1:]
            found[variable.name.removesuffix("_raw")] = (
                "uniform over the columns" if column else owner.describe()
            )
        elif not variable.name.endswith("_unobserved"):
            found[variable.name] = in_words(variable, set(model.named_vars.values()))
    return found


def _series(model: pm.Model, regimes: Regimes, conditional: Conditional | None) -> tuple[str | None, Floats]:
    length = regimes.rows.length
    known = (
        {x.name: x.rows for x in conditional.rows.terms if x.whole}
        if conditional and conditional.rows
        else {}
    )
    for variable in model.observed_RVs:
        if variable.name not in known and model[regimes.name] not in ancestors([variable]):
            continue
        values = np.asarray(evaluate(model.rvs_to_values[variable]), float)
        if (rows := known.get(variable.name)) is not None and rows.shape == values.shape[: rows.ndim]:
            rows = np.broadcast_to(rows.reshape(rows.shape + (1,) * (values.ndim - rows.ndim)), values.shape)
        elif length in values.shape:  # the terms mix the rows, so go by the shape
            values = np.moveaxis(values, values.shape.index(length), -1)
            rows = np.broadcast_to(np.arange(length), values.shape)
        else:
            continue
        rows, values = rows[rows != NO_ROW], values[rows != NO_ROW]
        order = np.argsort(rows, kind="stable")
        rows, values = rows[order], values[order]
        places = np.arange(len(rows)) - rows.searchsorted(rows)
        table = np.full((length, places.max(initial=0) + 1), np.nan)
        table[rows, places] = values
        return variable.name.removesuffix("_observed"), table
    return None, np.full((length, 1), np.nan)
