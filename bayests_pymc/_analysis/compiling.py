"""Compiling the kernels of an analysis on all cores at once, where its own first fits would keep only one busy."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
from scipy.signal import lfilter

from .._compiler.permission import NotCompiled, without_compiling
from .._compiler.progress import explain
from .._input.series import Series, as_series
from .._observation.observation import COUNTS, are_small_counts
from .._parallel import isolated, local_cores, map_tasks
from .._posterior.dynamics import credible_states
from .._posterior.fitted_model import FittedModel
from .._sampling.run import run_chains
from .._types import Floats
from .._verbs.forecast import predict
from ..zoo import LINEAR, UNIVARIATE, Lags
from .fitter import Fitter

_LENGTH = 80
_GAPS = [20, 50, 51, 52]  # some moves run only on a run of gaps
_SLOWEST = ("markov_ar", "setar", "spline_ar")  # to compile, and so the first to start
# The linear model is sure to be fitted under every noise. Heavy tails give breaks the largest kernel of all.
_NOISES = {LINEAR: {"noise": "student-t", "volatility": "garch"}, "changepoint": {"noise": "student-t"}}
_compiled: set["_Task"] = set()

type _Task = tuple[tuple[str, ...], bool, bool]
"""The families of one folder, which share their kernels; whether the series has gaps; and whether it is of counts."""


def stand_in(*, gaps: bool) -> Floats:
    """Three short series (time, series), on which a model runs the kernels that it would on any."""
    columns = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((_LENGTH, 3)), axis=0)
    columns[_GAPS if gaps else []] = np.nan
    return np.asarray(columns)


def _compile(task: _Task) -> None:
    """Run a few sweeps and a forecast of each family."""
    (labels, gaps, counts), rng = task, np.random.default_rng(0)
    for label in labels:
        family, (y, z, _) = UNIVARIATE[label], stand_in(gaps=gaps).T
        assert family.in_analyze is not None
        options = family.in_analyze.options(Lags(3, 3, 3)) | ({} if counts else _NOISES.get(label, {}))
        if counts:
            y, options["observation"] = np.round(np.exp(y)), COUNTS[0]
        spec = family.spec(as_series(y), as_series(z), **options)
        fitted = FittedModel(run_chains(spec, 2, rng, tune=0, quick=True), spec, "", True, True)
        credible_states(fitted, 1, rng)
        predict(fitted, 1, rng)


def compile_ahead(series: Series, families: list[str], fitter: Fitter) -> None:
    """Compile what these families are likely to need for this series, if several cores can share that."""
    values, folders = series.values[~np.isnan(series.values)], defaultdict(list)
    gaps, counts = len(values) < len(series), are_small_counts(values)
    for label in sorted({LINEAR, *families}, key=lambda label: (label not in _SLOWEST, label)):
        if not counts or UNIVARIATE[label].takes("observation"):
            folders[UNIVARIATE[label].factory.__module__.split(".")[2]].append(label)
    tasks = [task for labels in folders.values() if (task := (tuple(labels), gaps, counts)) not in _compiled]
    if local_cores(fitter.executor) == 1:
        return
    with suppress(NotCompiled, RuntimeError), without_compiling(), isolated():
        while tasks:
            _compile(tasks[0])
            _compiled.add(tasks.pop(0))
    if tasks:
        explain(kept=True)
        # One that fails here fails again in its own fit, which then says why.
        map_tasks(
            _compile, tasks, executor=fitter.executor, progressbar=fitter.progressbar, description="Compiling"
        )
