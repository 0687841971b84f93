"""`summary`: one fit, for a terminal or a notebook."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import special

from .._adjust.adjustment import Adjustment
from .._adjust.advice import ties_text
from .._display import Block, as_html, as_text, chance, plain_number
from .._evidence.results import results_of
from .._model.cautions import cautions
from .._model.latent import ZERO_SHARE
from .._model.spec import Spec
from .._posterior import structures
from .._posterior.across_series import across_series
from .._posterior.averaging import SHORT
from .._posterior.dynamics import explosive_probability, regime_dynamics
from .._posterior.fitted_model import FittedModel, open_fit, zoo_names
from .._posterior.leading_fit import of_leading_fit
from .._posterior.one_step import least_shares
from .._posterior.regime_fit import open_regimes
from .._sampling import record
from .._sampling.convergence import trouble, with_advice
from .._types import Bools, Seed, Values
from ..exceptions import Refusal
from .effects import level_effects
from .evidence import hypothesis_table
from .fitted import fitted_table
from .given import conditional
from .own_regimes import summary_fields

_SHOWN = 5  # structures
_LISTED = 10  # outliers
_EMPTY = 0.1  # the share of draws with an empty regime that shows in its intervals
_ENOUGH = 400  # draws, below which R-hat is too noisy to read
_IMPOSSIBLE = 3  # values expected below 0: a model that expects this many sees none with probability 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `summary` returns. Print it, show it in a notebook, or take its tables.

    Attributes
    ----------
    title : str
        The model and the observations.
    trouble : str or None
        What is wrong with the chains.
    structure : str
        The most probable structure with the most probable number of regimes. ``equation``, ``dynamics`` and
        ``estimates`` are given it.
    draws : int
        How many draws have it.
    equation : list of str
        At the posterior medians.
    structures, marginals, inclusion : DataFrame
        The probabilities of the best few structures, of each piece's values, and of a subset's lags.
    hypotheses : DataFrame or str
        As from `hypotheses`, or the reason why there are none.
    notes : dict
        Any seasonal patterns and outliers, a caution on negative forecasts, and the family's own sections, by heading.
    dynamics : DataFrame
        Each regime's long-run mean, largest root and mean duration, where they exist.
    explosive : float
        The probability that the process is explosive, over all structures. NaN for regimes of your own, whose
        regimes, breaks and thresholds are in ``notes``.
    priors : DataFrame
        Each parameter's ``prior`` and its ``origin``: default, paper or user.
    samplers : dict
        By variable. Empty unless the fit is from `sample`.
    estimates : DataFrame or str
        ArviZ's table of `given` for that structure, or the reason why there is none.
    """

    title: str
    trouble: str | None
    structure: str
    draws: int
    equation: list[str]
    structures: pd.DataFrame
    marginals: pd.DataFrame
    inclusion: pd.DataFrame
    hypotheses: pd.DataFrame | str
    notes: dict[str, pd.DataFrame | str]
    dynamics: pd.DataFrame
    explosive: float
    priors: pd.DataFrame
    samplers: dict[str, str]
    estimates: pd.DataFrame | str

    def __repr__(self) -> str:
        parts = [self.title]
        for heading, blocks in sections(self).items():
            parts.append(f"{heading}\n{'-' * len(heading)}\n" + "\n\n".join(map(as_text, blocks)))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [as_html(self.title)]
        for heading, blocks in sections(self).items():
            parts += [f"<h4>{escape(heading)}</h4>", *map(as_html, blocks)]
        return f"<div>{''.join(parts)}</div>"


def _structure_blocks(found: Summary) -> Iterator[Block]:
    if found.structure:
        yield found.structures.set_axis(range(1, len(found.structures) + 1))
    if len(found.marginals):
        yield "The probability of each value, among the draws that have the piece:"
        yield found.marginals
    if len(found.inclusion):
        yield "The probability that each lag is included:"
        yield found.inclusion


def _dynamics_blocks(found: Summary) -> Iterator[Block]:
    if len(found.dynamics):
        yield found.dynamics
    if not np.isnan(found.explosive):
        yield f"The probability that this model is explosive is {chance(found.explosive)}."


