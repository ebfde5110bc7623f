import html
import json
import re

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from votelab import InputError
from votelab._core.results import Summary
from votelab.widgets import Explorer, Slider, searchable


@pytest.fixture
def calls():
    return []


@pytest.fixture
def explorer(calls):
    def draw(height, flip):
        calls.append((height, flip))
        ax = plt.subplots(figsize=(1, 1))[1]
        ax.plot([0, 1], [height, flip / height])
        ax.set_ylim(0, 4)
        return ax

    flip = Slider("<Flip>", {"no": False, '"yes"': True})
    return Explorer(draw, "A <line>", height=Slider("Height", [1, 2, 3], 2), flip=flip)


def test_live_widget_draws_on_demand(explorer, calls):
    height, _, picture = explorer._live_widget().children
    before = picture.value
    height.index = 2
    assert calls == [(2, False), (3, False)]
    assert picture.value != before
    assert 'alt="A &lt;line&gt; Height: 3. &lt;Flip&gt;: no."' in picture.value
    assert not plt.get_fignums()


def test_jupyter_gets_a_widget_and_one_still_frame(explorer, calls, monkeypatch):
    shown = []
    monkeypatch.setattr("votelab.widgets.display", lambda data, raw: shown.append(data))
    bundle = explorer._repr_mimebundle_()
    assert [data["text/html"].count("<img") for data in shown] == [1]
    assert set(bundle) == {"text/plain", "application/vnd.jupyter.widget-view+json"}
    assert len(calls) == 1


def test_static_page_gets_every_frame_in_order(explorer, calls, monkeypatch):
    monkeypatch.setenv("VOTELAB_STATIC", "1")
    page = explorer._repr_mimebundle_()["text/html"]
    frames = json.loads(html.unescape(re.search('data-explorer="([^"]*)"', page)[1]))["frames"]
    assert calls == [(height, flip) for height in (1, 2, 3) for flip in (False, True)]
    assert len(set(frames)) == 6
    assert f'src="{frames[2]}"' in page
    assert "<Flip>" not in page
    assert "<line>" not in page


def test_a_failed_redraw_is_shown():
    explorer = Explorer(lambda x: 1 / x and plt.figure(), "", x=Slider("x", [1, 0]))
    slider, picture = explorer._live_widget().children
    slider.index = 1
    plt.close("all")
    assert "ZeroDivisionError" in picture.value


def test_start_must_be_a_position():
    with pytest.raises(InputError, match="start must be among them"):
        Slider("x", [1, 2], 3)


@pytest.fixture
def systems():
    index = pd.MultiIndex.from_tuples([("Spain", 1), ("Spain", 2)], names=["country", None])
    columns = {("threshold", "ours"): [0.0, 12.5], ("threshold", "paper"): [1.25, None]}
    return pd.DataFrame(columns | {("rule", ""): ["<b>$a$</b>", "D'Hondt"]}, index)


def aligned_rows(shown):
    rows = shown._repr_html_().split("<tr>")[1:]
    return [re.findall(r'text-align:(\w)\w*">(.*?)</t', row) for row in rows]


def test_searchable_rows_stand_alone_and_text_stays_text(systems):
    shown = searchable(systems, "<i>All</i>")
    top, _, first, second = aligned_rows(shown)
    assert top == [("l", "country"), ("r", ""), ("c", "threshold"), ("l", "rule")]
    assert first[-1] == ("l", "&lt;b&gt;$a$&lt;/b&gt;")
    assert second == [("l", "Spain"), ("r", "2"), ("r", "12.5"), ("r", ""), ("l", "D'Hondt")]
    assert "<i>" not in shown._repr_html_()


def test_searchable_text_changes_with_any_value_and_holds_no_rows(systems):
    def text(table):
        return repr(searchable(table, "All"))

    assert "Spain" not in text(systems)
    same = systems.copy()
    same.iloc[0, 0], same.iloc[1, 0] = -0.0, 12.5 + 1e-14
    assert text(same) == text(systems)
    others = [systems.replace(12.5, 12.6), systems.replace("D'Hondt", "Hare"), systems[::-1]]
    others += [systems.rename({"Spain": "Italy"}), systems.rename(columns={"ours": "mine"})]
    assert len({text(table) for table in [systems, *others]}) == 6


def test_searchable_hides_row_numbers_and_wants_a_table():
    assert aligned_rows(searchable(pd.DataFrame({"a": [5]}), "")) == [[("r", "a")], [("r", "5")]]
    assert "0 of 0 rows" in searchable(pd.DataFrame(), "")._repr_html_()
    with pytest.raises(InputError, match="got Series"):
        searchable(pd.Series([1]), "")


def test_a_summary_aligns_numbers_that_are_held_as_text():
    index = pd.MultiIndex.from_product([["con"], ["const", "age"]])
    table = pd.DataFrame({"p": ["<0.001", "1e-05"], "se": ["nan", "0.3"], "why": ["", "x"]}, index)
    rows = aligned_rows(Summary("Fit", tables={"Estimates": table}))
    assert ["".join(side for side, _ in row) for row in rows] == ["llrrl", "llrrl", "lrrl"]
