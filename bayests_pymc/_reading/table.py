"""Find the table among titles, notes and footers."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from .rows import Kind, Row, make_row
from .words import TOTALS, fold, names_time

type Header = int | Literal["infer"] | None


@dataclass(frozen=True)
class Table:
    """Rows of data under their names. A column that the file does not name is named by its position.

    `other_headers` are further rows that name every column of numbers, such as tickers or units.
    `empty_lines` lie among the data and are as wide as it, so they may stand for missing values.
    """

    names: list[str]
    rows: list[Row]
    other_headers: tuple[Row, ...] = ()
    empty_lines: tuple[int, ...] = ()

    @property
    def lines(self) -> list[int]:
        return [row.line for row in self.rows]

    @property
    def positions(self) -> range:
        return range(len(self.names))

    def cells(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.rows]

    def kind(self, position: int) -> Kind:
        return self._kinds[position]

    @cached_property
    def _kinds(self) -> list[Kind]:
        return [_usual_kind(self.rows, position) for position in self.positions]


def _usual_kind(rows: list[Row], position: int) -> Kind:
    kinds = [row.kind(position) for row in rows]
    usual = max((Kind.NUMBER, Kind.DATE, Kind.TEXT), key=kinds.count)
    return usual if usual in kinds else Kind.MISSING


@dataclass(frozen=True)
class _Shape:
    """What a row of data looks like: the positions of its date, if it has one, and of its numbers."""

    date: int | None
    numbers: list[int]
    totals: set[int]  # lines

    def has_number(self, row: Row) -> bool:
        return any(row.kind(position) is Kind.NUMBER for position in self.numbers)

    def fits(self, row: Row) -> bool:
        if self.date is not None:
            return row.kind(self.date) is Kind.DATE and self.has_number(row)
        clean = all(row.kind(position) is not Kind.TEXT for position in self.numbers)
        return clean and self.has_number(row) and row.line not in self.totals

    def resembles(self, row: Row, *, adjacent: bool) -> bool:
        """Whether a row at the edge may be empty or damaged data, which must not pass for a note."""
        if row.line in self.totals:
            return False
        key = self.numbers[0] if self.date is None else self.date
        if self.date is not None and row.kind(key) is Kind.DATE:
            return adjacent or len(row.cells) > 1
        if self.has_number(row):
            return row.kind(key) is Kind.MISSING or any(map(str.isdigit, row.cell(key)))
        if self.date is not None:
            return False
        return all(row.kind(position) is Kind.MISSING for position in self.numbers) and (
            any(row.cell(position) for position in self.numbers) or (adjacent and len(row.cells) > key > 0)
        )

    def is_named_by(self, row: Row) -> bool:
        return all(
            row.cell(position) for position in self.numbers[len(self.numbers) > 1 and self.date is None :]
        )


def _totals(rows: list[Row]) -> set[int]:
    """Return the lines of totals. A "Total" that recurs labels a series instead, beside "Men" and "Women"."""
    labels = {row.line: next(filter(None, row.cells)) for row in rows if Kind.TEXT in row.kinds}
    found = {line: label for line, label in labels.items() if TOTALS.fullmatch(fold(label).rstrip(":"))}
    counts = Counter(found.values())
    return {line for line, label in found.items() if counts[label] == 1}


def _shape(rows: list[Row]) -> _Shape:
    groups: dict[tuple[int | None, bool], list[Row]] = {}
    for row in rows:
        if Kind.NUMBER in row.kinds:
            date = row.kinds.index(Kind.DATE) if Kind.DATE in row.kinds else None
            groups.setdefault((date, date is None and row.kinds[0] is Kind.TEXT), []).append(row)
    if not groups:
        raise ValueError(
            f"no numbers were found (line {rows[-1].line} holds {rows[-1].cells[:4]!r}); "
            "if the columns are not split there, name the separator, such as sep=';'"
        )
    (date, _), usual = max(reversed(groups.items()), key=lambda group: len(group[1]))
    positions = range(max(row.width for row in usual))
    numbers = [position for position in positions if _usual_kind(usual, position) is Kind.NUMBER]
    return _Shape(date, numbers or [usual[0].kinds.index(Kind.NUMBER)], _totals(rows))


def find_table(rows: list[Row], header: Header, *, spaced: bool) -> Table:
    """Return the table of a file. Where cells are `spaced`, an empty one leaves no trace."""
    filled = [row for row in rows if row.width and not row.comment]
    if header == "infer" and filled and _is_numbering(filled):
        header = filled[0].line - 1
    headers = [row for row in rows if row.line - 1 == header]
    if isinstance(header, int):
        if not headers:
            raise ValueError(f"header={header} is no line of the file; the first line is header=0")
        filled = [row for row in filled if row.line > headers[0].line]
    if not filled:
        raise ValueError("there are no data in the file")

    shape = _shape(filled)
    start, stop = _extent(filled, shape, has_header=header == "infer")
    body = filled[start:stop]
    if header == "infer":
        headers = _headers([row for row in rows if not row.is_void and row.line < body[0].line], shape)
    if shape.date is None:
        _check_margins([row for row in filled[:start] if headers and row.line > headers[0].line], shape)
        _check_margins([row for row in filled[stop : stop + 1] if row.line == body[-1].line + 1], shape)
    _check_footer(filled[stop:], shape)
    # Pages that were pasted together repeat the header.
    body = [row for row in body if not headers or row.cells != headers[0].cells]

    names = _names(headers[0] if headers else None, body, spaced=spaced)
    empty = (row for row in rows if not row.width and not row.comment and len(row.cells) >= len(names))
    inside = tuple(row.line for row in empty if body[0].line < row.line < body[-1].line)
    return Table(names, body, tuple(headers[1:]), inside)


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, ... that pandas writes over unnamed columns."""
    cells = rows[0].cells
    labels = cells if cells[0] else cells[1:]
    if labels != [str(position) for position in range(len(labels))]:
        return False
    if cells[0] and not any(row.cell(0).lstrip("-").isdigit() for row in rows[1:]) and len(rows) > 1:
        raise ValueError(
            f"line {rows[0].line}: {cells[0]!r} may be a name or a value; "
            f"pass header={rows[0].line - 1} for a name, or header=None for a value"
        )
    return not cells[0]


