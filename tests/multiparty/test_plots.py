import matplotlib.pyplot as plt
import numpy as np
import pytest

from votelab import InputError, multiparty, style
from votelab.multiparty import plots


@pytest.fixture(scope="module")
def awkward(simulate):
    data, _ = simulate(3, 100, 0.3)
    names = [r"$\oops$", "<b>", "=c"]
    return data.set_axis([*names, "x"], axis=1), names


@pytest.mark.slow
def test_every_plot_draws_awkward_names(awkward):
    fit, imputations = multiparty.fit(*awkward, "~ x"), multiparty.impute(*awkward, "~ x")
    effect = fit.effect({"x": 0}, {"x": 1}, 50)
    drawn = [
        plots.regions(fit.distribution({"x": 0}), ax=plots.ternary(*awkward)),
        plots.prediction(fit.predict({"x": 0})),
        plots.coverage({awkward[1][0]: fit}),
        plots.imputed(imputations),
        plots.chain(imputations),
        plots.overimputation(imputations.overimpute()),
        plots.missing_information(imputations.fit()),
        plots.arrows({"a": effect}, awkward[1][0]),
    ]
    for each in drawn:
        each.figure.canvas.draw()
    assert drawn[-1].texts[0].xy[1] == pytest.approx(100 * effect.mean.iloc[0, 0])
    assert "<b></" not in fit._repr_html_()


def test_partly_contested_districts_lie_on_the_edges(awkward):
    x, y = plots.ternary(*awkward).collections[1].get_offsets().T
    assert len(x) == (awkward[0] == 0).any(axis=1).sum()
    assert (np.isclose(y, 0) | np.isclose(abs(x) * np.sqrt(3), 1 - y)).all()


def test_four_parties_do_not_fit_on_a_triangle(simulate):
    with pytest.raises(InputError, match="needs three parties"):
        plots.ternary(*simulate(4, 20))


def test_a_prediction_that_is_not_there_is_refused(awkward):
    with pytest.raises(InputError, match="row must be from 0 to 0"):
        plots.prediction(multiparty.fit(*awkward).predict({"x": 0}), row=3)


def test_an_unknown_party_does_not_take_a_known_ones_colour():
    colours = style.colours(["snp", "con", "lib", "green", "a", "b", "c", "d"])
    assert len({colour.lower() for colour in colours.values()}) == 8


def test_plots_of_several_panels_draw_on_the_axes_given(awkward):
    imputations = multiparty.impute(*awkward, m=2)
    for plot, result in [
        (plots.imputed, imputations),
        (plots.chain, imputations),
        (plots.overimputation, imputations.overimpute(draws=10)),
    ]:
        figure, axes = plt.subplots(2, 2)
        assert plot(result, axes=axes) is figure
        assert [ax.has_data() for ax in axes.flat] == [True, True, True, False]
        with pytest.raises(InputError, match="must hold 3 axes"):
            plot(result, axes=axes[0])
    figure, predicted = plt.figure(), imputations.fit().predict({}, 50)
    axes = [figure.add_subplot(121, projection="ternary"), figure.add_subplot(122)]
    assert plots.prediction(predicted, axes=axes) is figure
    assert all(ax.collections for ax in axes)
    with pytest.raises(InputError, match="projection='ternary'"):
        plots.prediction(predicted, axes=axes[::-1])
