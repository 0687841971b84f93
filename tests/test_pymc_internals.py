"""What we rely on in PyMC's interior. The package is read as text, since a missing name would stop its import."""

import ast
import importlib
import inspect
from pathlib import Path

import pymc as pm
import pytest

PACKAGE = Path(__file__).parents[1] / "bayests_pymc"


def imports_from_pymc(path):
    nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    ours = [node for node in nodes if not node.level and node.module.partition(".")[0] == "pymc"]
    return [f"{node.module}.{name.name}" for node in ours for name in node.names]


@pytest.mark.parametrize("name", imports_from_pymc(PACKAGE / "_pymc_internals.py"))
def test_the_name_is_still_there(name):
    module, _, short = name.rpartition(".")
    assert hasattr(importlib.import_module(module), short), f"PyMC {pm.__version__} has no {name}."


@pytest.mark.slow
def test_no_other_module_imports_a_private_name():
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "_pymc_internals.py"]
    assert not [(path.name, name) for path in paths for name in imports_from_pymc(path) if "._" in name]


def test_a_step_is_told_of_each_new_chain():
    from pymc.step_methods.compound import BlockedStep

    assert list(inspect.signature(BlockedStep.setup_chain).parameters) == ["self", "rng", "tune", "draws"]


def test_the_open_models_are_a_list_that_can_be_set_aside(monkeypatch):
    from pymc.model.core import MODEL_MANAGER

    with pm.Model(), monkeypatch.context() as patch:
        patch.setattr(MODEL_MANAGER, "active_contexts", [])
        assert pm.Model.get_context(error_if_none=False) is None


def test_a_trace_takes_its_function_and_shapes_ready_made():
    from pymc.backends.ndarray import NDArray

    with pm.Model() as model:
        pm.Normal("x")
    trace = NDArray(model=model, vars=model.value_vars, fn=abs, var_shapes={"x": ()}, var_dtypes={"x": float})
    assert trace.fn is abs


def test_default_transforms_have_the_names_that_we_read():
    from pymc.distributions.transforms import _default_transform

    dists = pm.HalfNormal.dist(), pm.Beta.dist(1, 1), pm.Uniform.dist()
    assert [_default_transform(x.owner.op, x).name for x in dists] == ["log", "logodds", "interval"]
