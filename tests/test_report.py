import os
import re
import shutil
import subprocess
from html import escape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayests_pymc as bts
from bayests_pymc._analysis.fitter import Fit
from bayests_pymc._plots.common import legend
from bayests_pymc._report import verdicts
from bayests_pymc._report.figures import picture

from .small_fits import quick

QUIET = {"executor": 1, "random_seed": 1, "progressbar": False}
NAME = '</title><script>document.title="ran"</script> $\\nosuch{$ 失业率'


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    y, path = bts.datasets.sunspots().rename(NAME), tmp_path_factory.mktemp("report") / "report.html"
    fits = bts.fit_zoo(y, families=["ar", "setar"], **QUIET)
    return bts.report({"<i>line</i>": fits["ar"], "setar": fits["setar"]}, path, steps=3, **QUIET), path


@pytest.mark.slow
def test_the_answers_come_first(made):
    report, path = made
    assert path.read_text(encoding="utf-8") == report.html
    assert os.listdir(path.parent) == [path.name]
    assert report.answers["Is it nonlinear?"][0].startswith("Yes.")
    assert "is the threshold autoregression" in report.answers["Which model fits best?"][0]
    assert list(report.forecast.index) == [2009, 2010, 2011]
    assert f"{report.forecast['median'][2011]:.1f} in 2011" in report.answers["What comes next?"][0]
    order = [
        "<img",
        "Is it nonlinear?",
        "<h2>Comparison",
        "<h2>Forecast",
        "<h3>Equation",
        "<h3>Residual",
        "<h3>Priors",
    ]
    assert sorted(order, key=report.html.index) == order


def test_a_model_at_zero_is_folded_away(made):
    comparison = made[0].html.partition("<h2>Comparison")[2].partition("<h2>")[0]
    shown, _, folded = comparison.partition("<details")
    assert "Threshold autoregression" in shown
    assert escape("<i>line</i>") not in shown
    assert escape("<i>line</i>") in folded


def test_long_names_leave_room_for_the_plot_on_a_phone():
    widths = []

    def draw(ax):
        for side in "≤>":
            ax.plot(
                [0, 1], label=f"mostly change in sunspots[t-1] {side} -0.2394 at the series' latest level"
            )
        legend(ax)
        ax.figure.canvas.mpl_connect("draw_event", lambda _: widths.append(ax.get_position().width))

    picture("", draw)
    assert widths[-1] > 0.75


def test_the_page_is_self_contained_and_names_stay_text(made):
    report, _ = made
    assert escape(NAME) in report.html
    assert not re.search(r"<(script|i|link)\b", report.html)
    assert set(re.findall(r'(?:src|href)="(\w+):', report.html)) == {"data"}
    assert escape(report.html) in report._repr_html_()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
@pytest.mark.parametrize("width", [360, 1200])
def test_in_a_browser(made, tmp_path, width):
    # The page allows no script, so it is measured from a frame around it.
    probe = """<script>onload = () => { const page = frames[0].document;
        page.querySelectorAll("details").forEach(each => each.open = true);
        const drawn = [...page.images].filter(image => image.naturalWidth > 0).length;
        const width = Math.max(page.documentElement.scrollWidth, ...[...page.images].map(image => image.width));
        document.body.textContent = `RESULT ${width} ${drawn} ${page.title.length}` }
        </script>"""
    frame = f'<iframe style="width:{width}px;border:0" srcdoc="{escape(made[0].html)}"></iframe>'
    (tmp_path / "frame.html").write_text(f'<meta charset="utf-8">{probe}{frame}', encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom "
        "--no-sandbox"  # which neither root nor a user of Ubuntu 24.04 can start. The page is our own.
    )
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    scrolled, drawn, title = map(int, re.search(r"RESULT (\d+) (\d+) (\d+)", dom).groups())
    assert scrolled <= width
    assert drawn == made[0].html.count("<img")
    assert title == len(NAME)


@pytest.mark.slow
def test_trouble_and_bad_residuals_are_said_at_the_top():
    fit = bts.sample(bts.ar(bts.datasets.sunspots(), order=1), 200, random_seed=1, progressbar=False)
    fit.posterior["intercept"].values[0] += 5
    figures = plt.get_fignums()
    report = bts.report(fit, **QUIET)
    assert plt.get_fignums() == figures
    assert report.cautions[0].startswith("The linear autoregression did not converge")
    assert "its errors are autocorrelated" in report.cautions[1]
    assert "Fit it again with more lags" in report.cautions[1]
    assert report.html.index("did not converge") < report.html.index("Is it nonlinear?")


