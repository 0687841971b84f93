"""Read a column of dates in the one way that fits all of it."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise

import numpy as np
import pandas as pd

from .numbers import as_number
from .spellings import YEARLESS, Day, Spelling, spell

_EPOCHS = {"excel": {"unit": "D", "origin": "1899-12-30"}, "unix": {"unit": "s"}}
# A two-digit year may lie this far ahead, as projections do.
_YEARS_AHEAD = 5


def read_dates(
    cells: Sequence[str], lines: Sequence[int], *, dayfirst: bool | None, date_format: str | None
) -> pd.Index:
    """Return a DatetimeIndex, or integers for plain years, in the order of the file."""
    if date_format is not None:
        return _formatted(cells, lines, date_format)
    # Years before 1000 count only here, in a column that is already known to hold dates.
    if all(re.fullmatch(r"[12]?\d{3}", cell) for cell in cells):
        return pd.Index([int(cell) for cell in cells])
    if len(set(cells)) > 1 and all(map(_is_split_year, cells)):
        return pd.Index([int(cell[:4]) for cell in cells])
    index = numeric_dates(cells)
    if index is not None:
        return index

    # Numbers that are not dates together are not dates singly: 2020.1 is no more January than October.
    spellings = [None if re.fullmatch(r"\d{4}[.,]\d+", cell) else spell(cell) for cell in cells]
    known = [spelling for spelling in spellings if spelling]
    if len(known) < len(cells):
        raise _not_dates(cells, lines, spellings)
    readings = _readings(known, cells, lines, dayfirst)
    return _with_times(readings[_choose(readings, cells, lines)], known)


def _is_split_year(cell: str) -> bool:
    """Whether a cell is like 2008-09, which in a column of its kind is a fiscal year and not September."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d|\d{4})", cell)
    return match is not None and str(int(match[1]) + 1).endswith(match[2])


def _not_dates(cells: Sequence[str], lines: Sequence[int], spellings: list[Spelling | None]) -> ValueError:
    """Blame the odd cell if the others are dates, and otherwise the form of them all."""
    numeric = [cell.isdecimal() and numeric_dates([cell]) is not None for cell in cells]
    good = max(numeric, [spelling is not None for spelling in spellings], key=sum)
    if all(good):  # Each is a date, but their lengths differ.
        good = [len(cell) == len(cells[0]) for cell in cells]
    row = good.index(False)
    cell, line = cells[row], lines[row]
    if any(good):
        remedy = f"correct it, or leave the line out with skiprows=[{line - 1}]"
    elif re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        remedy = "pass date_format='excel' for a spreadsheet's day numbers, or date_column=False"
    elif re.fullmatch(r"\d{9,10}([.,]\d+)?", cell):
        remedy = "pass date_format='unix' for seconds since 1970, or date_column=False"
    else:
        remedy = (
            "give its form, such as date_format='%d/%m/%Y', or keep the file's order with date_column=False"
        )
    return ValueError(f"line {line}: {cell!r} cannot be read as a date; {remedy}")


def _readings(
    spellings: list[Spelling], cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None
) -> dict[str, list[date]]:
    """Return the column's dates under every order of fields that all its cells admit."""
    orders = list(spellings[0].days)
    if dayfirst is not None and {"dmy", "mdy"} & set(orders):
        orders = ["dmy" if dayfirst else "mdy"]
    readings, failures = {}, []
    for order in orders:
        days = [spelling.days.get(order) for spelling in spellings]
        dates = _calendar([day for day in days[: days.index(None) if None in days else None] if day])
        if len(dates) == len(cells):
            readings[order] = dates
        failures.append(len(dates))
    if not readings:
        row = max(failures)
        asked = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise ValueError(
            f"line {lines[row]}: {cells[row]!r} is not a date of the column's form{asked} (it begins with "
            f"{cells[0]!r}); correct it, or leave the line out with skiprows=[{lines[row] - 1}]"
        )
    for order in {"ym", "my"} & readings.keys():
        if periods := _as_periods(readings[order]):
            readings["period"] = periods
    return readings


