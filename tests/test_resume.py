"""A `fit_many` folder resumes in later releases, and refuses a run that has truly changed."""

import json
import shutil
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayests_pymc as bts
from bayests_pymc._model import factory as common
from bayests_pymc._model.scales import Scales
from bayests_pymc._workflows.code_fingerprint import code_fingerprint
from tests.saved_runs import (
    FAMILIES,
    FORMAT_3_RUNS,
    NEWER_RUNS,
    OPTIONS,
    RUNS,
    by_family,
    table,
    with_a_hyperprior,
)

SAVED = Path(__file__).parent / "saved" / "fit_many-format-1"
LATER = {2: NEWER_RUNS, 3: FORMAT_3_RUNS}
# The first release read a six-day week as daily with gaps, and its row keeps that warning.
pytestmark = pytest.mark.filterwarnings("ignore:1 of . fits gave warnings.*daily dates")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(SAVED, tmp_path / "old")


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_a_folder_of_the_first_release_is_kept_whole(old, run):
    found = bts.fit_many(**RUNS[run], folder=old / run)
    assert contents(old / run) == contents(SAVED / run)
    for row in found.itertuples():
        saved = json.loads((old / run / row.file).with_suffix(".row.json").read_text())["parts"]
        assert (row.ess_bulk, row.observations) == (
            saved["diagnostics"]["ess_bulk"],
            saved["fit"]["observations"],
        )


@pytest.mark.parametrize("upgraded", [False, True], ids=["as saved", "after an upgrade"])
@pytest.mark.parametrize(
    ("version", "run"), [(version, run) for version, runs in LATER.items() for run in runs]
)
def test_so_is_a_folder_of_a_later_format(tmp_path, version, run, upgraded):
    """A rerun compares models more strictly if it finds the versions that made the folder, so try both ways."""
    folder = shutil.copytree(SAVED.with_name(f"fit_many-format-{version}") / run, tmp_path / run)
    if upgraded:
        for path in folder.glob("*.row.json"):
            path.write_text(json.dumps(json.loads(path.read_text()) | {"releases": "earlier ones"}))
    before = contents(folder)
    found = bts.fit_many(**LATER[version][run], folder=folder)
    assert contents(folder) == before
    for _, row in found.iterrows():
        for part in json.loads((folder / row["file"]).with_suffix(".row.json").read_text())["parts"].values():
            values = {name: x for name, x in part.items() if np.isscalar(x) and pd.notna(x)}
            assert row[list(values)].to_dict() == values


@pytest.mark.slow
def test_new_options_and_default_priors_do_not_disturb_it(old, monkeypatch):
    scales = Scales.of
    monkeypatch.setitem(common.COMMON, "novelty", common.Option(1, "int", "", lambda value, _: value))
    monkeypatch.setattr(Scales, "of", lambda y, *rest, **named: scales(2 * y, *rest, **named))
    bts.fit_many(**RUNS["families"], folder=old / "families")
    assert contents(old / "families") == contents(SAVED / "families")


@pytest.mark.slow
def test_it_takes_new_series_and_then_resumes_again(old):
    run = RUNS["families"] | {"frame": FAMILIES | {"new": table(9).rename(columns={"y": "rcar"})}}
    first = bts.fit_many(**run, folder=old / "families")
    after = contents(old / "families")
    assert first["error"].isna().all()
    assert after.items() > contents(SAVED / "families").items()
    pd.testing.assert_frame_equal(bts.fit_many(**run, folder=old / "families"), first)
    assert contents(old / "families") == after


@pytest.mark.slow
def test_a_fit_that_the_first_release_cut_short_is_fitted_again(old):
    (path,) = (old / "families").glob("ar-*.nc")
    with az.from_netcdf(SAVED / "families" / path.name) as fit:
        fit.isel(draw=slice(7)).to_netcdf(path)
    bts.fit_many(**RUNS["families"], folder=old / "families")
    with az.from_netcdf(path) as fit:
        assert fit.posterior.sizes["draw"] == 20


def ar(part, **changes):
    options = {"order": 1, "exog": part["x"], "season": 4, "priors": {"phi": pm.Normal.dist(0, 0.5)}}
    return bts.ar(part["ar"], **options | changes)


