"""The front door: `read_series`."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from .._garbage import without_collection
from ..exceptions import DataWarning
from . import columns
from .advice import FEW, UNDATED, Advice, Options, RefusalError, listing
from .columns import Column
from .contents import choose_sheet
from .date_columns import check_undated, date_cells, evident_format, find_date_columns, has_split_years
from .dates import read_dates
from .decoding import decode
from .files import file_bytes, unpacked
from .layouts import dates_across, periods_across, unnamed_periods
from .numbers import read_numbers
from .periods import FiscalYear, calendar_stamps, check_one_table, summary_rows, warn_of_skipped_week
from .rows import SPACES, Kind, Row, text_rows
from .sheets import is_parquet, is_workbook, parquet_rows, workbook_rows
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
    fiscal_year: FiscalYear = None,
) -> pd.Series:
    """Read one time series from a CSV, text, Excel or Parquet file, as it was downloaded or saved.

    The encoding, the separator, the place of the table and the spelling of its numbers and dates are
    worked out from the file. The options are for files that can be read in more than one way, and the
    error says which to pass.

    Parameters
    ----------
    path : str or path-like
        A local file of delimited text, an .xlsx or .xls workbook or a Parquet file, or one of these inside a
        .gz or .zip archive.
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
        or ``"unix"`` for seconds, or milliseconds, since 1970. With a year a row, ``"%Y %m"`` or ``"%Y %q"``
        takes the columns after it as its months or quarters.
    decimal : {".", ","}, optional
        The decimal mark. The other one groups thousands.
    na_values : str, float or list of them, optional
        Marks for a missing value, besides the usual ones.
    sep : str, optional
        The character between cells; ``" "`` stands for any run of spaces.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    sheet_name : str or int, optional
        The sheet of a workbook, by name or by position from 0; or the name of a file in a zip archive.
    header : int or None, optional
        The line of the file that names the columns, counted from 0, or None if there is none.
    skiprows : int or list of int, optional
        The number of leading lines to leave out, or the lines themselves, counted from 0.
    fiscal_year : {"start", "end"}, optional
        Where the months of a year run past December, as April to March do: whether the file names that year
        for the calendar year in which it starts or the one in which it ends.

    Returns
    -------
    pandas.Series
        Floats, oldest first, named after the column, with NaN for missing values. The index is a
        DatetimeIndex (months and quarters are dated by their first day), integers for plain years, or a
        RangeIndex if the file has no dates.

    Raises
    ------
    ValueError
        If the file is damaged, ambiguous or too large. The message names the line, the value and the remedy.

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
    if fiscal_year not in (None, "start", "end"):
        raise ValueError(f"fiscal_year={fiscal_year!r} is neither 'start' nor 'end'")
    options = {
        "column": column,
        "where": where or {},
        "date_column": date_column,
        "dayfirst": dayfirst,
        "date_format": date_format,
        "decimal": decimal,
        "na_values": [na_values] if isinstance(na_values, str | int | float) else na_values,
        "sep": sep,
        "encoding": encoding,
        "sheet_name": sheet_name,
        "header": header,
        "skiprows": skiprows if isinstance(skiprows, int) else list(skiprows),
        "fiscal_year": fiscal_year,
    }
    file = Path(path).expanduser()
    try:
        with without_collection():
            return _read_or_advise(partial(_read, _splitter(file_bytes(file))), options)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None


def _read_or_advise(read: Callable[[Options], pd.Series], options: Options) -> pd.Series:
    try:
        return read(options)
    except RefusalError as refusal:
        with warnings.catch_warnings(
            action="ignore", category=DataWarning
        ):  # of readings that are only tried
            raise ValueError(refusal.worded(options, read)) from None


class _Contents(NamedTuple):
    """The rows of each sheet, where a file that is no workbook has one, and what else the file shows."""

    sheets: dict[str, list[Row]]
    sep: str | None = None
    named: bool = False


def _splitter(data: bytes) -> Callable[[Options], _Contents]:
    """Return a function that splits the file into rows, and does not do it again for each trial of advice."""
    unpack = cache(partial(unpacked, data))
    workbook = cache(workbook_rows)

    @cache
    def split(inner: bytes, encoding: str | None, sep: str | None, decimal: str | None) -> _Contents:
        if is_workbook(inner):
            return _Contents(workbook(inner, len(data)))
        if is_parquet(inner):
            return _Contents({"": parquet_rows(inner)}, named=True)
        rows, sep = text_rows(decode(inner, encoding), sep, decimal, packed=inner is not data)
        return _Contents({"": rows}, sep)

    return lambda o: split(unpack(o["sheet_name"]), o["encoding"], o["sep"], o["decimal"])


