"""The plots of the one-step law draw the numbers that the verbs return."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import bayests_pymc as bts
from bayests_pymc._plots.common import MOST_POINTS, outline
from tests.small_fits import (
    ar_fit,
    flat,
    linear,
    monthly,
    quick,
    rain,
    setar_fit,
    switching,
    with_gaps,
)

PLOTS = [bts.plot_regimes, bts.plot_forecast, bts.plot_imputed, bts.plot_residuals, bts.plot_impulse_response]
PLOTS += [bts.plot_volatility]


def drawn(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def test_regimes_are_shaded_where_they_hold():
    fit = quick(bts.setar(switching().to_numpy(), regimes=2, order=1, delay=1, threshold=[0.0]))
    shade = drawn(bts.plot_regimes(fit), "y[t-1] > 0").get_paths()[0]
    inside = shade.contains_points([(t, 0.5) for t in range(1, 199)])
    np.testing.assert_array_equal(inside, switching()[:198] > 0)


def test_regimes_are_shaded_given_their_likeliest_number():
    fit = quick(bts.setar(switching().to_numpy(), regimes={2: 1, 3: 10}, order=1, delay=1))
    shares = [float((fit.posterior["n_regimes"] == count).mean()) for count in (2, 3)]
    assert 0.5 < shares[0] < 1
    ax = bts.plot_regimes(fit)
    cut = np.median(flat(fit.posterior["threshold"])[flat(fit.posterior["n_regimes"]) == 2, 0])
    assert ax.get_title("left") == f"given n_regimes=2 (probability {shares[0]:.2f})"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"y[t-1] {sign} {cut:.4g}" for sign in "≤>"
    ]


@pytest.mark.slow
def test_legends_have_the_users_names_and_plain_numbers():
    z = with_gaps(monthly(3000 * rain()).rename("temp"), [30])
    fit = quick(bts.tar(switching(z=rain() - 0.6), z, regimes=2, order=1, delay=1))
    cut = float(fit.posterior["threshold"].median())
    assert cut > 1000
    legends = [
        [text.get_text() for text in plot(fit).get_legend().get_texts()]
        for plot in (bts.plot_regimes, bts.plot_threshold)
    ]
    assert legends == [[f"temp[t-1] {sign} {cut:.0f}" for sign in "≤>"], [f"median {cut:.0f}"]]
    assert bts.plot_threshold(fit).get_xlabel() == "threshold on temp[t-1]"
    assert [ax.get_ylabel() for ax in bts.plot_imputed(fit)] == ["level", "temp"]


def test_the_volatility_is_each_regimes_sd_over_the_errors():
    fit = quick(bts.setar(switching(), regimes=2, order=1, delay=1, threshold=[0.0]))
    ax, sigma, table = (
        bts.plot_volatility(fit, ci_prob=0.9),
        flat(fit.posterior["sigma"]),
        bts.fitted(fit)[1:],
    )
    expected = np.median(sigma, axis=0)[table["p_1"].astype(int)]
    np.testing.assert_allclose(drawn(ax, "conditional sd").get_ydata(), expected)
    np.testing.assert_allclose(
        drawn(ax, "absolute error").get_ydata(), abs(table["observed"] - table["mean"])
    )
    top = drawn(ax, "90% interval").get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.quantile(sigma, 0.95, axis=0).max())


def test_the_fan_is_the_forecast():
    y = flat(bts.forecast(ar_fit(), 5, random_seed=0).predictions["y"])
    ax = bts.plot_forecast(ar_fit(), 5, history=10, ci_prob=0.9, random_seed=0)
    np.testing.assert_array_equal(drawn(ax, "observed").get_ydata(), linear()[-10:])
    times, median = drawn(ax, "median forecast").get_data()
    np.testing.assert_allclose(median[1:], np.median(y, axis=0))
    assert times[1] == np.datetime64("2016-09-01")
    assert drawn(ax, "90%").get_paths()[0].vertices[:, 1].max() == pytest.approx(
        np.quantile(y, 0.95, 0).max()
    )


def test_an_average_of_fits_can_be_drawn():
    assert bts.plot_forecast({"one": ar_fit(), "again": ar_fit()}, 3).get_ylabel() == "level"


@pytest.mark.slow
def test_gaps_of_y_and_z_are_drawn():
    y, z = with_gaps(switching(z=rain()), [5, 7]), with_gaps(monthly(rain()), [30])
    fit = quick(bts.tar(y, z, regimes=2, order=1, delay=1))
    for ax, name, series in zip(bts.plot_imputed(fit), ("y_missing", "z_missing"), (y, z), strict=True):
        times, means = drawn(ax, "imputed").get_data()
        np.testing.assert_array_equal(times, series.index[series.isna()])
        np.testing.assert_allclose(means, flat(fit.posterior[name]).mean(axis=0))


def leaves_its_band(ax):
    points = ax.lines[0].get_xydata()[1:-1]
    return not ax.collections[0].get_paths()[0].contains_points(points).all()


def test_the_sums_leave_their_bands_at_a_break():
    late, noise = np.arange(400) > 200, np.resize([1.0, -0.5, -1.0, 0.5], 400)
    for y, expected in [
        (noise, [False, False]),
        (noise + late, [True, False]),
        (noise * (1 + late), [False, True]),
    ]:
        assert [leaves_its_band(ax) for ax in bts.plot_residuals(quick(bts.ar(y, order=0)))[0]] == expected


def test_a_linear_models_responses_coincide_and_a_setars_do_not():
    def spread(ax):
        return np.ptp([curve.get_ydata() for curve in ax.lines[1:]], axis=0).max()

    assert spread(bts.plot_impulse_response(ar_fit(), 4, paths=5)) < 1e-10
    axes = bts.plot_impulse_response(setar_fit(), 4, random_seed=0)
    cut = float(setar_fit().posterior["threshold"].median())
    assert [ax.get_title() for ax in axes] == [
        f"When the shock strikes:\nlevel[t-1] {sign} {cut:.4g}" for sign in "≤>"
    ]
    assert min(map(spread, axes)) > 0.1


@pytest.mark.parametrize("plot", PLOTS)
def test_the_users_axes_are_used(plot):
    figure, ax = plt.subplots(*(3, 2) if plot is bts.plot_residuals else ())
    assert list(np.ravel(plot(setar_fit(), ax=ax))) == list(np.ravel(ax))
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="panels"):
        plot(setar_fit(), ax=plt.subplots(5)[1])
    with pytest.raises(TypeError, match="Axes"):
        plot(setar_fit(), ax=figure)


@pytest.mark.slow
def test_the_users_text_is_not_mathematics():
    fit = quick(bts.ar(linear().rename(r"US$ \frac{ in $m").rename_axis("$^$"), order=1))
    for plot in PLOTS[:4]:
        figure = np.ravel(plot(fit))[0].figure
        figure.draw_without_rendering()
        assert any("$" in text.get_text() for text in figure.findobj(Text))


@pytest.mark.slow
def test_a_long_series_is_thinned_but_keeps_its_extremes():
    y = linear(30_000).to_numpy().copy()
    y[12_345] = 100
    assert {0, 12_345, y.argmin(), 29_999} <= set(outline(y))
    fit = quick(bts.setar(y, regimes=2, order=1, delay=1), 10, tune=10, chains=1)
    for ax in [bts.plot_regimes(fit), *bts.plot_residuals(fit).ravel()]:
        shapes = [line.get_path() for line in ax.lines] + [p for c in ax.collections for p in c.get_paths()]
        assert max(map(len, shapes)) < 2.1 * MOST_POINTS
