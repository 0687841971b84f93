"""Fingerprints of data, models and options, by which a rerun knows that a folder is its own."""

import hashlib
import inspect
import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from .._model.marks import submodels


def _hash(*parts: bytes | str) -> str:
    encoded = (part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(b"\0".join(encoded)).hexdigest()[:16]


def data_digest(data: Any) -> str:
    """Of the values and times of whatever a factory is given."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return _hash(data.to_csv(lineterminator="\n"))
    if isinstance(data, Mapping):
        return _hash(*(f"{name} {data_digest(part)}" for name, part in data.items()))
    if isinstance(data, tuple | list) and not all(map(np.isscalar, data)):
        return _hash(*map(data_digest, data))
    if hasattr(data, "to_pandas") and hasattr(data, "dims"):
        return data_digest(data.to_pandas())
    if hasattr(data, "__array__") or isinstance(data, tuple | list):
        return _hash(repr(np.asanyarray(data).tolist()))
    return _hash(cloudpickle.dumps(data))


def model_digest(model: pm.Model) -> str:
    """Of what a factory built, which unlike its code does not change when a notebook cell is run again.

    Numbers are rounded, since a worker's last digits may not be the caller's.
    """
    parts: list[bytes | str] = sorted(model.root.named_vars)
    for submodel in submodels(model.root).values():
        spec = submodel.spec
        priors = {name: parameter.prior.to_dict() for name, parameter in spec.saved_priors().items()}
        text = json.dumps([spec.family, spec.options, priors], sort_keys=True)
        parts.append(str(json.loads(text, parse_float=lambda digits: f"{float(digits):.8g}")))
        for values in (spec.y, *spec.inputs.arrays.values()):
            parts.append(" ".join(f"{value:.8g}" for value in values.flat))
    return _hash(*parts)


def option_text(value: Any) -> str:
    """An option's value in words that are the same in every process. A function is known by its code."""
    if isinstance(value, partial):
        return f"{option_text(value.func)} with {option_text((value.args, value.keywords))}"
    if inspect.isfunction(value):
        code = value.__code__
        return f"{value.__name__} ({_hash(code.co_code, option_text((code.co_consts, code.co_names)))})"
    return re.sub(r" at 0x[0-9a-fA-F]+(, file [^>]*)?", "", repr(value))
