"""Read numbers, whichever way they are punctuated."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input.table import warn
from .advice import FEW, Advice, RefusalError, leave_out, quoted
from .patterns import JOINT, Integers, by_pattern
from .words import FLAG, LONGEST_CELL, MISSING, unflagged


class Stored(str):
    """A number that a workbook stored as one, so that its punctuation is not in doubt."""


class Number(NamedTuple):
    """A cell's value under each decimal mark that it admits, and its currency or percent sign.

    The rest is what cells of one pattern share: the place of the digits, and the text to put round them.
    """

    values: dict[str, float]
    unit: str
    digits: slice = slice(None)
    sign: str = ""
    scale: str = ""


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
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 11) for part in range(7)]
_CODES = [*_NINES, 777, 888, 7777, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31]


def is_missing(cell: str) -> bool:
    flagged = cell[:1] == ":" and FLAG.fullmatch(cell[1:].strip())
    return not cell or cell.casefold() in MISSING or bool(flagged)


def as_number(cell: str) -> Number | None:
    """Return the ways in which a cell is a number, if there are any."""
    if isinstance(cell, Stored):
        return Number(dict.fromkeys(".,", float(cell)), "")
    return _spelled_number(cell) if len(cell) < LONGEST_CELL else None


@lru_cache(maxsize=4096)
def _spelled_number(cell: str) -> Number | None:
    plain = cell.translate(_PLAIN)
    text = unflagged(plain.strip())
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
    start = plain.index(text) + bracketed
    digits = slice(start + match.start("digits"), start + match.end("power" if match["power"] else "digits"))
    scale = f"e{power}" if match["scale"] else ""
    unit = match["before"] or match["after"] or ""
    return Number(values, unit, digits, "-" * signs, scale) if values else None


def _values(cells: list[str], number: Number, mark: str) -> NDArray[np.float64]:
    """Read cells that have the pattern of `number`."""
    text = JOINT.join([cell[number.digits] for cell in cells]).translate(_PLAIN)
    text = text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", ".")
    texts = (text.replace(JOINT, number.scale + JOINT) + number.scale).split(JOINT)
    return np.fromiter(map(float, texts), float) * (-1 if number.sign else 1)


def read_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    *,
    decimal: str | None,
    na_values: Collection[str | float] | None,
    neighbours: Iterable[str],
    customary: str,
    dated: bool,
) -> NDArray[np.float64]:
    """Read a column.

    `neighbours` are the table's other cells, consulted when the column does not show its decimal mark,
    and `customary` is the mark that a file of this kind is expected to use.
    """

    def place(row: int) -> str:
        return f"line {lines[row]}: {quoted(cells[row])}"

    marks = {str(value).strip() for value in na_values or ()}
    values = np.full(len(cells), np.nan)
    texts = ["" if cell in marks else cell for cell in cells] if marks else list(cells)
    stored = [row for row, cell in enumerate(texts) if type(cell) is Stored]
    for row in stored:
        values[row], texts[row] = float(texts[row]), "1"
    groups = by_pattern(JOINT.join(texts))
    found = {pattern: number for pattern in groups if (number := as_number(pattern))}

    units = {number.unit: groups[pattern][0] for pattern, number in reversed(found.items())}
    # Beside pounds, the p of 95p is no flag.
    lettered = any(not number.unit and pattern[-1] in "pc" for pattern, number in found.items())
    if len(units.keys() - {""}) > 1 or (len(units) > 1 and ("%" in units or lettered)):
        first, second = sorted(units.values())[-2:]
        unit = next(unit for unit, row in units.items() if row == second)
        odd = [row for pattern, number in found.items() if number.unit == unit for row in groups[pattern]]
        missing = Advice("make it missing with {}", "na_values", [cells[second]]) if len(odd) == 1 else None
        raise RefusalError(f"{place(second)} is not in the unit of {place(first)}", "correct it", missing)

    def read(patterns: Iterable[str], mark: str) -> NDArray[np.float64]:
        column = np.full(len(cells), np.nan)
        for pattern in patterns:
            rows = groups[pattern]
            column[rows] = _values([texts[row] for row in rows.tolist()], found[pattern], mark)
        column[stored] = values[stored]
        return column

    decimal = decimal or _own_mark(found.values())
    doubtful = [pattern for pattern, number in found.items() if len(set(number.values.values())) > 1]
    if doubtful and not decimal:
        patterns = by_pattern(JOINT.join(cell for cell in neighbours if type(cell) is not Stored))
        others = {_own_mark([number]) for number in map(as_number, patterns) if number} - {None}
        # A decimal comma is never an accident, but programs put points in files of any country.
        disputed = others == {"."} and customary == "," and "," in doubtful[0]
        # Whole numbers that dwarf punctuated ones, as in 987 beside 1.002, are a sign of grouped thousands.
        sizes, punctuated = np.abs(read(found, customary)), np.concatenate([groups[p] for p in doubtful])
        crosses = (np.delete(sizes, punctuated) > 10 * sizes[punctuated].min()).any()
        if len(others) == 1 and not disputed:
            decimal = others.pop()
        elif not others and customary in doubtful[0] and not crosses:
            decimal = customary
        else:
            row = punctuated[0]
            readings = {mark: _values([cells[row]], found[doubtful[0]], mark)[0] for mark in ".,"}
            raise RefusalError(
                f"{place(row)} is ambiguous",
                *(Advice(f"pass {{}} to read {x:.15g}", "decimal", mark) for mark, x in readings.items()),
            )
    decimal = decimal or "."
    for pattern, number in found.items():
        if decimal not in number.values:
            raise RefusalError(
                f"{place(groups[pattern][0])} does not have the column's decimal mark {decimal!r}",
                "correct it",
                Advice("pass {}", "decimal", next(iter(number.values))),
            )

    values = read(found, decimal)
    values[np.isin(values, [value for value in na_values or () if not isinstance(value, str)])] = np.nan
    coded = _coded(values) if na_values is None else np.array([], np.int64)
    codes = [
        int(code) if code % 1 == 0 and abs(code) < 1e15 else code for code in set(values[coded].tolist())
    ]
    unread = [row for p in groups if p not in found and not is_missing(p) for row in groups[p].tolist()]
    unread = sorted(
        [*(row for row in unread if not is_missing(cells[row])), *np.flatnonzero(np.isinf(values))]
    )
    if unread:
        words = list(dict.fromkeys(cells[row] for row in unread))
        figures = [cells[row] for row in unread if re.search(r"\d", cells[row])]
        cause = f"{place(unread[0])} is not a finite number"
        # Figures in a notation that is not known are still data, which no advice may throw away.
        if len(figures) > 1 or any(
            re.fullmatch(r"[<>~].*|[-\d.,]+ ?([(\[].*|[A-Za-z]{1,3})", word) for word in figures
        ):
            raise RefusalError(
                cause, "correct it and any like it, removing the marks or units beside the figures"
            )
        advised = [*words, *sorted(codes)]
        raise RefusalError(
            cause,
            "correct it",
            Advice("make it missing with {}", "na_values", advised) if len(words) <= FEW else None,
            leave_out([lines[row] for row in unread], lines) if dated else None,
        )
    if codes and all(_may_be_a_value(code, values, np.delete(values, coded)) for code in codes):
        warn(
            f"In the file, {place(coded[0])} is read as a value, but may be a code for a missing one. Pass "
            f"na_values={sorted(codes)} if it is a code, or na_values=[] to silence this."
        )
    elif codes:
        raise RefusalError(
            f"{place(coded[0])} looks like a code for a missing value",
            Advice("pass {} if it is", "na_values", sorted(codes)),
            Advice("{} if it is a value", "na_values", []),
        )
    return values


def _coded(values: NDArray[np.float64]) -> Integers:
    """Return the rows of customary codes that lie far from the other values, or recur with the wrong sign."""
    customary = np.isin(np.abs(values), _CODES) | (np.abs(values) >= 1e20) | (values == -1)
    others = values[~customary & np.isfinite(values)]
    low, high = (others.min(), others.max()) if len(others) else (0.0, 0.0)
    codes = []
    for code, count in zip(
        *np.unique(values[customary & np.isfinite(values)], return_counts=True), strict=True
    ):
        gap = max(low - code, code - high)
        if code == -1:
            suspect = low >= 0 and high > 10 and count > max(1, (values == 1).sum())
        elif code <= -99 and code > -1e20:
            suspect = low >= code / 2
        else:
            # Short codes are also ordinary values, so they must lie farther out.
            spans = 3 if abs(code) <= 99 else 0 if code >= 999 and count > 1 else 1
            enough = len(others) >= (2 if abs(code) >= 999 else 10) and (abs(code) >= 99 or code < -9)
            far = enough and gap > max(spans * (high - low), abs(code) / 4) and (code < 0 or code > high)
            suspect = far or (code < 0 <= low and count > 1 and len(others) > 0)
        if suspect:
            codes.append(code)
    return np.flatnonzero(np.isin(values, codes if len(codes) <= 3 else []))


def _may_be_a_value(code: float, values: NDArray[np.float64], others: NDArray[np.float64]) -> bool:
    """Whether a suspected code is also plausible as data, like a price of 999 or two frosts of -1.

    The multiples of 3 are judgements.
    """
    others = others[np.isfinite(others)]
    if not len(others) or code <= -99:
        return False
    low, high = others.min(), others.max()
    far = max(low - code, code - high) > 3 * (high - low)
    if code > 0:
        return not (far and code > 3 * high)
    # One negative number recurs by chance only among whole numbers that come close to 0.
    by_chance = (others % 1 == 0).all() and code % 1 == 0 and ((others > 0) & (others <= 3)).any()
    return not far and bool(by_chance or (values == code).sum() < 3)


def _own_mark(numbers: Iterable[Number]) -> str | None:
    """Return the mark of the first number that admits only one."""
    return next((next(iter(number.values)) for number in numbers if len(number.values) == 1), None)
