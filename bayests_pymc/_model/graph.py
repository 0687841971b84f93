"""The PyMC model of a `Spec`, whose log density is the whole model."""

import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._kernels.jit import call
from .._kernels.paths import simulate_gaps
from .._types import Array, Tensor
from . import states
from .foreign import Foreign, support
from .joint import joint
from .marks import Submodel, fingerprint, mark, parents
from .parameter import Parameter
from .priors import Values
from .scales import interpolated
from .spec import Spec


class Builder:
    """Declares a spec's variables in a model. ``public`` is what users see, and ``values`` what the law takes."""

    def __init__(self, spec: Spec, model: pm.Model) -> None:
        self.spec, self.model = spec, model
        self.submodel = Submodel(spec, model.prefix)
        self.public: Values = {}
        self.values: Values = {}

    def dims(self, dims: tuple[str, ...]) -> tuple[str, ...] | None:
        """Register dims under the model's name, which PyMC does not do itself."""
        for dim in dims:
            self.model.add_coord(self.submodel.name(dim), self.spec.coords[dim])
        return tuple(map(self.submodel.name, dims)) or None

    def register(self, dist: Tensor, name: str, dims: tuple[str, ...], **options: Any) -> Tensor:
        """Add a random variable of ours. Only a variance keeps PyMC's log transform; the step needs none."""
        transform = pm.distributions.transforms._default_transform(dist.owner.op, dist)
        if "observed" not in options and getattr(transform, "name", None) != "log":
            options["default_transform"] = None
        return self._claim(self.model.register_rv(dist, name, dims=self.dims(dims), **options))

    def deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor:
        """Add a Deterministic."""
        return pm.Deterministic(name, value, dims=self.dims(dims), model=self.model)

    def _claim(self, variable: Tensor) -> Tensor:
        mark(variable, self.submodel)
        self.submodel.names.append(variable.name)
        return variable

    def _created(self, parameter: Parameter, source: Any) -> Tensor:
        """The variable that a pymc-extras ``Prior`` makes, with the parameter's dims unless it has its own."""
        dims = self.dims(parameter.dims) or ()
        source = copy.deepcopy(source)
        own = getattr(source, "dims", None) or ()
        short = dict(zip(parameter.dims, dims, strict=True))
        source.dims = tuple(short.get(dim, dim) for dim in ((own,) if isinstance(own, str) else own)) or dims
        if source.dims != dims:
            raise ValueError(
                f"The prior on {parameter.name} has dims {own}, but {parameter.name} has {parameter.dims}. "
                "Give it those, or none."
            )
        variable = source.create_variable(parameter.raw_name)
        if variable not in self.model.free_RVs:
            return variable
        (least, most), (low, high) = support(variable), parameter.prior.bounds
        if least < low or most > high:
            raise ValueError(
                f"The prior on {parameter.name} spills outside ({low:g}, {high:g}). Truncate it, or give it as a "
                "PyMC distribution, which is renormalised for you."
            )
        return self._claim(variable)

    def _parameter(self, parameter: Parameter) -> Tensor:
        prior, name = parameter.prior, parameter.name
        if parameter.constant is not None:
            return pt.as_tensor(parameter.constant)
        role = prior.role if isinstance(prior, Foreign) else None
        if isinstance(prior, Foreign) and role == "variable":
            raw = pt.broadcast_to(prior.source, parameter.shape).astype("float64")
            raw = self.deterministic(parameter.raw_name, raw, parameter.dims)
        elif isinstance(prior, Foreign) and role == "object":
            raw = self._created(parameter, prior.source)
        else:
            raw = self.register(prior.dist(parameter.shape, self.values), parameter.raw_name, parameter.dims)
        if name == "threshold" and role in ("variable", "object"):
            for parent in parents(self.model.root, [raw]).intersection(self.model.root.free_RVs):
                mark(
                    parent, self.submodel
                )  # the likelihood is a step function of it, so it must not go to NUTS
        if parameter.masked:
            return self.deterministic(name, parameter.public(raw, self.values, pt), parameter.dims)
        return raw

    def parameters(self) -> None:
        """Declare everything but the series."""
        spec, noise = self.spec, self.spec.noise_parameter
        for name, parameter in spec.parameters.items():
            if not parameter.latent:
                self.public[name] = self._parameter(parameter)
                self.values[name] = pt.specify_shape(parameter.clean(self.public[name], pt), parameter.shape)
        name, value = states.twin(noise, self.public[noise.name], pt)
        self.public[name] = self.deterministic(name, value, noise.dims)
        # The law reads the later of the two, so that `pm.do` on either takes effect.
        later = pt.specify_shape(noise.clean(self.public[name], pt), noise.shape)
        self.values["variance"], self.values["sigma"] = (
            (later, pt.sqrt(later)) if noise.squared else (later**2, later)
        )
        spec.extend_graph(self)
        for name, (value, dims) in spec.derive(self.public, pt).items():
            if self.submodel.name(name) not in self.model.named_vars:
                self.deterministic(name, value, dims)

    def series(self) -> None:
        """Declare the gaps, and then the observed values given their filled lags."""
        spec = self.spec
        filled = pt.as_tensor(np.nan_to_num(spec.y))
        if len(spec.gaps):
            filled = filled[spec.gaps].set(self.register(_gaps(spec, self.values), "y_missing", ("gap",)))
        seen = np.flatnonzero(~np.isnan(spec.y[spec.presample :]))
        spec.coords["time"] = spec.series.calendar.coordinate(spec.presample, len(spec.y))[seen]
        dist = _one_step(spec, self.values, filled, seen)
        self.register(dist, "y", ("time",), observed=spec.y[spec.presample :][seen])


