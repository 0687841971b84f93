"""Pick one series out of a table: its column, and its rows where several are stacked."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import pandas as pd

from .numbers import is_missing
from .rows import Kind
from .table import Table
from .words import SERIES, VALUE, fold

type Column = str | int


def listing(names: Iterable[object], limit: int = 12) -> str:
    shown = [repr(name) for name in dict.fromkeys(names)]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if len(shown) > limit else "")


def matches(table: Table, name: str) -> dict[int, str]:
    """Return the positions that bear a name, with its spelling in the file; the closest match wins."""
    for names in (table.names, *(row.cells[: len(table.names)] for row in table.other_headers)):
        for spelling in (str, fold, _loosely):
            if found := {n: own for n, own in enumerate(names) if spelling(own) == spelling(name)}:
                return found
    return {}


def _loosely(name: str) -> str:
    return fold(name.replace("_", " "))


def locate(table: Table, column: Column, option: str) -> int:
    """Return the position of the column that an option names."""
    if not isinstance(column, str):
        if column not in table.positions:
            raise ValueError(
                f"{option}={column!r} is no position from 0 to {len(table.names) - 1}; "
                f"the columns are {listing(table.names)}"
            )
        if str(column) in table.names and table.names[column] != str(column):
            raise ValueError(
                f"{option}={column} may be a name or a position; "
                f"pass {option}='{column}' or {option}={table.names[column]!r}"
            )
        return column
    found = list(matches(table, column))
    if not found:
        raise ValueError(f"{option}={column!r} is not in the file; its columns are {listing(table.names)}")
    if len(found) > 1:
        raise ValueError(
            f"{len(found)} columns are named {column!r}; "
            f"choose by position ({listing(found)}), such as {option}={found[0]}"
        )
    return found[0]


def label_column(table: Table, label: str) -> int | None:
    """Return the position of the only column of text in which a label occurs."""
    found = [
        n
        for n in table.positions
        if table.kind(n) is Kind.TEXT and fold(label) in map(fold, set(table.cells(n)))
    ]
    return found[0] if len(found) == 1 else None


def select(table: Table, labels: Mapping[int, object]) -> Table:
    """Keep the rows that have these labels at these positions."""
    for position, label in labels.items():
        cells = table.cells(position)
        wanted = {str(label)} & set(cells) or {cell for cell in set(cells) if fold(cell) == fold(str(label))}
        if not wanted:
            name = table.names[position]
            raise ValueError(
                f"no row has {label!r} under {name!r}; choose among {listing(cells)}, "
                f"such as where={ {name: cells[0]}!r}"
            )
        table = replace(table, rows=[row for row in table.rows if row.cell(position) in wanted])
    return table


def is_counter(cells: list[str]) -> bool:
    """Whether a column numbers the rows, from 0 or 1."""
    return cells[0] in ("0", "1") and cells == [str(int(cells[0]) + n) for n in range(len(cells))]


def only_values(table: Table, taken: Collection[int]) -> int:
    """Return the position of the series when the file leaves no choice."""
    found = [n for n in table.positions if n not in taken and _holds_values(table, n)]
    counters = [n for n in found if is_counter(table.cells(n))]
    if len(counters) < len(found):
        found = [n for n in found if n not in counters or (n and table.names[n] != str(n))]
    elif len(table.names) > 1:
        found = [n for n in found if n or table.names[n] != "0"]
    named = [n for n in found if fold(table.names[n]) in VALUE]
    # Beside a column called Value, constant ones are codes, such as a station or a number of decimals.
    if len(named) == 1 and all(len(set(table.cells(n))) == 1 for n in found if n not in named):
        found = named
    if not found:
        raise ValueError(
            f"line {table.rows[0].line}: {table.rows[0].cells[:6]!r} has only a date or row number; "
            "pass date_column=False if it is the value, or name the separator, such as sep=';'"
        )
    if len(found) > 1:
        found.sort(key=lambda n: len(set(table.cells(n))) == 1)
        choices = [n if table.names[n] == str(n) else table.names[n] for n in found]
        raise ValueError(
            f"{len(found)} columns hold numbers ({listing(choices)}); "
            f"choose one, such as column={choices[0]!r}"
        )
    return found[0]


def _holds_values(table: Table, position: int) -> bool:
    """Count flagged numbers such as "3.4 p" too, or another column would be taken in their place."""
    if table.kind(position) is not Kind.TEXT:
        return table.kind(position) is Kind.NUMBER
    cells = [cell for cell in table.cells(position) if not is_missing(cell)]
    flagged = pd.Series(cells).str.fullmatch(r"-?\d[\d.,]* ?[^\d\s]{0,3}")
    return bool(flagged.mean() > 0.5)


def check_one_series(table: Table, index: pd.Index, dates: list[int], values: int) -> None:
    """Refuse rows that belong to several series, and name the labels that would pick one."""
    others = [n for n in table.positions if n not in dates and n != values and len(set(table.cells(n))) > 1]
    repeats = index.duplicated()
    if not repeats.any():
        for n in others:
            if fold(table.names[n]) in SERIES and table.kind(n) is Kind.TEXT:
                raise ValueError(
                    f"{table.names[n]!r} names several series ({listing(table.cells(n), 4)}); "
                    f"pick one, such as where={ {table.names[n]: table.rows[0].cell(n)}!r}"
                )
        return

    # Add labels, text before numeric codes, for as long as each sets some of the repeats apart.
    keys, where = pd.DataFrame({"date": index}), {}
    left = repeats.sum()
    for n in sorted(others, key=lambda n: table.kind(n) is not Kind.TEXT):
        cells = table.cells(n)
        if table.kind(n) is not Kind.TEXT and len(set(cells)) > len(cells) / 2:
            continue
        keys[n] = cells
        if keys.duplicated().sum() < left:
            left, where[table.names[n]] = keys.duplicated().sum(), cells[0]
    row = table.rows[int(repeats.argmax())]
    earlier = table.rows[int((index == index[repeats][0]).argmax())]
    fault = f"line {row.line}: the date {' '.join(map(row.cell, dates))!r} is also on line {earlier.line}"
    if where and not left:
        raise ValueError(f"{fault}, as if several series were stacked; pick one, such as where={where!r}")
    raise ValueError(
        f"{fault}; leave one out with skiprows=[{row.line - 1}], "
        "or name all the date's columns, such as date_column=['year', 'month']"
    )
