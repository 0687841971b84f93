"""Read a column of dates in the one way that fits all of it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .advice import UNDATED, Advice, RefusalError, leave_out, quoted
from .intervals import interval_starts
from .numbers import as_number
from .patterns import JOINT, Integers
from .spellings import YEARLESS, Spellings, spell

type Days = NDArray[np.datetime64]

# A two-digit year may lie this far ahead, as projections do.
_YEARS_AHEAD = 5
_CENTURY = "(?:1[6-9]|2[01])"
# Ticks since 1970, with the digits that they have had since 1973, in units finer than the second.
_TICKS = r"-?(?:[0-9]{12,13}|[0-9]{15,16}|[0-9]{18,19})"


def all_match(pattern: str, cells: Sequence[str]) -> bool:
    if not cells or not re.fullmatch(pattern, cells[0]):
        return False
    return bool(re.fullmatch(f"(?:(?:{pattern}){JOINT})*+", JOINT.join(cells) + JOINT))


def read_dates(
    cells: Sequence[str], lines: Sequence[int], *, dayfirst: bool | None, date_format: str | None
) -> pd.Index:
    """Return a DatetimeIndex, or integers for plain years, in the order of the file."""
    if date_format is not None:
        if (starts := interval_starts(cells)) is not cells:
            with suppress(RefusalError):
                return _formatted(starts, lines, _format_of_start(date_format))
        return _formatted(cells, lines, date_format)
    if are_split_years(cells):
        return pd.Index([int(cell[:4]) for cell in cells])
    cells = interval_starts(cells)
    # Years before 1000 count only here, in a column that is already known to hold dates.
    if all_match(r"[12]?\d{3}", cells):
        return pd.Index([int(cell) for cell in cells])
    index = numeric_dates(cells)
    if index is not None:
        return index
    if all_match(_TICKS, cells) and not all_match("(?:19|20)[0-9]{10}", cells):
        return _formatted(cells, lines, "unix")

    spellings = spell(cells)
    if "w" in spellings.days:
        _check_weeks(cells, lines)
    known = np.zeros(len(cells), bool)
    for _, months, _ in spellings.days.values():
        known |= months > 0
    # Numbers that are not dates together are not dates singly: 2020.1 is no more January than October.
    if "ym" in spellings.days:
        known &= [not re.fullmatch(r"\d{4}[.,]\d+", cell) for cell in cells]
    if not known.all():
        raise _not_dates(cells, lines, known)
    readings = _readings(spellings, cells, lines, dayfirst)
    return _with_times(readings[_choose(readings, cells, lines)], spellings)


def are_split_years(cells: Sequence[str], *, named: bool = False) -> bool:
    """Whether cells are like 2008-09, a fiscal year and not September among its kind or if `named` a year."""
    if not all_match(r"\d{4}[-/\N{EN DASH}](?:\d{4}|\d\d)", cells):
        return False
    distinct = set(cells)
    follows = all(str(int(cell[:4]) + 1).endswith(cell[5:]) for cell in distinct)
    return follows and (named or len(distinct) > 1 or int(cells[0][5:]) > 12)


def _check_weeks(cells: Sequence[str], lines: Sequence[int]) -> None:
    """Refuse weeks that are not ISO weeks. Leaving out their week 0 or 53 would lose it, and misdate others."""
    for row, cell in enumerate(cells):
        year = re.search(r"[12]\d{3}", cell)
        week = year and re.search(r"\d+", cell.replace(year[0], "", 1))
        if year and week and int(week[0]) in (0, 53) and int(week[0]) != _iso_weeks(int(year[0])):
            raise RefusalError(
                f"line {lines[row]}: {cell!r} is a week that the ISO calendar lacks, so these weeks are counted "
                "in another way, as epidemiological (MMWR) weeks are from Sunday",
                "date each row by its first day",
                _undated(cells),
            )


def _iso_weeks(year: int) -> int:
    return date(year, 12, 28).isocalendar().week


def _not_dates(cells: Sequence[str], lines: Sequence[int], known: NDArray[np.bool_]) -> RefusalError:
    """Blame the odd cells if the others are dates, and otherwise the form of them all."""
    lengths = np.array([len(cell) if cell.isdecimal() else 0 for cell in cells])
    usual = np.bincount(lengths).argmax()
    if usual in (4, 6, 8):
        shape = rf"[12]\d{{3}}|{_CENTURY}\d\d(0[1-9]|1[0-2])([0-3]\d)?"
        known = (lengths == usual) & [bool(re.fullmatch(shape, cell)) for cell in cells]
        if usual == 8:
            known &= pd.to_datetime(cells, format="%Y%m%d", errors="coerce").notna()
    row = int(known.argmin())
    cause = f"line {lines[row]}: {quoted(cells[row])} cannot be read as a date"
    if known.mean() < 0.8 and all_match(r"(?:19|20)\d\d-?[0-5]\d", cells):
        _check_weeks(cells, lines)
        weeks = "%G-%V" if "-" in cells[0] else "%G%V"
        return RefusalError(cause, Advice("pass {} for years and weeks", "date_format", weeks), "correct it")
    if known.any():
        odd = list(compress(lines, ~known))
        return RefusalError(
            f"{cause} like {cells[int(known.argmax())]!r}",
            "correct it",
            "save each table in a file of its own if a second begins here"
            if len(odd) > 1 or not cells[row][:1].isdigit()
            else None,
            leave_out(odd, lines) if len(odd) <= max(2, len(cells) / 10) else None,
        )
    if re.fullmatch(r"\d{5}([.,]\d+)?", cells[row]):
        way: Advice | str = Advice("pass {} for a spreadsheet's day numbers", "date_format", "excel")
    elif re.fullmatch(r"-?\d{9,}([.,]\d+)?", cells[row]):
        way = Advice("pass {} for time since 1970", "date_format", "unix")
    else:
        way = "give its form in date_format, with the codes of strptime"
    return RefusalError(cause, way, _undated(cells))


def _undated(cells: Sequence[str]) -> Advice | str:
    """Advise keeping the file's order, unless whole dates repeat, where that may run several series into one."""
    if len(set(cells)) < len(cells) and re.search(r"[12]\d{3}", cells[0]):
        return "pick one series in where if there are several, and set date_column to False"
    return UNDATED


