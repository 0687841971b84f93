import subprocess
import sys

import numpy as np
import pytest

import bayests_pymc as bts
from bayests_pymc._posterior.fitted_model import open_fit
from bayests_pymc._verbs import compare
from bayests_pymc.zoo import UNIVARIATE, Family

QUIET = {"executor": 1, "random_seed": 1, "progressbar": False}


@pytest.mark.slow
def test_the_usual_families_model_the_same_observations(monkeypatch):
    y = bts.datasets.nile().astype(float)
    z = y.sample(frac=1, random_state=1).set_axis(y.index)[2:]
    with pytest.warns(bts.DataWarning, match="z does not cover") as caught:
        fits = bts.fit_zoo(y, z, **QUIET)
    assert len(caught) == 1
    assert list(fits) == ["ar", "setar", "tar", "mtar", "edtar", "rcar", "spline_ar"]
    assert not fits.failures
    for fit in fits.values():
        np.testing.assert_array_equal(fit.observed_data["y"], y[2 + 6 :])
        assert np.isfinite(
            bts.given(fit).posterior.to_dataset().to_stacked_array("x", ["chain", "draw"])
        ).all()
    assert (fits["setar"].posterior["n_regimes"] > 1).all()
    exact = bts.marginal_likelihood(fits["ar"]).log
    monkeypatch.setattr(compare, "marginal_likelihood", None)
    assert bts.compare(fits)["log_marginal_likelihood"]["ar"] == exact


def test_the_presample_ends_on_an_observed_value():
    y = bts.datasets.nile().to_numpy(float, copy=True)
    y[3:5] = np.nan
    assert open_fit(bts.fit_zoo(y, families=["ar"], **QUIET)["ar"]).spec.presample == 6


def test_a_failure_does_not_stop_the_rest(monkeypatch):
    class BreaksLate(Family):
        def spec(self, y, z, *, presample=None, **options):
            return super().spec(y, z) if presample is None else 1 / 0

    monkeypatch.setitem(UNIVARIATE, "rcar", BreaksLate(bts.ar))
    y = np.random.default_rng(1).normal(size=18)
    with pytest.warns(bts.BayestsWarning, match="could not be fitted"):
        fits = bts.fit_zoo(y[:13], families=["ar", "setar", "rcar"], **QUIET)
    assert list(fits) == ["ar"]
    assert "too few values" in fits.failures["setar"]
    assert "ZeroDivisionError" in fits.failures["rcar"]
    with pytest.raises(ValueError, match=r"No family could be fitted\. setar: y has too few"):
        bts.fit_zoo(y[:13], families=["setar"], **QUIET)


@pytest.mark.parametrize(
    ("families", "message"), [(["garch"], "one of 'ar'"), (["tar"], "needs z"), ([], "is empty")]
)
def test_refusals(families, message):
    with pytest.raises(ValueError, match=message):
        bts.fit_zoo(bts.datasets.nile(), families=families)


@pytest.mark.slow
def test_a_script_without_a_guard_gets_the_same_draws_from_two_processes(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import bayests_pymc as bts\n"
        "fits = bts.fit_zoo(bts.datasets.nile(), families=['ar', 'mtar'], executor=2, random_seed=1,"
        " progressbar=False)\n"
        "print(float(fits['mtar'].posterior['sigma'].mean()))\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    here = bts.fit_zoo(bts.datasets.nile(), families=["ar", "mtar"], **QUIET)
    assert float(printed) == float(here["mtar"].posterior["sigma"].mean())
