"""The one rule for structure, and the checks on plain options.

An integer fixes a choice, a range makes it unknown with a uniform prior, a dict gives prior weights, and a tuple
gives one of these for each regime or side. All become rows of probabilities over 0, 1, 2, ...
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

type Choice = int | range | Mapping[int, float]
type Choices = Choice | tuple[Choice, ...]
type LagSet = Sequence[int] | Mapping[int, float]
type LagSets = LagSet | tuple[LagSet, ...]

MOST_LAGS = 60
FURTHEST_LAG = 1000


def is_integer(value: Any) -> bool:
    """Whether a value is a whole number by type. A bool is not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """A whole number within limits."""
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if value > most:
        raise ValueError(f"{name} of {value} is past the limit of {most}; choose a smaller one.")
    return int(value)


def number(value: Any, name: str, low: float, high: float, *, ends: bool = False) -> float:
    """A real number between limits, which it may equal only with ``ends``."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (low < float(value) < high or (ends and value in (low, high))):
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    """True or False, and nothing that merely looks like one."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(value: Any, name: str, allowed: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
    return value


def trimming(value: Any) -> float:
    """``trim``: a count if it is an integer, else a share."""
    return integer(value, "trim", 1) if is_integer(value) else number(value, "trim, as a share,", 0, 1)


def least_count(trim: float, n: int) -> int:
    """``ceil(trim * n)``, without the rounding error that makes 0.07 * 100 into 8."""
    return int(trim) if is_integer(trim) else max(math.ceil(round(trim * n, 9)), 1)


def weights(choice: Any, name: str, least: int, most: int) -> list[float]:
    """The prior probabilities of 0, 1, ... up to the largest candidate."""
    if is_integer(choice):
        choice = {choice: 1.0}
    elif isinstance(choice, range):
        for end in (*choice[:1], *choice[-1:]):
            integer(end, name, least, most)
        choice = dict.fromkeys(choice, 1.0)
    elif not isinstance(choice, Mapping):
        raise TypeError(
            f"{name} must be an integer (fixed), a range (unknown) or a dict of prior weights, not {choice!r}."
        )
    table = {
        integer(value, name, least, most): number(
            weight, f"The weight of {name} {value}", 0, math.inf, ends=True
        )
        for value, weight in choice.items()
    }
    total = sum(table.values())
    if not 0 < total < math.inf:
        raise ValueError(
            f"{name} has no candidate; give a range that is not empty, or finite positive weights."
        )
    return [table.get(value, 0.0) / total for value in range(max(v for v in table if table[v]) + 1)]


def _each(choices: Any, name: str, count: int | None) -> Sequence[Any]:
    if not isinstance(choices, tuple):
        return [choices]
    if count is None:
        raise TypeError(f"{name} is a tuple, but this model has one {name} for all; give it without a tuple.")
    if len(choices) != count:
        raise ValueError(
            f"{name} has {len(choices)} entries, but the model needs {count}, one for each regime or side."
        )
    return choices


def weights_each(choices: Any, name: str, least: int, most: int, count: int | None) -> list[list[float]]:
    """`weights` for each of ``count`` regimes or sides, as rows of one length. A single row serves them all."""
    rows = [weights(choice, name, least, most) for choice in _each(choices, name, count)]
    return [row + [0.0] * (max(map(len, rows)) - len(row)) for row in rows]


def _inclusion(lags: Any) -> dict[int, float]:
    if isinstance(lags, range):
        integer(len(lags), "The number of lags", 1, MOST_LAGS)
        lags = dict.fromkeys(lags, 0.5)
    elif isinstance(lags, list | np.ndarray):
        if len(set(lags)) < len(lags):
            raise ValueError(f"lags repeats a lag: {lags}.")
        lags = dict.fromkeys(lags, 1.0)
    elif not isinstance(lags, Mapping):
        raise TypeError(
            "lags must be a list (fixed), a range (an unknown subset), a dict of inclusion probabilities, "
            f"or a tuple with one of these for each regime, not {lags!r}."
        )
    return {
        integer(lag, "A lag", 1, FURTHEST_LAG): number(
            chance, f"The probability of lag {lag}", 0, 1, ends=True
        )
        for lag, chance in lags.items()
    }


def lag_options(order: Any, lags: Any, default: Choice, count: int | None = None) -> dict[str, Any]:
    """``order`` or ``lags`` as the options ``lags`` (p,), ``order`` (row, p + 1) and ``inclusion`` (row, p)."""
    if lags is None:
        rows = weights_each(default if order is None else order, "order", 0, MOST_LAGS, count)
        largest = len(rows[0]) - 1
        return {"lags": list(range(1, largest + 1)), "order": rows, "inclusion": [[1.0] * largest]}
    if order is not None:
        raise ValueError("Give order or lags, not both: lags=[1, 2] is the same as order=2.")
    tables = [_inclusion(each) for each in _each(lags, "lags", count)]
    union = sorted({lag for table in tables for lag in table if table[lag]})
    integer(len(union), "The number of lags", 0, MOST_LAGS)
    return {
        "lags": union,
        "order": [[0.0] * len(union) + [1.0]],
        "inclusion": [[table.get(lag, 0.0) for lag in union] for table in tables],
    }
