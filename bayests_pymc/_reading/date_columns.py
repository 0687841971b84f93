"""Find the columns that date the rows, and join them into one."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from .advice import UNDATED, Advice, RefusalError, listing
from .columns import is_counter
from .dates import all_match, are_split_years, calendar_days, numeric_dates, regularity
from .patterns import JOINT, by_pattern, sample
from .rows import Kind
from .spellings import HALF_DAY, is_date
from .table import Table
from .words import (
    DAY,
    DAY_OF_YEAR,
    HOUR,
    MINUTE,
    MONTH,
    PERIOD,
    QUARTER,
    SECOND,
    YEAR,
    is_total,
    names_time,
    names_week,
    unflagged,
    word,
)

_HALF_DAY = f"(?i:{HALF_DAY})"
_CLOCK = rf"\d\d?(?::\d\d(?::\d\d(?:\.\d+)?)?|(?=\s?[AaPp]))\s?{_HALF_DAY}?"
_NO_FLAGS = dict.fromkeys(map(ord, f"0123456789 :/.,+-TZ{JOINT}"))
# The least and the greatest month, day, hour and minute.
_RANGES = ((1, 12), (1, 31), (0, 24), (0, 59))


def find_date_columns(table: Table, taken: Collection[int]) -> list[int]:
    """Return the positions of the date's parts, largest first; none if the table has no dates."""
    free = [n for n in table.positions if n not in taken and table.kind(n) is not Kind.MISSING]
    spelled = [n for n in free if table.kind(n) is Kind.DATE and not _are_split(table, n)]
    # A date that never changes is that of the download, unless nothing else dates the rows.
    changing = [n for n in spelled if table.varies(n)]
    if any(table.cells(n) != table.cells(changing[0]) for n in changing[1:]):
        names = [table.names[n] for n in changing]
        raise RefusalError(
            f"{len(names)} columns hold dates ({listing(names)})",
            *(Advice("choose one, such as {}", "date_column", table.key(n)) for n in changing[:3]),
        )
    found = changing[:1] or _numbered_date(table, free) or spelled[:1]
    if not found:
        # A column that may hold dates is read as dates, and refused there: the rows may be newest first.
        return [n for n in free if _may_be_dates(table, n)][:1]
    for is_part in (_is_time_of_day, _is_minute, _is_second):
        part = [n for n in free if n not in found and is_part(table, n, found[-1])][:1]
        if part and _repeat(table, found):
            found += part
    return found + [n for n in free if n == found[-1] + 1 and all_match(_HALF_DAY, table.cells(n))]


def _filled(table: Table, position: int) -> list[str]:
    return _without_flags(list(filter(None, table.cells(position))))


def _are_split(table: Table, position: int) -> bool:
    if table.kind(position) is Kind.NUMBER:
        return False
    return are_split_years(_filled(table, position), named=word(table.names[position]) in YEAR)


def _without_flags(cells: list[str]) -> list[str]:
    joined = JOINT.join(cells)
    patterns = by_pattern(joined) if joined.translate(_NO_FLAGS) else {}
    if any(":" not in pattern and unflagged(pattern) != pattern for pattern in patterns):
        return list(map(unflagged, cells))
    return cells


def _repeat(table: Table, positions: list[int]) -> bool:
    return len(set(zip(*map(table.cells, positions), strict=True))) < len(table.rows)


def _named(table: Table, free: list[int], words: Collection[str]) -> list[int]:
    return [n for n in free if word(table.names[n]) in words][:1]


def _numbered_date(table: Table, free: list[int]) -> list[int]:
    """Find dates written as numbers, in one column or as a year with its parts."""
    numeric = [n for n in free if table.kind(n) is Kind.NUMBER and not is_counter(table.cells(n))]
    named = [n for n in numeric if names_time(table.names[n]) and numeric_dates(table.cells(n)) is not None]
    named += [n for n in free if _are_weeks(table, n)]
    # The finest of them: a column of 19900131 says more than the year beside it.
    found = sorted(named, key=lambda n: -len(set(table.cells(n))))[:1] or _named(table, numeric, YEAR)
    found = found or [n for n in free if _are_split(table, n)][:1]
    if not found and len(table.names) > 1:
        found = [n for n in numeric if _counted_parts(table, free, n) or _is_dated(table, n, numeric[0])][:1]
    if not found or not _are_years(_filled(table, found[0])):
        return found

    rest = [n for n in free if n not in found]
    weeks = [n for n in rest if names_week(table.names[n]) and table.kind(n) is not Kind.DATE][:1]
    if (in_year := _named(table, rest, DAY_OF_YEAR) or weeks) and not _named(table, rest, DAY):
        return found + in_year
    counted = _counted_parts(table, free, found[0])
    part = _named(table, rest, MONTH) or _named(table, rest, QUARTER | PERIOD)
    part = part or counted[:1] or [n for n in rest if _is_period(table, n, found[0])][:1]
    parts = part + [n for n in _named(table, rest, DAY) if part and table.kind(n) is Kind.NUMBER]
    return found + (counted if counted[: len(parts)] == parts else parts)


