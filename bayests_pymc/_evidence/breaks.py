"""Breaks by date, for any family whose `Results` say where its draws have them."""

import numpy as np
import pandas as pd

from .._display import plain_number
from .._posterior.fitted_model import FittedModel
from .._posterior.intervals import interval, probability
from .._types import Floats
from .results import results_of


def clearly_differ(before: Floats, after: Floats) -> bool:
    """Whether the interval of a change leaves out 0."""
    low, high = interval(after - before, probability(None))
    return bool(low > 0 or high < 0)


def from_to(before: float, after: float, unit: str = "") -> str:
    """As in "from 1,098 to 850", with enough figures to show the change."""
    figures = int(
        np.clip(np.log10(max(abs(before), abs(after), 1e-300) / max(abs(after - before), 1e-300)), 0, 6)
    )
    return f"from {plain_number(before, 3 + figures)}{unit} to {plain_number(after, 3 + figures)}{unit}"


def break_share(fitted: FittedModel) -> float:
    """The share of the draws that have a break."""
    return float(np.isfinite(results_of(fitted.spec).break_starts(fitted.values)).any(axis=-1).mean())


def break_probabilities(fitted: FittedModel) -> Floats:
    """The probability that a new regime starts at each time of the user's series."""
    starts = results_of(fitted.spec).break_starts(fitted.values)
    counts = np.bincount(
        starts[~np.isnan(starts)].astype(int), minlength=len(fitted.spec.adjustment.original)
    )
    return np.asarray(counts / np.prod(fitted.shape))


def break_table(fitted: FittedModel) -> pd.DataFrame:
    """Given the most probable number of breaks, if there are any: each one's median date, its range, and its size."""
    results, date = results_of(fitted.spec), fitted.spec.adjustment.original.calendar.text
    starts, ci_prob = results.break_starts(fitted.values), probability(None)
    counts = np.isfinite(starts).sum(axis=-1)
    count = int(np.bincount(counts[counts > 0], minlength=1).argmax())
    draws = {name: every[counts == count] for name, every in fitted.values.items()}
    rows = []
    for join in range(count):
        shares = [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2]
        positions = np.quantile(starts[counts == count, join], shares, method="nearest")
        rows.append([*(date(int(at)) for at in positions), results.break_in_words(draws, join)])
    ends = [f"eti{100 * ci_prob:.0f}_{end}" for end in ("lb", "ub")]
    return pd.DataFrame(rows, columns=["date", *ends, "change"]).rename_axis("join")


def break_sentences(fitted: FittedModel) -> list[str]:
    """The rows of `break_table`, in words."""
    sentences, share = [], probability(None)
    for date, low, high, change in break_table(fitted).itertuples(index=False):
        when = date if low == high else f"about {date} ({low} to {high}, with probability {share:g})"
        sentences.append(f"A new regime starts in {when}{': ' if change else ''}{change}.")
    return sentences
