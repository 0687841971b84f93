"""`Parameters`: those of one model, each declared under the prior that is in force for it."""

import difflib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Ints
from .parameter import Parameter
from .priors import Prior, scaled
from .pymc_distributions import WHOLE_LINE
from .user_priors import interpret


class Parameters(dict[str, Parameter]):
    """By name, in the order of their declaration.

    ``given`` holds the user's priors, or `Prior` objects that are already resolved, whose ``origins`` are then known.
    """

    def __init__(
        self, given: Mapping[str, Any], origins: Mapping[str, str], *, paper: bool, prior_scale: float
    ) -> None:
        super().__init__()
        self.given, self.origins, self._paper, self._prior_scale = given, origins, paper, prior_scale
        self.settable: list[str] = []  # the names that the option ``priors`` may have

    def add(
        self,
        name: str,
        slots: Ints,
        dims: tuple[str, ...],
        default: Prior,
        *,
        paper: Prior | None = None,
        within: tuple[float, float] = WHOLE_LINE,
        settable: bool = True,
        **traits: Any,
    ) -> Parameter:
        """Declare a parameter, under the user's prior if there is one. ``traits`` are fields of `Parameter`."""
        parameter = Parameter(name, np.asarray(slots), dims, default, "default", **traits)
        if settable and parameter.constant is None and not parameter.latent:
            self.settable.append(name)
            prior, origin = self._prior_in_force(parameter, paper, within)
            parameter = replace(parameter, prior=prior, origin=origin)
        self[name] = parameter
        return parameter

    def _prior_in_force(
        self, default: Parameter, paper: Prior | None, within: tuple[float, float]
    ) -> tuple[Prior, str]:
        """The prior, and where it comes from."""
        name = default.name
        if name in self.given:
            if isinstance(given := self.given[name], Prior):
                return given, self.origins.get(name, "user")
            return interpret(name, given, default.shape, default.prior, within), "user"
        if paper is not None and self._paper:
            return scaled(paper, self._prior_scale), "paper"
        return scaled(default.prior, self._prior_scale), "default"

    def check_names(self) -> None:
        """Once all are declared, refuse a user's prior that no parameter has taken."""
        for name, prior in self.given.items():
            if name not in self.settable and not isinstance(prior, Prior):
                close = difflib.get_close_matches(str(name), self.settable, 1)
                raise ValueError(
                    f"priors names {name!r}, which takes no prior in this model"
                    + (f"; did you mean {close[0]!r}? " if close else ". ")
                    + f"It has {', '.join(self.settable)}."
                )
