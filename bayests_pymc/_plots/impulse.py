"""`plot_impulse_response`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr

from .._posterior.dispatch import dispatches
from .._posterior.fitted_model import open_fit
from .._posterior.intervals import interval, probability
from .._types import Array, Seed
from .._verbs.impulse import responses
from .._verbs.likelihood import spaced
from .common import GUIDE, band, colour, legend, panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 400  # enough to place a band to the eye


@dispatches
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

    In a linear model the curves coincide, so what parts them is asymmetry by sign, size or regime.

    Parameters
    ----------
    fit, steps, start, exog, paths, model, name, random_seed
        As in `impulse_response`.
    shock : float, or a list of them, optional
        By default one and two sds of the noise, up and down.
    regime : a regime's label, or a list of them, optional
        By default, without ``start``, each that at least a tenth of the draws have.
    ci_prob : float, optional
        Of the bands about the medians. By default ArviZ's ``stats.ci_prob``.
    ax : Axes, or an array with one for each regime, optional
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
        regime is None and start is None and len(fitted.spec.regimes) > 1 and (ax is None or np.size(ax) > 1)
    )
    regime, draws = fitted.spec.regimes if every else regime, spaced(fitted.states, _DRAWS)
    found = responses(
        fitted,
        draws,
        steps,
        rng,
        shock=shock,
        regime=regime,
        start=start,
        exog=exog,
        paths=paths,
        sds=(1, 2, -1, -2),
    )
    if every and ax is None:
        found = found.isel(regime=found.notnull().mean(["draw", "horizon", "shock"]).to_numpy() >= 0.1)
    count, horizons = found.sizes["regime"], found["horizon"].to_numpy()
    axes = panels(ax, 1, count, size=(max(7, 3.6 * count), 3.8), sharey=True)
    for column, own in enumerate(axes):
        own.axhline(0, color=GUIDE, linewidth=0.8)
        for number, size in enumerate(found["shock"].to_numpy()):
            ratios = found.isel(regime=column, shock=number).dropna("draw").to_numpy() / size
            if len(ratios):
                style = {"color": colour(number), "linestyle": "-" if size > 0 else "--"}
                own.plot(horizons, np.median(ratios, axis=0), label=f"{size:+.3g}", **style)
                band(own, horizons, *interval(ratios, ci_prob), color=colour(number), alpha=0.12)
        if regime is not None:
            own.set_title(f"Starting in regime {plain(found['regime'][column].item())}", fontsize="medium")
        own.set_xlabel("horizon")
        own.locator_params(axis="x", integer=True)
    axes[0].set_ylabel("response per unit of shock")
    for own in [own for own in axes if len(own.lines) > 1][:1]:
        legend(own, title="shock", ncols=2, loc="best", bbox_to_anchor=None)
    return axes if count > 1 else axes[0]
