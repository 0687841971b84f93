"""The work of `fit_many` on one series: a fit, reduced to a row of plain values."""

from collections.abc import Callable, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from arviz_stats.base import array_stats

from .._analysis.result import Analysis, option_text
from .._model import states
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval
from .._posterior.structures import element_label, most_probable, structure_of, structure_text
from .._sampling.convergence import trouble
from .._types import Array, Bools, Floats
from .._verbs.evidence import hypothesis_table, marginal_likelihood
from .._verbs.forecast import forecast, predict
from .._warn import warn
from ..exceptions import ConvergenceWarning
from .fingerprints import graph_fingerprint
from .sampling import build_or_analyze, generator, sample_quietly
from .split import parts_of

type Row = dict[str, Any]
type Extra = Callable[[Any, Any], Mapping[str, Any]]

LAST_COLUMNS = ("file", "warnings", "error")


class Finished(NamedTuple):
    """A row in named parts, which keep their order in the table even if series differ in their columns."""

    parts: dict[str, Row]
    fit: bytes = b""  # as NetCDF, if it is to be saved
    graph: str | None = ""  # and the fingerprint of its model's graph; None for an analysis


def _elements(fitted: FittedModel) -> dict[str, Array]:
    """The draws (chain, draw) of each element of the parameters that users see, structure included."""
    spec, found = fitted.spec, {}
    dims = {p.name: p.dims for p in spec.sampled if not (p.private or p.latent)}
    derived = states.public_of(spec, fitted.states[:1])
    dims |= {name: derived[name][1] for name in ("sigma", "variance", "covariance") if name in derived}
    for name, own in dims.items():
        draws = fitted.variable(name).astype(float)
        for index in np.ndindex(draws.shape[2:]):
            found[f"{name}[{element_label(fitted, own, index)}]" if index else name] = draws[:, :, *index]
    return found


def _diagnostics(fitted: FittedModel, elements: dict[str, Array], *, warned: bool = False) -> Row:
    """The worst R-hat and effective size of the elements that every draw has, and the verdict of `sample`."""
    row: Row = {"r_hat": np.nan, "ess_bulk": np.nan}
    draws = np.array([each for each in elements.values() if np.ptp(each) > 0])
    if len(draws) and fitted.shape[1] >= 4:
        with np.errstate(all="ignore"):
            row["ess_bulk"] = float(np.fmin.reduce(array_stats.ess(draws)))
            if fitted.shape[0] > 1:
                row["r_hat"] = float(np.fmax.reduce(array_stats.rhat(draws, method="z_scale")))
    if (found := trouble(fitted.tree)) is not None and not warned:
        warn(found, ConvergenceWarning)
    return row | {"converged": found is None}


def _statistics(name: str, draws: Floats, ci_prob: float) -> Row:
    with np.errstate(invalid="ignore"):  # under a negative power, some draws of a forecast can be infinite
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


def _forecast(fitted: FittedModel, paths: Floats, ci_prob: float) -> Row:
    """``paths`` are (draw, horizon), and then any series."""
    spec, paths = fitted.spec, paths.reshape(*paths.shape[:2], -1)
    row: Row = {"forecast_start": spec.series.calendar.text(len(spec.y))}
    for step, column in np.ndindex(paths.shape[1:]):
        element = f"{step + 1}, {spec.coords['series'][column]}" if spec.vector else step + 1
        row |= _statistics(f"forecast[{element}]", paths[:, step, column], ci_prob)
    return row


def _structure(fitted: FittedModel, chosen: Bools) -> Row:
    return {
        "observations": len(fitted.spec.observed_rows),
        "structure": structure_text(fitted, structure_of(fitted, chosen)),
        "structure_probability": float(chosen.mean()),
    }


def _settled(analysis: Analysis, best: FittedModel) -> Row:
    """The verdicts, the choices and the best model. Each choice but ``difference`` is a text."""
    made, values = best.spec.adjustment, analysis.choices["value"]
    row: Row = {name: float(yes) for name, yes in analysis.verdicts.items()}
    row |= {name: option_text(value) for name, value in values.items()}
    row["outliers"] = ", ".join(map(made.original.calendar.text, made.outliers)) or "none"
    row["difference"] = int(values["difference"])
    chances = analysis.models["probability"]
    return row | {"best_model": chances.index[0], "best_probability": float(chances.iloc[0])}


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
    """Made in memory, because HDF5 crashes the process when a write to a file fails."""
    return bytes(fit.to_netcdf(engine="h5netcdf"))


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

    def _of_fit(
        self, fit: xr.DataTree, model: pm.Model, *rngs: np.random.Generator, exog: Any = None
    ) -> dict[str, Row]:
        fitted, (testing, weighing, forecasting) = open_fit(fit, model), rngs
        chosen, elements = most_probable(fitted), _elements(fitted)
        parts = {"fit": _structure(fitted, chosen), "structure": structure_of(fitted, chosen)}
        if self.evidence:
            found = marginal_likelihood(fit, model=model, random_seed=weighing)
            parts["hypotheses"] = _hypotheses(fitted, testing)
            parts["evidence"] = {"log_marginal_likelihood": float(found.log), "se": float(found.se)}
        parts["diagnostics"] = _diagnostics(fitted, elements)
        if self.estimates:
            parts["estimates"] = _estimates(elements, chosen, self.ci_prob)
        if self.steps:
            parts["forecast"] = _forecast(
                fitted, predict(fitted, self.steps, forecasting, exog=exog).y, self.ci_prob
            )
        return parts

    def _of_analysis(
        self, analysis: Analysis, forecasting: np.random.Generator, exog: Any = None
    ) -> dict[str, Row]:
        """What describes one fit is the best model's, and the forecast is the average."""
        leader = analysis.models.iloc[0]
        best = open_fit(analysis[leader.name])
        chosen, elements = most_probable(best), _elements(best)
        parts = {"analysis": _settled(analysis, best), "fit": _structure(best, chosen)}
        if self.evidence:
            parts["evidence"] = {name: float(leader[name]) for name in ("log_marginal_likelihood", "se")}
        parts["diagnostics"] = _diagnostics(best, elements, warned=True)
        if self.estimates:
            parts["estimates"] = _estimates(elements, chosen, self.ci_prob)
        if self.steps:
            paths = forecast(analysis, self.steps, exog=exog, random_seed=forecasting)["predictions"][
                "y"
            ].to_numpy()
            parts["forecast"] = _forecast(best, paths.reshape(-1, self.steps), self.ci_prob)
        return parts

    def __call__(self, task: tuple[Hashable, Any]) -> Finished:
        label, (data, named) = (
            task[0],
            parts_of(deepcopy(task[1])),
        )  # a factory may change its argument, here the caller's own
        # A stream for each stage, so that asking for one changes nothing in the others.
        sampling, *later = generator(self.entropy, label).spawn(4)
        made = build_or_analyze(self.factory, sampling, self.sample_options, data, **named)
        fit: Any = made
        if isinstance(made, Analysis):
            parts = self._of_analysis(made, later[-1], **named)
        else:
            fit = sample_quietly(made, sampling, {**self.sample_options, "compute_convergence_checks": False})
            parts = self._of_fit(fit, made, *later, **named)
        if self.extra is not None:
            parts["extra"] = _extra(self.extra(fit, data), set(LAST_COLUMNS).union(*parts.values()))
        if not self.save:
            return Finished(parts)
        if isinstance(made, Analysis):
            return Finished(parts, _netcdf(xr.DataTree(children=dict(made))), None)
        return Finished(parts, _netcdf(fit), graph_fingerprint(made))
