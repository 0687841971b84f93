"""The *working* likelihood, under which a family's blocks make proposals for noise with skew or GARCH.

No weights make a skewed error normal, and GARCH's ``h`` depends on the parameters that a block moves. The working
likelihood is symmetric, and has a fixed ``h``. A block is reversible for the working posterior, so the ratio of the
true likelihood to the working one accepts or undoes what it did. `Noise.corrected` has the order of the steps.

The working ``h`` gives that likelihood the true one's gradient, and so nearly its mode, at pilot errors that each chain
learns as it warms up. Those must be divided by a variance, which the block may move too. So they are divided by an
auxiliary variable, drawn near the present variances.

A skewed error is pulled towards its mode, not its mean. So while the block runs, the intercepts and their priors are
shifted by the distance between the two. Each half of the noise is then a Student-t's about 0.
"""

import math

import numpy as np

from ..._types import Floats
from ..family import NoiseRows
from ..jit import inlined, leaf, reduction
from ..priors import FREE, MEAN
from ..scalar import accept
from . import NU
from .garch import Garch, accumulate, garch_of, log_likelihood, log_likelihood_at
from .tails import Tails, symmetric, tails_of, unskew

UNCORRECTED = 30  # a chain's first proposals are all taken, since Metropolis is slow to leave a poor start
LEARNING = 150  # the pilot stays as it is after so many
_MOST_CHANGE = 20.0  # the factor by which matching a slope may lower a weight. Its square bounds a rise.
_NEAR = 0.003  # the square of an error so near 0 that its weight should not try to give it a slope
_SMALL = 0.02  # and of those whose weights make up the curvature


NOTES = 6
_SCALE, _RATIO, _SHIFT, _LEVEL, _FREE, _RESPONSE = range(NOTES)
"""The places in ``notes``. For one proposal: the log auxiliary scale, the log Metropolis ratio so far, the intercepts'
shift, the mean error before it, and the variance's ``FREE``. For the pilot: how far an intercept moves the errors."""
_MEAN, _SQUARE = 0, 1  # in `pilot`


@leaf
def _mean_log_variance(noise: NoiseRows, buffer: Floats) -> float:
    total = 0.0
    for j in range(len(noise.variances)):
        count = 0
        for group in noise.groups:
            count += group == j
        total += count * math.log(buffer[noise.variances[j]]) if count else 0.0
    return total / len(noise.groups)


@leaf
def _scale_sd(noise: NoiseRows, buffer: Floats) -> float:
    """The sd of the log auxiliary scale: that of a log variance in the working posterior.

    The scale's density then cancels the working likelihood's curvature in the variance, which GARCH's lacks. Without
    GARCH it is narrower, to keep the variances near the one that has set the intercepts' shift.
    """
    sd = math.sqrt(2 * (1 + 3 / buffer[noise.slots[NU]]) / len(noise.errors))
    return sd if noise.heteroskedastic else sd / 2


@leaf
def _log_true(noise: NoiseRows, buffer: Floats) -> float:
    """The true density of the errors and the auxiliary scale. Leaves the true ``h`` in ``spare``."""
    distance = (noise.notes[_SCALE] - _mean_log_variance(noise, buffer)) / _scale_sd(noise, buffer)
    return float(log_likelihood_at(noise, buffer[noise.slots[0] :]) - distance**2 / 2)


@leaf
def _log_working(noise: NoiseRows, buffer: Floats) -> float:
    return log_likelihood(noise.errors, noise.working_h, symmetric(buffer[noise.slots[NU]]))


@inlined
def _learning_rate(noise: NoiseRows) -> float:
    """Later errors count for more. While proposals are all taken, a higher rate could make the pilot oscillate."""
    made = noise.proposals[0]
    return 0.0 if made > LEARNING else 1.0 if made == 1 else 2 / max(made - UNCORRECTED, 5)


@reduction
def _typical_sd(h: Floats) -> float:
    """The mean root of ``h``, weighted as a regression would weigh it."""
    total = precision = 0.0
    for value in h:
        total, precision = total + 1 / math.sqrt(value), precision + 1 / value
    return total / precision


@leaf
def _learn(noise: NoiseRows, sd: float, mode: float) -> None:
    """After `_log_true`, average the errors into the pilot, about their ``mode`` and in the units of the series."""
    rate, offset = _learning_rate(noise), mode * _typical_sd(noise.spare[0])
    noise.notes[_LEVEL] = sd * np.mean(noise.errors)
    for t in range(len(noise.errors)):
        error = sd * (noise.errors[t] - offset)
        noise.pilot[_MEAN, t] += rate * (error - noise.pilot[_MEAN, t])
        noise.pilot[_SQUARE, t] += rate * (error * error - noise.pilot[_SQUARE, t])


