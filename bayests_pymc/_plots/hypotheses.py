"""`plot_hypotheses`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._types import Seed
from .._verbs.evidence import hypotheses
from .bars import probability_bars
from .common import GUIDE, colour, legend
from .grid import for_an_analysis, for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_hypotheses(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw a table from `hypotheses`."""
    ax = probability_bars(ax, map(": ".join, table.index), table["posterior"], table["mcse"])
    rows, questions = np.arange(len(table)), table.index.get_level_values("question")
    ax.barh(rows + 0.38, table["prior"], 0.14, color=colour(4), label="prior")
    for row in np.flatnonzero(questions[1:] != questions[:-1]):
        ax.axhline(row + 0.58, color=GUIDE, linewidth=0.5)
    legend(ax)
    return ax


@for_an_analysis
@for_each_series
def plot_hypotheses(
    fit: xr.DataTree,
    *,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: "Axes | None" = None,
    random_seed: Seed = None,
) -> "Axes":
    """Each hypothesis's posterior probability beside its prior.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> model = bts.setar(bts.datasets.sunspots(), regimes=2, order=3)
    >>> ax = bts.plot_hypotheses(bts.sample(model, random_seed=1, progressbar=False))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['linear: yes', 'linear: no']
    """
    table = hypotheses(fit, model=model, name=name, random_seed=random_seed)
    if table.empty:
        raise ValueError("This model tests no hypotheses. Set it against another with bts.compare.")
    return draw_hypotheses(table, ax)
