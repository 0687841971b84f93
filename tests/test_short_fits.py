"""The short cuts of the papers' simulation studies agree with the public functions."""

import importlib
from pathlib import Path

import arviz as az
import numpy as np
import pytest

import bayests_pymc as bts

MODELS = Path(__file__).parents[1] / "models"


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(MODELS)
    monkeypatch.syspath_prepend(MODELS / "wang_ghosh")
    return importlib.import_module("simulations")


@pytest.mark.parametrize("model", ["estimation", "linear"])
def test_one_chain_and_its_criteria_agree_with_a_full_fit(study, model):
    y, factory = bts.datasets.simulate_rcar(length=300, random_seed=0).to_numpy(), getattr(study, model)
    fit = bts.sample(factory(y)(), random_seed=0, progressbar=False)
    short = study.one_chain(factory(y), 4000, np.random.default_rng(0))
    errors = az.mcse(fit["posterior"].to_dataset())
    for name in set(study.NAMES).intersection(short):
        tolerance = 4 * np.sqrt(2) * errors[name].item()
        assert short[name].mean() == pytest.approx(fit["posterior"][name].mean().item(), abs=tolerance)
    # From 100 draws, of a deviance whose sd is under 3 and of a loss whose sd is under a tenth of it.
    ours, public = study.criteria(y, short), bts.criteria(fit)
    assert ours["AIC mean"] == pytest.approx(public["posterior_aic"], abs=1.2)
    assert ours["GGC mean"] == pytest.approx(public["gelfand_ghosh"], rel=0.04)
