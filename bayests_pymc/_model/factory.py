"""The options that the factories share: each is declared, checked and documented here, and nowhere else.

A factory takes one by naming it in its signature. It passes ``locals()`` to `common_inputs`, and is decorated with
`documents_common_options`.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._adjust.adjustment import Adjustment, checked_outliers
from .._adjust.periods import checked_periods
from .._adjust.transform import Transform
from .._input.align import align_table
from .._input.series import Series, warn_of_early_end
from .._input.structure import flag, integer, number, one_of
from .._types import Floats
from .inputs import Inputs
from .spec import Spec

type Noise = Literal["normal", "student-t"]
type Volatility = Literal["constant", "garch"]
type Transformation = Literal["log", "sqrt"] | float | None
type Deseason = bool | float | Sequence[float] | None

ADJUSTMENTS = ("transform", "outliers", "deseason", "difference")
MOST_REGRESSORS = 100


class Option(NamedTuple):
    """An argument of several factories."""

    default: Any  # also what is meant by a factory that lacks the argument, or a fit saved before it existed
    kind: str  # as the docstring gives it
    text: str
    check: Callable[[Any, Series], Any] | None = None  # gives the JSON for ``Inputs.options``
    other_kernels: tuple[Any, ...] = ()  # values that run kernels of their own, for ``bayests --compile``


def _period(season: Any, series: Series) -> int | None:
    if season is None or season is False:
        return None
    if season is not True:
        return integer(season, "season", 2, MOST_REGRESSORS)
    if series.calendar.period is None:
        raise ValueError(
            "season=True takes the period from the dates, and y's give none. Pass it, as season=12."
        )
    if series.calendar.period > MOST_REGRESSORS:
        raise ValueError(
            f"season=True gives y's {series.calendar.frequency} dates a period of {series.calendar.period:,}, and "
            f"the limit is {MOST_REGRESSORS}. Aggregate y, or pass a few sines and cosines of the time as exog."
        )
    return series.calendar.period


COMMON = {
    "noise": Option(
        "normal",
        '{"normal", "student-t"}',
        "The Student-t has unit variance, and unknown degrees of freedom ``nu``.",
        lambda value, _: one_of(value, "noise", ("normal", "student-t")),
        other_kernels=("student-t",),
    ),
    "volatility": Option(
        "constant",
        '{"constant", "garch"}',
        "With GARCH(1, 1) large errors come in clusters, and ``sigma`` is a long-run sd. Its priors are on "
        "``persistence`` and ``arch_share``, from which ``arch`` and ``garch`` follow.",
        lambda value, _: one_of(value, "volatility", ("constant", "garch")),
        other_kernels=("garch",),
    ),
    "transform": Option(
        None,
        '{"log", "sqrt"} or float, optional',
        "Models the log, the square root or this Box-Cox power of ``y``. Parameters, priors and thresholds are in "
        "the units that this and the next three options leave; forecasts and imputations are in those of ``y``.",
        lambda value, _: Transform.of(value).kind,
    ),
    "outliers": Option(
        False,
        "bool or list of dates",
        "Takes misrecorded values as missing: those that a search finds, or those at these dates.",
        checked_outliers,
    ),
    "deseason": Option(
        False,
        "bool, float or list of floats",
        "Subtracts a seasonal pattern, estimated once, for the periods that the dates imply or for these.",
        lambda value, series: list(checked_periods(value, series)),
    ),
    "difference": Option(
        0,
        "{0, 1}",
        "With 1 it models the changes, and the presample is one longer. Other series are not differenced.",
        lambda value, _: integer(value, "difference", 0, 1),
    ),
    "intercept": Option(
        True, "bool", "Whether the mean has a constant.", lambda value, _: flag(value, "intercept")
    ),
    "trend": Option(
        False,
        "bool",
        "Whether the mean has a term ``slope * t``, with ``t`` 0 at the first value.",
        lambda value, _: flag(value, "trend"),
    ),
    "season": Option(
        None,
        "int or True, optional",
        "Adds ``season_effect`` for this period, or for the one that the dates imply.",
        _period,
    ),
    "exog": Option(
        None, "array-like or DataFrame, optional", "Regressors, aligned by date, with coefficients ``beta``."
    ),
    "priors": Option(
        None,
        'dict or "paper", optional',
        "Priors by parameter name, in the units of ``y``. The rest are scaled to the data.",
    ),
    "prior_scale": Option(
        1.0,
        "float",
        "Multiplies the sd of default and paper priors on coefficients.",
        lambda value, _: number(value, "prior_scale", 0, np.inf),
    ),
    "presample": Option(
        None,
        "int, optional",
        "How many leading values are conditioned on. By default the fewest possible.",
        lambda value, _: None if value is None else integer(value, "presample", 0),
    ),
    "name": Option(
        None, "str, optional", "Nests the model in an enclosing one, as ``name::sigma`` and so on."
    ),
}


def common_options(arguments: Mapping[str, Any], series: Series) -> dict[str, Any]:
    """The checked values of the common options, which take their defaults where ``arguments`` lacks them."""
    return {
        name: option.check(arguments.get(name, option.default), series)
        for name, option in COMMON.items()
        if option.check
    }


def distinguishing_options(spec: Spec) -> dict[str, Any]:
    """A spec's options, less the later common ones at their defaults, so that adding one changes no fingerprint."""
    defaults = common_options({}, spec.series)
    return {
        name: value
        for name, value in spec.options.items()
        if name in spec.first_options or name not in defaults or value != defaults[name]
    }


def common_inputs(
    arguments: Mapping[str, Any],
    series: Series,
    options: dict[str, Any],
    arrays: Mapping[str, Floats] | None = None,
) -> Inputs:
    """Add the common options among a factory's ``arguments`` to its family's own ``options``.

    ``series`` is the validated form of the argument ``y``, and ``arrays`` are any others aligned with it. The result's
    series has been adjusted. A family that sees to one of the `ADJUSTMENTS` itself passes that one's default.
    """
    priors, exog = arguments.get("priors"), arguments.get("exog")
    if not (priors is None or isinstance(priors, Mapping) or (isinstance(priors, str) and priors == "paper")):
        raise ValueError(f'priors must be a dict from names to distributions, or "paper", not {priors!r}.')
    if not isinstance(arguments["y"], Series):  # whoever made a Series of it has already warned
        warn_of_early_end(series)
    arrays, names = dict(arrays or {}), list[str]()
    if exog is not None:
        arrays["exog"], names = align_table(arguments["y"], series, exog)
        integer(len(names), "The number of exog columns", 1, MOST_REGRESSORS)
    common = common_options(arguments, series)
    adjustment = Adjustment.estimate(series, **{name: common[name] for name in ADJUSTMENTS})
    options = common | {"paper": isinstance(priors, str), "exog": names} | options
    inputs = Inputs(series, options, arrays, dict(priors) if isinstance(priors, Mapping) else {})
    return inputs.adjusted(adjustment) if adjustment.active else inputs


def documents_common_options[F: Callable[..., Any]](factory: F) -> F:
    """End a factory's Parameters with the common options that it takes and does not describe itself."""
    before, heading, examples = inspect.cleandoc(factory.__doc__ or "").partition("\n\nExamples\n")
    described = ", ".join(re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?$", before)).split(", ")
    for name in inspect.signature(factory).parameters:
        if name in COMMON and name not in described:
            text = textwrap.indent(textwrap.fill(COMMON[name].text, 100), "    ")
            before += f"\n{name} : {COMMON[name].kind}\n{text}"
    factory.__doc__ = before + heading + examples
    return factory
