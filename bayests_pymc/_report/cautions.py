"""What is wrong with the models of a report, and what the reader should do about it."""

from collections.abc import Iterator, Mapping

from .._display import chance
from .._evidence.words import listed
from .._model.spec import Spec
from .findings import LEVEL, Findings

IF_PRIOR_DECIDES = (
    "Treat the question as open, or if you know how large the effects should be, set prior_scale to match."
)
IF_EXPLOSIVE = (
    'Trust only the first steps of the forecast. If the series grows by a percentage, use transform="log".'
)
EXPLOSIVE = 0.1  # a probability that shows in the forecast's intervals

_FAILINGS = {
    "autocorrelation": "autocorrelated",
    "volatility": "clustered in size",
    "normality": "of the wrong shape",
}


def _remedies(failed: list[str], spec: Spec) -> str:
    """The options that a model lacks, and that would answer the checks that it failed."""
    made = spec.adjustment
    options = {
        "autocorrelation": [
            "more lags in order=",
            *["deseason=True if the series has seasons"] * (not made.patterns),
        ],
        "volatility": ['volatility="garch"'] * (not spec.noise.garch),
        "normality": ['noise="student-t"'] * (not spec.noise.heavy) + ["outliers=True"] * (not made.outliers),
    }
    untried = [option for check in failed for option in options[check]]
    refit = f"Fit it again with {listed(untried)}, or let" if untried else "Let"
    return f"So its probabilities and intervals may mislead. {refit} analyze choose the options."


def _next_steps(failed: list[str], spec: Spec) -> str:
    """After `analyze`, which has already tried the options that `_remedies` names."""
    steps = []
    if "autocorrelation" in failed:
        steps.append(
            "The past may hold more than it uses. Look at the residuals' autocorrelations (ACF) below: "
            "if one lag stands out, run it again with that lag as a period in deseason=."
            + " A dip at a period that was taken out already comes from that step, and needs nothing."
            * bool(spec.adjustment.patterns)
        )
    if failed != ["autocorrelation"]:
        steps.append(
            "The forecast's intervals may be too wide at some times and too narrow at others. Before you rely on "
            "them, measure how often they have held, with bts.backtest(bts.analyze, y)."
        )
    return " ".join(steps)


def model_cautions(findings: Mapping[str, Findings], spec: Spec, *, analysed: bool) -> Iterator[str]:
    """Of some models that come best first. ``spec`` is the best one's."""
    for label, found in findings.items():
        if found.summary.trouble:
            yield f"{label} did not converge. {found.summary.trouble} Run it again with four times the draws."
    label, best = next(iter(findings.items()))
    if failed := list(best.checks.index[best.checks["p_value"] < LEVEL]):
        subject = f"Even the best model, {label}," if analysed or len(findings) > 1 else "The model"
        yield (
            f"{subject} fails its residual checks: its errors are {listed([_FAILINGS[x] for x in failed])}. "
            + (_next_steps(failed, spec) if analysed else _remedies(failed, spec))
        )
    if best.summary.explosive > EXPLOSIVE:
        yield (
            f"Under {label} the process is explosive with probability {chance(best.summary.explosive)}: sooner or "
            f"later it would run away, upwards or downwards. {IF_EXPLOSIVE}"
        )
