"""A parameter of the noise, as plain data."""

from typing import Any, NamedTuple


class NoiseParameter(NamedTuple):
    """The priors are in the form that a saved fit keeps them in."""

    name: str
    place: int  # in the state's ``noise``
    within: tuple[float, float]
    prior: dict[str, Any]
    paper_prior: dict[str, Any] | None = None
    tied_prior: dict[str, Any] | None = (
        None  # the default where most values are tied, which forbids a collapse
    )
