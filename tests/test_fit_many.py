"""`fit_many`: its table, its executors and its folder."""

import errno
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import count

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayests_pymc as bts
from bayests_pymc._adjust.transform import Transform
from bayests_pymc._workflows.code_fingerprint import code_fingerprint
from bayests_pymc._workflows.folder import Folder, stem_of
from bayests_pymc._workflows.split import split

# Chains this short may disagree, which the table records.
pytestmark = pytest.mark.filterwarnings("ignore:.*fits gave warnings")

SETAR = partial(bts.setar, regimes=2, order=range(1, 3), delay=range(1, 3))
QUICK = {"draws": 150, "tune": 50, "chains": 2, "random_seed": 1, "progressbar": False}
FULL = QUICK | {"estimates": True, "steps": 2}


@pytest.fixture(scope="module")
def frame():
    values = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(80, 4)), axis=0)
    return pd.DataFrame(values, pd.period_range("2000-01", periods=80, freq="M"), list("dcba"))


@pytest.fixture(scope="module")
def table(frame):
    return bts.fit_many(frame, SETAR, executor=1, **FULL)


@pytest.mark.slow
def test_a_row_says_what_the_verbs_say_of_its_saved_fit(frame, table, tmp_path):
    row = bts.fit_many(frame[["c"]], SETAR, folder=tmp_path, **FULL).loc["c"]
    assert list(table.index) == list("dcba")
    assert row["threshold[0]_mean"] == table.loc["c", "threshold[0]_mean"]  # whatever the other series
    with az.from_netcdf(tmp_path / row["file"]) as fit:
        posterior = fit.posterior.to_dataset()
        assert row["log_marginal_likelihood"] == pytest.approx(bts.marginal_likelihood(fit).log)
        assert row["p_linear_no"] == pytest.approx(bts.hypotheses(fit)["posterior"]["linear", "no"])
        assert row["structure"] == bts.given(fit).attrs["given"]
        chosen = (posterior["delay"] == row["delay"]) & (posterior["order"] == list(row["order"])).all(
            "regime"
        )
        phi = posterior["phi"].sel(regime=1, lag=1).to_numpy()[chosen]
        assert row["structure_probability"] == float(chosen.mean())
        assert row["phi[1, 1]_mean"] == pytest.approx(phi.mean())
        assert row["phi[1, 1]_upper"] == pytest.approx(np.quantile(phi, 0.945))
        assert row["ess_bulk"] <= az.ess(posterior["threshold"]).item() * (1 + 1e-9)
        future = bts.forecast(fit, 2, random_seed=2).predictions["y"][..., 1]
        assert abs(row["forecast[2]_mean"] - future.mean()) < 4 * future.std() * np.sqrt(2 / future.size)
    assert row["forecast_start"] == "2006-09"


def test_a_bad_series_fails_alone(frame, table):
    with pytest.warns(bts.BayestsWarning, match="1 of 2 fits failed.*flat: ValueError: y is constant"):
        found = bts.fit_many(frame.assign(flat=1.0)[["flat", "a"]], SETAR, executor=1, **FULL)
    assert found.loc["flat"].drop("error").isna().all()
    assert found.loc["a"].dropna().to_dict() == table.loc["a"].dropna().to_dict()


def test_options_for_simulation_studies(frame, table):
    def extra(fit, y):
        return {"draws": fit.posterior.sizes["draw"], "top": y.max(), "sigma": fit.posterior["sigma"].mean()}

    found = bts.fit_many(frame[["a"]], SETAR, evidence=False, estimates=True, extra=extra, **QUICK)
    assert not {"se", "p_linear_no", "forecast_start"} & set(found)
    assert found.loc["a", "sigma[0]_mean"] == table.loc["a", "sigma[0]_mean"]
    assert found.loc["a", ["draws", "top"]].tolist() == [150, frame["a"].max()]
    with pytest.warns(bts.BayestsWarning, match="extra returned the column 'error'"):
        bts.fit_many(frame[["a"]], bts.ar, extra=lambda *_: {"error": 1}, **QUICK)


