"""Which series of a run its folder already holds, once it is sure that they are this run's."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from .._analysis.result import Analysis
from .._parallel import describe, isolated
from .code_fingerprint import code_fingerprint
from .fingerprints import data_fingerprint, graph_fingerprint, releases
from .folder import REMEDY, Folder
from .row import Row
from .same_model import difference
from .sampling import build_or_analyze
from .split import Panel, parts_of

_MODELS_CHECKED = 8  # building every model again would take a tenth as long as fitting it


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _is_whole(path: Path, entry: dict[str, Any], options: Mapping[str, Any]) -> bool:
    """Whether a fit has all its draws. The first release could save one that an interruption had cut short."""
    if "releases" in entry:
        return True
    try:
        with h5netcdf.File(path, "r") as file:
            chains, draws = (file["posterior"].dimensions[name].size for name in ("chain", "draw"))
    except (OSError, KeyError):
        return False
    return bool(draws >= options.get("draws", 1000) and chains >= (options.get("chains", 4) or 1))


def _difference(factory: Callable[[Any], Any], data: Any, path: Path, entry: dict[str, Any]) -> str | None:
    """What sets the factory's model apart from that of a saved series, or None."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            fit = opened.load()
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} cannot be read ({error}). Delete it, and its series is fitted again."
        ) from error
    if "analysis" in entry:  # which has no model to compare, short of running it again
        return None if entry["analysis"] == code_fingerprint(factory) else "code or options"
    with isolated():
        try:
            y, named = parts_of(deepcopy(data))
            model = build_or_analyze(factory, np.random.default_rng(0), {}, y, **named)
        except Exception as error:
            raise ValueError(
                f"The factory now fails on a series that it had fitted. {describe(error)}"
            ) from error
        if isinstance(model, Analysis):
            return "kind: it was one model, and is now an analysis"
        same_release = entry.get("releases") == releases()
        found = difference(fit, model, same_release=same_release)
        if found is None and same_release and entry["graph"] != graph_fingerprint(model):
            return "priors or enclosing model"
        return found


def saved_rows(
    folder: Folder, panel: Panel, factory: Callable[[Any], Any], sample_options: Mapping[str, Any]
) -> dict[int, dict[str, Row]]:
    """The parts of each finished row, by position."""
    saved = {i: entry for i, label in enumerate(panel.labels) if (entry := folder.load(label))}
    if folder.in_use and not any(map(folder.knows, panel.labels)):
        raise ValueError(f"{folder.path} holds a run on other data: none of these series is in it. {REMEDY}")
    for i, entry in saved.items():
        if entry["data"] != data_fingerprint(panel.series(i)):
            raise ValueError(
                f"{folder.path} holds a run on other data: {panel.labels[i]} has changed. {REMEDY}"
            )
    saved = {i: x for i, x in saved.items() if _is_whole(folder.fit_path(panel.labels[i]), x, sample_options)}
    for i in (int(some[0]) for some in np.array_split(list(saved), _MODELS_CHECKED) if len(some)):
        if found := _difference(factory, panel.series(i), folder.fit_path(panel.labels[i]), saved[i]):
            raise ValueError(
                f"{folder.path} holds a run with another factory: the model of {panel.labels[i]} differs "
                f"in its {found}. {REMEDY}"
            )
    return {
        i: {part: {name: _tuples(x) for name, x in row.items()} for part, row in entry["parts"].items()}
        for i, entry in saved.items()
    }
