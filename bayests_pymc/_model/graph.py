"""The PyMC model of a `Spec`, whose log density is the whole model."""

import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from .._kernels.jit import call
from .._kernels.paths import simulate_gaps
from .._observation.counts import draw_log_rates
from .._pymc_internals import default_transform
from .._types import Array, Tensor, Values
from . import states
from .joint import joint
from .no_gradient import zero_without_gradient
from .parameter import Parameter
from .point_masses import check_continuous
from .pymc_distributions import support
from .spec import Spec
from .tags import Submodel, fingerprint, parents, tag
from .user_priors import NonconjugatePrior


def _logged(parameter: Parameter, dist: Tensor) -> bool:
    """Whether a variable keeps PyMC's log transform, which needs the kernels to propose only positive values."""
    transform = default_transform(dist.owner.op, dist)
    return getattr(transform, "name", None) == "log" and parameter.prior.working.bounds[0] >= 0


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

    def register(
        self, dist: Tensor, name: str, dims: tuple[str, ...], *, logged: bool = False, **options: Any
    ) -> Tensor:
        """Add a random variable of ours, without a transform unless it is ``logged``."""
        if "observed" not in options and not logged:
            options["default_transform"] = None
        return self._claim(self.model.register_rv(dist, name, dims=self.dims(dims), **options))

    def deterministic(self, name: str, value: Tensor, dims: tuple[str, ...]) -> Tensor:
        """Add a Deterministic."""
        variable = pm.Deterministic(name, value, dims=self.dims(dims), model=self.model)
        self.submodel.derived.append(variable.name)
        return variable

    def _claim(self, variable: Tensor) -> Tensor:
        tag(variable, self.submodel)
        self.submodel.names.append(variable.name)
        return variable

    def _created(self, parameter: Parameter, source: Any) -> Tensor:
        """The variable that a pymc-extras ``Prior`` makes, with the parameter's dims unless it has its own."""
        dims = self.dims(parameter.dims) or ()
        source = copy.deepcopy(source)
        own = getattr(source, "dims", None) or ()
        short = dict(zip(parameter.dims, dims, strict=True))
        if own and tuple(short.get(dim, dim) for dim in ((own,) if isinstance(own, str) else own)) != dims:
            raise ValueError(
                f"The prior on {parameter.name} has dims {own}, but {parameter.name} has {parameter.dims}. "
                "Give it those, or none."
            )
        inner = source
        while hasattr(getattr(inner, "dist", None), "create_variable"):  # a Scaled has the dims of its Prior
            inner = inner.dist
        inner.dims, before = dims, len(self.model.free_RVs)
        variable = source.create_variable(parameter.raw_name)
        for each in self.model.free_RVs[before:]:
            if "float" in each.dtype:
                check_continuous(parameter.name, each, set(self.model.root.named_vars.values()))
        if variable not in self.model.free_RVs:
            return variable
        (least, most), (low, high) = support(variable), parameter.prior.bounds
        if least < low or most > high:
            raise ValueError(
                f"The prior on {parameter.name} spills outside ({low:g}, {high:g}). Truncate it, or give it as a "
                "PyMC distribution, which is renormalised for you."
            )
        if not _logged(parameter, variable):
            self._drop_transform(variable)
        return self._claim(variable)

    def _drop_transform(self, variable: Tensor) -> None:
        value, model = self.model.rvs_to_values[variable], self.model
        while model is not None:
            del model.values_to_rvs[value]
            model = model.parent
        self.model.create_value_var(variable, transform=None, default_transform=None)

    def _parameter(self, parameter: Parameter) -> Tensor:
        prior, name = parameter.prior, parameter.name
        if parameter.constant is not None:
            return pt.as_tensor(parameter.constant)
        role = prior.role if isinstance(prior, NonconjugatePrior) else None
        if isinstance(prior, NonconjugatePrior) and role == "variable":
            raw = pt.broadcast_to(prior.source, parameter.shape).astype("float64")
            raw = self.deterministic(parameter.raw_name, raw, parameter.dims)
        elif isinstance(prior, NonconjugatePrior) and role == "object":
            raw = self._created(parameter, prior.source)
        else:
            dist = prior.dist(parameter.shape, self.values)
            raw = self.register(dist, parameter.raw_name, parameter.dims, logged=_logged(parameter, dist))
        if name == "threshold" and role in ("variable", "object"):
            for parent in parents(self.model.root, [raw]).intersection(self.model.root.free_RVs):
                tag(
                    parent, self.submodel
                )  # the likelihood is a step function of it, which NUTS cannot sample
        if parameter.masked:
            return self.deterministic(name, parameter.public(raw, self.values, pt), parameter.dims)
        return raw

    def _noise(self, noise: Parameter) -> None:
        name, value = states.sigma_or_variance(noise, self.public[noise.name], pt)
        self.public[name] = self.deterministic(name, value, noise.dims)
        # The law reads the later of the two, so that `pm.do` on either takes effect.
        later = pt.specify_shape(noise.clean(self.public[name], pt), noise.shape)
        self.values["variance"], self.values["sigma"] = (
            (later, pt.sqrt(later)) if noise.squared else (later**2, later)
        )

    def parameters(self) -> None:
        """Declare everything but the series."""
        spec = self.spec
        for name, parameter in spec.parameters.items():
            if not parameter.latent:
                self.public[name] = self._parameter(parameter)
                self.values[name] = pt.specify_shape(parameter.clean(self.public[name], pt), parameter.shape)
        if not spec.vector:
            self._noise(spec.law.scale_parameter)
        spec.extend_graph(self)
        for name, (value, dims) in spec.derive(self.public, pt).items():
            if self.submodel.name(name) not in self.model.named_vars:
                self.deterministic(name, value, dims)

    def series(self) -> None:
        """Declare the gaps, and then the observed values given their filled lags."""
        spec = self.spec
        filled, seen = pt.as_tensor(spec.y), spec.observed_rows
        if len(spec.gaps):
            free = self.register(_gaps(spec, self.values), spec.gap_parameter.name, ("gap",))
            filled = _filled(spec, free)
            if spec.adjustment.changes_units:
                self.deterministic("y_missing", spec.adjustment.imputed(free, pt), ("gap",))
        spec.coords["time"] = spec.series.calendar.coordinate(spec.presample, len(spec.y))[seen]
        dist = _one_step(spec, self.values, filled, seen, _shift(spec, self.values))
        self.register(dist, "y", ("time",), observed=spec.observations[seen])

    def latent_path(self, dim: str | None) -> None:
        """Declare the path, and any counts given it. A path under the user's own likelihood has the user's ``dim``."""
        spec, latent = self.spec, self.spec.latent
        assert latent is not None
        dist = _gaps(spec, self.values)
        if latent.observation.own:
            name = self.model.prefix.rpartition("::")[2]
            self._claim(
                self.model.parent.register_rv(dist, name, dims=dim and (dim,), default_transform=None)
            )
            return
        path = self.register(dist, "latent", ("latent_time",))
        given, rows = self.values | {"latent": path}, spec.presample + spec.observed_rows
        if missing := spec.parameters.get("y_missing"):
            self.register(missing.prior.dist(missing.shape, given), "y_missing", ("gap",))
        spec.coords["time"], counts = (
            spec.coords["latent_time"][rows],
            spec.adjustment.kept[rows].astype("int64"),
        )
        self.register(latent.counts_at(rows).dist(rows.shape, given), "y", ("time",), observed=counts)


