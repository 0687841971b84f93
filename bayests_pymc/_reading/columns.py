"""Pick one series out of a table: its column, and its rows where several are stacked."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from .advice import UNDATED, Advice, RefusalError, leave_out, listing
from .numbers import is_missing
from .patterns import sample
from .rows import Kind
from .spellings import is_date
from .table import Table
from .words import (
    CALENDAR,
    HOUR,
    MINUTE,
    PERIOD,
    SEASONS,
    SERIES,
    VALUE,
    fold,
    is_total,
    names_time,
    names_week,
    word,
)

type Column = str | int


def matches(table: Table, name: str) -> dict[int, str]:
    """Return the positions that bear a name, with its spelling in the file; the closest match wins."""
    for names in (table.names, *(row.cells[: len(table.names)] for row in table.other_headers)):
        for spelling in (str, fold, loosely):
            if found := {n: own for n, own in enumerate(names) if spelling(own) == spelling(name)}:
                return found
    return {}


def loosely(name: str) -> str:
    """Return a name without its case, accents, spacing, underscores or brackets."""
    return fold(name.replace("_", " ").strip("<>%"))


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
        lines = [row.line for row in table.above if loosely(column) in loosely(" ".join(row.cells))]
        fault = f"is on line {lines[-1]}, but is not a column's whole name" if lines else "is not in the file"
        raise ValueError(f"{option}={column!r} {fault}; its columns are {listing(table.names)}")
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
            raise ValueError(f"no row has {label!r} under {name!r}; choose among {listing(cells)}")
        table = replace(table, rows=[row for row in table.rows if row.cell(position) in wanted])
    return table


def is_counter(cells: list[str]) -> bool:
    """Whether a column numbers the rows, from 0 or 1."""
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def only_values(table: Table, taken: Collection[int], *, dated: bool) -> int:
    """Return the position of the series when the file leaves no choice."""
    found = [n for n in table.positions if n not in taken and _holds_values(table, n)]
    counters = {n for n in found if is_counter(table.cells(n))}
    if len(counters) < len(found):
        found = [n for n in found if n not in counters or (n and table.names[n] != str(n))]
    elif len(table.names) > 1:
        found = [n for n in found if n or table.names[n] != "0"]
    # The year beside a column of dates is no series.
    found = [n for n in found if not (dated and word(table.names[n]) in CALENDAR)] or found
    named = [n for n in found if fold(table.names[n]) in VALUE]
    # Beside a column called Value, constant ones are codes, such as a station or a number of decimals.
    if len(named) == 1 and not any(table.varies(n) for n in found if n not in named):
        found = named
    if not found:
        raise RefusalError(
            f"line {table.rows[0].line}: the row {listing(table.rows[0].cells, 6)} has only a date or row number",
            Advice("pass {} if it is the value", "date_column", False),
            "name the separator in sep",
        )
    if len(found) > 1:
        found.sort(key=lambda n: (not table.varies(n), n not in named))
        choices = list(map(table.key, found))
        raise RefusalError(
            f"{len(found)} columns hold numbers ({listing(choices)})",
            *(Advice("choose one, such as {}", "column", choice) for choice in choices[:3]),
        )
    return found[0]


def _holds_values(table: Table, position: int) -> bool:
    """Count flagged numbers such as "3.4 xy" too, or another column would be taken in their place."""
    if table.kind(position) is not Kind.TEXT:
        return table.kind(position) is Kind.NUMBER
    cells = sample([cell for cell in table.cells(position) if not is_missing(cell)])
    flagged = pd.Series(cells).str.fullmatch(r"-?\d[\d.,]* ?[^\d\s]{0,3}")
    return bool(flagged.mean() > 0.5)


def _counts_time(table: Table, position: int) -> bool:
    """Whether a column may be a part of the date, so that picking one of its labels would thin the series."""
    name, cells = table.names[position], table.cells(position)
    if (
        names_time(name)
        or names_week(name)
        or word(name) in CALENDAR | HOUR | MINUTE | PERIOD | {"season", "semester", "half"}
    ):
        return True
    labels = pd.Series(sample([cell for cell in dict.fromkeys(cells) if not is_total(cell)]), dtype=str)
    if table.kind(position) is not Kind.NUMBER:
        clocks = labels.str.match(r"(?i)\d\d?(:\d\d|\s?(h|[ap]\.?\s?m)\b)|[ap]\.?m\.?$")
        clocks |= labels.map(fold).isin(SEASONS) | labels.str.fullmatch(r"[0-2]\d\s?-\s?[0-2]\d")
        return bool((clocks | ("2000 " + labels).map(is_date)).mean() > 0.5)
    # Days and hours change from row to row, and either are many or have no name.
    restless = sum(map(str.__ne__, cells, cells[1:])) > len(cells) / 2
    small = labels.str.fullmatch(r"\d{1,6}").all()
    unnamed = name == str(position)
    return bool(small and ((restless and len(labels) >= 7) or (unnamed and (restless or position > 0))))


def check_no_labels(table: Table, dates: list[int], kept: list[int], dropped: Collection[int]) -> None:
    """Refuse to drop rows of another frequency that a label shows to be another series."""
    for n in table.positions:
        if n not in dates and table.kind(n) is Kind.TEXT and not _counts_time(table, n):
            cells = table.cells(n)
            theirs = {cells[row] for row in dropped} - {""}
            if theirs and all(cells[row] and cells[row] not in theirs for row in kept):
                raise RefusalError(
                    f"{table.names[n]!r} names series of different frequencies ({listing(cells, 4)})",
                    Advice("pick one, such as {}", "where", {table.key(n): cells[kept[0]]}),
                )


def check_one_series(table: Table, index: pd.Index, dates: list[int], values: int) -> None:
    """Refuse rows that belong to several series, and name the labels that would pick one."""
    others = [n for n in table.positions if n not in dates and n != values]
    if index.is_unique:
        for n in others:
            if word(table.names[n]) in SERIES and table.kind(n) is Kind.TEXT and table.varies(n):
                raise RefusalError(
                    f"{table.names[n]!r} names several series ({listing(table.cells(n), 4)})",
                    Advice("pick one, such as {}", "where", {table.key(n): table.rows[0].cell(n)}),
                )
        return

    # Add labels, text before numeric codes, for as long as each sets some of the repeats apart.
    repeats = index.duplicated()
    keys, where, parts = pd.DataFrame({"date": index}), {}, []
    left = repeats.sum()
    for n in sorted(filter(table.varies, others), key=lambda n: table.kind(n) is not Kind.TEXT):
        cells = table.cells(n)
        measured = table.kind(n) is not Kind.TEXT and len(set(cells)) > len(cells) / 2
        if not left or (measured and not (n == dates[-1] + 1 and repeats.mean() > 0.8)):
            continue
        keys[n] = cells
        if (now := keys.duplicated().sum()) < left:
            left, where[table.key(n)] = now, cells[0]
            if _counts_time(table, n):
                parts.append(n)
    first = int(repeats.argmax())
    row, earlier = table.rows[first], table.rows[int((index == index[first]).argmax())]
    fault = f"line {row.line}: the date {' '.join(map(row.cell, dates))!r} is also on line {earlier.line}"
    if parts and not left:
        labels = {key: label for key, label in where.items() if key not in map(table.key, parts)}
        raise RefusalError(
            f"{fault}, and {table.names[parts[0]]!r} seems to count the time within it",
            Advice("name all the date's columns with {}", "date_column", list(map(table.key, dates + parts))),
            Advice("pick a series with {}", "where", labels) if labels else UNDATED,
            "name it in where if it labels several series",
        )
    # A column of measurements sets a few repeats apart by chance, and a label leaves a series of some length.
    size = (keys.drop(columns="date") == keys.drop(columns="date").iloc[0]).all(axis=1).sum()
    labelled = all(table.kind(n) is Kind.TEXT for n in keys.columns[1:]) or size >= index.nunique() / 2
    if where and not left and labelled and repeats.mean() > 0.1:
        raise RefusalError(
            f"{fault}, as if several series were stacked", Advice("pick one, such as {}", "where", where)
        )
    if repeats[first:].mean() > 0.9 and repeats.sum() > 2 and earlier is table.rows[0] and first > 2:
        raise RefusalError(f"{fault}, as if a second table began there", "save each in a file of its own")
    lines = [line for line, repeat in zip(table.lines, repeats, strict=True) if repeat]
    raise RefusalError(
        fault,
        "correct it",
        f"pick a series in where, by {listing(where)}" if where and not left else None,
        leave_out(lines, table.lines) if len(lines) == 1 or repeats.mean() < 0.1 else None,
        "name all the date's columns in date_column" if others else None,
    )
