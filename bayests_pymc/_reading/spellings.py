"""List the dates that one cell may stand for. `dates` chooses among them for a whole column."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from .words import MONTHS, fold


class Day(NamedTuple):
    """A calendar day. A year below 100 still lacks its century."""

    year: int
    month: int
    day: int = 1


class Spelling(NamedTuple):
    """The days that a cell may name, by the order of its fields (such as "dmy"), and its time of day."""

    days: dict[str, Day]
    time: timedelta = timedelta()
    offset: timedelta | None = None


# The orders of a day and month that have no year, as "Nov 15" may be.
YEARLESS = ("md", "dm")
_LEAP_YEAR = 2000

_TIME = re.compile(
    r"(?:(?<=\d)t|,? )(?P<h>[01]?\d|2[0-4]):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:(?P<utc>z|utc|gmt)|(?P<sign>[-+])(?P<oh>[01]\d):?(?P<om>\d\d)?)?$"
)
_FILLER = re.compile(
    r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(del?|of)\b|(?<=\d)(st|nd|rd|th|er)\b|[年月日]"
)
_TOKENS = re.compile(r"[0-9]+|[a-z]+")
_ALLOWED = re.compile(r"[0-9a-z][-0-9a-z/.,:_' ]*")
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_MARKERS = (
    dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k"), "q")
    | dict.fromkeys(("h", "s"), "h")
    | dict.fromkeys(("m", "mm"), "m")
    | {"w": "w"}
)
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


@lru_cache(maxsize=4096)
def spell(cell: str) -> Spelling | None:
    """Return what a cell may mean as a date, or None if it does not have the shape of one."""
    text = fold(cell)
    clock = _TIME.search(text)
    text = _FILLER.sub(" ", text[: clock.start()] if clock else text).strip(" ,")
    days = _days(_TOKENS.findall(text)) if _ALLOWED.fullmatch(text) else {}
    days = {order: day for order, day in days.items() if 1 <= day.month <= 12 and 1 <= day.day <= 31}
    if not days:
        return None
    if not clock:
        return Spelling(days)
    hour = int(clock["h"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["h"])
    time = timedelta(hours=hour, minutes=int(clock["m"]), seconds=float(clock["s"] or 0))
    offset = timedelta(hours=int(clock["oh"] or 0), minutes=int(clock["om"] or 0))
    if clock["sign"] == "-":
        offset = -offset
    return Spelling(days, time, offset if clock["utc"] or clock["sign"] else None)


def _days(tokens: list[str]) -> dict[str, Day]:
    if len(tokens) == 2 and any(token in _ROMAN for token in tokens):
        tokens = [
            part for token in tokens for part in (("q", _ROMAN[token]) if token in _ROMAN else (token,))
        ]
    words = [token for token in tokens if token.isalpha()]
    numbers = [token for token in tokens if token.isdigit()]
    if not words:
        return _numeric(numbers)
    if len(words) == 1 and words[0] in MONTHS:
        return _named_month(numbers, MONTHS[words[0]], month_first=tokens[0].isalpha())
    if len(words) == 1 and words[0] in _MARKERS and len(numbers) == 2:
        return _marked_period(numbers, _MARKERS[words[0]])
    return {}


def _is_year(token: str) -> bool:
    return len(token) == 2 or (len(token) == 4 and "1000" <= token < "3000")


def _numeric(numbers: list[str]) -> dict[str, Day]:
    days = {}
    for order in {2: ("ym", "my"), 3: ("ymd", "dmy", "mdy")}.get(len(numbers), ()):
        fields = dict(zip(order, numbers, strict=True))
        year = fields.pop("y")
        if not _is_year(year) or any(len(field) > 2 for field in fields.values()):
            continue
        # A short year needs a day beside it, and leads only where all the fields are padded.
        if len(year) == 2 and (len(order) == 2 or (order == "ymd" and len("".join(numbers)) < 6)):
            continue
        days[order] = Day(int(year), int(fields["m"]), int(fields.get("d", 1)))
    return days


def _named_month(numbers: list[str], month: int, *, month_first: bool) -> dict[str, Day]:
    days = {}
    if len(numbers) == 1:
        (number,) = numbers
        if _is_year(number):
            days["month"] = Day(int(number), month)
        if len(number) <= 2:
            days["md" if month_first else "dm"] = Day(_LEAP_YEAR, month, int(number))
    elif len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if _is_year(year) and len(day) <= 2:
            days["day"] = Day(int(year), month, int(day))
    return days


def _marked_period(numbers: list[str], unit: str) -> dict[str, Day]:
    period, year = sorted(numbers, key=len)
    if not _is_year(year) or len(period) == len(year):
        return {}
    if unit != "w":
        return {unit: Day(int(year), (int(period) - 1) * _MONTHS_IN[unit] + 1)}
    try:
        monday = date.fromisocalendar(int(year), int(period), 1)
    except (ValueError, OverflowError):
        return {}
    return {unit: Day(monday.year, monday.month, monday.day)} if len(year) == 4 else {}
