"""Dates in odd places, other frequencies, fiscal years, flags and codes: the right series, or the true cause."""

import re

import numpy as np
import pandas as pd
import pytest

from bayests_pymc._reading import read_series

MONTHS = pd.date_range("2019-01", periods=36, freq="MS")
WEEKS = pd.date_range("2020-11-02", periods=20, freq="7D")
DAYS = pd.date_range("2019-12-10", periods=40)
HOURS = pd.date_range("2019-12-30", periods=60, freq="h")
HALF_HOURS = pd.date_range("2019-12-30", periods=100, freq="30min")
WATER = pd.date_range("2018-10", periods=36, freq="MS")


def rows(index, form, sep=","):
    """A line for each date, whose value is its rank."""
    return [f"{form(at) if callable(form) else at.strftime(form)}{sep}{n}.5" for n, at in enumerate(index)]


@pytest.fixture
def read(tmp_path):
    def read(lines, *args, **options):
        path = tmp_path / "series.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_series(path, *args, **options)

    return read


@pytest.fixture
def refusal(read):
    def refusal(lines, *args, **options):
        with pytest.raises(ValueError, match=r"^series\.csv: ") as error:
            read(lines, *args, **options)
        return str(error.value)

    return refusal


def assert_ranks(series, index):
    assert list(series.index) == list(index)
    assert series.tolist() == [n + 0.5 for n in range(len(index))]


def spanish(at):
    return f"{at:%d/%m/%Y %I:%M:%S} {'a' if at.hour < 12 else 'p'}.\xa0m."


