"""Find the table among titles, notes and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse, islice
from typing import Literal

from .advice import Advice, RefusalError, leave_out, listing, quoted
from .numbers import is_missing
from .patterns import sample
from .rows import Kind, Row, kind_of
from .words import FLAG, is_total, names_time

type Header = int | Literal["infer"] | None


@dataclass(frozen=True)
class Table:
    """Rows of data under their names. A column that the file does not name is named by its position.

    `other_headers` are further rows that name every column of numbers, such as tickers or units.
    `empty_lines` lie among the data and are as wide as it, so they may stand for missing values.
    `above` are all the rows before the data, titles included.
    """

    names: list[str]
    rows: list[Row]
    other_headers: tuple[Row, ...] = ()
    empty_lines: tuple[int, ...] = ()
    above: tuple[Row, ...] = ()
    _columns: dict[int, list[str]] = field(default_factory=dict, init=False)
    _kinds: dict[int, Kind] = field(default_factory=dict, init=False)

    @cached_property
    def lines(self) -> list[int]:
        return [row.line for row in self.rows]

    @property
    def positions(self) -> range:
        return range(len(self.names))

    def key(self, position: int) -> str | int:
        """Return what an option calls a column: its name, if that is its own, or else its position."""
        name = self.names[position]
        return name if name != str(position) and self._uses[name] == 1 else position

    def cells(self, position: int) -> list[str]:
        if position not in self._columns:
            try:
                self._columns[position] = [row.cells[position] for row in self.rows]
            except IndexError:
                self._columns[position] = [row.cell(position) for row in self.rows]
        return self._columns[position]

    def varies(self, position: int) -> bool:
        cells = self.cells(position)
        return any(cell != cells[0] for cell in cells)

    def kind(self, position: int) -> Kind:
        if position not in self._kinds:
            kind = _usual_kind(row.cell(position) for row in self._sample)
            if kind is Kind.MISSING:  # The sample may have passed over the few cells that are filled.
                cells = filter(None, (row.cell(position) for row in self.rows))
                kind = _usual_kind(islice(filterfalse(is_missing, cells), 500))
            self._kinds[position] = kind
        return self._kinds[position]

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(self.names)

    @cached_property
    def _sample(self) -> Sequence[Row]:
        return sample(self.rows)


def _usual_kind(cells: Iterable[str]) -> Kind:
    kinds = list(map(kind_of, filter(None, cells)))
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
    edges = rows if len(rows) < 400 else rows[:200] + rows[-200:]
    labels = {row.line: next(filter(None, row.cells)) for row in edges}
    found = {line: label for line, label in labels.items() if is_total(label)}
    counts = Counter(found.values())
    return {line for line, label in found.items() if counts[label] == 1}


def _shape(rows: list[Row]) -> _Shape:
    groups: dict[tuple[int | None, bool], list[Row]] = {}
    numeric = [row for row in sample(rows) if Kind.NUMBER in row.kinds]
    for row in numeric or islice((row for row in rows if Kind.NUMBER in row.kinds), 500):
        kinds = row.kinds
        date = kinds.index(Kind.DATE) if Kind.DATE in kinds else None
        groups.setdefault((date, date is None and kinds[0] is Kind.TEXT), []).append(row)
    if not groups:
        last = rows[-1]
        others = dict.fromkeys(re.findall(r"[^\w\s\".+:/-]", "".join(last.cells)))
        raise RefusalError(
            f"no numbers were found (line {last.line} holds {listing(last.cells, 4)})",
            *(Advice("name the separator with {}", "sep", sep) for sep in list(others)[:3]),
        )
    (date, _), usual = max(reversed(groups.items()), key=lambda group: len(group[1]))
    positions = range(max(row.width for row in usual))
    numbers = [n for n in positions if _usual_kind(row.cell(n) for row in usual) is Kind.NUMBER]
    return _Shape(date, numbers or [usual[0].kinds.index(Kind.NUMBER)], _totals(rows))


def find_table(rows: list[Row], header: Header, *, spaced: bool) -> Table:
    """Return the table of a file. Where cells are `spaced`, an empty one leaves no trace."""
    filled = [row for row in rows if any(row.cells) and not row.comment]
    if header == "infer" and filled and _is_numbering(filled):
        header = filled[0].line - 1
    headers = [row for row in rows if row.line - 1 == header] if isinstance(header, int) else []
    if isinstance(header, int):
        if not headers:
            raise ValueError(f"header={header} is no line of the file; the first line is header=0")
        filled = [row for row in filled if row.line > headers[0].line]
    if not filled:
        raise ValueError("there are no data in the file")

    shape = _shape(filled)
    start, stop = _extent(filled, shape, has_header=header == "infer")
    # Annual figures below the table join it, to be judged with its dates.
    key = shape.date or 0
    years = [n for n in range(stop, len(filled)) if re.fullmatch(r"[12]\d{3}", filled[n].cell(key))]
    if shape.date is not None and len(years) > 1 and all(shape.has_number(filled[n]) for n in years):
        stop = years[-1] + 1
    body = filled[start:stop]
    if header == "infer":
        above = [row for row in rows[: rows.index(body[0])] if not row.is_void]
        headers = _headers(above, shape, {len(row.cells) for row in sample(body)} if spaced else None)
    if shape.date is None:
        _check_margins([row for row in filled[:start] if headers and row.line > headers[0].line], shape)
        _check_margins([row for row in filled[stop : stop + 1] if row.line == body[-1].line + 1], shape)
    _check_footer(filled[stop:], shape)
    # Pages that were pasted together repeat the header.
    body = [row for row in body if not headers or row.cells != headers[0].cells]

    names, body = _names(headers[0] if headers else None, body, spaced=spaced)
    empty = (row for row in rows if not any(row.cells) and not row.comment and len(row.cells) >= len(names))
    inside = tuple(row.line for row in empty if body[0].line < row.line < body[-1].line)
    return Table(names, body, tuple(headers[1:]), inside)


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, ... that pandas writes over unnamed columns."""
    cells = rows[0].cells
    labels = cells if cells[0] else cells[1:]
    if labels != tuple(map(str, range(len(labels)))):
        return False
    if cells[0] and not any(row.cell(0).lstrip("-").isdigit() for row in rows[1:]) and len(rows) > 1:
        raise RefusalError(
            f"line {rows[0].line}: {cells[0]!r} may be a name or a value",
            Advice("pass {} for a name", "header", rows[0].line - 1),
            Advice("{} for a value", "header", None),
        )
    return not cells[0]