def test_warnings_land_in_their_row(frame):
    series = {"whole": frame["a"], "holed": frame["a"].drop(frame.index[30])}
    with pytest.warns(bts.BayestsWarning, match="gave warnings"):
        found = bts.fit_many(series, bts.ar, evidence=False, executor=1, **QUICK)
    assert found["warnings"].fillna("").str.contains("lacks 1 of").tolist() == [False, True]


def test_long_tables_split_into_the_columns_of_the_wide_one(frame):
    long = frame.rename_axis(index="month", columns="shop").stack().rename("sales").reset_index()
    for panel in (split(long, "shop", "month"), split(long.set_index(["shop", "month"]), "shop", None)):
        assert list(panel.labels) == list(frame)
        pd.testing.assert_series_equal(panel.series(2), frame["b"], check_names=False, check_freq=False)
    assert split(long.drop(columns="month"), "shop", None).series(1).index.equals(pd.RangeIndex(80))
    panel = split(long.assign(land="x", z=1.0), ["land", "shop"], "month")
    assert (panel.labels[1], list(panel.series(1))) == (("x", "c"), ["sales", "z"])
    with pytest.raises(ValueError, match="Pass time='month'"):
        split(long, "shop", None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["local", "threads", "spawn"])
def test_every_executor_gives_the_same_table(frame, table, kind):
    def run(executor):
        return bts.fit_many(frame, lambda y: SETAR(y), executor=executor, **FULL)

    if kind == "local":
        found = run(2)
    else:
        spawn = multiprocessing.get_context("spawn")
        with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(1, spawn) as pool:
            found = run(pool)
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.slow
def test_a_dask_worker_killed_midway_loses_nothing(frame, table, tmp_path):
    distributed = pytest.importorskip("distributed")

    def factory(y):
        if y.name == "c" and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        return SETAR(y)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        found = bts.fit_many(frame, factory, executor=client, **FULL)
    assert (tmp_path / "killed").exists()
    pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.slow
def test_an_interrupted_run_resumes(frame, table, tmp_path, monkeypatch):
    write, fitted = os.fsync, []

    def interrupt(file):
        if len(list(tmp_path.glob("*.row.json"))) == 2:
            raise KeyboardInterrupt
        write(file)

    def extra(_, y):
        fitted.append(y.name)
        return {}

    run = partial(bts.fit_many, frame, SETAR, folder=tmp_path, executor=1, extra=extra, **FULL)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run()
    assert len(list(tmp_path.iterdir())) == 5
    (tmp_path / ".bayests-0.partial").write_text("what a killed run leaves")
    found = run()
    assert fitted == ["d", "c", "b", "b", "a"]
    assert len(list(tmp_path.iterdir())) == 9
    pd.testing.assert_frame_equal(found.drop(columns="file"), table, check_exact=True)


