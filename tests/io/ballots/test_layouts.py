"""Tables from voting machines, forms and surveys."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from votelab import InputError, ballots, read_table

FIVE = ["Ada Bo Cy", "Ada Cy Bo", "Bo", "Bo Ada Cy", "Cy Ada"]
NAMES = ["Ada,Bo,Cy", "Ada,Cy,Bo", "Bo,Ada,Cy", "Bo,,", "Cy,Ada,"]
RANKS = ["1,2,3", "1,3,2", "2,1,3", ",1,", "2,,1"]
TIME = "2026/03/02 10:0{k}:07"


def table(header, rows, line="{row}"):
    """In ``line``, k numbers the rows from 1, and few runs through small whole numbers."""
    cells = (line.format(row=row, k=k, few="21321"[k % 5]) for k, row in enumerate(rows, start=1))
    return "\n".join(filter(None, [header, *cells])) + "\n"


@pytest.mark.parametrize(
    "heading",
    [
        "{nth} CHOICE MAYOR",
        "Rank {k} - Mayor",
        "Choice_{k}",
        "Mayor {nth} Choice",
        "Ward 2 {nth} Choice",
        "Mayor Choice {k} of 3 Citywide ({k}24306)",
        "Rank 3 candidates [{word} choice]",
        "Who is your {word} choice?",
        "Vote [{nth}]",
        "Mayor {k}",
        "Q1_{k}",
    ],
)
@pytest.mark.parametrize("layout", [None, "ranks"])
def test_ranks_are_found_among_other_columns(read, papers, heading, layout):
    wordings = zip((1, 2, 3), ("1ST", "2nd", "3rd"), ("First", "second", "third"), strict=True)
    header = ",".join(heading.format(k=k, nth=nth, word=word) for k, nth, word in wordings)
    votes, warned = read(table(f"Precinct,{header}", NAMES, "WARD {few},{row}"), layout=layout)
    assert papers(votes) == FIVE
    assert "left out: ['Precinct']" in warned


def test_questions_worded_differently_are_one_contest(read, papers):
    header = (
        "Your first choice?,And a second choice?,Third choice (optional),Why that first choice?"
    )
    votes, warned = read(table(header, NAMES, "{row},because {k}"))
    assert papers(votes) == FIVE
    assert "Why that" in warned


@pytest.mark.parametrize(
    ("first", "second", "rows", "more"),
    [
        ([f"Mayor choice {k}" for k in "123"], ["Clerk choice 1", "Clerk choice 2"], NAMES, "X,Y"),
        (["Mayor [Ada]", "Mayor [Bo]", "Mayor [Cy]"], ["Clerk [X]", "Clerk [Y]"], RANKS, "2,1"),
    ],
)
def test_several_contests_are_named_and_read_one_at_a_time(read, papers, first, second, rows, more):
    text = table(",".join(first + second), rows, "{row}," + more)
    with pytest.raises(InputError, match=r"2 contests.*(Mayor.*Clerk|Clerk.*Mayor).*columns="):
        read(text)
    votes, warned = read(text, columns=first)
    assert (papers(votes), warned) == (FIVE, "")


@pytest.mark.parametrize("layout", [None, "ranks"])
@pytest.mark.parametrize("header", ["place,best,next,worst", "Q1,Q2,Q3,Q4", ""])
def test_a_precinct_is_never_elected(read, layout, header):
    with pytest.raises(InputError, match=r"no name in common.*columns="):
        read(table(header, NAMES, "WARD {few},{row}"), layout=layout)


def test_nor_is_it_if_pandas_numbered_the_columns(read):
    text = io.StringIO(table("", NAMES, "WARD {few},{row}"))
    with pytest.raises(InputError, match="no name in common"):
        read(pd.read_csv(text, header=None))


@pytest.mark.parametrize("kind", [list, tuple])
def test_a_column_of_lists(read, papers, kind):
    assert papers(read(pd.DataFrame({"order": [kind(x.split()) for x in FIVE]}))[0]) == FIVE


def test_a_number_may_be_a_name(read, papers):
    votes, warned = read("Film 1,Film 2\n1984,Jaws\n1984,Up\n1984,Jaws\n1984,Up\nUp,1984\n")
    assert (papers(votes)[-1], votes.first_preferences()["1984"], warned) == ("Up 1984", 4, "")


def test_ranks_under_ranks_warn(read):
    text = "Choice 1,Choice 2\n1st,2nd\n2nd,1st\n"
    assert "layout='candidates'" in read(text)[1]
    assert read(text, layout="candidates")[0].candidates == ["Choice 1", "Choice 2"]


def test_chosen_columns_of_names_are_ranks(read, papers):
    text = table("place,best,next,worst", NAMES, "WARD {few},{row}")
    assert papers(read(text, columns=["best", "next", "worst"])[0]) == FIVE


@pytest.mark.parametrize("heading", ["Rank them [{}]", "Votes [{}]", "Rank 1 to 3 - {}", "{}"])
@pytest.mark.parametrize(
    "words",
    [
        ("1", "2", "3"),
        ("1st choice", "2nd choice", "3rd\u00a0choice"),
        ("First", "Second", "Third"),
        ("Rank 1", "Rank 2", "Rank 3"),
        ("1 (best)", "2", "3 (worst)"),
        ("1 - most liked", "2", "3 - least liked"),
        ("#1", "#2", "#3"),
    ],
)
def test_a_form_by_candidate_needs_no_argument(read, papers, heading, words):
    grid = ",".join(map(heading.format, ["Ada", "Bo", "Cy"]))
    rows = [row.translate(dict(zip(b"123", words, strict=True))) for row in RANKS]
    header = f"Timestamp,Email Address,Your name,{grid},Any comments?"
    votes, warned = read(table(header, rows, TIME + ",p{k}@example.org,Voter {k},{row},"))
    assert (papers(votes), votes.candidates, warned) == (FIVE, ["Ada", "Bo", "Cy"], "")
    assert "['Timestamp', 'Email Address', 'Your name', 'Any comments?']" in votes.notes[0]


def test_other_questions_of_a_form_are_no_candidates(read, papers):
    header = "Timestamp,Q [Ada],Q [Bo],Q [Cy],Happy?,Rate [food],Rate [music]"
    votes, warned = read(table(header, RANKS, TIME + ",{row},{few},3,3"))
    assert papers(votes) == FIVE
    assert "'Happy?', 'Rate [food]'" in warned


def test_parties_before_names_are_no_questions(read):
    votes, _ = read(table("Red - Ada,Red - Bo,Blue - Cy", RANKS))
    assert votes.candidates == ["Red - Ada", "Red - Bo", "Blue - Cy"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ada,Bo\n1 (worst),2 (best)\n", "looks like a score"),
        ("Q [Choice 1],Q [Choice 2]\n1,2\n2,1\n", "could be ranks or candidates"),
        ("Ada,Bo,Anzahl\n1,2,31\n2,1,17\n", "'Anzahl'.*counts="),
        (table("Ada,Bo,Cy,education", RANKS, "{row},{few}"), "'education'.*columns=.*covariates="),
        (table("a,Ada,Bo,Cy,b", RANKS * 4, "{few},{row},1"), "in '[ab]', '[ab]' clash"),
    ],
)
def test_numbers_that_may_be_no_ranks_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_ties_everywhere_are_no_covariate(read):
    rng = np.random.default_rng(0)
    ranks = pd.DataFrame(rng.integers(1, 6, (200, 5)), columns=list("ABCDE"))
    for method in ("min", "dense"):
        assert read(ranks.rank(axis=1, method=method))[0].candidates == list("ABCDE")


@pytest.mark.parametrize("between", [";", "; ", ", ", ">", " > ", "\n"])
@pytest.mark.parametrize("end", ["", ";"])
def test_a_ranking_in_one_cell(read, papers, between, end):
    rows = [between.join(paper.split()) + end * (between == ";") for paper in FIVE]
    line = '{k},3/2/26 10:0{k},anonymous,"Lee, Jo{k}","{row}"'
    votes, warned = read(table("ID,Start time,Email,Name,Rank the candidates", rows, line))
    assert (papers(votes), warned) == (FIVE, "")


def test_ticked_boxes_are_no_ranking(read, papers):
    rows = ["Ada;Bo;,tea;cake;", "Bo;Ada;,tea;", "Bo;Ada;,cake;"]
    assert papers(read(table("ID,Rank,Likes", rows, "{k},{row}"))[0]) == ["Ada Bo", *["Bo Ada"] * 2]


def test_voters_may_all_agree_on_the_order(read, papers):
    votes, warned = read("ID,Rank\n1,Ada;Bo;\n2,Ada;\n3,Bo;\n")
    assert (papers(votes), warned) == (["Ada", "Ada Bo", "Bo"], "")


@pytest.mark.parametrize("layout", [None, "ranks"])
@pytest.mark.parametrize(
    "rows",
    [
        NAMES,
        NAMES * 2,
        ["Bo", "Cy,Ada", "Ada,Bo,Cy"],
        ["Ada,Bo", "Bo,Ada"] * 40 + ["Cy,Bo,Ada"],
        ["Ada > Bo", "Bo > Ada > Cy"],
    ],
)
def test_with_no_header_the_first_ballot_counts(read, papers, rows, layout):
    votes, _ = read(table("", rows), layout=layout)
    expected = [" ".join(row.replace(",", " ").replace(">", "").split()) for row in rows]
    assert papers(votes) == sorted(expected)
    assert "no header" in votes.notes[0]


def test_a_ballot_taken_for_a_header_warns_with_a_remedy(read, papers):
    text = table("", NAMES)
    for source in (pd.read_csv(io.StringIO(text)), "Zed,Yan,Ada\n" + text, "2,1,3\n1,2,3\n"):
        assert "look like a ballot" in read(source, layout="ranks")[1]
    assert papers(ballots.read(read_table(io.StringIO(text), header=False))) == FIVE


def test_a_column_of_favourites_leaves_the_header_a_header(read):
    votes, _ = read("Ada,Bo,favourite\nFirst,Second,Ada\nSecond,First,Bo\n")
    assert (votes.candidates, votes.n_voters) == (["Ada", "Bo"], 2)


@pytest.mark.parametrize("third_row", [False, True])
@pytest.mark.parametrize("pandas_header", [None, 0, [0, 1]])
def test_qualtrics(read, papers, third_row, pandas_header):
    header = (
        "StartDate,Progress,Q1_1,Q1_2,Q1_3,Q2\nStart,Progress,Rank - Ada,Rank - Bo,Rank - Cy,Age?"
    )
    header += ("\n" + ",".join(f'"{{""ImportId"":""q{k}""}}"' for k in range(6))) * third_row
    text = table(header, RANKS, TIME + ",100,{row},2{k}")
    source = text if pandas_header is None else pd.read_csv(io.StringIO(text), header=pandas_header)
    for columns in (None, ["Q1_1", "Q1_2", "Q1_3"]):
        votes, _ = read(source, columns=columns, covariates="Q2")
        assert papers(votes) == FIVE
        assert votes.covariates["Q2"].to_list() == [21, 22, 23, 24, 25]


@pytest.mark.parametrize(
    "text",
    [
        table("Choice 1,Choice 2,Choice 3\nYour favourite?,Your next?,And then?", NAMES),
        table("Q1,Q2,Q3\nFirst choice,Second choice,Third choice", NAMES),
        table("Respondent ID,Rank them,,\n,Ada,Bo,Cy", RANKS, "1234{k},{row}"),
    ],
)
def test_a_second_header_row_is_no_voter(read, papers, text):
    votes, warned = read(text)
    assert papers(votes) == FIVE
    assert "header" in warned


def test_qualtrics_with_all_three_rows_in_the_columns(read, papers):
    levels = [("Q1_1", "Q1_2", "Q1_3"), ("Rank - Ada", "Rank - Bo", "Rank - Cy")]
    levels.append([json.dumps({"ImportId": code}) for code in levels[0]])
    frame = pd.DataFrame(
        [row.split(",") for row in RANKS], columns=pd.MultiIndex.from_arrays(levels)
    )
    assert papers(read(frame)[0]) == FIVE


def test_a_first_row_like_no_other_warns(read):
    assert "Only row 2" in read(table("rank 1,rank 2,rank 3\nBest,Next,Least", NAMES))[1]


def layouts(names, rankings):
    """The same election in every form that the reader knows."""
    n, times = len(names), [TIME.format(k=k % 10) for k in range(len(rankings))]
    by_rank = pd.DataFrame([dict(enumerate(names[c] for c in order)) for order in rankings])
    ranks = [{names[c]: k for k, c in enumerate(order, start=1)} for order in rankings]
    by_candidate = pd.DataFrame(ranks, columns=names).astype("Int64")
    plain = by_rank.rename(columns=lambda k: f"rank {k + 1}")
    frames = [
        plain,
        plain.fillna("").value_counts().reset_index(),
        by_rank.fillna("Under Vote")
        .rename(columns=lambda k: f"Mayor Choice {k + 1}")
        .assign(Ward="W"),
        by_candidate,
        by_candidate.astype(object)
        .map("Rank {}".format, "ignore")
        .rename(columns="Q [{}]".format)
        .assign(Time=times),
        *(
            pd.DataFrame({"Time": times, "Order": [mark.join(ranked) for ranked in ranks]})
            for mark in (";", ", ", " > ")
        ),
        pd.DataFrame({"Time": times, "Order": [json.dumps(list(ranked)) for ranked in ranks]}),
    ]
    yield from frames
    yield from (frame.to_csv(index=False, sep=mark) for frame in frames for mark in ",;\t")
    yield by_rank.to_csv(index=False, header=False)
    numbers = [[str(c + 1) for c in order] for order in rankings]
    header = "".join(f"# ALTERNATIVE NAME {k}: {name}\n" for k, name in enumerate(names, start=1))
    yield header + "".join(f"1: {','.join(order)}\n" for order in numbers)
    lines = [f"{n} 1", *(f"1 {' '.join(order)} 0" for order in numbers), "0"]
    yield from (space.join([*lines, *map('"{}"'.format, [*names, "Title"])]) for space in " \n")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_an_election_reads_the_same_in_every_layout(read, papers, seed):
    rng = np.random.default_rng(seed)
    people = ["Ada", "Bo Li", "Cy", "Di/Ed", "Flo", "O'Gee", "Hal 2", "Ivy-Jo"]
    names = rng.permutation(people)[: rng.integers(3, 9)].tolist()
    n = len(names)
    rankings = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(rng.integers(20, 90))]
    expected = sorted(" ".join(names[c] for c in order) for order in rankings)
    for source in layouts(names, rankings):
        assert papers(read(source)[0]) == expected, source


@pytest.mark.parametrize("cell", ["1st;2nd", '"1st, 2nd"', "1;2;"])
def test_two_boxes_ticked_for_a_candidate_are_a_repeat(read, papers, cell):
    votes, warned = read(f"Rank [Ada],Rank [Bo],Rank [Cy]\n{cell},3rd,\n2nd,1st,3rd\n1st,,\n")
    assert papers(votes) == ["Ada", "Ada Bo", "Bo Ada Cy"]
    assert "1 repeated" in warned


def test_the_top_choice_is_the_first(read, papers):
    votes, warned = read("Second choice,Top choice\nBo,Ada\nAda,Cy\n")
    assert (papers(votes), warned) == (["Ada Bo", "Cy Ada"], "")


@pytest.mark.parametrize("names", ["ABC", "123"])
@pytest.mark.parametrize("mark", [">", ";"])
def test_a_column_called_ballot_may_hold_the_rankings(read, papers, names, mark):
    orders = [names, names[::-1], names[1:]]
    votes, warned = read("Ballot,count\n" + "".join(f"{mark.join(x)},1\n" for x in orders))
    assert (papers(votes), warned) == (sorted(map(" ".join, orders)), "")
