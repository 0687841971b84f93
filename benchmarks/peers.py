"""The same workloads in JAGS and in plain PyMC. Each returns its draws and CPU seconds, less compilation."""

import resource
import shutil
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers

from bayests_pymc._noise.tails import TAILS

from . import workloads

type Run = tuple[xr.Dataset, float]
QUIET = {"chains": 4, "cores": 1, "progressbar": False, "quiet": True, "compute_convergence_checks": False}


class Absent(Exception):
    """A peer is not installed."""


def _dump(values: dict[str, Any]) -> str:
    """Arrays in the text format that JAGS reads."""
    lines = []
    for name, value in values.items():
        numbers = ", ".join("NA" if np.isnan(x) else repr(float(x)) for x in np.ravel(value, order="F"))
        dims = ", ".join(map(str, np.shape(value)))
        lines.append(f"{name} <- structure(c({numbers}), .Dim=c({dims}))" if dims else f"{name} <- {numbers}")
    return "\n".join(lines) + "\n"


def _jags(
    model: str, data: dict[str, Any], monitors: list[str], draws: int, start: dict[str, Any], load: str = ""
) -> Run:
    if not shutil.which("jags"):
        raise Absent("JAGS is not installed (Debian's package is jags)")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(Path(__file__).parent / "jags" / f"{model}.bug", folder / "model.bug")
        (folder / "data.R").write_text(_dump(data))
        script = [f"load {load}"] * bool(load) + [
            "model in model.bug",
            "data in data.R",
            "compile, nchains(4)",
        ]
        for chain in range(1, 5):
            seed = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {chain}\n'
            (folder / f"start{chain}.R").write_text(seed + _dump(start))
            script.append(f"parameters in start{chain}.R, chain({chain})")
        script += [
            "initialize",
            "update 1000",
            *(f"monitor {m}" for m in monitors),
            f"update {draws}",
            "coda *",
        ]
        (folder / "script").write_text("\n".join(script) + "\n")
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        chains = np.stack(
            [pd.read_csv(folder / f"CODAchain{c}.txt", sep=r"\s+", header=None)[1] for c in range(1, 5)]
        )
    return xr.Dataset({"all": (("chain", "node", "draw"), chains.reshape(4, -1, draws))}), seconds


def _lags(y: workloads.Floats, order: int) -> workloads.Floats:
    return np.column_stack(
        [np.ones(len(y) - order), *(y[order - i : len(y) - i] for i in range(1, order + 1))]
    )


def jags_setar() -> Run:
    y = workloads.sunspots()
    low, high = np.quantile(y, [0.15, 0.85])
    data = {"y": y[3:], "X": _lags(y, 3), "n": len(y) - 3, "P": np.eye(4) / 1e4, "lo": low, "hi": high}
    return _jags("setar", data, ["b", "tau", "r", "d"], 5000, {"d": 3})


def jags_mtar_gaps() -> Run:
    y = workloads.unemployment()
    y[1] = y[0]  # the JAGS model gives a gap in the presample no prior
    return _jags("mtar_gaps", {"y": y, "n": len(y)}, ["b", "tau", "y[3:198]"], 3000, {}, load="glm")


def run_pymc(
    model: pm.Model,
    draws: int,
    stepwise: tuple[str, ...] = (),
    *,
    method: Any = pm.Metropolis,
    tune: int = 1000,
    starts: dict[str, Any] | None = None,
) -> Run:
    """PyMC's own steps, run once beforehand so that their compilation is not counted.

    The variables in which the likelihood is ``stepwise`` get ``method``. ``starts`` has a value for each chain.
    """
    initvals = starts and [{name: values[chain] for name, values in starts.items()} for chain in range(4)]
    with model:
        given = [method([model[name]]) for name in stepwise]
        methods = [method for method in pm.STEP_METHODS if method.name != "zoo"]
        step = instantiate_steppers(model, *assign_step_methods(model, given, methods))
        names = [variable.name for variable in model.free_RVs]
        options = QUIET | {"step": step, "var_names": names, "initvals": initvals}
        pm.sample(5, tune=2, random_seed=0, **options)
        start = time.process_time()
        fit = pm.sample(draws, tune=tune, random_seed=1, **options)
    return fit.posterior.to_dataset(), time.process_time() - start


