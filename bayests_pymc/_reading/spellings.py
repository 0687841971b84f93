"""List the dates that the cells of a column may stand for. `dates` chooses among them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .patterns import JOINT, ONES, Integers, by_pattern
from .words import LONGEST_CELL, MONTHS, fold, unflagged


class Form(NamedTuple):
    """What the digits of a pattern mean.

    `orders` has, for each order of the fields that the pattern admits, a letter a digit: "ddmmyyyyHHMM".
    The letters are those of `strptime`, with q, h and w for quarter, half-year and week, and Z and z for the
    hours and minutes of an offset from UTC.
    """

    orders: dict[str, str]
    month: int = 1  # where no digits give it
    half: str | None = None  # "a" or "p"
    sign: int | None = None  # of the offset


class Spellings(NamedTuple):
    """A column's year, month and day, shape (3, rows), under each order; the month is 0 where it fails.

    A year below 100 still lacks its century. Times and offsets are in microseconds, and NaN is no offset.
    """

    days: dict[str, Integers]
    time: Integers
    offset: NDArray[np.float64]


# The orders of a day and month that have no year, as "Nov 15" may be.
YEARLESS = ("md", "dm")
_LEAP_YEAR = 2000

HALF_DAY = r"(?P<half>[ap])\.? ?m\.?"
_TIME = re.compile(
    r"(?:(?<=1)t|,? (?:at )?)(?P<H>11?)(?:[:.h]?(?P<M>11)(?:[:.]?(?P<S>11)(?:[.,](?P<f>1+))?)?)?"
    rf" ?(?:{HALF_DAY})? ?(?:(?P<utc>z|utc|gmt)|(?P<sign>[-+])(?P<Z>11):?(?P<z>11)?)?$"
)
_FILLER = re.compile(
    r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|\b(del?|of)\b|(?<=\d)(st|nd|rd|th|er)\b|[年月日]"
)
_TOKENS = re.compile(r"1+|[a-z]+")
_ALLOWED = re.compile(r"[1a-z][-1a-z/.,:_' ]*")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKERS = (
    dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k"), "q")
    | dict.fromkeys(("h", "s"), "h")
    | dict.fromkeys(("m", "mm"), "m")
    | dict.fromkeys(("w", "wk", "week", "kw"), "w")
)


def form_of(cell: str) -> Form | None:
    """Return the form of a cell that has the shape of a date, whatever its digits."""
    return _form(fold(cell).translate(ONES)) if len(cell) < LONGEST_CELL else None


@lru_cache(maxsize=4096)
def _form(text: str) -> Form | None:
    clock = _TIME.search(text)
    # Bare digits are a time only after a whole date.
    if clock and (clock["half"] or ":" in clock[0] or text.count("1", 0, clock.start()) >= 8):
        text, time = text[: clock.start()], "".join(role * len(clock[role] or "") for role in "HMSfZz")
    else:
        text, time, clock = unflagged(text), "", None
    text = _FILLER.sub(" ", text).strip(" ,")
    if not _ALLOWED.fullmatch(text):
        return None
    orders, month = ({"ymd": "yyyymmdd"}, 1) if clock and text == "1" * 8 else _orders(_TOKENS.findall(text))
    if not orders:
        return None
    if not clock:
        return Form(orders, month)
    sign = {"-": -1, "+": 1}.get(clock["sign"], 0 if clock["utc"] else None)
    return Form({order: roles + time for order, roles in orders.items()}, month, clock["half"], sign)


def _orders(tokens: list[str]) -> tuple[dict[str, str], int]:
    """Return the orders that a day's words and numbers admit, and the month if a word names it."""
    words = [token for token in tokens if token.isalpha()]
    widths = [len(token) for token in tokens if token.isdigit()]
    word, month = "".join(words), 1
    if not words:
        # A short year needs a day beside it, and leads only where all the fields are padded.
        orders = ["ym", "my"] if 4 in widths else []
        orders += ["ymd", "dmy", "mdy"][4 not in widths and sum(widths) < 6 :]
        fields = {order: order for order in orders}
    elif len(words) > 1:
        fields = {}
    elif word in _ROMAN:
        fields, month = {"q": "y"}, 3 * _ROMAN[word] - 2
    elif word in MONTHS:
        yearless = "md" if tokens[0].isalpha() else "dm"
        fields = {"month": "y", yearless: "d", "day": "yd" if widths[:1] == [4] else "dy"}
        month = MONTHS[word]
    elif word in _MARKERS and len(set(widths)) == 2 and (_MARKERS[word] != "w" or 4 in widths):
        unit = _MARKERS[word]
        fields = {unit: f"y{unit}" if widths[0] > widths[1] else f"{unit}y"}
    else:
        fields = {}
    fitting = {
        order: list(zip(roles, widths, strict=True))
        for order, roles in fields.items()
        if len(roles) == len(widths)
    }
    return {
        order: "".join(role * width for role, width in pairs)
        for order, pairs in fitting.items()
        if all(width in ((2, 4) if role == "y" else (1, 2)) for role, width in pairs)
    }, month


