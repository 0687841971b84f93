"""The regression that nearly every family has: an intercept, other regressors, and a choice of lags."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .._input.regressors import check_complete, check_independent
from .._input.series import Series
from .._types import Floats, Ints, Tensor, Values
from .law import Law
from .parameter import Mask
from .priors import Categorical, Fixed, Normal, Prior
from .scales import noise_beside


@dataclass(frozen=True)
class Term:
    """A group of columns and the coefficient that multiplies them.

    ``anchors`` are the columns' typical values, which the default intercept is set at: a number for a single
    column, or an array along ``dim``.
    """

    name: str
    dim: str | None
    anchors: Any
    default: Prior
    paper: Prior | None = None
    used: Mask | None = None


def season_levels(options: dict[str, Any]) -> range:
    """The seasons, counted from 0, that have a column. Beside an intercept the first is the baseline."""
    return range(int(options["intercept"]), options["season"] or 0)


def regressor_columns(
    series: Series, options: dict[str, Any], start: int, stop: int, exog: Floats | None
) -> Floats:
    """Ones, then any trend, seasons and ``exog``, for the times from ``start`` to ``stop``."""
    columns: list[Any] = [np.ones(stop - start)]
    if options["trend"]:
        columns.append(np.arange(start, stop))
    if options["season"]:
        columns.append(
            series.calendar.phase(start, stop, options["season"])[:, None] == season_levels(options)
        )
    return np.ascontiguousarray(np.column_stack(columns if exog is None else [*columns, exog]), float)


def checked_regressors(law: Law) -> Floats:
    """The `regressor_columns` of a law whose presample is known. They may have NaN only there."""
    options = law.options
    columns = regressor_columns(law.outline.reference, options, 0, law.length, law.arrays.get("exog"))
    labels = ["the intercept", "the trend"] if options["trend"] else ["the intercept"]
    labels += [f"season {s + 1}" for s in season_levels(options)] + [f"exog {c!r}" for c in options["exog"]]
    _check_regressors(law, columns[law.presample :], labels)
    return columns


def add_regressors(law: Law) -> list[Term]:
    """Set ``law.regressors`` from the options, once the presample is known; return all their terms but the ones."""
    options, spread = law.options, law.scales.spread
    law.regressors = checked_regressors(law)
    if options["season"] or options["exog"]:
        law.scales = replace(
            law.scales, noise=min(law.scales.noise, noise_beside(law.reference, law.regressors[:, 1:]))
        )
    law.regressors[: law.presample] = np.nan_to_num(law.regressors[: law.presample])
    rows = law.regressors[law.presample :]
    means, sds = (
        rows.mean(axis=0),
        rows.std(axis=0) if options["intercept"] else np.sqrt((rows**2).mean(axis=0)),
    )
    if not options["intercept"]:
        spread = float(np.hypot(spread, law.scales.center))
    terms, start = [], 1 + options["trend"]
    if options["trend"]:
        terms.append(Term("slope", None, means[1], Normal(0.0, spread / sds[1])))
    if options["season"]:
        law.coords["season"] = np.array(season_levels(options)) + 1
        stop = start + len(law.coords["season"])
        terms.append(Term("season_effect", "season", means[start:stop], Normal(0.0, spread)))
        start = stop
    if options["exog"]:
        law.coords["regressor"] = options["exog"]
        terms.append(Term("beta", "regressor", means[start:], Normal(0.0, spread / sds[start:])))
    return terms


def _check_regressors(law: Law, rows: Floats, labels: list[str]) -> None:
    check_complete(rows, labels, lambda row: law.calendar.text(law.presample + row))
    first = int(not law.options["intercept"])
    rows = rows[~np.isnan(law.reference[law.presample :]).reshape(len(rows), -1).all(axis=1), first:]
    check_independent(rows, labels[first:])


def add_lags(
    law: Law, order: Ints, included: Ints, dims: tuple[str, ...], present: Mask | None = None
) -> Mask | None:
    """Declare ``order`` and ``included`` at these slots, each with the leading ``dims``.

    Returns which lags a draw uses, (..., *dims, lag), or None if it always uses all.
    """
    count = len(law.options["lags"])
    law.coords["lag"] = np.array(law.options["lags"], int)
    weights, chance = np.array(law.options["order"]), np.array(law.options["inclusion"])
    if len(weights) == 1:
        weights = weights[0]
    if len(chance) == 1:
        chance = chance[0]
    orders, subsets = Categorical(weights), Categorical(np.stack([1 - chance, chance], axis=-1))
    law.parameters.add("order", order, dims, orders, present=None if orders.certain else present)
    unknown = None if subsets.certain else along_last(present)
    law.parameters.add("included", included, (*dims, "lag"), subsets, present=unknown, settable=False)
    if np.all(weights[..., -1] == 1) and np.all(chance == 1):
        return None
    return lambda v: (v["order"][..., None] > np.arange(count)) & (v["included"] > 0)


def lag_priors(law: Law) -> tuple[Floats, Floats]:
    """The fields of the kernels' `Selection`, with the leading dims of ``order``."""
    return law.log_weights("order"), law.weights("included")[..., 1].copy()


