"""Fingerprints of data, models and options, by which a rerun knows that a folder is its own."""

import hashlib
import inspect
import re
from collections.abc import Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from .._model.pymc_distributions import evaluate
from .._model.tags import graph_hash, submodels
from .._sampling.plan import SamplingPlan
from .._types import Array


def _hash(*parts: bytes | str) -> str:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def data_fingerprint(data: Any) -> str:
    """A hash of the values and times of whatever a factory is given."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return _hash(data.to_csv(lineterminator="\n"))
    if isinstance(data, Mapping):
        return _hash(*(f"{name} {data_fingerprint(part)}" for name, part in data.items()))
    if isinstance(data, tuple | list) and not all(map(np.isscalar, data)):
        return _hash(*map(data_fingerprint, data))
    if hasattr(data, "to_pandas") and hasattr(data, "dims"):
        return data_fingerprint(data.to_pandas())
    if hasattr(data, "__array__") or isinstance(data, tuple | list):
        return _hash(repr(np.asanyarray(data).tolist()))
    return _hash(cloudpickle.dumps(data))


def rounded(values: Array) -> bytes:
    """Numbers to eight digits, since a worker's last ones may not be the caller's."""
    return " ".join(f"{value:.8g}" for value in values.astype(float).flat).encode()


@cache
def releases() -> str:
    """Ours, PyMC's and PyTensor's. Under others the same model may have other options or another graph.

    Ours is known by its sources too, since one version number covers all that is installed from the repository.
    """
    sources = _hash(*(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    versions = (f"{name} {version(name)}" for name in ("bayests-pymc", "pymc", "pytensor"))
    return ", ".join([*versions, f"sources {sources}"])


def graph_fingerprint(model: pm.Model) -> str:
    """A hash of what a fit's record leaves out: the enclosing model, its data, and priors that depend on them."""
    model, ours, theirs = model.root, set[str](), set[str]()
    for submodel in submodels(model).values():
        ours.update(submodel.names, submodel.derived)
        theirs.update(submodel.name(p.raw_name) for p in submodel.spec.sampled if p.origin == "user")
        if not SamplingPlan(model, submodel).intact:
            theirs.update(submodel.names)
    names = {name for name in model.named_vars if name in theirs or name not in ours}
    stops = [variable for name, variable in model.named_vars.items() if name not in names]
    data = (rounded(evaluate(variable)) for variable in sorted(model.data_vars, key=lambda v: v.name))
    return _hash(graph_hash(model, names, stops, rounded), *data)


def option_text(value: Any) -> str:
    """An option's value in words that are the same in every process. A function is known by its own code alone.

    Saved folders hold these words, so they never change.
    """
    if isinstance(value, partial):
        return f"{option_text(value.func)} with {option_text((value.args, value.keywords))}"
    if inspect.isfunction(value):
        code = value.__code__
        return f"{value.__name__} ({_hash(code.co_code, option_text((code.co_consts, code.co_names)))})"
    return re.sub(r" at 0x[0-9a-fA-F]+(, file [^>]*)?", "", repr(value))
