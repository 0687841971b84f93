"""The structure that threshold models share: the number of regimes, the delay and the thresholds."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._input import structure
from .._input.structure import Choice
from .._kernels.priors import COLUMNS
from .._kernels.threshold_proposals import Cells
from .._types import Floats
from ..exceptions import Refusal
from .inputs import Inputs
from .law import Law
from .parameter import Mask
from .priors import Categorical, Fixed
from .spec import Spec
from .threshold_grid import ThresholdGrid
from .thresholds import Thresholds, TruncatedThresholds
from .user_priors import NonconjugatePrior

MOST_REGIMES = 8
MOST_DELAY = 100
ORDERS = range(5)  # up to a year of quarters
REGIMES = {1: 0.5, 2: 0.25, 3: 0.25}  # even odds on the linear model; the other half is shared equally


def known_thresholds(threshold: Any) -> list[float] | None:
    if threshold is None:
        return None
    if isinstance(threshold, str) or hasattr(threshold, "owner"):
        raise TypeError('threshold takes numbers. For a prior or a variable, use priors={"threshold": ...}.')
    values = [structure.number(x, "A threshold", -np.inf, np.inf) for x in np.atleast_1d(threshold).tolist()]
    if not values or np.any(np.diff(values) <= 0):
        raise ValueError(f"threshold must be a number, or numbers in increasing order, not {threshold!r}.")
    return values


def regime_weights(
    regimes: Choice | None, order: Any, lags: Any, thresholds: list[float] | None
) -> list[float]:
    if regimes is None:
        each = order if isinstance(order, tuple) else lags
        regimes = len(thresholds) + 1 if thresholds else len(each) if isinstance(each, tuple) else REGIMES
    weights = structure.weights(regimes, "regimes", 1, MOST_REGIMES)
    if thresholds and (len(weights) - 2 != len(thresholds) or any(weights[2:-1])):
        count = len(thresholds) + 1
        raise ValueError(
            f"{count - 1} fixed threshold(s) make {count} regimes, but regimes={regimes!r}. "
            f"Give regimes={count}, or {{1: 0.5, {count}: 0.5}} to include the linear model."
        )
    return weights


class TooManyRegimes(Refusal):
    """The threshold variable cannot be split into as many regimes as were asked for."""


def with_room[S: Spec](kind: type[S], inputs: Inputs, regimes: Choice | None) -> S:
    """The spec. Where ties or ``trim`` leave no room for the default's third regime, it makes do with two."""
    try:
        return kind(inputs)
    except TooManyRegimes:
        if regimes is not None or inputs.options["regimes"][1] == 0:
            raise
        return kind(replace(inputs, options=inputs.options | {"regimes": [0.0, 0.5, 0.5]}))


class Switching:
    """A law's ``n_regimes``, ``delay`` and ``threshold``, from its options of those names and ``trim``."""

    def __init__(self, law: Law) -> None:
        self.law, self.options = law, law.options
        self.count, self.delays = len(law.options["regimes"]) - 1, np.flatnonzero(law.options["delay"])
        self.grids: dict[int, ThresholdGrid] = {}  # by delay; empty unless the kernels move the thresholds

    @property
    def weights(self) -> Floats:
        """The prior probability of each number of regimes, from 0."""
        return self.law.weights("n_regimes")

    def beyond(self, first: int, count: int) -> Mask | None:
        """Which of some slots a draw has, the first of them needing ``first`` regimes."""
        if not any(self.options["regimes"][: first + count - 1]):
            return None
        return lambda values: self.law.count_regimes(values)[..., None] >= first + np.arange(count)

    def declare(self, values: Callable[[int], Floats], variable: str) -> None:
        """Add the three parameters. ``values`` gives the threshold ``variable`` at a delay, after the presample."""
        slots, nonlinear = self.law.slots, self.beyond(2, 1)
        self.law.parameters.add("n_regimes", slots.n_regimes[0], (), Categorical(self.options["regimes"]))
        present = None if nonlinear is None else lambda values: values["n_regimes"] > 1
        self.law.parameters.add(
            "delay", slots.delay[0], (), Categorical(self.options["delay"]), present=present
        )
        self.law.coords["boundary"] = np.arange(self.count - 1)
        if self.options["threshold"] is not None or self.count == 1:
            self.law.parameters.add(
                "threshold", slots.threshold, ("boundary",), Fixed(np.array(self.options["threshold"] or []))
            )
            return
        self.grids = {int(d): ThresholdGrid(values(int(d)), self.options["trim"]) for d in self.delays}
        uniform = Thresholds(self.grids, self.count - 1)
        given = "threshold" in self.law.parameters.given
        parameter = self.law.parameters.add(
            "threshold",
            slots.threshold,
            ("boundary",),
            uniform,
            settable=given,
            present=self.beyond(2, self.count - 1),
        )
        shared = isinstance(parameter.prior, NonconjugatePrior) and parameter.prior.role == "variable"
        if shared or isinstance(parameter.prior, Fixed):
            self.grids = {}
            if shared and any(self.options["regimes"][2:-1]):
                raise ValueError(
                    "A variable given as the threshold needs a fixed number of regimes, such as regimes=2."
                )
            return
        self._check_room(variable)
        if isinstance(parameter.prior, NonconjugatePrior):
            prior = TruncatedThresholds.of(parameter.prior, uniform)
            self.law.parameters["threshold"] = replace(parameter, prior=prior)
            self.grids = prior.on_grids.grids
            if (
                prior.recipe
                and np.isinf(prior.log_masses[:, np.flatnonzero(self.options["regimes"]) - 1]).any()
            ):
                raise ValueError(
                    f"The prior on threshold, {prior.text}, has no mass where trim allows thresholds."
                )

    def _check_room(self, variable: str) -> None:
        for delay, grid in self.grids.items():
            for regimes in np.flatnonzero(self.options["regimes"]):
                if grid.log_volume(int(regimes) - 1) == -np.inf:
                    cause = (
                        "values are too few"
                        if regimes * grid.least > grid.total
                        else "values have too many ties"
                    )
                    raise TooManyRegimes(
                        f"No thresholds give {regimes} regimes of at least {grid.least} observations each at delay "
                        f"{delay}: {variable}'s {grid.total} {cause} ({len(grid.edges)} are distinct). "
                        "Ask for fewer regimes, or lower trim."
                    )

    def cells(self) -> Cells:
        """The kernels' view."""
        grids = list(self.grids.values())
        with np.errstate(divide="ignore"):
            log_delay = np.log(self.law.weights("delay")[self.delays])
            log_prior = np.log(self.weights[1:, None]) + log_delay
        edges = np.zeros((len(self.delays), max((len(x.edges) for x in grids), default=0)))
        below = np.zeros(edges.shape, int)
        for d, grid in enumerate(grids):
            edges[d, : len(grid.edges)], below[d, : len(grid.edges)] = grid.edges, grid.below
            for count in np.flatnonzero(np.isfinite(log_prior[:, d])):
                log_prior[count, d] -= grid.log_volume(int(count))
        size, least = (
            np.array([len(x.edges) - 1 for x in grids], int),
            np.array([x.least for x in grids], int),
        )
        priors = grids[0].priors if grids else []
        rows = np.array([prior.row() for prior in priors]).reshape(-1, COLUMNS)
        constants = np.array([prior.log_constant for prior in priors])
        return Cells(self.delays, log_prior, log_delay, size, edges, below, least, rows, constants)
