"""An ambiguous or damaged file is refused in one line, and the option that the line names settles it."""

import pandas as pd
import pytest

from bayests_pymc._reading import read_series


def dated(*cells):
    return "date,x\n" + "".join(f"2020-01-{day},{cell}\n" for day, cell in enumerate(cells, start=13))


def counted(*dates):
    return "date,x\n" + "".join(f"{date},{n}.5\n" for n, date in enumerate(dates))


def refusal(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError, match=f"^{path.name}: [^\n]*$") as error:
        read_series(path, **options)
    return str(error.value)


@pytest.mark.parametrize(
    ("content", "place", "option", "values"),
    [
        (dated('"1,234"', '"2,345"'), "line 2: '1,234'", {"decimal": "."}, [1234, 2345]),
        (dated('"1,234"', '"2,345"'), "line 2: '1,234'", {"decimal": ","}, [1.234, 2.345]),
        (dated(987, "1.002"), "line 3: '1.002'", {"decimal": ","}, [987, 1002]),
        ("date;x\n2020;14.847\n2021;14.850\n", "line 2: '14.847'", {"decimal": ","}, [14847, 14850]),
        (dated(1.5, "about 2", 3), "line 3: 'about 2'", {"na_values": ["about 2"]}, [1.5, 3]),
        (dated("2..5", 1.5, 3), "line 2: '2..5'", {"skiprows": [1]}, [1.5, 3]),
        (dated(1.5, "inf"), "line 3: 'inf'", {"skiprows": [2]}, [1.5]),
        (dated(1.5, "12.3¹"), "line 3: '12.3¹'", {"skiprows": [2]}, [1.5]),
        (dated("5%", "6%", 0.07), "line 4: '0.07'", {"na_values": ["0.07"]}, [5, 6]),
        (dated(1.5, "-999.0", 3), "line 3: '-999.0'", {"na_values": [-999]}, [1.5, 3]),
        (dated(1.5, -999, 3), "line 3: '-999'", {"na_values": []}, [1.5, -999, 3]),
        ("year,x,note\n2019,1,234.5,\n2020,987.5,\n", "line 2", {"skiprows": [1]}, [987.5]),
        ("x,when\n3.5,Fall 21\n4.5,Fall 20\n", "line 2: 'Fall 21'", {"date_column": False}, [3.5, 4.5]),
        (dated(2, "3,5", 4), "line 3", {"skiprows": [2]}, [2, 4]),
        (dated(2, 3) + "2020-01-14,4\n", "line 4: the date '2020-01-14'", {"skiprows": [3]}, [2, 3]),
        (dated(2, 3) + "2020-02-30,4\n", "line 4: '2020-02-30'", {"skiprows": [3]}, [2, 3]),
        (dated(2, 3) + "2020-O1-15,4\n", "line 4: '2020-O1-15'", {"skiprows": [3]}, [2, 3]),
        (dated(2, 3) + "Annual\n2020,5\n", "line 5: '2020'", {"skiprows": [4]}, [2, 3]),
        ("year,x\n2019,2\n2020,3\n2021?,4\n", "line 4: '2021?'", {"skiprows": [3]}, [2, 3]),
        ("x\nabout 2\n3.5\n4\n", "line 2: 'about 2'", {"skiprows": [1]}, [3.5, 4]),
        ("x\n3.5\n4\n5 or so\n", "line 4: '5 or so'", {"skiprows": [3]}, [3.5, 4]),
        ("x\n3.5\n\n4\n", "line 3", {"skiprows": [2]}, [3.5, 4]),
        ("0\n3.5\n4.5\n", "line 1: '0'", {"header": 0}, [3.5, 4.5]),
        ("0\n3.5\n4.5\n", "line 1: '0'", {"header": None}, [0, 3.5, 4.5]),
        ("2001,5\n2002,7\n", "line 1: '2001,5'", {"sep": ","}, [5, 7]),
        ("2001,5\n2002,7\n", "line 1: '2001,5'", {"sep": ";"}, [2001.5, 2002.7]),
        ("year,a,b\n2019,2,4\n2020,3,5\n", "'a', 'b'", {"column": "a"}, [2, 3]),
        ("id,year,x\nA,2019,2\nA,2020,3\nB,2019,4\n", "line 4", {"where": {"id": "A"}}, [2, 3]),
        ("country,year,x\nA,2019,2\nB,2020,3\n", "'A', 'B'", {"where": {"country": "A"}}, [2]),
        ("a,b,x\n2020-01,2021-02,2\n2020-02,2021-01,3\n", "'a', 'b'", {"date_column": "a"}, [2, 3]),
        (counted("Spring 21", "Autumn 20"), "line 2: 'Spring 21'", {"date_column": False}, [0.5, 1.5]),
        (counted(*(f"Nov {day}" for day in range(13, 15))), "'Nov 13'", {"date_column": False}, [0.5, 1.5]),
        (dated(2, 3).replace("x", "Цена").encode("cp1251"), "line 1", {"encoding": "cp1250"}, [2, 3]),
    ],
)
def test_the_named_option_settles_the_values(tmp_path, content, place, option, values):
    path = tmp_path / "series.csv"
    message = refusal(path, content)
    ((name, setting),) = option.items()
    assert place in message
    assert f"{name}={setting!r}" in message
    assert read_series(path, **option).dropna().tolist() == values


