"""The checks that every family's sampler must pass, whatever the family."""

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats

from bayests_pymc._kernels.chain import Chain
from bayests_pymc._kernels.jit import Bound, call
from bayests_pymc._kernels.likelihood import complete, marginal
from bayests_pymc._kernels.paths import advance
from bayests_pymc._model import states
from bayests_pymc._model.priors import Normal
from bayests_pymc._model.tags import submodels

SIGMAS = 4.5  # a correct sampler fails one comparison in 150,000


def spec_of(model):
    (submodel,) = submodels(model).values()
    return submodel.spec


def assert_mean(draws, expected, what="", reference_error=0.0):
    """The mean of (chain, draw) is as expected, within its Monte Carlo error."""
    draws = np.atleast_2d(np.asarray(draws, float))
    error = draws.std() / np.sqrt(az.ess(draws, method="mean")) if draws.std() else 0.0
    error = np.hypot(error, reference_error)
    if set(np.unique(draws)) <= {0, 1}:  # a rare event may not have happened at all
        error = max(error, np.sqrt(abs(expected * (1 - expected)) / draws.size), 1e-12)
    assert abs(draws.mean() - expected) <= SIGMAS * error, (
        f"{what}: {draws.mean():.4f} ± {error:.4f}, not {expected:.4f}"
    )


def prior_draws(spec, count, rng):
    """States from the prior, with the gaps at 0."""
    drawn = spec.blank_states((count,))
    for parameter in spec.sampled:
        if not parameter.latent:
            with np.errstate(all="ignore"):
                given = states.values_of(spec, drawn)
            states.write(parameter, drawn, parameter.prior.draw(rng, (count, *parameter.shape), given))
    spec.law.fill_derived(drawn)
    return drawn


def without_cached_sums(model):
    """A kernels' model that trusts nothing that it has worked out from the series."""
    if hasattr(model, "fixed_gram"):
        times = np.arange(model.data.presample, len(model.data.missing))
        model = model._replace(changing_rows=times, fixed_gram=0 * model.fixed_gram)
    return model._replace(data=model.data._replace(sums_change=True))


def assert_joint_distribution(model, *, sweeps=20_000, renew=None, sweeper_of=None, seed=1):
    """Geweke's test: drawing the series given the parameters, then the reverse, must keep the prior.

    The series is redrawn in the kernels' path. `renew(cursor, rng)` redraws any exogenous series. Use tight priors
    and a short series, or the chain will not mix; the test says so. `sweeper_of(model)` gives the sweeper whose
    corrected moves are to be run.
    """
    spec, rng = spec_of(model), np.random.default_rng(seed)
    kernel_model = without_cached_sums(spec.kernel_model)
    sweeper = sweeper_of and sweeper_of(model)
    cursor = spec.cursor(sweeper and sweeper.table)
    sampler = Chain(
        kernel_model, cursor, **({"correction": sweeper.corrector.kernel_tuple} if sweeper else {})
    )
    early, steps = spec.gaps < spec.presample, len(spec.y) - spec.presample
    chain, out = np.empty((sweeps, spec.size)), np.empty((1, steps, len(spec.law.channels) + 3))
    future, schedule = cursor.path[spec.presample :].copy(), sweeper.sweep_moves if sweeper else spec.schedule
    origins, drawn = np.array([spec.presample]), np.empty((0, steps))
    draw_series = Bound(
        advance, kernel_model, cursor, cursor.buffer[None], origins, future, 0.0, drawn, out, rng
    )
    cursor.buffer[:] = states.zeroed(spec, prior_draws(spec, 1, rng)[0])
    for sweep in range(sweeps):
        cursor.state.y_missing[early] = rng.normal(spec.data.center, spec.data.scale, early.sum())
        if renew is not None:
            renew(cursor, rng)
        future[:] = cursor.path[spec.presample :]
        draw_series()
        cursor.path[spec.presample :] = out[0, :, :-3]
        cursor.state.y_missing[:] = cursor.path[spec.gaps, 0]
        chain[sweep] = sampler.run(schedule, 1, rng)[0]
    assert_follows_prior(spec, chain, rng)
    if early.any():
        first = (chain[:, spec.slots.y_missing[0]] - spec.data.center) / spec.data.scale
        assert_mean(first <= 0.5, stats.norm.cdf(0.5), "a gap in the presample")


