"""The front door: `read_series`."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from . import columns
from .columns import Column
from .date_columns import check_undated, date_cells, find_date_columns
from .dates import read_dates
from .decoding import decode
from .layouts import dates_across, periods_across
from .numbers import read_numbers
from .rows import SPACES, Kind, Row, is_workbook, make_row, text_rows, workbook_rows
from .table import Header, Table, find_table


def read_series(
    path: str | os.PathLike[str],
    column: Column | None = None,
    *,
    where: Mapping[Column, object] | None = None,
    date_column: Column | Sequence[Column] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    na_values: Collection[str | float] | str | float | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet_name: str | int | None = None,
    header: Header = "infer",
    skiprows: int | Collection[int] = 0,
) -> pd.Series:
    """Read one time series from a CSV, text or Excel file, as it was downloaded or saved.

    The encoding, the separator, the place of the table and the spelling of its numbers and dates are
    worked out from the file. The options are for files that can be read in more than one way, and the
    error says which to pass.

    Parameters
    ----------
    path : str or path-like
        A local file of delimited text, or an .xlsx or .xls workbook.
    column : str or int, optional
        The series: a column's name, its position from 0, or the label of its rows in a table of stacked
        series. Needed when several columns hold numbers.
    where : dict, optional
        Labels that pick one of several stacked series, such as ``{"country": "Peru", "unit": "%"}``.
    date_column : str, int, list of them or False, optional
        The column of dates, or their parts from the year down. False keeps the file's order, undated.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    date_format : str, optional
        A ``strptime`` format, in which ``%q`` is the quarter; ``"excel"`` for a spreadsheet's day numbers;
        or ``"unix"`` for seconds since 1970.
    decimal : {".", ","}, optional
        The decimal mark. The other one groups thousands.
    na_values : str, float or list of them, optional
        Marks for a missing value, besides the usual ones.
    sep : str, optional
        The character between cells; ``" "`` stands for any run of spaces.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    sheet_name : str or int, optional
        The sheet of a workbook, by name or by position from 0.
    header : int or None, optional
        The line of the file that names the columns, counted from 0, or None if there is none.
    skiprows : int or list of int, optional
        The number of leading lines to leave out, or the lines themselves, counted from 0.

    Returns
    -------
    pandas.Series
        Floats, oldest first, named after the column, with NaN for missing values. The index is a
        DatetimeIndex (months and quarters are dated by their first day), integers for plain years, or a
        RangeIndex if the file has no dates.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the line, the value and the remedy.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("Quarter;Sales\\n2024-Q2;1.310,5\\n2024-Q1;1.204,0\\n")
    ...     read_series(path)
    date
    2024-01-01    1204.0
    2024-04-01    1310.5
    Name: Sales, dtype: float64
    """
    sep = SPACES if sep == r"\s+" else sep
    _check_options(sep, decimal, dayfirst, where, header)
    if isinstance(na_values, str | int | float):
        na_values = [na_values]
    skipped = range(skiprows) if isinstance(skiprows, int) else set(skiprows)
    file = Path(path).expanduser()
    data = file.read_bytes()

    try:
        if is_workbook(data):
            whole = _sheet_table(workbook_rows(data), sheet_name, column, header, skipped)
        else:
            rows, sep = text_rows(decode(data, encoding), sep, decimal)
            whole = _table(rows, header, skipped, spaced=sep == SPACES)
        if column is None or (isinstance(column, str) and not columns.matches(whole, column)):
            whole = periods_across(whole) or whole

        table, values, dates, name = _pick(whole, column, where or {}, date_column)
        index, stamps = None, [""]
        if dates:
            stamps = date_cells(table, dates, verbatim=date_format is not None)
            index = read_dates(stamps, table.lines, dayfirst=dayfirst, date_format=date_format)
            index = index.rename("year" if index.dtype.kind == "i" else "date")
            columns.check_one_series(table, index, dates, values)
        else:
            table = _with_empty_lines(table, na_values)

        numeric = [n for n in whole.positions if n not in dates and whole.kind(n) is Kind.NUMBER]
        # Semicolons and dates like 31.01.2024 come from the countries of the decimal comma.
        continental = sep == ";" or re.match(r"\d\d?\.\d\d?\.\d", stamps[0])
        numbers = read_numbers(
            table.cells(values),
            table.lines,
            decimal=decimal,
            na_values=na_values,
            neighbours=(cell for n in numeric for cell in whole.cells(n)),
            customary="," if continental else ".",
        )
        series = pd.Series(numbers, index=index, name=name)
        if series.isna().all():
            raise ValueError(f"{name!r} has no values; the columns are {columns.listing(table.names)}")
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    return series.sort_index()


def _check_options(sep: object, decimal: object, dayfirst: object, where: object, header: object) -> None:
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep={sep!r} is not a separator; pass one character, such as sep=';'")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is not a decimal mark; pass decimal='.' or decimal=','")
    if dayfirst not in (None, True, False):
        raise TypeError(f"dayfirst={dayfirst!r} is not a truth value; pass dayfirst=True or dayfirst=False")
    if where is not None and not isinstance(where, Mapping):
        raise TypeError(f"where={where!r} is not a dict; pass one such as where={{'country': 'Peru'}}")
    if header not in (None, "infer") and type(header) is not int:
        raise TypeError(f"header={header!r} is not a line; pass header=0 for the first, or header=None")


def _table(rows: list[Row], header: Header, skipped: Collection[int], *, spaced: bool = False) -> Table:
    rows = [row for row in rows if row.line - 1 not in skipped]
    across = None if header is None else dates_across(rows)
    return across or find_table(rows, header, spaced=spaced)


def _sheet_table(
    sheets: dict[str, list[Row]],
    sheet_name: str | int | None,
    column: Column | None,
    header: Header,
    skipped: Collection[int],
) -> Table:
    """Return the table of the sheet asked for, or of the only one that can hold the series."""
    names = list(sheets)
    if isinstance(sheet_name, int) and 0 <= sheet_name < len(names):
        names = [names[sheet_name]]
    elif sheet_name is not None:
        if sheet_name not in names:
            raise ValueError(f"sheet_name={sheet_name!r} is not among the sheets {columns.listing(names)}")
        names = [str(sheet_name)]
    # Sheets of notes have a stray number or two at most.
    names = [n for n in names if sum(row.kinds.count(Kind.NUMBER) for row in sheets[n]) > 2] or names
    if isinstance(column, str):
        names = [n for n in names if any(column in row.cells for row in sheets[n])] or names
    if len(names) > 1:
        raise ValueError(
            f"{len(names)} sheets may hold the series ({columns.listing(names)}); "
            f"choose one, such as sheet_name={names[0]!r}"
        )
    return _table(sheets[names[0]], header, skipped)


def _pick(
    table: Table,
    column: Column | None,
    where: Mapping[Column, object],
    date_column: Column | Sequence[Column] | None,
) -> tuple[Table, int, list[int], str]:
    """Return the rows of the series, the positions of its values and of its dates, and its name."""
    labels = {columns.locate(table, key, "where"): label for key, label in where.items()}
    values = name = None
    if isinstance(column, str):
        name = next(iter(columns.matches(table, column).values()), None)
        if name is None and (position := columns.label_column(table, column)) is not None:
            labels[position], name, column = column, column, None
    if column is not None:
        values = columns.locate(table, column, "column")
    table = columns.select(table, labels)

    # A row of nothing but marks keeps the place of a missing value only where no dates do.
    dated = replace(table, rows=[row for row in table.rows if not row.is_void])

    if date_column is None:
        dates = find_date_columns(dated, [*labels] if values is None else [*labels, values])
    elif date_column is False:
        dates = []
    else:
        parts = [date_column] if isinstance(date_column, str | int) else date_column
        dates = [columns.locate(table, part, "date_column") for part in parts]
    if values is None:
        values = columns.only_values(table, [*labels, *dates])
    if date_column is None and not dates:
        check_undated(table, values)
    return dated if dates else table, values, dates, name or table.names[values]


def _with_empty_lines(table: Table, na_values: Collection[str | float] | None) -> Table:
    """Without dates, dropping a missing value would shift every later one, so the user decides."""
    if table.empty_lines and "" not in (na_values or ()):
        raise ValueError(
            f"line {table.empty_lines[0]} is empty and there are no dates; pass na_values=[''] if it is a "
            f"missing value, or skiprows={[line - 1 for line in table.empty_lines[:10]]} if it is nothing"
        )
    rows = table.rows + [make_row(line, []) for line in table.empty_lines]
    return replace(table, rows=sorted(rows, key=lambda row: row.line))
