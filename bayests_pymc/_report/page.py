"""The HTML of a report. All text passes through `escape`, and the page loads and runs nothing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from .._display import Block, as_html
from .figures import Picture


@dataclass(frozen=True)
class Point:
    """A paragraph that opens in bold."""

    lead: str
    text: str


@dataclass(frozen=True)
class Folded:
    """What is shown only when its title is clicked."""

    title: str
    content: "Content"


type Item = Block | Picture | Point | Folded
type Content = Sequence[Item]

NEGLIGIBLE = 0.005  # a probability that would be shown as 0.00


def without_zero_rows(content: Content) -> Content:
    """The same, with the rows of its tables whose ``probability`` is negligible folded away."""
    found: list[Item] = []
    for item in content:
        if isinstance(item, pd.DataFrame) and "probability" in item:
            rare = (item["probability"] < NEGLIGIBLE).to_numpy()
            if rare.any() and not rare.all():
                found += [item[~rare], Folded(f"{rare.sum()} more, at 0.00", [item[rare]])]
                continue
        found.append(item)
    return found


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
tbody th { text-align: left; vertical-align: top; white-space: nowrap }
figure { margin: 1rem 0 }
img { width: 100%; display: block }
details { border-bottom: 1px solid #ddd; padding: .6rem 0 }
summary { cursor: pointer; font-size: 1.15rem; font-weight: 600 }
.more { border: 0; padding: .3rem 0 }
.more > summary { color: #666; font-size: .9rem; font-weight: 400 }
@media (max-width: 38rem) {
  th, td { padding: .2rem .3rem; min-width: 0 !important }
  table, pre { font-size: .78rem }
  pre { white-space: pre-wrap }
}
"""


def _item(item: Item) -> str:
    if isinstance(item, Folded):
        return (
            f'<details class="more"><summary>{escape(item.title)}</summary>{_content(item.content)}</details>'
        )
    if isinstance(item, Point):
        return f"<p><strong>{escape(item.lead)}</strong> {escape(item.text)}</p>"
    if not isinstance(item, Picture):
        return as_html(item)
    caption = escape(item.caption)
    return (
        f'<figure><picture><source media="(max-width: 38rem)" srcset="{item.narrow}">'
        f'<img alt="{caption}" src="{item.wide}"></picture><figcaption>{caption}</figcaption></figure>'
    )


def _content(items: Content) -> str:
    return "\n".join(map(_item, items))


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
    *,
    opening: Content = (),
    answers_first: bool = False,
) -> str:
    """The whole document. Each of ``models`` folds away, and only the first starts open."""
    top = [_cautions(cautions), _sections(answers, "h3")]
    details = "\n".join(
        f"<details{'' if i else ' open'}><summary>{escape(label)}</summary>\n{_sections(own, 'h3')}</details>"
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
{_content(opening)}
{"\n".join(top[::-1] if answers_first else top)}
{_sections(sections, "h2")}
<h2>{"The models" if len(models) > 1 else "The model"}</h2>
{details}
</main></body>
</html>
"""
