"""A verb of one fit, given the result of `analyze`: it takes the leading fit, and says which that is."""

import json
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NamedTuple

import xarray as xr

from .._display import chance
from .averaging import ANALYSIS, kept_weights


class Leader(NamedTuple):
    """The likeliest family's best fit."""

    label: str
    probability: float

    def __str__(self) -> str:
        return f"{self.label}, the leading model of the analysis (probability {chance(self.probability)})"


def _leader(fits: Any) -> tuple[Leader, xr.DataTree] | None:
    """If a mapping holds the fits of one analysis, saved or not, and among them its first."""
    if not isinstance(fits, Mapping) or not all(
        isinstance(x, xr.DataTree) and ANALYSIS in x.attrs for x in fits.values()
    ):
        return None
    for label, fit in fits.items() if kept_weights(fits.values()) else ():
        if (stored := json.loads(fit.attrs[ANALYSIS]))["rank"] == 0:
            return Leader(str(label), stored["row"]["probability"]), fit
    return None


def of_leading_fit[F: Callable[..., Any]](
    say: Callable[[Any, Leader, dict[str, Any]], Any],
) -> Callable[[F], F]:
    """Let a verb take an analysis as its ``fit``. ``say`` labels its result, given that and the user's options."""

    def decorate(verb: F) -> F:
        @wraps(verb)
        def of_fit(*args: Any, **options: Any) -> Any:
            if (found := _leader(args[0] if args else options.get("fit"))) is None:
                return verb(*args, **options)
            options.pop("fit", None)
            try:
                return say(verb(found[1], *args[1:], **options), found[0], options)
            except ValueError as error:
                error.add_note(
                    f"This was of {found[0]}. For another, pick it by its label, as in result[label]."
                )
                raise

        return of_fit  # type: ignore[return-value]

    return decorate
