"""Rows whose year is not what it seems: annual figures among months, and years that start after January."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._input.table import warn
from .advice import Advice, RefusalError, listing
from .rows import Kind
from .spellings import form_of, is_date
from .table import Table
from .words import TOTALS, fold, is_total

type FiscalYear = Literal["start", "end"] | None

_YEAR = re.compile(r"[12]\d{3}")
# A thirteenth month or a fifth quarter is how statistical offices code the year's average.
_WHOLE_YEAR = re.compile(rf"([12]\d{{3}})?\W*(m?13|q0?5|s03|a0?1|year|{TOTALS.pattern})?\W*([12]\d{{3}})?")
_MONTHS_IN = {"h": 6, "q": 3}


def _months_in(cell: str) -> int:
    """Return the length of the period that a cell names, where a day may stand for a month; 0 if it names none."""
    if re.fullmatch(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?", cell):
        return 1
    if is_date(cell) and (form := form_of(cell)):
        return max(_MONTHS_IN.get(order, 1) for order in form.orders)
    return 12 if re.search(r"\w{3}", cell) and _WHOLE_YEAR.fullmatch(fold(cell)) else 0


def _year_in_century(cell: str) -> str:
    return year[0][2:] if (year := _YEAR.search(cell)) else cell[-2:]


def summary_rows(table: Table, stamps: Sequence[str]) -> set[int]:
    """Return the rows that sum up shorter periods of the same table, and the titles next to them."""
    known = {cell: _months_in(cell) for cell in set(stamps)}
    lengths, years = [known[cell] for cell in stamps], list(map(_year_in_century, stamps))
    shortest = min(filter(None, lengths), default=12)
    covered = {year for year, length in zip(years, lengths, strict=True) if length == shortest}
    found: set[int] = set()
    for longer in {length for length in lengths if length > shortest}:
        rows = [n for n, length in enumerate(lengths) if length == longer]
        # Summaries recur, in the years of the series. Other rows are damaged dates, or an earlier stretch of it.
        recur = len(covered & {years[n] for n in rows}) >= len(covered) / 2
        lone = len(rows) == 1 and 0 < rows[0] < len(years) - 1 and years[rows[0] - 1] == years[rows[0] + 1]
        if (recur and not lone) or all(is_total(stamps[n]) for n in rows):
            found.update(rows)
    for step in (1, -1):
        for n in sorted(found):
            while 0 <= (n := n + step) < len(stamps) and n not in found and _is_title(table, stamps, n):
                found.add(n)
    return found


def _is_title(table: Table, stamps: Sequence[str], n: int) -> bool:
    return not (is_date(stamps[n]) or Kind.NUMBER in table.rows[n].kinds)


def check_one_table(table: Table, stamps: Sequence[str]) -> None:
    """Refuse a second row of names, since leaving it out would join two tables into one series."""
    for n, (row, stamp) in enumerate(zip(table.rows, stamps, strict=True)):
        if not stamp[:1].isdigit() and _is_title(table, stamps, n) and row.kinds.count(Kind.TEXT) > 1:
            raise RefusalError(
                f"line {row.line}: a second table seems to begin, with the names {listing(row.cells, 4)}",
                "save each table in a file of its own",
            )


def warn_of_skipped_week(stamps: Sequence[str], index: pd.Index, date_format: str | None) -> None:
    """Warn where numbered weeks go from 52 to 1 over an ISO week 53, as those of another calendar do."""
    form = form_of(stamps[0])
    if "%V" in (date_format or "") or (form and "w" in form.orders):
        week = pd.Timedelta(days=7)
        lacking = (index + week).intersection(index - week).difference(index)
        if len(years := lacking.year[lacking.isocalendar().week == 53]):
            warn(
                f"The weeks are read as ISO weeks, but the file lacks week 53 of {years[0]}. If they are counted "
                "in another way, as epidemiological (MMWR) weeks are, their dates may be a week out. Pass "
                "date_column=False in that case, and give the series its dates yourself."
            )


def calendar_stamps(
    stamps: list[str], lines: Sequence[int], index: pd.Index, fiscal_year: FiscalYear, *, in_parts: bool
) -> list[str] | None:
    """Return the dates with their calendar years if the file's years start after January, or else None."""
    if not isinstance(index, pd.DatetimeIndex) or index.has_duplicates:
        return None
    if index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return None
    if (form := form_of(stamps[0])) and "w" in form.orders:
        index = index + pd.Timedelta(days=3)  # A week belongs to the year of its Thursday.
    years, months = index.year.to_numpy(), index.month.to_numpy()
    same = np.diff(years) == 0
    if (~same).sum() + 1 > len(set(years)):
        return None

    def in_order(first: int) -> bool:
        steps = np.diff((months - first) % 12)[same]
        return bool((steps >= 0).all() or (steps <= 0).all())

    first = next((month for month in range(1, 13) if in_order(month)), 1)
    later = months < first
    crossings = np.flatnonzero(same & (later[1:] != later[:-1])) + 1
    # Whole dates that are out of order once were only pasted in the wrong place.
    if len(crossings) < (1 if in_parts or fiscal_year else 2):
        return None
    if fiscal_year is None:
        row = int(crossings[0])
        place = f"line {lines[row]}: {stamps[row]!r} follows {stamps[row - 1]!r}"
        if not in_parts and form and all("d" in fields for fields in form.orders.values()):
            warn(
                f"In the file, {place}. The dates are taken as written, and sorted. If their years are fiscal years "
                "or water years, pass fiscal_year='start' or fiscal_year='end', for the year that names each."
            )
            return None
        raise RefusalError(
            f"{place}, so the years do not begin in January, as with fiscal years or water years",
            Advice("pass {} if each is named for the year in which it starts", "fiscal_year", "start"),
            Advice("pass {} if for the year in which it ends", "fiscal_year", "end"),
        )
    actual = years + later - (fiscal_year == "end")
    if not all(map(_YEAR.search, stamps)):
        raise ValueError(f"line {lines[0]}: {stamps[0]!r} needs a year of four digits to be a fiscal year")
    return [
        stamp.replace(str(old), str(new), 1) for stamp, old, new in zip(stamps, years, actual, strict=True)
    ]