def pymc_setar(*, half_normal: bool = False) -> Run:
    y = workloads.sunspots()
    columns = _lags(y, 3)
    with pm.Model() as model:
        delay = pm.Categorical("delay", np.ones(3) / 3, initval=2)
        threshold = pm.Uniform("threshold", *np.quantile(y, [0.15, 0.85]))
        coef = pm.Normal("coef", 0, [y.std(), 1, 1, 1] if half_normal else 100, shape=(2, 4))
        if half_normal:
            sigma = pm.HalfNormal("sigma", 2, shape=2, initval=[10, 10])
        else:
            sigma = pt.sqrt(pm.InverseGamma("variance", 0.001, 0.001, shape=2, initval=[300, 300]))
        regime = (pt.as_tensor(columns)[:, delay + 1] > threshold).astype("int64")
        pm.Normal("y", (coef[regime] * columns).sum(axis=1), sigma[regime], observed=y[3:])
    return run_pymc(model, 3000, ("threshold",))


def pymc_panel() -> Run:
    """All the series in one vectorised likelihood, with non-centred coefficients."""
    y = workloads.many_series(30)
    series, before = np.arange(len(y))[:, None], y[:, :-1]
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", 0, 0.5), pm.HalfNormal("spread", 0.3)
        phi = mean + spread * pm.Normal("standardised", shape=(len(y), 2))
        intercept = pm.Normal("intercept", 0, y.std(), shape=(len(y), 2))
        variance = pm.InverseGamma("variance", 1, 0.1, shape=(len(y), 2), initval=np.ones((len(y), 2)))
        threshold = pm.Uniform("threshold", *np.quantile(before, [0.15, 0.85], axis=1))
        at = series, (threshold[:, None] < before).astype("int64")
        pm.Normal("y", intercept[at] + phi[at] * before, pt.sqrt(variance)[at], observed=y[:, 1:])
    return run_pymc(model, 1000, ("threshold",))


def pymc_tar_t() -> Run:
    y, z = workloads.three_regimes()
    columns = _lags(y, 2)
    with pm.Model() as model:
        ends = pm.Uniform(
            "ends", *np.quantile(z, [0.15, 0.85]), shape=2, initval=np.quantile(z, [0.33, 0.67])
        )
        free = pm.Normal("coef", 0, 100, shape=7)
        coef = pt.zeros(9)[[0, 1, 3, 4, 5, 6, 7]].set(free).reshape((3, 3))
        variance = pm.InverseGamma("variance", 0.001, 0.001, shape=3, initval=np.ones(3))
        regime = (ends[None] < z[2:, None]).sum(axis=1)
        mean = (coef[regime] * columns).sum(axis=1)
        pm.StudentT("y", pm.Uniform("nu", 2, 100), mu=mean, sigma=pt.sqrt(variance)[regime], observed=y[2:])
    draws, seconds = run_pymc(model, 6000, ("ends",))
    return draws.assign(ends=draws["ends"].copy(data=np.sort(draws["ends"], axis=-1))), seconds


def run_nutpie(model: pm.Model, draws: int) -> Run:
    if find_spec("nutpie") is None:
        raise Absent("nutpie is not installed")
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    start = time.process_time()
    fit = nutpie.sample(compiled, draws=draws, chains=4, cores=1, seed=1, progress_bar=False)
    return fit.posterior.to_dataset()[[each.name for each in model.free_RVs]], time.process_time() - start


def pymc_tvar() -> Run:
    y, z = workloads.switching_frame()
    columns = np.column_stack([np.ones(len(y) - 1), y[:-1]])
    with pm.Model() as model:
        upper = (pm.Uniform("threshold", *np.quantile(z, [0.15, 0.85])) < z[:-1]).astype("int64")
        coef, sd = pm.Normal("coef", 0, 1, shape=(2, 3, 2)), pm.HalfNormal("sd", 2, shape=(2, 2))
        # The first series, and the second given its error: a bivariate normal with no matrix to factor.
        mean, slope = (coef[upper] * columns[..., None]).sum(axis=1), pm.Normal("slope", 0, 1, shape=2)
        pm.Normal("first", mean[:, 0], sd[upper, 0], observed=y[1:, 0])
        pm.Normal(
            "second", mean[:, 1] + slope[upper] * (y[1:, 0] - mean[:, 0]), sd[upper, 1], observed=y[1:, 1]
        )
    return run_pymc(model, 3000, ("threshold",))


