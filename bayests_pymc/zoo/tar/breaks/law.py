"""The law of `changepoint`: a TAR's, with ``n_breaks`` and ``start`` in place of ``n_regimes`` and ``threshold``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._model.positions import Positions
from ...._model.priors import Categorical, Fixed, Prior
from ...._model.regimes import Switching, TooManyRegimes
from ...._model.threshold_grid import ThresholdGrid
from ...._types import Floats, Tensor, Values
from ..kernels.layout import TIME, Switch
from ..law import ThresholdLaw, ThresholdSpec

MOST_BREAKS = 15


class Breaks(Switching):
    """How many breaks there are, and where each later regime starts in the user's series."""

    @property
    def weights(self) -> Floats:
        return np.append(0.0, self.law.weights("n_breaks"))

    def declare(self, values: Callable[[int], Floats], variable: str) -> None:
        law, slots, known = self.law, self.law.slots, self.options["threshold"]
        law.parameters.add("n_breaks", slots.n_regimes[0], (), Categorical(self.options["regimes"][1:]))
        law.parameters.add("delay", slots.delay[0], (), Categorical([1.0]))
        law.coords["join"] = np.arange(self.count - 1)
        first, stop = law.user_presample, law.length + law.outline.difference
        prior = (
            self._known(known, first, stop)
            if known or self.count == 1
            else self._unknown(values(0), first, stop)
        )
        present = None if known else self.beyond(2, self.count - 1)
        law.parameters.add(
            "start", slots.threshold, ("join",), prior, settable=False, present=present, ordinal=True
        )

    def _known(self, starts: list[int] | None, first: int, stop: int) -> Prior:
        if starts and not first < starts[0] <= starts[-1] < stop:
            dates = [self.law.calendar.text(at - self.law.outline.difference) for at in (first + 1, stop - 1)]
            raise ValueError(
                f"A break must leave a value of each regime after the presample. Give dates from {dates[0]} to "
                f"{dates[1]}, or positions from {first + 1} to {stop - 1}."
            )
        return Fixed(np.array(starts or [], float))

    def _unknown(self, times: Floats, first: int, stop: int) -> Prior:
        grid = self.grids[0] = ThresholdGrid(times, self.options["trim"])
        if self.count * grid.least > grid.total:
            raise TooManyRegimes(
                f"{grid.total} values after the presample are too few for {self.count} regimes of at least "
                f"{grid.least} each. Ask for fewer breaks, or lower trim."
            )
        return Positions(first + grid.least, stop - grid.least, grid.least, "n_breaks")


class BreakLaw(ThresholdLaw):
    switching_type = Breaks
    given_the_path = ("n_breaks", "start")

    def declare(self) -> None:
        super().declare()
        self.title = "Change-point AR"

    def threshold_variable(self) -> Switch:
        """One more than the position in the user's series, which is above a ``start`` from that position on."""
        return Switch(TIME, np.ones(1), 1.0, 1.0 + self.outline.difference)

    def switch_values(self, delay: Any, series: Tensor = None) -> Tensor:
        return np.arange(self.presample, self.length) + self.switch.offset

    def needs(self) -> int:
        """Enough for one regime. The others may be too short to fit, and then keep near their priors."""
        return max(super().needs() // self.count, 5)

    def count_regimes(self, values: Values) -> Tensor:
        return values["n_breaks"] + 1

    def regimes_at(self, values: Values, y: Tensor) -> Tensor:
        begun = values["start"] < self.switch_values(0)[:, None]
        return (begun & (values["n_breaks"] > np.arange(self.count - 1))).sum(axis=-1)


class BreakSpec(ThresholdSpec):
    family, law_type = "changepoint", BreakLaw