def _readings(
    spellings: Spellings, cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None
) -> dict[str, Days]:
    """Return the column's dates under every order of fields that all its cells admit."""
    orders = [order for order, days in spellings.days.items() if days[1].any()]
    if dayfirst is not None and {"dmy", "mdy"} & set(orders):
        orders = ["dmy" if dayfirst else "mdy"]
    tried = {order: _calendar(*spellings.days[order]) for order in orders}
    readings = {order: days for order, days in tried.items() if not np.isnat(days).any()}
    if not readings:
        failed = min(map(np.isnat, tried.values()), key=lambda failed: (failed.sum(), failed[0]))
        row = int(failed.argmax())
        asked = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        like = "" if failed.all() else f" (such as {cells[int(failed.argmin())]!r})"
        raise RefusalError(
            f"line {lines[row]}: {cells[row]!r} is not a date of the column's form and frequency{asked}{like}",
            "correct it",
            # Rows that are dates in another order are not damaged, and leaving them out would thin the series.
            leave_out(compress(lines, failed), lines) if failed.sum() <= 2 else None,
        )
    for order in {"ym", "my"} & readings.keys():
        if (periods := _as_periods(readings[order])) is not None:
            readings["period"] = periods
    return readings


def _as_periods(days: Days) -> Days | None:
    """Reread months that run 1 to 4 year after year as quarters, and 1 to 2 as half-years."""
    years, months = np.divmod(days.astype("M8[M]").astype(np.int64), 12)
    counts = set(months.tolist())
    if counts not in ({0, 1}, {0, 1, 2, 3}) or years.min() == years.max():
        return None
    return calendar_days(years + 1970, months * 12 // len(counts) + 1)


def calendar_days(years: Integers, months: Integers, days: Integers | int = 1) -> Days:
    """Return the dates, with NaT for those that do not exist."""
    first = ((years - 1970) * 12 + months - 1).astype("M8[M]")
    dates = first.astype("M8[D]") + np.asarray(days - 1).astype("m8[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("M8[M]") == first)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _calendar(years: Integers, months: Integers, days: Integers) -> Days:
    years = years.copy()
    years[months > 0] = _full_years(years[months > 0])
    return calendar_days(years, months, days)


def _full_years(years: Integers) -> Integers:
    """Give two-digit years the centuries that keep the series in order and end it as late as can be."""
    horizon, short = date.today().year + _YEARS_AHEAD, years < 100
    if not short.any():
        return years
    steps = (np.diff(years) + 50) % 100 - 50
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return np.where(short, horizon - (horizon - years) % 100, years)
    path = years[0] + np.r_[0, steps.cumsum()]
    shift = (horizon - path.max()) // 100 * 100 if short.all() else (years - path)[~short][0]
    return np.where(short, path + shift, years)


def _choose(readings: dict[str, Days], cells: Sequence[str], lines: Sequence[int]) -> str:
    """Return the only reading, or the only one under which the dates keep a regular pace."""
    pace = {order: regularity(days) for order, days in readings.items()}
    best, *others = sorted(readings, key=lambda order: -pace[order])
    rivals = [order for order in others if (readings[order] != readings[best]).any()]
    # Weekdays with holidays score about 0.68; months misread as twelve days of each January, under 0.1.
    clear = pace[best] > 0.6 and all(pace[order] < 0.4 for order in rivals)
    if best in YEARLESS and (clear or not rivals):
        raise RefusalError(f"line {lines[0]}: {cells[0]!r} has no year", "add it", UNDATED)
    if clear or not rivals:
        return best
    row = int((readings[best] != readings[rivals[0]]).argmax())
    raise RefusalError(
        f"line {lines[row]}: the date {cells[row]!r} is ambiguous",
        *(_setting(order, cells[row], readings[order][row]) for order in (best, *rivals)),
    )


def _setting(order: str, cell: str, day: np.datetime64) -> Advice:
    """Return the option that selects a reading."""
    if order in YEARLESS:
        return UNDATED._replace(words="pass {} if it has no year and the rows are oldest first")
    if order in ("dmy", "mdy"):
        return Advice(f"pass {{}} for {day}", "dayfirst", order == "dmy")
    short = iter({"ymd": ("%y", "%m", "%d"), "month": ("%y",), "period": ("%q",)}.get(order, ("%m",)))
    form = re.sub(r"[^\W\d]{3,}", lambda name: "%b" if len(name[0]) == 3 else "%B", cell)
    form = re.sub(r"\d+", lambda field: "%Y" if len(field[0]) == 4 else next(short, field[0]), form)
    return Advice(f"pass {{}} for {day}", "date_format", form)


def regularity(dates: Days) -> float:
    """Return the typical step over the mean step: 1 at an even pace, 0 out of order or with too few dates."""
    steps = np.diff(dates.astype(np.int64))
    steps = steps[steps != 0]
    if len(steps) < 3 or steps.min() < 0 < steps.max():
        return 0.0
    ratio = float(np.median(steps) / steps.mean())
    return min(ratio, 1 / ratio)


def _index(dates: Days) -> pd.Index:
    return pd.DatetimeIndex(dates.astype("M8[us]"))


def _with_times(dates: Days, spellings: Spellings) -> pd.Index:
    stamps = dates + spellings.time.astype("m8[us]")
    # Daily data keep the date that the file shows; within a day, only UTC survives a change of the clocks.
    if np.ptp(spellings.time) and not np.isnan(spellings.offset).any():
        return _index(stamps - spellings.offset.astype(np.int64).astype("m8[us]")).tz_localize("UTC")
    return _index(stamps)


def numeric_dates(cells: Sequence[str]) -> pd.Index | None:
    """Read dates that pass for numbers (1990, 1990.25, 199001, 19900131, 199001311530), or return None."""
    if all_match(r"[12]\d{3}", cells):
        return pd.Index([int(cell) for cell in cells])
    if all_match(rf"{_CENTURY}\d\d(?:0[1-9]|1[0-2])", cells):
        months = calendar_days(*np.divmod(np.array(cells, np.int64), 100))
        periods = _as_periods(months)
        return _index(months if periods is None else periods)
    for pattern in (rf"{_CENTURY}\d{{6}}", *(rf"(?:19|20)\d{{{digits}}}" for digits in (8, 10, 12))):
        if all_match(pattern, cells):
            spellings = spell([f"{cell[:8]} {cell[8:] or 0}" for cell in cells])
            days = calendar_days(*spellings.days["ymd"])
            return None if np.isnat(days).any() else _with_times(days, spellings)
    if all_match(r"(?:0[1-9]|1[0-2])\.(?:19|20)\d\d", cells):
        return pd.to_datetime(cells, format="%m.%Y")
    if len(cells) > 1 and all_match(r"[12]\d{3}(?:[.,]\d+)?", cells):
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
    return _index(calendar_days(years, months.astype(np.int64)))


def _counted(cells: Sequence[str], epoch: str) -> pd.Index:
    """Read a spreadsheet's days, or Unix time in the largest unit that puts it before the year 2286."""
    if all_match(r"-?[0-9]+(?:\.[0-9]{4,}|\.[0-9]{1,2})?", cells):
        counts = np.array(cells, float)
    else:
        counts = np.array([min(n.values.values(), key=abs) if (n := as_number(c)) else np.nan for c in cells])
    if epoch == "excel":
        seconds = np.where((counts >= 0) & (counts < 401_769), np.rint((counts - 25_569) * 86_400), np.nan)
    else:
        size = np.median(np.abs(np.nan_to_num(counts)))
        seconds = counts / 1000.0 ** np.searchsorted([1e10, 1e13, 1e16], size)
        seconds[np.abs(seconds) > 1e10] = np.nan
    ticks = np.rint(np.nan_to_num(seconds) * 1e3).astype(np.int64).astype("M8[ms]")
    return _index(np.where(np.isnan(seconds), np.datetime64("NaT", "ms"), ticks))


def _format_of_start(date_format: str) -> str:
    """Return a format up to the first field that it repeats, which is where an interval's end begins."""
    fields = list(re.finditer("%[^%]", date_format))
    for n, field in enumerate(fields):
        if field[0] in [earlier[0] for earlier in fields[:n]]:
            return date_format[: fields[n - 1].end()]
    return date_format


def _strptime(texts: Sequence[str], form: str) -> pd.DatetimeIndex:
    """Read texts by a format, with NaT for those that do not match. Of an interval, only the start is read."""
    if (start := _format_of_start(form)) != form:
        # The mark ties the match to the beginning of a text, which pandas would otherwise search through.
        marked = [f"@{text}" for text in texts]
        return pd.to_datetime(marked, format=f"@{start}", exact=False, errors="coerce", utc="%z" in form)
    index = pd.to_datetime(texts, format=form, errors="coerce", utc="%z" in form)
    if index.unit != "ns" or index.tz or not index.hasnans:
        return index
    # pandas 2 reads into nanoseconds, which start in 1677.
    times = index.to_numpy().astype("M8[us]")
    for row in np.flatnonzero(index.isna()).tolist():
        with suppress(ValueError):
            times[row] = datetime.strptime(texts[row], form)
    return _index(times)


def _formatted(cells: Sequence[str], lines: Sequence[int], date_format: str) -> pd.Index:
    if date_format in ("excel", "unix"):
        index = _counted(cells, date_format)
    elif "%" not in date_format:
        raise ValueError(
            f"date_format={date_format!r} has no fields; write one with the codes of strptime, "
            "such as %d/%m/%Y, or 'excel' or 'unix'"
        )
    elif any(field not in _format_of_start(date_format) for field in re.findall("%[^%]", date_format)):
        raise RefusalError(
            f"line {lines[0]}: date_format={date_format!r} repeats a field, which it may do only for an "
            f"interval between two whole dates, and {quoted(cells[0])} does not match it as one",
            Advice("pass {}", "date_format", None),
            "write the start of each interval in full",
        )
    else:
        form, texts = date_format.replace("%q", "%m"), cells
        if "%V" in form and not re.search("%[aAuw]", form):
            _check_weeks(cells, lines)
            form, texts = f"{form} %u", [f"{cell} 1" for cell in cells]
        if "%p" in form:
            texts = re.sub(r"(?i)(?<![a-z])([ap])\.\s?m\b\.?", r"\1m", JOINT.join(texts)).split(JOINT)
        index = _strptime(texts, form)
    wrong = index.isna() | ("%q" in date_format and index.month > 4)
    if wrong.any():
        row = int(wrong.argmax())
        raise RefusalError(
            f"line {lines[row]}: {quoted(cells[row])} does not match date_format={date_format!r}",
            "correct one of them",
            leave_out(compress(lines, wrong), lines) if wrong.sum() <= 2 else None,
        )
    if "%q" in date_format:
        index = pd.DatetimeIndex([at.replace(month=3 * at.month - 2) for at in index], dtype=index.dtype)
    if "%y" in date_format:
        years = _full_years(index.year.to_numpy(np.int64) % 100)
        if (years != index.year).any():
            index = pd.DatetimeIndex([at.replace(year=year) for at, year in zip(index, years, strict=True)])
    return pd.Index(index.year.astype("int64")) if date_format in ("%Y", "%y") else index
