"""`sample`: `pm.sample` with our defaults, and a fit that carries its own specification."""

import multiprocessing
import time
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr

from .._input.structure import is_integer
from .._model import states
from .._model.cautions import cautions
from .._model.priors import Normal
from .._model.tags import full_name, tag_of
from .._parallel import in_task, may_start_processes
from .._pymc_internals import (
    NDArray,
    assign_step_methods,
    get_random_generator,
    resolve_backend_compile_kwargs,
)
from .._regimes.density import Density
from .._regimes.description import describe
from .._regimes.kinds import regimes_in
from .._regimes.step import RegimeStep
from .._types import Array, Seed
from .._warn import warn
from ..exceptions import ConvergenceWarning, DataWarning
from . import record, sample_panel
from .convergence import trouble, with_advice
from .interruption import interruptible, uncaught
from .options import check_nuts_options, check_result, starting_values
from .panel import Panel
from .plan import SamplingPlan
from .run import as_fit
from .step import Placeholder, ZooStep
from .summed_out import SummedOut
from .sweeper import Point

# Below these lengths, starting processes for the chains costs more than it saves. One that is not forked must first
# import PyMC, and is never worth that if a sweep need not pass over the series.
_SHORT_IF_FORKED, _SHORT = 2000, 20_000
_UNWATCHED = {"tune", "cores", "quiet"}  # the options that ask nothing of PyMC between two draws


class _PointTrace(NDArray):  # type: ignore[misc]
    """Records the points as they are, where PyMC would compile a function of them for each new series."""

    @classmethod
    def of(cls, model: pm.Model, point: dict[str, Array]) -> Self:
        shapes, dtypes = {k: v.shape for k, v in point.items()}, {k: v.dtype for k, v in point.items()}
        return cls(model=model, vars=model.value_vars, fn=_as_they_are, var_shapes=shapes, var_dtypes=dtypes)

    def __copy__(self) -> Self:
        """Each chain gets a copy, which must not share its draws with the others."""
        duplicate = object.__new__(type(self))
        duplicate.__dict__.update(self.__dict__, samples={})
        return duplicate


def _as_they_are(*values: Array) -> tuple[Array, ...]:
    return values


def _variables(plan: SamplingPlan, points: Point) -> dict[str, tuple[tuple[str, ...], Array]]:
    """A submodel's variables at some points (chain, draw, ...), Deterministics included, in NumPy."""
    model, spec, name = plan.model, plan.spec, plan.submodel.name
    draws, raw = spec.blank_states(next(iter(points.values())).shape[:2]), {}
    for short, variable in plan.updated.items():
        parameter, value = spec.parameters[short], points[model.rvs_to_values[variable].name]
        value = value if model.rvs_to_transforms[variable] is None else np.exp(value)
        raw[parameter.raw_name] = value, parameter.dims
        states.write(parameter, draws, value)
    return {
        name(short): (("chain", "draw", *map(name, own)), value)
        for short, (value, own) in (states.public_of(spec, draws) | raw).items()
    }


def _finish(fit: xr.DataTree, parts: list[SamplingPlan], panel: Panel | None, random_seed: Seed) -> None:
    """Turn what was recorded, the points of one zoo model or the rows of a panel, into the model's variables."""
    model, rng = parts[0].model, np.random.default_rng(random_seed) if panel else None
    for group in sorted({"posterior", "warmup_posterior"}.intersection(fit.children)):
        recorded = fit[group].to_dataset()
        points = {str(key): values.to_numpy() for key, values in recorded.data_vars.items()}
        if panel and rng:
            points = panel.points(points["panel"], rng)
        variables = {name: each for plan in parts for name, each in _variables(plan, points).items()}
        dims = {dim for own, _ in variables.values() for dim in own[2:]}
        coords = {"chain": recorded["chain"], "draw": recorded["draw"]} | {
            d: np.array(model.coords[d]) for d in dims
        }
        outer = sample_panel.outer_variables(model, points, set(variables)) if panel else xr.Dataset()
        fit[group] = xr.DataTree(xr.Dataset({**outer.data_vars, **variables}, coords, recorded.attrs))
    if panel:
        sample_panel.add_data(fit, model)


