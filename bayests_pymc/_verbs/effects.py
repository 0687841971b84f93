"""`effects`, and the same in sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import ndtri

from .._adjust.adjustment import Adjustment
from .._adjust.level.responses import Response
from .._adjust.level.terms import Effect
from .._display import listed, plain_number
from .._posterior.across_series import across_series, as_table
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval, probability
from .._posterior.leading_fit import of_leading_fit
from .._posterior.structures import element_label, likeliest_regimes

_COLUMNS = ["mean", "sd", "lower", "upper"]
_CLEAR = 2.0  # sds from zero, beyond which a sentence gives an effect a direction
_LISTED = 4  # holidays and events in a sentence


def effect_scale(made: Adjustment) -> str:
    """The transformed series, as in "log(sales)"."""
    name = made.original.name or "y"
    return made.transform.describe(f"rate of {name}" if made.observation.counts else name)


def level_effects(made: Adjustment, ci_prob: float | None = None) -> pd.DataFrame:
    """The rows of `effects` that were estimated with the level."""
    table = (
        pd.DataFrame(made.level.effects, columns=["effect", "mean", "sd"]).set_index("effect").astype(float)
    )
    reach = ndtri((1 + probability(ci_prob)) / 2) * table["sd"]
    return table.assign(lower=table["mean"] - reach, upper=table["mean"] + reach)


def _step_effects(fitted: FittedModel, ci_prob: float | None) -> pd.DataFrame:
    """The law's own coefficients, given the likeliest number of regimes."""
    dims, draws, rows = (
        fitted.spec.parameters["beta"].dims,
        fitted.values["beta"][likeliest_regimes(fitted)],
        {},
    )
    for at in np.ndindex(draws.shape[1:]):
        if not np.isnan(own := draws[:, *at]).any():
            labels = {dim: element_label(fitted, (dim,), (i,)) for dim, i in zip(dims, at, strict=True)}
            name = ", ".join([labels.pop("regressor"), *(f"{dim} {label}" for dim, label in labels.items())])
            rows[name] = own.mean(), own.std(), *interval(own, probability(ci_prob))
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("effect")


def effect_table(fitted: FittedModel, ci_prob: float | None = None) -> pd.DataFrame:
    """What `effects` returns."""
    table = level_effects(fitted.spec.adjustment, ci_prob)
    if fitted.spec.options["exog"]:
        table = pd.concat([_step_effects(fitted, ci_prob), table])
    return (
        table
        if fitted.spec.vector
        else table.rename_axis(columns=f"on {effect_scale(fitted.spec.adjustment)}")
    )


@of_leading_fit(lambda table, *_: table)
@across_series(as_table)
def effects(
    fit: xr.DataTree | Mapping[str, xr.DataTree],
    *,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """What each regressor, holiday and calendar event adds to the series.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`.
    ci_prob : float, optional
        By default ArviZ's ``stats.ci_prob``.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.

    Returns
    -------
    DataFrame
        The ``mean``, ``sd``, ``lower`` and ``upper`` of each effect, in the units of the transformed series, which its
        header names. After logarithms, 0.02 is about 2%. A regressor's is for one more unit of it. A response that
        bends has the rows "heat: slope 1", "heat: bend 1", "heat: slope 2" and so on, from the lowest values up, and a
        bend is in the regressor's units. With ``exog_effect="step"`` a row is a ``beta``, the effect on one step.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> macro = bts.datasets.us_macro()
    >>> model = bts.arima(macro["realcons"], transform="log", exog=macro[["unemp"]], exog_effect="level")
    >>> table = bts.effects(bts.sample(model, 200, random_seed=1, progressbar=False))
    >>> bool(table["upper"].iloc[0] < 0)
    True
    """
    return effect_table(open_fit(fit, model, name), ci_prob)  # type: ignore[arg-type]


def _amount(made: Adjustment, effect: float) -> str:
    """The size of an effect in the user's units, at the series' median if it depends on that."""
    if made.transform.kind is None:
        return plain_number(abs(effect), 2)
    if made.transform.kind == "log":
        return f"{plain_number(100 * abs(np.expm1(min(effect, 50))), 2)}%"
    usual = np.nanmedian(made.transformed)
    return (
        f"about {plain_number(float(np.ptp(made.transform.inverse(np.array([usual, usual + effect])))), 2)}"
    )


def _is_clear(effect: Effect) -> bool:
    return abs(effect.mean) > _CLEAR * effect.sd


def _change(made: Adjustment, effect: Effect, cause: str, *, per_unit: bool = True) -> str:
    if not _is_clear(effect):
        return f"does not clearly change with {cause}"
    direction = "rises" if effect.mean > 0 else "falls"
    return f"{direction} by {_amount(made, effect.mean)} {'for each unit of' if per_unit else 'with'} {cause}"


def _of_a_regressor(made: Adjustment, term: Response, rows: tuple[Effect, ...]) -> str:
    if len(rows) == 1:
        return _change(
            made, rows[0], term.name, per_unit=not term.two_valued or (term.low, term.high) != (0, 1)
        )
    bends = [plain_number(each.mean) for each in rows[1::2]]
    ranges = [f"below {bends[0]}", *map("from {} to {}".format, bends, bends[1:]), f"above {bends[-1]}"]
    *first, last = (
        _change(made, x, f"{term.name} {where}") for x, where in zip(rows[::2], ranges, strict=True)
    )
    return ", ".join([*first, f"and {last}"])


def effect_sentences(made: Adjustment) -> Iterator[str]:
    """The effects on the level, in the user's units."""
    name = made.original.name
    subject = f"The rate of {name or 'the series'}" if made.observation.counts else name or "The series"
    subject = (
        subject.capitalize() if subject.isalpha() and subject.islower() else subject
    )  # a word, and no identifier
    for term, part in made.level.of_kind(Response):
        yield f"{subject} {_of_a_regressor(made, term, part.effects)}."
    dated = [x for part in made.level.parts if not isinstance(part.term, Response) for x in part.effects]
    clear = sorted(filter(_is_clear, dated), key=lambda each: -abs(each.mean))
    if clear:
        each = [
            f"{x.name} {'adds' if x.mean > 0 else 'takes off'} {_amount(made, x.mean)}"
            for x in clear[:_LISTED]
        ]
        yield f"In the calendar, {listed(each)}{', among others' * (len(clear) > _LISTED)}."
    elif dated:
        yield "No holiday has a clear effect."
