"""The work of `fit_many` on one series: a fit, reduced to a row of plain values."""

import tempfile
from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from .._sampling.sample import trouble
from .._types import Array, Bools, Floats
from .._verbs.evidence import hypothesis_table, marginal_likelihood
from .._verbs.fitted_model import FittedModel, open_fit
from .._verbs.forecast import predict
from .._verbs.intervals import interval
from .._verbs.structures import most_probable, place, structure_of, structure_text
from .._warn import warn
from ..exceptions import ConvergenceWarning
from .digests import model_digest
from .sampling import build, generator, sample_quietly

type Row = dict[str, Any]
type Extra = Callable[[xr.DataTree, Any], Mapping[str, Any]]

LAST_COLUMNS = ("file", "warnings", "error")


class Finished(NamedTuple):
    """A row in named parts, which keep their order in the table even if series differ in their columns."""

    parts: dict[str, Row]
    fit: bytes = b""  # as NetCDF, if it is to be saved
    model: str = ""  # and its model's digest


def _elements(fitted: FittedModel) -> dict[str, Array]:
    """The draws (chain, draw) of each element of the parameters that users see, structure included."""
    spec, found = fitted.spec, {}
    dims = {p.name: p.dims for p in spec.sampled if not (p.private or p.latent)}
    dims |= dict.fromkeys(("sigma", "variance"), spec.noise_parameter.dims)
    for name, own in dims.items():
        draws = fitted.variable(name).astype(float)
        for index in np.ndindex(draws.shape[2:]):
            found[f"{name}[{place(fitted, own, index)}]" if index else name] = draws[:, :, *index]
    return found


def _diagnostics(fitted: FittedModel, elements: dict[str, Array]) -> Row:
    """The worst R-hat and effective size of the elements that every draw has, and the verdict of `sample`."""
    row: Row = {"r_hat": np.nan, "ess_bulk": np.nan}
    draws = np.array([each for each in elements.values() if np.ptp(each) > 0])
    if len(draws) and fitted.shape[1] >= 4:
        with np.errstate(all="ignore"):
            row["ess_bulk"] = float(np.fmin.reduce(array_stats.ess(draws)))
            if fitted.shape[0] > 1:
                row["r_hat"] = float(np.fmax.reduce(array_stats.rhat(draws, method="z_scale")))
    if (found := trouble(fitted.tree)) is not None:
        warn(found, ConvergenceWarning)
    return row | {"converged": found is None}


def _statistics(name: str, draws: Floats, ci_prob: float) -> Row:
    values = draws.mean(), draws.std(), *interval(draws, ci_prob)
    return {
        f"{name}_{what}": float(x) for what, x in zip(("mean", "sd", "lower", "upper"), values, strict=True)
    }


def _estimates(elements: dict[str, Array], chosen: Bools, ci_prob: float) -> Row:
    row: Row = {}
    for name, draws in elements.items():
        if np.ptp(draws[chosen]) > 0:  # so neither absent, nor left out, nor a piece of the structure
            row |= _statistics(name, draws[chosen], ci_prob)
    return row


def _hypotheses(fitted: FittedModel, rng: np.random.Generator) -> Row:
    table, columns = hypothesis_table(fitted, rng), {"p": "posterior", "log_bf": "log_bayes_factor"}
    return {
        f"{prefix}_{question}_{hypothesis}": float(value)
        for prefix, column in columns.items()
        for (question, hypothesis), value in table[column].items()
    }


def _forecast(fitted: FittedModel, steps: int, ci_prob: float, rng: np.random.Generator) -> Row:
    row: Row = {"forecast_start": fitted.spec.series.calendar.text(len(fitted.spec.y))}
    for horizon, draws in enumerate(predict(fitted, steps, rng).y.T, 1):
        row |= _statistics(f"forecast[{horizon}]", draws, ci_prob)
    return row


def _extra(columns: Any, taken: set[str]) -> Row:
    """The user's columns, as values that read back from JSON as they were."""
    if not hasattr(columns, "items"):
        raise TypeError(f"extra must return a dict of columns, not {type(columns).__name__}.")
    row = {}
    for name, value in columns.items():
        if not isinstance(name, str) or name in taken:
            raise ValueError(
                f"extra returned the column {name!r}. Name it by a text that the table does not use."
            )
        row[name] = value.item() if getattr(value, "ndim", None) == 0 else value
        if not isinstance(row[name], int | float | str | None):
            raise TypeError(f"extra returned a {type(value).__name__} for {name}. Return one number or text.")
    return row


def _netcdf(fit: xr.DataTree) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        fit.to_netcdf(path := Path(folder) / "fit.nc", engine="h5netcdf")
        return path.read_bytes()


@dataclass(frozen=True)
class Job:
    """What to do with each series."""

    factory: Callable[[Any], Any]
    evidence: bool
    estimates: bool
    steps: int
    ci_prob: float
    extra: Extra | None
    save: bool
    entropy: int
    sample_options: Mapping[str, Any]

    def __call__(self, task: tuple[Hashable, Any]) -> Finished:
        label, data = task[0], deepcopy(task[1])  # a factory may change its argument, here the caller's own
        # A stream for each stage, so that asking for one changes nothing in the others.
        sampling, testing, weighing, forecasting = generator(self.entropy, label).spawn(4)
        model = build(self.factory, data)
        fit = sample_quietly(model, sampling, {**self.sample_options, "compute_convergence_checks": False})
        fitted = open_fit(fit, model)
        chosen, elements, spec = most_probable(fitted), _elements(fitted), fitted.spec
        structure = structure_of(fitted, chosen)
        parts: dict[str, Row] = {
            "fit": {
                "observations": int(np.count_nonzero(~np.isnan(spec.y[spec.presample :]))),
                "structure": structure_text(fitted, structure),
                "structure_probability": float(chosen.mean()),
            },
            "structure": structure,
        }
        if self.evidence:
            found = marginal_likelihood(fit, model=model, random_seed=weighing)
            parts["hypotheses"] = _hypotheses(fitted, testing)
            parts["evidence"] = {"log_marginal_likelihood": float(found.log), "se": float(found.se)}
        parts["diagnostics"] = _diagnostics(fitted, elements)
        if self.estimates:
            parts["estimates"] = _estimates(elements, chosen, self.ci_prob)
        if self.steps:
            parts["forecast"] = _forecast(fitted, self.steps, self.ci_prob, forecasting)
        if self.extra is not None:
            parts["extra"] = _extra(self.extra(fit, data), set(LAST_COLUMNS).union(*parts.values()))
        return Finished(parts, _netcdf(fit), model_digest(model)) if self.save else Finished(parts)
