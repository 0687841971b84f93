import os
import shlex

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayests_pymc as bts
from bayests_pymc import _cli, _files
from bayests_pymc._analysis.saved import restore
from bayests_pymc._workflows import precompile


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = np.exp(np.random.default_rng(1).normal(0.01, 0.02, 80).cumsum())
    dates = pd.period_range("2000Q1", periods=80, freq="Q")
    pd.DataFrame({"=1+1": levels, "other": levels - 1.2}, index=dates).to_csv(
        "data.csv", index_label="quarter"
    )


def run(text):
    try:
        return _cli.main(shlex.split(text))
    except SystemExit as stop:
        return stop.code


@pytest.mark.slow
def test_from_a_file_to_a_report_fits_and_a_forecast(capsys):
    options = "--plain --model ar,mtar --steps 2 --seed 1 --cores 1 --no-sensitivity"
    assert run(f"data.csv --column =1+1 {options} --save-fits fits --save-forecast next.csv") == 0
    assert "Does it have a unit root?" in capsys.readouterr().out
    assert sorted(os.listdir()) == ["data.csv", "fits", "next.csv", "report.html"]
    table = pd.read_csv("next.csv")
    assert list(table["time"]) == ["2020-01-01", "2020-04-01"]
    assert list(table["series"]) == ["'=1+1"] * 2
    assert (table["lower"] < table["median"]).all()
    saved = {label: az.from_netcdf(f"fits/{label}.nc").load() for label in ("ar", "mtar")}
    assert bts.compare(saved)["probability"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_flags_fix_the_choices_and_the_forecast_keeps_its_units(capsys):
    choices = (
        "--transform log --deseason no --outliers 2005Q1 --difference 1 --noise normal --volatility constant"
    )
    options = "--model ar,setar --draws 100 --seed 1 --cores 1 --no-sensitivity"
    assert run(f"data.csv --column =1+1 {choices} {options} --save-fits fits --save-forecast next.csv") == 0
    assert "Does it have heavy tails?" in capsys.readouterr().out
    assert sorted(os.listdir("fits")) == ["ar.nc", "setar.nc"]
    saved = restore({label: az.from_netcdf(f"fits/{label}.nc").load() for label in ("ar", "setar")})
    values = saved.analysis.choices["value"]
    assert list(values.drop("outliers")) == ["log", False, 1, "normal", "constant"]
    assert [pd.Period(date, "Q") for date in values["outliers"]] == [pd.Period("2005Q1")]
    first = pd.read_csv("next.csv").iloc[0]
    assert first["lower"] < bts.read_series("data.csv", "=1+1").iloc[-1] < first["upper"]


@pytest.mark.parametrize(
    ("flags", "fixed"),
    [
        ("", {}),
        ("--log", {"transform": None}),
        ("--log --diff --transform auto", {"transform": None, "difference": 0}),
        (
            "--deseason 24,168 --outliers --transform 0.25",
            {"deseason": [24, 168], "outliers": True, "transform": 0.25},
        ),
    ],
)
def test_what_log_and_diff_did_is_not_done_again(flags, fixed):
    assert _cli._choices(_cli._parser().parse_args(["data.csv", *flags.split()])) == fixed


def test_no_difference_spans_an_absent_date():
    y = bts.read_series("data.csv", "=1+1")
    with pytest.warns(bts.DataWarning):
        changes = _cli._transformed(y.drop(y.index[5]), log=True, diff=True)
    assert changes.name == "diff(log(=1+1))"
    assert list(np.flatnonzero(changes.isna())) == [0, 5, 6]
    assert changes.iloc[7] == pytest.approx(np.log(y.iloc[7] / y.iloc[6]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv: No such file"),
        ("data.csv", "--column "),
        ("data.csv --column nosuch", "--column nosuch is not in the file"),
        ("data.csv --column other --log", "--log needs positive values"),
        ("data.csv --model garch", "Choose from ar, setar"),
        ("data.csv --model tar", "needs --z-column"),
        ("data.csv --column other --transform log", "--transform log needs values above 0"),
        ("data.csv --log --transform sqrt", "cannot go with --transform"),
        ("data.csv --noise laplace", "expected auto, normal, student-t"),
        ("data.csv --save-fits . --out arima-garch.nc", "overwrite"),
        ("data.csv --steps 0", "whole number from 1"),
        ("data.csv --out data.csv", "overwrite"),
        ("data.csv --out absent/report.html", "no folder"),
        ("", "FILE"),
    ],
)
def test_an_error_is_one_line(capsys, arguments, message):
    assert run(arguments) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert os.listdir() == ["data.csv"]


@pytest.mark.parametrize(
    "options",
    [
        {"dayfirst": False},
        {"date_column": ["year", "month"]},
        {"date_column": False},
        {"where": {"country": "New Zealand"}},
        {"na_values": ["-", "n. a."]},
        {"skiprows": [7]},
        {"skiprows": 7},
        {"header": None},
        {"fiscal_year": "end"},
        {"sheet_name": "2020"},
        {"sep": "\t", "decimal": ",", "date_format": "%Y %q", "encoding": "cp1251"},
    ],
)
def test_the_flags_that_an_error_names_give_the_option_that_it_meant(monkeypatch, options):
    advice = _cli._KEYWORD.sub(
        _cli._as_flags, " ".join(f"{name}={value!r}" for name, value in options.items())
    )
    monkeypatch.setattr(_cli, "read_series", lambda *_, **passed: passed)
    assert _cli._read(_cli._parser().parse_args(["data.csv", *shlex.split(advice)]), None) == options


@pytest.mark.slow
def test_an_interrupted_write_leaves_the_old_file(monkeypatch, tmp_path, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(_files.os, "fsync", interrupt)
    assert run("data.csv --column 1 --plain --model ar --seed 1") == 130
    assert capsys.readouterr().err == "bayests: error: interrupted\n"
    assert sorted(os.listdir()) == ["data.csv", "report.html"]
    assert (tmp_path / "report.html").read_text() == "old"


def test_help_and_version(capsys):
    assert run("--help") == run("--version") == 0
    assert capsys.readouterr().out.endswith(f"bayests {bts.__version__}\n")


@pytest.mark.slow
def test_compile_runs_each_kind_of_model_and_writes_nothing(monkeypatch, capsys):
    ran, bind = set(), precompile._run_likelihoods

    def noting(model):
        ran.add(("nu" in model.named_vars, "y_missing" in model.named_vars))
        bind(model)

    monkeypatch.setattr(precompile, "FAMILIES", {"ar": precompile.FAMILIES["ar"]})
    monkeypatch.setattr(precompile, "_run_likelihoods", noting)
    assert run("--compile --cores 1") == 0
    assert len(ran) == 4
    assert os.listdir() == ["data.csv"]
    assert run("--compile data.csv") == run("--quiet") == 2
    assert "takes no FILE" in capsys.readouterr().err