@pytest.mark.parametrize(
    ("dates", "option", "last"),
    [
        ([f"0{n}/02/2024" for n in range(1, 9)], {"dayfirst": True}, "2024-02-08"),
        ([f"0{n}/02/2024" for n in range(1, 9)], {"dayfirst": False}, "2024-08-02"),
        ([f"01/07/{year}" for year in range(1990, 1999)], {"dayfirst": True}, "1998-07-01"),
        ([f"20-01-{day}" for day in range(13, 20)], {"date_format": "%y-%m-%d"}, "2020-01-19"),
        (["Jan 16", "Feb 16", "Mar 16", "Apr 16"], {"date_format": "%b %y"}, "2016-04-01"),
        ([45292, 45293], {"date_format": "excel"}, "2024-01-02"),
        ([1704067200, 1704153600], {"date_format": "unix"}, "2024-01-02"),
    ],
)
def test_the_named_option_settles_the_dates(tmp_path, dates, option, last):
    path = tmp_path / "series.csv"
    message = refusal(path, counted(*dates))
    ((name, setting),) = option.items()
    assert f"{name}={setting!r}" in message
    assert any(f"line {line}: " in message and f"'{date}'" in message for line, date in enumerate(dates, 2))
    assert read_series(path, **option).index[-1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "no data"),
        ("date,x\n", {}, "no numbers"),
        ("<!DOCTYPE html>\n<p>404</p>", {}, "web page"),
        (b"PK\x03\x04 cut short", {}, "not a readable Excel workbook"),
        (b"\x1f\x8b\x08\x00\x00\xff", {}, "neither text nor"),
        (dated(1, '"2', 3, 4), {}, "line 3: a quotation mark"),
        (dated(1.5, '"2,5"'), {}, "line 3: '2,5' does not have the column's decimal mark"),
        ("year;x;n\n2019;4,259;1.0\n", {"column": "x"}, "line 2: '4,259' is ambiguous"),
        (dated(1.5, 2), {"decimal": ","}, "line 2: '1.5'"),
        (dated(1.5, 2), {"column": "y"}, "its columns are 'date', 'x'"),
        (dated(1.5, 2), {"date_format": "%d/%m/%Y"}, "line 2: '2020-01-13' does not match"),
        (dated(1.5, 2), {"encoding": "utf-99"}, "unknown"),
        (counted("13/01/2020", "01/14/2020"), {}, "line 3: '01/14/2020'"),
        (counted("2020-01-12", "13/01/2020"), {}, "line 3: '13/01/2020'"),
        (counted("13/01/2020", "14/01/2020"), {"dayfirst": False}, "with dayfirst=False"),
        ("year,x,x\n2019,1,2\n2020,3,4\n", {"column": "x"}, "2 columns are named 'x'"),
        ("year a b\n2019 1 2\n2020 3\n2021 5 6\n", {"column": "a"}, "line 3: .* 2 cells where 3"),
    ],
)
def test_damage_is_named(tmp_path, content, options, cause):
    path = tmp_path / "series.csv"
    refusal(path, content, **options)
    with pytest.raises(ValueError, match=cause):
        read_series(path, **options)
