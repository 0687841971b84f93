"""The options that the factories share: each is declared, checked and documented here, and nowhere else.

A family writes a function that takes its own options and ``**common``, and returns a `Spec`. The decorator `factory`
makes the public function of it, which names every option in its signature and its docstring, and builds the PyMC model.
"""

import difflib
import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypedDict, cast

import numpy as np
import pymc as pm

from .._adjust.adjustment import Adjustment, checked_outliers
from .._adjust.level.holidays import checked_holidays
from .._adjust.level.options import LevelOptions
from .._adjust.level.periods import checked_deseason
from .._adjust.transform import Transform
from .._input.align import align_table
from .._input.series import Series, warn_of_early_end
from .._input.structure import flag, integer, number, one_of
from .._noise.tails import TAILS
from .._noise.volatility import VOLATILITIES
from .._observation.observation import COUNTS, Observation
from .._types import Floats
from .._warn import warn
from ..exceptions import BayestsWarning
from .graph import build
from .inputs import Inputs
from .spec import Spec

type Priors = Mapping[str, Any] | str | None
type Noise = Literal["normal", "student-t", "skew-t"]
type Volatility = Literal["constant", "garch", "gjr"]
type Transformation = Literal["log", "sqrt", "log1p", "logit"] | float | None
type Counts = Literal["poisson", "zero-inflated-poisson"] | None
type Deseason = bool | float | Sequence[float] | Literal["calendar"] | None

_ADJUSTMENTS = ("transform", "outliers", "difference", "observation")
MOST_REGRESSORS = 100


class CommonButDifference(TypedDict, total=False):
    """The types of the `COMMON` options, for a family whose ``difference`` is its own."""

    noise: Noise
    volatility: Volatility
    observation: Counts
    intercept: bool
    trend: bool
    transform: Transformation
    outliers: Any
    deseason: Deseason
    season: int | bool | None
    exog: Any
    exog_effect: Literal["step", "level"]
    holidays: Any
    priors: Priors
    prior_scale: float
    presample: int | None
    name: str | None


class Common(CommonButDifference, total=False):
    """The types of the `COMMON` options."""

    difference: int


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
    period = series.calendar.period if season is True else integer(season, "season", 2)
    if period is None:
        raise ValueError(
            "season=True takes the period from the dates, and y's give none. Pass it, as season=12."
        )
    if period > MOST_REGRESSORS:
        # Checked here because the seasons' columns take memory in proportion to the period times the length.
        if period >= len(series):
            raise ValueError(
                f"A season of period {period:,} needs more values than that, and y has {len(series):,}. "
                "Give a longer series, or leave season out."
            )
        two_cycles = len(series) >= 2 * period  # which deseason needs
        quicker = f"deseason={period}" if two_cycles else "a few sines and cosines of the time as exog"
        warn(
            f"season adds a regressor for each of {period:,} seasons, so sampling is slow. It is much quicker "
            f"with {quicker} in its place.",
            BayestsWarning,
        )
    return period


