"""Turn tables whose dates run across the columns into tables whose dates run down."""

from itertools import pairwise

from .dates import numeric_dates
from .rows import Kind, Row, make_row
from .spellings import spell
from .table import Table
from .words import YEAR, fold


def dates_across(rows: list[Row]) -> Table | None:
    """Stack a table that has a series a row under a header of dates; return None for any other."""
    rows = [row for row in rows if row.width and not row.comment]
    rows = [_plain_years(row) if "[YR" in row.cells[-1] else row for row in rows]
    at = next((n for n, row in enumerate(rows) if len(_dated(row)) >= 3), None)
    if at is None:
        return None
    header, dated = rows[at], _dated(rows[at])
    labels = range(dated[0])
    if dated != list(range(dated[0], header.width)) or not _is_calendar([header.cells[n] for n in dated]):
        return None
    body = [row for row in rows[at + 1 :] if row.width > len(labels)]
    # Under a full row of names, numbers that resemble years are data, as are dates above more dates.
    named = at > 0 and all(rows[at - 1].kind(n) is Kind.TEXT for n in dated)
    if named or not body or any(Kind.DATE in row.kinds[len(labels) :] for row in body):
        return None
    if any(row.width > header.width for row in body):
        return None
    names = [header.cells[n] or str(n) for n in labels]
    return _stack(names, "date", {n: header.cells[n] for n in dated}, body)


def _plain_years(row: Row) -> Row:
    """The World Bank's DataBank heads its columns "1990 [YR1990]"."""
    return make_row(row.line, [cell.partition(" [YR")[0] for cell in row.cells])


def _dated(row: Row) -> list[int]:
    return [n for n, kind in enumerate(row.kinds) if kind in (Kind.NUMBER, Kind.DATE)]


def _is_calendar(cells: list[str]) -> bool:
    years = numeric_dates(cells)
    if years is not None and years.dtype.kind == "i":
        return {later - earlier for earlier, later in pairwise(years)} in ({1}, {-1}, {5}, {10})
    return all(make_row(0, [cell]).kinds == [Kind.DATE] for cell in cells)


def periods_across(table: Table) -> Table | None:
    """Stack a table that has a year a row and a column a month or quarter; return None for any other."""
    periods = {n: name for n, name in enumerate(table.names) if not name.isdigit() and spell(f"2000 {name}")}
    if len(periods) not in (4, 12) or min(periods) == 0:
        return None
    names = table.names[: min(periods)]
    if not any(fold(name) in YEAR for name in names):
        if numeric_dates(table.cells(0)) is None:
            return None
        names[0] = "year"
    return _stack(names, "period", periods, table.rows)


def _stack(labels: list[str], name: str, times: dict[int, str], rows: list[Row]) -> Table:
    stacked = [
        make_row(row.line, [*map(row.cell, range(len(labels))), time, row.cell(n)])
        for row in rows
        for n, time in times.items()
    ]
    return Table([*labels, name, "value"], stacked)
