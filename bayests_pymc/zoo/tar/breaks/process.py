"""Forecasts that allow for a further break."""

import numpy as np

from ...._posterior.process import Process
from ...._types import Floats, Ints
from .law import BreakSpec


class BreakProcess(Process[BreakSpec]):
    family = BreakSpec.family

    def draw_events(self, draws: Floats, origins: Ints, steps: int, rng: np.random.Generator) -> None:
        """Give each state any further break that falls within its path.

        Each step beyond the fitted series brings one at the rate seen in it. It repeats or reverses the change in
        the intercept and in the sd of one of the past breaks, and leaves the dynamics as they are.
        """
        law, each = self.spec.law, np.arange(len(draws))
        slots, count = law.slots, draws[:, law.slots.n_regimes[0]].astype(int)
        rate = np.maximum(count / (law.length - law.presample), 1e-12)
        when = np.maximum(origins, law.length) + rng.geometric(rate) - 1
        coef = np.where(law.switches, draws[:, slots.coef], draws[:, None, slots.coef[0]])
        means = law.regressors[law.presample :].mean(axis=0)
        typical = coef @ np.append(means, np.full(coef.shape[-1] - len(means), law.scales.center))
        after = np.minimum((rng.random(len(draws)) * count).astype(int) + 1, count)
        variances = draws[:, np.resize(slots.variance, law.count)]
        with np.errstate(all="ignore"):  # a draw with no break lacks a second regime
            changes = [x[each, after] - x[each, after - 1] for x in (typical, np.log(variances) / 2)]
        found = np.column_stack([when, *(change * rng.choice([-1, 1], len(draws)) for change in changes)])
        draws[:, slots.further_break] = np.where(
            ((when < origins + steps) & (count > 0))[:, None], found, 0.0
        )
