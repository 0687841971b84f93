"""The plots of a threshold VAR that need a panel for each series. Each returns an array of Axes."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ..._input.structure import integer
from ..._plots.common import (
    ACCENT,
    GUIDE,
    INK,
    MOST_POINTS,
    band,
    colour,
    legend,
    line,
    panels,
    plain,
    time_axis,
)
from ..._plots.forecast import plot_forecast
from ..._plots.impulse import plot_impulse_response
from ..._plots.imputed import plot_imputed
from ..._plots.regimes import plot_regimes
from ..._plots.residuals import correlogram, plot_residuals, quantile_plot
from ..._posterior.dispatch import vector_version
from ..._posterior.fitted_model import open_fit
from ..._posterior.intervals import interval, probability
from ..._types import Array, Floats, Seed
from ..._verbs.fitted import imputation
from ..._verbs.forecast import forecast, open_fits, several
from ..._verbs.likelihood import spaced
from ..._verbs.residuals import normal_scores
from .impulse import responses
from .spec import VarSpec
from .tables import imputations, regime_chances, spec_of

_DRAWS = 200  # enough to place a band to the eye
_MOST_STRIPES = 1500


def _stacked(ax: Any, names: list[str]) -> Array:
    axes = panels(ax, len(names), size=(9, 1 + 2 * len(names)), sharex=True)
    for own, name in zip(axes, names, strict=True):
        own.set_ylabel(plain(name))
    return axes


def _times(axes: Array, spec: VarSpec, start: int, stop: int) -> Array:
    """The time axis of every panel, with its label only under the last."""
    for own in axes:
        times = time_axis(own, spec.series.calendar, start, stop)
    for own in axes[:-1]:
        own.set_xlabel("")
    return times


@vector_version(plot_forecast)
def _plot_forecast(
    fit: Any,
    steps: int,
    *,
    history: int | None,
    ci_prob: float | None,
    z: Any,
    exog: Any,
    model: Any,
    name: str | None,
    random_seed: Seed,
    ax: Any,
) -> Array:
    ci_prob, steps = probability(ci_prob), integer(steps, "steps", 1)
    history = max(5 * steps, 50) if history is None else integer(history, "history", 1)
    future = forecast(fit, steps, z=z, exog=exog, model=model, name=name, random_seed=random_seed)
    spec = spec_of(
        next(iter(open_fits(fit, model, name).values())) if several(fit) else open_fit(fit, model, name)
    )
    past, axes = spec.series.values[-history:], _stacked(ax, spec.names)
    times = _times(axes, spec, len(spec.y) - len(past), len(spec.y) + steps)
    # The fans open from the last values.
    paths = np.insert(future["predictions"]["y"].to_numpy().reshape(-1, steps, spec.k), 0, past[-1], axis=1)
    for i, own in enumerate(axes):
        line(own, times[: len(past)], past[:, i], label="observed")
        later = times[len(past) - 1 :]
        line(
            own, later, np.median(paths[..., i], axis=0), color=ACCENT, linewidth=1.5, label="median forecast"
        )
        for share, alpha in zip(sorted({0.5, ci_prob}, reverse=True), (0.18, 0.32), strict=False):
            band(own, later, *interval(paths[..., i], share), alpha=alpha, label=f"{100 * share:g}%")
    legend(axes[0])
    return axes


@vector_version(plot_imputed)
def _plot_imputed(fit: xr.DataTree, *, ci_prob: float | None, model: Any, name: str | None, ax: Any) -> Array:
    fitted, ci_prob = open_fit(fit, model, name), probability(ci_prob)
    spec, filled = spec_of(fitted), imputations(fitted, ci_prob)
    shown: list[tuple[Floats, Floats]] = [(spec.series.values[:, i], filled[..., i]) for i in range(spec.k)]
    if z_model := spec.z_with_gaps:
        shown.append(
            (
                z_model.z,
                imputation(z_model.z, fitted.variable("z_missing").reshape(-1, len(z_model.gaps)), ci_prob),
            )
        )
    axes = _stacked(ax, [*spec.names, "z"][: len(shown)])
    times = _times(axes, spec, 0, len(spec.y))
    for own, (values, (mean, low, high)) in zip(axes, shown, strict=True):
        gaps = np.flatnonzero(np.isnan(values))
        gaps = gaps[:: len(gaps) // MOST_POINTS + 1]
        line(own, times, values, label="observed")
        own.plot(times[gaps], mean[gaps], "o", color=ACCENT, markersize=2.5, label="imputed")
        own.vlines(
            times[gaps], low[gaps], high[gaps], color=ACCENT, alpha=0.4, label=f"{100 * ci_prob:g}% interval"
        )
    if not (len(spec.gaps) or z_model):
        axes[0].set_title("No values are missing", loc="left", fontsize="medium")
    legend(axes[0])
    return axes


@vector_version(plot_regimes)
def _plot_regimes(fit: xr.DataTree, *, model: Any, name: str | None, ax: Any) -> Array:
    fitted = open_fit(fit, model, name)
    spec, counts = spec_of(fitted), fitted.values["n_regimes"].ravel()
    likeliest, axes = np.bincount(counts).argmax(), _stacked(ax, spec.names)
    times, chances = (
        _times(axes, spec, 0, len(spec.y)),
        regime_chances(spec, fitted.thinned(2e6, counts == likeliest)),
    )
    # On a long series each stripe stands for several times.
    starts = np.arange(0, chances.shape[1], chances.shape[1] // _MOST_STRIPES + 1)
    shares = np.add.reduceat(chances, starts, axis=1) / np.diff(starts, append=chances.shape[1])
    for own, values in zip(axes, spec.series.values.T, strict=True):
        line(own, times, values, zorder=3, linewidth=0.8)
        for j, (share, top) in enumerate(zip(shares[:likeliest], shares.cumsum(axis=0), strict=False)):
            style = {"color": colour(j), "alpha": 0.3, "step": "mid", "label": f"regime {j}"}
            band(
                own,
                times[spec.presample + starts],
                top - share,
                top,
                transform=own.get_xaxis_transform(),
                **style,
            )
        own.set_xlim(times[0], times[-1])
    if (chance := np.mean(counts == likeliest)) < 1:
        axes[0].set_title(
            f"given n_regimes={likeliest} (probability {chance:.2f})", loc="left", fontsize="small"
        )
    legend(axes[0])
    return axes


@vector_version(plot_residuals)
def _plot_residuals(fit: xr.DataTree, *, lags: int | None, model: Any, name: str | None, ax: Any) -> Array:
    fitted = open_fit(fit, model, name)
    spec, scores, limit = spec_of(fitted), normal_scores(fitted), float(special.ndtri(0.975))
    most, nu = len(scores) - 1, float(np.median(fitted.states[:, spec.slots.nu[0]]))
    lags = min(int(10 * np.log10(len(scores))), most) if lags is None else integer(lags, "lags", 1, most)
    axes = panels(ax, spec.k, 4, size=(12, 0.5 + 2.4 * spec.k)).reshape(spec.k, 4)
    times = _times(axes[:, 0], spec, spec.presample, len(spec.y))
    for row, own, label in zip(axes, scores.T, spec.names, strict=True):
        line(row[0], times, own, linewidth=0.6)
        band(row[0], times[[0, -1]], -limit, limit)
        row[0].set(title="Residuals, as normal scores", ylabel=plain(label))
        row[0].tick_params(axis="x", labelrotation=45)
        correlogram(row[1], own, lags, "ACF of residuals")
        correlogram(row[2], own**2, lags, "ACF of their squares")
        quantile_plot(row[3], own, nu)
    return axes


@vector_version(plot_impulse_response)
def _plot_impulse_response(
    fit: xr.DataTree,
    steps: int,
    *,
    shock: Any,
    regime: Any,
    start: Any,
    exog: Any,
    paths: int,
    ci_prob: float | None,
    model: Any,
    name: str | None,
    random_seed: Seed,
    ax: Any,
) -> Array:
    fitted, rng, ci_prob = (
        open_fit(fit, model, name),
        np.random.default_rng(random_seed),
        probability(ci_prob),
    )
    spec = spec_of(fitted)
    if shock is not None and np.any(np.asarray(shock) == 0):
        raise ValueError("The plot divides each response by its shock, so shock cannot be 0.")
    every = regime is None and start is None and spec.count > 1
    options = {"shock": shock, "regime": spec.regimes if every else regime, "start": start, "exog": exog}
    found, shocks = responses(
        fitted, spaced(fitted.states, _DRAWS), steps, rng, paths=paths, sds=(1, -1), **options
    )
    labels = ["+1 sd", "-1 sd"] if shock is None else [f"{size:+.3g}" for size in shocks[:, 0]]
    if every:
        found = found.isel(regime=found[:, 0, 0, 0, 0].notnull().mean("draw").to_numpy() >= 0.1)
    horizons, size = found["horizon"].to_numpy(), (2 + 3 * spec.k, 1.2 + 2.4 * spec.k)
    axes = panels(ax, spec.k, spec.k, size=size, sharex=True).reshape(spec.k, spec.k)
    for (target, source), own in np.ndenumerate(axes):
        own.axhline(0, color=GUIDE, linewidth=0.8)
        for number, j in np.ndindex(len(shocks), found.sizes["regime"]):
            ratios = found[:, :, target, source, number, j].dropna("draw").to_numpy() / shocks[number, source]
            where = f" in regime {found['regime'][j].item()}" if "regime" in found.coords else ""
            if len(ratios):
                tint, dashes = colour(j) if where else INK, ("-", "--", ":", "-.")[number % 4]
                own.plot(
                    horizons, np.median(ratios, axis=0), dashes, color=tint, label=labels[number] + where
                )
                band(own, horizons, *interval(ratios, ci_prob), color=tint, alpha=0.1)
        own.set_title(f"Shock in {plain(spec.names[source])}" * (target == 0), fontsize="medium")
        own.set_ylabel(f"{plain(spec.names[target])}, per unit" * (source == 0))
        own.set_xlabel("horizon" * (target == spec.k - 1))
        own.locator_params(axis="x", integer=True)
    legend(axes[0, 0], ncols=1, loc="best", bbox_to_anchor=None)
    return axes
