"""One folder a family, and the table of them. Import the factories from `bayests_pymc`; these modules are private."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import pymc as pm

from .._input.series import Series
from .._model.factory import spec_of
from .._model.spec import Spec

# Under their own names, most factories would hide the folders that they come from.
from .arima.factory import arima as _arima
from .edtar.factory import edtar as _edtar
from .markov.factory import markov_ar as _markov_ar
from .mtar.factory import mtar as _mtar
from .rcar.factory import rcar as _rcar
from .spline.factory import spline_ar as _spline_ar
from .star.factory import star as _star
from .tar import factories as _threshold
from .tar.breaks.factory import changepoint as _changepoint
from .tvar.factory import tvar as _tvar
from .tvar.vecm.factory import tvecm as _tvecm

type Factory = Callable[..., pm.Model]

USUAL_LAGS = 3
"""The most lags that `analyze` tries, unless a linear model needs more. A judgement, for regimes with few values."""


class Lags(NamedTuple):
    """How far back `analyze` lets the models of one series look."""

    usual: int  # `USUAL_LAGS`, or fewer on a short series
    needed: (
        int  # or as many as the best linear model uses, which a nonlinear one needs to be judged on its shape
    )
    most: int  # that the presample has room for, beside a difference
    errors: int = 2  # the most past errors of a moving average


@dataclass(frozen=True)
class AnalyzeSettings:
    """How `analyze` fits a family, and weighs it."""

    weight: float
    """Its prior probability.

    Without ``z``, the linear families share about a half and the nonlinear ones the rest. Their shares are
    judgements, which favour the families that are most used and most general. Verdicts are brought back to even odds.
    """
    options: Callable[[Lags], dict[str, Any]]  # of its factory
    root: str | None = None  # the variable that is 1 at a unit root, if the model itself decides that
    differences: tuple[int, ...] = (0, 1)  # otherwise, those that it may be fitted with
    always_levels: bool = False  # whether it is fitted to the levels even where a unit root seems sure
    rare_regime: bool = False  # whether it is also tried with a low ``trim``, where the series calls for that
    about_a_trend: bool = False  # whether without a unit root it returns to a trend, and not to a mean
    narrowed: dict[str, float] = field(default_factory=dict)  # factors on the sds of some default priors
    # Multiplies its weight in a forecast, where the ARIMA is hard to beat. Tuned on about 300 series of M3.
    forecasts: float = 0.2


def _few(most: int, least: int = 1) -> dict[int, float]:
    """Prior weights on an order or a delay that halve with each step from 1, down to a floor that keeps each in reach.

    A largest value beyond the usual ones is there because the linear model needs it, and so gets full weight.
    """
    halving = {value: max(0.5 ** abs(value - 1), 0.05) for value in range(least, most + 1)}
    return halving | ({most: 1.0} if most > USUAL_LAGS else {})


def _threshold_options(lags: Lags, least_delay: int = 1) -> dict[str, Any]:
    return {
        "regimes": {2: 0.8, 3: 0.2} if lags.needed >= USUAL_LAGS else 2,  # a short series cannot fill three
        "order": _few(lags.needed, 0),
        "delay": _few(lags.needed, least_delay),
        "shared_variance": True,
    }


def _edtar_options(lags: Lags) -> dict[str, Any]:
    return {
        "order": _few(lags.needed),
        "window": range(min(lags.needed, 2)),
        "delay": _few(2 if lags.needed >= USUAL_LAGS else 1),
        "shared_variance": True,
    }


_BREAKS = {1: 0.6, 2: 0.25, 3: 0.15}
_SHORTEST_REGIME = 3  # two odd values in a row are more often outliers


def _shift_options(lags: Lags) -> dict[str, Any]:
    """A change in the intercept moves a persistent series slowly, so a sudden shift needs a model of its own."""
    order = _few(min(lags.needed, lags.most) - 1, 0)
    return {"order": order, "n_knots": _BREAKS, "flat": True, "unit_root": 0, "trim": _SHORTEST_REGIME}


def _break_options(lags: Lags) -> dict[str, Any]:
    """A variance that changes is no structural break."""
    order = _few(lags.needed, 0)
    return {"order": order, "breaks": _BREAKS, "switching": ["intercept", "phi"], "trim": _SHORTEST_REGIME}


@dataclass(frozen=True)
class Family:
    """A public factory, as `analyze`, `fit_zoo`, the command and the tests of every family need to know it."""

    factory: Factory
    includes_linear: bool = False  # whether its default allows one regime, which in `fit_zoo` is left to "ar"
    needs_z: bool = False  # whether a threshold variable follows ``y``
    by_default: bool = True  # whether `fit_zoo` fits it without being asked to by name
    tests_unit_root: bool = False
    other_kernels: tuple[dict[str, Any], ...] = ()  # options that run more kernels than its default
    in_analyze: AnalyzeSettings | None = None  # None keeps it out
    # More models that `analyze` fits with the family, by a word for their labels.
    variants: dict[str, AnalyzeSettings] = field(default_factory=dict)
    vector: bool = False  # whether ``y`` is several series, which keeps it out of `fit_zoo`

    def takes(self, option: str) -> bool:
        """Whether its factory has this option, and does not refuse it."""
        if option == "observation":
            return bool(vars(self.factory)["may_be_latent"])
        return option in inspect.signature(self.factory).parameters

    def spec(self, y: Series, z: Series | None, **options: Any) -> Spec:
        """Its model of ``y``, with ``z`` if it needs one."""
        return spec_of(self.factory)(*([y, z] if self.needs_z else [y]), **options)

    def default_spec(self, y: Series, z: Series | None, **options: Any) -> Spec:
        """Likewise with its default structure, less any that another family stands for."""
        make = partial(_threshold.without_linear, self.spec) if self.includes_linear else self.spec
        return make(y, z, **options)


FAMILIES = {
    "ar": Family(
        _threshold.ar, in_analyze=AnalyzeSettings(0.14, lambda lags: {"order": range(lags.most + 1)})
    ),
    "setar": Family(
        _threshold.setar,
        includes_linear=True,
        in_analyze=AnalyzeSettings(0.24, _threshold_options, always_levels=True, rare_regime=True),
    ),
    "tar": Family(
        _threshold.tar,
        includes_linear=True,
        needs_z=True,
        in_analyze=AnalyzeSettings(0.24, partial(_threshold_options, least_delay=0), rare_regime=True),
    ),
    "mtar": Family(
        _mtar,
        tests_unit_root=True,
        in_analyze=AnalyzeSettings(0.04, lambda lags: {"order": _few(lags.needed, 0)}, differences=(0,)),
    ),
    "edtar": Family(
        _edtar,
        other_kernels=({"lags": range(1, 3), "window": 1, "delay": 1},),
        in_analyze=AnalyzeSettings(0.06, _edtar_options),
    ),
    "rcar": Family(
        _rcar,
        other_kernels=({"unit_root": 0.5}, {"trend": True}),
        in_analyze=AnalyzeSettings(0.02, lambda lags: {"order": _few(lags.usual)}),
    ),
    "spline_ar": Family(
        _spline_ar,
        tests_unit_root=True,
        other_kernels=({"order": range(3), "jumps": True, "noise": "student-t"},),
        in_analyze=AnalyzeSettings(
            0.1,
            lambda lags: {"order": range(min(lags.most, 4) + 1), "n_knots": _few(3, 0), "jumps": True},
            root="unit_root",
            about_a_trend=True,
            # An ARIMA expects a small drift. A trend must not lose to it only for having a vaguer slope.
            # The half was chosen on simulated walks and trends.
            narrowed={"slope": 0.5, "slope_change": 0.5},
            forecasts=0.03,  # its latest bend seldom goes on
        ),
        variants={"flat": AnalyzeSettings(0.05, _shift_options, differences=(0,))},
    ),
    "arima": Family(
        _arima,
        by_default=False,
        tests_unit_root=True,
        in_analyze=AnalyzeSettings(
            0.24,
            lambda lags: {"order": range(lags.usual + 1), "ma": range(lags.errors + 1)},
            root="difference",
            forecasts=1.0,
        ),
    ),
    "star": Family(
        _star,
        by_default=False,
        in_analyze=AnalyzeSettings(
            0.1, lambda lags: {"order": _few(lags.needed), "delay": _few(lags.needed)}
        ),
    ),
    "tvar": Family(_tvar, needs_z=True, vector=True),
    "markov_ar": Family(
        _markov_ar,
        by_default=False,
        in_analyze=AnalyzeSettings(
            0.06, lambda lags: {"regimes": 2, "order": _few(lags.needed, 0), "switching": "intercept"}
        ),
    ),
    "tvecm": Family(_tvecm, vector=True),
    "changepoint": Family(
        _changepoint, by_default=False, in_analyze=AnalyzeSettings(0.03, _break_options, differences=(0,))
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
