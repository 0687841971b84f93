"""The fitted equation in words and numbers."""

from typing import TYPE_CHECKING

import numpy as np

from ..._model.priors import Values
from ..._model.regression import linear_text, regressor_terms

if TYPE_CHECKING:
    from .spec import EdtarSpec


def _signal(window: int) -> str:
    if window == 0:
        return "y[t-1]"
    change = f"y[t-1] - y[t-{1 + window}]"
    return change if window == 1 else f"({change}) / {window}"


def equation(spec: "EdtarSpec", estimates: Values) -> list[str]:
    """The mean, and then when each regime holds, with its noise and feedback term."""
    terms = regressor_terms(spec, estimates)
    terms += zip(estimates["phi"], (f"y[t-{lag}]" for lag in spec.options["lags"]), strict=True)
    if spec.options["feedback"]:
        terms += zip(estimates["theta"], ("Z_upper[t]", "Z_lower[t]"), strict=True)
    lines = [f"y[t] = {linear_text(terms)} + sigma e[t]"]
    sigma = np.broadcast_to(estimates["sigma"], 3)
    for turn, side in enumerate((0, 1) if estimates["upper_first"] else (1, 0)):
        name, delay = spec.regimes[1 + side], int(estimates["delay"][side])
        signal, threshold = _signal(int(estimates["window"][side])), estimates["threshold"][side]
        lasting = f" for {delay} periods running" if delay > 1 else ""
        lines.append(f"{name}, {'else ' * turn}when {signal} {'><'[side]} {threshold:.4g}{lasting}:")
        lines.append(f"  sigma = {sigma[1 + side]:.3g}")
        if spec.options["feedback"]:
            shift = f"{'-' if threshold >= 0 else '+'} {abs(threshold):.4g}"
            lines[-1] += f", Z_{name}[t] = Z_{name}[t-1] + {signal} {shift}"
    lines += ["middle, otherwise:", f"  sigma = {sigma[0]:.3g}"]
    return lines + ["Each Z is 0 outside its regime"] * spec.options["feedback"]
