"""`plot_compare`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from .._types import Seed
from .._verbs.compare import compare
from .bars import probability_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_compare(
    comparison: pd.DataFrame | Mapping[str, xr.DataTree],
    *,
    ax: "Axes | None" = None,
    random_seed: Seed = None,
) -> "Axes":
    """Each model's probability, and its log Bayes factor against the best.

    The whiskers are two Monte Carlo errors.

    Parameters
    ----------
    comparison : DataFrame, or a dict of fits
        The table of `compare`, or fits to compare with its defaults.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> y = bts.datasets.sunspots()
    >>> models = {f"AR({order})": bts.ar(y, order=order, presample=2) for order in (1, 2)}
    >>> fits = {label: bts.sample(model, random_seed=1, progressbar=False) for label, model in models.items()}
    >>> bts.plot_compare(fits).get_yticklabels()[0].get_text()
    'AR(2)'
    """
    table = (
        comparison if isinstance(comparison, pd.DataFrame) else compare(comparison, random_seed=random_seed)
    )
    if not {"log_marginal_likelihood", "probability", "probability_se"} <= set(table.columns):
        raise ValueError("This is not the table of bts.compare. For that of az.compare, use az.plot_compare.")
    ax = probability_bars(ax, table.index, table["probability"], table["probability_se"])
    logs, side = table["log_marginal_likelihood"], ax.secondary_yaxis("right")
    side.set_ticks(range(len(table)), [f"{log:.1f}" for log in logs - logs.iloc[0]])
    side.set_ylabel("log Bayes factor")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    return ax
