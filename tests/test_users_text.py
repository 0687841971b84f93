"""A user's text stays text, and a user's file is not overwritten."""

import base64
import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from bayests_pymc import _files
from bayests_pymc._cli import _forecast_csv, main
from bayests_pymc._report.figures import picture


def cell_for(name):
    text = _forecast_csv(pd.DataFrame({"mean": [1.0]}), name).decode()
    return list(csv.reader(io.StringIO(text)))[1][-1]


@pytest.mark.parametrize(
    "invisible", ["", " ", "\t", "\u200b", "\ufeff", "\x00", "\u00a0", "\u034f", "\u2800"]
)
@pytest.mark.parametrize("start", ["=", "+", "-", "@", "\uff1d"])
def test_a_name_never_becomes_a_formula(invisible, start):
    assert cell_for(f"{invisible}{start}1+1").startswith("'")


def test_an_ordinary_name_is_left_alone():
    assert cell_for("year-on-year, %") == "year-on-year, %"


@pytest.mark.parametrize("control", ["\x00", "\x0b", "\x1b", "\uffff"])
def test_a_control_character_does_not_break_a_picture(control):
    source = picture("", lambda ax: ax.set_title(f"flow{control}(m3)")).wide
    assert "flow (m3)" in ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).itertext()


@pytest.mark.parametrize(
    "output", [["--out", "other name"], ["--save-forecast", "other name"], ["--save-fits", "."]]
)
def test_another_name_of_the_input_is_no_output(tmp_path, monkeypatch, capsys, output):
    monkeypatch.chdir(tmp_path)
    Path("y.csv").write_text("1\n2\n")
    for name in "other name", "ar.nc":  # as Y.CSV is another name on a disk that ignores case
        Path(name).hardlink_to("y.csv")
    assert main(["y.csv", *output]) == 1
    assert "a name of their own" in capsys.readouterr().err


@pytest.mark.parametrize("ignores_case", [True, False])
def test_files_yet_to_be_written_clash_if_the_disk_ignores_case(tmp_path, monkeypatch, ignores_case):
    (tmp_path / "probe").touch()
    assert _files._ignores_case(tmp_path / "new") == (tmp_path / "PROBE").exists()
    monkeypatch.setattr(_files, "_ignores_case", lambda _: ignores_case)
    assert _files.same_file(tmp_path / "out", tmp_path / "OUT") == ignores_case
    assert not _files.same_file(tmp_path / "out", tmp_path / "put")
