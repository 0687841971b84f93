"""Whether some series can have a long-run relation that means anything."""

import numpy as np

from ...._display import listed
from ...._types import Floats
from ....exceptions import Refusal
from ..frame import collinear

FEWEST_CHANGES, FEW_CHANGES = 20, 50  # judgements: with fewer the model is refused, or the user is warned
# The 1% points of the Dickey-Fuller statistic for 100 values, with an intercept and with a trend too (Fuller 1976).
_CRITICAL, _CRITICAL_WITH_TREND = -3.51, -4.04
_LENIENT = -2.58  # its 10% point, which a spread that was fitted to look stationary passes more often still
_MOST_LAGS = 12


def complete_changes(changes: Floats) -> int:
    """At how many times every series' change is observed."""
    return int(np.count_nonzero(~np.isnan(changes).any(axis=1)))


def check_relation(levels: Floats, changes: Floats, names: list[str]) -> None:
    """Refuse series that are too short, or whose spread is exactly a constant or a line."""
    if (count := complete_changes(changes)) < FEWEST_CHANGES:
        raise Refusal(
            f"The series are too short to show a long-run relation: all of them have a change from one time to the "
            f"next at {count} times, and the model needs {FEWEST_CHANGES}. Give longer series, or ones with fewer gaps."
        )
    if found := collinear(changes):
        column, others = names[found[0]], listed([repr(names[i]) for i in found[1]])
        raise ValueError(
            f"Column {column!r} is identical or exactly proportional to {others}, apart from a constant or a trend, "
            "so no gap ever opens between them and there is no adjustment to estimate. "
            + (
                "Drop one of them."
                if levels.shape[1] > 2
                else "Model one of them alone, as with bts.analyze."
            )
        )


def _dickey_fuller(level: Floats, regressors: Floats) -> float:
    """The augmented Dickey-Fuller statistic, at the order that AIC picks. NaN if gaps leave too little."""
    change, most = np.diff(level, prepend=np.nan), min(_MOST_LAGS, len(level) // 15)
    lags = (np.roll(change, lag) for lag in range(1, most + 1))
    rows = np.column_stack([regressors, np.roll(level, 1), *lags, change])
    rows, at = rows[~np.isnan(rows).any(axis=1)], regressors.shape[1]
    if len(rows) < 2 * rows.shape[1]:
        return np.nan
    rows -= rows.mean(axis=0)
    root = np.linalg.qr(rows / np.linalg.norm(rows, axis=0).clip(1e-300), mode="r")
    # The orders are nested, so one factor has the residual sum of squares of each.
    sizes = at + 1 + np.arange(most + 1)
    squares = np.cumsum(root[::-1, -1] ** 2)[::-1][sizes].clip(1e-20)
    order = np.argmin(len(rows) * np.log(squares) + 2 * sizes)
    weights = np.linalg.pinv(root[: sizes[order], : sizes[order]])[at]
    variance = squares[order] / (len(rows) - sizes[order] - 1) * (weights @ weights)
    return float(weights @ root[: sizes[order], -1] / np.sqrt(variance)) if variance else np.nan


def stationary_caution(levels: Floats, regressors: Floats, names: list[str], *, trend: bool) -> str | None:
    """A caution if some series return to a level on their own. ``regressors`` leave out the intercept."""
    critical = _CRITICAL_WITH_TREND if trend else _CRITICAL
    found = [
        repr(x)
        for x, level in zip(names, levels.T, strict=True)
        if _dickey_fuller(level, regressors) < critical
    ]
    if not found:
        return None
    return (
        f"{listed(found)} {'looks' if len(found) == 1 else 'look'} stationary already: a Dickey-Fuller test rejects a "
        'unit root at 1%. Such a series is a long-run relation on its own, so "cointegrated: yes" would not show '
        "that the series move together. Give the levels of series that wander, and not their changes or returns, or "
        "fit these with bts.tvar(frame, regimes=1)."
    )


def wandering_caution(spread: Floats, regressors: Floats) -> str | None:
    """A caution if the fitted spread shows no sign of returning to a level, for when cointegration is favoured."""
    if not _dickey_fuller(spread, regressors) > _LENIENT:
        return None
    return (
        "The evidence favours the model with a relation, but its spread does not look stationary: a Dickey-Fuller test "
        "finds nothing even at 10%. So the evidence may be for growth, or for calm and turbulent spells, and not for "
        'a gap that closes. Look at the spread in plot_regimes. Try noise="student-t" or regimes=1, and for series '
        'that grow by a percentage, transform="log".'
    )
