import matplotlib.pyplot as plt
import pymc as pm
import pytensor
import pytest


@pytest.fixture(autouse=True)
def no_figures():
    """Before a test as well as after it, since the examples in docstrings leave theirs open."""
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture
def no_graph(monkeypatch):
    monkeypatch.setattr(pm.Model, "logp", lambda *_, **__: pytest.fail("The model's density was built."))


@pytest.fixture(scope="module")
def uncompiled():
    """PyTensor's graphs run in Python, which for a few rows is quicker than compiling them."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
