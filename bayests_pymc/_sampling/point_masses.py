"""A check that the data rule out a prior's point masses, on which no move of a continuous sampler lands.

The chain follows the continuous part of the posterior. For an element ``x`` with a point mass at ``a``, and any density
``q``, the posterior odds of ``a`` are the chain's mean of ``q(x) * p(a, rest) / p(x, rest)``, where ``p`` is the
model's density. The estimate is positive and about unbiased, so it is seldom much too large. It can be much too
small, which is why the factory also warns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import expit, logsumexp

from .._model.point_masses import POINT_MASS_ADVICE, point_masses
from .._model.tags import parents
from .._model.user_priors import NonconjugatePrior
from .._types import Tensor
from .plan import SamplingPlan
from .sweeper import Point, reader

_MOST_PROBABLE = 0.05  # a judgement: a few times the Monte Carlo error of a probability in a default fit
_DRAWS = 200  # of each chain, on which the estimate is made


class PointMassCheck:
    """Keeps some of a chain's draws, and at its end refuses it if it has missed a probable point mass."""

    def __init__(
        self, model: pm.Model, plans: Sequence[SamplingPlan], compile_kwargs: dict[str, Any]
    ) -> None:
        seen_as: dict[
            Tensor, Tensor
        ] = {}  # each variable with a user's prior, and the same as the likelihood reads it
        for plan in plans:
            seen_as |= {variable: variable for variable in parents(model, plan.conditioned.values())}
            for name, variable in plan.updated.items():
                if isinstance(plan.spec.parameters[name].prior, NonconjugatePrior):
                    seen_as[variable] = model[plan.submodel.name(name)]
        self.variables = [
            (model.rvs_to_values[variable].name, public.name, reader(model, [public]), points)
            for variable, public in seen_as.items()
            if variable in model.free_RVs and model.rvs_to_transforms[variable] is None
            if (points := [x for x in point_masses(variable, set(model.basic_RVs)) if np.isfinite(x)])
        ]
        self.logp: Any = model.compile_logp(**compile_kwargs) if self.variables else None
        self.expect(0)

    def expect(self, draws: int) -> None:
        """Begin a chain with this many draws after tuning."""
        self.left, self.thin = draws if self.variables else 0, max(draws // _DRAWS, 1)
        self.kept: list[Point] = []

    def add(self, point: Point) -> None:
        """Take the chain's next draw."""
        if self.left:
            self.left -= 1
            if self.left % self.thin == 0:
                self.kept.append(point)
            if not self.left:
                self._check()

    def _check(self) -> None:
        for key, name, read, points in self.variables:
            # An element that no draw uses, such as a lag beyond a fixed order, bears on nothing.
            used = np.any([read(draw)[0] == draw[key] for draw in self.kept], axis=0)
            for element in np.flatnonzero(used):
                for value in points:
                    if self._probability(key, int(element), value) > _MOST_PROBABLE:
                        raise pm.exceptions.SamplingError(
                            f"The prior on {name} has a point mass at {value:g}, which the data do not rule out and "
                            f"the sampler cannot draw, so the fit would be wrong. {POINT_MASS_ADVICE}"
                        )

    def _probability(self, key: str, element: int, value: float) -> float:
        """The posterior probability that one element of a variable is ``value``, with a normal for ``q``."""
        x = np.array([draw[key].flat[element] for draw in self.kept])
        if not x.std() > 0:
            return 0.0
        logs = stats.norm.logpdf(x, x.mean(), x.std())
        for i, draw in enumerate(self.kept):
            moved = draw[key].copy()
            moved.flat[element] = value
            logs[i] += self.logp(draw | {key: moved}) - self.logp(draw)
        return float(expit(logsumexp(np.where(np.isfinite(logs), logs, -np.inf)) - np.log(len(x))))
