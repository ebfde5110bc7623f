"""Counts, weights and covariates."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from votelab import InputError, ballots

ROWS = ["Ada,Bo", "Ada,Bo", "Ada,Bo", "Bo,Ada", "Bo,Ada"]


def beside(name, cells, rows=ROWS, header="rank 1,rank 2"):
    return "\n".join([f"{header},{name}", *map("{},{}".format, rows, cells)]) + "\n"


@pytest.fixture
def survey():
    columns = {
        "rank 1": ["Ada", "Bo", "Cy", "Ada"],
        "rank 2": ["Bo", "Cy", "Ada", "Bo"],
        "Age": [31, np.nan, 52, 47],
        "n": ["yes", "no", None, "no"],
        "w": [0.5, 1.5, 0, 1],
    }
    return pd.DataFrame(columns, index=[3, 0, 7, 1])


def test_a_survey_keeps_its_rows_and_their_labels(survey):
    votes = ballots.read(survey, covariates=["age", "n"], weights="w")
    assert votes.weights.tolist() == [0.5, 1.5, 1]
    assert votes.covariates.index.to_list() == [3, 0, 1]
    assert votes.covariates["age"].to_list() == pytest.approx([31, np.nan, 47], nan_ok=True)
    assert votes.covariates["n"].to_list() == ["yes", "no", "no"]
    assert "weight of zero (1): row 7" in votes.notes[0]


def test_a_files_covariates_are_typed_and_numbered_from_zero(read, survey):
    votes, _ = read(survey.to_csv(index=False), covariates=["Age", "n"], weights=False)
    assert votes.covariates.index.to_list() == [0, 1, 2, 3]
    assert votes.covariates["Age"].dtype == float
    assert votes.covariates["n"].isna().to_list() == [False, False, True, False]


def test_a_covariate_is_no_candidate(read):
    votes, warned = read("Ada,Bo,school\n1,2,2\n2,1,1\n1,2,1\n", covariates="school")
    assert (votes.candidates, warned) == (["Ada", "Bo"], "")


def test_the_index_is_kept_without_a_survey(survey):
    votes = ballots.read(survey[["rank 1", "rank 2"]])
    assert (votes._index.to_list(), votes.covariates, len(votes.counts)) == ([3, 0, 7, 1], None, 3)


@pytest.mark.parametrize("cell", ["", "-", "-1", "inf", "heavy"])
def test_a_bad_weight_is_refused_by_row(read, cell):
    with pytest.raises(InputError, match="row 3, column 'w'"):
        read(beside("w", ["1.5", cell]), weights="w")


@pytest.mark.parametrize(
    ("cells", "delimiter", "ratio"),
    [
        (["1.125", "1.000"], ",", 1.125),
        (["1.250", "1"], ",", 1.25),
        (["2.000", "1.000"], ",", 2),
        (["1:125", "1:000"], ";", 1.125),
        (["0.5", "2"], "\t", 0.25),
    ],
)
def test_fractions_called_weight_are_survey_weights(read, cells, delimiter, ratio):
    votes, warned = read(beside("Weight", cells).replace(",", delimiter).replace(":", ","))
    assert (votes.n_voters, warned) == (2, "")
    assert votes.weights[0] / votes.weights[1] == pytest.approx(ratio)
    assert any("survey weights" in note for note in votes.notes)


@pytest.mark.parametrize(
    ("cells", "total"), [("31", 4), (["3.0", "1.0"], 4), (['"1,125"', 850], 1975)]
)
def test_whole_numbers_called_weight_are_counts(read, cells, total):
    votes, _ = read(beside("weight", cells))
    assert (votes.n_voters, votes.weights) == (total, None)
    assert any("weights='weight'" in note for note in votes.notes)
    assert read(beside("weight", cells), weights="weight")[0].n_voters == 2


@pytest.mark.parametrize("name", ["weight", "wt"])
@pytest.mark.parametrize("cells", [[1.5, 0.5], [1, 2]])
def test_weights_can_be_turned_off(read, name, cells):
    votes, warned = read(beside(name, cells, ["1,2", "2,1"], "Ada,Bo"), weights=False)
    assert (votes.n_voters, votes.weights, votes.candidates, warned) == (2, None, ["Ada", "Bo"], "")


@pytest.mark.parametrize(
    "name", ["wt", "WGT", "pweight", "survey_weight", "weight_2", "Final weight"]
)
@pytest.mark.parametrize("columns", [None, ["Ada", "Bo"]])
def test_other_names_for_weights_warn(read, name, columns):
    votes, warned = read(beside(name, "12", ["1,2", "2,1"], "Ada,Bo"), columns=columns)
    assert votes.candidates == ["Ada", "Bo"]
    assert f"weights={name!r}" in warned


def test_dwight_is_a_candidate(read):
    assert read("Dwight,Walt,Newt\n1,2,3\n")[0].candidates == ["Dwight", "Walt", "Newt"]


@pytest.mark.parametrize("weights", [[1.0] * 5, [0.5, 1, 1.125, 2, 1]])
@pytest.mark.parametrize("as_file", [False, True])
def test_counts_and_weights_make_a_round_trip(read, weights, as_file):
    text = beside("k,w", map("{},{}".format, [2, 1, 7, 3, 1], weights))
    votes, _ = read(text, counts="k", weights="w")
    again, warned = read(votes.to_frame().to_csv(index=False) if as_file else votes.to_frame())
    assert (again.counts.tolist(), warned) == ([2, 1, 7, 3, 1], "")
    assert again.weights == pytest.approx(votes.weights)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (beside("N", "12345"), "N"),
        (beside("Ballots", "41523"), "Ballots"),
        (beside("n", range(101, 106)), "n"),
        (beside("n", "22221", [*ROWS[:4], "Bo,"]), "n"),
        (beside("Total", "66611", ["1,2,3", "1,3,2", "2,1,3", ",1,", ",1,"], "Ada,Bo,Cy"), "Total"),
    ],
)
def test_columns_that_only_look_like_counts(read, text, name):
    votes, warned = read(text)
    assert votes.n_voters == 5
    assert f"counts={name!r}" in warned
    votes, warned = read(text, counts=name)
    assert (votes.n_voters > 5, warned) == (True, "")


def test_doubtful_counts_can_be_turned_off(read):
    text = beside("N", "12467")
    assert "counts=False" in read(text)[1]
    votes, warned = read(text, counts=False)
    assert (votes.n_voters, warned) == (5, "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "w", "covariates": "w"}, "one role"),
        ({"columns": ["rank 1", "Age"], "covariates": "age"}, "one role"),
        ({"covariates": "income"}, "no column 'income'"),
        ({"weights": [1, 2, 1, 1]}, "name of a column"),
        ({"weights": True}, "name of a column"),
        ({"counts": "w"}, "weights="),
    ],
)
def test_bad_roles_are_refused(survey, options, message):
    with pytest.raises(InputError, match=message):
        ballots.read(survey.drop(columns="n"), **options)


def test_only_tables_have_weights(read):
    with pytest.raises(InputError, match="Leave out weights="):
        read('2 1\n1 1 0\n0\n"A"\n"B"\n"T"\n', weights="w")


@pytest.mark.parametrize(
    ("cells", "ratio"),
    [(['"1,125"', '"1,000"'], 1.125), (['"1,125"', 1], 1.125), (['"1,200"', 50], 24), ([9, 3], 3)],
)
def test_weights_taken_for_counts_warn_and_the_advice_works(read, cells, ratio):
    text = beside("weight", cells)
    assert "weights='weight'" in read(text)[1]
    votes, _ = read(text, weights="weight")
    assert votes.weights[0] / votes.weights[1] == pytest.approx(ratio)


def test_a_small_tally_called_weight_is_silent(read):
    votes, warned = read(beside("weight", [9, 3], ["Ada,Bo", "Bo,Ada"]))
    assert (votes.n_voters, warned) == (12, "")


@pytest.mark.parametrize("name", ["n", "count", "Votes"])
@pytest.mark.parametrize("rows", [3, 6, 12, 24])
def test_a_tally_may_count_one_two_three(read, name, rows):
    orders = list(itertools.permutations(["Ann", "Bob", "Cat", "Dan"]))[:rows]
    table = pd.DataFrame(orders, columns=[f"rank{k}" for k in range(1, 5)])
    table[name] = range(1, rows + 1)
    votes, warned = read(table)
    assert (votes.n_voters, warned) == (table[name].sum(), "")
    votes, warned = read(table.iloc[:, ::-1])  # in front, they could be row numbers
    assert votes.n_voters == table[name].sum()
    assert "counts=False" in warned or rows < 5


@pytest.mark.parametrize(
    ("real", "preview"), [("IP Address,email", "Survey Preview,preview"), ("0,email", "2,test")]
)
def test_previews_of_a_survey_are_not_voters(read, real, preview):
    header = "Status,DistributionChannel,Q1_1,Q1_2\n"
    header += "Response Type,Distribution Channel,Rank them - Ann,Rank them - Bob\n"
    votes, warned = read(header + f"{preview},1,2\n" * 2 + f"{real},2,1\n" * 3)
    assert votes.first_preferences().to_dict() == {"Ann": 0, "Bob": 3}
    assert warned.count("previews or tests of the survey: 2.") == 1


def test_ballots_keep_nothing_of_the_callers_table(survey):
    survey["unused"] = "a long remark"
    options = {"columns": ["rank 1", "rank 2"], "covariates": ["Age", "n"], "weights": "w"}
    votes = ballots.read(survey, **options)
    before = pickle.dumps(votes)
    survey.index.name = "renamed"
    survey.loc[3, ["rank 1", "Age", "n", "w"]] = ["Cy", 99, "no", 7]
    assert pickle.dumps(votes) == before
    assert b"a long remark" not in before


def test_a_long_run_of_counts_may_be_row_numbers(read):
    orders = list(itertools.permutations("ABCDE"))[:40]
    table = pd.DataFrame(orders, columns=[f"rank{k}" for k in range(1, 6)]).assign(N=range(1, 41))
    votes, warned = read(table)
    assert (votes.n_voters, "counts=False" in warned) == (820, True)
    votes, warned = read(table.iloc[:, ::-1])
    assert (votes.n_voters, "counts='N'" in warned) == (40, True)
