"""A parameter of the noise, as plain data."""

from typing import Any, NamedTuple


class NoiseParameter(NamedTuple):
    """The priors are in the form that a saved fit keeps them in."""

    name: str
    place: int  # in the state's ``noise``
    within: tuple[float, float]
    prior: dict[str, Any]
    paper_prior: dict[str, Any] | None = None
    # The default where most values are tied, which forbids a collapse onto them.
    tied_prior: dict[str, Any] | None = None
    # Whether a chain that starts in the prior's tails would be slow to leave them.
    central_start: bool = False
