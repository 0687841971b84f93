"""The variables that each kind of regime adds to a model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from .._input.structure import least_count
from .._model.joint import joint
from .._model.no_gradient import zero_without_gradient
from .._types import Floats, Ints, Tensor, Values
from .chain import Chain, arguments, draw_backward, forward
from .inputs import TOLERANCE, GivenRows, GivenTransition, GivenZ, can_change
from .kinds import Breaks, Marked, Markov, Regimes, Thresholds
from .rows import CarriedOn, Rows
from .samplers import possible_path

_UNKNOWN_Z = (
    "z has a missing (NaN) or infinite value, whose regime is unknown. Leave that row out, or fill it in."
)


def _add_dim(model: pm.Model, given: GivenRows) -> Rows:
    if given.dim is not None and given.dim not in model.coords:
        model.add_coord(given.dim, given.labels, length=given.length)
    return Rows(given.length, given.dim, model.root.coords)


def _length_now(model: pm.Model, given: GivenRows) -> Tensor | None:
    """The number of rows, if `pm.set_data` can change it."""
    if given.live_length is None and given.dim is not None:
        return model.dim_lengths[given.dim]
    return given.live_length


def _least(length: int, count: int, trim: float) -> int:
    least = least_count(trim, length)
    if least * count > length:
        remedy = f"trim={length // count} or less, or fewer regimes" if length >= count else "fewer regimes"
        raise ValueError(
            f"trim={trim} leaves each of {count} regimes at least {least} rows, which takes {least * count}, and "
            f"there are too few: {length}. Give {remedy}."
        )
    return least


def _register(
    model: pm.Model, regimes: Regimes, variable: Tensor, name: str, dim: str | None = None
) -> Tensor:
    variable.owner.op.regimes = regimes  # an Op survives every way that PyMC has of copying a model
    return model.register_rv(variable, name, dims=dim and (dim,))


def thresholds(model: pm.Model, name: str, z: GivenZ, count: int, trim: float) -> Tensor:
    """Add the variables of `ThresholdRegimes`."""
    length, width = z.values.shape
    least = _least(length, count, trim)
    regimes = Thresholds(model.name_for(name), Rows(length), count, least, z.values, z.columns)
    for column, volume in zip(z.columns, regimes.log_volumes, strict=True):
        if volume == -np.inf:
            raise ValueError(
                f"z has too many tied values in {column}: no thresholds leave each of {count} regimes {least} rows, "
                "since ties cannot be split. Give a smaller trim, or fewer regimes."
            )
    regimes.rows = _add_dim(model, z.rows)
    column, cuts = pt.constant(0, dtype="int64"), pt.zeros(0)
    if count > 1 and width > 1:
        column = joint(
            "Column",
            {},
            (),
            logp=lambda value, _: pt.switch((value >= 0) & (value < width), -np.log(width), -np.inf),
            draw=lambda rng, _: np.asarray(rng.integers(width)),
            support=lambda _: 0,
            dtype="int64",
        )
        column = _register(model, regimes, column, f"{name}_variable")
    if count > 1:
        supports = np.array([regimes.draw_thresholds(i, np.random.default_rng(0)) for i in range(width)])
        cuts = joint(
            "Thresholds",
            {"column": column},
            count - 1,
            logp=lambda value, given: (
                regimes.log_density(value, given["column"]) + zero_without_gradient(value)
            ),
            draw=lambda rng, given: regimes.draw_thresholds(int(given["column"]), rng),
            support=lambda given: pt.as_tensor(supports)[given["column"]],
        )
        cuts = _register(model, regimes, cuts, f"{name}_threshold")
    values = z.tensor
    if can_change(values):
        known = ~(pt.isnan(values) | pt.isinf(values)).any()
        values = CheckAndRaise(ValueError, _UNKNOWN_Z)(Marked(regimes)(values), known)  # for `check_rows`
    path = (values[:, pt.clip(column, 0, width - 1)][:, None] > cuts).sum(axis=1, dtype="int64")
    return pm.Deterministic(name, Marked(regimes)(path), model, z.rows.dim)


def breaks(model: pm.Model, name: str, given: GivenRows, count: int, trim: float) -> Tensor:
    """Add the variables of `BreakRegimes`."""
    least = _least(given.length, count, trim)
    regimes = Breaks(model.name_for(name), _add_dim(model, given), count, least)
    starts = pt.zeros(0, "int64")
    if count > 1:
        starts = joint(
            "Breaks",
            {},
            count - 1,
            logp=lambda value, _: regimes.log_density(value),
            draw=lambda rng, _: regimes.draw_from_prior([], rng)[regimes.variables[0]],
            support=lambda _: np.arange(1, count) * given.length // count,
            dtype="int64",
        )
        starts = _register(model, regimes, starts, f"{name}_start")
    path = Marked(regimes)((np.arange(given.length)[:, None] >= starts).sum(axis=1, dtype="int64"))
    if (length := _length_now(model, given)) is not None:
        path = CarriedOn(regimes.rows)(path, length)
    return pm.Deterministic(name, path, model, given.dim)


def _stationary(transition: Tensor, count: int) -> Tensor:
    """The stationary law, by taking out one regime after another (Grassmann, Taksar and Heyman 1985).

    Nothing is subtracted, so it stays accurate when the probabilities of staying are near 1.
    """
    inflows = []
    for last in range(count - 1, 0, -1):
        inflows.append(transition[:last, last] / transition[last, :last].sum())
        transition = transition[:last, :last] + inflows[-1][:, None] * transition[last, :last]
    law = pt.ones(1, "float64")
    for inflow in reversed(inflows):
        law = pt.concatenate([law, (law * inflow).sum(keepdims=True)])
    return law / law.sum()


def _logs(probabilities: Tensor) -> Tensor:
    """Logarithms whose gradient is not NaN at 0. Where they are not probabilities, nothing is possible."""
    valid = (abs(probabilities.sum(axis=-1) - 1) <= TOLERANCE).all() & (probabilities >= 0).all()
    possible = valid & (probabilities > 0)
    return pt.switch(possible, pt.log(pt.switch(possible, probabilities, 1.0)), -np.inf)


def _draw_chain(rng: np.random.Generator, length: int, first: Floats, moves: Floats) -> Ints:
    nothing = np.zeros((length, len(first)))
    total, ends, origins = forward(*arguments(nothing, Chain(first, moves, nothing[0])))
    if total == -np.inf:
        raise ValueError("The rows of transition, or initial, are not probabilities that sum to 1.")
    return draw_backward(ends, origins, 1, rng.random(length))


class _Start:
    """The support point of a chain: the likeliest first regime throughout, unless the model rules that out.

    NUTS may take its first step before ours does, and stops if the density is 0 there. The likelihood is added to
    the model after the chain is, so this looks at it only when PyMC asks for a start.
    """

    def __init__(self, model: pm.Model, regimes: Markov) -> None:
        self.model, self.regimes = model.root, regimes
        self.paths: dict[int, Ints | None] = {}  # by the number of variables that the model had

    def __call__(self, given: Values) -> Tensor:
        if (size := len(self.model.named_vars)) not in self.paths:
            self.paths[size] = None  # the search asks for the start too
            self.paths[size] = possible_path(self.model, self.regimes) if self.model.observed_RVs else None
        path = self.paths[size]
        return pt.full(self.regimes.rows.length, given["first"].argmax()) if path is None else path


def _markov_chain(regimes: Markov, length: int, first: Tensor, moves: Tensor, start: _Start) -> Tensor:
    """An unregistered chain of some length, from the logs of its probabilities."""
    return joint(
        "Markov",
        {"first": first, "moves": moves},
        length,
        logp=lambda value, given: regimes.log_density(value, given["first"], given["moves"]),
        draw=lambda rng, given: _draw_chain(rng, length, given["first"], given["moves"]),
        support=start,
        dtype="int64",
    )


def markov(model: pm.Model, name: str, given: GivenRows, law: GivenTransition) -> Tensor:
    """Add the variables of `MarkovRegimes`."""
    count, rows = law.regimes, _add_dim(model, given)
    length = _length_now(model, given)
    if length is None and law.by_row and law.moves.type.shape[0] is None and can_change(law.moves):
        length = law.moves.shape[0]
    short = name if length is None else f"{name}_raw"
    regimes = Markov(model.name_for(name), rows, count, model.name_for(short), law.initial is None)
    moves = pt.specify_shape(law.moves, (given.length if law.by_row else 1, count, count))
    first = _stationary(moves[0], count) if law.initial is None else law.initial
    start = _Start(model, regimes)
    path = _markov_chain(regimes, given.length, pt.specify_shape(_logs(first), (count,)), _logs(moves), start)
    path = _register(model, regimes, path, short)
    if length is None:
        return path

    def continued(last: Tensor, later: Ints, transition: Tensor, rng: Tensor) -> tuple[Tensor, Tensor]:
        moves = transition[later] if law.by_row else transition
        moves = _logs(pt.specify_shape(moves, (len(later) if law.by_row else 1, count, count)))
        node = _markov_chain(regimes, len(later), moves[0][last], moves, start).owner
        rng, drawn = node.op.make_node(rng, *node.inputs[1:]).outputs
        return rng, drawn

    carried = CarriedOn(rows, continued)(path, length, law.moves, pt.random.shared_rng(seed=None))[0]
    return pm.Deterministic(name, carried, model, given.dim)
