"""Value labels, which may word the ranks or name the candidates."""

import gzip
import io
from pathlib import Path

import pandas as pd
import pytest

from votelab import InputError, read_table

RANKS = {"Ann": [1, 1, 2, 3], "Bob": [2, 3, 1, 1], "Cy": [3, 2, 3, 2]}
PAPERS = ["Ann Bob Cy", "Ann Cy Bob", "Bob Ann Cy", "Bob Cy Ann"]


def stata(columns, words, **others):
    """Return a file whose columns label 1, 2... with ``words``. Others have codes and words."""
    table = pd.DataFrame(columns | {name: codes for name, (codes, _) in others.items()})
    scales = dict.fromkeys(columns, words) | {name: scale for name, (_, scale) in others.items()}
    labels = {name: {k: x for k, x in enumerate(scale, 1) if x} for name, scale in scales.items()}
    content = io.BytesIO()
    table.to_stata(content, write_index=False, value_labels=labels)
    return io.BytesIO(content.getvalue())


@pytest.mark.parametrize("options", [{}, {"layout": "candidates"}, {"columns": list(RANKS)}])
@pytest.mark.parametrize(
    "words",
    [
        ["Best", "Middle", "Worst"],
        ["Most preferred", "In between", "Least preferred"],
        ["Best", "Second best", "Third best"],
    ],
)
def test_labels_that_word_a_scale_are_read_by_their_codes(read, papers, words, options):
    source = stata(RANKS, words, sex=([1, 2, 2, 1], ["Male", "Female"]))
    assert papers(read(source, **options)[0]) == PAPERS


@pytest.mark.parametrize("columns", [None, list(RANKS)])
def test_any_labels_are_ranks_if_the_layout_says_so(read, papers, columns):
    words, sex = ["Gold", "Silver", "Bronze"], ([1, 2, 2, 1], ["Male", "Female"])
    source = stata(RANKS, words, sex=sex)
    votes, warned = read(source, layout="candidates", columns=columns, covariates="sex")
    assert (papers(votes), warned) == (PAPERS, "")
    assert votes.covariates["sex"].tolist() == ["Male", "Female", "Female", "Male"]
    assert "layout=" in read(stata(RANKS, words))[1]


def test_haven_keeps_such_ranks_too(read):
    content = gzip.decompress((Path(__file__).parents[1] / "r" / "ranks.rds").read_bytes())
    for old, new in [(b"First choice", b"Best"), (b"Second choice", b"Worst")]:
        assert old in content
        content = content.replace(bytes([len(old)]) + old, bytes([len(new)]) + new)
    votes, warned = read(io.BytesIO(content))
    assert (votes.first_preferences().to_dict(), warned) == ({"Ann": 2, "Bob": 1}, "")


def test_a_candidate_may_have_only_the_labelled_ends_of_the_scale(read, papers):
    ranks = {"Ann": [1, 3, 1], "Bob": [2, 1, 3], "Cy": [3, 2, 2]}
    votes, _ = read(stata(ranks, ["Best", "", "Worst"]))
    assert papers(votes) == ["Ann Bob Cy", "Ann Cy Bob", "Bob Cy Ann"]


def test_a_label_for_no_rank_is_none(read, papers):
    votes, warned = read(stata({"Ann": [1, 2, 3], "Bob": [2, 1, 1]}, ["Best", "Worst", "Unranked"]))
    assert (papers(votes), warned) == (["Ann Bob", "Bob", "Bob Ann"], "")


@pytest.mark.parametrize("layout", [None, "candidates"])
def test_a_scale_of_another_question_is_left_out(read, papers, layout):
    income = [1, 3, 2, 1], ["Lowest", "Middle", "Highest"]
    source = stata(RANKS, ["First", "Second", "Third"], income=income)
    assert papers(read(source, layout=layout)[0]) == PAPERS


def test_labels_may_be_names(read):
    choices = {"choice1": [1, 1, 2], "choice2": [2, 2, 1]}
    votes, _ = read(stata(choices, ["Top Gun", "Last Tango"]))
    assert votes.first_preferences().to_dict() == {"Last Tango": 1, "Top Gun": 2}


def test_a_scale_that_starts_with_the_worst_is_refused(read):
    with pytest.raises(InputError, match="row 1, column 'Ann': 1 is the worst"):
        read(stata(RANKS, ["Worst", "Middle", "Best"]))


def test_the_codes_outlast_read_table_and_sorting(read, papers):
    table = read_table(stata(RANKS, ["Best", "Middle", "Worst"]))
    assert papers(read(table.sort_values("Bob").reset_index(drop=True))[0]) == PAPERS
