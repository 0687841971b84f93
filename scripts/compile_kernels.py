"""Compile every family's kernels into the disk cache, on all cores. Otherwise each is compiled at its first use."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import bayests_pymc as bts

FAMILIES = ("setar", "mtar", "edtar", "spline_ar", "rcar")


def compile_family(family: str) -> None:
    y = bts.datasets.nile()
    for series in (y, y.mask(np.arange(len(y)) == 50)):
        model = getattr(bts, family)(series)
        fit = bts.sample(model, 500, random_seed=0, progressbar=False, compute_convergence_checks=False)
        bts.marginal_likelihood(fit, random_seed=0)
        bts.forecast(fit, 1)
        bts.fitted(fit)
        bts.criteria(fit, random_seed=0)
        bts.summary(fit, random_seed=0)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        list(pool.map(compile_family, FAMILIES))