@pytest.mark.slow
def test_a_folder_of_another_run_is_refused(frame, tmp_path):
    one, run = frame[["a"]], partial(bts.fit_many, folder=tmp_path, **QUICK | {"random_seed": None})
    pd.testing.assert_frame_equal(run(one, SETAR), run(one, lambda y: SETAR(y)))
    for data, factory, options, cause in [
        (one + 1e-9, SETAR, {}, "a has changed"),
        (one.shift(freq="M"), SETAR, {}, "a has changed"),
        (frame[["b"]], SETAR, {}, "none of these series"),
        (one, partial(SETAR, trim=0.2), {}, "another factory"),
        (one, partial(SETAR, prior_scale=2), {}, "another factory"),
        (one, lambda y: SETAR(y[1:]), {}, "another factory"),
        (one, SETAR, {"draws": 99}, "draws was 150, and is now 99"),
        (one, SETAR, {"random_seed": 2}, "random_seed was None"),
        (one, SETAR, {"extra": lambda *_: {}}, "extra was None"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run(data, factory, **options)


def test_any_label_makes_a_safe_file_name(tmp_path):
    labels = ["../up", "a/b", "a b", "A B", "", "CON", "日本", "x" * 500, 1, "1", ("a", "b")]
    for label in labels:
        Folder(tmp_path).save(label, b"", {"label": str(label)})
    assert len({path.name.lower() for path in tmp_path.iterdir()}) == 2 * len(labels)
    assert stem_of(np.int64(1)) == stem_of(1)


def test_refusals(frame):
    for data, factory, options, error, cause in [
        (frame["a"], SETAR, {}, TypeError, "For one series"),
        (frame[["a", "a"]], SETAR, {}, ValueError, "Several series are called 'a'"),
        (frame[[]], SETAR, {}, ValueError, "no series"),
        (frame, "setar", {}, TypeError, "factory must be a function"),
        (frame, SETAR, {"drawz": 5}, TypeError, "Did you mean draws"),
        (frame, SETAR, {"regimes": 2}, TypeError, "go to its factory"),
        (frame, SETAR, {"cores": 4}, ValueError, "executor="),
        (frame, SETAR, {"by": "shop"}, ValueError, "not among the columns"),
    ]:
        with pytest.raises(error, match=cause):
            bts.fit_many(data, factory, **options)


def test_our_functions_keep_the_fingerprints_that_saved_folders_hold():
    saved = {"setar": "setar", "forecast": "59f0db478528b4c4", "plot_forecast": "16832f7d1092c8f7"}
    for name, text in saved.items():
        assert code_fingerprint(getattr(bts, name)) == f"{name} ({text})"


AR = {"factory": partial(bts.ar, order=1), "evidence": False, "executor": 1} | QUICK


@pytest.mark.slow
@pytest.mark.parametrize("failing", [3, 4], ids=["a fit", "a row"])
def test_a_full_disk_keeps_the_finished_rows_and_nothing_else(frame, tmp_path, monkeypatch, failing):
    bts.fit_many(frame[["d"]], **AR)  # so that no kernel is written below
    writes = count()

    def fsync(_):
        if next(writes) == failing:  # after the settings, and the first series' fit and row
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=f"No space left.*same call again.*{stem_of('c')}") as error:
        bts.fit_many(frame[["d", "c"]], folder=tmp_path, **AR)
    assert error.value.errno == errno.ENOSPC
    kept = {path.name: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert set(kept) == {"fit_many.json", f"{stem_of('d')}.nc", f"{stem_of('d')}.row.json"}
    assert bts.fit_many(frame[["d", "c"]], folder=tmp_path, **AR)["error"].isna().all()
    assert kept == {name: (tmp_path / name).stat().st_mtime_ns for name in kept}


def test_a_fit_reaches_the_disk_only_as_plain_bytes(frame, tmp_path, monkeypatch):
    """HDF5 crashes the process when one of its own writes fails."""
    write, targets = xr.DataTree.to_netcdf, []
    monkeypatch.setattr(
        xr.DataTree, "to_netcdf", lambda fit, *to, **how: targets.append(to) or write(fit, **how)
    )
    bts.fit_many(frame[["d"]], folder=tmp_path, **AR)
    assert targets == [()]


def test_a_damaged_fit_that_is_deleted_as_advised_is_fitted_again(frame, tmp_path):
    first = bts.fit_many(frame[["d"]], folder=tmp_path, **AR)
    (tmp_path / first["file"].item()).write_bytes(b"damaged")
    with pytest.raises(ValueError, match="Delete it, and its series is fitted again"):
        bts.fit_many(frame[["d"]], folder=tmp_path, **AR)
    (tmp_path / first["file"].item()).unlink()
    pd.testing.assert_frame_equal(bts.fit_many(frame[["d"]], folder=tmp_path, **AR), first)


def test_a_folder_resumes_though_a_transform_is_worked_out_differently(frame, tmp_path, monkeypatch):
    large, options = 1e6 * np.exp(frame[["d"]] / 10), AR | {"factory": partial(bts.ar, order=1, transform=-2)}
    with monkeypatch.context() as earlier:
        earlier.setattr(Transform, "suited_to", lambda self, *_, **__: self)
        first = bts.fit_many(large, folder=tmp_path, **options)
    for path in tmp_path.glob("*.row.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"releases": "earlier ones"}))
    pd.testing.assert_frame_equal(bts.fit_many(large, folder=tmp_path, **options), first)