def _extent(rows: list[Row], shape: _Shape, *, has_header: bool) -> tuple[int, int]:
    """Return the slice of the data. Whatever lies within it is read or refused, never passed over."""
    fits = shape.fits if any(map(shape.fits, rows)) else shape.has_number
    start = next(n for n, row in enumerate(rows) if fits(row))
    stop = next(n for n in range(len(rows), 0, -1) if fits(rows[n - 1]))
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


def _headers(above: list[Row], shape: _Shape, widths: set[int] | None) -> list[Row]:
    """Return the rows that name the columns, the main one first. `widths` are those of spaced data."""
    naming = [row for row in above if shape.is_named_by(row) and not row.comment]
    if not naming:
        # NumPy writes its header as a comment, and some headers leave a column unnamed.
        last = above[-1:]
        if widths and last and last[0].comment:
            # Only the number of its words tells a spaced header from prose. Units may lie under it.
            fitting = [row for row in above[-2:] if len(row.cells) in widths and shape.is_named_by(row)]
            timed = [row for row in fitting if names_time(row.cells[0])]
            return timed + [row for row in last if row in fitting and row not in timed]
        return [row for row in last if shape.is_named_by(row) or (len(row.cells) > 1 and not row.comment)]
    block = naming[-1:]
    for row in reversed(naming[:-1]):
        if row.line + 1 < block[0].line and not any(row.line + 1 == other.line for other in above):
            break
        block.insert(0, row)
    # A row such as "Publication date" names time too, but describes the columns.
    timed = [
        row
        for row in block
        if any(map(names_time, row.cells)) and row.kind(shape.numbers[0]) is not Kind.DATE
    ]
    main = timed[-1] if timed else max(block, key=lambda row: _fitness(row, shape))
    # Titles may stand further up, beyond an empty line.
    further = [row for row in naming if row.line < block[0].line and row.width > 1]
    return [main, *(row for row in (*block, *further) if row is not main)]