def _shift(spec: Spec, values: Values) -> Tensor:
    """For `_one_step`: 0, in a form that refuses a gradient in a threshold, if the likelihood has none."""
    abrupt = not spec.law.smooth and any(p.name == "threshold" for p in spec.sampled)
    return zero_without_gradient(values["threshold"]) if abrupt else None


def _filled(spec: Spec, free: Tensor) -> Tensor:
    """The modelled series, given its free gaps."""
    if spec.latent:
        return free
    gaps = spec.adjustment.gaps
    filled = pt.as_tensor(np.nan_to_num(spec.y))[gaps.free].set(free)
    return filled[gaps.closing].set(gaps.close(free, pt)) if gaps.tied else filled


def _one_step(spec: Spec, values: Values, filled: Tensor, rows: Array, shift: Tensor = None) -> Tensor:
    """The distribution of some rows, counted from the presample's end, given their past.

    Any ``shift`` is added to the mean. A row that closes a run of missing changes stands for the run's sum.
    """
    count = len(spec.y) - spec.presample
    y, gaps, earlier = filled[spec.presample :], spec.adjustment.gaps, None
    if gaps.tied:
        earlier = pt.zeros_like(filled)[gaps.closing].set(gaps.known_sums - filled[gaps.closing])[
            spec.presample :
        ]
    mean, sd, weights = spec.law.predictive(values, filled)
    if spec.law.hidden:
        mean = mean if earlier is None else mean + earlier[:, None]
        each = spec.noise.tails.dist(values, mean[rows], sd[rows], (len(rows), len(spec.law.regimes)))
        return pm.Mixture.dist(weights[rows], each, shape=(len(rows),))
    mean, sd = (pt.broadcast_to(part, (count,)) for part in (mean, sd))
    mean = mean if shift is None else mean + shift
    if earlier is not None:
        y, mean = y + earlier, mean + earlier
    sd = spec.noise.scale(values, (y - mean) / sd, sd, count)
    if len(rows) < count:
        mean, sd = mean[rows], sd[rows]
    return spec.noise.tails.dist(values, mean, sd, (len(rows),))


