"""Between thresholds and their quantiles under the default prior, in which that is uniform on the unit square.

A usual prior narrows the ranges to its own limits, and has the density `log_prior_density` on the square.
"""

import math
from typing import NamedTuple

from ...._kernels.jit import kernel, leaf
from ...._kernels.priors import HIGH, LOW, log_prior
from ...._kernels.scalar import count_up_to
from ...._types import Floats, Ints
from .layout import DELAY, WINDOW, Model, State, ThresholdScores


class Configuration(NamedTuple):
    """A structure with its thresholds, each as (upper, lower). Known ones have quantile 1/2 and width 1."""

    structure: int
    thresholds: tuple[float, float]
    quantiles: tuple[float, float]
    widths: tuple[float, float]  # of the prior's range, for the lower one given the upper
    lower_ends: tuple[float, float]  # the scores between which `trim` keeps the lower one


@leaf
def lower_range(scores: ThresholdScores, upper: int, lower: int, threshold: float) -> tuple[float, float]:
    """Where the lower threshold has ``least`` rows on either side, of those that ``threshold`` leaves."""
    count, least = scores.lower.shape[1], scores.least[upper, lower]
    low, high, found = math.inf, -math.inf, 0
    for rank in range(count):
        found += scores.upper[upper, scores.rows[lower, rank]] <= threshold
        if found == least:
            low = scores.lower[lower, rank]
            break
    found = 0
    for rank in range(count - 1, -1, -1):
        score = scores.lower[lower, rank]
        found += (scores.upper[upper, scores.rows[lower, rank]] <= threshold) & (score < math.inf)
        if found == least:
            high = score
            break
    return low, high


@kernel
def lower_ranges(scores: ThresholdScores, pairs: Ints, thresholds: Floats, out: Floats) -> None:
    """`lower_range` for each of ``pairs`` (draw, side) of candidates, into ``out`` (draw, 2)."""
    for i in range(len(pairs)):
        out[i, 0], out[i, 1] = lower_range(scores, pairs[i, 0], pairs[i, 1], thresholds[i])


@leaf
def candidates_of(model: Model, structure: int) -> tuple[int, int]:
    """A structure's upper and lower candidates."""
    return divmod(structure // 2, len(model.structures.lower))


@leaf
def _narrowed(model: Model, side: int, low: float, high: float) -> tuple[float, float]:
    rows = model.threshold_prior.rows
    return max(low, rows[side, LOW]), min(high, rows[side, HIGH])


@leaf
def at_quantiles(model: Model, state: State, structure: int, u: float, v: float) -> Configuration:
    """The configuration with these quantiles, or with the state's thresholds if those are known."""
    if not len(model.scores.ends):
        return Configuration(
            structure, (state.threshold[0], state.threshold[1]), (0.5, 0.5), (1.0, 1.0), (0.0, 1.0)
        )
    upper, lower = candidates_of(model, structure)
    start, stop = _narrowed(model, 0, model.scores.ends[upper, lower, 0], model.scores.ends[upper, lower, 1])
    above = min(start + u * (stop - start), stop)
    ends = lower_range(model.scores, upper, lower, above)
    low, high = _narrowed(model, 1, ends[0], ends[1])
    return Configuration(
        structure, (above, min(low + v * (high - low), high)), (u, v), (stop - start, high - low), ends
    )


@leaf
def at_thresholds(model: Model, structure: int, above: float, below: float) -> Configuration:
    """The configuration with these thresholds."""
    if not len(model.scores.ends):
        return Configuration(structure, (above, below), (0.5, 0.5), (1.0, 1.0), (0.0, 1.0))
    upper, lower = candidates_of(model, structure)
    start, stop = _narrowed(model, 0, model.scores.ends[upper, lower, 0], model.scores.ends[upper, lower, 1])
    ends = lower_range(model.scores, upper, lower, above)
    low, high = _narrowed(model, 1, ends[0], ends[1])
    quantiles = (above - start) / (stop - start), (below - low) / (high - low)
    return Configuration(structure, (above, below), quantiles, (stop - start, high - low), ends)


@leaf
def log_prior_density(model: Model, configuration: Configuration) -> float:
    """The log density of a configuration's quantiles given its structure, up to a constant."""
    prior = model.threshold_prior
    if not len(prior.tails):
        return 0.0
    upper, lower = candidates_of(model, configuration.structure)
    low = prior.tails[lower, count_up_to(model.scores.lower[lower], configuration.lower_ends[0]) - 1]
    high = prior.tails[lower, count_up_to(model.scores.lower[lower], configuration.lower_ends[1]) - 1]
    mass = high[0] - low[0] if low[0] < 0.5 else low[1] - high[1]
    if not (mass > 0 and min(configuration.widths) > 0):
        return -math.inf
    total = -prior.log_upper_mass[upper, lower] - math.log(mass)
    for side in range(2):
        total += log_prior(prior.rows[side], configuration.thresholds[side])
        total += math.log(configuration.widths[side])
    return float(total)


@leaf
def log_prior_of(model: Model, configuration: Configuration) -> float:
    """The same with the structure's prior."""
    u, v = configuration.quantiles
    if not (0 <= u <= 1 and 0 <= v <= 1):
        return -math.inf
    return float(
        model.structures.log_prior[configuration.structure] + log_prior_density(model, configuration)
    )


@leaf
def _find(candidates: Ints, window: float, delay: float) -> int:
    for i in range(len(candidates)):
        if candidates[i, WINDOW] == window and candidates[i, DELAY] == delay:
            return i
    return 0


@leaf
def structure_of(model: Model, state: State) -> int:
    """The number of a state's structure."""
    upper = _find(model.structures.upper, state.window[0], state.delay[0])
    lower = _find(model.structures.lower, state.window[1], state.delay[1])
    return 2 * (upper * len(model.structures.lower) + lower) + int(state.upper_first[0])


@leaf
def configuration_of(model: Model, state: State) -> Configuration:
    """A state's structure and thresholds."""
    return at_thresholds(model, structure_of(model, state), state.threshold[0], state.threshold[1])


@leaf
def move_to(model: Model, state: State, configuration: Configuration) -> None:
    """Write a configuration into the state."""
    structures = model.structures
    upper, lower = candidates_of(model, configuration.structure)
    state.window[0], state.delay[0] = structures.upper[upper, WINDOW], structures.upper[upper, DELAY]
    state.window[1], state.delay[1] = structures.lower[lower, WINDOW], structures.lower[lower, DELAY]
    state.upper_first[0] = configuration.structure % 2
    state.threshold[0], state.threshold[1] = configuration.thresholds
