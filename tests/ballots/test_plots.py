import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

from votelab import InputError, ballots
from votelab.ballots import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def areas(ax):
    return [bar.get_width() * bar.get_height() for bar in ax.patches]


def test_mosaic_areas_are_weight_times_support(fitted):
    expected = (fitted.support * fitted.weights).to_numpy().ravel()
    np.testing.assert_allclose(areas(plots.mosaic(fitted)), expected)


def test_conditional_mosaic_renormalises(truth):
    np.testing.assert_allclose(
        areas(plots.conditional_mosaic(truth, ["A", "B"], [1])), [0.5, 0.3, 0.2]
    )


def test_count_lines_end_at_exclusion(north):
    count = ballots.count_stv(north)
    boland = plots.counts(count).lines[0]
    assert list(boland.get_ydata()) == count.table.loc["Boland", :3].to_list()


def test_intervals_are_the_confidence_intervals(fitted):
    limits = fitted.conf_int(0.1)
    bars = np.array(plots.support(fitted, alpha=0.1).axes[1].collections[0].get_segments())
    np.testing.assert_allclose(bars[:, :, 0], limits.filter(like=", 2]", axis=0))
    bars = np.array(plots.dampening(fitted, alpha=0.1).collections[0].get_segments()[1:])
    np.testing.assert_allclose(bars[:, :, 1], limits.filter(like="dampening", axis=0))


def test_model_choice_shows_gaps_to_the_best(votes):
    comparison = ballots.compare(votes, [1, 2], starts=1, moves=0)
    line = plots.model_choice(comparison).lines[0]
    np.testing.assert_allclose(line.get_ydata(), comparison.table["bic"] - comparison.best().bic)


def test_users_names_stay_text_and_global_style_is_untouched(votes):
    names = dict(zip("ABCDE", [r"$\broken{$", "<b>B</b>", "_C", "=D", "NA"], strict=True))
    odd = ballots.Ballots.from_rankings(
        [[names["ABCDE"[c]] for c in order if c >= 0] for order in votes.orders], votes.counts
    )
    before = plt.rcParams["axes.spines.top"]
    result, count = ballots.fit(odd), ballots.count_stv(odd, 2)
    check = ballots.predictive_check(result, draws=5)
    mosaic = plots.mosaic(result)
    drawn = [
        mosaic,
        plots.support(result),
        plots.counts(count),
        plots.predictive_check(check, labels=20),
    ]
    for item in drawn:
        item.figure.canvas.draw()  # matplotlib raises here if it takes a name for a formula
    assert "_C" in [text.get_text() for text in mosaic.get_legend().get_texts()]
    assert plt.rcParams["axes.spines.top"] == before
    for shown in (odd, result, count, result.mixture):
        assert "<b>B</b>" not in shown._repr_html_()
        assert "&lt;b&gt;B&lt;/b&gt;" in shown._repr_html_()


@pytest.mark.slow
def test_plots_load_only_on_use():
    code = (
        "import sys; from votelab import ballots, datasets\n"
        "ballots.fit(datasets.dublin_north()).summary()\n"
        "assert not {'matplotlib', 'ipywidgets'} & set(sys.modules)\n"
        "ballots.plots.mosaic\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_mosaic_names_the_parties_and_criteria_keep_a_plain_scale(votes, fitted):
    legend = ballots.plots.mosaic(fitted, parties={"A": "Red"}).get_legend()
    assert {text.get_text() for text in legend.get_texts()} == {"A (Red)", *"BCDE"}
    comparison = ballots.compare(votes, [1, 2], starts=1, moves=0)
    assert ballots.plots.model_choice(comparison).get_yscale() == "linear"


def test_support_draws_on_the_callers_axes(fitted):
    figure, axes = plt.subplots(2, 2)
    assert plots.support({"One": fitted, "Two": fitted}, axes=axes[1]) is figure
    assert [ax.has_data() for ax in axes.ravel()] == [False, False, True, True]
    assert [label.get_text() for label in axes[1, 1].get_yticklabels()] == list("ABCDE")
    assert [text.get_text() for text in axes[1, 0].get_legend().get_texts()] == ["One", "Two"]
    with pytest.raises(InputError, match="axes must hold 2"):
        plots.support(fitted, axes=axes[0, 0])
