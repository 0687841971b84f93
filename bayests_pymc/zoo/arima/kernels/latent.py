"""What the moves of a latent path need of this family."""

from ...._kernels.jit import implements
from ...._kernels.latent.elements import log_parameter_prior
from ...._kernels.latent.gaussian import moving_average
from ...._kernels.priors import MEAN, SD
from ...._kernels.regression import log_coefficients_prior
from ...._types import Floats
from .blocks import log_structure_prior
from .law import Model, State


@implements(moving_average, Model)
def _moving_average(model: Model, state: State, out: Floats) -> int:
    for j in range(int(state.ma[0])):
        out[1 + j] = state.psi[j]
    return int(state.ma[0])


@implements(log_parameter_prior, Model, inline=False)
def _log_parameter_prior(model: Model, state: State, prior: State) -> float:
    difference, order, rows = int(state.difference[0]), int(state.order[0]), model.workspace.prior
    for a in range(len(rows)):
        rows[a, MEAN] = prior.coef[a, MEAN] * model.factors[difference, a, MEAN]
        rows[a, SD] = prior.coef[a, SD] * model.factors[difference, a, SD]
    total = log_structure_prior(
        model.structure, difference, state.psi, int(state.ma[0]), model.workspace.psi[1]
    )
    total += log_coefficients_prior(state.coef, rows, model.anchors[difference], state.included, order)
    return float(total + model.structure.log_order[order])
