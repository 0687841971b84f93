"""`Analysis`, which `analyze` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._display import Block, as_html, as_text, chance
from .._evidence.breaks import break_probabilities, break_sentences, break_share
from .._posterior.fitted_model import FittedModel, open_fit
from .._verbs.effects import effect_sentences
from .candidates import Candidate

QUESTIONS = {
    "nonlinear": "Is it nonlinear?",
    "unit_root": "Does it have a unit root?",
    "seasonal": "Is it seasonal?",
    "changing_variance": "Does its variance change?",
    "heavy_tails": "Does it have heavy tails?",
    "structural_break": "Did something change for good?",
}
LIKELY, _SURE = 0.75, 0.95
"""An answer is likely, or sure, at odds of 3 or 19: near Kass and Raftery's "positive" 3 and "strong" 20."""


def in_a_word(yes: float) -> str:
    """A probability as an answer. Every verdict in words comes from here."""
    if not (yes <= 1 - LIKELY or yes >= LIKELY):
        return "The data do not settle it."
    if max(yes, 1 - yes) < _SURE:
        return "Probably." if yes > 0.5 else "Probably not."
    return "Yes." if yes > 0.5 else "No."


def option_text(value: object) -> str:
    """The value of an option, for a table."""
    if isinstance(value, list | dict):
        shown = [f"{x:g}" if isinstance(x, float) else str(x).removesuffix(" 00:00:00") for x in value]
        return ", ".join(shown[:5]) + (f" and {len(shown) - 5:,} more" if len(shown) > 5 else "")
    return "none" if value is None or value is False else str(value)


@dataclass(repr=False, eq=False)
class Analysis(dict[str, xr.DataTree]):
    """Fits by label, the most probable first, for `compare`, `forecast` and `report`.

    A notebook shows the verdicts and choices.

    Attributes
    ----------
    verdicts : Series
        Probabilities from even odds: ``nonlinear`` (in the mean), ``unit_root``, ``seasonal``, ``changing_variance``,
        ``heavy_tails`` and ``structural_break``, a lasting change in the level, the slope or the dynamics.
    choices : DataFrame
        For each option that was settled, its ``value`` as the factories take it, and the ``evidence`` in words.
    models : DataFrame
        For each fit, its family and options, evidence, ``prior``, ``probability`` and ``forecast_weight``, and
        whether it had only a ``short`` run.
    failures : dict
        The reason for each family that could not be fitted.
    """

    verdicts: pd.Series
    choices: pd.DataFrame
    models: pd.DataFrame
    failures: dict[str, str]
    _candidates: dict[str, Candidate]

    @property
    def _with_breaks(self) -> dict[str, tuple[FittedModel, float]]:
        """The fits that have a break in some draws, each with its probability given that there is one."""
        opened = {label: open_fit(self[label]) for label in self.models.index}
        shares = pd.Series({label: break_share(fitted) for label, fitted in opened.items()})
        logs = self.models["log_marginal_likelihood"] + np.log((self.models["prior"] * shares)[shares > 0])
        logs = logs.dropna()
        chances = np.exp(logs - logs.max())
        return {label: (opened[label], chance) for label, chance in (chances / chances.sum()).items()}

    @property
    def breaks(self) -> pd.DataFrame:
        """By date, the ``probability`` that a new regime starts there. Its sum is the expected number of breaks."""
        series = open_fit(next(iter(self.values()))).spec.adjustment.original
        given_one = sum(p * break_probabilities(x) / break_share(x) for x, p in self._with_breaks.values())
        verdict = self.verdicts.get("structural_break", np.nan)
        if np.isnan(verdict):  # every model has a break, or none has
            verdict = 1.0
        return pd.DataFrame({"probability": verdict * given_one}, series.calendar.labels(0, len(series)))

    def _breaks_in_words(self) -> list[str]:
        """The date, range and size of each break, under the likeliest model that has any, unless one is unlikely."""
        if not self.verdicts.get("structural_break", 0) > 0.5:
            return []
        fitted, _ = max(self._with_breaks.values(), key=lambda each: each[1])
        return break_sentences(fitted)

    def _sections(self) -> Iterator[tuple[str, list[Block]]]:
        answers = [
            ("Not tested by these families.", "") if pd.isna(yes) else (in_a_word(yes), chance(yes))
            for yes in self.verdicts
        ]
        questions = [QUESTIONS[name] for name in self.verdicts.index]
        yield (
            "Verdicts",
            [pd.DataFrame(answers, questions, ["answer", "probability"]), *self._breaks_in_words()],
        )
        if drivers := list(effect_sentences(open_fit(next(iter(self.values()))).spec.adjustment)):
            yield "Effects", [*drivers]
        yield (
            "Choices",
            [
                f"{name}: {option_text(value)}. {evidence}"
                for name, value, evidence in self.choices.itertuples()
            ],
        )
        yield (
            "Models",
            [self.models[["log_marginal_likelihood", "probability", "forecast_weight"]].rename_axis(None)],
        )

    def __repr__(self) -> str:
        parts = (
            f"{heading}\n{'-' * len(heading)}\n" + "\n".join(map(as_text, blocks))
            for heading, blocks in self._sections()
        )
        return "\n\n".join(parts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # IPython would otherwise print it as any dict

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{escape(heading)}</h4>{''.join(map(as_html, blocks))}"
            for heading, blocks in self._sections()
        )
        return f"<div>{''.join(parts)}</div>"
