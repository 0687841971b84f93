"""Rows that are dated by an interval, such as "13.01.2022 00:00 - 13.01.2022 01:00"."""

import re
from collections.abc import Sequence

from .spellings import is_date

_JOINS = re.compile(r"\s*(?:--|[-/\N{EN DASH}]|\b(?:to|bis)\b)\s*")
_CLOCK = r"\d\d?:\d\d(?::\d\d)?"
_YEAR = re.compile(r"[12]\d{3}")
# One place has no more offsets from UTC than this, so "10:00-11:00" among more endings is an interval.
_MOST_OFFSETS = 3


def interval_starts(cells: Sequence[str]) -> Sequence[str]:
    """Return the start of each interval. If the first cell is none, return `cells` themselves."""
    first = cells[0]
    for place, join in enumerate(_JOINS.finditer(first)):
        if _are_ends(first[: join.start()], first[join.end() :]):
            if is_date(first) and len({cell[-5:] for cell in cells}) <= _MOST_OFFSETS:
                break
            return [_before(cell, place) for cell in cells]
    return cells


def _are_ends(start: str, end: str) -> bool:
    if _YEAR.fullmatch(start):
        return bool(_YEAR.fullmatch(end))
    same_day = re.search(f"{_CLOCK}$", start) and re.fullmatch(_CLOCK, end)
    alike = len(re.findall(r"\w+", start)) == len(re.findall(r"\w+", end))
    return is_date(start) and bool(same_day or (alike and is_date(end)))


def _before(cell: str, place: int) -> str:
    joins = list(_JOINS.finditer(cell))
    return cell[: joins[place].start()] if place < len(joins) else cell
