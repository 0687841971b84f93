"""Which series of a run its folder already holds, once it is sure that they are this run's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._parallel import describe, isolated
from .digests import data_digest, model_digest
from .folder import REMEDY, Folder
from .row import Row
from .sampling import build
from .split import Panel

_MODELS_CHECKED = 8  # building every model again would take a tenth as long as fitting it


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _digest(factory: Callable[[Any], Any], data: Any) -> str:
    with isolated():
        try:
            return model_digest(build(factory, data))
        except Exception as error:
            raise ValueError(
                f"The factory now fails on a series that it had fitted. {describe(error)}"
            ) from error


def saved_rows(folder: Folder, panel: Panel, factory: Callable[[Any], Any]) -> dict[int, dict[str, Row]]:
    """The parts of each finished row, by position."""
    saved = {i: entry for i, label in enumerate(panel.labels) if (entry := folder.load(label))}
    if folder.in_use and not saved:
        raise ValueError(f"{folder.path} holds a run on other data: none of these series is in it. {REMEDY}")
    for i, entry in saved.items():
        if entry["data"] != data_digest(panel.series(i)):
            raise ValueError(
                f"{folder.path} holds a run on other data: {panel.labels[i]} has changed. {REMEDY}"
            )
    for some in np.array_split(list(saved), _MODELS_CHECKED):
        if len(some) and saved[i := int(some[0])]["model"] != _digest(factory, panel.series(i)):
            raise ValueError(
                f"{folder.path} holds a run with another factory: the model of {panel.labels[i]} differs "
                f"in its family, options or priors. {REMEDY}"
            )
    return {
        i: {part: {name: _tuples(x) for name, x in row.items()} for part, row in entry["parts"].items()}
        for i, entry in saved.items()
    }
