"""How fast each regime closes a gap in the spread, and which series does it."""

import numpy as np

from ...._display import chance, listed, plain_number
from ...._posterior.intervals import interval, probability
from ...._types import Floats

_SURE = 0.95  # the probability of its sign at which a series is said to move; a judgement
_LONGEST = 2000  # steps that a gap is followed for, unless the series is shorter


def half_lives(slopes: Floats, horizon: int) -> Floats:
    """The steps that halve a gap, under each of some `stationary_slopes` (..., lag, series, source).

    The gap starts at rest, and the regime holds throughout. The decay is taken as geometric within a step, so with no
    lags this is ``log(1/2) / log|root|``. It is infinite if the gap is not halved within the ``horizon``.
    """
    past, found = np.zeros(slopes.shape[:-1]), np.full(slopes.shape[:-3], np.inf)
    past[..., 0] = 1.0
    with np.errstate(all="ignore"):
        for step in range(horizon):
            latest = np.einsum("...lij,...lj->...i", slopes, past)
            before, after = np.abs(past[..., 0, 0]), np.abs(latest[..., 0])
            halved = np.isinf(found) & (after <= 0.5)
            found[halved] = (step + np.log(2 * before) / np.log(before / after))[halved]
            if np.isfinite(found).all():
                break
            past = np.concatenate([latest[..., None, :], past[..., :-1, :]], axis=-2)
    return found


def _speed(steps: Floats, horizon: int) -> str:
    ci_prob, median = probability(None), np.median(steps)
    if np.isinf(median):
        halved = chance(np.isfinite(steps).mean())
        return f"a gap may stay open (the probability that it halves within {horizon:,} steps is {halved})"
    low, high = (plain_number(x, 2) if x < np.inf else f"over {horizon:,}" for x in interval(steps, ci_prob))
    middle = plain_number(median, 2)
    return (
        f"a gap halves in about {middle} step{'s' * (middle != '1')} ({ci_prob:.0%} interval {low} to {high})"
    )


def _movers(shares: Floats, names: list[str]) -> str:
    """From the share of a gap that each series closes in the next step, (draw, series)."""
    sizes = [f"{plain_number(100 * abs(x), 2)}%" for x in np.median(shares, axis=0)]
    closing, widening = (np.flatnonzero((sign * shares > 0).mean(axis=0) >= _SURE) for sign in (1, -1))
    text = "no series clearly does the adjusting"
    if len(closing):
        text = (
            f"{listed([names[i] for i in closing])} {'does' if len(closing) == 1 else 'share'} the adjusting, "
            f"closing {listed([sizes[i] for i in closing])} of it in the first step"
        )
    return text + "".join(f", while {names[i]} widens it by {sizes[i]}" for i in widening)


def closing_sentences(
    slopes: Floats, shares: Floats, names: list[str], conditions: list[str], length: int
) -> list[str]:
    """A sentence for each regime, from draws of its `stationary_slopes` and of the ``shares`` of `_movers`."""
    horizon = min(length, _LONGEST)
    openings = [f"When {condition}, " for condition in conditions] or ["At any spread, "]
    steps = half_lives(slopes[:, : len(openings)], horizon)
    return [
        f"{opening}{_speed(steps[:, j], horizon)}; {_movers(shares[:, j], names)}."
        for j, opening in enumerate(openings)
    ]
