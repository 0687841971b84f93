"""Write docs/api.md from the public docstrings."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import bayests_pymc as bts

PAGE = Path(__file__).parents[1] / "docs" / "api.md"


def signature(member: Any) -> str:
    """A function's parameters and defaults, without their annotations."""
    full = inspect.signature(member)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return str(full.replace(parameters=bare, return_annotation=full.empty))


def public() -> dict[str, Any]:
    members = {name: getattr(bts, name) for name in bts.__all__ if name != "datasets"}
    members |= {f"datasets.{name}": getattr(bts.datasets, name) for name in bts.datasets.__all__}
    return dict(sorted(members.items(), key=lambda pair: pair[0].lower()))


def section(name: str, member: Any) -> str:
    parts = [f"## `{name}`"]
    if inspect.isfunction(member):
        call = textwrap.fill(
            f"bts.{name}{signature(member)}", 100, subsequent_indent="    ", break_on_hyphens=False
        )
        parts.append(f"```text\n{call}\n```")
    opening, *rest = re.split(r"\n\n([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(member) or "")
    parts.append(opening.replace("``", "`").replace("::\n", ":\n"))
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        parts.append(
            f"**{heading}**\n\n```{'pycon' if heading == 'Examples' else 'text'}\n{body.replace('``', '`')}\n```"
        )
    return "\n\n".join(parts)


def page() -> str:
    opening = (
        "# API reference\n\nEverything public is on this page; any other name may change. It is made from the "
        "docstrings by `make docs`,\nand their examples run as tests."
    )
    index = " · ".join(f"[`{name}`](#{name.lower().replace('.', '')})" for name in public())
    return "\n\n".join([opening, index, *(section(*pair) for pair in public().items())]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
