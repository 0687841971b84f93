# TEMPORARY
from .._noise.tails import StudentT
from .._noise.volatility import Garch
from .._types import Values
from . import built_in_priors  # noqa: F401
from .priors import Prior

NU = Prior.from_dict(StudentT.parameters[0].prior)


def equation(estimates: Values) -> list[str]:
    return (Garch().equation(estimates) if "persistence" in estimates else []) + (
        StudentT().equation(estimates) if "nu" in estimates else []
    )