def _are_years(cells: list[str]) -> bool:
    return sum(len(cell) <= 4 for cell in cells) > 0.9 * len(cells) or are_split_years(cells, named=True)


def _are_weeks(table: Table, position: int) -> bool:
    """Whether a column's name shows that 202405 and 2024-05 are weeks, not months."""
    return names_week(table.names[position]) and all_match(r"[12]\d{3}[-/_ ]?[0-5]\d", table.cells(position))


def _counted_parts(table: Table, free: list[int], year: int) -> list[int]:
    """Return the columns beside a year that, as month, day, hour and minute, give dates at a regular pace."""
    if not all_match(r"[12]\d{3}|\d\d", table.cells(year)):
        return []
    years = np.array(table.cells(year), np.int64)
    short = years.max() < 100
    years = np.where(years < 100, (years + 50) % 100 + 1950, years)
    found, finest = [], 0
    for order in ([1, 2, 3, 4], [-1, -2, 1, 2], [-2, -1, 1, 2]):
        parts: list[np.ndarray] = []
        for step, (least, greatest) in zip(order, _RANGES, strict=True):
            if year + step not in free or not all_match(r"\d\d?", table.cells(year + step)):
                break
            parts.append(np.array(table.cells(year + step), np.int64))
            if parts[-1].min() < least or parts[-1].max() > greatest:
                break
            times = calendar_days(years, *parts[:2]).astype("M8[m]")
            for part, unit in zip(parts[2:], ("m8[h]", "m8[m]"), strict=False):
                times += part.astype(unit)
            # Stacked series repeat their dates.
            times = times[np.sort(np.unique(times, return_index=True)[1])]
            if np.isnat(times).any() or len(times) <= finest or regularity(times) <= 0.6:
                continue
            # Alone, numbers are months only if none is left out, and not if they may be quarters or row numbers.
            unbroken = np.abs(np.diff(times)).max() <= np.timedelta64(31, "D") and parts[0].max() > 4
            if len(parts) > 1 or (unbroken and (np.ptp(years) > 0 or (step > 0 and not short))):
                found, finest = [year + step for step in order[: len(parts)]], len(times)
    return found


def _is_dated(table: Table, position: int, first: int) -> bool:
    """Whether unnamed numbers are dates, or most of them are: the others are then refused, not passed over."""
    if not any(re.match(r"[12]\d{3}|\d\d\.\d{4}$", cell) for cell in sample(table.cells(position), 20)):
        return False
    cells = list(dict.fromkeys(_filled(table, position)))[:2000]
    beside = table.kind(position + 1) is Kind.TEXT and _is_period(table, position + 1, position)
    if beside and all_match(r"[12]\d{3}", cells):
        return True
    if len(cells) < (2 if position == first or len(cells[0]) >= 8 or len(table.rows) > 6 else 4):
        return False
    if _run_like_dates(cells):
        return True
    length = Counter(map(len, cells)).most_common(1)[0][0]
    usual = [cell for cell in cells if len(cell) == length and re.fullmatch(r"(1[6-9]|2[01])\d+", cell)]
    usual = [cell for cell in usual[:200] if numeric_dates([cell]) is not None]
    if len(usual) < max(min(len(cells), 200) / 2, 5):
        return False
    # Shuffled years are told from values only if each comes once and they leave no gaps.
    shuffled = len(usual) == len(table.rows) and _run_like_dates(sorted(usual), share=0.95)
    return length >= 8 or shuffled or _run_like_dates(usual)


