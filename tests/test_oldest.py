"""One small model from a file to a report. `make oldest` runs this on the oldest versions that we declare."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from pytensor.gradient import NullTypeGradError

import bayests_pymc as bts
from bayests_pymc._sampling.sweeper import Sweeper


@pytest.mark.slow
def test_a_small_model_is_fitted_saved_and_used(tmp_path, monkeypatch):
    days = pd.bdate_range("2023-01-02", periods=205, freq="C", weekmask="1111110")
    values, rng = np.zeros(200), np.random.default_rng(0)
    for t in range(1, 200):
        values[t] = (1 if values[t - 1] <= 0 else -1) + 0.3 * values[t - 1] + 0.5 * rng.normal()
    pd.Series(values, days[:200], name="y").rename_axis("date").to_frame().to_excel(tmp_path / "y.xlsx")
    model = bts.setar(bts.read_series(tmp_path / "y.xlsx"), regimes=2, order=1, delay=1)
    with pytest.raises(NullTypeGradError, match="threshold"):
        model.dlogp()

    start, starts = Sweeper.start, []
    monkeypatch.setattr(Sweeper, "start", lambda *given: starts.append(start(*given)) or starts[-1])
    bts.sample(model, 500, random_seed=1, progressbar=False).to_netcdf(tmp_path / "fit.nc")
    assert len({point["threshold"].item() for point in starts}) == 4, "Each chain has a start of its own."

    with az.from_netcdf(tmp_path / "fit.nc") as fit:
        low, high = np.quantile(fit.posterior["intercept"], [0.0005, 0.9995], axis=(0, 1))
        assert ((low < [1, -1]) & (high > [1, -1]) & (high - low < 1.5)).all()
        assert list(bts.forecast(fit, 5, random_seed=1).predictions["time"].to_index()) == list(days[200:])
        bts.report(
            fit, tmp_path / "report.html", sensitivity=False, executor=1, random_seed=1, progressbar=False
        )
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_many_series_are_fitted_and_resumed(tmp_path):
    frame = np.random.default_rng(0).normal(size=(60, 2))
    options = {"draws": 500, "evidence": False, "executor": 1, "random_seed": 1, "progressbar": False}
    first, again = (
        bts.fit_many(frame, lambda y: bts.ar(y, order=1), folder=tmp_path, **options) for _ in range(2)
    )
    assert first["converged"].all()
    pd.testing.assert_frame_equal(again, first)