def _estimate_blocks(found: Summary) -> Iterator[Block]:
    if isinstance(found.estimates, str):
        yield found.estimates
        return
    if found.structure:
        noisy = ", so R-hat is noisy here" if found.draws < _ENOUGH else ""
        yield f"{found.draws:,} draws have {found.structure}{noisy}."
    gaps = found.estimates.index.str.contains(r"_missing\[")
    yield found.estimates[~gaps]
    if gaps.any():
        worst = found.estimates["r_hat"][gaps].max()
        yield f"Left out: {gaps.sum():,} missing values, whose largest R-hat is {worst:.2f}."


def _condition(found: Summary) -> str:
    """The structure that the equation is given."""
    if not found.structure:
        return ""
    name = structures.count_name(found.marginals.index)
    counts = found.marginals.loc[name].dropna() if name in found.marginals.index else None
    if counts is None or counts.idxmax() == found.structures[name][0]:
        return f", given the most probable structure ({found.structure})"
    return (
        f", given the most probable number of regimes, which has probability {chance(counts.max())}, and the most "
        f"probable structure with that number ({found.structure})"
    )


def sections(found: Summary) -> dict[str, list[Block]]:
    """A summary's contents by heading, without those that are empty."""
    by_sampler: dict[str, list[str]] = {}
    for variable, sampler in found.samplers.items():
        by_sampler.setdefault(sampler, []).append(variable)
    contents: dict[str, list[Block]] = {
        "Warning": [with_advice(found.trouble, "take more draws")] if found.trouble else [],
        "Equation": [f"At the posterior medians{_condition(found)}:", found.equation]
        if found.equation
        else [],
        "Structure": list(_structure_blocks(found)),
        "Hypotheses": [found.hypotheses] if len(found.hypotheses) else [],
        **{heading: [note] for heading, note in found.notes.items()},
        "Dynamics": list(_dynamics_blocks(found)),
        "Priors": [found.priors],
        "Samplers": [f"{sampler}: {', '.join(names)}" for sampler, names in by_sampler.items()],
        "Estimates": list(_estimate_blocks(found)),
    }
    return {heading: blocks for heading, blocks in contents.items() if blocks}


def span_text(spec: Spec) -> str:
    """The observations that a model explains."""
    calendar, modelled = spec.series.calendar, spec.observations
    if spec.adjustment.observation.own:
        return (
            f"a latent path of {len(spec.y):,} values, {calendar.text(0)} to {calendar.text(len(spec.y) - 1)}"
        )
    gaps = int(np.isnan(modelled).sum())
    return (
        f"{modelled.size - gaps:,} observations{f' and {gaps:,} missing' if gaps else ''}, "
        f"{calendar.text(spec.presample)} to {calendar.text(len(spec.y) - 1)}, "
        f"after a presample of {spec.law.user_presample}"
    )


def medians_of(fitted: FittedModel, chosen: Bools) -> Values:
    """Point estimates from the ``chosen`` draws, which have one structure."""
    medians, draws = {}, {name: every[chosen] for name, every in fitted.values.items()}
    for name, own in draws.items():
        # A median of whole numbers must be one that occurs.
        method = "lower" if own.dtype.kind == "i" else "linear"
        medians[name] = np.quantile(own, 0.5, axis=0, method=method) if own.size else own[0]  # type: ignore[call-overload]
    return results_of(fitted.spec).point_estimates(medians, draws)


def _equation(fitted: FittedModel, chosen: Bools) -> list[str]:
    medians = medians_of(fitted, chosen)
    lines, adjustment = (
        results_of(fitted.spec).equation(medians) + fitted.spec.noise.equation(medians),
        fitted.spec.adjustment,
    )
    if adjustment.changes_units:
        modelled = adjustment.describe(adjustment.original.name or "the series")
        lines.append(f"Here y is {modelled}. Parameters, priors and thresholds are in those units.")
    if adjustment.observation.counts:
        extra = (
            f", or with probability {plain_number(medians[ZERO_SHARE])} it is 0"
            if ZERO_SHARE in medians
            else ""
        )
        lines.append(f"Each count is Poisson with that rate{extra}.")
    return lines