def _run_like_dates(cells: list[str], share: float = 0.7) -> bool:
    """Whether numbers are valid as dates, and mostly a year or less apart, in one direction."""
    index = numeric_dates(cells)
    if index is None:
        return False
    years = index.to_numpy() if index.dtype.kind == "i" else index.to_julian_date().to_numpy() / 366
    steps = np.diff(years)
    steps = steps[steps != 0]
    if not len(steps):
        return False
    forward = steps * np.sign(np.median(steps))
    return bool(((forward > 0) & (forward <= 1)).mean() > share) or set(forward) in ({5}, {10})


def _is_period(table: Table, position: int, year: int) -> bool:
    """Whether a column holds Q1, M01 or Jan, or counts the months or quarters of the year to its left."""
    cells = table.cells(position)
    if table.kind(position) is Kind.TEXT:
        some = [cell for cell in sample(cells) if not is_total(cell)]
        return sum(is_date(f"2000 {cell}") for cell in some) > 0.7 * len(some)
    repeats = len(set(table.cells(year))) < len(cells) / 2
    unnamed = table.names[position] == str(position) and {"1", "52"} <= {c.lstrip("0") for c in set(cells)}
    return position == year + 1 and repeats and (unnamed or _periods_a_year(cells) is not None)


def _periods_a_year(cells: list[str]) -> int | None:
    periods = {int(cell) if cell.isdecimal() else 0 for cell in set(cells) if not is_total(cell)}
    return next((count for count in (2, 4, 12) if periods == set(range(1, count + 1))), None)


def _is_time_of_day(table: Table, position: int, _: int) -> bool:
    cells, name = table.cells(position), word(table.names[position])
    digits = r"\d{1,4}" if name in HOUR else r"\d{4}|\d{6}" if name == "time" else _CLOCK
    return (all_match(digits, cells) or all_match(_CLOCK, cells)) and table.varies(position)


def _is_minute(table: Table, position: int, hour: int) -> bool:
    return word(table.names[position]) in MINUTE and _follows(table, position, hour, HOUR)


def _is_second(table: Table, position: int, minute: int) -> bool:
    return word(table.names[position]) in SECOND and _follows(table, position, minute, MINUTE)


def _follows(table: Table, position: int, larger: int, words: Collection[str]) -> bool:
    return word(table.names[larger]) in words and all_match(r"[0-5]?\d", table.cells(position))


def _may_be_dates(table: Table, position: int) -> bool:
    if is_counter(table.cells(position)):
        return False
    if names_time(table.names[position]):
        return True
    if table.kind(position) is Kind.NUMBER:
        others = (n for n in table.positions if n != position and table.kind(n) is Kind.NUMBER)
        timed = _keeps_time(table.cells(position)[:2000]) or _begins_with_year(table, position)
        return timed and not all(is_counter(table.cells(n)) for n in others)
    cells = sample(table.cells(position))
    return len({cell for cell in cells if len(re.findall(r"\d", cell)) >= 2}) > len(cells) / 2


def _begins_with_year(table: Table, position: int) -> bool:
    """Whether a year and a count that follows it, in this column or the next, advance in small steps."""
    cells = table.cells(position)[:2000]
    if len(cells) < 4 or not all_match(r"(?:1[89]|20)\d\d(?:\d{2,4})?", cells):
        return False
    if not table.varies(position):
        cells = [cell for cell in table.cells(position + 1)[:2000] if not is_total(cell)]
    elif len(cells[0]) == 4:
        return False
    steps = np.diff(np.array(cells, float)) if len(cells) > 3 and all_match(r"\d+", cells) else np.zeros(1)
    return bool(np.median(steps) and (steps == np.median(steps)).mean() > 0.7)


def _keeps_time(cells: list[str]) -> bool:
    """Whether numbers advance steadily, at the size of decimal years, a spreadsheet's days or Unix time."""
    times = np.array([float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)])
    if len(times) < max(len(cells) / 2, 4) or not (step := np.median(np.diff(times))):
        return False
    size = np.median(times)
    steps = np.diff(times) / step
    if size >= 1e8:
        seconds = size / 1000 ** np.floor(np.log10(size / 1e8) / 3)
        return bool(
            seconds < 2.2e9 and (steps >= 0).mean() > 0.95 and ((steps == 1).mean() > 0.4 or seconds > 1e9)
        )
    days = 15_000 < size < 60_000 and (abs(step) <= 1 or round(abs(step)) in (7, 30, 31, 91, 92, 365))
    return bool((days or (1500 < size < 2200 and abs(step) < 0.3)) and (np.abs(steps - 1) < 0.4).mean() > 0.7)