@inlined
def _score(error: float, tails: Tails) -> float:
    """Minus the derivative of the log density of a standardised error."""
    value, slope = unskew(error, tails)
    tail = 1 / (tails.nu - 2)
    return slope * value * (1 + 3 * tail) / (1 + tail * value * value)


@reduction
def _find_slopes(noise: NoiseRows, mode: float, garch: Garch, tails: Tails) -> float:
    """Leave in ``spare`` the pilot errors and minus the true log likelihood's slope in each, and set their ``h``.

    The true errors are those plus an offset, the ``mode`` of a typical one, which is returned. Each also enters every
    later ``h``, and a pass from the end adds up what that does to the slope.
    """
    errors, slopes, h, later = noise.spare[0], noise.spare[1], noise.working_h, noise.weights
    factor, means, squares = math.exp(-noise.notes[_SCALE]), noise.pilot[_MEAN], noise.pilot[_SQUARE]
    h[0], following = 1.0, h[1:]
    for t in range(len(h)):
        errors[t] = math.sqrt(factor * squares[t] + 1e-20) * (-1.0 if means[t] < 0 else 1.0)
    offset = -np.mean(errors) if mode else 0.0  # a first guess
    for t in range(len(following)):
        error = errors[t] + offset
        following[t] = garch.constant + (garch.fall if error < 0 else garch.rise) * error * error
    accumulate(garch.memory, h)
    offset = mode * _typical_sd(h) if mode else 0.0
    for t in range(len(h)):
        error, inverse = errors[t] + offset, 1 / math.sqrt(h[t])
        slopes[t] = _score(error * inverse, tails) * inverse
        later[t] = (slopes[t] * error - 1) * inverse * inverse
    total = 0.0  # twice the derivative of the log likelihood in the next h
    for t in range(len(h) - 1, -1, -1):
        total, later[t] = garch.memory * total + later[t], total
    for t in range(len(h)):
        error = errors[t] + offset
        slopes[t] -= (garch.fall if error < 0 else garch.rise) * later[t] * error
    return offset


@inlined
def _feasible(weight: float, square: float, h: float, tail: float) -> float:
    """The nearest weight that a Student-t can give this square, with a variance not too far from ``h``."""
    least = (1 + 3 * tail) / (_MOST_CHANGE * (h + tail * square))
    return min(max(weight, least), (1 + 3 * tail) / (h / _MOST_CHANGE**2 + tail * square))


@reduction
def _add_curvature(noise: NoiseRows, tails: Tails) -> None:
    """Make up the weights to the information that skewed errors have, in rows near 0, whose slopes hardly change."""
    errors, weights, h = noise.spare[0], noise.weights, noise.working_h
    information, lacking, room = tails.sd**2 / (1 - tails.skew**2) / (1 - 2 / tails.nu), 0.0, 0.0
    for t in range(len(h)):
        lacking += information / h[t] - weights[t]
        room += 1 / (1 + errors[t] ** 2 / (_SMALL * h[t])) ** 2
    for t in range(len(h) if lacking > 0 else 0):
        weights[t] += lacking / room / (1 + errors[t] ** 2 / (_SMALL * h[t])) ** 2


@reduction
def _balance(noise: NoiseRows, tail: float) -> None:
    """Scale the weights of the falls and of the rises, to get the slopes right in total in the level and the variance.

    Between its mode and 0, a skewed error's slope has the wrong sign for any weight, and mostly the same way.
    """
    errors, slopes, weights, h = noise.spare[0], noise.spare[1], noise.weights, noise.working_h
    level = spread = fall = rise = fall_square = rise_square = 0.0
    for t in range(len(h)):
        own, missing = weights[t] * errors[t], slopes[t] - weights[t] * errors[t]
        level, spread = level + missing, spread + missing * errors[t]
        fall, fall_square = fall + min(own, 0.0), fall_square + min(own, 0.0) * errors[t]
        rise, rise_square = rise + max(own, 0.0), rise_square + max(own, 0.0) * errors[t]
    determinant = fall * rise_square - rise * fall_square
    if determinant < 0:
        of_falls = 1 + (level * rise_square - spread * rise) / determinant
        of_rises = 1 + (spread * fall - level * fall_square) / determinant
        for t in range(len(h)):
            weight = weights[t] * (of_falls if errors[t] < 0 else of_rises)
            weights[t] = _feasible(weight, errors[t] ** 2, h[t], tail)