def _samplers(
    model: pm.Model, parts: list[SamplingPlan], given: Any, panel: bool, density: Density | None
) -> dict[str, str]:
    """The sampler that each free variable gets, in words."""
    found = {v.name: "slice, on the model's density" for v in model.free_RVs if tag_of(v)}
    for plan in parts:
        found |= {variable.name: plan.describe(short) for short, variable in plan.updated.items()}
    for each in density.conditionals if density else ():
        how = "exact, forward and backward" if each.rows else f"Metropolis, since {each.obstacle}"
        found |= dict.fromkeys(each.regimes.variables, how)
    if panel:
        return {v.name: found.get(v.name, "slice, centred and non-centred in turn") for v in model.free_RVs}
    if given is not None or len(found) < len(model.free_RVs):
        provided, selected = assign_step_methods(model, given)
        others = [(type(step), step.vars) for step in provided] + list(selected.items())
        for method, values in others:
            variables = [model.values_to_rvs[value] for value in values]
            if method is ZooStep and given is not None:  # it may have only some of a zoo model's variables
                for plan in SamplingPlan.of_all(model, variables):
                    found |= {variable.name: plan.describe(short) for short, variable in plan.updated.items()}
            elif method not in (ZooStep, RegimeStep):
                found |= {variable.name: method.__name__ for variable in variables}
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
    """Draw from the posterior of a zoo model, of a model that encloses some, or of one with regimes of your own.

    Chains start from dispersed points, and a `ConvergenceWarning` says if they disagree. The fit carries its data
    and specification, so every verb works on it alone, also after ``to_netcdf`` and ``az.from_netcdf``.

    Regimes of your own are summed out where the model allows it. NUTS then samples the rest, and the regimes are drawn
    given each draw. `marginal_likelihood` and `for_arviz` need such a model as ``model=``.

    Parameters
    ----------
    model : pm.Model
    draws : int
        For each chain, after tuning.
    chains, random_seed, progressbar, **options
        As in `pm.sample`. An option that cannot take effect, such as ``target_accept`` where no variable goes
        to NUTS, is named in an error or a warning. Ctrl-C raises KeyboardInterrupt, and returns no fit.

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
    parts, regimes = SamplingPlan.of_all(model), regimes_in(model)
    if not (parts or regimes):
        raise ValueError("This model has no zoo model in it, and no regimes to draw. Use pm.sample.")
    check_result(options)
    check = options.pop("compute_convergence_checks", True)
    density, summed, panel = None, None, None
    if regimes:
        density = Density(
            model, resolve_backend_compile_kwargs(options.get("backend"), options.get("compile_kwargs"))
        )
        summed = SummedOut.of(density, options, np.random.default_rng(random_seed))
    else:
        panel, options = sample_panel.choose(parts, options)
    if summed:
        (sampled, options), samplers = summed.stand_in(options, chains), summed.samplers()
    else:
        sampled, samplers = model, _samplers(model, parts, options.get("step"), panel is not None, density)
        check_nuts_options(options, samplers)
        options["initvals"] = starting_values(model, parts, options.get("initvals"))
    if not may_start_processes():
        options["cores"] = 1
    if in_task() and options.get("callback") is not None:
        options["callback"] = uncaught(options["callback"])
    plain = not regimes and _is_plain(parts[0], options)
    given = {
        name
        for name, value in options.items()
        if value is not None and not (name == "initvals" and not value)
    }
    if plain:
        options = _plain_options(parts[0], options)
    if panel is not None:
        sampled, options["step"] = sample_panel.stand_in(panel)
        options["trace"] = _PointTrace.of(sampled, {"panel": np.zeros(panel.width)})
    options.setdefault("quiet", not progressbar)
    if plain and not progressbar and given <= _UNWATCHED and _needs_no_loop(parts[0], draws, chains, options):
        fit = _without_the_loop(parts[0], draws, chains, random_seed, options)
    else:
        with interruptible():
            fit = pm.sample(
                draws,
                model=sampled,
                chains=chains,
                random_seed=random_seed,
                progressbar=progressbar,
                compute_convergence_checks=False,
                **options,
            )
        _check_whole(fit, draws, chains, stoppable=options.get("callback") is not None and not in_task())
        if plain or panel:
            _finish(fit, parts, panel, random_seed)
    if summed:
        summed.finish(fit)
    described = list(map(record.Part.of, parts))
    record.write(fit, described, samplers, describe(model, density))
    if check and (found := trouble(fit)) is not None:
        warn(
            with_advice(found, "take more draws and a longer tune, or simplify the model"), ConvergenceWarning
        )
    if check and not panel:
        _give_cautions(fit, described)
    return fit


def _give_cautions(fit: xr.DataTree, parts: list[record.Part]) -> None:
    posterior = fit["posterior"].to_dataset() if "posterior" in fit.children else xr.Dataset()
    for spec, prefix, *_ in parts:
        names = {p.name: full_name(prefix, p.name) for p in spec.sampled}
        if set(names.values()) <= set(posterior.data_vars) and posterior.sizes["draw"]:
            public = {short: posterior[name].to_numpy() for short, name in names.items()}
            draws = states.pack(spec, public, (posterior.sizes["chain"], posterior.sizes["draw"]))
            for caution in cautions(spec, draws.reshape(-1, spec.size)).values():
                warn(f"{prefix}: {caution}" if prefix else caution, DataWarning)


def _is_plain(plan: SamplingPlan, options: dict[str, Any]) -> bool:
    """Whether the model is one zoo model as it was built, and no option asks for PyMC's own steps or trace."""
    if not plan.whole or {"step", "trace", "var_names", "idata_kwargs", "backend"}.intersection(options):
        return False
    return set(plan.model.named_vars) <= {*plan.submodel.names, *_derived(plan)}


