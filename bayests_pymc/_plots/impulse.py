"""`plot_impulse_response`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._display import plain_number
from .._posterior.fitted_model import open_fit, spaced
from .._posterior.intervals import interval, probability
from .._posterior.structures import regimes_of
from .._types import Array, Floats, Seed
from .._verbs.impulse import responses
from .common import GUIDE, INK, band, colour, legend, panels, plain, returned
from .grid import for_an_analysis
from .labels import regime_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 400  # enough to place a band to the eye
_DASHES = ("-", "--", ":", "-.")


def _curve(ax: "Axes", ratios: xr.DataArray, ci_prob: float, label: str, tint: str, dashes: str) -> None:
    """The median and band of some responses (draw, horizon), over the draws that have them."""
    horizons, draws = ratios["horizon"].to_numpy(), ratios.dropna("draw").to_numpy()
    if len(draws):
        ax.plot(horizons, np.median(draws, axis=0), label=label, color=tint, linestyle=dashes)
        band(ax, horizons, *interval(draws, ci_prob), color=tint, alpha=0.12)


def _signed(size: float) -> str:
    return f"+{plain_number(size)}" if size > 0 else plain_number(size)


def _by_regime(ax: Any, ratios: xr.DataArray, shocks: Floats, regimes: list[str], ci_prob: float) -> Array:
    """One series: a panel for each starting regime, and a colour for each shock."""
    count = ratios.sizes["regime"]
    axes = panels(ax, 1, count, size=(max(7, 3.6 * count), 3.8), sharey=True)
    for j, own in enumerate(axes):
        own.axhline(0, color=GUIDE, linewidth=0.8)
        for i, size in enumerate(shocks[:, 0]):
            _curve(
                own, ratios[:, :, 0, 0, i, j], ci_prob, _signed(size), colour(i), "-" if size > 0 else "--"
            )
        own.set_title(f"When the shock strikes:\n{regimes[j]}" if regimes else "", fontsize="medium")
        own.set_xlabel("horizon")
    axes[0].set_ylabel("response per unit of shock")
    for own in [own for own in axes if len(own.lines) > 1][:1]:
        legend(own, title="shock", ncols=2, loc="best", bbox_to_anchor=None)
    return axes


def _by_series(
    ax: Any, ratios: xr.DataArray, names: list[str], shocks: list[str], regimes: list[str], ci_prob: float
) -> Array:
    """Several series: a panel for each pair, a colour for each starting regime, and a dash for each shock."""
    k = len(names)
    axes = panels(ax, k, k, size=(2 + 3 * k, 1.2 + 2.4 * k), sharex=True).reshape(k, k)
    for (target, source), own in np.ndenumerate(axes):
        own.axhline(0, color=GUIDE, linewidth=0.8)
        for i, j in np.ndindex(ratios.shape[-2:]):
            label, tint = (f"{shocks[i]}, from {regimes[j]}", colour(j)) if regimes else (shocks[i], INK)
            _curve(own, ratios[:, :, target, source, i, j], ci_prob, label, tint, _DASHES[i % len(_DASHES)])
    for i, name in enumerate(map(plain, names)):
        axes[0, i].set_title(f"Shock in {name}", fontsize="medium")
        axes[i, 0].set_ylabel(f"{name}, per unit")
        axes[-1, i].set_xlabel("horizon")
    legend(axes[0, 0], ncols=1, loc="best", bbox_to_anchor=None)
    return axes


@for_an_analysis
def plot_impulse_response(
    fit: xr.DataTree,
    steps: int = 20,
    *,
    shock: float | Sequence[float] | None = None,
    regime: Any = None,
    start: Any = None,
    exog: Any = None,
    paths: int = 200,
    ci_prob: float | None = None,
    model: pm.Model | None = None,
    name: str | None = None,
    random_seed: Seed = None,
    ax: Any = None,
) -> "Axes | Array":
    """Each `impulse_response` divided by its shock, with a panel for each starting regime.

    In a linear model the curves coincide, so what parts them is asymmetry by sign, size or regime. Several series
    have a panel for each pair, (series, source), with all the regimes in it.

    Parameters
    ----------
    fit, steps, start, exog, paths, model, name, random_seed
        As in `impulse_response`.
    shock : float, or a list of them, optional
        By default one and two sds of the noise, up and down; for several series, one sd.
    regime : a regime's label, or a list of them, optional
        By default, without ``start``, each that at least a tenth of the draws have.
    ci_prob : float, optional
        Of the bands about the medians. By default ArviZ's ``stats.ci_prob``.
    ax : Axes, or an array with one for each panel, optional
        A single one, without ``regime``, gets the response over all histories.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> bts.plot_impulse_response(bts.sample(model, random_seed=1, progressbar=False)).shape
    (2,)
    """
    fitted, rng, ci_prob = (
        open_fit(fit, model, name),
        np.random.default_rng(random_seed),
        probability(ci_prob),
    )
    if shock is not None and np.any(np.asarray(shock) == 0):
        raise ValueError("The plot divides each response by its shock, so shock cannot be 0.")
    every = (
        regime is None
        and start is None
        and len(fitted.spec.law.regimes) > 1
        and (ax is None or np.size(ax) > 1)
    )
    names, regime = fitted.process.names, fitted.spec.law.regimes if every else regime
    # Several series take a run for each source, and share their panels among the regimes.
    most, sds = (_DRAWS // 2, (1, -1)) if names else (_DRAWS, (1, 2, -1, -2))
    draws = spaced(fitted.states, most)
    found, shocks = responses(
        fitted, draws, steps, rng, shock=shock, regime=regime, start=start, exog=exog, paths=paths, sds=sds
    )
    if every and (ax is None or names):
        found = found.isel(regime=found[:, 0, 0, 0, 0].notnull().mean("draw").to_numpy() >= 0.1)
    ratios = found / xr.DataArray(shocks, dims=("shock", "source"))
    numbers = [] if regime is None else map(fitted.spec.law.regimes.index, found["regime"].to_numpy())
    regimes = [plain(regime_label(fitted, j, regimes_of(fitted) > max(j, 1))) for j in numbers]
    if names is None:
        axes = _by_regime(ax, ratios, shocks, regimes, ci_prob)
    else:
        labels = (
            [f"{size:+} sd" for size in sds] if shock is None else [_signed(size) for size in shocks[:, 0]]
        )
        axes = _by_series(ax, ratios, names, labels, regimes, ci_prob)
    for own in axes.flat:
        own.locator_params(axis="x", integer=True)
    return returned(axes)
