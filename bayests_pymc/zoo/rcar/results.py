"""The fitted equation, the paths of the coefficients, and the verdicts of the unit-root tests."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._model.priors import Values
from ..._model.regression import lagged, linear_text, regressor_terms
from ..._types import Floats
from . import hypotheses

if TYPE_CHECKING:
    from ..._verbs.fitted_model import FittedModel
    from .spec import RandomCoefficientSpec


def equation(spec: "RandomCoefficientSpec", estimates: Values) -> list[str]:
    """The recursion, and under it the law of each coefficient."""
    phi, name, fixed = estimates["phi"], "u" if spec.trend else "y", regressor_terms(spec, estimates)
    variance = estimates["phi_variance"] if "phi_variance" in estimates else estimates["eta"] - phi**2
    used = [(lag, mean, v) for lag, mean, v in zip(spec.lags, phi, variance, strict=True) if mean or v]
    parts = [linear_text(fixed)] if not spec.trend and any(c for c, _ in fixed) else []
    parts += [f"b{lag}[t] {name}[t-{lag}]" for lag, *_ in used] + [f"{estimates['sigma']:.3g} e[t]"]
    return [
        *[f"y[t] = {linear_text(fixed)} + u[t]"] * spec.trend,
        f"{name}[t] = {' + '.join(parts)}",
        *(
            f"  b{lag}[t] is normal with mean {mean:.3g} and sd {np.sqrt(max(v, 0)):.3g}"
            for lag, mean, v in used
        ),
    ]


def coefficient_paths(spec: "RandomCoefficientSpec", fitted: "FittedModel") -> dict[str, Floats]:
    """The posterior mean and sd of each ``b[t]``.

    Given the parameters, ``b[t]`` and the error are jointly normal, so each takes up a share of the error in
    proportion to the variance that it contributes.
    """
    draws, count, rows = fitted.thinned(2e6), len(spec.lags), slice(spec.presample, None)
    total, squares, y = *np.zeros((2, len(spec.y) - spec.presample, count)), spec.y.copy()
    for state in map(spec.views, draws):
        used = (np.arange(count) < state.order) & (state.included > 0)
        phi, variance = used * state.coef[-count:], used * state.variances[1:]
        y[spec.gaps], line = state.y_missing, spec.regressors @ state.coef[:-count]
        lags = lagged(y - line if spec.trend else y, spec.lags, spec.presample, len(y))
        gain = variance * lags / (state.variances[0] + lags**2 @ variance)[:, None]
        mean = phi + gain * (y[rows] - line[rows] - lags @ phi)[:, None]
        total += mean
        squares += mean**2 + variance * (1 - gain * lags)
    mean = total / len(draws)
    sd = np.sqrt(np.maximum(squares / len(draws) - mean**2, 0))
    return {
        f"coefficient_{lag}{suffix}": part[:, i]
        for i, lag in enumerate(spec.lags)
        for suffix, part in (("", mean), ("_sd", sd))
    }


def verdicts(spec: "RandomCoefficientSpec", fitted: "FittedModel") -> pd.DataFrame:
    """Each of Wang and Ghosh's tests that the prior allows."""
    chance, rows = spec.options["unit_root"], {}
    if chance is not None and (fitted.isolated or 0 < chance < 1):
        log = hypotheses.unit_root(spec, fitted, np.random.default_rng(0)).log_bayes_factor[0]
        size = f"{np.exp(log):.3g}" if abs(log) < 10 else f"exp({log:.1f})"
        rows["Bayes factor for a unit root"] = (
            size,
            "unit root rejected" if log < 0 else "unit root not rejected",
        )
    low, high = np.quantile(fitted.variable("eta"), [0.025, 0.975])
    verdict = "unit root not rejected"
    if not low <= 1 <= high:
        verdict = f"unit root rejected: the variance is {'finite' if high < 1 else 'infinite'}"
    least, most = spec.parameters["eta"].prior.bounds if spec.on_eta else (0, np.inf)
    if chance in (0, 1) or (chance is None and not least < 1 < most):
        verdict = "no test: the prior decides it"
    rows["95% interval of eta"] = f"({low:.4g}, {high:.4g})", verdict
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "verdict"]).rename_axis("test")