def _read(split: Callable[[Options], _Contents], options: Options) -> pd.Series:
    column, header, skiprows = options["column"], options["header"], options["skiprows"]
    sheets, sep, named = split(options)
    rows = sheets[""] if "" in sheets else choose_sheet(sheets, options["sheet_name"], column)
    if skipped := range(skiprows) if isinstance(skiprows, int) else set(skiprows):
        rows = [row for row in rows if row.line - 1 not in skipped]
    whole = None if header is None else dates_across(rows)
    whole = whole or find_table(rows, 0 if named else header, spaced=sep == SPACES)
    if column is None or (isinstance(column, str) and not columns.matches(whole, column)):
        whole = periods_across(whole) or whole
    start = whole.rows[0].line
    whole = replace(whole, above=tuple(takewhile(lambda row: row.line < start, rows)))

    table, values, dates, name = _pick(whole, options)
    index = None
    if dates:
        table, index = _dated(table, dates, options)
        columns.check_one_series(table, index, dates, values)
    else:
        table = _with_empty_lines(table, options["na_values"])

    numeric = (n for n in whole.positions if n not in dates and whole.kind(n) is Kind.NUMBER)
    # Semicolons and dates like 31.01.2024 come from the countries of the decimal comma.
    continental = sep == ";" or (dates and re.match(r"\d\d?\.\d\d?\.\d", table.rows[0].cell(dates[0])))
    numbers = read_numbers(
        table.cells(values),
        table.lines,
        decimal=options["decimal"],
        na_values=options["na_values"],
        neighbours=(cell for n in numeric for cell in whole.cells(n)),
        customary="," if continental else ".",
        dated=bool(dates),
    )
    series = pd.Series(numbers, index=index, name=name)
    if series.isna().all():
        raise ValueError(f"{name!r} has no values; the columns are {listing(table.names)}")
    return series.sort_index()


def _dated(table: Table, dates: list[int], options: Options) -> tuple[Table, pd.Index]:
    """Return the rows at the table's highest frequency, and their dates."""
    date_format = options["date_format"] or evident_format(table, dates)
    stamps = date_cells(table, dates, verbatim=date_format is not None)
    read = partial(read_dates, dayfirst=options["dayfirst"], date_format=date_format)
    try:
        index = read(stamps, table.lines)
    except RefusalError:
        summaries = set() if date_format else summary_rows(table, stamps)
        kept = [n for n in range(len(stamps)) if n not in summaries]
        if summaries and kept:
            columns.check_no_labels(table, dates, kept, summaries)
            table, stamps = replace(table, rows=[table.rows[n] for n in kept]), [stamps[n] for n in kept]
        check_one_table(table, stamps)
        index = read(stamps, table.lines)

    split = date_format is None and has_split_years(table, dates)
    fiscal_year: FiscalYear = "start" if split else options["fiscal_year"]
    if shifted := calendar_stamps(stamps, table.lines, index, fiscal_year, in_parts=len(dates) > 1):
        index = read(shifted, table.lines)
    elif split and index.is_unique:
        raise RefusalError(
            f"line {table.lines[0]}: {table.rows[0].cell(dates[0])!r} is a fiscal year, and the rows do not "
            "show where January falls in it",
            "write calendar dates",
            UNDATED,
        )
    warn_of_skipped_week(stamps, index, date_format)
    return table, index.rename("year" if index.dtype.kind == "i" else "date")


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


def _pick(table: Table, options: Options) -> tuple[Table, int, list[int], str]:
    """Return the rows of the series, the positions of its values and of its dates, and its name."""
    column, date_column = options["column"], options["date_column"]
    labels = {columns.locate(table, key, "where"): label for key, label in options["where"].items()}
    values = name = None
    if isinstance(column, str):
        name = next(iter(columns.matches(table, column).values()), None)
        if name is None and (position := columns.label_column(table, column)) is not None:
            labels[position], name, column = column, column, None
    if column is not None:
        values = columns.locate(table, column, "column")
    table = columns.select(table, labels)

    # A row of nothing but marks keeps the place of a missing value only where no dates do.
    filled = [row for row in table.rows if row.cells[0][:1].isdigit() or not row.is_void]
    dated = replace(table, rows=filled) if 0 < len(filled) < len(table.rows) else table

    if date_column is None:
        dates = find_date_columns(dated, [*labels] if values is None else [*labels, values])
    elif date_column is False:
        dates = []
    else:
        parts = [date_column] if isinstance(date_column, str | int) else date_column
        dates = [columns.locate(table, part, "date_column") for part in parts]
    if values is None:
        taken = [*labels, *dates]
        try:
            values = columns.only_values(table, taken, dated=bool(dates) or date_column is False)
        except RefusalError:
            if not dates or (grid := unnamed_periods(dated, dates, options["date_format"])) is None:
                raise
            *_, period, values = grid.positions
            return grid, values, [*dates, period], name or grid.names[values]
    if date_column is None and not dates:
        check_undated(table, values)
    return dated if dates else table, values, dates, name or table.names[values]


def _with_empty_lines(table: Table, na_values: Collection[str | float] | None) -> Table:
    """Without dates, dropping a missing value would shift every later one, so the user decides."""
    if not table.empty_lines:
        return table
    if "" not in (na_values or ()):
        skipped = [line - 1 for line in table.empty_lines]
        raise RefusalError(
            f"line {table.empty_lines[0]} is empty and there are no dates",
            Advice("pass {} if it is a missing value", "na_values", [""]),
            Advice("{} if it is nothing", "skiprows", skipped)
            if len(skipped) <= FEW
            else "delete such lines",
        )
    rows = table.rows + [Row(line, ("",)) for line in table.empty_lines]
    return replace(table, rows=sorted(rows, key=lambda row: row.line))