def pymc_tvecm() -> Run:
    y = workloads.related_pair()
    levels, changes = y[1:-1], np.diff(y, axis=0)
    with pm.Model() as model:
        spread = levels[:, 0] - pm.Cauchy("long_run", 1.5, 1) * levels[:, 1]
        # The threshold is a share of the range that trimming leaves, which spares it the spread's level.
        low, high = pt.sort(spread)[np.array([44, -45])]
        upper = (low + (high - low) * pm.Uniform("threshold", 0, 1) < spread).astype("int64")
        columns = pt.concatenate([np.ones((len(levels), 1)), spread[:, None], changes[:-1]], axis=1)
        mean = (pm.Normal("coef", 0, 1, shape=(2, 4, 2))[upper] * columns[..., None]).sum(axis=1)
        sd, slope = pm.HalfNormal("sd", 2, shape=2), pm.Normal("slope", 0, 1)
        pm.Normal("first", mean[:, 0], sd[0], observed=changes[1:, 0])
        pm.Normal(
            "second", mean[:, 1] + slope * (changes[1:, 0] - mean[:, 0]), sd[1], observed=changes[1:, 1]
        )
    return run_pymc(model, 3000, ("threshold", "long_run"))


def nutpie_rcar() -> Run:
    y = workloads.volume()
    with pm.Model() as model:
        coef, variance = pm.Normal("coef", 0, 1000, shape=2), pm.InverseGamma("variance", 2, 0.1, shape=2)
        pm.Normal(
            "y", coef[0] + coef[1] * y[:-1], pt.sqrt(variance[0] + variance[1] * y[:-1] ** 2), observed=y[1:]
        )
    return run_nutpie(model, 5000)


def _garch_h(squares: Any) -> Any:
    """GARCH's ``h``, from the squared standardised errors. Only the linear recursion is inside the scan."""
    persistence, share = pm.Beta("persistence", 4, 1), pm.Beta("arch_share", 1.5, 4.5)
    return pytensor.scan(
        lambda term, h, garch: term + garch * h,
        sequences=pt.concatenate([np.ones(1), 1 - persistence + persistence * share * squares[:-1]]),
        outputs_info=pt.zeros((), "float64"),
        non_sequences=persistence * (1 - share),
        return_updates=False,
    )


def nutpie_ar_garch_t() -> Run:
    y = workloads.linear_returns()
    with pm.Model() as model:
        coef, variance = pm.Normal("coef", 0, 1, shape=2), pm.InverseGamma("variance", 2, 1)
        mean, nu = coef[0] + coef[1] * y[:-1], pm.Uniform("nu", 2, 100)
        h = _garch_h((y[1:] - mean) ** 2 / variance)
        pm.StudentT("y", nu, mu=mean, lam=nu / (nu - 2) / (variance * h), observed=y[1:])
    return run_nutpie(model, 1500)


def nutpie_ar_gjr_skew() -> Run:
    """The same posterior as ours. The density and the variance below 0 are the library's own expressions."""
    y, tails = workloads.leveraged_returns(), TAILS["skew-t"]
    with pm.Model() as model:
        coef, variance = pm.Normal("coef", 0, 1, shape=2), pm.InverseGamma("variance", 2, 1)
        values = {"nu": pm.Uniform("nu", 2, 100), "skew": pm.Uniform("skew", -0.8, 0.8)}
        mean, fall, below = (
            coef[0] + coef[1] * y[:-1],
            pm.Beta("fall_share", 1, 1),
            tails.variance_below(values, pt),
        )
        side = pt.where(y[1:] < mean, fall, 1 - fall) / (fall * below + (1 - fall) * (1 - below))
        sd = pt.sqrt(variance * _garch_h(side * (y[1:] - mean) ** 2 / variance))
        model.register_rv(tails.dist(values, mean, sd, (len(y) - 1,)), "y", observed=y[1:])
    return run_nutpie(model, 1500)


def pymc_setar_garch() -> Run:
    y = workloads.switching_returns()
    with pm.Model() as model:
        upper = pm.Uniform("threshold", *np.quantile(y[:-1], [0.15, 0.85])) < y[:-1]
        coef, variances = pm.Normal("coef", 0, 1, shape=4), pm.InverseGamma("variance", 2, 1, shape=2)
        mean = pt.where(upper, coef[2] + coef[3] * y[:-1], coef[0] + coef[1] * y[:-1])
        variance = pt.where(upper, variances[1], variances[0])
        h = _garch_h((y[1:] - mean) ** 2 / variance)
        pm.Normal("y", mean, pt.sqrt(variance * h), observed=y[1:])
    return run_pymc(model, 1000, ("threshold",))