@pytest.mark.slow
def test_a_verdict_that_hangs_on_the_prior_is_said_at_the_top():
    noise = np.random.default_rng(1).normal(size=201)
    y = noise[1:] + 0.45 * noise[:-1]

    def log_bayes_factor(scale):
        one, none = (sample(bts.ar(y, order=k, presample=1, prior_scale=scale)) for k in (1, 0))
        return bts.marginal_likelihood(one).log - bts.marginal_likelihood(none).log, {
            "one": one,
            "none": none,
        }

    def sample(model):
        return bts.sample(model, 50, random_seed=1, progressbar=False, compute_convergence_checks=False)

    # Each tripling of a wide prior costs the extra lag log 3, so this scale leaves it ahead by half of that.
    odds, fits = log_bayes_factor(10 * np.exp(log_bayes_factor(10)[0]) / np.sqrt(3))
    assert odds == pytest.approx(np.log(3) / 2, abs=0.05)
    (caution,) = [text for text in bts.report(fits, **QUIET).cautions if "depends on the prior" in text]
    assert re.search(r"it is one \(0\.6\d\), but none \(0\.6\d\) with prior_scale times 3", caution)


def test_many_nonlinear_models_do_not_outvote_one_linear_model():
    def model(log, linear):
        return Fit(None, bts.MarginalLikelihood(log, 0.0, "exact"), 1 - linear[0], 1 - linear[1], 0, 0, 0)

    models = {"ar": model(np.log(3), (1, 1))} | {label: model(0.0, (0, 0)) for label in "abcde"}
    assert verdicts.verdicts_of(models, [], {})["nonlinear"]["yes"] == pytest.approx(0.25)
    # This one is an even mixture of the two kinds above, so it changes nothing.
    models["mixture"] = model(np.log(2), (0.5, 0.75))
    assert verdicts.verdicts_of(models, [], {})["nonlinear"]["yes"] == pytest.approx(0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.BayestsWarning")
def test_a_random_coefficient_is_linear_in_the_mean_to_analyze_and_to_every_report():
    y = bts.datasets.simulate_rcar(length=300, random_seed=0)
    fixed = {
        "transform": None,
        "deseason": False,
        "outliers": False,
        "noise": "normal",
        "volatility": "constant",
    }
    options = {"families": ["ar", "mtar", "rcar"], "draws": 200, **fixed, **QUIET}
    analysis = bts.analyze(y, difference=0, **options)
    assert analysis.verdicts["nonlinear"] < 0.05
    for fits in (analysis, bts.fit_zoo(y, **options)):
        verdict, remark = bts.report(fits, sensitivity=False, **QUIET).answers["Is it nonlinear?"]
        assert verdict.startswith("No.")
        assert "random-coefficient autoregression the mean is linear, and only the variance" in remark


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayests_pymc.BayestsWarning")
def test_hidden_regimes_that_do_not_last_leave_the_mean_linear():
    rng = np.random.default_rng(0)
    y = rng.normal(size=300) + 6 * (rng.random(300) < 0.3)
    fit = quick(bts.markov_ar(y, regimes=2, order=0, switching="intercept"), 200)
    assert bts.report(fit, sensitivity=False, **QUIET).answers["Is it nonlinear?"][0].startswith("No.")


@pytest.mark.slow
def test_several_series_get_the_same_page():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"calm": rng.normal(size=150), "wild": rng.standard_t(1.5, 150)})
    fits = {
        label: quick(bts.tvar(frame, "calm", regimes=regimes, order=1, delay=1))
        for label, regimes in (("one", 1), ("two", 2))
    }
    made = bts.report(fits, steps=2, **QUIET)
    asked = [
        "Is it nonlinear?",
        "Which series help to predict which?",
        "Which model fits best?",
        "What comes next?",
    ]
    assert list(made.answers) == asked
    (failure,) = [text for text in made.cautions if "residual checks" in text]
    assert "the errors of wild are" in failure
    assert "calm" not in failure
    assert "prior_scale times</th>" in made.html
    wild = made.forecast.loc[(151, "wild")]
    assert f"({wild['lower']:.2f} to {wild['upper']:.2f})" in made.answers["What comes next?"][1]


def test_a_unit_root_in_any_regime_counts():
    index = pd.MultiIndex.from_product(
        [["unit_root"], ["none", "rising_only", "falling_only", "both"]], names=["question", "hypothesis"]
    )
    table = pd.DataFrame({"prior": 0.25, "posterior": [0.1, 0.3, 0.3, 0.3]}, index=index)
    fit = Fit(None, bts.MarginalLikelihood(0.0, 0.0, "exact"), 1.0, 1.0, 0.0, 0.0, 0.0, table)
    said = verdicts.unit_root_answer({"m": fit}, {"m": "mine"})
    assert said[0].startswith("Probably. Its probability is 0.90 in mine")


def test_a_bad_path_is_refused_before_the_work(tmp_path):
    with pytest.raises(ValueError, match="no folder"):
        bts.report({}, tmp_path / "absent" / "report.html")
