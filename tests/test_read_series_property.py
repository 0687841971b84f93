"""A known series, written in a random ordinary layout, is read as itself or refused, never as another."""

import ast
import gzip
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from bayests_pymc._reading import read_series

# Each form is the names of the date's columns and their formats, with ~ for the separator.
FORMS = {
    "YS": ["year=%Y", "when=%Y", "date=%Y-%m-%d"],
    "QS": ["date=%YQ{q}", "period=Q{q} %Y", "year~quarter=%Y~{q}", "year~period=%Y~Q{q}", "date=%Y-%m-%d"],
    "MS": [
        *("date=%Y-%m", "when=%Y%m", "date=%YM%m", "month=%b %Y", "date=%d/%m/%Y", "date=%m/%d/%Y"),
        *("year~month=%Y~%m", "a~b=%Y~%m", "year~month=%Y~%b", "year~period=%Y~M%m", "month~year=%B~%Y"),
    ],
    "W-MON": ["date=%Y-%m-%d", "week=%G-W%V", "year~week=%G~%V", "yearweek=%G%V", "a~b~c=%Y~%m~%d"],
    "D": [
        *("date=%Y-%m-%d", "when=%Y%m%d", "date=%d/%m/%Y", "date=%m/%d/%Y", "date=%d.%m.%Y", "day=%d-%b-%Y"),
        *("year~month~day=%Y~%m~%d", "a~b~c=%Y~%m~%d", "a~b~c=%d~%m~%Y", "year~doy=%Y~%j", "when={unix}000"),
    ],
    "h": [
        *("time=%Y-%m-%d %H:%M:%S", "time=%Y-%m-%dT%H", "date=%d/%m/%Y %I:%M {half}", "when=%Y%m%d%H%M"),
        *("date~time=%Y-%m-%d~%I:%M:%S {half}", "date~time=%Y%m%d~%H%M%S", "a~b~c~d=%Y~%m~%d~%H"),
        *("year~month~day~hour=%Y~%m~%d~%H", "timestamp={unix}", "date~hour=%Y-%m-%d~%H"),
    ],
}


def one_of(*choices):
    return st.sampled_from(choices)


@st.composite
def files(draw):
    """Return a file's text, the options that pick its series, and the series."""
    freq = draw(one_of(*FORMS))
    names, form = draw(one_of(*FORMS[freq])).split("=")
    start = pd.Timestamp(draw(st.dates(pd.Timestamp("2002").date(), pd.Timestamp("2024").date())))
    index = pd.date_range(start, periods=draw(st.integers(14, 60)), freq=freq)
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    level, digits = draw(one_of(0, 50, 2000, 45_000)), draw(one_of(0, 1, 2, 3))
    y = pd.Series(rng.normal(level, 5 + level / 20, len(index)).round(digits), index)
    y.iloc[draw(st.lists(st.integers(1, len(y) - 2), max_size=2))] = np.nan

    sep = draw(one_of(",", ";", "\t", "|", *" " * (" " not in form)))
    comma = sep == ";" and draw(st.booleans())
    missing = draw(one_of("NA", "***", ":", "..", "-99999", "9999999.9", *[""] * (sep != " ")))
    flag = draw(one_of("", "", "*", " p", "(P)", " (r)"))
    before, after = draw(one_of("", "", "station", "n")), draw(one_of("", "other"))
    annual = freq in ("MS", "QS") and draw(one_of(False, False, True))

    def line(stamp, n, value):
        cell = missing if np.isnan(value) else f"{value:.{digits}f}" + flag * (n % 7 == 3)
        cells = [{"station": "433", "n": str(n + 1)}.get(before), stamp.replace("~", sep)]
        cells += [cell.replace(".", ",") if comma and cell != ".." else cell, after and str(n * 37 % 101)]
        return sep.join(cell for cell in cells[not before : 3 + bool(after)])

    body = []
    for n, (at, value) in enumerate(y.items()):
        half = "a.m." if at.hour < 12 else "p.m."
        body.append(
            line(at.strftime(form.format(q=at.quarter, half=half, unix=int(at.timestamp()))), n, value)
        )
        if annual and at.month > 12 - (3 if freq == "QS" else 1):
            parts = [str(at.year) if "%Y" in part else "Annual" for part in form.split("~")]
            body.append(line("~".join(parts), n, 12.0 * level + 7))
    body = body[:: draw(one_of(1, -1))]

    head = [name for name in (before, *names.split("~"), "y", after) if name]
    header = draw(one_of("{}", "{}", "<{}>", None))
    lines = [draw(one_of("", "Monthly report 2024", "# made in 2024", "% 3 decimals", "// station 433"))]
    lines += [sep.join(map(header.format, head))] if header else []
    lines += [*body, "", draw(one_of("", "Source: an office", "# end"))]
    text = draw(one_of("\n", "\r\n")).join(lines[not lines[0] :])
    return text, "y" if header else head.index("y"), y


@st.composite
def wide_files(draw):
    """Likewise for a year a row, which may start in any month, and for dates across the columns."""
    first, years = draw(st.integers(1, 12)), draw(st.integers(2, 5))
    index = pd.date_range(f"{draw(st.integers(1950, 2020))}-{first}", periods=12 * years, freq="MS")
    y = pd.Series(np.random.default_rng(draw(st.integers(0, 1000))).normal(50, 9, len(index)).round(1), index)
    total = draw(st.booleans())
    if draw(st.booleans()):
        order = draw(one_of(1, -1))
        names = index.strftime(draw(one_of("%Y-%m", "%b %Y", "%YM%m", "%Y-%m-%d")))[::order]
        table = [["Place", *names, *["Total"] * total]]
        table += [[place, *(y[::order] + n), *[9.5] * total] for n, place in enumerate(["North", "South"])]
        column = "North"
    else:
        label = draw(one_of("{0}", "{1}", "{0}/{1}")) if first > 1 else "{0}"
        body = [
            [label.format(at.year, at.year + 1), *values, *[9.5] * total]
            for at, values in zip(index[::12], y.to_numpy().reshape(-1, 12), strict=True)
        ]
        table = [["Year", *index[:12].strftime("%b"), *["Total"] * total], *body[:: draw(one_of(1, -1))]]
        column = None
    sep = draw(one_of(",", ";", "\t"))
    return "\n".join(sep.join(map(str, row)) for row in table), column, y


def same(series, y):
    dates = pd.to_datetime(series.index.astype(str)) if series.index.name == "year" else series.index
    return list(dates) == list(y.index) and np.array_equal(series, y, equal_nan=True)


@pytest.mark.slow
def test_the_same_series_or_a_refusal(tmp_path):
    outcomes = Counter()

    @seed(0)
    @settings(max_examples=400, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(files() | wide_files(), st.booleans())
    def check(file, packed):
        text, column, y = file
        path = tmp_path / "series"
        path.write_bytes(gzip.compress(text.encode()) if packed else text.encode())
        try:
            series, message = read_series(path, column), ""
        except ValueError as refusal:
            series, message = None, str(refusal)
        outcomes["refused" if message else "read"] += 1
        assert message or same(series, y)
        # These options are advised as remedies, not as answers to a question, so each must be right.
        for name, value in re.findall(r"\b(where|skiprows|date_column)=([\[{].*?[\]}])", message):
            if "needed too" not in message:
                assert same(read_series(path, column, **{name: ast.literal_eval(value)}), y), message

    check()
    assert outcomes["read"] > 2 * outcomes["refused"]
