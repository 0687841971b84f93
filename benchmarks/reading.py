"""CPU time of `read_series` over that of `pd.read_csv` with dates, and the time taken to refuse huge files."""

import argparse
import gzip
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

import bayests_pymc as bts


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few timings."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def long_files(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """A name, a table, and the options with which pandas both writes and reads it."""
    rng = np.random.default_rng(0)
    minutes = pd.date_range("2020", periods=rows, freq="min", name="time")
    values = rng.normal(100, 10, (rows, 6)).round(3)
    wide = pd.DataFrame(values, minutes, columns=["y", *"abcde"])
    narrow = wide[["y"]]
    yield "ISO times, one column", narrow, {}
    yield "ISO times, six columns", wide, {}
    yield "ISO times with offsets", narrow.tz_localize("UTC"), {}
    yield "ISO days", narrow.set_axis(pd.date_range("1700", periods=rows, unit="s", name="time")), {}
    yield "day first, decimal comma", narrow, {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
    yield "month first, a.m. and p.m.", narrow, {"date_format": "%m/%d/%Y %I:%M %p"}


def huge_files(folder: Path) -> Iterator[tuple[str, Path]]:
    row, path = b"2020-01-01 00:00:00,100.125\n", folder / "huge"
    for name, content in {
        "200 MB of CSV in a .gz": lambda: gzip.compress(row * 7_200_000, 1),
        "5 million rows in a .gz": lambda: gzip.compress(row * 5_000_000, 1),
        "36 million cells in a .gz": lambda: gzip.compress((b"1.5," * 399 + b"1.5\n") * 90_000, 1),
        "one line of 50 MB": lambda: b"1.25," * 10_000_000,
    }.items():
        path.write_bytes(content())
        yield name, path
    book = openpyxl.Workbook()
    for year in range(2000, 2020):
        book.active.append([year, year / 7])
    book.active["XFD1048576"] = "x"
    book.save(path)
    yield "a stray cell at XFD1048576", path


def answer(path: Path) -> None:
    with suppress(ValueError):
        bts.read_series(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--no-huge", action="store_true", help="leave out the files that are over the limits")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for name, table, options in long_files(args.rows):
            table.to_csv(path, **options)
            np.testing.assert_array_equal(bts.read_series(path, "y"), table["y"])
            theirs = seconds(partial(pd.read_csv, path, index_col=0, parse_dates=True, **options))
            ours = seconds(partial(bts.read_series, path, "y"))
            print(f"{name:28} {ours:5.2f} s, pandas {theirs:5.2f} s, ratio {ours / theirs:4.1f}", flush=True)
        for name, path in () if args.no_huge else huge_files(Path(folder)):
            print(f"{name:28} {seconds(partial(answer, path), 1):5.2f} s to an answer", flush=True)


if __name__ == "__main__":
    main()