@pytest.mark.parametrize(
    ("names", "form", "index"),
    [
        ("station,obs", "433,%Y%m%d", DAYS),
        ("station,obs", "433,%Y%m", MONTHS),
        ("", "%Y,%m,%d", DAYS),
        ("", "%d,%m,%Y", DAYS),
        ("", "%m,%d,%Y", DAYS),
        ("", "%y,%m,%d", DAYS),
        ("", "433,%Y,%m,%d,%H", HOURS),
        ("", "%Y,%m,%d,%H,%M", HALF_HOURS),
        ("Rok,Miesiac,Dzien", "%Y,%m,%d", DAYS),
        ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", HALF_HOURS),
        ("YEAR,DOY", "%Y,%j", DAYS),
        ("Year,Week", "%G,%V", WEEKS),
        ("yearweek", "%G%V", WEEKS),
        ("year_week", "%G-%V", WEEKS[10:]),
        ("<DATE>,<TIME>", "%Y%m%d,%H%M%S", HALF_HOURS),
        ("date,time,half", "%Y-%m-%d,%I:%M,%p", HALF_HOURS),
        ("date", "%m/%d/%Y %I%p", HOURS),
        ("date", spanish, HOURS),
        ("date", "%Y-%m-%dT%H", HOURS),
        ("when", "%Y%m%d%H%M", HALF_HOURS),
        ("when", lambda at: at.value // 10**6, HOURS),
        ("when", lambda at: at.value, HOURS),
        ("timestamp", lambda at: at.value // 10**9, HOURS),
        ("date", lambda at: f"{at:%Y-%m}" + " (p)" * (at.year == 2021), MONTHS),
    ],
)
def test_dates_are_found_wherever_they_are(read, names, form, index):
    lines = rows(index, form)
    for body in (lines, lines[::-1]):
        assert_ranks(read([f"{names},x"] * bool(names) + body, lines[0].count(",")), index)


@pytest.mark.parametrize(
    ("form", "index"),
    [
        (lambda at: f"{at.year + at.day_of_year / 366:.4f}", DAYS),
        (lambda at: f"7,{(at - pd.Timestamp('1899-12-30')).days}", DAYS),
        (lambda at: at.value // 10**9, DAYS),
        ("%G%V", WEEKS),
        ("%Y,%j", DAYS[:20]),
        ("%Y%m%d,%H%M%S", HOURS[:20]),
    ],
)
def test_numbers_that_may_be_dates_are_not_passed_over(refusal, form, index):
    lines = rows(index, form)[::-1]
    assert "date" in refusal(lines, lines[0].count(","))


def test_unix_time_in_any_unit(read):
    for unit in (1, 10**3, 10**6, 10**9):
        assert_ranks(read(rows(HOURS, lambda at, unit=unit: at.value // unit), date_format="unix"), HOURS)


@pytest.mark.parametrize(
    ("names", "month", "year"),
    [
        ("Year,Period", "%Y,M%m", "%Y,M13"),
        ("Year,Month", "%Y,%m", "%Y,13"),
        ("Year,Month", "%Y,%b", "%Y,Annual"),
        ("Year,Month", "%Y,%B", ",Total"),
        ("YYYYMM", "%Y%m", "%Y13"),
        ("Month", "%b %Y", "Annual average"),
        ("Month", "%b-%y", "%Y"),
        ("Month", "%Y-%m-%d", "%Y"),
    ],
)
def test_annual_rows_among_months(read, names, month, year):
    lines = [f"{names},x"]
    for at, line in zip(MONTHS, rows(MONTHS, month), strict=True):
        lines += [line] + [f"{at.strftime(year)},77.1"] * (at.month == 12)
    assert_ranks(read(lines), MONTHS)


@pytest.mark.parametrize("form", ["%Y%m", "%Y-%m", "%Y %b"])
def test_annual_table_above_or_below(read, form):
    months, years = rows(MONTHS, form), rows(MONTHS[::12], "%Y")
    assert_ranks(read([",x", *months, "", "Annual figures", ",x", *years, "", "Copyright 2022"]), MONTHS)
    quarters = rows(MONTHS[::3], lambda at: f"{at.year} Q{at.quarter}")
    assert_ranks(read([",x", *years, *quarters, *months]), MONTHS)


def test_other_rows_are_not_taken_for_summaries(refusal):
    months = rows(MONTHS, "%Y-%m")
    assert "line 2: '2017'" in refusal(["date,x", "2017,1.5", "2018,2.5", *months])
    assert "line 6: '2019'" in refusal(["date,x", *months[:4], "2019,4.5", *months[5:12]])
    labelled = ["place,date,x", *rows(MONTHS[::12], "Chad,%Y"), *rows(MONTHS, "Peru,%Y-%m")]
    assert "where={'place': 'Peru'}" in refusal(labelled)


def test_second_table_is_not_joined_to_the_first(refusal):
    months = rows(MONTHS, "%Y-%m")
    for second in (["date,y", *months[20:]], ["date,x", *months[:20]], ["Exports", "date,x", *months[:20]]):
        message = refusal(["date,x", *months[:20], "", *second])
        assert "second" in message
        assert "skiprows" not in message


def water_year(at):
    return at.year + (at.month >= 10)


def across(label):
    values = np.arange(36).reshape(3, 12) + 0.5
    body = [",".join([label(2019 + n), *map(str, year), "1"]) for n, year in enumerate(values)]
    return [",".join(["Year", *WATER[:12].strftime("%b"), "Total"]), *body]


@pytest.mark.parametrize(
    "lines",
    [
        across(str),
        ["Water year,Month,x", *rows(WATER, lambda at: f"{water_year(at)},{at.month}")],
        ["Year,Month,x", *rows(WATER, lambda at: f"{water_year(at)},{at:%b}")[::-1]],
        ["Year,Month,x", *rows(WATER, lambda at: f"{water_year(at) if at.month == 10 else ''},{at:%b}")],
        ["Month,x", *rows(WATER, lambda at: f"{at:%b} {water_year(at)}")],
    ],
)
def test_years_that_do_not_begin_in_january(read, refusal, lines):
    assert re.search("January.*fiscal_year='start'.*fiscal_year='end'", refusal(lines))
    assert_ranks(read(lines, fiscal_year="end"), WATER)
    assert_ranks(read(lines, fiscal_year="start"), WATER + pd.DateOffset(years=1))


def test_split_years_need_no_option(read, refusal):
    assert_ranks(read(across(lambda year: f"{year - 1}-{year % 100}")), WATER)
    assert "fiscal year" in refusal(["Year,Quarter,x", *(f"2018-19,Q{n},{n}.5" for n in range(1, 5))])


def test_months_in_alphabetical_order_are_of_the_calendar_year(read):
    assert_ranks(read(["Year,Month,x", *sorted(rows(MONTHS, "%Y,%b"))]), MONTHS)


def with_cells(*cells, level=20):
    values = [*cells, *(level + n % 7 / 2 for n in range(36 - len(cells)))]
    return ["date,x", *(f"{at:%Y-%m},{value}" for at, value in zip(MONTHS, values, strict=True))]


@pytest.mark.parametrize("code", [9999.9, 999, 99.99, -9.99, -9, -1, -888, -32768, 1e20])
def test_codes_for_missing_values(read, refusal, code):
    lines = with_cells(code, 21, code)
    assert f"na_values=[{code}]" in refusal(lines)
    assert np.flatnonzero(read(lines, na_values=[code]).isna()).tolist() == [0, 2]
    assert read(lines, na_values=[]).iloc[0] == code


@pytest.mark.parametrize(("cells", "level"), [([999.9], 1010), ([99.9, 99.9], 95), ([-9.9, -3, -9.9], 2)])
def test_nines_among_their_like_are_values(read, cells, level):
    assert read(with_cells(*cells, level=level)).tolist()[: len(cells)] == cells


def test_advice_on_a_mark_does_not_let_a_code_through(refusal):
    assert "na_values=['closed', -999]" in refusal(with_cells("closed", -999))


def test_flags(read):
    flagged = ["5.8 p", "5.8(P)", "(R) 5.8", "5.8*", "5.8 [e]", "5.8E", "5.8 bp", "5.8 provisional"]
    series = read(with_cells(*flagged, ": c", "***", "(NA)"))
    np.testing.assert_array_equal(series[:11], [5.8] * 8 + [np.nan] * 3)
    assert read(["year a b", "2019 1.5 p 2", "2020 2.5 3 Provisional"], "b").tolist() == [2, 3]


@pytest.mark.parametrize("cell", ["5.8 m", "5.8 bn", "5.8 cr", "5.8 (M)", "5.8 xy", "<0.1"])
def test_other_marks_are_neither_ignored_nor_to_be_discarded(refusal, cell):
    message = refusal(with_cells(cell))
    assert cell in message
    assert "=" not in message


@pytest.mark.parametrize("mark", ["#", "%", "//", "!", ";", "*", "--"])
def test_comments(read, mark):
    lines = rows(MONTHS, "%Y %m", " ")
    lines.insert(9, f"{mark} moved 20 m in 2019")
    assert_ranks(read([f"{mark} Station 12 as of 2020", f"{mark} year month x", *lines], "x"), MONTHS)


def test_a_label_may_begin_with_a_percent_sign(read):
    lines = ["unit,date,x", *rows(MONTHS, "%% of GDP,%Y-%m"), *rows(MONTHS[:3], "USD,%Y-%m")]
    assert_ranks(read(lines, "% of GDP"), MONTHS)
    assert_ranks(read([line.replace(",", ";") for line in lines[:-3]]), MONTHS)
    assert read(["% change", "1.5", "2.5"]).name == "% change"


def test_dates_across_with_flags_totals_and_footnotes(read, refusal):
    lines = ["Place,2019,,2020,,2021,,Total", "Unit,t", "North,0.5,,1.5,p,2.5,,4.5", "", "1,A note"]
    assert_ranks(read(lines, "North"), [2019, 2020, 2021])
    assert "column 3" in refusal(["Place,2019,,2020,,2021,", "North,1,2,3,4,5,6"], "North")


@pytest.mark.parametrize(
    ("names", "form", "index"),
    [
        ("date,slot", lambda at: f"{at:%Y-%m-%d},{2 * at.hour + at.minute // 30 + 1}", HALF_HOURS),
        ("date,h", "%Y-%m-%d,%H", HOURS),
        (
            "year,s",
            lambda at: f"{at.year},{['Winter', 'Spring', 'Summer', 'Fall'][at.month // 3]}",
            MONTHS[::3],
        ),
    ],
)
def test_a_part_of_the_date_is_never_advised_as_a_label(refusal, names, form, index):
    message = refusal([f"{names},x", *rows(index, form)], "x")
    assert "seems to count the time" in message
    assert "where=" not in message


def test_advice_is_complete_and_keeps_what_was_passed(read, refusal):
    lines = ["date,x", "2018-99,7", *rows(MONTHS, "%Y-%m"), "2022-31,7", "2022-32,7"]
    assert "skiprows=[1, 38, 39]" in refusal(lines)
    assert "skiprows=[1, 38, 39]" in refusal(lines, skiprows=[1])
    assert_ranks(read(lines, skiprows=[1, 38, 39]), MONTHS)


def test_advice_that_fails_is_not_given(refusal):
    assert "column='b'" in refusal(["year,a,b", "2019,1,2", "2020,2 xy,3", "2021,3,4"])
    assert "decimal=" not in refusal(with_cells('"2,5"'))
    assert "skiprows" not in refusal(
        [line.replace("13.5", "closed") for line in across(str)], fiscal_year="end"
    )


def test_the_middle_of_a_long_file_is_read_as_carefully_as_its_ends(read, refusal):
    index = pd.date_range("2020", periods=3000, freq="h")
    lines = ["date,x", *rows(index, "%d/%m/%Y %H:%M")]
    assert_ranks(read(lines), index)
    for damaged in (lines[1501] + ",7", lines[1501] + "?", "31/02/2020 00:00,1", lines[1500]):
        assert "line 1502" in refusal([*lines[:1501], damaged, *lines[1502:]])
