"""Archives, Parquet and workbooks, and the limits on size."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayests_pymc._reading import files, read_series
from bayests_pymc.exceptions import DataWarning

MONTHS = pd.date_range("2020-01", periods=30, freq="MS", unit="us", name="date")
SERIES = pd.Series(np.arange(30) + 0.125, MONTHS, name="x").mask(MONTHS == "2020-05")
CSV = SERIES.to_csv().encode()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return stream.getvalue()


def workbook(rows, **cells):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(stream)
    return stream.getvalue()


def sheet(**cells):
    return workbook([("date", "x"), *SERIES.astype(object).where(SERIES.notna(), None).items()], **cells)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "download").write_bytes(content)
        return read_series(tmp_path / "download", **options)

    return read


CONTENTS = {
    "gzip": lambda: gzip.compress(CSV),
    "zip": lambda: zipped(data=CSV),
    "zip with notes": lambda: zipped(Metadata_data="a,1", data=CSV, README="Notes"),
    "zipped workbook": lambda: zipped(data=sheet()),
    "stray cell": lambda: sheet(XFD1048576="x"),
    "stray cell beside the data": lambda: sheet(XFD5="x"),
    "parquet": lambda: SERIES.to_frame().to_parquet(),
    "parquet of periods": lambda: SERIES.to_period().astype("float32").to_frame().to_parquet(),
    "parquet with labels": lambda: SERIES.reset_index().assign(place="Lima", tags=[[1]] * 30).to_parquet(),
}


@pytest.mark.parametrize("kind", CONTENTS)
def test_kinds_of_file(read, kind):
    pd.testing.assert_series_equal(read(CONTENTS[kind]()), SERIES, check_freq=False)


def test_an_empty_cell_of_an_undated_sheet_is_not_dropped(read):
    content = workbook([["x"], [1.5], [], [2.5]])
    with pytest.raises(ValueError, match="line 3 is empty"):
        read(content)
    np.testing.assert_array_equal(read(content, na_values=[""]), [1.5, np.nan, 2.5])


def test_days_and_times_in_two_columns_of_a_sheet(read):
    hours = pd.date_range("2020-01-01 22:00", periods=5, freq="h")
    content = workbook([("day", "time", "x"), *((at.date(), at.time(), at.hour) for at in hours)])
    assert read(content).to_dict() == {at: at.hour for at in hours}


def test_an_archive_of_several_files(read):
    content = zipped(north=CSV, south=(2 * SERIES).to_csv())
    with pytest.raises(ValueError, match=r"sheet_name='north\.csv'"):
        read(content)
    assert read(content, sheet_name="south.csv").iloc[0] == 0.25


@pytest.mark.parametrize("kind", ["gzip", "zip", "stray cell", "parquet"])
def test_a_download_that_was_cut_short(read, kind):
    content = CONTENTS[kind]()
    with pytest.raises(ValueError, match="a readable"):
        read(content[: len(content) // 2])


def test_parquet_without_pyarrow(read, monkeypatch):
    content = CONTENTS["parquet"]()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"needs pyarrow.*\[parquet\]"):
        read(content)


@pytest.mark.parametrize(
    ("content", "unit", "limit"),
    [
        (lambda: gzip.compress(CSV * 100), "bytes", 5000),
        (lambda: zipped(data=CSV * 100), "bytes", 5000),
        (lambda: workbook([[f"{n}" + "x" * 30_000] for n in range(20)]), "bytes", 10_000),
        (lambda: workbook([[n, *[None] * 2000, n] for n in range(20)]), "cells", 50),
        (lambda: b"1.5," * 20, "columns", 10),
        (CONTENTS["gzip"], "characters", 10),
        (CONTENTS["gzip"], "columns", 1),
        *((make, "rows", 20) for make in (CONTENTS["gzip"], sheet, CONTENTS["parquet"])),
        *((make, "cells", 50) for make in (CONTENTS["gzip"], CONTENTS["parquet"])),
    ],
)
def test_limits(read, monkeypatch, content, unit, limit):
    monkeypatch.setitem(files.LIMITS, unit, limit)
    with pytest.raises(ValueError, match=f"over the limit of {limit:,} {unit}"):
        read(content())


@pytest.mark.parametrize("content", [lambda: CSV, sheet])
def test_a_file_that_is_large_on_disk_is_read_with_a_warning(read, monkeypatch, content):
    monkeypatch.setattr(
        files, "LIMITS", dict.fromkeys(files.LIMITS, 1) | {"rows": 1 if content() == CSV else 99}
    )
    with pytest.warns(DataWarning, match="quicker to read it with pandas"):
        pd.testing.assert_series_equal(read(content()), SERIES, check_freq=False)
