"""Each setting that a refusal advises, followed on the file that drew it, gives the right series."""

import ast
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayests_pymc import DataWarning, read_series

MONTHS = pd.date_range("2001-01", periods=36, freq="MS")
SETTING = re.compile(r"(\w+)=('[^']*'|\[[^]]*\]|\{[^}]*\}|\w+)")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(
            content if isinstance(content, bytes) else "\n".join(content).encode()
        )
        return read_series(tmp_path / "file", **options)

    return read


@pytest.fixture
def follow(read):
    def follow(content, cause, **options):
        """The series that each piece of advice leads to, through any further refusals."""
        with pytest.raises(ValueError, match=cause) as refusal:
            read(content, **options)
        found = []
        for name, setting in SETTING.findall(str(refusal.value).partition("; ")[2]):
            advised = options | {name: ast.literal_eval(setting)}
            try:
                found.append(read(content, **advised))
            except ValueError:
                found += follow(content, ".", **advised)
        return found

    return follow


def ranks(count):
    return [n + 0.5 for n in range(count)]


def assert_ranks(series, index):
    assert list(series.items()) == list(zip(index, ranks(len(index)), strict=True))


def lines(head, stamps):
    return [head, *(f"{stamp},{n}.5" for n, stamp in enumerate(stamps))]


MMWR = [(2014, week) for week in range(40, 54)] + [(2015, week) for week in range(1, 20)]


@pytest.mark.parametrize(
    ("head", "form", "options"),
    [
        ("year,week,x", "{},{}", {}),
        ("date,x", "{}-W{:02}", {}),
        ("week,x", "{}{:02}", {"column": "x"}),
        ("date,x", "{}-{:02}", {}),
        ("date,x", "{}/{:02}", {"date_format": "%G/%V"}),
    ],
)
def test_a_week_53_that_iso_lacks_is_never_dropped(follow, head, form, options):
    (series,) = follow(lines(head, (form.format(*week) for week in MMWR)), "53.*MMWR", **options)
    assert_ranks(series, range(len(MMWR)))


def test_a_week_0_is_never_dropped(follow):
    weeks = lines("year,week,x", (f"{year},{week}" for year in (2017, 2018) for week in range(53)))
    (series,) = follow(weeks, "W0' is a week that the ISO calendar lacks")
    assert_ranks(series, range(106))


def test_stacked_series_are_never_run_together_for_want_of_dates(follow):
    weeks = lines("place,year,week,x", (f"{place},{year},{week}" for year, week in MMWR for place in "AB"))
    assert follow(weeks, "pick one series in where") == []
    (series,) = follow(weeks, "MMWR", where={"place": "B"})
    assert series.tolist() == ranks(2 * len(MMWR))[1::2]
    seasons = lines("place,date,x", (f"{place},Fall {year}" for year in range(2010, 2020) for place in "AB"))
    assert follow(seasons, "pick one series in where") == []


def test_weeks_that_pass_over_an_iso_week_53_are_doubted(read):
    weeks = lines("year,week,x", (f"{year},{week}" for year in (2015, 2016) for week in range(1, 53)))
    with pytest.warns(DataWarning, match="lacks week 53 of 2015.*date_column=False"):
        read(weeks)
    assert_ranks(read(weeks, date_column=False), range(104))


def grid(names, count, totals=0):
    values = np.reshape(ranks(3 * count), (3, count))
    body = [",".join(map(str, [2001 + n, *row, *[99.5] * totals])) for n, row in enumerate(values)]
    return [",".join(map(str, ["Year", *names])), *body] if names else body


