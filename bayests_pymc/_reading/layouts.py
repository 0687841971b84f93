"""Turn tables whose dates run across the columns into tables whose dates run down."""

import re
from itertools import pairwise

from .advice import Advice, RefusalError, listing
from .dates import all_match, are_split_years, numeric_dates
from .patterns import sample
from .rows import Kind, Row, kind_of
from .spellings import form_of, is_date
from .table import Table
from .words import SEASONS, YEAR, fold, is_total, unflagged

_PARTS_OF_TIME = (12, 24, 25, 31, 48, 52, 53, 96)  # of a year, a month or a day, which may have 25 hours
_ROMAN = ["I", "II", "III", "IV", "V"]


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


def _named_periods(table: Table) -> dict[int, str]:
    """Return the columns that are named for the months or quarters of a year, whichever are more."""
    named: dict[str, dict[int, str]] = {}
    for n, name in enumerate(table.names):
        if not name.isdigit() and is_date(f"2000 {name}") and (form := form_of(f"2000 {name}")):
            named.setdefault(next(iter(form.orders)), {})[n] = name
    order, periods = max(named.items(), key=lambda item: len(item[1]), default=("", {}))
    # I to XII and T1 to T9 begin as quarters do. M1 to M3 may be money, but May to July are months.
    goes_on = order == "q" and any(re.fullmatch(r"(?i)VI|[QTK] ?6", name) for name in table.names)
    enough = len(periods) in (4, 12) or (order == "month" and 3 <= len(periods) < 12)
    return periods if enough and not goes_on else {}


def periods_across(table: Table) -> Table | None:
    """Stack a table that has a year a row and a column a month or quarter; return None for any other."""
    periods = _named_periods(table)
    if not periods or min(periods) == 0:
        return None
    names = table.names[: min(periods)]
    if not any(fold(name) in YEAR for name in names):
        if numeric_dates(table.cells(0)) is None and not are_split_years(table.cells(0)):
            return None
        names[0] = "year"
    return _stack(names, "period", periods, table.rows)


def unnamed_periods(table: Table, dates: list[int], date_format: str | None) -> Table | None:
    """Stack the columns after a year by their order, if `date_format` says that they are its months or quarters.

    Otherwise refuse columns that may divide each row's time, since one of them alone is a thinned series.
    """
    after = [n for n in table.positions if n > max(dates) and table.kind(n) is Kind.NUMBER]
    after = [n for n in after if not is_total(table.names[n])]
    names = [table.names[n] for n in after]
    counted = _count_up(names) or all(name == str(n) for n, name in zip(after, names, strict=True))
    cause = f"{len(after)} columns hold numbers ({listing(names)})"
    one_series = "name one in column if each is a series of its own"
    # The year's total often follows its periods, and its seasons may follow its months.
    whole_year = len(after) in (12, 13) or (
        counted and (len(after) in (4, 5) or _numbers(names)[12:13] == [-1])
    )
    if whole_year and len(dates) == 1 and all_match(r"[12]\d{3}", table.cells(dates[0])):
        count, form, unit = (4, "%Y %q", "quarters") if len(after) < 12 else (12, "%Y %m", "months")
        if date_format == form:
            own, in_order = _numbers(names[:count]), list(range(1, count + 1))
            periods = dict(zip(after, map(str, own if sorted(own) == in_order else in_order), strict=False))
            return _stack(table.names[: after[0]], "period", periods, table.rows)
        first = Advice(
            "choose one, such as {}, if each is a series of its own", "column", table.key(after[0])
        )
        raise RefusalError(
            cause,
            Advice(
                f"pass {{}} if the first {count} are the {unit} of each year, in order", "date_format", form
            ),
            one_series if counted else first,
        )
    halves = [fold(name) for name in names] in (["h1", "h2"], ["s1", "s2"])
    if halves or all(map(_names_season, names)) or (len(after) in _PARTS_OF_TIME and counted):
        raise RefusalError(
            f"{cause}, which may count the time within each row",
            "if so, give each value a row of its own with its date, as pandas.melt does",
            one_series,
        )
    return None


def _names_season(name: str) -> bool:
    """Whether a name is like "Winter" or "Jan-Mar"."""
    first = re.split(r"\W", fold(name))[0]
    return first in SEASONS or (first.isalpha() and is_date(f"2000 {first}"))


def _numbers(names: list[str]) -> list[int]:
    """The first number in each name, or -1."""
    return [int(found[0]) if (found := re.search(r"\d+", name)) else -1 for name in names]


def _count_up(names: list[str]) -> bool:
    """Whether names are numbered, as 1, 2, ... or H00, H01, ... are, or are times or months' initials."""
    if "".join(names[:12]).upper() in ("JFMAMJJASOND", "EFMAMJJASOND") or names[:5] == _ROMAN:
        return True
    numbers = sorted(_numbers(names[:12]))
    in_order = len(names) > 1 and numbers[0] in (0, 1) and numbers == [*range(numbers[0], numbers[-1] + 1)]
    return in_order or (len(names) > 1 and all_match(r"\d\d?:\d\d.*", names))


def _stack(labels: list[str], name: str, times: dict[int, str], rows: list[Row]) -> Table:
    stacked = [
        Row(row.line, (*map(row.cell, range(len(labels))), time, row.cell(n)))
        for row in rows
        for n, time in times.items()
    ]
    return Table([*labels, name, "value"], stacked)