@pytest.mark.parametrize(
    ("factory", "cause"),
    [
        (partial(ar, order=2), "option"),
        (partial(ar, prior_scale=2), "option prior_scale"),
        (partial(ar, noise="student-t"), "option noise"),
        (partial(ar, priors=None), "prior on phi"),
        (partial(ar, priors={"phi": pm.Normal.dist(0, 0.6)}), "prior on phi"),
        (
            partial(ar, priors={"phi": pm.Normal.dist(0, 0.5), "sigma": pm.HalfNormal.dist()}),
            "prior on sigma",
        ),
        (partial(ar, name="a"), "name"),
        (lambda part: by_family(part.assign(x=-part["x"])), "data"),
        (lambda part: by_family(part[1:]), "data"),
        (lambda part: bts.rcar(part["ar"]), "family"),
    ],
)
def test_a_changed_factory_is_still_caught(old, factory, cause):
    with pytest.raises(ValueError, match=f"another factory.* its {cause}"):
        bts.fit_many({"ar": FAMILIES["ar"]}, factory, folder=old / "families", **OPTIONS)


def test_changed_data_and_a_changed_nonconjugate_prior_are_still_caught(old):
    with pytest.raises(ValueError, match="ar has changed"):
        bts.fit_many({"ar": FAMILIES["ar"] + 1}, by_family, folder=old / "families", **OPTIONS)
    with pytest.raises(ValueError, match="prior on intercept"):
        bts.fit_many(
            **RUNS["composed"] | {"factory": partial(with_a_hyperprior, sd=0.4)}, folder=old / "composed"
        )


@pytest.mark.slow
def test_a_change_to_the_enclosing_model_is_caught(tmp_path):
    def factory(y, spread=0.5, sd=0.2, data=0.0, link=pm.math.tanh):
        with pm.Model() as model:
            mean = link(pm.Normal("mean", pm.Data("center", data), spread))
            bts.setar(y, regimes=2, order=1, delay=1, priors={"phi": pm.Normal.dist(mean, sd)}, name="a")
        return model

    run = partial(bts.fit_many, **RUNS["composed"] | {"draws": 3, "tune": 0}, folder=tmp_path)
    first = run(factory=factory)
    assert first["error"].isna().all()
    pd.testing.assert_frame_equal(run(factory=factory), first)
    for change in {"spread": 0.6}, {"sd": 0.3}, {"data": 0.1}, {"link": pm.math.sin}:
        with pytest.raises(ValueError, match="enclosing model"):
            run(factory=partial(factory, **change))


def test_a_changed_closure_is_refused(tmp_path):
    def at(level):
        return lambda fit, y: {"level": level}

    run = partial(bts.fit_many, {"a": table(0)["y"]}, bts.ar, folder=tmp_path, **OPTIONS)
    pd.testing.assert_frame_equal(run(extra=at(1)), run(extra=at(1)))
    with pytest.raises(ValueError, match="extra was"):
        run(extra=at(2))


@pytest.mark.parametrize(
    "source",
    [
        "def f(y): return sum(v ** K for v in y)",
        "def f(y, k=K): return k",
        "def f(y, *, k=K): return k",
        "f = (lambda k: lambda y: k)([0, K])",
        "f = (lambda k: lambda y: k)(np.full(5000, 1) + K * (np.arange(5000) == 2500))",
        "level = {'a': K}\ndef f(y): return level['a']",
        "def helper(y): return helper(y) + K\ndef f(y): return helper(y)",
        "import functools\n@functools.cache\ndef helper(): return K\ndef f(y): return helper()",
        "import functools\nf = functools.partial(lambda k, y: k, K)",
        "class F:\n def __init__(self, k): self.k = k\n def __call__(self, y): return self.k\nf = F(K)",
        "class F:\n def score(self, y): return K\nf = F().score",
    ],
)
def test_a_function_is_known_by_all_that_it_reads(source):
    def defined(value, lines_before=0):
        cell = {"__name__": "__main__", "np": np}
        exec("\n" * lines_before + source.replace("K", str(value)), cell)
        return code_fingerprint(cell["f"])

    assert defined(2) == defined(2, lines_before=3) != defined(3)


def test_but_not_by_its_logs_and_counters():
    seen, last, count = [], {}, 0

    def extra(y):
        nonlocal count
        count += 1
        seen.append(y)
        last[y] = count

    before = code_fingerprint(extra)
    extra(1)
    assert code_fingerprint(extra) == before
