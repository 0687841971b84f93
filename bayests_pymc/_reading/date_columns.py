"""Find the columns that date the rows, and join them into one."""

import re
from collections.abc import Collection

import numpy as np

from .columns import is_counter, listing
from .dates import numeric_dates
from .rows import Kind
from .spellings import spell
from .table import Table
from .words import DAY, HOUR, MONTH, PERIOD, QUARTER, YEAR, fold, names_time

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")


def find_date_columns(table: Table, taken: Collection[int]) -> list[int]:
    """Return the positions of the date's parts, largest first; none if the table has no dates."""
    free = [n for n in table.positions if n not in taken and table.kind(n) is not Kind.MISSING]
    spelled = [n for n in free if table.kind(n) is Kind.DATE]
    # A date that never changes is that of the download, unless nothing else dates the rows.
    changing = [n for n in spelled if len(set(table.cells(n))) > 1]
    if len({tuple(table.cells(n)) for n in changing}) > 1:
        names = [table.names[n] for n in changing]
        raise ValueError(
            f"{len(names)} columns hold dates ({listing(names)}); "
            f"choose one, such as date_column={names[0]!r}"
        )
    found = changing[:1] or _numbered_date(table, free) or spelled[:1]
    if not found:
        # A column that may hold dates is read as dates, and refused there: the rows may be newest first.
        return [n for n in free if _may_be_dates(table, n)][:1]
    if len(set(zip(*map(table.cells, found), strict=True))) < len(table.rows):
        found += [n for n in free if n not in found and _is_time_of_day(table, n)][:1]
    return found


def _named(table: Table, free: list[int], words: Collection[str]) -> list[int]:
    return [n for n in free if fold(table.names[n]) in words][:1]


def _numbered_date(table: Table, free: list[int]) -> list[int]:
    """Find dates written as numbers, in one column or as a year with its parts."""
    numeric = [n for n in free if table.kind(n) is Kind.NUMBER and not is_counter(table.cells(n))]
    named = [n for n in numeric if names_time(table.names[n]) and numeric_dates(table.cells(n)) is not None]
    # The finest of them: a column of 19900131 says more than the year beside it.
    found = sorted(named, key=lambda n: -len(set(table.cells(n))))[:1] or _named(table, numeric, YEAR)
    if not found and len(table.names) > 1:
        found = [n for n in numeric[:1] if _runs_like_dates(table.cells(n))]
    if not found or any(len(cell) > 4 for cell in table.cells(found[0])):
        return found

    rest = [n for n in free if n not in found]
    months = _named(table, rest, MONTH)
    part = (
        months
        or _named(table, rest, QUARTER | PERIOD)
        or [n for n in rest if _is_period(table, n, found[0])][:1]
    )
    days = _named(table, rest, DAY) if part else []
    return found + part + [n for n in days if table.kind(n) is Kind.NUMBER]


def _runs_like_dates(cells: list[str]) -> bool:
    """Whether unnamed numbers are dates: valid as such, and mostly a year or less apart, in one direction."""
    index = numeric_dates([cell for cell in cells if cell])
    if index is None or len(index) < 2:
        return False
    years = index.to_numpy() if index.dtype.kind == "i" else index.to_julian_date().to_numpy() / 366
    steps = np.diff(years)
    steps = steps[steps != 0]
    if not len(steps):
        return False
    forward = steps * np.sign(np.median(steps))
    return bool(((forward > 0) & (forward <= 1)).mean() > 0.7) or set(forward) in ({5}, {10})


def _is_period(table: Table, position: int, year: int) -> bool:
    """Whether a column holds Q1, M01 or Jan, or counts the months or quarters of the year to its left."""
    cells = table.cells(position)
    if table.kind(position) is Kind.TEXT:
        return all(spell(f"2000 {cell}") for cell in set(cells))
    repeats = len(set(table.cells(year))) < len(cells) / 2
    return position == year + 1 and repeats and _periods_a_year(cells) is not None


def _periods_a_year(cells: list[str]) -> int | None:
    periods = {int(cell) if cell.isdecimal() else 0 for cell in cells}
    return next((count for count in (2, 4, 12) if periods == set(range(1, count + 1))), None)


def _is_time_of_day(table: Table, position: int) -> bool:
    cells = table.cells(position)
    hours = fold(table.names[position]) in HOUR and all(map(str.isdecimal, cells))
    return len(set(cells)) > 1 and (hours or all(map(_CLOCK.fullmatch, cells)))


def _may_be_dates(table: Table, position: int) -> bool:
    cells = table.cells(position)
    if is_counter(cells):
        return False
    if names_time(table.names[position]):
        return True
    dated = {cell for cell in cells if len(re.findall(r"\d", cell)) >= 2}
    return table.kind(position) is Kind.TEXT and len(dated) > len(cells) / 2


def check_undated(table: Table, values: int) -> None:
    """Refuse to pass over a first column that may date the rows, or that shows them to run backwards."""
    cells = table.cells(0)
    if values == 0 or len(cells) < 3 or not all(map(str.isdecimal, cells)) or is_counter(cells):
        return
    steps = np.diff([float(cell) for cell in cells])
    if (steps < 0).all() or ((steps > 0).all() and numeric_dates(cells) is not None):
        raise ValueError(
            f"line {table.rows[0].line}: the column that begins with {cells[0]!r} may date the rows; "
            "pass date_column=0 if it does, or date_column=False to keep the file's order"
        )


def date_cells(table: Table, positions: list[int], *, verbatim: bool) -> list[str]:
    """Join the parts of each row's date with spaces: as they are, or marked so that `spell` knows them."""
    columns = [table.cells(n) for n in positions]
    if len(positions) > 1 and not verbatim:
        # Spreadsheets write the year once, beside its first period.
        for row in range(1, len(table.rows)):
            columns[0][row] = columns[0][row] or columns[0][row - 1]
        for part, position in enumerate(positions[1:], start=1):
            cells, name = columns[part], fold(table.names[position])
            if name in HOUR:
                columns[part] = [f"{cell}:00" if cell.isdecimal() else cell for cell in cells]
            elif len(positions) == 2 and all(map(str.isdecimal, cells)):
                marker = _marker(table, position)
                columns[part] = [marker + cell for cell in cells]
    return [" ".join(parts).strip() for parts in zip(*columns, strict=True)]


def _marker(table: Table, position: int) -> str:
    name, cells = fold(table.names[position]), table.cells(position)
    count = 12 if name in MONTH else 4 if name in QUARTER else _periods_a_year(cells)
    if count is None:
        raise ValueError(
            f"line {table.rows[0].line}: {cells[0]!r} under {table.names[position]!r} may count "
            "months, quarters or days; "
            "pass date_format='%Y %m', date_format='%Y %q' or date_format='%Y %j'"
        )
    return {2: "H", 4: "Q", 12: "M"}[count]
