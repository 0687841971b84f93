"""Equations and conditions have the user's names and units, and plain numbers."""

import numpy as np
import pandas as pd
import pytest

import bayests_pymc as bts
from bayests_pymc._evidence.results import results_of
from bayests_pymc._model import states
from bayests_pymc._model.factory import spec_of
from bayests_pymc.zoo import FAMILIES

SALES, COSTS, TEMP = (
    pd.Series(values, name=name)
    for name, values in zip(
        ("sales", "costs", "temp"),
        np.random.default_rng(0).lognormal([9, 8, 2], 0.3, (150, 3)).T,
        strict=True,
    )
)


def at(spec, **estimates):
    """A family's results, and estimates that are from its prior but for these."""
    state = states.dispersed(spec, np.random.default_rng(0))
    values = states.values_of(spec, state) | {"sigma": states.public_of(spec, state)["sigma"][0]}
    return results_of(spec), values | {name: np.asarray(value) for name, value in estimates.items()}


@pytest.mark.filterwarnings("ignore:.*stationary already")
@pytest.mark.parametrize("label", FAMILIES)
def test_every_family_writes_the_users_names_and_no_exponents(label):
    family, y = FAMILIES[label], pd.concat([SALES, COSTS], axis=1) if FAMILIES[label].vector else SALES
    spec = spec_of(family.factory)(y, TEMP, regimes=2) if family.needs_z else spec_of(family.factory)(y)
    results, estimates = at(spec)
    text = "\n".join([*results.equation(estimates), results.in_words(estimates)])
    assert "sales[t] = " in text
    assert ("temp" in text) == family.needs_z
    assert not any(part in text for part in ("y[t", "z[t", "e+0"))


@pytest.mark.parametrize(
    ("options", "threshold", "condition"),
    [
        ({}, 8181.0, "sales[t-1] ≤ 8181"),
        ({"transform": "sqrt"}, 110.0, "sales[t-1] ≤ 12,100"),
        ({"transform": "log", "difference": 1}, np.log(1.012), "change in sales[t-1] ≤ 1.2%"),
        (
            {"transform": "log", "threshold_on": "change", "window": 2},
            np.log(0.9),
            "change in sales[t-1] over 2 steps ≤ -10%",
        ),
    ],
)
def test_a_threshold_is_given_in_the_users_units(options, threshold, condition):
    results, estimates = at(spec_of(bts.setar)(SALES, regimes=2, delay=1, **options), threshold=[threshold])
    assert results.conditions(estimates) == [condition, condition.replace("≤", ">")]
    assert condition in results.equation(estimates)[0]


@pytest.mark.parametrize(
    ("z", "name"), [(TEMP, "temp"), (TEMP.to_numpy(), "z"), (SALES[::-1].set_axis(SALES.index), "z")]
)
def test_z_goes_by_its_name_unless_that_is_the_series_own(z, name):
    results, estimates = at(spec_of(bts.tar)(SALES, z, regimes=3, delay=0), threshold=[5.8, 9.0])
    assert results.conditions(estimates) == [f"{name} ≤ 5.8", f"5.8 < {name} ≤ 9", f"{name} > 9"]


def test_a_threshold_on_the_movement_of_logs_is_a_percentage():
    spec = spec_of(bts.edtar)(SALES, transform="log", window=1, delay=1)
    results, estimates = at(spec, threshold=np.log([1.05, 0.97]))
    assert results.conditions(estimates)[1:] == ["change in sales[t-1] > 5%", "change in sales[t-1] < -3%"]
    assert "above about 5%" in results.in_words(estimates)