def _fields(form: Form, roles: str, number: Callable[[int, int], Any]) -> tuple[dict[str, Any], Any]:
    """Return the fields, and whether they are in range, for one cell or for an array of them.

    `number(start, stop)` reads the digits in those places.
    """
    at = {"y": _LEAP_YEAR, "m": form.month, "d": 1, "w": 1} | dict.fromkeys("HMSfZz", 0)
    for role in set(roles):
        start = roles.index(role)
        at[role] = number(start, start + min(roles.count(role), 6))
    for role, months in (("q", 3), ("h", 6)):
        if role in roles:
            at["m"] = (at[role] - 1) * months + 1
    valid = (at["H"] <= 24) & (at["M"] < 60) & (at["S"] < 60) & (at["Z"] < 20)
    for role, last in (("m", 12), ("d", 31), ("w", 53)):
        valid = valid & (at[role] >= 1) & (at[role] <= last)
    if "yyyy" in roles:
        valid = valid & (at["y"] >= 1000) & (at["y"] < 3000)
    return at, valid


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    """Whether a cell can be a date in some order of its fields."""
    if not (form := form_of(cell)):
        return False
    digits = re.sub("[^0-9]", "", fold(cell))
    return any(_fields(form, roles, lambda a, b: int(digits[a:b]))[1] for roles in form.orders.values())


def spell(cells: Sequence[str]) -> Spellings:
    """Return what each cell of a column may mean as a date."""
    joined = unicodedata.normalize("NFKC", JOINT.join(cells))
    text = np.frombuffer((JOINT + joined).encode(errors="replace"), np.uint8)
    text = text[(text == 0) | ((text >= ord("0")) & (text <= ord("9")))]
    starts = np.flatnonzero(text == 0) + 1
    days: dict[str, Integers] = {}
    time, offset = np.zeros(len(cells), np.int64), np.full(len(cells), np.nan)
    for pattern, rows in by_pattern(joined).items():
        if not (form := form_of(pattern)):
            continue
        for order, roles in form.orders.items():
            at, valid = _fields(form, roles, partial(_number, text, starts[rows]))
            if order == "w":
                at["y"], at["m"], at["d"] = _mondays(at["y"], at["w"])
            found = days.setdefault(order, np.zeros((3, len(cells)), np.int64))
            found[0, rows], found[1, rows], found[2, rows] = at["y"], at["m"] * valid, at["d"]
        hour = at["H"] % 12 + 12 * (form.half == "p") if form.half else at["H"]
        fraction = at["f"] * 10 ** max(6 - roles.count("f"), 0)
        time[rows] = ((hour * 60 + at["M"]) * 60 + at["S"]) * 10**6 + fraction
        if form.sign is not None:
            offset[rows] = form.sign * (at["Z"] * 60 + at["z"]) * 60e6
    return Spellings(days, time, offset)


def _number(text: NDArray[np.uint8], starts: Integers, first: int, stop: int) -> Integers:
    value = np.zeros(len(starts), np.int64)
    for place in range(first, stop):
        value = 10 * value + (text[starts + place] - ord("0"))
    return value


def _mondays(years: Integers, weeks: Integers) -> tuple[Integers, Integers, Integers]:
    """Return the first days of ISO weeks, with month 0 for a week 53 that its year does not have."""
    fourth = (years - 1970).astype("M8[Y]").astype("M8[D]") + np.timedelta64(3, "D")
    days = np.busday_offset(fourth, weeks - 1, roll="backward", weekmask="Mon")
    exists = (days + np.timedelta64(3, "D")).astype("M8[Y]") == fourth.astype("M8[Y]")
    months = days.astype("M8[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return year + 1970, (month + 1) * exists, (days - months).astype(np.int64) + 1
