"""A fit of a user's own model with regimes, as the verbs see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._model.tags import submodels
from .._regimes.description import Description, describe
from .._regimes.kinds import regimes_in
from .._regimes.rows import storable
from .._sampling import record
from .._types import Array, Floats
from ..exceptions import Refusal


@dataclass(eq=False)
class RegimeFit:
    """One vector of regimes, with its draws."""

    tree: xr.DataTree
    about: Description

    def _variable(self, name: str) -> xr.DataArray:
        if name not in self.tree["posterior"].data_vars:
            raise Refusal(
                f"The fit has no draws of {name}. Pass the model's own fit, sampled with it in var_names."
            )
        found: xr.DataArray = self.tree["posterior"].to_dataset()[name].transpose("chain", "draw", ...)
        return found

    def draws(self, name: str) -> Array:
        """A variable's draws, (chain * draw, ...)."""
        values = self._variable(name).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def labels(self) -> pd.Index:
        """The rows' labels, named by their dim unless PyMC or this library made that name up."""
        variable = self._variable(self.about.name)
        dim = str(variable.dims[-1])
        made_up = dim in (f"{self.about.name}_dim_0", f"{self.about.name}_row")
        return storable(variable[dim].to_index()).rename(None if made_up else dim)

    @cached_property
    def probabilities(self) -> Floats:
        """(regime, row)."""
        paths = self.draws(self.about.name)
        return np.array([(paths == k).mean(axis=0) for k in range(self.about.count)])

    def thresholds(self) -> list[tuple[str, float, Floats]]:
        """Each candidate's name, its probability and the thresholds (draw, boundary) under it; the likeliest first."""
        thresholds, *column = map(self.draws, self.about.variables)
        chosen = column[0] if column else np.zeros(len(thresholds))
        found = [
            (name, float(np.mean(chosen == i)), thresholds[chosen == i])
            for i, name in enumerate(self.about.columns)
        ]
        return sorted(found, key=lambda each: -each[1])


def regime_names(fit: xr.DataTree, model: pm.Model | None) -> list[str]:
    """The names of the user's own regimes in a fit."""
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        return []
    return [each.name for each in (record.regimes_of(fit) if model is None else regimes_in(model.root))]


def open_regimes(fit: xr.DataTree, model: pm.Model | None, name: str | None) -> list[RegimeFit]:
    """The regimes that a verb is asked about: those called ``name``, or all if there is no zoo model beside them."""
    if not (names := regime_names(fit, model)):
        return []
    zoo = (record.read(fit) or {})["models"] if model is None else submodels(model.root)
    if zoo and name not in names:
        return []
    if name is not None and name not in names:
        raise ValueError(f"This fit has no regimes named {name!r}; it has {names}.")
    # The fit's own record is of the data as they were sampled, whatever `pm.set_data` has done since.
    described = record.regimes_of(fit) or (describe(model.root) if model else [])
    return [RegimeFit(fit, each) for each in described if name in (None, each.name)]


def refuse_regimes(fit: xr.DataTree, model: pm.Model | None, name: str | None) -> None:
    """Say why a verb of zoo models cannot apply, if it is asked about the user's own regimes."""
    if found := open_regimes(fit, model, name):
        raise Refusal(
            f"This needs a zoo model, whose law of each value given the past is known to the library, and "
            f"{found[0].about.name} is in a model of your own. For such regimes use summary, plot_regimes, "
            "plot_threshold, for_arviz, marginal_likelihood and compare; to predict, pm.set_data and "
            "pm.sample_posterior_predictive."
        )
