"""Read numbers, whichever way they are punctuated."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .words import MISSING


class Stored(str):
    """A number that a workbook stored as one, so that its punctuation is not in doubt."""


class Number(NamedTuple):
    """A cell's value under each decimal mark that it admits, and its currency or percent sign."""

    values: dict[str, float]
    unit: str


_PLAIN = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\xa0\u2009\u202f'\N{RIGHT SINGLE QUOTATION MARK}", " ")
)
_CURRENCY = r"[A-Z]{0,3}[$€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|COP|kr\.?|zł|Kč"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? *(?P<inner>[-(]?)"
    r"(?P<digits>[.,]?[0-9][0-9., ]*?)(?:[eE](?P<power>[-+]?[0-9]{1,3})|(?P<scale>[kKMB]))?"
    rf" ?(?P<after>%|{_CURRENCY})?(?P<close>\)?)"
)
_SCALES = {"k": 3, "K": 3, "M": 6, "B": 9}
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        rf"(?:[{mark}]([0-9]*))?"
    )
    for mark, group in (".,", ",.")
}
_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


def is_missing(cell: str) -> bool:
    return not cell or cell.casefold() in MISSING


def as_number(cell: str) -> Number | None:
    """Return the ways in which a cell is a number, if there are any."""
    if isinstance(cell, Stored):
        return Number(dict.fromkeys(".,", float(cell)), "")
    return _spelled_number(cell)


@lru_cache(maxsize=4096)
def _spelled_number(cell: str) -> Number | None:
    text = cell.translate(_PLAIN).strip()
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text)
    if not match or (match["inner"] == "(") != bool(match["close"]):
        return None
    signs = bracketed + (match["sign"] == "-") + bool(match["inner"])
    if signs > 1:
        return None
    power = match["power"] or _SCALES.get(match["scale"], 0)
    values = {}
    for mark, pattern in _DIGITS.items():
        if (parts := pattern.fullmatch(match["digits"])) and mark not in parts[1]:
            whole = re.sub("[., ]", "", parts[1])
            values[mark] = float(f"{'-' * signs}{whole}.{parts[2] or 0}e{power}")
    return Number(values, match["before"] or match["after"] or "") if values else None


def read_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    *,
    decimal: str | None,
    na_values: Collection[str | float] | None,
    neighbours: Iterable[str],
    customary: str,
) -> NDArray[np.float64]:
    """Read a column.

    `neighbours` are the table's other cells, consulted when the column does not show its decimal mark,
    and `customary` is the mark that a file of this kind is expected to use.
    """
    marks = {str(value).strip() for value in na_values or ()}
    found = {
        row: _require_number(cell, lines[row])
        for row, cell in enumerate(cells)
        if not is_missing(cell) and cell not in marks
    }

    def place(row: int) -> str:
        return f"line {lines[row]}: {cells[row]!r}"

    units = {number.unit: row for row, number in reversed(found.items())}
    if len(units.keys() - {""}) > 1 or ("%" in units and "" in units):
        first, second = sorted(units.values())[-2:]
        raise ValueError(
            f"{place(second)} is not in the unit of {place(first)}; "
            f"correct it, or make it missing with na_values={[cells[second]]!r}"
        )

    decimal = decimal or _own_mark(found.values())
    doubtful = [row for row, number in found.items() if len(set(number.values.values())) > 1]
    if doubtful and not decimal:
        others = {_own_mark([number]) for number in map(as_number, neighbours) if number} - {None}
        # A decimal comma is never an accident, but programs put points in files of any country.
        disputed = others == {"."} and customary == "," and "," in cells[doubtful[0]]
        if len(others) == 1 and not disputed:
            decimal = others.pop()
        elif not others and customary in cells[doubtful[0]] and not _crosses_thousand(found, customary):
            decimal = customary
        else:
            readings = found[doubtful[0]].values
            raise ValueError(
                f"{place(doubtful[0])} is ambiguous: pass decimal='.' to read {readings['.']:.15g}, "
                f"or decimal=',' to read {readings[',']:.15g}"
            )
    decimal = decimal or "."

    values = np.full(len(cells), np.nan)
    for row, number in found.items():
        if decimal not in number.values:
            raise ValueError(
                f"{place(row)} does not have the column's decimal mark {decimal!r}; "
                f"correct it, or pass decimal={next(iter(number.values))!r} if all are written so"
            )
        values[row] = number.values[decimal]
    values[np.isin(values, [value for value in na_values or () if not isinstance(value, str)])] = np.nan

    coded = np.isin(values, _CODES)
    if na_values is None and coded.any() and not (values[~coded] < values[coded].max() / 2).any():
        row = int(coded.argmax())
        raise ValueError(
            f"{place(row)} looks like a code for a missing value; "
            f"pass na_values=[{values[row]:g}] if it is, or na_values=[] if it is a value"
        )
    return values


def _require_number(cell: str, line: int) -> Number:
    number = as_number(cell)
    if number is None or not all(map(math.isfinite, number.values.values())):
        raise ValueError(
            f"line {line}: {cell!r} is not a finite number; correct it, make it missing with "
            f"na_values={[cell]!r}, or leave the line out with skiprows=[{line - 1}]"
        )
    return number


def _own_mark(numbers: Iterable[Number]) -> str | None:
    """Return the mark of the first number that admits only one."""
    return next((next(iter(number.values)) for number in numbers if len(number.values) == 1), None)


def _crosses_thousand(found: dict[int, Number], mark: str) -> bool:
    """Whether whole numbers dwarf punctuated ones, as in 987 beside 1.002: a sign of grouped thousands."""
    sizes: dict[bool, list[float]] = {True: [], False: []}
    for number in found.values():
        sizes[number.values["."] == number.values[","]].append(abs(number.values[mark]))
    return max(sizes[True], default=0) > 10 * min(sizes[False])
