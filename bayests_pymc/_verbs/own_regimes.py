"""What `summary` and `for_arviz` give for regimes in a user's own model."""

from collections.abc import Sequence
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from .._evidence.pymc_target import transformed_draws
from .._input.labels import label_text
from .._model.row_terms import NO_ROW
from .._posterior.intervals import interval, probability
from .._posterior.regime_fit import RegimeFit
from .._regimes.density import Conditional, Density
from .._regimes.samplers import PointFunction
from .._sampling import record, sample_panel
from .._sampling.convergence import trouble_with
from .._types import Floats, Values
from .._warn import warn
from ..exceptions import BayestsWarning

_KINDS = {"threshold": "threshold", "break": "break", "markov": "Markov"}
_IMPOSSIBLE = -1e5  # a log density that stands in for -inf, so that it can be subtracted again
_FLOOR = 300.0  # below a row's best log likelihood; its exponential is negligible, and far from underflow


def _span(found: RegimeFit) -> str:
    about, labels = found.about, found.labels
    span = f", {label_text(labels[0])} to {label_text(labels[-1])}" if labels.is_monotonic_increasing else ""
    of = f" of {about.series_name}" if about.series_name else ""
    regimes = "regime" if about.count == 1 else "regimes"
    return f"{about.count} {_KINDS[about.kind]} {regimes}{of} over {len(labels):,} rows{span}"


def _regime_table(found: RegimeFit) -> pd.DataFrame:
    table = {"share of rows": found.probabilities.mean(axis=1)}
    if found.about.kind == "markov":
        paths = found.draws(found.about.name)
        entered = np.diff(paths, prepend=-1) != 0
        with np.errstate(invalid="ignore"):
            spells = np.bincount(paths[entered], minlength=found.about.count)
            table["rows in a spell"] = table["share of rows"] * paths.size / spells
    return pd.DataFrame(table).rename_axis(found.about.name)