def assert_follows_prior(spec, chain, rng, exact=None):
    """Each parameter of a chain of states has its prior's quantiles, which are those of any ``exact`` draws."""
    exact = prior_draws(spec, len(chain), rng) if exact is None else exact
    sweeps, compared = len(chain), 0
    found, expected = (states.public_of(spec, each) for each in (chain, exact))
    for name in [p.name for p in spec.sampled if not p.latent]:
        for at in np.ndindex(found[name][0].shape[1:]):
            ours, theirs = found[name][0][:, *at], expected[name][0][:, *at]
            for cut in np.unique(np.nanquantile(np.append(theirs, 0), [0.15, 0.5, 0.85], method="nearest")):
                share = np.mean(theirs <= cut)
                if 0.01 < share < 0.99:
                    assert az.ess((ours <= cut)[None] * 1.0) > 100, (
                        f"{name}{list(at)} mixes too slowly to test"
                    )
                    error = np.sqrt(share * (1 - share) / sweeps)
                    assert_mean(ours <= cut, share, f"P({name}{list(at)} <= {cut:.3g})", error)
                    compared += 1
    assert compared


def point_of(model, spec, state):
    point = {}
    for parameter in spec.sampled:
        variable, value = model[parameter.raw_name], states.read(parameter, state)
        logged = model.rvs_to_transforms[variable] is not None
        point[model.rvs_to_values[variable].name] = np.asarray(
            np.log(value) if logged else value, variable.dtype
        )
    return point


def posterior_states(spec, count, rng):
    cursor = spec.cursor()
    cursor.buffer[:] = states.zeroed(spec, prior_draws(spec, 1, rng)[0])
    for name, value in spec.starting_values(rng).items():
        states.write(spec.parameters[name], cursor.buffer, value)
    spec.law.fill_derived(cursor.buffer)
    drawn = Chain(spec.kernel_model, cursor).run(spec.schedule * 5, count, rng)
    states.redraw_unused(spec, drawn, {p.name: p.prior.working for p in spec.sampled if not p.latent}, rng)
    return drawn


def assert_density_agrees(model, *, seed=1):
    """The PyMC log density is the kernels' law plus the priors, constants included, at prior and posterior draws.

    Where there is a collapsed kernel, integrating the PyMC density over the coefficients, in which it is
    quadratic, must give that too.
    """
    spec, rng = spec_of(model), np.random.default_rng(seed)
    drawn, others = posterior_states(spec, 6, rng), prior_draws(spec, 6, rng)
    for parameter in spec.sampled:
        if parameter.latent:
            others[:, parameter.slots] = drawn[:, parameter.slots]
    drawn = np.concatenate([drawn, others])
    logp = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
    priors, ours = {p.name: p.prior for p in spec.sampled}, np.empty(len(drawn))
    call(complete, spec.kernel_model, spec.cursor(), states.zeroed(spec, drawn), ours, rng)
    ours += states.log_prior(spec, drawn, priors, unused=True)
    ours += [spec.law.log_latent(states.values_of(spec, state)) for state in drawn]
    assert np.isfinite(ours).all()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([logp(point_of(model, spec, state)) for state in drawn], ours, rtol=1e-7)
        if spec.law.collapses:
            _assert_collapses(model, spec, logp, drawn[5])


def _assert_collapses(model, spec, logp, state):
    collapsed = [
        spec.parameters[name] for name in spec.law.collapses if spec.parameters[name].constant is None
    ]
    if not all(isinstance(p.prior, Normal) for p in collapsed):
        return  # a sum over orders is checked against enumeration instead
    slots = np.concatenate([p.slots.ravel() for p in collapsed])

    def at(step):
        moved = state.copy()
        moved[slots] += step
        return float(logp(point_of(model, spec, moved)))

    basis, middle = 0.5 * np.eye(len(slots)), at(0.0)
    ups, downs = np.array([at(e) for e in basis]), np.array([at(-e) for e in basis])
    precision = -(np.array([[at(a + b) for a in basis] for b in basis]) - ups - ups[:, None] + middle) / 0.25
    gradient = ups - downs
    integral = middle + 0.5 * gradient @ np.linalg.solve(precision, gradient)
    integral -= 0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]
    ours = np.empty(1)
    call(marginal, spec.kernel_model, spec.cursor(), state[None].copy(), ours)
    rest = {p.name: p.prior for p in spec.sampled if p.name not in spec.law.collapses}
    np.testing.assert_allclose(ours + states.log_prior(spec, state, rest, unused=True), integral, atol=1e-4)


def tight(**sds):
    """Normal priors about 0 with these sds, and a well-behaved variance."""
    return {name: pm.Normal.dist(0, sd) for name, sd in sds.items()} | {
        "variance": pm.InverseGamma.dist(4, 3)
    }
