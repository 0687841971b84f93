"""The simulator of Zhang and Nieto's designs, and the script that reproduces their paper."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayests_pymc.datasets import simulate_tar

SCRIPT = Path(__file__).parents[1] / "models" / "zhang_nieto_2015" / "reproduce.py"


@pytest.mark.parametrize("design", [1, 2])
def test_the_papers_equations_leave_student_noise(design):
    frame = simulate_tar(design=design, length=20_000, random_seed=0)
    y, z, one, two = frame["y"], frame["z"], frame["y"].shift(1), frame["y"].shift(2)
    if design == 1:
        noise = np.where(z <= 0, y - 1 - 0.5 * one + 0.3 * two, (y + 0.5 + 0.7 * one) / 1.5)
    else:
        lower, middle = y - 1 - 0.5 * one, (y - 0.5 - 0.2 * one - 0.5 * two) / 1.5
        noise = np.select([z <= -0.6, z <= 0.6], [lower, middle], (y + 0.5 + 0.7 * one) / 2)
    assert stats.kstest(noise[2:], stats.t(5, scale=np.sqrt(3 / 5)).cdf).pvalue > 1e-3
    assert stats.kstest((z - 0.5 * z.shift(1))[1:], "norm").pvalue > 1e-3


def test_the_simulator_refuses_bad_options():
    with pytest.raises(ValueError, match="design must be 1 or 2"):
        simulate_tar(design=3)
    with pytest.raises(ValueError, match="length must be"):
        simulate_tar(length=0)


@pytest.mark.slow
def test_the_quick_reproduction_reads_a_file_of_prices(tmp_path, capsys):
    closes = 100 * np.exp(simulate_tar(design=2, random_seed=0).cumsum() / 100)
    closes = closes.set_axis(["bovespa", "dji"], axis=1).set_index(pd.bdate_range("2001-01-01", periods=300))
    closes.iloc[50, 0] = np.nan
    closes.to_csv(tmp_path / "closes.csv", index_label="date")
    files = ["--prices", str(tmp_path / "closes.csv"), "--figure", str(tmp_path / "sds.png")]
    runpy.run_path(str(SCRIPT))["main"](["--quick", *files])
    printed = capsys.readouterr().out
    for heading in ("Design 1: 2 series", "Design 2: 2 series", "298 returns", "Student-t against normal"):
        assert heading in printed
    # The series is a TAR without GARCH, so a GARCH that ignores z must lose by far.
    evidence = {
        name: float(log) for name, log in re.findall(r"^(TAR|GARCH) +([\d.]+)", printed, re.MULTILINE)
    }
    assert evidence["TAR"] > evidence["GARCH"] + 20
    assert (tmp_path / "sds.png").read_bytes().startswith(b"\x89PNG")