def _break_table(found: RegimeFit) -> pd.DataFrame:
    rows, tail = {}, (1 - probability(None)) / 2
    for number, starts in enumerate(found.draws(found.about.variables[0]).T, 1):
        counts = np.bincount(starts)
        ends = np.quantile(starts, [tail, 1 - tail], method="inverted_cdf")
        likeliest, lower, upper = (label_text(found.labels[int(at)]) for at in (counts.argmax(), *ends))
        rows[number] = likeliest, counts.max() / len(starts), lower, upper
    columns = ["most probable start", "probability", "lower", "upper"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis(found.about.name)


def _threshold_table(found: RegimeFit) -> pd.DataFrame:
    rows = []
    for column, chance, draws in found.thresholds():
        for boundary, own in enumerate(draws.T):
            numbers = (np.median(own), *interval(own, probability(None))) if len(own) else (np.nan,) * 3
            rows.append((column, boundary, chance, *numbers))
    columns = ["variable", "threshold", "probability", "median", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def summary_fields(every: Sequence[RegimeFit]) -> dict[str, Any]:
    """The attributes of a `Summary`. Those that only a zoo model has are empty."""
    fit, notes, hidden = every[0].tree, {}, set()
    for found in every:
        about = found.about
        suffix = f" of {about.name}" if len(every) > 1 else ""
        notes[f"Regimes{suffix}"] = _regime_table(found)
        if about.variables and about.kind != "markov":
            heading, table = (
                ("Breaks", _break_table) if about.kind == "break" else ("Thresholds", _threshold_table)
            )
            notes[f"{heading}{suffix}"] = table(found)
        # Thresholds on different columns are different things, and are never pooled.
        hidden |= {*about.by_row, *(about.variables if len(about.columns) > 1 else ())}
    posterior = fit["posterior"].to_dataset()
    hidden |= {name for each in record.regimes_of(fit) for name in each.by_row}
    shown = [
        name
        for name in posterior.data_vars
        if name not in hidden and not str(name).endswith(("_raw", "_unobserved"))
    ]
    with np.errstate(all="ignore"):  # a break that never moves has chains with no variance
        estimates = (
            pd.DataFrame(az.summary(posterior[shown], round_to="none"))
            if shown
            else "There are no parameters."
        )
    defaults = {name.removesuffix("_raw") for found in every for name in found.about.variables}
    priors = {
        name: (text, "default" if name in defaults else "user")
        for name, text in every[0].about.priors.items()
    }
    return {
        "title": "; ".join(map(_span, every)),
        "trouble": trouble_with(fit, record.regimes_of(fit) or [found.about for found in every]),
        "structure": "",
        "draws": posterior.sizes["chain"] * posterior.sizes["draw"],
        "equation": [],
        **{
            name: pd.DataFrame()
            for name in ("structures", "marginals", "inclusion", "hypotheses", "dynamics")
        },
        "notes": notes,
        "explosive": np.nan,
        "priors": pd.DataFrame.from_dict(priors, orient="index", columns=["prior", "origin"]),
        "samplers": (record.read(fit) or {"samplers": {}})["samplers"],
        "estimates": estimates,
    }


class _LeftOut:
    """The log density of each observation given all the others and the parameters, with some regimes summed out.

    Given its own row's regime, which it does much to decide, an observation would spoil the weights of `az.loo`.
    """

    def __init__(self, conditional: Conditional) -> None:
        assert conditional.rows is not None
        self.regimes, self.terms = conditional.regimes, conditional.rows.terms
        by_regime = [conditional.rows.elements(k) for k in range(self.regimes.count)]
        outputs = [element for term in zip(*by_regime, strict=True) for element in term]
        self.function = PointFunction(conditional.model, [*outputs, *conditional.parameters], {})

    def __call__(self, point: Values) -> dict[str, Floats]:
        count, outputs = self.regimes.count, self.function(point)
        terms = [np.stack(outputs[i * count : (i + 1) * count], axis=-1) for i in range(len(self.terms))]
        terms = [np.maximum(each, _IMPOSSIBLE) for each in terms]
        by_row = np.zeros((self.regimes.rows.length + 1, count))  # the last gathers the elements of no row
        for term, elements in zip(self.terms, terms, strict=True):
            np.add.at(by_row, term.rows, elements)
        floored = np.maximum(by_row, by_row.max(axis=1, keepdims=True) - _FLOOR)[:NO_ROW]
        given_others = np.zeros_like(by_row)  # the log weight of each regime, given the other rows
        given_others[:NO_ROW] = (
            np.log(self.regimes.probabilities(floored, outputs[count * len(terms) :])) - floored
        )
        found = {}
        for term, elements in zip(self.terms, terms, strict=True):
            if term.whole:
                weights = (given_others + by_row)[term.rows]
                found[term.name] = np.logaddexp.reduce(weights, -1) - np.logaddexp.reduce(
                    weights - elements, -1
                )
        return found


def _log_densities(fit: xr.DataTree, model: pm.Model) -> dict[str, xr.Dataset]:
    """The groups ``log_likelihood`` and ``log_prior``."""
    draws = {
        model.rvs_to_values[variable].name: values
        for variable, values in transformed_draws(fit, model).items()
    }
    density, names = Density(model), [variable.name for variable in model.basic_RVs]
    terms = PointFunction(model, model.logp(model.basic_RVs, jacobian=False, sum=False), {})
    left_out, lead = list(map(_LeftOut, density.summable())), next(iter(draws.values())).shape[:2]
    rows = []
    with np.errstate(all="ignore"):
        for at in np.ndindex(lead):
            point = {name: values[at] for name, values in draws.items()}
            row = dict(zip(names, map(np.array, terms(point)), strict=True))
            summed = {name: logs for each in left_out for name, logs in each(point).items()}
            rows.append(row | {x.name: summed[x.name] for x in model.observed_RVs if x.name in summed})
    groups = {}
    for group, variables in (("log_likelihood", model.observed_RVs), ("log_prior", model.free_RVs)):
        columns = {
            x.name: np.reshape([row[x.name] for row in rows], lead + rows[0][x.name].shape) for x in variables
        }
        found = sample_panel.dataset(model, columns, ("chain", "draw"))
        groups[group] = found.assign_coords(
            {dim: fit["posterior"][dim].to_numpy() for dim in ("chain", "draw")}
        )
    return groups


def regime_groups(
    fit: xr.DataTree, model: pm.Model | None, prior_draws: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups that `for_arviz` adds."""
    if model is None:
        raise ValueError(
            "The likelihood of a model of your own is known only to PyMC. Pass the model as model=."
        )
    model = model.root
    groups = _log_densities(fit, model)
    drawn = pm.sample_posterior_predictive(fit, model, random_seed=rng, progressbar=False)
    trees = {"posterior_predictive": drawn}
    try:
        trees |= dict.fromkeys(
            ("prior", "prior_predictive"), pm.sample_prior_predictive(prior_draws, model, random_seed=rng)
        )
    except NotImplementedError:
        warn("Some prior cannot be drawn from, so prior and prior_predictive are left out.", BayestsWarning)
    groups |= {group: tree[group].to_dataset() for group, tree in trees.items() if group in tree.children}
    return {
        group: found.drop_vars([x for x in found.data_vars if str(x).endswith("_raw")])
        for group, found in groups.items()
    }
