"""What `make site` cannot notice: a name left out, a stale version, or a notebook saved in a bad state."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from .public import public

ROOT = Path(__file__).parents[1]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_reference_lists_every_public_name_once():
    listed = re.findall(r"^   ([\w.]+)$", read("docs/reference.rst"), re.MULTILINE)
    assert sorted(listed) == sorted(public())


def test_the_changelog_and_the_citation_are_of_this_version():
    version = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert re.findall(r"^## (\d.+)", read("CHANGELOG.md"), re.MULTILINE)[0] == version
    assert f"version: {version}" in read("CITATION.cff").splitlines()


def test_github_runs_the_targets_that_ci_does():
    (matrix,) = re.findall(r"target: \[(.+)\]", read(".github/workflows/ci.yml"))
    words = " ".join(re.findall(r"^make (.+)", read(".ci/run"), re.MULTILINE)).split()
    assert sorted(matrix.split(", ")) == sorted(filter(str.isalpha, words))


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("notebooks/*.ipynb")))
def test_a_notebook_is_listed_and_saved_with_clean_outputs(name):
    """The site shows the saved outputs, and runs nothing."""
    assert f"({name})" in read("notebooks/README.md")
    cells = [cell for cell in json.loads(read(f"notebooks/{name}"))["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error"
        text = "".join(output.get("text") or output["data"].get("text/plain", ""))
        assert not re.search(r"site-packages|ipykernel_|compiles each kernel|━", text)