@pytest.mark.parametrize(
    ("names", "count", "totals"),
    [
        (range(1, 13), 12, 0),
        ([*range(1, 13), "Annual"], 12, 1),
        ([*range(1, 13), "win", "spr", "sum", "aut", "year"], 12, 5),
        ("JFMAMJJASOND", 12, 0),
        (["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"], 12, 0),
        ([f"value_{n:02}" for n in range(1, 13)], 12, 0),
        (None, 12, 0),
        (None, 12, 1),
        (range(1, 5), 4, 0),
    ],
)
def test_a_grid_of_years_by_periods_is_not_thinned_to_its_first_column(follow, names, count, totals):
    (series,) = follow(grid(names, count, totals), "of each year")
    assert_ranks(series, MONTHS[:: 12 // count])


def test_numbered_months_that_start_in_april_keep_their_numbers(follow):
    by_start, by_end = follow(grid([*range(4, 13), 1, 2, 3], 12), "of each year")
    assert_ranks(by_start, MONTHS.shift(3))
    assert_ranks(by_end, MONTHS.shift(-9))


@pytest.mark.parametrize("names", ["Winter Spring Summer Autumn", "Jan-Mar Apr-Jun Jul-Sep Oct-Dec"])
def test_no_one_season_of_a_grid_of_years_is_advised(follow, names):
    assert follow(grid(names.split(), 4), "time within each row") == []


def test_whole_dates_in_the_order_of_a_fiscal_year_are_read_as_written(read):
    written = [at.replace(year=at.year - (at.month < 4)) for at in MONTHS.shift(3)]
    content = lines("date,x", (at.date() for at in written))
    with pytest.warns(DataWarning, match="fiscal_year='start'"):
        assert_ranks(read(content)[written], written)
    assert_ranks(read(content, fiscal_year="start"), MONTHS.shift(3))


def test_twelve_unknown_names_may_be_months_or_series(follow):
    months, first = follow(
        grid(["sty", "lut", "mar", "kwi", "maj", "cze", "lip", "sie", "wrz", "paz", "lis", "gru"], 12),
        "if each is",
    )
    assert_ranks(months, MONTHS)
    assert first.tolist() == ranks(36)[::12]


def test_named_months_are_read_beside_quarters_or_without_the_rest(read):
    names = list(MONTHS[:12].strftime("%b"))
    assert_ranks(read(grid([*names, "Q1", "Q2", "Q3", "Q4"], 12, 4)), MONTHS)
    assert_ranks(read(grid(names[4:9], 5)), MONTHS[MONTHS.month.isin(range(5, 10))])


@pytest.mark.parametrize("names", [[f"H{n}" for n in range(1, 25)], [f"{n:02}:00" for n in range(24)]])
def test_no_one_hour_of_a_grid_of_days_is_advised(follow, names):
    days = [",".join([f"2020-01-{day}", *map(str, ranks(24))]) for day in range(13, 20)]
    assert follow([",".join(["Date", *names]), *days], "time within each row") == []


def workbook(**sheets):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def table(name, sign=1):
    return [("Date", name), *((at, sign * value) for at, value in zip(MONTHS, ranks(36), strict=True))]


@pytest.mark.parametrize("title", ["Contents", "Tables"])
def test_a_sheet_of_contents_is_neither_read_nor_advised(read, follow, title):
    contents = [("Table", "Title", "Page"), (1, "Net sales", 2), (2, "Costs", 3), (3, "Staff", 4)]
    book = workbook(**{title: contents}, T1=table("Net\nsales"), T2=table("Costs", -1))
    assert_ranks(read(book, column="Net sales"), MONTHS)
    assert_ranks(-read(book, column="costs"), MONTHS)
    (series,) = follow(book, "3 sheets")
    assert_ranks(series, MONTHS)
    assert follow(book, "'Staff' names no series", column="Staff") == []


def test_a_title_far_above_the_data_names_its_column(read):
    head = ["Title,Sales,Costs", "Unit,t,t", "", "Release date,04-Mar-2024,04-Mar-2024", "Series ID,X1,X2"]
    content = [*head, *lines("", MONTHS.strftime("%Y-%m,7"))[1:]]
    assert_ranks(read(content, column="Costs"), MONTHS)
    assert read(content, column=2).name == "X2"


@pytest.mark.parametrize("body", [lines("date,x", MONTHS.date), grid(list(MONTHS[:12].strftime("%b")), 12)])
def test_a_title_that_names_no_column_is_not_denied(read, body):
    with pytest.raises(ValueError, match=r"'Sales' is on line 1, but .* its columns are"):
        read(["Sales of coal", *body], column="Sales")


HOURS = pd.date_range("2022-01-13", periods=30, freq="h")
WEEKS = pd.date_range("2022-01-13", periods=30, freq="7D")


@pytest.mark.parametrize(
    ("index", "start", "join", "end"),
    [
        (HOURS, "%d.%m.%Y %H:%M", " - ", "%d.%m.%Y %H:%M"),
        (HOURS[:9], "%Y-%m-%d %H:%M", "-", "%H:%M"),
        (HOURS, "%Y-%m-%dT%H:%M", "/", "%Y-%m-%dT%H:%M"),
        (WEEKS, "%Y-%m-%d", "/", "%Y-%m-%d"),
        (WEEKS, "%d/%m/%Y", " to ", "%d/%m/%Y"),
        (MONTHS[::3], "%b %Y", " \N{EN DASH} ", "%b %Y"),
    ],
)
def test_an_interval_is_dated_by_its_start(read, index, start, join, end):
    content = lines("when,x", index.strftime(start) + join + index.shift(1).strftime(end))
    for date_format in None, start, start + join + end:
        assert_ranks(read(content, date_format=date_format), index)


@pytest.mark.parametrize("form", ["[{0}, {0})", "{0} ~ {0}", "{0} - {0} (CET/CEST)"])
def test_the_format_of_the_whole_cell_reads_any_interval(read, form):
    start, end = (index.strftime("%d.%m.%Y %H:%M") for index in (HOURS, HOURS.shift(1)))
    cells = [f'"{form.replace("0", "").format(*ends)}"' for ends in zip(start, end, strict=True)]
    date_format = form.format("%d.%m.%Y %H:%M")
    assert_ranks(read(lines("when,x", cells), date_format=date_format), HOURS)
    cells[-1] = cells[-1].replace("14.01", "44.01", 1)  # its end must not pass for its start
    with pytest.raises(ValueError, match=r"line 31: .* does not match"):
        read(lines("when,x", cells), date_format=date_format)


def test_no_one_hour_of_a_column_of_intervals_is_advised(follow):
    content = lines("day,slot,x", HOURS.strftime("%Y-%m-%d,%H - ") + HOURS.shift(1).strftime("%H"))
    (series,) = follow(content, "count the time")
    assert_ranks(series, range(len(HOURS)))


def test_intervals_that_are_not_read_get_advice_that_works(follow):
    days = lines("when,x", (f"0{day}/02/2024 - 0{day + 1}/02/2024" for day in range(1, 9)))
    assert {f"{series.index[-1]:%b %d}" for series in follow(days, "ambiguous")} == {"Feb 08", "Aug 02"}
    quarters = lines("when,x", (f"Jan-Mar {year}" for year in range(2000, 2009)))
    assert follow(quarters, "date_format='%b-%b %Y' repeats a field", date_format="%b-%b %Y") == []


def test_a_format_reads_dates_before_1677(read):
    years = pd.date_range("1670", periods=12, freq="YS", unit="s")
    assert_ranks(read(lines("date,x", years.strftime("%d|%m|%Y")), date_format="%d|%m|%Y", sep=","), years)


@pytest.mark.parametrize(
    ("values", "code"), [([12, 5, 1, -1, 0, -1, 3, 15, 22, 8, 17, 9], -1), ([499, 549, 599, 999] * 4, 999)]
)
def test_a_value_that_only_may_be_a_code_is_read_with_a_warning(read, values, code):
    content = ["date,x", *(f"{at:%Y-%m},{value}" for at, value in zip(MONTHS, values, strict=False))]
    with pytest.warns(DataWarning, match=rf"na_values=\[{code}\] if it is a code"):
        assert read(content).tolist() == values
    assert read(content, na_values=[]).tolist() == values
    assert read(content, na_values=[code]).dropna().tolist() == [x for x in values if x != code]


def test_a_code_that_recurs_below_rainfall_is_refused(follow):
    rain = [0, 0.4, 12.5, -1, 0, -1, 3.1, -1, 0, 7.2]
    missing, _ = follow(["year,x", *(f"{2000 + n},{x}" for n, x in enumerate(rain))], "looks like a code")
    assert missing.isna().sum() == 3
