import matplotlib.pyplot as plt
import numpy as np
import pytest

from votelab import InputError, thresholds
from votelab.thresholds import plots


def test_the_curve_is_a_newcomers_expected_share(fit, votes):
    x, y = plots.curve(fit).lines[1].get_xydata()[150]
    field = [x, *(np.array(list(votes.values())) * (1 - x / 100))]
    assert y == pytest.approx(fit.expected(field, 100)[0])


def test_the_shaded_density_has_area_one(fit):
    x, y = plots.location(fit, 1).collections[0].get_paths()[0].vertices.T
    assert abs(np.trapezoid(y, x)) == pytest.approx(1, abs=0.02)


def test_names_with_dollar_signs_draw(table):
    systems = thresholds.fit_many(table.assign(system=r"$\oops$"), percent="percent")
    for figure in (plots.estimates(systems), plots.restricted(systems).figure):
        figure.canvas.draw()
    assert figure.axes[0].texts[0].get_text() == r"\$\oops\$"


def test_diagnostics_show_the_fits_numbers(fit):
    points = plots.residuals(fit).collections[0].get_offsets()
    test = thresholds.fit_test(fit, draws=100)
    assert (points[:, 1] ** 2).sum() == pytest.approx(test.statistic)
    assert plots.null_distribution(test).lines[0].get_xdata()[0] == test.statistic
    assert len(plots.trace(fit).axes[0].lines) == 6
    with pytest.raises(InputError, match="fit_many"):
        plots.estimates(fit)


@pytest.mark.parametrize(("beyond", "text"), [(0, "below 1 in 10,000"), (3, "below 0.001")])
def test_a_simulated_p_value_never_shows_as_zero(beyond, text):
    test = thresholds.SimulationTest("x", 10_000 - beyond, np.arange(10_000.0), False)
    assert text in plots.null_distribution(test).lines[0].get_label()
    assert text in repr(test)
    assert "0.000" not in repr(test)


def test_plots_of_several_panels_draw_on_the_users_axes(table, fit):
    systems = thresholds.fit_many(table.assign(system="a"), percent="percent")
    figure, (upper, lower) = plt.subplots(2, 3)
    assert plots.trace(fit, axes=upper) is figure
    assert plots.estimates(systems, axes=list(lower[:2])) is figure
    assert upper[2].get_title() == "Log posterior"
    assert [ax.get_yticklabels()[0].get_text() for ax in lower[:2]] == ["a", "a"]
    with pytest.raises(InputError, match="axes must hold 3"):
        plots.trace(fit, axes=upper[0])
