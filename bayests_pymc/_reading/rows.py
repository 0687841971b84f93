"""Split a text file or a workbook into rows of cells."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from .numbers import Stored, as_number, is_missing
from .spellings import spell

SPACES = " "
_SINGLE_COLUMN = "\0"  # Decoded text has no such character, so it splits nothing.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLE = 200


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


# Most cells of most files, known without the cost of reading them.
_PLAIN = re.compile(r"(-?[0-9]+(?:\.[0-9]+)?)|[12][0-9]{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12][0-9]|3[01])")


def kind_of(cell: str) -> Kind:
    if plain := _PLAIN.fullmatch(cell):
        return Kind.NUMBER if plain[1] else Kind.DATE
    if is_missing(cell):
        return Kind.MISSING
    if as_number(cell):
        return Kind.NUMBER
    return Kind.DATE if spell(cell) else Kind.TEXT


class Row(NamedTuple):
    """The trimmed cells of a line, which is numbered from 1 as editors and spreadsheets do."""

    line: int
    cells: list[str]
    kinds: list[Kind]
    comment: bool = False

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def kind(self, position: int) -> Kind:
        return self.kinds[position] if position < len(self.kinds) else Kind.MISSING

    @property
    def is_void(self) -> bool:
        """Whether every cell is empty or a mark for a missing value."""
        return all(kind is Kind.MISSING for kind in self.kinds)

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


def make_row(line: int, cells: list[str], *, comment: bool = False) -> Row:
    return Row(line, cells, [kind_of(cell) for cell in cells], comment)


def is_workbook(data: bytes) -> bool:
    """Go by content, because many downloads named .xls are text."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_rows(data: bytes) -> dict[str, list[Row]]:
    """Return the rows of each sheet."""
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, never values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # Each engine has errors of its own for a damaged file.
        raise ValueError(
            f"the file is not a readable Excel workbook ({str(error).partition(chr(10))[0]}); "
            "unpack it if it is an archive, or save it again as .xlsx or CSV"
        ) from error
    return {name: _sheet_rows(sheet) for name, sheet in sheets.items()}


def _sheet_rows(sheet: pd.DataFrame) -> list[Row]:
    cells = [list(map(_text, values)) for values in sheet.to_numpy()]
    margin = next((n for n, column in enumerate(zip(*cells, strict=True)) if any(column)), 0)
    return [make_row(line, row[margin:]) for line, row in enumerate(cells, start=1)]


def _text(value: object) -> str:
    if pd.isna(value):
        return "#N/A"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return str(value).strip()


def text_rows(text: str, sep: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows of delimited text, and their separator."""
    if re.match(r"\s*(<[!?a-zA-Z]+[ >]|\{\s*\"|\[\s*[{\[\d])", text):
        raise ValueError("line 1: the file is a web page, XML or JSON, not a table; download it as CSV")
    lines = ["#" if line.startswith("```") else line for line in text.removesuffix("\n").split("\n")]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        sep, lines[0] = sep or declared[1], "#"
    lines = _unwrapped(lines)
    sep = sep or _separator(lines, decimal)
    return list(_rows(lines, sep)), sep


def _unwrapped(lines: list[str]) -> list[str]:
    """Undo the quotes that Excel puts round each line of a file whose separator it did not know."""
    filled = [line for line in lines if line.strip()]
    if all(
        re.fullmatch(r'"([^"]|"")*"', line) and "," in line and not as_number(line[1:-1]) for line in filled
    ):
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#([,;\t|]|[A-Z/0]+[!?]|N/?[AVD]\b)", line)


def _reader(lines: list[str], sep: str) -> Iterator[list[str]]:
    if sep == SPACES:
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)


def _rows(lines: list[str], sep: str) -> Iterator[Row]:
    comments = [_is_comment(line) for line in lines]
    bare = [
        line.lstrip("# ").replace('"', "") if c else line for line, c in zip(lines, comments, strict=True)
    ]
    line = 1
    try:
        for cells in _reader(bare, sep):
            # A quoted name or note may run over lines, but one that takes in rows of data was left open.
            inside = [part for cell in cells for part in cell.split("\n")[1:]]
            if sep != SPACES and any(sep in part and _digits_read(part, sep) for part in inside):
                raise csv.Error
            if sep in (SPACES, _SINGLE_COLUMN) and any(as_number(part) for part in inside):
                raise csv.Error
            # This is how pandas writes a missing value in a file of one column.
            trimmed = ["NA"] if lines[line - 1] == '""' else [cell.strip() for cell in cells]
            yield make_row(line, trimmed or [""], comment=comments[line - 1])
            line += 1 + len(inside)
    except csv.Error:
        raise ValueError(
            f"line {line}: a quotation mark in {lines[line - 1][:40]!r} is never closed; correct the line"
        ) from None


def _digits_read(line: str, sep: str) -> int:
    """Count the digits that a separator leaves inside numbers and dates."""
    cells = (cell.strip() for cell in next(_reader([line[:5000]], sep)))
    # Dates alone make no series: 2021 5 6 is three cells.
    kinds = (Kind.NUMBER,) if sep == _SINGLE_COLUMN else (Kind.NUMBER, Kind.DATE)
    return sum(_digits(cell) for cell in cells if kind_of(cell) in kinds)


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _separator(lines: list[str], decimal: str | None) -> str:
    """Let each line vote for the separators that make the most sense of its digits."""
    filled = [(n, line) for n, line in enumerate(lines, start=1) if line.strip() and not _is_comment(line)]
    sample = filled[:: len(filled) // _SAMPLE + 1]
    votes = Counter(dict.fromkeys((_SINGLE_COLUMN, *_SEPARATORS), 0))
    for _, line in sample:
        scores = {sep: _digits_read(line, sep) for sep in votes if sep in line or sep == _SINGLE_COLUMN}
        # Prose has spaces too, so they count only if they account for every digit.
        if scores.get(SPACES, 0) < _digits(line):
            scores.pop(SPACES, None)
        votes.update(sep for sep, score in scores.items() if 0 < score == max(scores.values()))
    best = max(votes, key=votes.__getitem__)
    rival = max(_SEPARATORS, key=votes.__getitem__)
    if best != _SINGLE_COLUMN:
        return best
    if not votes[rival]:
        return best if votes[best] else ","
    if rival not in (",", SPACES):
        return rival if any(rival in line.strip() for _, line in sample) else best
    return _one_column_or_two(filled, rival, decimal)


def _one_column_or_two(filled: list[tuple[int, str]], sep: str, decimal: str | None) -> str:
    """Settle lines such as 12,5 and 1 250, which are one number or two."""
    first = next((n for n, (_, line) in enumerate(filled) if as_number(line)), None)
    split = [(n, line) for n, line in filled if as_number(line) and sep in line.strip()]
    if first is None or not split:
        return sep if sep == "," else _SINGLE_COLUMN
    if decimal == ",":
        return _SINGLE_COLUMN
    names = next(_reader([filled[first - 1][1]], sep)) if first else []
    if len(names) > 1 and sep == "," and len(split) > 0.9 * (len(filled) - first):
        return sep
    leads = [line.strip().partition(sep)[0] for _, line in split]
    counting = all(map(str.isdecimal, leads)) and all(abs(int(a) - int(b)) == 1 for a, b in pairwise(leads))
    if decimal or (len(names) == 1 and not (counting and len(leads) > 1)):
        return _SINGLE_COLUMN
    number, line = split[0]
    raise ValueError(
        f"line {number}: {line!r} may be one number or two; pass sep={sep!r} for two, or sep=';' for one"
    )
