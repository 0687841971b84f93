"""Phrases that the families share when they say in plain words what a fit has found."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.spec import Spec


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def noun(spec: Spec) -> str:
    """What one number of the modelled series is to the user."""
    return "change" if spec.adjustment.difference else "value"


def latest(coefficients: Any, thing: str) -> str:
    """As in "the last 3 values", up to the last lag (the last axis) with a coefficient. Empty if none has."""
    used = np.flatnonzero(np.atleast_2d(np.nan_to_num(coefficients)).any(axis=0))
    if not len(used):
        return ""
    return f"the last {thing}" if used[-1] == 0 else f"the last {used[-1] + 1} {thing}s"


def earlier(spec: Spec, delay: int, *, of_z: bool = False) -> str:
    """The variable that decides the regime."""
    when = {0: "at the same time", 1: "one step earlier"}.get(delay, f"{delay} steps earlier")
    return f"{'z' if of_z else f'the {noun(spec)}'} {when}"


def levels(spec: Spec, values: Any, *, of_z: bool = False) -> str:
    """Some thresholds, in the user's units."""
    values, made, units = np.atleast_1d(values), spec.adjustment, ""
    inverse = made.transform.inverse
    if not of_z:
        if not made.difference:
            values = inverse(values)
        elif made.transform.kind == "log":
            values, units = 100 * np.expm1(values), " percent"
        elif made.transform.kind is not None:
            level = made.levels[~np.isnan(made.levels)][-1]
            values, units = inverse(level + values) - inverse(level), " at the series' latest level"
        units += ", seasonally adjusted" * bool(made.patterns)
    return "about " + listed([f"{x:,.0f}" if 100 <= abs(x) < 1e12 else f"{x:.3g}" for x in values]) + units
