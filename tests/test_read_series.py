"""Ordinary files give the same series as a clean one."""

import numpy as np
import pandas as pd
import pytest

from bayests_pymc._reading import read_series

DAYS = ["2021-03-12", "2021-03-15", "2021-03-16", "2021-03-17"]
VALUES = [1204.5, np.nan, -3.25, 980.0]
CLEAN = "date,price\n2021-03-12,1204.5\n2021-03-15,\n2021-03-16,-3.25\n2021-03-17,980\n"
HEAD, _, BODY = CLEAN.partition("\n")


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, *args, **options)

    return read


def assert_clean(series, name="price"):
    assert series.name == name
    assert series.dtype == float
    assert list(series.index) == list(pd.to_datetime(DAYS))
    np.testing.assert_array_equal(series, VALUES)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert_clean(read(CLEAN.replace("price", "Último €").encode(encoding)), "Último €")


SHAPES = {
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",\n", ",NA\n").replace(",", " ").replace(".", ","),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "trailing separators": CLEAN.replace("\n", ",,\n") + ",,,\n,,,\n",
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "newest first": "\n".join([HEAD, *reversed(BODY.splitlines())]),
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "title": "Prices, 2021\nUpdated,2022-01-05\nDecimals,2\n\n" + CLEAN,
    "dated title": "2022-01-05\n" + CLEAN,
    "comments": '# 12 "readings, daily\n#\n' + CLEAN + "# end\n",
    "header in a comment": "# " + CLEAN,
    "metadata under the header": f"{HEAD}\nUnit,USD\nDecimals,2\nAs of,14.04.2022 16:01\n{BODY}",
    "type codes": f"{HEAD}\n20d,14n\n{BODY}",
    "three headers": f"Field,price\nTicker,^ABC\nDate,\n{BODY}",
    "footer": CLEAN + "Total,2181.25\n\nSource: a bank, 2022\n",
    "repeated header": CLEAN.replace("2021-03-16", f"{HEAD}\n2021-03-16"),
    "row numbers": f",{HEAD}\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.splitlines())),
    "date of download": f"as_of,{HEAD}\n" + "".join(f"2022-01-05,{line}\n" for line in BODY.splitlines()),
    "note over two lines": CLEAN.replace("price", "price,note").replace("980", '980,"a\nb"'),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_of_file(read, shape):
    assert_clean(read(SHAPES[shape]))


@pytest.mark.parametrize(
    "cells",
    [
        ["1,204.50", "n/a", "-3.25", "980"],
        ["1.204,50", ".", "-3,25", "980"],
        ["1\xa0204,5", "..", "\N{MINUS SIGN}3,25", "980,0"],
        ["1'204.5", "#N/A", "-3.25", "+980"],
        ["$ 1,204.50", "-", "($3.25)", "$980"],
        ["1.204,50 €", ":", "-3,25 €", "980 €"],
        ["1204.5%", "NaN", "-3.25%", "980%"],
        ["1.2045K", "null", "-325e-2", "9.8E+02"],
    ],
)
def test_spellings_of_numbers(read, cells):
    assert_clean(read("date,price\n" + "".join(f'{d},"{c}"\n' for d, c in zip(DAYS, cells, strict=True))))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date;x\n2020;4,259\n2021;4,260\n", 4.259),
        ("date,x\n2020,4.259\n2021,4.260\n", 4.259),
        ('date,x,y\n2020,"4,259",1.5\n2021,"4,260",2\n', 4259),
        ('date,x,y\n2020,4.259,"1,5"\n2021,4.260,2\n', 4259),
    ],
)
def test_the_rest_of_the_file_settles_three_digits(read, text, expected):
    assert read(text, "x")[2020] == expected


@pytest.mark.parametrize("column", ["price", " PRICE ", 1, "^ABC"])
def test_ways_to_name_a_column(read, column):
    text = "Field,price,other\nTicker,^ABC,^XYZ\n" + BODY.replace("\n", ",7\n")
    assert_clean(read(text, column), "^ABC" if column == "^ABC" else "price")


def test_numbers_as_names(read):
    assert read("date,1,10\n2020-01-01,1.5,2.5\n2020-01-02,1.6,2.6\n", "10").tolist() == [2.5, 2.6]


@pytest.mark.parametrize(
    "text",
    [
        "x\n8.5\nNA\n7\n",
        'x\n8.5\n""\n7\n',
        "x\n8,5\nNA\n7\n",
        "8.5\nNA\n7\n",
        '"","x"\n"1",8.5\n"2",NA\n"3",7\n',
        '"x"\n"1" 8.5\n"2" NA\n"3" 7\n',
        ",0\n0,8.5\n1,\n2,7\n",
        "t,x\n1,8.5\n2,\n3,7\n",
    ],
)
def test_no_dates(read, text):
    series = read(text)
    assert isinstance(series.index, pd.RangeIndex)
    np.testing.assert_array_equal(series, [8.5, np.nan, 7])


def test_no_header(read):
    assert read("1700.5;  8.3; 1\n1701.5; 18.3; 1\n", 1).to_dict() == {1700: 8.3, 1701: 18.3}


def test_stacked_series(read):
    rows = [("Total", 2019, 5), ("Men", 2019, 2), ("Men", 2020, 3), ("Total", 2020, 7)]
    text = "sex,year,value\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    assert read(text, where={"sex": "total"}).to_dict() == {2019: 5, 2020: 7}
    assert read(text, "Men").to_dict() == {2019: 2, 2020: 3}


@pytest.mark.parametrize("years", ["1990,1991,1992,", "1990 [YR1990],1991 [YR1991],1992 [YR1992]"])
def test_years_across_the_columns(read, years):
    text = f'Updated,2016-05-02\n\nCountry,Code,{years}\nChad,TCD,"",2.5,3,\nPeru,PER,4,5,6,\n'
    series = read(text, "Chad")
    assert (series.name, list(series.index)) == ("Chad", [1990, 1991, 1992])
    np.testing.assert_array_equal(series, [np.nan, 2.5, 3])


def test_quarters_across_the_columns(read):
    series = read("Year,Q1,Q2,Q3,Q4,Annual\n2020,1,2,3,4,10\n2021,5,6,7,8,26\n")
    assert list(series.index) == list(pd.date_range("2020", periods=8, freq="QS"))
    assert series.tolist() == list(range(1, 9))


def test_workbook(tmp_path):
    path = tmp_path / "book.XLSX"
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["Made in", 2021]}).to_excel(book, sheet_name="About", index=False)
        table = pd.DataFrame({"date": pd.to_datetime(DAYS), "price": VALUES})
        table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    assert_clean(read_series(path))


def test_workbook_with_two_tables(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, first in (("North", 1.234), ("South", 5.678)):
            table = pd.DataFrame({"year": [2019, 2020, 2021], "x": [first, "2,5", 987]})
            table.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ValueError, match="sheet_name='North'"):
        read_series(path)
    # A stored number keeps its value beside text that has a decimal comma.
    assert read_series(path, sheet_name="South").tolist() == [5.678, 2.5, 987]
    assert read_series(path, sheet_name=0)[2019] == 1.234
