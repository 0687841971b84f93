"""`fit_many`."""

import os
from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from .._input.structure import flag, integer
from .._parallel import Executor, run_tasks
from .._posterior.intervals import probability
from .._types import Seed
from ..exceptions import BayestsWarning
from .code_fingerprint import code_fingerprint
from .fingerprints import data_fingerprint, option_text, releases
from .folder import Folder, stem_of
from .resume import saved_rows
from .row import Extra, Job, Row
from .sampling import check_factory, check_options, check_taken, entropy_of, warn_of, with_holidays
from .split import split

_PARTS = (
    "analysis",
    "fit",
    "structure",
    "hypotheses",
    "evidence",
    "diagnostics",
    "estimates",
    "forecast",
    "extra",
    "last",
)
# Set whether or not some series failed, which would otherwise change a column's type.
_TYPES = {"observations": "Int64", "converged": "boolean"} | dict.fromkeys(
    ("structure", "forecast_start", "file", "warnings", "error"), "string"
)


def _table(rows: list[dict[str, Row]], labels: pd.Index, job: Job) -> pd.DataFrame:
    always = {
        "fit": ("observations", "structure", "structure_probability"),
        "evidence": ("log_marginal_likelihood", "se") if job.evidence else (),
        "diagnostics": ("r_hat", "ess_bulk", "converged"),
        "last": ("file", "warnings", "error") if job.save else ("warnings", "error"),
    }
    columns = dict.fromkeys(
        name
        for part in _PARTS
        for names in (always.get(part, ()), *(row.get(part, ()) for row in rows))
        for name in names
    )
    flat = [{name: value for part in row.values() for name, value in part.items()} for row in rows]
    table = pd.DataFrame(flat, index=labels, columns=list(columns))
    return table.astype({name: kind for name, kind in _TYPES.items() if name in columns})


def _options(job: Job, *, seeded: bool, folder_format: int) -> dict[str, str]:
    """All that decides the table, besides the data and the models."""
    options: dict[str, Any] = {
        "evidence": job.evidence,
        "estimates": job.estimates,
        "steps": job.steps,
        "extra": job.extra,
    }
    options |= {"ci_prob": job.ci_prob, **job.sample_options}
    seed = f"the one that gives entropy {job.entropy}" if seeded else "None"
    texts = {name: option_text(value) for name, value in options.items()} | {"random_seed": seed}
    if job.extra is not None and folder_format > 1:
        texts["extra"] = code_fingerprint(job.extra)
    return texts


