"""The notebooks, and the quick mode of each paper's script, run to the end; the scripts' figures are checked too."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.example


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel draws inline, as in Jupyter
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert notebook.cells[-1].cell_type == "markdown" or notebook.cells[-1].outputs


def row(printed, title, label):
    """The numbers after ``label``, a pattern, in the first line that starts with it below ``title``."""
    found = re.search(rf"^{label} +(.*)", printed[printed.index(title) :], re.MULTILINE)
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", found[1])]


def koop_potter(printed):
    # Computed without MCMC, to about 0.1, for SETAR-het, LEDTAR, EDTAR-hom and EDTAR-het of order 3.
    logs = row(printed, "Log marginal likelihoods", "3")
    assert logs[2:] == pytest.approx([-1154.0, -1157.7, -1173.1, -1157.9], abs=0.5)
    assert row(printed, "Feedback against none", "3")[0] == pytest.approx(logs[5] - logs[3], abs=0.11)


def wang_ghosh(printed):
    # A mean of 8 estimates, each with an sd of 0.05 about the truth.
    assert row(printed, "Table 1", r" +phi = 0\.5")[0] == pytest.approx(0.5, abs=4 * 0.05 / 8**0.5)
    # The paper's three tests all find, in 500 series of 500, that an eta of 0.5 is no unit root.
    assert row(printed, "Table 4", r"eta = 0\.5, phi = 0\.6")[::3] == [1, 1, 1]


def park_oh_shin(printed):
    # A mean of 4 estimates, each with an sd of 0.003 about the truth. The paper's mean and sd come first.
    assert row(printed, "Table 2, full", "variance")[2] == pytest.approx(0.033, abs=4 * 0.003 / 4**0.5)
    assert row(printed, "The removed values", "in 80% intervals")[0] == pytest.approx(0.8, abs=0.1)


def zhang_nieto(printed):
    # A mean of 2 estimates, each with an sd of at most 0.1 about the truth.
    truth, _, ours, *_ = row(printed, "Design 2", r"phi\[2, 1\]")
    assert truth == -0.7
    assert ours == pytest.approx(truth, abs=4 * 0.1 / 2**0.5)


def kumar(printed):
    # The mean probabilities of a unit root over many such series are 0.03 and 0.84.
    stationary, walk = (row(printed, "P(unit root)", rf"{rho} +200 +1")[0] for rho in ("0.7", "1.0"))
    assert stationary < 0.25
    assert walk > 0.5


FIGURES = {
    "koop_potter_2000": koop_potter,
    "kumar_et_al_2020": kumar,
    "park_oh_shin": park_oh_shin,
    "wang_ghosh": wang_ghosh,
    "zhang_nieto_2015": zhang_nieto,
}


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("models/*/reproduce.py")), ids=lambda path: path.parent.name
)
def test_a_papers_script_runs(path, tmp_path):
    done = subprocess.run(
        [sys.executable, path, "--quick"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) > 10
    if check := FIGURES.get(path.parent.name):
        check(done.stdout)
