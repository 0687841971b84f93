"""The public names, and their signatures as tests/signatures.txt pins them."""

import ast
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


def with_sorted_keywords(line):
    """A line with its keyword-only parameters in alphabetical order, since no call depends on their order."""
    name, bracket, rest = line.partition("(")
    if not bracket:
        return line
    written = ast.parse(f"def f({rest}: ...").body[0].args
    pairs = sorted(zip(written.kwonlyargs, written.kw_defaults, strict=True), key=lambda pair: pair[0].arg)
    written.kwonlyargs, written.kw_defaults = [name for name, _ in pairs], [value for _, value in pairs]
    return f"{name}({ast.unparse(written)})"
