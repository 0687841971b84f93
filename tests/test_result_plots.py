import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayests_pymc as bts


@pytest.fixture(scope="module")
def fit():
    model = bts.setar(bts.datasets.nile(), order=range(2), delay=range(1, 3))
    return bts.sample(model, 500, random_seed=1, progressbar=False, compute_convergence_checks=False)


def widths(ax):
    return [bar.get_width() for bar in ax.patches]


def test_thresholds_of_different_structures_are_not_pooled(fit):
    ax, draws = bts.plot_threshold(fit, n_regimes=2, delay=2), fit.posterior
    chosen = ((draws["n_regimes"] == 2) & (draws["delay"] == 2)).to_numpy()
    expected = np.histogram(draws["threshold"].to_numpy()[chosen, 0], 60, density=True)[0]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)
    assert "n_regimes=1" not in bts.plot_threshold(fit).get_xlabel()
    with pytest.raises(ValueError, match="no threshold"):
        bts.plot_threshold(fit, n_regimes=1)


def test_structures(fit):
    _, own = plt.subplots()
    assert bts.plot_structure(fit, top=3, ax=own) is own
    assert len(widths(own)) == 3
    assert widths(own)[0] == bts.given(fit).attrs["probability"]


def test_hypotheses_show_posterior_then_prior(fit):
    table = bts.hypotheses(fit, random_seed=1)
    ax = bts.plot_hypotheses(fit, random_seed=1)
    np.testing.assert_allclose(widths(ax), [*table["posterior"], *table["prior"]])


def test_labels_are_never_mathematics():
    columns = {"log_marginal_likelihood": [-1.0, -2.1], "probability": [0.75, 0.25], "probability_se": 0.2}
    ax = bts.plot_compare(pd.DataFrame(columns, index=[r"$\nosuch{$", "b"]))
    ax.figure.canvas.draw()
    assert widths(ax) == [0.75, 0.25]


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (bts.plot_threshold, "unknown threshold"),
        (bts.plot_structure, "fixed"),
        (bts.plot_hypotheses, "no hypo"),
    ],
)
def test_nothing_to_draw(plot, message):
    model = bts.ar(bts.datasets.nile(), order=1)
    fit = bts.sample(model, 20, random_seed=1, progressbar=False, compute_convergence_checks=False)
    with pytest.raises(ValueError, match=message):
        plot(fit)