def check_undated(table: Table, values: int) -> None:
    """Refuse to pass over a first column that may date the rows, or that shows them to run backwards."""
    cells = table.cells(0)
    if values == 0 or len(cells) < 3 or not all(map(str.isdecimal, cells)) or is_counter(cells):
        return
    steps = np.diff([float(cell) for cell in cells])
    if (steps < 0).all() or ((steps > 0).all() and numeric_dates(cells) is not None):
        raise RefusalError(
            f"line {table.rows[0].line}: the column that begins with {cells[0]!r} may date the rows",
            Advice("pass {} if it does", "date_column", 0),
            UNDATED,
        )


def has_split_years(table: Table, positions: list[int]) -> bool:
    """Whether the date's parts begin with years like 2019-20."""
    return len(positions) > 1 and _are_split(table, positions[0])


def date_cells(table: Table, positions: list[int], *, verbatim: bool) -> list[str]:
    """Join the parts of each row's date with spaces: as they are, or marked so that `spell` knows them."""
    columns = [table.cells(n) for n in positions]
    if not verbatim:
        columns = list(map(_without_flags, columns))
    if not verbatim and _are_weeks(table, positions[0]):
        columns[0] = [f"{cell[:4]} W{cell[-2:]}" for cell in columns[0]]
    if len(positions) > 1 and not verbatim:
        first = [cell[:4] for cell in columns[0]] if has_split_years(table, positions) else list(columns[0])
        # Spreadsheets write the year once, beside its first period.
        for row in range(1, len(first)):
            first[row] = first[row] or first[row - 1]
        # A workbook stores a day as its midnight.
        columns[0] = first = [cell.removesuffix(" 00:00:00") for cell in first]
        in_day = 3 if _are_years(first) else 2 if word(table.names[positions[1]]) in DAY else 1
        if in_day == 3 and len(positions) == 2 and table.kind(positions[1]) is Kind.NUMBER:
            marker = _marker(table, *positions)
            columns[1] = [marker + cell if cell.isdecimal() else cell for cell in columns[1]]
        if clock := [cells for cells in columns[in_day:] if all_match(r"\d{1,6}", cells)]:
            columns[in_day : in_day + len(clock)] = [_clock(clock)]
    if len(columns) == 1:
        return columns[0]
    return list(map(str.strip, map(" ".join, zip(*columns, strict=True))))


def _clock(parts: list[list[str]]) -> list[str]:
    """Write hours, minutes and seconds, in columns of their own or run together as in 0930, with colons."""
    width = max(map(len, parts[0]))
    width += width % 2
    digits = [cell.zfill(width) for cell in parts[0]]
    for part in parts[1:]:
        digits = [head + cell.zfill(2) for head, cell in zip(digits, part, strict=True)]
    return [f"{cell[:2]}:{cell[2:4] or '00'}:{cell[4:] or '00'}" for cell in digits]


def _marker(table: Table, year: int, position: int) -> str:
    name, cells = word(table.names[position]), table.cells(position)
    if name in MONTH | QUARTER or names_week(name):
        return "M" if name in MONTH else "Q" if name in QUARTER else "W"
    if count := 12 if _counted_parts(table, [position], year) else _periods_a_year(cells):
        return {2: "H", 4: "Q", 12: "M"}[count]
    greatest = max((int(cell) for cell in cells if cell.isdecimal()), default=0)
    units = {"quarters": ("%Y %q", 1, 4), "months": ("%Y %m", 1, 12), "weeks": ("%G %V", 14, 53)}
    units["days"] = ("%Y %j", 14, 366) if len(set(table.cells(year))) == 1 else ("%Y %j", 54, 366)
    raise RefusalError(
        f"line {table.rows[0].line}: it is not clear what {cells[0]!r} counts under {table.names[position]!r}",
        *(
            Advice(f"pass {{}} for {unit}", "date_format", form)
            for unit, (form, low, high) in units.items()
            if low <= greatest <= high
        ),
        "write the dates in full",
    )


def evident_format(table: Table, positions: list[int]) -> str | None:
    """Return the `date_format` that the names of the date's columns imply, where their cells would not."""
    names = [word(table.names[n]) for n in positions]
    if len(names) == 2 and names[1] in DAY_OF_YEAR:
        return "%Y %j"
    # Under any other name, ten digits may be a code.
    named = names in (["timestamp"], ["time"], ["unix"], ["epoch"])
    return "unix" if named and all_match(r"1[0-8]\d{8}(?:\.\d+)?", table.cells(positions[0])) else None
