import pymc as pm
import pytest


@pytest.fixture
def no_graph(monkeypatch):
    monkeypatch.setattr(pm.Model, "logp", lambda *_, **__: pytest.fail("The model's density was built."))