COMMON = {
    "noise": Option(
        "normal",
        '{"normal", "student-t", "skew-t"}',
        "The Student-t has unit variance, and unknown degrees of freedom ``nu``. For one series, "
        '"skew-t" adds ``skew``, from -1 to 1.',
        lambda value, _: one_of(value, "noise", tuple(TAILS)),
        other_kernels=tuple(TAILS)[1:],
    ),
    "volatility": Option(
        "constant",
        '{"constant", "garch", "gjr"}',
        "With GARCH(1, 1) large errors come in clusters, and ``sigma`` is a long-run sd. Its priors are on "
        "``persistence`` and ``arch_share``, from which ``arch`` and ``garch`` follow. "
        'With "gjr" a fall has the coefficient ``arch + leverage``, which follows from ``fall_share``.',
        lambda value, _: one_of(value, "volatility", tuple(VOLATILITIES)),
        other_kernels=tuple(VOLATILITIES)[1:2],
    ),
    "observation": Option(
        None,
        '{"poisson", "zero-inflated-poisson"}, optional',
        "For counts. The law is then that of their log rate, which is recorded as ``latent``, and its noise gives the "
        "overdispersion. With zero inflation, a count is 0 with probability ``zero_share`` whatever its rate. Only "
        "`ar`, `setar`, `tar`, `star`, `markov_ar`, `arima` and `changepoint` take it.",
        lambda value, _: Observation.checked(value),
        other_kernels=COUNTS[:1],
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
    "transform": Option(
        None,
        '{"log", "sqrt", "log1p", "logit"} or float, optional',
        "Models that function, or this Box-Cox power, of ``y``. A logit is of shares, or of percentages if most values "
        "are above 1. Parameters, priors and thresholds are in "
        "the units that this and the next three options leave; forecasts and imputations are in those of ``y``.",
        lambda value, _: Transform.of(value).kind,
    ),
    "outliers": Option(
        False,
        "bool, list of dates or slice",
        "Takes misrecorded values as missing: those that a search finds, or those at these dates. A slice "
        "includes both its ends.",
        checked_outliers,
    ),
    "deseason": Option(
        False,
        'bool, float, list of floats or "calendar"',
        "Subtracts a seasonal pattern, estimated once, for the periods that the dates imply or for these; and any "
        'calendar events that the series shows, such as paydays and Easter. "calendar" subtracts those alone.',
        checked_deseason,
    ),
    "difference": Option(
        0,
        "{0, 1}",
        "With 1 it models the changes, and the presample is one longer. Other series are not differenced.",
        lambda value, _: integer(value, "difference", 0, 1),
    ),
    "season": Option(
        None,
        "int or True, optional",
        "Adds ``season_effect`` for this period, or for the one that the dates imply. For a period over 100, "
        "``deseason`` is much quicker.",
        _period,
    ),
    "exog": Option(
        None, "array-like or DataFrame, optional", "Regressors, aligned by date, with coefficients ``beta``."
    ),
    "exog_effect": Option(
        "step",
        '{"step", "level"}',
        'With "step" the regressors enter the equation of each step, and the lags carry their effect forward. With '
        '"level" their effects, which may bend, are estimated once and subtracted, and `effects` gives them.',
        lambda value, _: one_of(value, "exog_effect", ("step", "level")),
    ),
    "holidays": Option(
        None,
        "str or dict, optional",
        'Subtracts the effects of holidays: those of a country, as "US" or "AU-VIC", or lists of dates by name, which '
        "should reach as far as any forecast.",
        checked_holidays,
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


def name_of(data: Any) -> str | None:
    """The name of a series, or of a table's only column."""
    name = data.columns[0] if hasattr(data, "columns") else getattr(data, "name", None)
    return name if isinstance(name, str) and name else None


def units_matter(arguments: Mapping[str, Any], threshold: Any) -> bool:
    """Whether a constant added to the transformed series would change the model that the user has asked for."""
    return bool(arguments.get("priors")) or threshold is not None or not arguments.get("intercept", True)


def _check_latent(common: Mapping[str, Any]) -> None:
    """Refuse the options that a latent path cannot take."""
    own = Observation(common["observation"]).own
    remedies = {
        "volatility": "Leave it out; Student-t noise allows for bursts",
        "transform": "Leave it out"
        + (", and transform the path in your model" if own else ": the law is of the log rate"),
        "difference": "For a path that wanders, use arima, whose difference is part of its law",
    }
    if own:
        remedies |= {"outliers": "Leave those rows out of your likelihood", "deseason": "Use season="}
        remedies |= dict.fromkeys(("holidays", "exog_effect"), "Add such effects to the path in your model")
    for name, remedy in remedies.items():
        if common[name] and common[name] != COMMON[name].default:
            what = "latent" if own else f"observation={common['observation']!r}"
            raise ValueError(f"{what} does not go with {name}. {remedy}.")


def unadjusted_inputs(
    y: Any,
    series: Series,
    options: dict[str, Any],
    arguments: Mapping[str, Any],
    z: tuple[Any, Floats] | None = None,
) -> Inputs:
    """Add a factory's common ``arguments`` to its family's own ``options``.

    ``series`` is the validated form of the user's ``y``, and ``z`` any threshold variable, as given and as aligned with
    it.
    """
    priors, exog = arguments.get("priors"), arguments.get("exog")
    if not (priors is None or isinstance(priors, Mapping) or (isinstance(priors, str) and priors == "paper")):
        raise ValueError(f'priors must be a dict from names to distributions, or "paper", not {priors!r}.')
    if not isinstance(y, Series):  # whoever made a Series of it has already warned
        warn_of_early_end(series)
    arrays, names = {} if z is None else {"z": z[1]}, list[str]()
    if exog is not None:
        arrays["exog"], names = align_table(y, series, exog)
        integer(len(names), "The number of exog columns", 1, MOST_REGRESSORS)
    common = common_options(arguments, series)
    if common["observation"]:
        _check_latent(common)
    options = common | {"paper": isinstance(priors, str), "exog": names} | options
    own_priors = dict(priors) if isinstance(priors, Mapping) else {}
    return Inputs(series, options, arrays, own_priors, z_name=None if z is None else name_of(z[0]))


def adjustment_of(inputs: Inputs, *, keep_units: bool = False) -> Adjustment:
    """What the options of some `unadjusted_inputs` ask for."""
    options, arrays = inputs.options, inputs.arrays
    level = LevelOptions.of(options, inputs.series, arrays.get("exog"), arrays.get("z"))
    asked = {name: options[name] for name in _ADJUSTMENTS}
    made = Adjustment.estimate(inputs.series, **asked, level=level, z=arrays.get("z"), keep_units=keep_units)
    if options["exog_effect"] == "level" and not options["exog"]:
        warn('exog_effect="level" was given without exog, so the model has no regressors.', BayestsWarning)
    return made


def common_inputs(
    y: Any,
    series: Series,
    options: dict[str, Any],
    arguments: Mapping[str, Any],
    z: tuple[Any, Floats] | None = None,
) -> Inputs:
    """`unadjusted_inputs`, adjusted."""
    inputs = unadjusted_inputs(y, series, options, arguments, z)
    adjustment = adjustment_of(inputs, keep_units=units_matter(arguments, options.get("threshold")))
    if adjustment.exog is not None:  # so the law has no regressors
        arrays = {name: values for name, values in inputs.arrays.items() if name != "exog"}
        inputs = replace(inputs, options=inputs.options | {"exog": []}, arrays=arrays)
    return inputs.adjusted(adjustment) if adjustment.active else inputs


def _signature(describe: Callable[..., Spec], without: Collection[str]) -> inspect.Signature:
    """The function's own parameters, and in place of ``**common`` the options that those leave."""
    own = {name: p for name, p in inspect.signature(describe).parameters.items() if p.kind != p.VAR_KEYWORD}
    common = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=Common.__annotations__[name],
        )
        for name, option in COMMON.items()
        if name not in own and name not in without
    ]
    return inspect.Signature([*own.values(), *common], return_annotation=pm.Model)


def _docstring(text: str, names: Collection[str]) -> str:
    """End the Parameters with the common options among ``names`` that the text does not describe itself."""
    before, heading, examples = inspect.cleandoc(text).partition("\n\nExamples\n")
    described = ", ".join(re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?$", before)).split(", ")
    for name in names:
        if name in COMMON and name not in described:
            indented = textwrap.indent(textwrap.fill(COMMON[name].text, 100), "    ")
            before += f"\n{name} : {COMMON[name].kind}\n{indented}"
    return before + heading + examples


class factory:
    """Decorates a function that returns a `Spec`. The family takes every `COMMON` option but those ``without``.

    It refuses an ``observation`` unless its path may be ``latent``, for which it fills in the hooks of
    `_kernels.latent`.
    """

    def __init__(self, *, without: Collection[str] = (), latent: bool = False) -> None:
        self.without, self.latent = without, latent

    def __call__[**P](self, describe: Callable[P, Spec]) -> Callable[P, pm.Model]:
        signature = _signature(describe, self.without)

        @functools.wraps(describe)
        def checked(*args: P.args, **kwargs: P.kwargs) -> Spec:
            for unknown in (name for name in kwargs if name not in signature.parameters):
                close = difflib.get_close_matches(unknown, signature.parameters, 1)
                raise TypeError(
                    f"{describe.__name__}() got an unexpected keyword argument {unknown!r}"
                    + (f". Did you mean {close[0]!r}?" if close else "")
                )
            if not self.latent and Observation.checked(kwargs.get("observation")):
                raise ValueError(
                    f"{describe.__name__} needs its series to be seen directly, so it takes no observation and cannot "
                    "be latent. Use ar, setar, tar, star, markov_ar, arima or changepoint."
                )
            return describe(*args, **kwargs)

        @functools.wraps(checked)
        def public(*args: P.args, **kwargs: P.kwargs) -> pm.Model:
            spec = checked(*args, **kwargs)
            spec.advise()
            return build(spec, kwargs.get("name"))  # type: ignore[arg-type]

        vars(checked)["__signature__"] = vars(public)["__signature__"] = signature
        vars(public)["may_be_latent"] = self.latent
        public.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()} | {
            "return": pm.Model
        }
        public.__doc__ = _docstring(describe.__doc__ or "", signature.parameters)
        return public


def spec_of(public: Callable[..., pm.Model]) -> Callable[..., Spec]:
    """The function behind a public factory, which takes the same arguments and stops short of the PyMC model."""
    return cast(Callable[..., Spec], vars(public)["__wrapped__"])
