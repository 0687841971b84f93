"""What the families share when they write their equations, and say in plain words what a fit has found."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from .._display import listed, plain_number
from .._model.spec import Spec
from .._types import Floats, Values

_LONGEST_NAME = 24  # characters, past which a name that comes in every term would bury the equation
_SYMBOLS = {"t", "e", "u", "h", "y", "z", "error", "sigma"}  # which the equations use for themselves


# Names


def _reads_as_a_name(name: str) -> bool:
    return name[:1].isalpha() and name not in _SYMBOLS


def series_name(spec: Spec) -> str:
    """The user's name for the series, if it can stand in a formula, and otherwise "y"."""
    name = spec.series.name or ""
    return name if _reads_as_a_name(name) and len(name) <= _LONGEST_NAME else "y"


def z_name(spec: Spec) -> str:
    """Likewise for the threshold variable. One made from the series, as by ``y.diff()``, has the series' name."""
    name = spec.inputs.z_name or ""
    return name if _reads_as_a_name(name) and name != spec.series.name else "z"


def _quantity(spec: Spec) -> str:
    """What the law is about, before any transform."""
    return f"rate of {series_name(spec)}" if spec.adjustment.observation.counts else series_name(spec)


def symbol(spec: Spec) -> str:
    """The modelled series in an equation. If it was adjusted it is "y", which `summary` then defines."""
    return "y" if spec.adjustment.changes_units else series_name(spec)


def modelled_name(spec: Spec) -> str:
    """The modelled series where no definition follows, as in "Δlog(sales)"."""
    made, name = spec.adjustment, _quantity(spec)
    transformed = made.transform.describe(f"adjusted {name}" if made.level else name)
    return f"Δ{transformed}" if made.difference else transformed


def noun(spec: Spec) -> str:
    """What one number of the modelled series is to the user."""
    return (
        "rate" if spec.adjustment.observation.counts else "change" if spec.adjustment.difference else "value"
    )


def delayed(name: str, delay: int) -> str:
    """As in "temp[t-1]", or "temp" with no delay."""
    return f"{name}[t-{delay}]" if delay else name


# Equations


def linear_text(terms: Iterable[tuple[Any, str]]) -> str:
    """A sum such as "0.5 - 1.2 y[t-1]" from (coefficient, text) pairs. Zeros are left out."""
    parts = [f"{'-' if c < 0 else '+'} {plain_number(abs(c))} {text}".rstrip() for c, text in terms if c != 0]
    joined = " ".join(parts) or "0"
    return joined.removeprefix("+ ") if joined[0] != "-" else "-" + joined[2:]


def regressor_terms(spec: Spec, estimates: Values, regime: Any = ...) -> list[tuple[Any, str]]:
    """The intercept and the regressors, for `linear_text`."""
    terms = [(estimates["intercept"][regime], "")]
    if "slope" in estimates:
        terms.append((estimates["slope"][regime], "t"))
    if "season_effect" in estimates:
        terms += zip(
            estimates["season_effect"][regime], (f"season{s}[t]" for s in spec.coords["season"]), strict=True
        )
    if "beta" in estimates:
        terms += zip(
            estimates["beta"][regime], (f"{name}[t]" for name in spec.coords["regressor"]), strict=True
        )
    return terms


def lag_terms(coefficients: Any, name: str, lags: Iterable[int]) -> list[tuple[Any, str]]:
    """The lags of one variable, for `linear_text`."""
    return [(c, delayed(name, lag)) for c, lag in zip(coefficients, lags, strict=True)]


def minus(variable: str, threshold: float) -> str:
    """As in "y[t-1] + 0.5", for a threshold of -0.5."""
    return f"{variable} {'+' if threshold < 0 else '-'} {plain_number(abs(threshold), 4)}"


def regime_heading(regime: int, condition: str, in_users_units: str | None = None) -> str:
    """The line above a regime's equation. The number is its place in the tables of estimates."""
    return f"regime {regime}, when {condition}" + (
        f" (that is, {in_users_units}):" if in_users_units else ":"
    )


# Thresholds


def thresholds_of(estimates: Values) -> Floats:
    """The thresholds between the regimes that some estimates have, in order."""
    return np.asarray(np.sort(estimates["threshold"][: int(estimates["n_regimes"]) - 1]))


def between(variable: str, thresholds: Any, unit: str = "", remark: str = "") -> list[str]:
    """The conditions into which some thresholds cut a variable, from the lowest up. None if there is no threshold."""
    ends = [plain_number(x, 4) + unit for x in np.sort(np.atleast_1d(thresholds))]
    if not ends:
        return []
    middle = [f"{low} < {variable} ≤ {high}" for low, high in pairwise(ends)]
    return [text + remark for text in (f"{variable} ≤ {ends[0]}", *middle, f"{variable} > {ends[-1]}")]


def in_users_units(spec: Spec, values: Any, *, change: bool = False) -> tuple[Floats, str, str]:
    """Values of the modelled series, or of its ``change``, as the user would give them, with a unit and a remark."""
    values, made, unit, remark = np.atleast_1d(values), spec.adjustment, "", ""
    inverse, differences = made.transform.inverse, made.difference + change
    if not differences:
        values = inverse(values)
    elif made.transform.kind == "log":
        values, unit = (
            (100 * np.expm1(values), "%") if differences == 1 else (100 * values, " percentage points")
        )
    elif made.transform.kind is not None:
        level = made.levels[~np.isnan(made.levels)][-1]
        values, remark = inverse(level + values) - inverse(level), " at the series' latest level"
    if made.level:
        remark += ", after adjustment" if made.level.effects else ", seasonally adjusted"
    return values, unit, remark


def own_conditions(spec: Spec, thresholds: Any, delay: int, *, change_over: int = 0) -> list[str]:
    """`between` in the user's units, for thresholds on the series' own past, or on its change over some steps."""
    variable = delayed(_quantity(spec), delay)
    for _ in range(spec.adjustment.difference + bool(change_over)):
        variable = f"change in {variable}"
    if change_over > 1:
        variable += f" over {change_over} steps"
    return between(variable, *in_users_units(spec, thresholds, change=bool(change_over)))


# Sentences


def latest(coefficients: Any, thing: str) -> str:
    """As in "the last 3 values", up to the last lag (the last axis) with a coefficient. Empty if none has."""
    used = np.flatnonzero(np.atleast_2d(np.nan_to_num(coefficients)).any(axis=0))
    if not len(used):
        return ""
    return f"the last {thing}" if used[-1] == 0 else f"the last {used[-1] + 1} {thing}s"


def earlier(spec: Spec, delay: int, *, of_z: bool = False) -> str:
    """The variable that decides the regime."""
    when = {0: "at the same time", 1: "one step earlier"}.get(delay, f"{delay} steps earlier")
    return f"{z_name(spec) if of_z else f'the {noun(spec)}'} {when}"


def about(values: Any, unit: str = "", remark: str = "") -> str:
    """As in "about 1.2% and 3%"."""
    return f"about {listed([plain_number(x) + unit for x in np.atleast_1d(values)])}{remark}"


def levels(spec: Spec, values: Any, *, of_z: bool = False, change: bool = False) -> str:
    """Some thresholds, in the user's units."""
    return about(values) if of_z else about(*in_users_units(spec, values, change=change))
