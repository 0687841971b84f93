"""The fitted equation in words and numbers."""

from typing import TYPE_CHECKING

import numpy as np

from ..._model.priors import Values
from ..._model.regression import linear_text, regressor_terms

if TYPE_CHECKING:
    from .spec import ThresholdSpec


def variable_text(spec: "ThresholdSpec", delay: int) -> str:
    """The threshold variable, such as "y[t-2]"."""
    name, window = "z" if spec.kind == "tar" else "y", spec.options["window"]
    latest = f"{name}[t-{delay}]" if delay else f"{name}[t]"
    if spec.options["threshold_on"] == "change":
        return f"{latest} - {name}[t-{delay + window}]"
    if spec.options["threshold_on"] == "average":
        return f"mean({latest} .. {name}[t-{delay + window - 1}])"
    return latest


def equation(spec: "ThresholdSpec", estimates: Values) -> list[str]:
    """A line for each regime, under one that says when it holds."""
    regimes, lines = int(estimates["n_regimes"]), []
    variable, thresholds = (
        variable_text(spec, int(estimates["delay"])),
        np.sort(estimates["threshold"][: regimes - 1]),
    )
    for j in range(regimes):
        at = ... if spec.kind == "ar" else j
        terms = regressor_terms(spec, estimates, at)
        terms += zip(estimates["phi"][at], (f"y[t-{lag}]" for lag in spec.options["lags"]), strict=True)
        terms.append((estimates["sigma"][j] if np.ndim(estimates["sigma"]) else estimates["sigma"], "e[t]"))
        if regimes > 1:
            if j == regimes - 1:
                condition = f"{variable} > {thresholds[-1]:.4g}"
            else:
                condition = (
                    f"{thresholds[j - 1]:.4g} < " if j else ""
                ) + f"{variable} <= {thresholds[j]:.4g}"
            lines.append(f"regime {j}, when {condition}:")
        lines.append("  " * (regimes > 1) + f"y[t] = {linear_text(terms)}")
    if "nu" in estimates:
        lines.append(
            f"e[t] is Student-t of unit variance, with {float(estimates['nu']):.3g} degrees of freedom"
        )
    return lines