def _gaps(spec: Spec, values: Values) -> Tensor:
    """The free gaps as one variable, whose log density is their own one-step terms.

    A path's presample is given any counts there, so that the model's density is that of the later ones.
    """
    gaps, center, spread = spec.adjustment.gaps, spec.law.scales.center, spec.law.scales.spread
    early = int(np.count_nonzero(gaps.free < spec.presample))
    # A sum within the presample is given, so the prior of its terms is conditioned on it.
    given_sums = (gaps.runs[:, 1] <= spec.presample) & ~np.isnan(gaps.sums)
    sizes = np.diff(gaps.runs[given_sums]).ravel()
    constant = stats.norm.logpdf(gaps.sums[given_sums], sizes * center, np.sqrt(sizes) * spread).sum()
    rows, counts, levels = spec.latent.presample_counts if spec.latent else np.zeros((3, 0), int)
    constant += spec.latent.log_presample if spec.latent else 0.0

    def logp(free: Tensor, given: Values) -> Tensor:
        filled = _filled(spec, free)
        total = pm.logp(pm.Normal.dist(center, spread), filled[spec.gaps[spec.gaps < spec.presample]]).sum()
        if early < len(gaps.free):
            shift = _shift(spec, given) if spec.latent else None
            later = _one_step(spec, given, filled, gaps.free[early:] - spec.presample, shift)
            total += pm.logp(later, free[early:]).sum()
        if len(rows):
            total += pm.logp(pm.Poisson.dist(pt.exp(filled[rows] + levels)), counts).sum()
        return total - constant

    def draw(rng: np.random.Generator, given: Values) -> Array:
        drawn, model, first = np.zeros(len(gaps.free)), spec.kernel_model, early if len(rows) else 0
        if first:
            drawn[:first] = rng.normal(center, spread, first)
            drawn[rows] = draw_log_rates(counts, center + levels, spread, rng) - levels
            model = model._replace(data=model.data._replace(missing=np.arange(len(drawn)) >= first))
        unknown = {p.name: np.zeros(p.shape) for p in spec.sampled if p.predicted}
        state = states.pack(spec, given | unknown | {spec.gap_parameter.name: drawn}, ())
        call(simulate_gaps, model, spec.cursor(), state, drawn[first:], rng)
        return drawn

    start = np.full(len(spec.y), center) if spec.adjustment.observation.own else spec.adjustment.gap_guesses
    return joint(
        "Path" if spec.latent else "Gaps", values, len(start), logp=logp, draw=draw, support=lambda _: start
    )


def left_out_of_fingerprint(model: pm.Model, submodel: Submodel) -> tuple[list[str], list[Tensor]]:
    """The arguments of `fingerprint`: the users' priors that may vary, and the variables they gave as parameters."""
    skip, stops = [], []
    for parameter in submodel.spec.sampled:
        if isinstance(parameter.prior, NonconjugatePrior):
            raw = submodel.name(parameter.raw_name)
            if raw in submodel.names:
                skip.append(raw)
            elif raw in model.named_vars:
                stops.append(model[raw])
    return skip, stops


def build(spec: Spec, name: str | None = None, *, detached: bool = False, dim: str | None = None) -> pm.Model:
    """A spec's PyMC model, nested under ``name`` in any enclosing model unless it is ``detached``.

    ``dim`` is that of a path under the user's own likelihood.
    """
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
        if spec.latent:
            builder.latent_path(dim)
        elif not spec.vector:
            builder.series()
    builder.submodel.fingerprint = fingerprint(
        model.root, builder.submodel, *left_out_of_fingerprint(model.root, builder.submodel)
    )
    return model