def fit_many(
    frame: Any,
    factory: Callable[[Any], Any],
    *,
    by: Hashable | list[Hashable] | None = None,
    time: Hashable | None = None,
    exog: Any = None,
    holidays: Any = None,
    evidence: bool = True,
    estimates: bool = False,
    steps: int = 0,
    ci_prob: float | None = None,
    extra: Extra | None = None,
    folder: str | os.PathLike[str] | None = None,
    executor: Executor = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sample_options: Any,
) -> pd.DataFrame:
    """Fit a model to each of many series, in parallel. A bad series fails alone.

    Parameters
    ----------
    frame : DataFrame, 2-D array or dict
        A column for each series; a long table, with ``by``; or a dict from labels to what ``factory`` takes.
    factory : callable
        From a series to a model, such as ``partial(bts.setar, regimes=2)`` or a lambda. Or `analyze`, or a
        function that returns its result.
    by : column name or list of them, optional
        What tells the series of a long table apart. ``factory`` gets each group's other columns: as a Series
        if there is one, else as a DataFrame.
    time : column name, optional
        The column of dates, if they are not the index.
    exog : DataFrame, dict or list of column names, optional
        Regressors, which ``factory`` gets by that name: one table for all the series, a dict of them by label, or some
        columns of a long table. With ``steps`` they must reach that far beyond the series.
    holidays : str or dict, optional
        Passed to ``factory`` likewise.
    evidence : bool
        Whether to find the hypotheses and the marginal likelihood, which can cost more than the fit.
    estimates : bool
        Adds each parameter's mean, sd and interval, given the most probable structure.
    steps : int
        Adds the same for a forecast of this many steps.
    ci_prob : float, optional
        The probability of those equal-tailed intervals. By default ArviZ's ``stats.ci_prob``.
    extra : callable, optional
        ``extra(fit, series)`` returns a dict of more columns, each a number or a text.
    folder : path, optional
        Each fit is saved here as it finishes, and a rerun fits only the series that are not. A folder of
        other data, models or options is refused.
    executor : concurrent.futures.Executor, distributed.Client or int, optional
        By default a process for each local core. An integer is that many, and 1 is the calling process.
    random_seed : int or Generator, optional
        With a series' label, it decides that series' row, on any executor.
    progressbar : bool
    **sample_options
        For `sample`, such as ``draws`` and ``chains``. Only ``draws`` reaches `analyze`.

    Returns
    -------
    DataFrame
        A row for each series, in order.

        ``nonlinear``, ``unit_root``, ..., ``transform``, ``deseason``, ..., ``best_model``, ``best_probability``
            With `analyze`, its verdicts and choices, in place of the hypotheses and the pieces of the structure. The
            forecast is then the average, and the other columns are of the best model.
        ``observations``, ``structure``, ``structure_probability``
            How many values were modelled, and the most probable structure. Each unknown piece of it, such as
            ``delay``, also has a column.
        ``p_<question>_<hypothesis>``, ``log_bf_<question>_<hypothesis>``
            The posterior probabilities and log Bayes factors of `hypotheses`.
        ``log_marginal_likelihood``, ``se``
            As `marginal_likelihood` gives them.
        ``r_hat``, ``ess_bulk``, ``converged``
            The worst over the parameters that every draw has, and whether `sample` would have been silent.
        ``<parameter>_mean``, ``_sd``, ``_lower``, ``_upper``
            With ``estimates``, as in ``phi[0, 1]_mean``; and with ``steps``, as in ``forecast[1]_mean``, from
            ``forecast_start``.
        ``file``, ``warnings``, ``error``
            The fit's name in ``folder``, and what went wrong. Missing where nothing did.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> growth = bts.datasets.us_macro()[["realgdp", "realinv"]].pct_change()
    >>> table = bts.fit_many(growth, bts.ar, executor=1, random_seed=1, progressbar=False)
    >>> table["observations"].to_dict()
    {'realgdp': 198, 'realinv': 198}
    """
    check_factory(factory)
    check_options(fit_many, sample_options)
    if extra is not None and not callable(extra):
        raise TypeError(f"extra must be a function of a fit and its series, not {type(extra).__name__}.")
    for name in (name for name, given in (("exog", exog), ("holidays", holidays)) if given is not None):
        check_taken([factory], name)
    panel, store, factory = split(frame, by, time, exog), None, with_holidays(factory, holidays)
    job = Job(
        factory,
        flag(evidence, "evidence"),
        flag(estimates, "estimates"),
        integer(steps, "steps", 0),
        probability(ci_prob),
        extra,
        folder is not None,
        entropy_of(random_seed),
        sample_options,
    )
    rows: dict[int, dict[str, Row]] = {}
    if folder is not None:
        store = Folder(folder)
        options = _options(job, seeded=random_seed is not None, folder_format=store.format)
        job = replace(job, entropy=store.agree(options, job.entropy))
        rows = saved_rows(store, panel, factory, sample_options)
    fingerprint = cache(lambda: code_fingerprint(factory))
    labels, left = list(panel.labels), [i for i in range(len(panel)) if i not in rows]
    tasks = ((labels[i], panel.series(i)) for i in left)
    # Closed on an error too, so that the workers and the progress bar stop with it.
    with closing(
        run_tasks(job, tasks, total=len(left), executor=executor, progressbar=progressbar)
    ) as outcomes:
        for position, outcome in outcomes:
            i, done = left[position], outcome.value
            rows[i] = (done.parts if done else {}) | {
                "last": {"warnings": outcome.notes, "error": outcome.error}
            }
            if store is not None and done is not None:
                rows[i]["last"]["file"] = f"{stem_of(labels[i])}.nc"
                entry = {
                    "data": data_fingerprint(panel.series(i)),
                    "graph": done.graph,
                    "releases": releases(),
                }
                entry |= {"analysis": fingerprint()} if done.graph is None else {}
                store.save(labels[i], done.fit, entry | {"parts": rows[i]})
    table = _table([rows[i] for i in range(len(panel))], panel.labels, job)
    for column, what in (("error", "failed"), ("warnings", "gave warnings")):
        warn_of(table[column].dropna().to_dict(), len(table), what, f"the column {column!r}", BayestsWarning)
    return table