def _adjustments(adjustment: Adjustment) -> dict[str, pd.DataFrame | str]:
    """What was estimated before sampling."""
    sentences = [
        f"A seasonal pattern of period {period:g} was subtracted; its log Bayes factor against none is {log:.1f}."
        for period, log in adjustment.level.seasons.items()
    ]
    if adjustment.rounding:
        sentences.append(
            f"The values are taken as rounded to steps of {adjustment.rounding.step:g}. The model is of one draw of "
            "what they were before that, and its forecasts are rounded again."
        )
    if adjustment.ties.number:
        sentences.append(ties_text(adjustment.ties))
    if adjustment.outliers:
        text, values = adjustment.original.calendar.text, adjustment.original.values
        listed = ", ".join(
            f"{text(at)} ({plain_number(values[at], 6)})" for at in adjustment.outliers[:_LISTED]
        )
        unlisted = len(adjustment.outliers) - _LISTED
        more = f" and {unlisted:,} more" if unlisted > 0 else ""
        sentences.append(f"Taken as misrecorded, and so as missing: {listed}{more}.")
    notes: dict[str, pd.DataFrame | str] = {"Adjustments": " ".join(sentences)} if sentences else {}
    return notes | ({"Effects on the level": level_effects(adjustment)} if adjustment.level.effects else {})


def _below_zero(fitted: FittedModel) -> dict[str, pd.DataFrame | str]:
    """A caution if the model expects negative values of series that have none."""
    process = fitted.process
    lowest = np.nanmin(process.original.values, axis=0)
    near = lowest < 10 * process.scales.noise  # further from 0, a pass over the series would find nothing
    if (
        fitted.spec.latent
        or process.adjustments[0].transform.kind is not None
        or (lowest < 0).any()
        or not np.any(near)
    ):
        return {}
    table = fitted_table(fitted)
    if (expected := np.nansum(special.ndtr(-table["mean"] / table["sd"]))) < _IMPOSSIBLE:
        return {}
    return {
        "Values below zero": f"No value is negative, but this model expects about {expected:,.0f} to be, so its "
        'forecasts can be negative too. If they cannot be, fit it with transform="sqrt".'
    }


def _empty_regimes(fitted: FittedModel) -> dict[str, pd.DataFrame | str]:
    """A caution if a latent path often stays out of a regime, which ``trim`` can only make unlikely."""
    spec = fitted.spec
    if not spec.latent or len(spec.law.regimes) == 1 or spec.law.hidden:
        return {}
    empty = least_shares(fitted.process, fitted.thinned(0)) == 0
    if np.mean(empty) < _EMPTY:
        return {}
    remedy = "Ask for fewer regimes"
    if spec.adjustment.observation.own:
        path = fitted.states[:, fitted.process.first_gap :]
        center, scale = plain_number(path.mean()), plain_number(path.std())
        remedy += f", or give latent center={center} and scale={scale}, as the path has"
    return {
        "Empty regimes": f"In {np.mean(empty):.0%} of the draws some regime holds at no row, so its estimates there "
        f"are only its prior, and a forecast that enters it is a guess. {remedy}."
    }


def _short_run(fitted: FittedModel) -> dict[str, pd.DataFrame | str]:
    if SHORT not in fitted.tree.attrs:
        return {}
    return {
        "A short run": f"This model hardly mattered to its analysis, so each chain has only {fitted.shape[1]} draws, "
        "and its estimates are rough. For a full run, name its family alone in families= of analyze."
    }


def _samplers(fitted: FittedModel) -> dict[str, str]:
    saved = record.read(fitted.tree) or {"models": {}, "samplers": {}}
    others = set(saved["models"]) - {fitted.prefix, ""}
    public = {fitted.name(p.raw_name): fitted.name(p.name) for p in fitted.spec.sampled}
    return {
        public.get(variable, variable): sampler
        for variable, sampler in saved["samplers"].items()
        if variable.rpartition("::")[0] not in others
    }


