"""The public names, and their signatures as tests/signatures.txt pins them."""

import inspect

import bayests_pymc as bts


def public():
    members = {name: getattr(bts, name) for name in bts.__all__ if name != "datasets"}
    members |= {f"datasets.{name}": getattr(bts.datasets, name) for name in bts.datasets.__all__}
    return dict(sorted(members.items(), key=lambda pair: pair[0].lower()))


def signature(member):
    """A function's parameters and defaults, without their annotations."""
    full = inspect.signature(member)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return str(full.replace(parameters=bare, return_annotation=full.empty))