def _one_step(spec: Spec, values: Values, filled: Tensor, rows: Array) -> Tensor:
    """The distribution of some rows, counted from the presample's end, given their past."""
    count = len(spec.y) - spec.presample
    mean, sd = (pt.broadcast_to(part, (count,)) for part in spec.law(values, filled))
    if len(rows) < count:
        mean, sd = mean[rows], sd[rows]
    if "nu" not in values:
        return pm.Normal.dist(mean, sd, shape=len(rows))
    nu = values["nu"]
    return pm.StudentT.dist(nu, mu=mean, sigma=sd * pt.sqrt((nu - 2) / nu), shape=len(rows))


def _gaps(spec: Spec, values: Values) -> Tensor:
    """The gaps as one variable, whose log density is their own one-step terms."""
    early = int(np.count_nonzero(spec.gaps < spec.presample))

    def logp(gaps: Tensor, given: Values) -> Tensor:
        total = pm.logp(pm.Normal.dist(spec.scales.center, spec.scales.spread), gaps[:early]).sum()
        if early == len(spec.gaps):
            return total
        filled = pt.as_tensor(np.nan_to_num(spec.y))[spec.gaps].set(gaps)
        later = _one_step(spec, given, filled, spec.gaps[early:] - spec.presample)
        return total + pm.logp(later, gaps[early:]).sum()

    def draw(rng: np.random.Generator, given: Values) -> Array:
        drawn = np.zeros(len(spec.gaps))
        state = states.pack(spec, given | {"y_missing": drawn}, ())
        call(simulate_gaps, spec.kernel_model, states.cursor(spec), state, drawn, rng)
        return drawn

    start = interpolated(spec.y)[spec.gaps]
    return joint("Gaps", values, len(start), logp=logp, draw=draw, support=lambda _: start)


def live_parts(model: pm.Model, submodel: Submodel) -> tuple[list[str], list[Tensor]]:
    """The arguments of `fingerprint`: the users' priors that may vary, and the variables they gave as parameters."""
    skip, stops = [], []
    for parameter in submodel.spec.sampled:
        if isinstance(parameter.prior, Foreign):
            raw = submodel.name(parameter.raw_name)
            if raw in submodel.names:
                skip.append(raw)
            elif raw in model.named_vars:
                stops.append(model[raw])
    return skip, stops


def build(spec: Spec, name: str | None = None, *, detached: bool = False) -> pm.Model:
    """A spec's PyMC model, nested under ``name`` in any enclosing model unless it is ``detached``."""
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r}.")
    model = pm.Model(model=None) if detached else pm.Model(name=name or "")
    taken = [each for each in model.root.named_vars if each.rpartition("::")[0] == model.prefix]
    ours = {model.name_for(short) for p in spec.sampled for short in (p.name, "y", "sigma", "variance")}
    if clashes := sorted(ours.intersection(taken)):
        raise ValueError(f"The enclosing model already has {', '.join(clashes)}. Give this one a new name=.")
    with model:
        builder = Builder(spec, model)
        builder.parameters()
        builder.series()
    builder.submodel.fingerprint = fingerprint(
        model.root, builder.submodel, *live_parts(model.root, builder.submodel)
    )
    return model