def _forks(context: Any) -> bool:
    """Whether PyMC would start processes by forking, given its option ``mp_ctx``."""
    if context is None:
        context = (
            multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
        )
    return (context if isinstance(context, str) else context.get_start_method()) == "fork"


def _plain_options(plan: SamplingPlan, options: dict[str, Any]) -> dict[str, Any]:
    """The options under which PyMC compiles nothing for a plain model."""
    model, started = plan.model, bool(options.get("initvals"))
    shapes = {variable: plan.spec.parameters[name].shape for name, variable in plan.updated.items()}
    point = {v.name: np.zeros(shapes[model.values_to_rvs[v]], v.dtype) for v in model.value_vars}
    step = ZooStep(
        model.value_vars,
        model=model,
        compile_kwargs=options.get("compile_kwargs"),
        initial_point=None if started else Placeholder(point),
    )
    options = options | {
        "step": step,
        "trace": _PointTrace.of(model, point),
        "idata_kwargs": {"include_transformed": True},
    }
    if plan.in_kernels and not started and _ignores_start(plan):
        options["initvals"] = {
            variable: np.full(shape, model.rvs_to_transforms[variable] is not None, variable.dtype)
            for variable, shape in shapes.items()
        }
    short = (
        _SHORT_IF_FORKED if _forks(options.get("mp_ctx")) else _SHORT if plan.spec.law.sums_change else np.inf
    )
    if plan.in_kernels and len(plan.spec.y) * plan.spec.law.sweeps < short:
        options.setdefault("cores", 1)
    return options


def _needs_no_loop(plan: SamplingPlan, draws: Any, chains: Any, options: dict[str, Any]) -> bool:
    """Whether the kernels make whole chains of a plain model by themselves, in this process."""
    tune = options.get("tune") or 0
    counts = all(map(is_integer, (draws, chains, tune))) and min(draws, chains) > 0 <= tune
    return counts and plan.in_kernels and not plan.submodel.prefix and options.get("cores") == 1


def _without_the_loop(
    plan: SamplingPlan, draws: int, chains: int, random_seed: Seed, options: dict[str, Any]
) -> xr.DataTree:
    """The draws of `pm.sample`, whose own work for each can take longer than the kernels' does."""
    step, started = options["step"], time.perf_counter()
    tune = step.default_tune_steps if options.get("tune") is None else options["tune"]
    rngs = get_random_generator(random_seed).spawn(chains)
    seeds = [
        rng.integers(2**30) for rng in rngs
    ]  # as PyMC takes them, so that a seed gives one fit on both routes
    if options.get("initvals"):
        start = {
            plan.model.rvs_to_values[x].name: np.zeros_like(value) for x, value in options["initvals"].items()
        }
    else:
        start = plan.model.initial_point(seeds[0])
    drawn = np.stack([step._whole_chain(start, tune, draws, rng) for rng in rngs])
    return as_fit(plan.spec, drawn, drawn, tune, started)


def _check_whole(fit: xr.DataTree, draws: int, chains: int | None, *, stoppable: bool) -> None:
    """A short fit was interrupted, unless it is ``stoppable`` by a callback, as PyMC's manual describes."""
    sizes = fit["posterior"].sizes if "posterior" in fit.children else {}
    if sizes.get("draw", 0) < draws or (draws and sizes["chain"] < (chains or 1)):
        if not stoppable:
            raise KeyboardInterrupt
        warn(
            f"The callback cut the sampling short: the fit has {sizes.get('chain', 0)} chains of "
            f"{sizes.get('draw', 0)} draws, where {chains} of {draws} were asked for.",
            ConvergenceWarning,
        )


def _ignores_start(plan: SamplingPlan) -> bool:
    """Whether the step replaces all of PyMC's default start. Constants then do, and are quicker to compile."""
    spec = plan.spec
    return all(p.name in spec.law.collapses for p in spec.sampled if isinstance(p.prior.working, Normal))


def _derived(plan: SamplingPlan) -> set[str]:
    """The names of the Deterministics that `_finish` computes."""
    with np.errstate(all="ignore"):
        return set(map(plan.submodel.name, states.public_of(plan.spec, plan.spec.blank_states())))
