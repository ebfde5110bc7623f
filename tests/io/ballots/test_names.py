"""Cells that are not one plain name."""

import pandas as pd
import pytest


def election(cell):
    """Ada leads, unless three ballots that start with ``cell`` pass to Bo."""
    rows = [["Ada", "", 6], ["Bo", "", 5], ["Cy", "Ada", 1], [cell, "Bo", 3]]
    return pd.DataFrame(rows, columns=["rank 1", "rank 2", "count"]).to_csv(index=False)


@pytest.mark.parametrize(
    "cell",
    [
        *(f"Ada{mark}Cy" for mark in ["|", "/", " / ", " & ", ", ", "=", "\n", ";", "+", " and "]),
        *["{Ada,Cy}", "(Ada, Cy)", "ada/CY", "Ada<br>Cy", "Ada, Bo and Cy"],
        *["Over Vote", "OVERVOTE", "over-vote", "[overvote]", "Overvoted (Ada, Cy)"],
    ],
)
@pytest.mark.parametrize("candidates", [None, ["Ada", "Bo", "Cy"]])
def test_overvotes_in_any_notation(read, cell, candidates):
    votes, warned = read(election(cell), candidates=candidates)
    assert votes.first_preferences().to_dict() == {"Ada": 6, "Bo": 5, "Cy": 1}
    assert "3 overvote" in warned


@pytest.mark.parametrize("cell", ["Under Vote", "UNDER-VOTE", "(skipped)", "No selection", "-"])
def test_undervotes_in_any_notation(read, cell):
    votes, warned = read(election(cell))
    assert votes.first_preferences().to_dict() == {"Ada": 6, "Bo": 8, "Cy": 1}
    assert "3 skipped" in warned


@pytest.mark.parametrize("cell", ["Di/Ed", "Lee, Jo", "Law & Order", "Overton"])
def test_a_joint_ticket_is_one_candidate(read, cell):
    votes, warned = read(election(cell))
    assert (votes.first_preferences()[cell], warned) == (3, "")


def test_a_ticket_of_two_candidates_can_be_listed(read):
    votes, warned = read(election("Ada/Cy"), candidates=["Ada", "Bo", "Cy", "Ada/Cy"])
    assert (votes.first_preferences()["Ada/Cy"], warned) == (3, "")


def test_an_option_that_everyone_ranks_is_no_overvote(read):
    rows = ["Salt,Lime,Salt & Lime", "Salt & Lime,Salt,Lime", "Lime,Salt & Lime,Salt"]
    votes, warned = read("\n".join(["rank 1,rank 2,rank 3", *rows]))
    assert (votes.lengths()[3], warned) == (3, "")


@pytest.mark.parametrize(
    "cell", ["Ada/Zed", "Ada Cy", "(Ada Cy)", "*Ada", "Write-in", "UWI", "BLANK"]
)
def test_a_doubtful_candidate_is_named(read, cell):
    votes, warned = read(election(cell))
    assert cell in votes.candidates
    assert repr(cell) in warned


@pytest.mark.parametrize(
    "cell", ["**Ada**", "<b>Ada</b>", "_Ada_", "`Ada`", "Ada&nbsp;", "A\u200bda", "[Ada](ada.html)"]
)
def test_formatting_makes_no_new_candidate(read, cell):
    votes, warned = read(election(cell))
    assert votes.first_preferences().to_dict() == {"Ada": 9, "Bo": 5, "Cy": 1}
    assert warned.startswith(f"Formatting marks were ignored in {cell!r}.")


@pytest.mark.parametrize(
    "text", ["rank 1,rank 2\n**A**,B\nB,<b>A</b>\n", "A,B,**A**\n1,2,\n,2,1\n"]
)
def test_names_that_differ_only_in_formatting_warn(read, text):
    assert "were read as two candidates" in read(text)[1]


@pytest.mark.parametrize(
    "other", ["Ada Lee.", "AdaLee", "Ada Lee (5471)", "REP Ada Lee", '"Lee, Ada"', "Ada Lee (Red)"]
)
def test_another_spelling_warns_unless_a_ballot_has_both(read, other):
    text = f"rank 1,rank 2\nAda Lee,Bo\n{other},Bo\nBo,\n"
    assert "were read as two candidates" in read(text)[1]
    assert "were read as two candidates" not in read(f"{text}Ada Lee,{other}\n")[1]


@pytest.mark.parametrize(
    ("one", "other"), [("Ada (Red)", "Ada (Blue)"), ("Labour Party", "Social Labour Party")]
)
def test_names_that_share_words_are_silent(read, one, other):
    assert not read(f"rank 1,rank 2\n{one},Bo\n{other},Bo\nBo,\n")[1]


def test_a_negative_code_may_be_saved_as_a_float(read):
    votes, warned = read("rank 1,rank 2\n1,2.0\n2,-99.0\n", unranked=-99)
    assert (votes.candidates, warned) == (["1", "2"], "")


@pytest.mark.parametrize(
    "cell",
    [
        "No second choice",
        "Did not vote",
        "Don't know",
        "-- Please select --",
        "<NA>",
        "I do not know",
        "Can't say",
        "Prefer not to say",
        "Spoiled ballot",
        "-99",
    ],
)
def test_an_answer_that_names_nobody_warns(read, cell):
    text = f"rank 1,rank 2\nAda,Bo\nNoel,Ada\nBo,{cell}\n"
    assert f"unranked={cell!r}" in read(text)[1]
    votes, warned = read(text, unranked=cell)
    assert (votes.candidates, warned) == (["Ada", "Bo", "Noel"], "")


def test_options_that_only_start_like_no_answer_or_like_another_are_silent(read):
    assert not read("rank 1,rank 2\nNo change,C\nDo not build,C++\nC,No change\n")[1]


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ["A", "A*", "B"],
        ["A", "A[1]", "A\u2020"],
        ["C", "c", "_C_"],
        ["v2", "v2.0", "v20"],
        ["Tea", "Coffee", "No preference"],
        ["No vote", "Unranked", "No choice"],
        ["Ann", "Bob", "Razem"],
        ["Ann", "Bob", "Total"],
    ],
)
def test_names_that_voters_rank_side_by_side_are_all_candidates(read, names, as_file):
    rows = [names[i:] + names[:i] for i in range(3)] * 3
    table = pd.DataFrame(rows, columns=["rank1", "rank2", "rank3"])
    votes, warned = read(table.to_csv(index=False) if as_file else table)
    assert (votes.first_preferences().to_dict(), warned) == (dict.fromkeys(names, 3), "")


def test_a_star_is_a_footnote_only_in_a_file(read):
    table = pd.DataFrame({"rank 1": ["A", "A*", "B"], "rank 2": ["B", "B", "A"]})
    votes, warned = read(table)
    assert (votes.candidates, "two candidates" in warned) == (["A", "A*", "B"], True)
    votes, warned = read(table.to_csv(index=False))
    assert (votes.candidates, "'A*'" in warned) == (["A", "B"], True)


def test_no_preference_that_only_comes_last_is_named(read):
    text = "rank 1,rank 2,rank 3\nTea,Milk,No preference\nMilk,Tea,No preference\n"
    votes, warned = read(text)
    assert votes.candidates == ["Milk", "Tea"]
    assert "'No preference' was read as a skipped rank" in warned
    assert read(text, unranked="No preference")[1] == ""
    assert read(text, candidates=["Tea", "Milk", "No preference"])[0].lengths()[3] == 2
    assert read(text + "Tea,No preference,No preference\n")[1] == ""
