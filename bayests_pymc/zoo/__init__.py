"""One folder a family, and the table of them. Import the factories from `bayests_pymc`; these modules are private."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pymc as pm

from .._model.priors import Values

# Under their own names, most factories would hide the folders that they come from.
from .arima.factory import arima as _arima
from .edtar.factory import edtar as _edtar
from .markov.factory import markov_ar as _markov_ar
from .mtar.factory import mtar as _mtar
from .rcar.factory import rcar as _rcar
from .spline.factory import spline_ar as _spline_ar
from .star.factory import star as _star
from .tar import factories as _threshold
from .tvar.factory import tvar as _tvar

type Factory = Callable[..., pm.Model]


@dataclass(frozen=True)
class Role:
    """How `analyze` fits a family, and counts it in the verdicts."""

    weight: float  # its prior probability
    # From how many lags the series can bear and the presample's length, to the factory's options.
    options: Callable[[int, int], dict[str, Any]]
    nonlinear: bool | Callable[[Values], Any] = False  # whether its mean is, or in which draws
    root: str | None = None  # the variable that is 1 at a unit root, if the model itself decides that
    differences: tuple[int, ...] = (0, 1)  # otherwise, those that it may be fitted with
    always_levels: bool = False  # whether it is fitted to the levels even where a unit root seems sure
    about_a_trend: bool = False  # whether without a unit root it returns to a trend, and not to a mean
    narrowed: dict[str, float] = field(default_factory=dict)  # factors on the sds of some default priors
    forecasts: float = 0.2  # multiplies its weight in a forecast, where the simplest model is hard to beat


def _few(most: int, least: int = 1) -> dict[int, float]:
    """Prior weights on an order or a delay that halve with each step from 1, but for the largest if it is long."""
    halving = {value: max(0.5 ** abs(value - 1), 0.05) for value in range(least, most + 1)}
    return halving | ({most: 1.0} if most > _USUAL_LAGS else {})


def _lasting(draws: Values) -> Any:
    """Hidden regimes that do not last are only a skewed noise, and leave the mean linear."""
    return draws["stay"].sum(axis=-1) > 1.5


def _threshold_options(lags: int, least_delay: int = 1) -> dict[str, Any]:
    structure = {
        "regimes": {2: 0.8, 3: 0.2} if lags > 2 else 2,
        "order": _few(lags, 0),
        "delay": _few(lags, least_delay),
    }
    return structure | {"shared_variance": True}


_USUAL_LAGS = 3


@dataclass(frozen=True)
class Family:
    """A public factory, as `fit_zoo`, the command and the tests of every family need to know it."""

    factory: Factory
    rival: Factory | None = None  # what `fit_zoo` calls instead, if the default overlaps another family
    needs_z: bool = False  # whether a threshold variable follows ``y``
    by_default: bool = True  # whether `fit_zoo` fits it without being asked to by name
    tests_unit_root: bool = False
    other_kernels: tuple[dict[str, Any], ...] = ()  # options that run more kernels than its default
    role: Role | None = None  # None keeps it out of `analyze`
    vector: bool = False  # whether ``y`` is several series, which keeps it out of `fit_zoo`


FAMILIES = {
    "ar": Family(_threshold.ar, role=Role(0.14, lambda lags, room: {"order": range(room)})),
    "setar": Family(
        _threshold.setar,
        partial(_threshold.without_linear, _threshold.setar),
        role=Role(0.24, lambda lags, _: _threshold_options(lags), nonlinear=True, always_levels=True),
    ),
    "tar": Family(
        _threshold.tar,
        partial(_threshold.without_linear, _threshold.tar),
        needs_z=True,
        role=Role(0.24, lambda lags, _: _threshold_options(lags, 0), nonlinear=True),
    ),
    "mtar": Family(
        _mtar,
        tests_unit_root=True,
        role=Role(
            0.04,
            lambda lags, _: {"order": _few(lags, 0)},
            nonlinear=True,
            differences=(0,),
        ),
    ),
    "edtar": Family(
        _edtar,
        other_kernels=({"lags": range(1, 3), "window": 1, "delay": 1},),
        role=Role(
            0.06,
            lambda lags, _: {
                "order": _few(lags),
                "window": range(min(lags, 2)),
                "delay": _few(1 + (lags > 2)),
                "shared_variance": True,
            },
            nonlinear=True,
        ),
    ),
    "rcar": Family(
        _rcar,
        other_kernels=({"unit_root": 0.5}, {"trend": True}),
        role=Role(0.02, lambda lags, _: {"order": _few(lags)}),
    ),
    "spline_ar": Family(
        _spline_ar,
        tests_unit_root=True,
        role=Role(
            0.1,
            lambda _, room: {"order": range(min(room, 5)), "n_knots": _few(3, 0), "jumps": True},
            root="unit_root",
            about_a_trend=True,
            # An ARIMA expects a small drift. A trend must not lose to it only for having a vaguer slope.
            narrowed={"slope": 0.5, "slope_change": 0.5},
            forecasts=0.03,
        ),
    ),
    "arima": Family(
        _arima,
        by_default=False,
        tests_unit_root=True,
        role=Role(0.24, lambda lags, _: {"order": range(lags + 1)}, root="difference", forecasts=1.0),
    ),
    "star": Family(
        _star,
        by_default=False,
        role=Role(
            0.1,
            lambda lags, _: {"order": _few(lags), "delay": _few(lags)},
            nonlinear=True,
        ),
    ),
    "tvar": Family(_tvar, needs_z=True, vector=True),
    "markov_ar": Family(
        _markov_ar,
        by_default=False,
        role=Role(
            0.06,
            lambda lags, _: {"regimes": 2, "order": _few(lags, 0), "switching": "intercept"},
            nonlinear=_lasting,
        ),
    ),
}
"""By the factory's name. New families go last, since `fit_zoo` gives out its random streams in this order."""

UNIVARIATE = {label: family for label, family in FAMILIES.items() if not family.vector}

BASELINE = "ar"
"""The linear model, against which the others are judged."""

VECTOR_BASELINE: Factory = partial(_tvar, regimes=1)
"""The same for several series."""

LINEAR = "arima"
"""The richer linear model, under which `analyze` settles transforms and noise."""