@reduction
def _match_slopes(noise: NoiseRows, tails: Tails, near: float) -> None:
    """After `_find_slopes`, change ``h`` to give the working likelihood those slopes, as nearly as it can have them.

    Its slope is the error times a weight, which must be positive.
    """
    errors, slopes, weights, h = noise.spare[0], noise.spare[1], noise.weights, noise.working_h
    tail = 1 / (tails.nu - 2)
    for t in range(len(h)):
        square = errors[t] ** 2
        weights[t] = _feasible((slopes[t] * errors[t] + near) / (square + near * h[t]), square, h[t], tail)
    if near:
        _add_curvature(noise, tails)
        for _ in range(2):
            _balance(noise, tail)
    for t in range(len(h)):
        h[t] = max((1 + 3 * tail) / weights[t] - tail * errors[t] ** 2, h[t] / _MOST_CHANGE**2)


@leaf
def start_proposal(noise: NoiseRows, buffer: Floats, table: Floats, rng: np.random.Generator) -> None:
    """After `read_errors`, remember the state, set the working ``h``, and shift the intercepts."""
    notes, values, log_variance = noise.notes, buffer[noise.slots[0] :], _mean_log_variance(noise, buffer)
    tails, shifts = tails_of(values), len(noise.intercepts) > 0
    for slot in noise.intercepts:
        shifts = shifts and table[slot, FREE] > 0
    mode = -tails.mean / tails.sd if shifts else 0.0
    notes[_SCALE], notes[_FREE] = log_variance, table[noise.variances[0], FREE]
    if tails.skew and len(noise.variances) == 1:  # the mode moves with it, so it is better held
        table[noise.variances[0], FREE] = 0.0
    else:
        notes[_SCALE] += _scale_sd(noise, buffer) * rng.standard_normal()
    notes[_RATIO] = -_log_true(noise, buffer)
    noise.proposals[0] += 1
    if noise.proposals[0] == 1:
        noise.pilot[:], notes[_RESPONSE] = 0.0, 1.0
    if _learning_rate(noise):
        _learn(noise, math.exp(log_variance / 2), mode)
    offset = _find_slopes(noise, mode, garch_of(values), tails)
    _match_slopes(noise, tails, _NEAR if tails.skew and (noise.heteroskedastic or not shifts) else 0.0)
    for i in range(len(buffer)):
        noise.saved[i] = buffer[i]
    notes[_SHIFT] = offset * math.exp(notes[_SCALE] / 2) / notes[_RESPONSE]
    for i in range(len(noise.intercepts)):
        slot, noise.saved[len(buffer) + i] = noise.intercepts[i], table[noise.intercepts[i], MEAN]
        buffer[slot], table[slot, MEAN] = buffer[slot] + notes[_SHIFT], table[slot, MEAN] + notes[_SHIFT]


@leaf
def before_block(noise: NoiseRows, buffer: Floats) -> None:
    """Given the errors after any shift."""
    notes = noise.notes
    notes[_RATIO] += _log_working(noise, buffer)
    if notes[_SHIFT] and _learning_rate(noise):
        moved = notes[_LEVEL] - math.exp(_mean_log_variance(noise, buffer) / 2) * np.mean(noise.errors)
        response = min(max(moved / notes[_SHIFT], 0.1), 10.0)
        notes[_RESPONSE] += _learning_rate(noise) * (response - notes[_RESPONSE])


@leaf
def after_block(noise: NoiseRows, buffer: Floats, table: Floats) -> None:
    """Given the errors that the block has left. It restores the priors, and shifts the intercepts back."""
    noise.notes[_RATIO] -= _log_working(noise, buffer)
    table[noise.variances[0], FREE] = noise.notes[_FREE]
    for i in range(len(noise.intercepts)):
        buffer[noise.intercepts[i]] -= noise.notes[_SHIFT]
        table[noise.intercepts[i], MEAN] = noise.saved[len(buffer) + i]


@leaf
def finish_proposal(noise: NoiseRows, buffer: Floats, rng: np.random.Generator) -> None:
    """Given the true errors, keep what the block did or go back to the remembered state."""
    if noise.proposals[0] > UNCORRECTED and not accept(noise.notes[_RATIO] + _log_true(noise, buffer), rng):
        for i in range(len(buffer)):
            buffer[i] = noise.saved[i]