def pymc_edtar() -> Run:
    """Our own model's density under PyMC's default steps."""
    return run_pymc(workloads.edtar(), 300)


def pymc_spline_ar() -> Run:
    y, t = workloads.bent_trend(), np.arange(200)
    with pm.Model() as model:
        knot, unit_root = pm.DiscreteUniform("knot", 20, 179), pm.Bernoulli("unit_root", 0.5)
        sigma, stationary = pt.sqrt(pm.InverseGamma("variance", 1, 0.1)), pm.Uniform("rho", 0, 1)
        slopes = pm.Normal("slopes", 0, 0.5, shape=2)
        intercept = pm.Normal("intercept", y[0], sigma / pt.sqrt(1 - stationary**2))
        trend = intercept + slopes[0] * t + slopes[1] * pt.maximum(t - knot, 0)
        pm.Normal(
            "y", trend[1:] + pt.where(unit_root, 1, stationary) * (y[:-1] - trend[:-1]), sigma, observed=y[1:]
        )
    return run_pymc(model, 1000)


def _star_data() -> tuple[workloads.Floats, workloads.Floats, workloads.Floats]:
    """The response, its columns, and the thresholds that leave 15% of the rows on each side."""
    y = workloads.root_sunspots()
    least = int(np.ceil(0.15 * (len(y) - 2)))
    return y[2:], _lags(y, 2), np.sort(y[:-2])[[least - 1, -least]]


def jags_star() -> Run:
    y, columns, (low, high) = _star_data()
    data = {"y": y, "X": columns, "n": len(y), "P": np.eye(3) / 4, "lo": low, "hi": high}
    return _jags("star", data, ["b", "tau", "r", "width"], 3000, {})


def nutpie_star() -> Run:
    y, columns, ends = _star_data()
    with pm.Model() as model:
        means = columns @ pm.Normal("coef", 0, 2, shape=(3, 2))
        share = pt.sigmoid((columns[:, 2] - pm.Uniform("threshold", *ends)) / pm.LogNormal("width", 0, 1))
        sigma = pt.sqrt(pm.InverseGamma("variance", 2, 1))
        pm.Normal("y", (1 - share) * means[:, 0] + share * means[:, 1], sigma, observed=y)
    return run_nutpie(model, 5000)


def jags_markov_ar() -> Run:
    y = workloads.growth()
    data = {"y": y[1:], "lag": y[:-1], "n": len(y) - 1}
    return _jags(
        "markov", data, ["intercept", "ordered_stay", "phi", "tau"], 5000, {"level": np.array([0, 1])}
    )


def forward_filter(low: Any, high: Any, stay: Any) -> Any:
    """The log likelihood with two Markov regimes summed out, from each row's density under either."""

    def step(low: Any, high: Any, chance: Any, stay_low: Any, stay_high: Any) -> Any:
        after = chance * high / (chance * high + (1 - chance) * low)
        return after * stay_high + (1 - after) * (1 - stay_low)

    first = (1 - stay[0]) / (2 - stay.sum())
    later = pytensor.scan(step, [low[:-1], high[:-1]], [first], [stay[0], stay[1]], return_updates=False)
    chances = pt.concatenate([first[None], later])
    return pt.log(chances * high + (1 - chances) * low).sum()


def nutpie_markov_ar() -> Run:
    """With the regimes summed out by the forward filter, and put in order afterwards."""
    y = workloads.growth()
    with pm.Model() as model:
        stay, intercept = pm.Beta("stay", 8, 2, shape=2), pm.Normal("intercept", 0, 1, shape=2)
        errors, sigma = y[1:] - pm.Normal("phi", 0, 0.5) * y[:-1], pt.sqrt(pm.InverseGamma("variance", 3, 1))
        low, high = (pt.exp(pm.logp(pm.Normal.dist(intercept[j], sigma), errors)) for j in range(2))
        pm.Potential("y", forward_filter(low, high, stay))
    draws, seconds = run_nutpie(model, 3000)
    order = np.argsort(draws["intercept"].to_numpy())
    for name in ("intercept", "stay"):
        draws[name] = draws[name].copy(data=np.take_along_axis(draws[name].to_numpy(), order, axis=-1))
    return draws, seconds
