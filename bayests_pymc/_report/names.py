"""What a report calls its models: words, in place of labels such as ``edtar-normal-constant``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._evidence.results import results_of
from .._posterior.fitted_model import FittedModel

_WORDS: dict[str, dict[Any, str]] = {
    "transform": {"none": "untransformed", "log": "in logs", "sqrt": "in square roots", "logit": "in logits"},
    "observation": {
        "none": "continuous",
        "poisson": "of counts",
        "zero-inflated-poisson": "with extra zeros",
    },
    "difference": {0: "of the levels", 1: "of the changes", "inferred": "of the levels or the changes"},
    "noise": {"normal": "normal noise", "student-t": "heavy tails", "skew-t": "skewed noise"},
    "volatility": {"constant": "constant variance", "garch": "changing variance", "gjr": "leverage"},
}
"""By the column of `Analysis.models`, and its value."""


def _differences(family: pd.DataFrame, label: str) -> str:
    """What sets one fit of an analysis apart from the others of its ``family``."""
    words = [
        phrases.get(value := family[option][label], f"{option} {value}")
        for option, phrases in _WORDS.items()
        if option in family and family[option].nunique() > 1
    ]
    return f" ({', '.join(words)})" if words else ""


def names_of_fits(opened: Mapping[str, FittedModel]) -> dict[str, str]:
    """By label. A label that the user chose is kept, and one that is only the factory's name is put in words."""
    names = {}
    for label, fitted in opened.items():
        results = results_of(fitted.spec)
        names[label] = f"the {results.name()}" if label == results.factory else label
    return names if len(set(names.values())) == len(names) else {label: label for label in opened}


def names_in_analysis(opened: Mapping[str, FittedModel], models: pd.DataFrame) -> dict[str, str]:
    """By label, given `Analysis.models`."""
    names = pd.Series({label: results_of(each.spec).name() for label, each in opened.items()})
    return {x: f"the {name}{_differences(models[names == name], x)}" for x, name in names.items()}


def opening(name: str) -> str:
    """A name at the start of a sentence. The user's own keeps its case."""
    return f"The {name[4:]}" if name.startswith("the ") else name


def heading(name: str) -> str:
    """A name that stands alone, as in a table."""
    return name[4:5].upper() + name[5:] if name.startswith("the ") else name