def _estimates(fitted: FittedModel, chosen: Bools) -> pd.DataFrame:
    draws = conditional(fitted, chosen)
    if fitted.spec.latent:  # `fitted` has the path
        draws["posterior"] = xr.DataTree(
            draws["posterior"]
            .to_dataset()
            .drop_vars(fitted.name(fitted.spec.gap_parameter.name), errors="ignore")
        )
    with np.errstate(all="ignore"):  # a knot that hardly moves has chains with no variance
        table = pd.DataFrame(az.summary(draws, round_to="none"))
    return table[~table.index.str.contains("adjusted_missing[", regex=False)]


def _or_reason[T](table: Callable[[], T]) -> T | str:
    try:
        return table()
    except Refusal as refusal:
        return str(refusal)


def summarise(fitted: FittedModel, rng: np.random.Generator, *, questioned: bool = True) -> Summary:
    """What `summary` returns. Unless it is ``questioned``, the model's hypotheses are not tested."""
    spec, chosen = fitted.spec, structures.representative(fitted)
    priors = {p.name: (p.prior.describe(), p.origin) for p in spec.sampled if not p.latent}
    return Summary(
        title=f"{spec.law.title} of {spec.series.name or 'y'}: {span_text(spec)}",
        trouble=trouble(fitted.tree),
        structure=structures.structure_text(fitted, structures.structure_of(fitted, chosen)),
        draws=int(chosen.sum()),
        equation=_equation(fitted, chosen),
        structures=structures.structure_table(fitted, _SHOWN),
        marginals=structures.marginal_table(fitted),
        inclusion=structures.inclusion_table(fitted),
        hypotheses=_or_reason(lambda: hypothesis_table(fitted, rng)) if questioned else "",
        notes=_short_run(fitted)
        | _adjustments(spec.adjustment)
        | _below_zero(fitted)
        | _empty_regimes(fitted)
        | cautions(spec, fitted.states)
        | results_of(spec).notes(fitted),
        dynamics=regime_dynamics(fitted, chosen),
        explosive=explosive_probability(fitted, rng),
        priors=pd.DataFrame.from_dict(priors, orient="index", columns=["prior", "origin"]),
        samplers=_samplers(fitted),
        estimates=_or_reason(lambda: _estimates(fitted, chosen)),
    )


def _panel_table(one: Callable[..., Any], names: list[str], arguments: dict[str, Any]) -> pd.DataFrame:
    """The estimates of the variables outside the zoo models, and then of each series given its likeliest structure."""
    fit, model = arguments["fit"], arguments.get("model")
    posterior, tables = fit["posterior"].to_dataset(), {}
    prefixes = set(zoo_names(fit, model))
    if shared := [name for name in posterior.data_vars if name.rpartition("::")[0] not in prefixes]:
        tables["shared"] = pd.DataFrame(az.summary(posterior[shared], round_to="none")).assign(structure="")
    for name in names:
        found = summarise(replace(open_fit(fit, model, name), may_refit=False), arguments["random_seed"])
        if isinstance(found.estimates, str):
            raise ValueError(f"In {name}: {found.estimates}")
        own = found.estimates[found.estimates.index.str.startswith(f"{name}::")] if name else found.estimates
        tables[name] = own.rename(index=lambda x: x.rpartition("::")[2]).assign(structure=found.structure)
    return pd.concat(tables, names=["series", "variable"])


@of_leading_fit(lambda found, leader, _: replace(found, title=f"{leader}. {found.title}"))
@across_series(_panel_table)
def summary(
    fit: xr.DataTree, *, model: pm.Model | None = None, name: str | None = None, random_seed: Seed = None
) -> Summary:
    """The fitted equation, structure, hypotheses, dynamics, priors and estimates of one model.

    Parameters
    ----------
    fit : DataTree
        Or the result of `analyze`, whose leading model is then shown.
    model, name : optional
        The PyMC model, for a fit that does not carry its specification; which zoo model, or which regimes of your own.

    Returns
    -------
    Summary
        It prints in a terminal and renders in a notebook. Its tables are attributes. A panel with no ``name`` gives
        one DataFrame of estimates instead, by series and variable.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> print(bts.summary(fit).dynamics["median"][0, "largest_root"].round(1))
    0.8
    """
    if own_regimes := open_regimes(fit, model, name):
        return Summary(**summary_fields(own_regimes))
    return summarise(open_fit(fit, model, name), np.random.default_rng(random_seed))
