"""`report` for models of several series."""

from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._display import chance
from .._evidence.variants import refit
from .._files import writable, write_whole
from .._input.structure import flag, integer
from .._parallel import isolated
from .._plots.forecast import plot_forecast
from .._plots.impulse import plot_impulse_response
from .._plots.imputed import plot_imputed
from .._plots.regimes import plot_regimes
from .._plots.residuals import plot_residuals
from .._plots.threshold import draw_threshold, has_threshold
from .._posterior.dispatch import vector_version
from .._posterior.fitted_model import FittedModel, open_fit
from .._posterior.intervals import interval, probability
from .._types import Seed
from .._verbs.compare import compare
from .._verbs.evidence import hypothesis_table
from .._verbs.forecast import forecast, open_fits, several
from .._verbs.residuals import ljung_box, normal_scores
from .._verbs.summary import Summary, sections, span_text, summarise
from ..exceptions import BayestsWarning, Refusal
from .cautions import EXPLOSIVE, IF_EXPLOSIVE, IF_PRIOR_DECIDES
from .figures import Picture, picture
from .page import Content, page
from .report import Report, report

_LEVEL = 0.01  # of each residual check, over all the series
_CLEAR = 0.9  # a probability that earns a plain yes
_MOST_RESPONSES = 5  # series; the responses of more are too many panels for a page
_SCALES = (1 / 3, 3.0)


