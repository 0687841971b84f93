"""Effective draws per CPU second, ours beside each peer's, in one run.

The figure is the smallest bulk ESS over all parameters, from four chains on one core, warm-up included and
compilation left out. Ours counts building the model and the whole call of `sample`, with 4 x 5,000 draws,
or 4 x 1,000 of the slower ones. For a user's own model, a call with four draws is timed as compilation.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayests_pymc as bts

from . import latent, own_regimes, peers, workloads


def _by_either_step(plain: Callable[..., peers.Run], **options: bool) -> dict[str, Callable[[], peers.Run]]:
    return {f"PyMC, {step.__name__}": partial(plain, step, **options) for step in (pm.Metropolis, pm.Slice)}


PEERS: dict[str, dict[str, Callable[[], peers.Run]]] = {
    "setar": {"JAGS": peers.jags_setar, "PyMC, Metropolis on the threshold": peers.pymc_setar},
    "half_normal": {"PyMC, Metropolis on the threshold": lambda: peers.pymc_setar(half_normal=True)},
    "panel": {"PyMC, Metropolis on the thresholds": peers.pymc_panel},
    "tar_t": {"PyMC, Metropolis on the thresholds": peers.pymc_tar_t},
    "tvar": {"PyMC, Metropolis on the threshold": peers.pymc_tvar},
    "tvecm": {"PyMC, Metropolis on the threshold and the relation": peers.pymc_tvecm},
    "mtar_gaps": {"JAGS with glm": peers.jags_mtar_gaps},
    "rcar": {"nutpie": peers.nutpie_rcar},
    "edtar": {"PyMC, default steps": peers.pymc_edtar},
    "spline_ar": {"PyMC, default steps": peers.pymc_spline_ar},
    "star": {"JAGS": peers.jags_star, "nutpie": peers.nutpie_star},
    "markov_ar": {"JAGS": peers.jags_markov_ar, "nutpie, regimes summed out": peers.nutpie_markov_ar},
    "ar_garch_t": {"nutpie": peers.nutpie_ar_garch_t},
    "ar_gjr_skew": {"nutpie": peers.nutpie_ar_gjr_skew},
    "setar_garch": {"PyMC, Metropolis on the threshold": peers.pymc_setar_garch},
    "hidden_markov": {
        "PyMC, binary Gibbs": own_regimes.gibbs_hidden_markov,
        "nutpie, regimes summed out": own_regimes.nutpie_hidden_markov,
    },
    "poisson_ar": {f"nutpie, {x}": partial(latent.nutpie_poisson_ar, x == "centred") for x in latent.FORMS},
    "volatility": {f"nutpie, {x}": partial(latent.nutpie_volatility, x == "centred") for x in latent.FORMS},
    "latent_setar": {},
    "one_break": _by_either_step(own_regimes.plain_break),
    "one_threshold": _by_either_step(own_regimes.plain_threshold),
    "break_modes": _by_either_step(own_regimes.plain_break, returns=True),
    "threshold_modes": _by_either_step(own_regimes.plain_threshold, returns=True),
}
OWN: dict[str, Callable[[], pm.Model]] = {
    "hidden_markov": own_regimes.hidden_markov,
    "volatility": latent.volatility,
    "latent_setar": latent.latent_setar,
    "one_break": own_regimes.one_break,
    "one_threshold": own_regimes.one_threshold,
    "break_modes": partial(own_regimes.one_break, returns=True),
    "threshold_modes": partial(own_regimes.one_threshold, returns=True),
}
SHORT = ("panel", "volatility", "latent_setar")
PATHS = ("regime", "latent", "x")  # a value for each row, which the peers do not keep either
R_HAT = 1.05


def ours(workload: str) -> peers.Run:
    build = OWN.get(workload) or getattr(workloads, workload, None) or getattr(latent, workload)
    quiet = {"cores": 1, "progressbar": False}
    bts.sample(build(), 20, random_seed=0, compute_convergence_checks=False, **quiet)  # loads the kernels
    before = time.process_time()
    if workload in OWN:  # PyTensor and nutpie compile such a model again in every call
        bts.sample(build(), 4, tune=1, random_seed=0, compute_convergence_checks=False, **quiet)
    start = time.process_time()
    fit = bts.sample(build(), 1000 if workload in SHORT else 5000, random_seed=1, **quiet)
    seconds = time.process_time() - start - (start - before)
    names = [name for name in fit.posterior.data_vars if not name.endswith("_raw") and name not in PATHS]
    return fit.posterior.to_dataset()[names], seconds


def efficiency(draws: xr.Dataset, seconds: float) -> dict[str, float]:
    """Over the elements that vary and that every draw has."""
    table = np.concatenate(
        [v.transpose(..., "chain", "draw").values.reshape(-1, 4, v.sizes["draw"]) for v in draws.values()]
    )
    kept = [element.astype(float) for element in table if np.ptp(element) > 0]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a chain that never moved
        ess, r_hat = (
            min(az.ess(element) for element in kept),
            np.nanmax([az.rhat(element) for element in kept]),
        )
    return {"ess": float(ess), "r_hat": r_hat, "seconds": seconds, "ess_per_second": float(ess) / seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(PEERS), help=f"any of {', '.join(PEERS)}")
    parser.add_argument("--no-peers", action="store_true", help="measure ours alone")
    args = parser.parse_args()
    for workload in args.workloads:
        rows = {"bayests_pymc": efficiency(*ours(workload))}
        for label, run in ({} if args.no_peers else PEERS[workload]).items():
            try:
                rows[label] = efficiency(*run())
            except peers.Absent as reason:
                print(f"{workload}: skipped {label}: {reason}")
        table = pd.DataFrame(rows).T
        table["ours_over_it"] = table["ess_per_second"].iloc[0] / table["ess_per_second"]
        table = table.round(
            {"ess": 0, "r_hat": 3, "seconds": 2, "ess_per_second": 1, "ours_over_it": 1}
        ).astype(object)
        table.loc[table["r_hat"] > R_HAT, "ours_over_it"] = "did not converge"
        print(f"\n{workload}\n{table.to_string()}", flush=True)


if __name__ == "__main__":
    main()
