"""Turn tables whose dates run across the columns into tables whose dates run down."""

from itertools import pairwise

from .dates import are_split_years, numeric_dates
from .patterns import sample
from .rows import Kind, Row, kind_of
from .spellings import is_date
from .table import Table
from .words import YEAR, fold, is_total, unflagged


def dates_across(rows: list[Row]) -> Table | None:
    """Stack a table that has a series a row under a header of dates; return None for any other."""
    top = [_plain_years(row) for row in rows[:500] if any(row.cells) and not row.comment]
    at = next((n for n, row in enumerate(top) if len(row.cells) >= 3 and len(_dated(row)) >= 3), None)
    if at is None:
        return None
    header, dated = top[at], _dated(top[at])
    labels = range(dated[0])
    # Under a full row of names, numbers that resemble years are data, as are dates above more dates.
    named = at > 0 and all(top[at - 1].kind(n) is Kind.TEXT for n in dated)
    if named or not _is_calendar([unflagged(header.cells[n]) for n in dated]):
        return None
    body = [row for row in rows if row.line > header.line and not row.comment and _has_data(row, dated)]
    if not body or any(row.kind(n) is Kind.DATE for row in sample(body, 20) for n in dated):
        return None
    # Flags and totals may lie between the dates, and anything may follow them but a date that is damaged.
    for n in sorted(set(range(dated[0], header.width)) - set(dated)):
        name = header.cells[n]
        harmless = is_total(name) or (n > dated[-1] and not name[:1].isdigit())
        if not harmless and any(row.kind(n) is Kind.NUMBER for row in body):
            raise ValueError(
                f"line {header.line}: dates run across the columns, but column {n + 1} holds numbers under "
                f"{name!r}, which is not a date; correct it, or delete the column"
            )
    if any(row.width > header.width + 1 or row.kind(header.width) is Kind.NUMBER for row in body):
        return None
    names = [header.cells[n] or str(n) for n in labels]
    return _stack(names, "date", {n: header.cells[n] for n in dated}, body)


def _has_data(row: Row, dated: list[int]) -> bool:
    """A footnote or a unit fills one cell, with text."""
    cells = list(filter(None, row.cells[dated[0] :]))
    return len(cells) > 1 or any(kind_of(cell) is not Kind.TEXT for cell in cells)


def _plain_years(row: Row) -> Row:
    """The World Bank's DataBank heads its columns "1990 [YR1990]"."""
    return Row(row.line, tuple(cell.partition(" [YR")[0] for cell in row.cells))


def _dated(row: Row) -> list[int]:
    kinds = enumerate(row.kinds)
    return [n for n, kind in kinds if kind in (Kind.NUMBER, Kind.DATE) or are_split_years([row.cells[n]])]


def _is_calendar(cells: list[str]) -> bool:
    years = numeric_dates(cells)
    if years is not None and years.dtype.kind == "i":
        return {later - earlier for earlier, later in pairwise(years)} in ({1}, {-1}, {5}, {10})
    others = [cell for cell in cells if kind_of(cell) is not Kind.DATE]
    # A year may head the total of its months or quarters.
    summaries = len(others) < len(cells) / 3 and numeric_dates(others) is not None
    return not others or summaries or are_split_years(cells)


def periods_across(table: Table) -> Table | None:
    """Stack a table that has a year a row and a column a month or quarter; return None for any other."""
    periods = {
        n: name for n, name in enumerate(table.names) if not name.isdigit() and is_date(f"2000 {name}")
    }
    if len(periods) not in (4, 12) or min(periods) == 0:
        return None
    names = table.names[: min(periods)]
    if not any(fold(name) in YEAR for name in names):
        if numeric_dates(table.cells(0)) is None and not are_split_years(table.cells(0)):
            return None
        names[0] = "year"
    return _stack(names, "period", periods, table.rows)


def _stack(labels: list[str], name: str, times: dict[int, str], rows: list[Row]) -> Table:
    stacked = [
        Row(row.line, (*map(row.cell, range(len(labels))), time, row.cell(n)))
        for row in rows
        for n, time in times.items()
    ]
    return Table([*labels, name, "value"], stacked)
