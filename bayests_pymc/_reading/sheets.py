"""Turn the typed cells of a workbook or a Parquet file into rows."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate, count, pairwise

import pandas as pd

from .files import check_size
from .numbers import Stored
from .patterns import JOINT
from .rows import Row

# A longer run of empty rows or columns lies between a table and a stray cell, and is cut short.
_LONGEST_GAP, _WIDEST_GAP = 10_000, 100
_USUAL_PACKING = 30  # A generous judgement of how many times a real workbook grows when it is unpacked.


def is_workbook(data: bytes) -> bool:
    """Go by content, because many downloads named .xls are text."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data[:1000]


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions, never values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            yield
    except Exception as error:  # Each engine has errors of its own for a damaged file.
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise ValueError(f"the file is not a readable {kind} ({reason}); save it again, or as CSV") from error


def workbook_rows(data: bytes, stored: int) -> dict[str, list[Row]]:
    """Return the rows of each sheet, of a file that takes `stored` bytes on disk."""
    if not data.startswith(b"PK"):
        with _opening("Excel workbook"):
            frames = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
        return {name: _sheet_rows(name, frame.to_numpy().tolist(), stored) for name, frame in frames.items()}

    import openpyxl

    with _opening("Excel workbook"):
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_size(size, "bytes", "the unpacked workbook", allowed=_USUAL_PACKING * stored)
    with _opening("Excel workbook"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)

    def values(name: str) -> Iterator[Sequence[object]]:
        with _opening("Excel workbook"):
            # Otherwise, as in pandas, every row is filled out to the sheet's farthest cell.
            book[name].reset_dimensions()
            yield from book[name].iter_rows(values_only=True)

    sheets = {}
    with closing(book):
        for sheet in book.worksheets:
            sheets[sheet.title] = _sheet_rows(sheet.title, values(sheet.title), stored)
    return sheets


def _sheet_rows(name: str, records: Iterable[Sequence[object]], stored: int) -> list[Row]:
    """Return rows of equal length, without the empty columns on the left. A lone cell widens no other row."""
    filled: dict[int, dict[int, str]] = {}
    line = seen = 0
    for line, values in enumerate(records, start=1):
        if values or not line % _LONGEST_GAP:
            seen += len(values)
            check_size(line, "rows", f"sheet {name!r}")
            check_size(
                seen,
                "cells",
                f"sheet {name!r}, whose row {line:,} has {len(values):,} columns,",
                allowed=stored,
            )
            if values.count(None) < len(values):
                cells = {n: _text(value) for n, value in enumerate(values) if value is not None}
                filled[line] = {n: cell for n, cell in cells.items() if cell}
    filled = {line: cells for line, cells in filled.items() if cells}
    used = sorted(set().union(*filled.values()))
    steps = (min(later - earlier, _WIDEST_GAP) for earlier, later in pairwise(used))
    place = dict(zip(used, accumulate(steps, initial=0), strict=False))
    width = max((place[max(cells)] for cells in filled.values() if len(cells) > 1), default=0) + 1
    rows: list[Row] = []
    empty = ("",) * width
    for line, cells in filled.items():
        check_size(
            len(rows) * width, "cells", f"sheet {name!r}, which is {width:,} columns wide,", allowed=stored
        )
        first = rows[-1].line + 1 if rows else 1
        rows += [Row(n, empty) for n in range(first, min(line, first + _LONGEST_GAP))]
        texts = [""] * max(width, place[max(cells)] + 1)
        for n, cell in cells.items():
            texts[place[n]] = cell
        rows.append(Row(line, tuple(texts)))
    return rows


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0")) if value == value else "#N/A"
    return str(value).replace(JOINT, "").strip()


def parquet_rows(data: bytes) -> list[Row]:
    """Return the columns' names as line 1, and the records under them."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "reading Parquet needs pyarrow; install it with: pip install 'bayests-pymc[parquet]'"
        ) from None
    with _opening("Parquet file"):
        about = parquet.read_metadata(io.BytesIO(data))
    check_size(about.num_rows, "rows")
    check_size(about.num_columns, "columns")
    check_size(about.num_rows * about.num_columns, "cells")
    size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    check_size(size, "bytes", "the unpacked file")
    with _opening("Parquet file"):
        # A label is kept once, however many rows repeat it.
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", read_dictionary=about.schema.names)
        if (
            any(frame.index.names)
            or frame.index.dtype.kind != "i"
            or frame.index.isin(range(1500, 2200)).all()
        ):
            frame = frame.reset_index(allow_duplicates=True)
    columns = [_column_text(column) for _, column in frame.items()]
    names = tuple(" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame)
    return [Row(1, names), *map(Row, count(2), zip(*columns, strict=True))]


def _column_text(column: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(column.map(str) if column.dtype == object and _nested(column) else column)
    if distinct.dtype.kind == "M":
        texts = distinct.astype(str).tolist()
    else:
        exact = pd.api.types.infer_dtype(distinct) == "decimal"
        texts = list(map(_text, (distinct.astype(float) if exact else distinct).tolist()))
    texts.append("NA")  # The code of a missing value is -1.
    return [texts[code] for code in codes.tolist()]


def _nested(column: pd.Series) -> bool:
    return not all(map(pd.api.types.is_scalar, column))
