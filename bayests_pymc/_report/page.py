"""The HTML of a report. All text passes through `escape`, and the page loads and runs nothing."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

from .._display import Block, as_html
from .figures import Picture

type Content = Sequence[Block | Picture]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; margin: 0 }
main { max-width: 60rem; margin: auto; padding: 1rem 1rem 3rem }
h1, h2, h3, p, li, summary { overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: 0 }
h2 { font-size: 1.3rem; margin: 2.2rem 0 .5rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1.05rem; margin: 1.3rem 0 .2rem }
p { margin: .4rem 0 }
.quiet, figcaption { color: #666; font-size: .9rem }
.cautions { background: #fff4e5; border-left: 4px solid #d55e00; padding: .6rem 1rem; margin: 1.2rem 0 }
.cautions ul { margin: .3rem 0; padding-left: 1.2rem }
pre { background: #f5f7f9; padding: .7rem; font-size: .85rem }
table { border-collapse: collapse; font-size: .85rem; margin: .5rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #eee }
th { white-space: nowrap }
tbody th { text-align: left; vertical-align: top }
.pictures { display: grid; gap: 1rem;
  grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
figure { margin: .6rem 0; overflow-x: auto }
img { width: 100%; display: block }
.wide { grid-column: 1 / -1 }
.wide img { min-width: 40rem }
details { border-bottom: 1px solid #ddd; padding: .6rem 0 }
summary { cursor: pointer; font-size: 1.15rem; font-weight: 600 }
"""


def _figure(picture: Picture) -> str:
    caption = escape(picture.caption)
    return (
        f'<figure class="{"wide" * picture.wide}"><img alt="{caption}" src="{picture.source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _content(items: Content) -> str:
    parts = []
    for drawn, run in groupby(items, lambda item: isinstance(item, Picture)):
        html = "\n".join(_figure(x) if isinstance(x, Picture) else as_html(x) for x in run)
        parts.append(f'<div class="pictures">{html}</div>' if drawn else html)
    return "\n".join(parts)


def _sections(sections: Mapping[str, Content], tag: str) -> str:
    return "\n".join(
        f"<{tag}>{escape(x)}</{tag}>\n{_content(items)}" for x, items in sections.items() if items
    )


def _cautions(cautions: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(caution)}</li>" for caution in cautions)
    return items and f'<section class="cautions"><strong>Read with care</strong><ul>{items}</ul></section>'


def page(
    title: str,
    subtitle: str,
    cautions: Sequence[str],
    answers: Mapping[str, Content],
    sections: Mapping[str, Content],
    models: Mapping[str, Mapping[str, Content]],
) -> str:
    """The whole document. Each of ``models`` folds away, and only the first starts open."""
    details = "\n".join(
        f"<details{' open' * (i == 0)}><summary>{escape(label)}</summary>\n{_sections(own, 'h3')}</details>"
        for i, (label, own) in enumerate(models.items())
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{_STYLE}</style>
</head>
<body><main>
<h1>{escape(title)}</h1>
<p class="quiet">{escape(subtitle)}</p>
{_cautions(cautions)}
{_sections(answers, "h3")}
{_sections(sections, "h2")}
<h2>{"The models" if len(models) > 1 else "The model"}</h2>
{details}
</main></body>
</html>
"""