def along_last(mask: Mask | None) -> Mask | None:
    """A mask that applies to every element of one more axis."""
    return None if mask is None else lambda values: mask(values)[..., None]


def add_coefficients(
    law: Law,
    slots: Ints,
    dims: tuple[str, ...],
    terms: Sequence[Term],
    *,
    level: float,
    paper: Prior | None = None,
    present: Mask | None = None,
    spread: float | None = None,
    shared: Collection[str] = (),
) -> Floats:
    """Declare a coefficient for each term and then the intercept, whose slots are the first column of ``slots``.

    ``level`` is the typical value of the response, and ``paper`` the paper's prior on the intercept. Returns the
    kernels' anchors, (column + 1,), which are 0 unless the intercept's prior is set on the centred series.
    ``spread`` replaces the sd of that prior. Coefficients that are ``shared`` have no ``dims``, and the first slots.
    """

    def layout(name: str) -> tuple[Ints, tuple[str, ...], Mask | None]:
        return (slots[0], (), None) if name in shared else (slots, dims, present)

    start = 1
    for term in terms:
        stop, (places, leading, mask) = start + np.size(term.anchors), layout(term.name)
        own, mask = ((term.dim,), along_last(mask)) if term.dim else ((), mask)
        where = places[..., start:stop] if term.dim else places[..., start]
        law.parameters.add(
            term.name, where, (*leading, *own), term.default, paper=term.paper, present=mask, used=term.used
        )
        start = stop
    anchors = {term.name: np.asarray(term.anchors, float) for term in terms}
    default = (
        Normal(0.0, spread or law.scales.spread, level, anchors) if law.options["intercept"] else Fixed(0.0)
    )
    places, leading, mask = layout("intercept")
    intercept = law.parameters.add("intercept", places[..., 0], leading, default, paper=paper, present=mask)
    prior = intercept.prior
    if isinstance(prior, Normal) and prior.anchors:
        # A reloaded prior, or one inherited by a variant, keeps its anchors for the terms that are here.
        kept = {name: np.asarray(prior.anchors.get(name, anchors[name]), float) for name in anchors}
        law.parameters["intercept"] = replace(intercept, prior=replace(prior, anchors=kept))
        return np.concatenate([[0.0], *map(np.ravel, kept.values()), [prior.level]])
    if not isinstance(prior, Fixed) and abs(law.scales.center) > 1e5 * max(
        law.scales.noise, law.outline.scales.noise
    ):
        raise ValueError(
            "y lies so far from 0, for the size of its changes, that a regression about 0 loses its precision. "
            "Subtract a constant from y, or keep the default prior on the intercept."
        )
    return np.zeros(start + 1)


def regressor_mean(law: Law, values: Values, regime: Tensor | None = None) -> Tensor:
    """The intercept and the regressors' part of the mean after the presample, for each time's ``regime`` if any."""
    names = ("intercept", "slope", "season_effect", "beta")
    parts = [values[name] for name in names if name in values]
    rank = parts[0].ndim
    coef = pt.concatenate([part[..., None] if part.ndim == rank else part for part in parts], axis=-1)
    return ((coef if regime is None else coef[regime]) * law.regressors[law.presample :]).sum(axis=-1)


def lagged(series: Tensor, lags: Any, presample: int, length: int) -> Tensor:
    """``series[t - lag]`` for each time after the presample, (time, lag), in NumPy or PyTensor."""
    rows = np.arange(presample, length)[:, None] - np.asarray(lags, int)
    return series[
        rows if isinstance(series, np.ndarray) else pt.constant(rows)
    ]  # PyTensor would loop over an array
