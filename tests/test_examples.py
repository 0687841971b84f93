"""Each notebook still shows what it was saved with, and the quick mode of each paper's script gives its figures."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.example


def shown(cell):
    """What a cell shows, short of its numbers, which differ between machines by Monte Carlo error."""
    printed = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
    displayed = [output.data for output in cell.outputs if "data" in output]
    text = printed + "".join(data.get("text/plain", "") for data in displayed)
    return {
        "prints": bool(printed.strip()),
        "displays": Counter(kind for data in displayed for kind in data),
        "has NaN or inf": bool(re.search(r"\b(nan|inf)\b", text, re.IGNORECASE)),
    }


def warnings_of(cell):
    errors = "".join(output.text for output in cell.outputs if output.get("name") == "stderr")
    return re.findall(r"(\w*Warning): (.*)", errors)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_shows_what_it_was_saved_with(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel draws inline, as in Jupyter
    saved, run = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(run, timeout=900, resources={"metadata": {"path": str(tmp_path)}}).execute()
    cells = [pair for pair in zip(saved.cells, run.cells, strict=True) if pair[0].cell_type == "code"]
    assert any(then.outputs for then, _ in cells)
    for then, now in cells:
        assert shown(now) == shown(then), then.source
        known = dict(warnings_of(then))
        assert not [warning for warning in warnings_of(now) if warning[0] not in known], then.source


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


def assert_evidence(printed, card):
    """The card rounds to 0.1, and the quick mode's standard errors are at most 0.05."""
    found = {label: row(printed, "log_marginal_likelihood", label)[0] for label in card}
    assert found == pytest.approx(card, abs=0.05 + 4 * 0.05)


def hamilton(printed):
    # The figures are the card's, from six times as many draws.
    assert_evidence(printed, {"variance": -239.0, "default": -239.6, "intercept": -250.2, "ar": -252.4})
    # A mean of 2,000 probabilities, whose error is under 0.01.
    low = [
        row(printed, "low regime", f" +{years}:")[0] for years in ("1974-75", "1981-82", "2008-09", "1992-99")
    ]
    assert low == pytest.approx([0.95, 0.96, 0.98, 0.17], abs=0.04)
    # Our median has an error of at most 0.007, and statsmodels' maximum has none. Both are rounded to 0.01.
    for label, (ours, theirs) in {
        r"intercept\[0\]": (-0.14, -0.27),
        r"intercept\[1\]": (1.04, 1.01),
        r"stay\[0\]": (0.79, 0.76),
        r"stay\[1\]": (0.93, 0.95),
        "variance": (0.53, 0.52),
    }.items():
        median, maximum = row(printed, "At order 0", label)
        assert median == pytest.approx(ours, abs=0.01 + 4 * 0.007)
        assert maximum == pytest.approx(theirs, abs=0.011)


def terasvirta(printed):
    # The figures are the card's, from nearly seven times as many draws.
    card = {"logistic": -479.2, "setar, one variance": -479.7, "exponential": -481.1, "ar": -497.4}
    assert_evidence(printed, card)
    assert "given delay=3, order=3:" in printed
    # From 500 effective draws, a mean has an error of 0.05 sds and an end of the interval one of about 0.15 sds.
    for label, card, sd, rounding in (
        ("threshold", (6.3, 6.0, 6.8), 0.25, 0.05),
        ("width", (0.30, 0.06, 0.66), 0.2, 0.005),
    ):
        mean, _, lower, upper, *_ = row(printed, "The logistic model", label)
        assert mean == pytest.approx(card[0], abs=rounding + 4 * 0.05 * sd)
        assert (lower, upper) == pytest.approx(card[1:], abs=rounding + 4 * 0.15 * sd)


FIGURES = {
    "hamilton_1989": hamilton,
    "koop_potter_2000": koop_potter,
    "kumar_et_al_2020": kumar,
    "park_oh_shin": park_oh_shin,
    "terasvirta_1994": terasvirta,
    "wang_ghosh": wang_ghosh,
    "zhang_nieto_2015": zhang_nieto,
}


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("models/*/reproduce.py")), ids=lambda path: path.parent.name
)
def test_a_papers_script_gives_its_figures(path, tmp_path):
    done = subprocess.run(
        [sys.executable, path, "--quick"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    FIGURES[path.parent.name](done.stdout)
