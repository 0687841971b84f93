"""The public names and their signatures.

tests/signatures.txt lists today's. At a release, pin them for good with
``python -m tests.public > tests/saved/signatures-<version>.txt``.
"""

import ast
import inspect

import bayests_pymc as bts
from bayests_pymc._cli import _parser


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


def class_lines(name, kind):
    """A class's bases, fields, properties and methods."""
    for base in kind.__mro__[1:]:
        if base not in Warning.__mro__ and not base.__name__.startswith("_"):
            yield f"{name} is a {base.__name__}"
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayests_pymc")]
    for attribute in sorted({x for base in ours for x in (*vars(base), *inspect.get_annotations(base))}):
        if not attribute.startswith("_") or attribute == "_repr_html_":
            member = getattr(kind, attribute, None)
            yield f"{name}.{attribute}{signature(member) if inspect.isfunction(member) else ''}"


def flag_lines():
    """The command's flags, each in every way that it may be written: alone, with a value, or with a choice."""
    for action in _parser()._actions:
        endings = [""] if action.nargs in (0, "?") else []
        if action.nargs != 0:
            endings += [f" {value}" for value in action.choices or ["VALUE"]]
        yield from (f"bayests {flag}{ending}" for flag in action.option_strings for ending in endings)


def promises():
    """A line for each function, class, attribute and flag."""
    for name, member in public().items():
        yield name + (signature(member) if inspect.isfunction(member) else "")
        if inspect.isclass(member):
            yield from class_lines(name, member)
    yield from sorted(flag_lines())


if __name__ == "__main__":
    print(*promises(), sep="\n")
