"""Which parameter numbers the hidden regimes.

Any numbering gives the same model, evidence and forecasts. But one by a parameter that the regimes hardly differ in
swaps them from draw to draw, and each regime's probabilities and estimates are then a blend of all.
"""

from dataclasses import replace

import numpy as np

from ..._input.series import Series
from ..._model import states
from ..._model.factory import common_options
from ..._model.inputs import Inputs
from ..._sampling.run import Runner
from ..._types import Floats
from ...exceptions import Refusal
from .spec import MarkovSpec

_CHAINS, _WARM_UP, _DRAWS = 2, 60, 100
_APART = 3.0  # standard errors between two regimes, at which they change places in about one draw in 700


def _pilot_spec(spec: MarkovSpec) -> MarkovSpec:
    """The simplest model of the same series in which the same things switch: two regimes, and one lag at most."""
    law, lags = spec.law, min(len(spec.options["lags"]), 1)
    series = Series(law.reference, law.calendar, None)
    options = spec.options | common_options({x: spec.options[x] for x in ("intercept", "trend")}, series)
    options |= {"regimes": [0.0, 0.0, 1.0], "presample": law.presample, "season": spec.options["season"]}
    options |= {"lags": [1] * lags, "order": [[0.0] * lags + [1.0]], "inclusion": [[1.0] * lags]}
    return MarkovSpec(Inputs(series, options, spec.inputs.arrays))


def _separation(draws: Floats) -> float:
    """How many standard errors apart two regimes are, from draws (chain, draw, regime) under any numbering."""
    gaps = np.abs(draws[..., 1] - draws[..., 0])
    return float(np.min(gaps.mean(axis=1) / gaps.std(axis=1)))


def numbered(spec: MarkovSpec) -> MarkovSpec:
    """The spec, numbered by the first parameter that tells two regimes apart in short chains from a fixed seed."""
    law = spec.law
    keys = [name for name in ("intercept", "variance", "phi") if name in law.switching]
    if law.weights("order")[0] > 0 and "phi" in keys:
        keys.remove("phi")  # some draws have none
    if len(keys) < 2 or law.count == 1 or spec.adjustment.observation.own:
        return spec
    try:
        pilot, rng = _pilot_spec(spec), np.random.default_rng(0)
    except Refusal:
        return spec
    runner, drawn = Runner(pilot), []
    for _ in range(_CHAINS):
        drawn.append(runner.advance(states.dispersed(pilot, rng), pilot.law.moves(), _WARM_UP + _DRAWS, rng))
    values = states.values_of(pilot, np.stack(drawn)[:, _WARM_UP:])
    for key in keys:
        draws = (
            np.log(values[key]) if key == "variance" else values[key][..., 0] if key == "phi" else values[key]
        )
        if _separation(draws) > _APART:
            # It is recorded only when it is not the usual one, so other models keep their fingerprints.
            options = spec.options | {"numbered_by": key}
            return spec if key == law.key else MarkovSpec(replace(spec.inputs, options=options))
    return spec
