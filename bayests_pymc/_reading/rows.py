"""Split a text file into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import partial
from itertools import pairwise

from .advice import Advice, RefusalError
from .files import check_size
from .numbers import as_number, is_missing
from .patterns import sample
from .spellings import is_date

SPACES = " "
_SINGLE_COLUMN = "\0"  # Decoded text has no such character, so it splits nothing.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_SAMPLE = 200
_PART_OF_DATE = re.compile(r"\d\d?:\d\d(:\d\d)?|[MQW]\d\d?")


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
    return Kind.DATE if is_date(cell) else Kind.TEXT


class Row:
    """The trimmed cells of a line, which is numbered from 1 as editors and spreadsheets do."""

    __slots__ = ("cells", "comment", "line")

    def __init__(self, line: int, cells: tuple[str, ...], comment: bool = False) -> None:
        self.line, self.cells, self.comment = line, cells, comment

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def kind(self, position: int) -> Kind:
        return kind_of(self.cell(position))

    @property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) if cell else Kind.MISSING for cell in self.cells]

    @property
    def is_void(self) -> bool:
        """Whether every cell is empty or a mark for a missing value."""
        return all(map(is_missing, self.cells))

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


def text_rows(text: str, sep: str | None, decimal: str | None, *, packed: bool) -> tuple[list[Row], str]:
    """Return the rows of delimited text, and their separator. Text that came `packed` is held to the limits."""
    if re.match(r"\s*(<[!?]|<[a-zA-Z]+[ >](?s:.*)</|(?i:<html)|\{\s*\"|\[\s*[{\[\d])", text[:100_000]):
        raise ValueError("line 1: the file is a web page, XML or JSON, not a table; download it as CSV")
    # A single line holds no series, however long it is.
    check = partial(check_size, allowed=0 if packed or "\n" not in text.strip() else len(text) + 1)
    check(text.count("\n"), "rows")
    lines = text.removesuffix("\n").split("\n")
    longest = max(lines, key=len)
    widest = lines.index(longest) + 1
    check(len(longest), "characters", f"line {widest}")
    if "```" in text:
        lines = ["#" if line.startswith("```") else line for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        sep, lines[0] = sep or declared[1], "#"
    lines = _unwrapped(lines)
    sep = sep or _separator(lines, decimal)
    some = sample(lines, _SAMPLE)
    spaced = sum(len(line.split()) for line in some) * len(lines) // len(some) if sep == SPACES else 0
    check(spaced or text.count(sep) + len(lines), "cells")
    check(len(longest.split(None if sep == SPACES else sep)), "columns", f"line {widest}")
    return _rows(lines, sep), sep


def _unwrapped(lines: list[str]) -> list[str]:
    """Undo the quotes that Excel puts round each line of a file whose separator it did not know."""
    filled = filter(str.strip, lines)
    if all(
        re.fullmatch(r'"([^"]|"")*"', line) and "," in line and not as_number(line[1:-1]) for line in filled
    ):
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


# A hash may also begin a spreadsheet's error or name a column, and stars and dashes may be missing values.
_COMMENT = re.compile(
    r"#(?![,;\t|]|[A-Z/0]+[!?]|N/?[AVD]\b)[# ]*|(?:%+|//+|/\*+|!+|;+(?![^;]*;)(?= +[A-Za-z]|$)) *"
    r"|(?:\*+|--) +(?=[A-Za-z]{2})"
)


def _comments(lines: list[str], sep: str) -> dict[int, str]:
    """Return the text of each comment by its position."""
    marks = {
        n: mark for n, line in enumerate(lines) if line[:1] in "#%/!;*-" and (mark := _COMMENT.match(line))
    }
    usual = Counter(line.count(sep) for line in sample(lines, _SAMPLE) if sep in line).most_common(1)
    comments = {}
    for n, mark in marks.items():
        # "% of GDP" begins a row of the table, which is known by its number of cells.
        tabular = sep != SPACES and lines[n].count(sep) == (usual[0][0] if usual else 0)
        if lines[n][0] != sep and not (lines[n][0] in "%*-" and tabular):
            text = lines[n][mark.end() :].replace('"', "")
            comments[n] = text.replace(", ", " ") if sep == SPACES else text
    return comments


def _reader(lines: Sequence[str], sep: str) -> Iterator[list[str]]:
    if sep == SPACES:
        lines = [line.strip().replace("\t", " ") for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=sep, skipinitialspace=True)


def _is_bare(lines: list[str], sep: str) -> bool:
    text = sep.join(["", *lines, ""])
    return text.replace(sep, " ").isprintable() and not any(x in text for x in ('"', f"{sep} ", f" {sep}"))


def _rows(lines: list[str], sep: str) -> list[Row]:
    comments, bare = _comments(lines, sep), list(lines)
    for n, text in comments.items():
        bare[n] = text
    if '""' in bare:  # This is how pandas writes a missing value in a file of one column.
        bare = ["NA" if line == '""' else line for line in bare]
    rows, line, strip = [], 1, str.strip
    if sep != SPACES and _is_bare(bare, sep):
        # Without quotes or padding, as in most long files, splitting is all there is to do.
        return [Row(n + 1, tuple(text.split(sep)), n in comments) for n, text in enumerate(bare)]
    try:
        for cells in _reader(bare, sep):
            rows.append(Row(line, tuple(map(strip, cells)) or ("",), line - 1 in comments))
            if '"' in bare[line - 1] and "\n" in "".join(cells):
                # A quoted name or note may run over lines, but one that takes in rows of data was left open.
                inside = [part for cell in cells for part in cell.split("\n")[1:]]
                if sep != SPACES and any(sep in part and _digits_read(part, sep) for part in inside):
                    raise csv.Error
                if sep in (SPACES, _SINGLE_COLUMN) and any(as_number(part) for part in inside):
                    raise csv.Error
                line += len(inside)
            line += 1
    except csv.Error:
        start = repr(lines[line - 1][:40])
        fault = f"a quotation mark in {start} is never closed"
        if '"' not in lines[line - 1]:
            fault = f"a cell in {start} is over the limit of {csv.field_size_limit():,} characters"
        raise ValueError(f"line {line}: {fault}; correct the line") from None
    return rows


def _digits_read(line: str, sep: str) -> int:
    """Count the digits that a separator leaves inside numbers and dates."""
    cells = (cell.strip() for cell in next(_reader([line[:1000]], sep)))
    # Dates alone make no series: 2021 5 6 is three cells.
    kinds = (Kind.NUMBER,) if sep == _SINGLE_COLUMN else (Kind.NUMBER, Kind.DATE)
    if sep == SPACES and re.search(r"\d,\d", line):  # The end of "Winter 2001,3.5" only passes for a date.
        cells = (cell for cell in cells if "," not in cell or as_number(cell))
    return sum(_digits(cell) for cell in cells if kind_of(cell) in kinds or _PART_OF_DATE.fullmatch(cell))


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _separator(lines: list[str], decimal: str | None) -> str:
    """Let each line vote for the separators that make the most sense of its digits."""
    spread = sorted({*range(min(len(lines), _SAMPLE)), *sample(range(len(lines)), _SAMPLE)})
    filled = [(n + 1, lines[n][:1000]) for n in spread if lines[n].strip()]
    filled = [(n, line) for n, line in filled if line[0] == "%" or not _COMMENT.match(line)]
    votes = Counter(dict.fromkeys((_SINGLE_COLUMN, *_SEPARATORS), 0))
    tabbed = sum("\t" in line for _, line in filled) > len(filled) / 2
    for _, line in filled:
        scores = {sep: _digits_read(line, sep) for sep in votes if sep in line or sep == _SINGLE_COLUMN}
        # Prose has spaces too, so they count only if they account for every digit, and not in a title over tabs.
        if scores.get(SPACES, 0) < _digits(line) or (tabbed and "\t" not in line and line[0].isalpha()):
            scores.pop(SPACES, None)
        votes.update(sep for sep, score in scores.items() if 0 < score == max(scores.values()))
    best = max(votes, key=votes.__getitem__)
    rival = max(_SEPARATORS, key=votes.__getitem__)
    if best != _SINGLE_COLUMN:
        return best
    if not votes[rival]:
        return best if votes[best] else ","
    if rival not in (",", SPACES):
        return rival if any(rival in line.strip() for _, line in filled) else best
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
    steps = (abs(int(a) - int(b)) for a, b in pairwise(leads[: _SAMPLE // 2]))
    counting = all(map(str.isdecimal, leads)) and all(step == 1 for step in steps)
    if decimal or (len(names) == 1 and not (counting and len(leads) > 1)):
        return _SINGLE_COLUMN
    number, line = split[0]
    raise RefusalError(
        f"line {number}: {line!r} may be one number or two",
        Advice("pass {} for two", "sep", sep),
        Advice("pass {} for one", "sep", ";"),
    )
