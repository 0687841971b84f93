"""A fit whose calendar follows the dates of known future values."""

from dataclasses import replace
from typing import Any

from .._input.future import calendar_ahead
from .fitted_model import FittedModel


def on_dates_of(fitted: FittedModel, steps: int, *, z: Any, exog: Any) -> FittedModel:
    """The same fit, with any holidays that ``z`` and ``exog`` show in the ``steps`` after its series."""
    inputs, original = fitted.spec.inputs, fitted.spec.adjustment.original
    calendar = calendar_ahead(original.calendar, steps, z=z, exog=exog)
    if calendar == original.calendar:
        return fitted
    adjustment = fitted.spec.adjustment.continued(replace(original, calendar=calendar))
    return replace(
        fitted, spec=type(fitted.spec)(replace(inputs, series=adjustment.series, adjustment=adjustment))
    )
