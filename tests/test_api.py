"""The two promises: public calls keep working, and saved fits keep opening."""

import inspect
import json
from pathlib import Path

import arviz as az
import numpy as np
import pytest

import bayests_pymc as bts
from bayests_pymc.zoo import FAMILIES

from .public import promises, public, signature, with_sorted_keywords

HERE = Path(__file__).parent
SAVED = {
    name: expected
    for path in sorted(HERE.glob("saved/expected*.json"))
    for name, expected in json.loads(path.read_text()).items()
}
FACTORIES = [family.factory for family in FAMILIES.values()]


def test_the_public_signatures_are_as_promised():
    """A line here may gain a keyword, and the file may gain a line. Nothing may leave."""
    lines = [
        name + (signature(member) if inspect.isfunction(member) else "") for name, member in public().items()
    ]
    listed = (HERE / "signatures.txt").read_text().splitlines()
    assert list(map(with_sorted_keywords, lines)) == list(map(with_sorted_keywords, listed))


def parameters_of(line):
    return inspect.signature(eval(f"lambda {line.partition('(')[2][:-1]}: None")).parameters


def broken_calls(released, today):
    """How a call that was right for one line of signatures would fail, or change its meaning, under another."""
    old, new = parameters_of(released), parameters_of(today)
    for position, (name, then) in enumerate(old.items()):
        now = new.get(name)
        if then.kind in (then.VAR_POSITIONAL, then.VAR_KEYWORD):
            if all(each.kind is not then.kind for each in new.values()):
                yield f"{then} is gone"
        elif now is None:
            yield f"{name} is gone"
        elif then.kind is not then.KEYWORD_ONLY and (now.kind, list(new).index(name)) != (
            then.kind,
            position,
        ):
            yield f"{name} has moved"
        elif then.default is not then.empty and repr(now.default) != repr(then.default):
            yield f"{name} has another default"
    for name, now in new.items():
        if (
            name not in old
            and now.default is now.empty
            and now.kind not in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        ):
            yield f"{name} is required"


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ("f(y, z=None, n=1, *, new=0, b=2, a=1, **others)", []),
        ("f(y, z=None, *, a=1, **options)", ["b is gone"]),
        ("f(y, z=None, *, a=1, b=2)", ["**options is gone"]),
        ("f(y, *, z=None, a=1, b=2, **options)", ["z has moved"]),
        ("f(y, n=1, z=None, *, a=1, b=2, **options)", ["z has moved"]),
        ("f(y, z=None, *, a=True, b=2, **options)", ["a has another default"]),
        ("f(y, z=None, *, a=1, b=2, new, **options)", ["new is required"]),
    ],
)
def test_a_broken_call_is_noticed(today, broken):
    assert list(broken_calls("f(y, z=None, *, a=1, b=2, **options)", today)) == broken


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_every_released_call_still_binds_with_the_same_defaults(release):
    """These files are never rewritten."""
    today = {line.partition("(")[0]: line for line in promises()}
    for line in (HERE / "saved" / f"signatures-{release}.txt").read_text().splitlines():
        name, is_called, _ = line.partition("(")
        assert name in today
        if is_called:
            assert not list(broken_calls(line, today[name])), name


def test_nothing_else_looks_public():
    assert {name for name in vars(bts) if not name.startswith("_")} - set(bts.__all__) == {
        "distributions",
        "exceptions",
        "steps",
        "zoo",
    }


def test_an_option_has_one_default_in_every_factory():
    defaults = {}
    for factory in FACTORIES:
        for name, parameter in inspect.signature(factory).parameters.items():
            assert name in ("y", "frame", "z") or parameter.kind is parameter.KEYWORD_ONLY
            defaults.setdefault(name, set()).add(parameter.default)
    assert {name for name, values in defaults.items() if len(values) > 1} == {
        "delay",
        "difference",
        "order",
        "shared_variance",  # in a tvecm, a variance for each regime would pass for cointegration
        "trim",
        "unit_root",
        "window",
        "z",
    }


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_fit_opens_and_means_what_it_meant(name):
    """These files are never rewritten. A new format adds files beside them."""
    fit, expected = az.from_netcdf(HERE / "saved" / f"{name}.nc"), SAVED[name]
    table = bts.fitted(fit)
    for column in expected.keys() & {"mean", "sd"}:
        np.testing.assert_allclose(table[column].dropna().iloc[-3:], expected[column], rtol=1e-6)
    if "log_likelihood" in expected:
        logs = bts.for_arviz(fit, random_seed=0)["log_likelihood"]["y"].mean(["chain", "draw"])
        np.testing.assert_allclose(logs[-3:], expected["log_likelihood"], rtol=1e-6)
    found = bts.marginal_likelihood(fit, random_seed=0)
    assert abs(found.log - expected["log"]) <= 4.5 * np.hypot(found.se, expected["se"]) + 1e-6
    known = {"exog": np.ones((2, 1))} if "exog_values" in fit.constant_data else {}
    assert str(bts.forecast(fit, 2, **known)["predictions"]["time"].values[0]) == expected["next"]


@pytest.mark.parametrize(
    ("name", "means"), [("gdp", [-0.38852694, 0.26637064]), ("investment", [-6.89918722, -2.58945144])]
)
def test_so_does_each_series_of_a_saved_panel(name, means):
    fit = az.from_netcdf(HERE / "saved" / "panel-format-2.nc")
    np.testing.assert_allclose(bts.fitted(fit, name=name)["mean"].iloc[-2:], means, rtol=1e-6)
    assert bts.forecast(fit, 1, name=name)["predictions"]["time"] == np.datetime64("2009-10-01")


def test_so_do_a_saved_level_and_saved_regimes():
    expected = SAVED["level-format-3"]["effects"]
    effects = bts.effects(az.from_netcdf(HERE / "saved" / "level-format-3.nc"))["mean"]
    assert effects.to_dict() == pytest.approx(expected)
    assert "1899" in str(bts.summary(az.from_netcdf(HERE / "saved" / "regimes-format-3.nc")))


@pytest.fixture(scope="module")
def analysis():
    """The fits of an `analyze`, and the row in which its release described them."""
    (path,) = HERE.glob("saved/fit_many-format-2/analysis/*.nc")
    with az.from_netcdf(path) as saved:
        return dict(saved.load()), json.loads(path.with_suffix(".row.json").read_text())["parts"]


def test_a_saved_analysis_keeps_its_weights_and_its_forecast(analysis):
    fits, row = analysis
    chances = bts.compare(fits)["probability"]
    assert chances.idxmax() == row["analysis"]["best_model"]
    assert chances.max() == pytest.approx(row["analysis"]["best_probability"])
    paths = bts.forecast(fits, 1, random_seed=0)["predictions"]["y"]
    mean, sd = row["forecast"]["forecast[1]_mean"], row["forecast"]["forecast[1]_sd"]
    assert float(paths.mean()) == pytest.approx(mean, abs=4.5 * sd * np.sqrt(2 / paths.size))


@pytest.mark.slow
def test_a_saved_analysis_is_reported_with_its_verdicts_and_refitted_under_other_priors(analysis):
    fits, row = analysis
    made = bts.report(fits, executor=1, random_seed=0, progressbar=False)
    for question, verdict in ("Is it nonlinear?", "nonlinear"), ("Is it seasonal?", "seasonal"):
        assert f"{row['analysis'][verdict]:.2f}" in made.answers[question][0]
    # Its verdict on nonlinearity is 0.51, and about 0.13 under priors three times as wide.
    assert any("depends on the prior" in caution for caution in made.cautions)