def _as_periods[D: date](months: list[D]) -> list[D] | None:
    """Reread months that run 1 to 4 year after year as quarters, and 1 to 2 as half-years."""
    counts = {day.month for day in months}
    if counts not in ({1, 2}, {1, 2, 3, 4}) or len({day.year for day in months}) == 1:
        return None
    return [day.replace(month=(day.month - 1) * 12 // len(counts) + 1) for day in months]


def _calendar(days: list[Day]) -> list[date]:
    """Return the days as dates, up to the first that does not exist."""
    dates = []
    for year, day in zip(_full_years([day.year for day in days]), days, strict=True):
        try:
            dates.append(date(year, day.month, day.day))
        except ValueError:
            break
    return dates


def _full_years(years: list[int]) -> list[int]:
    """Give two-digit years the centuries that keep the series in order and end it as late as can be."""
    horizon = date.today().year + _YEARS_AHEAD
    if any(year < 100 for year in years):
        steps = (np.diff(years) + 50) % 100 - 50
        if (steps >= 0).all() or (steps <= 0).all():
            path = years[0] + np.r_[0, steps.cumsum()]
            written = [year - int(at) for year, at in zip(years, path, strict=True) if year >= 100]
            shift = written[0] if written else (horizon - int(path.max())) // 100 * 100
            return [year if year >= 100 else int(at) + shift for year, at in zip(years, path, strict=True)]
    return [year if year >= 100 else horizon - (horizon - year) % 100 for year in years]


def _choose(readings: dict[str, list[date]], cells: Sequence[str], lines: Sequence[int]) -> str:
    """Return the only reading, or the only one under which the dates keep a regular pace."""
    best, *others = sorted(readings, key=lambda order: -_regularity(readings[order]))
    rivals = [order for order in others if readings[order] != readings[best]]
    # Weekdays with holidays score about 0.68; months misread as twelve days of each January, under 0.1.
    clear = _regularity(readings[best]) > 0.6 and all(_regularity(readings[order]) < 0.4 for order in rivals)
    if best in YEARLESS and (clear or not rivals):
        raise ValueError(
            f"line {lines[0]}: {cells[0]!r} has no year; "
            "add it, or keep the file's order with date_column=False"
        )
    if clear or not rivals:
        return best
    row = next(row for row, day in enumerate(readings[best]) if day != readings[rivals[0]][row])
    choices = " or ".join(_setting(order, cells[row], readings[order][row]) for order in (best, *rivals))
    raise ValueError(f"line {lines[row]}: the date {cells[row]!r} is ambiguous: pass {choices}")


def _setting(order: str, cell: str, day: date) -> str:
    """Word the option that selects a reading."""
    if order in YEARLESS:
        return "date_column=False if it has no year"
    if order in ("dmy", "mdy"):
        return f"dayfirst={order == 'dmy'} for {day}"
    short = iter({"ymd": ("%y", "%m", "%d"), "month": ("%y",), "period": ("%q",)}.get(order, ("%m",)))
    form = re.sub(r"[^\W\d]{3,}", lambda name: "%b" if len(name[0]) == 3 else "%B", cell)
    form = re.sub(r"\d+", lambda field: "%Y" if len(field[0]) == 4 else next(short, field[0]), form)
    return f"date_format={form!r} for {day}"


def _regularity(dates: list[date]) -> float:
    """Return the typical step over the mean step: 1 at an even pace, 0 out of order or with too few dates."""
    steps = np.array([(later - earlier).days for earlier, later in pairwise(dates) if later != earlier])
    if len(steps) < 3 or steps.min() < 0 < steps.max():
        return 0.0
    ratio = float(np.median(steps) / steps.mean())
    return min(ratio, 1 / ratio)


def _with_times(dates: list[date], spellings: list[Spelling]) -> pd.Index:
    stamps = [
        datetime(day.year, day.month, day.day) + spelling.time
        for day, spelling in zip(dates, spellings, strict=True)
    ]
    offsets = [spelling.offset for spelling in spellings if spelling.offset is not None]
    # Daily data keep the date that the file shows; within a day, only UTC survives a change of the clocks.
    if len(offsets) == len(stamps) and len({spelling.time for spelling in spellings}) > 1:
        return pd.DatetimeIndex([at - offset for at, offset in zip(stamps, offsets, strict=True)], tz="UTC")
    return pd.DatetimeIndex(stamps)


def numeric_dates(cells: Sequence[str]) -> pd.Index | None:
    """Read dates that pass for numbers (1990, 1990.25, 199001, 19900131), or return None."""
    if all(re.fullmatch(r"[12]\d{3}", cell) for cell in cells):
        return pd.Index([int(cell) for cell in cells])
    if all(re.fullmatch(r"(1[6-9]|2[01])\d{6}", cell) for cell in cells):
        index = pd.to_datetime(cells, format="%Y%m%d", errors="coerce")
        return None if index.hasnans else index
    if all(re.fullmatch(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])", cell) for cell in cells):
        months = [datetime(int(cell[:4]), int(cell[4:]), 1) for cell in cells]
        return pd.DatetimeIndex(_as_periods(months) or months)
    if all(re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", cell) for cell in cells):
        return pd.to_datetime(cells, format="%m.%Y")
    if len(cells) > 1 and all(re.fullmatch(r"[12]\d{3}([.,]\d+)?", cell) for cell in cells):
        return _decimal_years(np.array([float(cell.replace(",", ".")) for cell in cells]))
    return None


def _decimal_years(times: np.ndarray) -> pd.Index | None:
    years, fractions = times.astype(int), times % 1
    hundredths = set(np.round(100 * fractions, 6))
    if hundredths == {10, 20, 30, 40}:
        return _month_starts(years, 3 * np.rint(10 * fractions) - 2)
    if hundredths == set(range(1, 13)):
        return _month_starts(years, np.rint(100 * fractions))
    for per_year in (1, 4, 12):
        # Dates mark the start or the middle of a period, to within rounding and the lengths of months.
        for position in (0, 0.5):
            periods = fractions * per_year - position
            nearest = np.rint(periods)
            if np.abs(periods - nearest).max() < 0.1 and len(set(nearest)) >= min(per_year, 3):
                if nearest.max() == per_year:
                    return None
                return pd.Index(years) if per_year == 1 else _month_starts(years, nearest * 12 / per_year + 1)
    return None


def _month_starts(years: np.ndarray, months: np.ndarray) -> pd.Index:
    return pd.DatetimeIndex(
        [datetime(year, int(month), 1) for year, month in zip(years, months, strict=True)]
    )


def _formatted(cells: Sequence[str], lines: Sequence[int], date_format: str) -> pd.Index:
    if date_format in _EPOCHS:
        counts = [max(n.values.values()) if (n := as_number(cell)) else np.nan for cell in cells]
        index = pd.to_datetime(counts, errors="coerce", **_EPOCHS[date_format]).round("s")
    elif "%" not in date_format:
        raise ValueError(
            f"date_format={date_format!r} has no fields; write one such as date_format='%d/%m/%Y', "
            "or 'excel' or 'unix'"
        )
    else:
        form = date_format.replace("%q", "%m")
        index = pd.to_datetime(cells, format=form, errors="coerce", utc="%z" in form)
    wrong = index.isna() | ("%q" in date_format and index.month > 4)
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"line {lines[row]}: {cells[row]!r} does not match date_format={date_format!r}; "
            f"correct one of them, or leave the line out with skiprows=[{lines[row] - 1}]"
        )
    if "%q" in date_format:
        index = pd.DatetimeIndex([at.replace(month=3 * at.month - 2) for at in index])
    if "%y" in date_format:
        years = _full_years([at.year % 100 for at in index])
        index = pd.DatetimeIndex([at.replace(year=year) for at, year in zip(index, years, strict=True)])
    return pd.Index(index.year.astype("int64")) if date_format in ("%Y", "%y") else index
