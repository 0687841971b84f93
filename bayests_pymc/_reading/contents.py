"""Tell the sheet of a workbook that holds the series from those that list it or describe it."""

import re
from collections.abc import Callable
from itertools import islice

from .advice import Advice, RefusalError, listing
from .columns import Column, loosely
from .layouts import dates_across
from .rows import Kind, Row

_STRAY = 2  # numbers, at most, in a sheet of notes, or beside a name that is only listed
_TOP = 500  # rows by which a sheet is judged
_ABOUT_THE_DATA = re.compile(
    r"(?i)content|^index$|[ií]ndice|inhalt|sommaire|cover|notes|read ?me|meta ?data|^info"
)


def choose_sheet(
    sheets: dict[str, list[Row]], sheet_name: str | int | None, column: Column | None
) -> list[Row]:
    """Return the rows of the sheet asked for, or of the only one that can hold the series."""
    names = list(sheets)
    if isinstance(sheet_name, int) and 0 <= sheet_name < len(names):
        return sheets[names[sheet_name]]
    if sheet_name is not None:
        if sheet_name not in names:
            raise ValueError(f"sheet_name={sheet_name!r} is not among the sheets {listing(names)}")
        return sheets[str(sheet_name)]
    numbers = {name: sum(row.kinds.count(Kind.NUMBER) for row in sheets[name][:_TOP]) for name in names}
    names = [name for name in names if numbers[name] > _STRAY] or names
    if isinstance(column, str) and len(names) > 1:
        exact = [name for name in names if _holds(sheets[name], column, str)]
        names = exact or [name for name in names if _holds(sheets[name], column, loosely)]
        if not names:
            raise ValueError(
                f"column={column!r} names no series in the sheets {listing(sheets)}; pass the sheet that has "
                "the values in sheet_name, and leave column out to see its columns"
            )
    if len(names) > 1:
        # A list of contents has numbers too, and reads as a series, so a trial would not rule it out.
        likely = [name for name in names if not _ABOUT_THE_DATA.search(name)] or names
        likely.sort(key=lambda name: -numbers[name])
        raise RefusalError(
            f"{len(names)} sheets may hold the series ({listing(names)})",
            *(Advice("choose one, such as {}", "sheet_name", name) for name in likely[:3]),
        )
    return sheets[names[0]] if names else []


def _holds(rows: list[Row], name: str, spelling: Callable[[str], str]) -> bool:
    """Whether a name stands over a column of numbers, or labels several rows, or one row under dates."""
    wanted = {cell for cell in set().union(*(row.cells for row in rows)) if spelling(cell) == spelling(name)}
    found = ((at, n) for at, row in enumerate(rows) for n, cell in enumerate(row.cells) if cell in wanted)
    places = list(islice(found, _STRAY + 1))
    for at, n in places:
        below = (row for row in rows[at + 1 :] if row.kind(n) is Kind.NUMBER)
        if next(islice(below, _STRAY, None), None):
            return True
    return len(places) > _STRAY or (bool(places) and dates_across(rows[:_TOP]) is not None)