def _fitness(row: Row, shape: _Shape) -> tuple[bool, int, bool]:
    """Rank a row as the header: it has no label such as "Unit:", and its names differ and are not dates."""
    names = {row.cell(position) for position in shape.numbers}
    return not row.cells[0].endswith(":"), len(names), row.kind(shape.numbers[0]) is not Kind.DATE


def _stray(rows: list[Row], cell: str) -> RefusalError:
    return RefusalError(
        f"line {rows[0].line}: {quoted(cell)} may be data, a note or part of a second table",
        "correct it",
        leave_out(row.line for row in rows),
    )


def _check_margins(rows: list[Row], shape: _Shape) -> None:
    """Without dates, a damaged first or last value looks much like a unit or a note."""
    for row in rows:
        for cell in map(row.cell, shape.numbers):
            if row.line not in shape.totals and re.fullmatch(
                r"(?i)([^\d:]+ |[-<>~])?\d[\d.,]*\D{0,12}|-?inf(inity)?", cell
            ):
                raise _stray([row], cell)


def _check_footer(rows: list[Row], shape: _Shape) -> None:
    """Refuse data that go on, in another form, below a note."""
    key = shape.date or 0
    if strays := [row for row in rows if shape.has_number(row) and row.cell(key)[:1].isdigit()]:
        raise _stray(strays, strays[0].cell(key))


def _names(header: Row | None, body: list[Row], *, spaced: bool) -> tuple[list[str], list[Row]]:
    """Return the columns' names, and the rows once each is known to have a cell for every name."""
    lengths = Counter([len(row.cells) for row in body])
    numbered = (row.cell(0) == str(n) for n, row in enumerate(body, start=1))
    if header and all(numbered) and len(header.cells) == max(row.width for row in body) - 1:
        header = Row(header.line, ("", *header.cells))  # R gives its row numbers no name.
    expected = len(header.cells) if header else lengths.most_common(1)[0][0]
    if spaced and max(lengths) > expected:
        body = [_without_flags(row) if len(row.cells) > expected else row for row in body]
    regular = (row.cell(expected - 1) for row in sample(body) if len(row.cells) <= expected)
    ends_in_notes = min(lengths) <= expected and _usual_kind(regular) is not Kind.NUMBER

    def is_faulty(row: Row) -> bool:
        # A stray separator can hide by pushing a number into a last column of notes that was empty.
        pushed = ends_in_notes and len(row.cells) > expected and row.kind(expected - 1) is Kind.NUMBER
        ragged = row.width > expected or (spaced and row.width < expected)
        # A title among dated rows is left for the dates to judge.
        title = spaced and re.match(r"[12]\d{3}", body[0].cell(0)) and set(row.kinds) == {Kind.TEXT}
        return pushed or (ragged and not title)

    if faulty := [row for row in body if len(row.cells) != expected and is_faulty(row)]:
        row = faulty[0]
        raise RefusalError(
            f"line {row.line}: the row {listing(row.cells, 8)} has {len(row.cells)} cells where {expected} belong",
            "mark its empty cells with NA"
            if row.width < expected
            else "quote values that contain the separator",
            Advice("pass {} if the line above the data does not name its columns", "header", None)
            if header and len(lengths) == 1
            else leave_out(row.line for row in faulty),
        )
    filled = (n for n in range(expected, 0, -1) if (header and header.cell(n - 1)) or _any_at(body, n - 1))
    return [
        " ".join(header.cell(n).split() if header else ()) or str(n) for n in range(next(filled, 0))
    ], body


def _any_at(rows: list[Row], position: int) -> bool:
    return any(row.cell(position) for row in rows)


def _without_flags(row: Row) -> Row:
    """Spaces make a cell of a flag, such as the word Provisional at the end of a line."""
    return Row(row.line, tuple(cell for cell in row.cells if is_missing(cell) or not FLAG.fullmatch(cell)))
