"""Sentences, equations and tables, for a terminal or a page. Whatever they hold is shown as text."""

import re
import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

type Block = str | list[str] | pd.DataFrame
"""A paragraph, lines to be shown as they are, or a table."""

POINTERS = {
    "for_tables_and_plots": "pass bts.given(fit) to az.summary or az.plot_trace",
    "for_loo_and_checks": "pass bts.for_arviz(fit) to az.loo or az.plot_ppc_dist",
}
"""Attributes of a fit, which xarray displays with it. Each is short enough to be shown whole in 80 columns."""
OWN_POINTERS = {
    "for_tables_and_plots": "name var_names in az.summary or az.plot_trace",
    "for_loo_and_checks": "pass bts.for_arviz(fit, model=model) to az.loo",
}
"""The same for a model with regimes of the user's own, which have a value for each row."""

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # all but the line break
_PROBABILITIES = {"prior", "posterior", "probability", "probability_se", "mcse", "forecast_weight"}
_PLACES = {
    "r_hat": 2,
    "log_marginal_likelihood": 2,
    "log_bayes_factor": 2,
    "se": 2,
    "ess_bulk": 0,
    "ess_tail": 0,
}


def printable(text: object) -> str:
    """A text with a space for each control character, which neither a terminal nor XML may be sent."""
    return _CONTROLS.sub(" ", str(text))


def chance(probability: float) -> str:
    """A probability for a sentence, never rounded to a certainty."""
    return "over 0.99" if probability > 0.99 else "under 0.01" if probability < 0.01 else f"{probability:.2f}"


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def plain_number(value: float, digits: int = 3) -> str:
    """A number to some significant ``digits``, as 1,880 and not 1.88e+03. Whole digits are never rounded away.

    Only one that would be mostly zeros keeps its exponent.
    """
    rounded = f"{value + 0.0:.{digits}g}"
    if "e" not in rounded or not 1e-6 <= abs(value) < 1e15:
        return rounded
    return f"{value:,.0f}" if abs(value) >= 1 else np.format_float_positional(float(rounded))


def _cell(value: Any, column: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if column in _PROBABILITIES or not isinstance(column, str):
        return f"{value:.3f}"
    if column in _PLACES:
        return f"{value:.{_PLACES[column]}f}"
    return plain_number(value, 4)


def _formatted(table: pd.DataFrame) -> pd.DataFrame:
    cells = {column: [_cell(value, column) for value in table[column]] for column in table}
    return pd.DataFrame(cells, index=table.index, columns=table.columns)


def as_text(block: Block) -> str:
    """A block for a terminal."""
    if isinstance(block, str):
        return textwrap.fill(block, 100)
    if isinstance(block, list):
        return "\n".join(block)
    return str(_formatted(block).to_string())


def as_html(block: Block) -> str:
    """A block for a page. The classes keep Jupyter from reading dollar signs as mathematics."""
    plain = 'class="tex2jax_ignore mathjax_ignore"'
    if isinstance(block, str):
        return f"<p {plain}>{escape(block)}</p>"
    if isinstance(block, list):
        return f'<pre {plain} style="overflow-x:auto">{escape(as_text(block))}</pre>'
    cells = _formatted(block)
    widths = {column: f"{min(max(map(len, cells[column]), default=0), 24)}ch" for column in cells}
    with pd.option_context("display.max_colwidth", None):
        table = cells.to_html(escape=True, border=0, col_space=widths)
    return f'<div {plain} style="overflow-x:auto">{table}</div>'