def _extent(rows: list[Row], shape: _Shape, *, has_header: bool) -> tuple[int, int]:
    """Return the slice of the data. Whatever lies within it is read or refused, never passed over."""
    fitting = [n for n, row in enumerate(rows) if shape.fits(row)]
    fitting = fitting or [n for n, row in enumerate(rows) if shape.has_number(row)]
    start, stop = fitting[0], fitting[-1] + 1
    while start and shape.resembles(rows[start - 1], adjacent=rows[start - 1].line + 1 == rows[start].line):
        above = rows[start - 1]
        # Numbers may name columns (maturities, say) over a blank corner, and a label may stand alone.
        heading = not above.cells[0] or above.width == 1 < len(rows[1].cells)
        if has_header and start == 1 and heading and Kind.DATE not in above.kinds:
            break
        start -= 1
    while stop < len(rows) and shape.resembles(
        rows[stop], adjacent=rows[stop - 1].line + 1 == rows[stop].line
    ):
        stop += 1
    return start, stop


def _headers(above: list[Row], shape: _Shape) -> list[Row]:
    """Return the rows that name the columns, the main one first."""
    naming = [row for row in above if shape.is_named_by(row) and not row.comment]
    if not naming:
        # NumPy writes its header as a comment, and some headers leave a column unnamed.
        last = above[-1:]
        return [row for row in last if shape.is_named_by(row) or (len(row.cells) > 1 and not row.comment)]
    block = naming[-1:]
    for row in reversed(naming[:-1]):
        if row.line + 1 < block[0].line and not any(row.line + 1 == other.line for other in above):
            break
        block.insert(0, row)
    timed = [row for row in block if any(map(names_time, row.cells))]
    main = (
        timed[-1] if timed else max(block, key=lambda row: (row.cells[0][-1:] != ":", _variety(row, shape)))
    )
    return [main, *(row for row in block if row is not main)]


def _variety(row: Row, shape: _Shape) -> int:
    return len({row.cell(position) for position in shape.numbers})


def _stray(row: Row, cell: str) -> ValueError:
    return ValueError(
        f"line {row.line}: {cell!r} may be data or a note; "
        f"correct it, or leave the line out with skiprows=[{row.line - 1}]"
    )


def _check_margins(rows: list[Row], shape: _Shape) -> None:
    """Without dates, a damaged first or last value looks much like a unit or a note."""
    for row in rows:
        for cell in map(row.cell, shape.numbers):
            if row.line not in shape.totals and re.fullmatch(
                r"(?i)([^\d:]+ |[-<>~])?\d[\d.,]*\D{0,12}|-?inf(inity)?", cell
            ):
                raise _stray(row, cell)


def _check_footer(rows: list[Row], shape: _Shape) -> None:
    """Refuse data that go on, in another form, below a note."""
    for row in rows:
        key = row.cell(shape.date or 0)
        if shape.has_number(row) and key[:1].isdigit():
            raise _stray(row, key)


def _names(header: Row | None, body: list[Row], *, spaced: bool) -> list[str]:
    width = max(row.width for row in body)
    if header and len(header.cells) == width - 1 and [row.cell(0) for row in body] == _counting(len(body)):
        header = make_row(header.line, ["", *header.cells])  # R gives its row numbers no name.
    expected = len(header.cells) if header else Counter(len(row.cells) for row in body).most_common(1)[0][0]
    regular = [row for row in body if len(row.cells) <= expected]
    ends_in_notes = bool(regular) and _usual_kind(regular, expected - 1) is not Kind.NUMBER
    for row in body:
        # A stray separator can hide by pushing a number into a last column of notes that was empty.
        pushed = ends_in_notes and len(row.cells) > expected and row.kind(expected - 1) is Kind.NUMBER
        if pushed or row.width > expected or (spaced and row.width < expected):
            raise ValueError(
                f"line {row.line}: {row.cells[:6]!r} has {len(row.cells)} cells where {expected} belong; "
                "quote values that contain the separator, name another, such as sep=';', "
                f"or leave the line out with skiprows=[{row.line - 1}]"
            )
    width = max(width, header.width if header else 0)
    return [" ".join(header.cell(n).split() if header else ()) or str(n) for n in range(width)]


def _counting(length: int) -> list[str]:
    return [str(n + 1) for n in range(length)]