def _checks(fitted: FittedModel) -> pd.DataFrame:
    """The p-values of tests on each series' normal scores."""
    rows = []
    for scores in normal_scores(fitted).T:
        lags, normality = (
            min(10, max(len(scores) // 3, 1)),
            stats.jarque_bera(scores[~np.isnan(scores)]).pvalue,
        )
        rows.append((ljung_box(scores, lags, 0)[2], ljung_box(scores**2, lags, 0)[2], normality))
    return pd.DataFrame(rows, fitted.spec.coords["series"], ["autocorrelation", "volatility", "normality"])


def _cautions(label: str, summary: Summary, checks: pd.DataFrame) -> Iterator[str]:
    if summary.trouble:
        yield f"{label} did not converge. {summary.trouble} Take more draws before relying on it."
    failed = [
        f"{name} ({', '.join(row.index[row])})"
        for name, row in (checks < _LEVEL / len(checks)).iterrows()
        if row.any()
    ]
    if failed:
        yield (
            f"{label} fails residual checks on {' and '.join(failed)}, so its intervals may mislead. "
            'For autocorrelation give it more lags, and for the others try transform="log" or noise="student-t".'
        )
    if summary.explosive > EXPLOSIVE:
        yield f"Under {label} the process is explosive with probability {chance(summary.explosive)}. {IF_EXPLOSIVE}"


def _yes(table: pd.DataFrame | str) -> pd.Series:
    """The probability of "yes" to each question."""
    if isinstance(table, str) or table.empty:
        return pd.Series(dtype=float)
    return table["posterior"].xs("yes", level="hypothesis")


def _verdicts(chances: Any) -> Any:
    return np.where(chances > _CLEAR, "Yes", np.where(chances < 1 - _CLEAR, "No", "Unclear"))


def _answers(summary: Summary) -> dict[str, list[str]]:
    yes, said = _yes(summary.hypotheses), {}
    if "linear" in yes:
        switch = 1 - yes["linear"]
        said["Is it nonlinear?"] = [
            f"{_verdicts(switch)}. The probability that the dynamics switch at a threshold is {chance(switch)}."
        ]
    pairs = yes[yes.index.astype(str).str.startswith("granger: ")]
    if len(pairs):
        assert isinstance(summary.hypotheses, pd.DataFrame)
        shown, statements = (
            pairs[pairs >= 1 - _CLEAR].sort_values(ascending=False),
            summary.hypotheses["statement"],
        )
        lines = [f"{statements[question, 'yes']}: probability {chance(p)}." for question, p in shown.items()]
        rest = f"For {'each other' if lines else 'every'} pair the probability is under {1 - _CLEAR:.1f}."
        said["Which series help to predict which?"] = lines + [rest] * (len(shown) < len(pairs))
    return said


def _sensitivity(
    fitted: FittedModel, summary: Summary, rng: np.random.Generator
) -> tuple[Content, list[str]]:
    """The hypotheses under a narrower and a wider prior, and the verdicts that change."""
    columns = {"as fitted": _yes(summary.hypotheses)}
    if not fitted.isolated or columns["as fitted"].empty:
        return ["The verdicts could not be checked under other priors."], []
    for factor in _SCALES:
        variant = fitted.spec.variant(prior_scale=fitted.spec.options["prior_scale"] * factor)
        try:
            columns[f"prior_scale times {factor:.2g}"] = _yes(
                hypothesis_table(refit(variant, fitted.shape[1], rng), rng)
            )
        except Refusal as refusal:
            return [f"The verdicts could not be checked under other priors. {refusal}"], []
    table = pd.DataFrame(columns)
    verdicts = _verdicts(table)
    changed = table.index[(verdicts != verdicts[:, :1]).any(axis=1)]
    cautions = [
        f"The verdict on {', '.join(changed)} changes with the width of the prior. {IF_PRIOR_DECIDES}"
    ] * (len(changed) > 0)
    return ['The probability of "yes" to each question:', table], cautions


def _outlook(
    fits: Any, fitted: FittedModel, steps: int, **options: Any
) -> tuple[pd.DataFrame | None, list[str], Content]:
    spec, share, names = fitted.spec, probability(None), fitted.spec.coords["series"]
    if spec.options["exog"] and options["exog"] is None:
        return (
            None,
            [f"That depends on the future of {', '.join(spec.options['exog'])}. Pass it as exog=."],
            [],
        )
    paths = forecast(fits, steps, **options)["predictions"]["y"].to_numpy().reshape(-1, steps * len(names))
    calendar, end = spec.series.calendar, len(spec.y)
    index = pd.MultiIndex.from_product([calendar.labels(end, end + steps), names], names=["time", "series"])
    table = pd.DataFrame(
        np.vstack([np.median(paths, axis=0), interval(paths, share)]).T, index, ["median", "lower", "upper"]
    )
    last = zip(names, table.to_numpy()[-len(names) :], strict=True)
    sentence = (
        f"In {calendar.text(end + steps - 1)} the median forecasts, with {100 * share:g}% intervals, are "
        + "; ".join(f"{name} {median:.4g} ({low:.4g} to {high:.4g})" for name, (median, low, high) in last)
        + "."
    )
    draw = partial(plot_forecast, fits, steps, history=max(3 * steps, 30), **options)
    shown = table.set_axis(
        pd.MultiIndex.from_product([[calendar.text(end + i) for i in range(steps)], names])
    )
    return table, [sentence], [_panels("The forecast", draw, len(names)), shown]


def _panels(caption: str, draw: Any, rows: int, columns: int = 1) -> Picture:
    return picture(caption, lambda ax: draw(ax=ax), height=0.6 + 1.9 * rows, grid=(rows, columns))


def _model_sections(
    fitted: FittedModel, summary: Summary, checks: pd.DataFrame, seed: int
) -> dict[str, Content]:
    spec, contents, k = fitted.spec, dict[str, Content](sections(summary)), len(checks)

    def plot(function: Any, **options: Any) -> Any:
        return partial(function, fitted.tree, model=fitted.model, name=fitted.prefix, **options)

    pictures = [_panels("The series over their regimes", plot(plot_regimes), k)]
    if has_threshold(fitted):
        pictures.append(picture("The thresholds", lambda ax: draw_threshold(fitted, ax)))
    if len(spec.gaps):
        rows = k + ("z_latent" in spec.parameters)
        pictures.append(_panels("The missing values", plot(plot_imputed), rows))
    contents["Equation"] = [*contents["Equation"], *pictures]
    if k <= _MOST_RESPONSES:
        caption = (
            "Responses per unit of shock. A shock moves later series at once, and earlier ones a step later."
        )
        draw = plot(plot_impulse_response, steps=min(20, len(spec.y) // 4), paths=50, random_seed=seed)
        contents["Dynamics"] = [*contents["Dynamics"], _panels(caption, draw, k, k)]
    contents["Residual checks"] = [
        f"P-values of Ljung-Box and Jarque-Bera tests. One under {_LEVEL / k:.2g} counts as a failure.",
        checks,
        _panels("The one-step errors", plot(plot_residuals), k, 4),
    ]
    return contents


@vector_version(report)
def _report(
    fits: Any,
    path: Any,
    *,
    steps: int,
    z: Any,
    exog: Any,
    sensitivity: bool,
    model: Any,
    name: str | None,
    executor: Any,
    random_seed: Seed,
    progressbar: bool,
) -> Report:
    """The verdicts are those of the most probable model. All the work is done in this process."""
    target, steps = None if path is None else writable(path), integer(steps, "steps", 1)
    sensitivity, rng = flag(sensitivity, "sensitivity"), np.random.default_rng(random_seed)
    comparison: Content = []
    with isolated() as caught:
        if several(fits):
            opened, table = open_fits(fits, model, name), compare(fits, models=model, random_seed=rng)
            opened, comparison = (
                {str(label): opened[label] for label in table.index},
                [table.rename_axis(None)],
            )
        else:
            only = open_fit(fits, model, name)
            opened = {only.spec.title: only}
        (leader, best), seed = next(iter(opened.items())), int(rng.integers(2**63))
        future, outlook, fans = _outlook(
            fits, best, steps, z=z, exog=exog, model=model, name=name, random_seed=seed
        )
        found = {label: (summarise(each, rng), _checks(each)) for label, each in opened.items()}
        priors: Content = ["The verdicts were not checked under other priors."]
        overturned: list[str] = []
        if sensitivity:
            priors, overturned = _sensitivity(best, found[leader][0], rng)
    cautions = [text for label, each in found.items() for text in _cautions(label, *each)] + overturned
    cautions += dict.fromkeys(str(each) for each in caught if isinstance(each, BayestsWarning))
    said = _answers(found[leader][0]) | {"What comes next?": outlook}
    if len(opened) > 1:
        best_chance = chance(table["probability"].iloc[0])
        said = {
            "Which model is best?": [
                f"{leader}, with probability {best_chance}. The verdicts below are its own."
            ]
        } | said
    html = page(
        best.spec.series.name or "The series",
        f"{span_text(best.spec)}. Made with bayests_pymc {version('bayests-pymc')}.",
        cautions,
        said,
        {"Comparison": comparison, "Forecast": fans, "Sensitivity to the priors": priors},
        {label: _model_sections(each, *found[label], seed) for label, each in opened.items()},
    )
    if target is not None:
        write_whole(target, html.encode(errors="replace"))
    return Report(html, cautions, said, future)
