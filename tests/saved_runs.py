"""The calls that made the folders in `tests/saved/fit_many-format-*`, which every release must resume."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import bayests_pymc as bts

OPTIONS = {
    "draws": 20,
    "tune": 20,
    "chains": 1,
    "evidence": False,
    "executor": 1,
    "random_seed": 1,
    "progressbar": False,
}
MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")
SIX_DAY_WEEKS = pd.bdate_range("2024-01-01", periods=48, freq="C", weekmask="1111110")


def table(seed, index=MONTHS):
    x, noise = np.round(np.sin(seed + np.arange(96.0) ** 2), 3).reshape(2, 48)
    return pd.DataFrame({"y": np.round(3 * x + noise, 3), "x": x}, index)


def by_family(part):
    """A model of the family that the table's first column names."""
    y, x = part.iloc[:, 0], part["x"]
    return {
        "ar": partial(bts.ar, order=1, exog=x, season=4, priors={"phi": pm.Normal.dist(0, 0.5)}),
        "tar": partial(bts.tar, z=x, regimes=2, order=1, delay=0),
        "setar": partial(bts.setar, regimes=2, order=1, delay=1),
        "mtar": partial(bts.mtar, order=1),
        "edtar": partial(bts.edtar, order=1),
        "rcar": partial(bts.rcar, order=1),
        "spline_ar": bts.spline_ar,
    }[y.name](y)


def with_a_hyperprior(y, sd=0.3, spread=0.5):
    with pm.Model() as model:
        priors = {
            "phi": pm.Normal.dist(pm.Normal("mean", 0, spread), 0.2),
            "intercept": pm.Laplace.dist(0, sd),
        }
        bts.ar(y, order=1, priors=priors, name="a")
    return model


FAMILIES = {
    name: table(seed, SIX_DAY_WEEKS if name == "setar" else MONTHS).rename(columns={"y": name})
    for seed, name in enumerate(["ar", "tar", "setar", "mtar", "edtar", "rcar", "spline_ar"])
}
RUNS = {
    "families": {"frame": FAMILIES, "factory": by_family, **OPTIONS},
    "composed": {
        "frame": {"a": table(0)["y"]},
        "factory": with_a_hyperprior,
        "compile_kwargs": {"mode": "FAST_COMPILE"},
        **OPTIONS,
    },
}


def by_family_and_options(part):
    """Likewise, with the families and options that 0.2.0 added."""
    y, x = part.iloc[:, 0], part["x"]
    adjusted = {"transform": "log", "difference": 1, "deseason": 4, "outliers": ["2021-03"]}
    priors = {"threshold": pm.Normal.dist(20, 1), "sigma": pm.HalfNormal.dist(2)}
    return {
        "arima": partial(bts.arima, order=range(2), exog=x, noise="student-t", volatility="garch"),
        "star": partial(bts.star, order=1, delay=1, priors=priors),
        "markov_ar": partial(bts.markov_ar, regimes=2, order=1, switching=["intercept"]),
        "spline_ar": partial(bts.spline_ar, n_knots=range(2), order=1, jumps=True),
        "adjusted": partial(bts.ar, order=1, **adjusted),
    }[y.name](y)


def with_gap(frame):
    return frame.assign(y=frame["y"].mask(frame.index == MONTHS[30]) + 20)


NEWER_FAMILIES = {
    name: with_gap(table(seed)).rename(columns={"y": name})
    for seed, name in enumerate(["arima", "star", "markov_ar", "spline_ar", "adjusted"])
}
NEWER_RUNS = {
    "families": {"frame": NEWER_FAMILIES, "factory": by_family_and_options, **OPTIONS},
    "composed": RUNS["composed"],
    "analysis": {
        "frame": {"a": with_gap(table(0))["y"]},
        "factory": partial(bts.analyze, families=["ar", "setar"], noise="normal", volatility="constant"),
        "draws": 100,
        "steps": 1,
        "estimates": True,
        "executor": 1,
        "random_seed": 1,
        "progressbar": False,
    },
}


def by_family_and_level(part):
    """Likewise, with the families and options that 0.3.0 added."""
    y, x = part.iloc[:, 0], part["x"]
    return {
        "changepoint": lambda: bts.changepoint(y, breaks=range(2), order=0),
        "level": lambda: bts.ar(y, order=1, exog=x, exog_effect="level", deseason=12, holidays=FAIRS),
        "counts": lambda: bts.ar(y.round(), order=1, observation="poisson"),
        "risk": lambda: bts.ar(y, order=0, noise="skew-t", volatility="gjr"),
    }[y.name]()


FAIRS = {"fair": ["2020-05-02", "2021-06-05", "2022-05-07", "2023-06-03", "2024-05-04"]}
FORMAT_3_RUNS = {
    "families": {
        "frame": {
            name: with_gap(table(seed)).rename(columns={"y": name})
            for seed, name in enumerate(["changepoint", "level", "counts", "risk"])
        },
        "factory": by_family_and_level,
        **OPTIONS,
    },
    "analysis": NEWER_RUNS["analysis"]
    | {"exog": table(0)[["x"]], "holidays": FAIRS, "steps": 0, "draws": 400},
}
