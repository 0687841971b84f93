"""`sample`: `pm.sample` with our defaults, and a fit that carries its own specification."""

from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.ndarray import NDArray
from pymc.sampling.mcmc import assign_step_methods

from .._model import states
from .._model.marks import mark_of, submodels
from .._model.priors import Normal
from .._types import Array, Seed
from .._warn import warn
from ..exceptions import ConvergenceWarning
from . import record
from .convergence import disagreements
from .standing import Standing
from .step import ZooStep

_SHORT = 2000  # below this length, starting processes for the chains costs more than it saves


class _PointTrace(NDArray):  # type: ignore[misc]
    """Records the points as they are, where PyMC would compile a function of them for each new series."""

    @classmethod
    def of(cls, model: pm.Model, point: dict[str, Array]) -> Self:
        shapes, dtypes = {k: v.shape for k, v in point.items()}, {k: v.dtype for k, v in point.items()}
        return cls(model=model, vars=model.value_vars, fn=_as_they_are, var_shapes=shapes, var_dtypes=dtypes)

    def __copy__(self) -> Self:
        """Each chain gets a copy, which must not share its draws with the others."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, samples={})
        return twin


def _as_they_are(*values: Array) -> tuple[Array, ...]:
    return values


def _finish(fit: xr.DataTree, standing: Standing) -> None:
    """Turn recorded points into the model's variables, Deterministics included, in NumPy."""
    model, spec, name = standing.model, standing.spec, standing.submodel.name
    for group in {"posterior", "warmup_posterior"}.intersection(fit.children):
        points = fit[group].to_dataset()
        draws, raw = states.blank(spec, (points.sizes["chain"], points.sizes["draw"])), {}
        for short, variable in standing.owned.items():
            parameter, value = spec.parameters[short], points[model.rvs_to_values[variable].name].to_numpy()
            value = value if model.rvs_to_transforms[variable] is None else np.exp(value)
            raw[parameter.raw_name] = value, parameter.dims
            states.write(parameter, draws, value)
        variables = states.public_of(spec, draws) | raw
        dims = {name(dim) for _, own in variables.values() for dim in own}
        fit[group] = xr.DataTree(
            xr.Dataset(
                {
                    name(short): (("chain", "draw", *map(name, own)), value)
                    for short, (value, own) in variables.items()
                },
                coords={"chain": points["chain"], "draw": points["draw"]}
                | {d: np.array(model.coords[d]) for d in dims},
                attrs=points.attrs,
            )
        )


def _samplers(model: pm.Model, standings: list[Standing], given: Any) -> dict[str, str]:
    """The sampler that each free variable gets, in words."""
    found = {v.name: "slice, on the model's density" for v in model.free_RVs if mark_of(v)}
    for standing in standings:
        for short, variable in standing.owned.items():
            corrected = "collapsed proposals, Metropolis-corrected" + " and slice" * (
                short in standing.inexact
            )
            found[variable.name] = "collapsed Gibbs" if standing.exact else corrected
    if given is not None or len(found) < len(model.free_RVs):
        provided, selected = assign_step_methods(model, given)
        others = [(type(step), step.vars) for step in provided] + list(selected.items())
        for method, values in others:
            if method is not ZooStep:
                found |= {model.values_to_rvs[value].name: method.__name__ for value in values}
    return found


def sample(
    model: pm.Model,
    draws: int = 1000,
    *,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool | str = True,
    **options: Any,
) -> xr.DataTree:
    """Draw from the posterior of a zoo model, or of a model that encloses some.

    Chains start from dispersed points, and a `ConvergenceWarning` says if they disagree. The fit carries its data
    and specification, so every verb works on it alone, also after ``to_netcdf`` and ``az.from_netcdf``.

    Parameters
    ----------
    model : pm.Model
    draws : int
        For each chain, after tuning.
    chains, random_seed, progressbar, **options
        As in `pm.sample`.

    Examples
    --------
    >>> import bayests_pymc as bts
    >>> fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=2), random_seed=1, progressbar=False)
    >>> fit.posterior["phi"].mean(["chain", "draw"]).round(1).values
    array([ 1.4, -0.7])
    """
    if not isinstance(model, pm.Model):
        raise TypeError(f"sample takes a model, such as bts.setar(y), not {type(model).__name__}.")
    model = model.root
    standings = [Standing(model, submodel) for submodel in submodels(model).values()]
    if not standings:
        raise ValueError("This model has no zoo model in it. Use pm.sample.")
    samplers = _samplers(model, standings, options.get("step"))
    check = options.pop("compute_convergence_checks", True)
    first = standings[0]
    plain = first.whole and all(
        name in {*first.submodel.names, *_derived(first)} for name in model.named_vars
    )
    plain = plain and not {"step", "trace", "var_names", "idata_kwargs"}.intersection(options)
    if plain:
        shapes = {variable: first.spec.parameters[name].shape for name, variable in first.owned.items()}
        point = {v.name: np.zeros(shapes[model.values_to_rvs[v]], v.dtype) for v in model.value_vars}
        step = ZooStep(
            model.value_vars,
            model=model,
            compile_kwargs=options.get("compile_kwargs"),
            blank=None if options.get("initvals") else point,
        )
        options |= {
            "step": step,
            "trace": _PointTrace.of(model, point),
            "idata_kwargs": {"include_transformed": True},
        }
        if first.exact and not options.get("initvals") and _ignores_start(first):
            options["initvals"] = {
                variable: np.full(shape, model.rvs_to_transforms[variable] is not None, variable.dtype)
                for variable, shape in shapes.items()
            }
        if first.exact and len(first.spec.y) * first.spec.sweeps < _SHORT:
            options.setdefault("cores", 1)
    options.setdefault("quiet", not progressbar)
    fit: xr.DataTree = pm.sample(
        draws,
        model=model,
        chains=chains,
        random_seed=random_seed,
        progressbar=progressbar,
        compute_convergence_checks=False,
        **options,
    )
    if plain:
        _finish(fit, first)
    record.write(fit, standings, samplers)
    if check:
        _warn_of_trouble(fit)
    return fit


def _ignores_start(standing: Standing) -> bool:
    """Whether the step replaces all of PyMC's default start. Constants then do, and are quicker to compile."""
    spec = standing.spec
    return all(p.name in spec.collapses for p in spec.sampled if isinstance(p.prior.working, Normal))


def _derived(standing: Standing) -> set[str]:
    """The names of the Deterministics that `_finish` computes."""
    with np.errstate(all="ignore"):
        return set(map(standing.submodel.name, states.public_of(standing.spec, states.blank(standing.spec))))


def trouble(fit: xr.DataTree) -> str | None:
    """What is wrong with a fit's chains, in a sentence, or None."""
    posterior = fit["posterior"].to_dataset()
    found = disagreements(posterior[[name for name in posterior.data_vars if not str(name).endswith("_raw")]])
    if found:
        more = f" and {len(found) - 4} more" if len(found) > 4 else ""
        return f"The chains disagree on {', '.join(found[:4])}{more}."
    stats = fit["sample_stats"].to_dataset() if "sample_stats" in fit.children else xr.Dataset()
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        return f"NUTS had {count} divergent transitions."
    return None


def _warn_of_trouble(fit: xr.DataTree) -> None:
    if (found := trouble(fit)) is not None:
        warn(
            f"{found} Do not rely on this fit: take more draws and a longer tune, or simplify the model.",
            ConvergenceWarning,
        )
