"""`plot_structure`."""

from typing import TYPE_CHECKING

import pymc as pm
import xarray as xr

from .._input.structure import integer
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.structures import pieces, structure_table, structure_text
from .bars import probability_bars
from .grid import for_an_analysis, for_each_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 40  # characters of a label on one line


def draw_structure(fitted: FittedModel, ax: "Axes | None", top: int) -> "Axes":
    """What `plot_structure` draws."""
    from matplotlib.ticker import MaxNLocator

    names = [piece.name for piece in pieces(fitted)]
    if not names:
        raise ValueError("This model's structure is fixed. Give the factory a range, such as order=range(5).")
    table, labels = structure_table(fitted, top), []
    for structure in table[names].to_dict("records"):
        parts = [text for item in structure.items() if (text := structure_text(fitted, dict([item])))]
        label, half = ", ".join(parts), len(parts) // 2
        if len(label) > _LONGEST and half:
            label = f"{', '.join(parts[:half])},\n{', '.join(parts[half:])}"
        labels.append(label)
    ax = probability_bars(ax, labels, table["probability"], table["mcse"])
    ax.tick_params(axis="y", labelsize="small")
    if (largest := (table["probability"] + 2 * table["mcse"]).max()) < 0.5:
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.set_xlim(0, 1.3 * largest)
    if (rest := 1 - table["probability"].sum()) > 1e-9:
        ax.set_xlabel(f"probability (all others: {rest:.2f})")
    return ax


@for_an_analysis
@for_each_series
def plot_structure(
    fit: xr.DataTree,
    *,
    top: int = 10,
    model: pm.Model | None = None,
    name: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The probabilities of the most probable structures, with whiskers of two Monte Carlo errors.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    top : int
        How many to show.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, if it has several.
    ax : Axes, optional

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=range(3)), random_seed=1, progressbar=False)
    >>> bts.plot_structure(fit).get_yticklabels()[0].get_text()
    'order=2'
    """
    return draw_structure(open_fit(fit, model, name), ax, integer(top, "top", 1))
