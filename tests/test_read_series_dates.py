"""Dates are read in their usual spellings, in one column or several."""

import pandas as pd
import pytest

from bayests_pymc._reading import read_series

DAYS = pd.bdate_range("2019-12-20", periods=30)
MONTHS = pd.date_range("2015-11", periods=30, freq="MS")
QUARTERS = pd.date_range("1998-07", periods=12, freq="QS")


@pytest.fixture
def check(tmp_path):
    def check(cells, expected, names="when", **options):
        """Read the cells as they are and newest first; each value is the rank of its date."""
        lines = [f"{cell};{n}.5" for n, cell in enumerate(cells)]
        for ordered in (lines, lines[::-1]):
            path = tmp_path / "series.csv"
            path.write_text("\n".join([f"{names};x", *ordered]), encoding="utf-8")
            series = read_series(path, "x", **options)
            assert list(series.index) == list(expected)
            assert series.tolist() == [n + 0.5 for n in range(len(lines))]

    return check


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y"),
        *("%y-%m-%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y-%m-%dT00:00:00Z"),
        "%m/%d/%Y 12:00:00 AM",
    ],
)
def test_days(check, form):
    check(DAYS.strftime(form), DAYS)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m", "%YM%m", "%Y%m", "%m/%Y", "%m.%Y", "%Y.%m", "%b %Y", "%Y %B", "%b %y", "%b-%y", "%y-%b"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"),
    ],
)
def test_months(check, form):
    check(MONTHS.strftime(form), MONTHS)


@pytest.mark.parametrize(
    "form",
    ["{y}Q{q}", "{y}-Q{q}", "Q{q} {y}", "{q}Q{s}", "Q{q}-{s}", "{y} T{q}", "{y}:{q}", "{y}.{q}", "{y}0{q}"],
)
def test_quarters(check, form):
    check([form.format(y=at.year, s=f"{at:%y}", q=at.quarter) for at in QUARTERS], QUARTERS)


def test_decimal_years(check):
    check([at.year + (at.quarter - 1) / 4 for at in QUARTERS], QUARTERS)
    check([f"{at.year + (at.month - 1) / 12:.3f}" for at in MONTHS], MONTHS)
    check([f"{at.year + (at.month - 0.5) / 12:.3f}" for at in MONTHS], MONTHS)


def test_years(check):
    check(range(1990, 1995), range(1990, 1995))
    check(["2008-09", "2009-10", "2010-11"], range(2008, 2011))
    check([f"{year}-{year - 1999:02}" for year in range(2005, 2025)], range(2005, 2025))
    check(range(997, 1003), range(997, 1003), "Año")


def test_other_languages_and_periods(check):
    check(
        ["dic. 2019", "enero de 2020", "févr. 2020", "März 2020"],
        pd.date_range("2019-12", periods=4, freq="MS"),
    )
    check(["2020-W53", "2021-W01"], pd.to_datetime(["2020-12-28", "2021-01-04"]))
    check(["2020-S2", "2021-S1"], pd.to_datetime(["2020-07-01", "2021-01-01"]))


def test_two_digit_years_keep_their_order_across_a_century(check):
    months = pd.date_range("1915-01", "2004-03", freq="MS")
    check(months.strftime("%b-%y"), months)
    check(months.strftime("%m|%y"), months, date_format="%m|%y", sep=";")


def test_parts_in_several_columns(check):
    check(DAYS.strftime("%d;%m;%Y"), DAYS, "day;month;year")
    check(MONTHS.strftime("%Y;%m"), MONTHS, "Año;Mes")
    check(MONTHS.strftime("%Y;%m"), MONTHS, "a;b")
    check(MONTHS.strftime("%b;%Y"), MONTHS, "Month;Year")
    check(MONTHS.strftime("%Y;M%m"), MONTHS, "Year;Period")
    check([f"{at.year};{at.quarter}" for at in QUARTERS], QUARTERS, "year;quarter")
    check([f"{at.quarter};{at.year}" for at in QUARTERS], QUARTERS, "b;a", date_column=["a", "b"])


def test_times_of_day(check):
    hours = pd.date_range("2021-03-13 22:00", periods=5, freq="h")
    check(hours.strftime("%m/%d/%Y %I:%M %p"), hours)
    check(hours.strftime("%Y-%m-%d;%H:%M"), hours, "Date;Time")
    check(hours.strftime("%Y;%m;%d;%H"), hours, "year;month;day;hour")


def test_a_change_of_the_clocks(check):
    days = pd.date_range("2021-11-05", periods=5)
    check(days.tz_localize("America/New_York"), days)
    hours = pd.date_range("2021-11-07", periods=5, freq="h", tz="America/New_York")
    check(hours, hours)


def test_a_year_written_once(tmp_path):
    path = tmp_path / "series.csv"
    path.write_text("Year,Quarter,x\n2019,III,1.5\n,IV,2\n2020,I,3\n,II,4\n")
    assert list(read_series(path).index) == list(pd.date_range("2019-07", periods=4, freq="QS"))
