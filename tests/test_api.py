"""The two promises: public calls keep working, and saved fits keep opening."""

import inspect
import json
from pathlib import Path

import arviz as az
import numpy as np
import pytest

import bayests_pymc as bts
from bayests_pymc.zoo import FAMILIES

from .public import public, signature, with_sorted_keywords

HERE = Path(__file__).parent
SAVED = json.loads((HERE / "saved" / "expected.json").read_text())
FACTORIES = [family.factory for family in FAMILIES.values()]


def test_the_public_signatures_are_as_promised():
    """A line here may gain a keyword, and the file may gain a line. Nothing may leave."""
    lines = [
        name + (signature(member) if inspect.isfunction(member) else "") for name, member in public().items()
    ]
    listed = (HERE / "signatures.txt").read_text().splitlines()
    assert list(map(with_sorted_keywords, lines)) == list(map(with_sorted_keywords, listed))


def test_nothing_else_looks_public():
    assert {name for name in vars(bts) if not name.startswith("_")} - set(bts.__all__) == {
        "exceptions",
        "zoo",
    }


def test_an_option_has_one_default_in_every_factory():
    defaults = {}
    for factory in FACTORIES:
        for name, parameter in inspect.signature(factory).parameters.items():
            assert name in ("y", "frame", "z") or parameter.kind is parameter.KEYWORD_ONLY
            defaults.setdefault(name, set()).add(parameter.default)
    assert {name for name, values in defaults.items() if len(values) > 1} == {
        "delay",
        "difference",
        "order",
        "trim",
        "unit_root",
        "window",
        "z",
    }


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_fit_opens_and_means_what_it_meant(name):
    """These files are never rewritten. A new format adds files beside them."""
    fit, expected = az.from_netcdf(HERE / "saved" / f"{name}.nc"), SAVED[name]
    np.testing.assert_allclose(bts.fitted(fit)["mean"].dropna().iloc[-3:], expected["mean"], rtol=1e-6)
    found = bts.marginal_likelihood(fit, random_seed=0)
    assert abs(found.log - expected["log"]) <= 4.5 * np.hypot(found.se, expected["se"]) + 1e-6
    known = {"exog": np.ones((2, 1))} if "beta" in fit.posterior else {}
    assert str(bts.forecast(fit, 2, **known)["predictions"]["time"].values[0]) == expected["next"]
