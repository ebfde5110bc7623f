"""Parts of a file that look like other parts."""

import re

import pandas as pd
import pytest

from votelab import InputError

NAMES = '"Ada"\n"Bo"\n"Cy"\n"Ward"\n'


@pytest.mark.parametrize("code", ["Rank", "Choice", "Q1"])
def test_a_questions_code_does_not_make_candidates_ranks(read, code):
    text = (
        f"StartDate,{code}_1,{code}_2,{code}_3\n"
        "Start Date,Rank them - Ada,Rank them - Bo,Rank them - Cy\n"
        "1/1/26,2,3,1\n1/1/26,2,3,1\n1/1/26,3,1,2\n"
    )
    assert read(text)[0].first_preferences().to_dict() == {"Ada": 0, "Bo": 1, "Cy": 2}


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("Likes,Shares,Comments\n1,2,\n,2,1\n2,,1\n", {"Likes": 1, "Shares": 0, "Comments": 2}),
        ("Name,Logo,Slogan\n1,2,3\n2,1,3\n", {"Name": 1, "Logo": 1, "Slogan": 0}),
        (
            "Time,Email,Phone,Text\n1/1/26,3,1,2\n1/1/26,3,2,1\n",
            {"Email": 0, "Phone": 1, "Text": 1},
        ),
        ("id,Ada,Bo\n1,1,2\n2,2,1\n3,1,2\n", {"Ada": 2, "Bo": 1}),
    ],
)
def test_a_candidate_may_be_named_like_a_forms_own_column(read, text, first):
    assert read(text)[0].first_preferences().to_dict() == first


def numbered(heading, numbers):
    rows = [f"{n},{'Ada,Bo' if k < 4 else 'Bo,Ada'}\n" for k, n in enumerate(numbers)]
    return f"{heading},rank 1,rank 2\n" + "".join(rows)


def overvote(cell):
    return f"rank 1,rank 2,count\nAda,,6\nBo,,5\nCy,Ada,1\n{cell},Bo,3\n"


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (numbered("Ballots", [1001, 1004, 1005, 1009, 1011]), {}, "'Ballots' was read as counts"),
        (numbered("N", [1, 2, 3, 1, 2, 3, 4]), {}, "'N' was read as counts"),
        (
            "age,rank 1,weight\n21,Ada,1520\n32,Cy,2210\n53,Bo,980\n",
            {"covariates": "age"},
            "'weight' was read as counts",
        ),
        (overvote("OV"), {}, "'OV' was read as a candidate.*replace it with 'overvote'"),
        (overvote("Multiple marks"), {}, "'Multiple marks' was read as a candidate"),
        (overvote("Ada||Cy"), {}, "3 overvote"),
        ("rank 1,rank 2\nAda,Bo\nBo,Ada\nExported on 2 March,\n", {}, "If it is a note"),
        ("1,3,2\n1,2,3\n2,1,3\n", {"layout": "ranks"}, "look like a ballot"),
        ("Ada,Bo,Cy,female\n1,2,3,0\n1,3,2,0\n2,1,3,1\n3,1,2,0\n", {}, "'female' clash"),
        ('2 1\n4 1 0\n2 2 0\n0\n"Ada"\n"Red"\n"Bo"\n"Blue"\n"Ward"\n', {}, "and the title as"),
        ("3 1\n4 1 0\n2 2 0\n0\n// names\n" + NAMES, {}, "start each comment with #"),
        (
            "3 1\n(a) 1 1 2 0\n(b) 2 1 0\n(c) 3 1 0\n(d) 2 3 0\n(e) 3 2 0\n0\n" + NAMES,
            {},
            "number after each identifier",
        ),
    ],
)
def test_warnings_name_the_cause(read, text, options, warning):
    assert re.search(warning, read(text, **options)[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (("3 1\n4 1 0\n2 2 0\n0\n" + NAMES) * 2, "if two files were joined"),
        ("Ada(1),Bo(1),Ada(2),Bo(2)\n1,0,0,1\n0,1,1,0\n", "each candidate at each rank"),
        ("voter,candidate,rank\n1,Ada,1\n1,Bo,2\n2,Bo,1\n", "must first be pivoted"),
    ],
)
def test_other_layouts_are_refused_by_name(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("item", ["Weight", "Frequency", "Total", "wt"])
@pytest.mark.parametrize(
    ("rows", "firsts"),
    [("1,2,3\n2,3,1\n3,2,1\n", [1, 0, 2]), ("1,2,\n2,,1\n,2,1\n1,3,2\n", [2, 0, 2])],
)
def test_a_ranked_item_may_be_called_like_the_counts(read, item, rows, firsts):
    votes, warned = read(f"Price,Size,{item}\n{rows}")
    assert votes.candidates == ["Price", "Size", item]
    assert votes.first_preferences().tolist() == firsts
    assert f"{item!r} was read as a candidate" in warned


def test_two_such_items_leave_the_true_counts_alone(read):
    votes, _ = read("Price,Weight,Size,Frequency,count\n1,2,3,4,2\n4,1,2,3,3\n3,2,4,1,1\n")
    assert votes.first_preferences().tolist() == [2, 3, 0, 1]


def test_counts_that_no_ranking_needs_stay_counts(read):
    votes, warned = read("Ada,Bo,Frequency\n1,2,3\n2,1,3\n")
    assert (votes.n_voters, warned) == (6, "")


@pytest.mark.parametrize("options", [{}, {"columns": ["Ranking"]}, {"layout": "ranks"}])
@pytest.mark.parametrize("last", ["Cy > Bo", "Cy>Bo", "Cy > Di", "Cy; Bo"])
def test_one_ranking_among_single_names(read, papers, options, last):
    votes, _ = read(f"Ranking,count\nAda,2\nBo,1\n{last},1\n", **options)
    assert papers(votes) == ["Ada", "Ada", "Bo", f"Cy {last[-2:]}"]


@pytest.mark.parametrize("rows", ["1,2,1,2\n2,1,1,2\n1,2,2,1\n", "1,2,,\n2,1,,\n,,2,1\n,,1,2\n"])
@pytest.mark.parametrize("header", ["Q1_1,Q1_2,Q2_1,Q2_2\n", "Mayor,,Council,\nAda,Bo,Cy,Di\n"])
def test_two_questions_are_not_one_election(read, header, rows):
    with pytest.raises(InputError, match="seems to hold 2 contests"):
        read(header + rows)


def test_two_unmarked_contests_are_told_why_no_ballot_is_valid(read):
    with pytest.raises(InputError, match="2 have no single first choice"):
        read("Ada,Bo,Cy,Di\n1,2,1,2\n2,1,1,2\n")


@pytest.mark.parametrize("options", [{}, {"layout": "ranks"}])
def test_a_voters_number_taken_for_a_heading_is_no_rank(read, options):
    table = pd.DataFrame([[2, "Ada", "Bo"], [3, "Bo", "Ada"]], columns=["1", "Ada", "Bo"])
    votes, warned = read(table, **options)
    assert votes.candidates == ["Ada", "Bo"]
    assert "look like a ballot" in warned


@pytest.mark.parametrize(
    "table",
    [
        "rank 1,rank 2,rank 3,count\nAda,Bo,Cy,4\nBo,Cy,Ada,1\nBo,Ada,Cy,2\n",
        "Ada,Bo,Cy,count\n1,2,3,4\n3,1,2,1\n2,1,3,2\n",
    ],
)
def test_a_title_in_two_cells_is_not_two_questions(read, table):
    votes, _ = read(f"Club election,,March 2024,\n{table}")
    assert votes.first_preferences().to_dict() == {"Ada": 4, "Bo": 3, "Cy": 0}


def test_small_counts_beside_ranks_and_small_numbers_stay_counts(read):
    text = "group,sex,rank 1,rank 2,total\n1,3,Ada,Bo,2\n3,1,Bo,Ada,2\n2,3,Cy,Ada,1\n1,3,Ada,Cy,2\n"
    assert read(text)[0].n_voters == 7


@pytest.mark.parametrize(
    "text",
    [
        "Top choice,Middle choice,Bottom choice\nAda,Bo,Cy\nBo,Cy,Ada\n",
        "rank 1,rank 2,rank 3,Top choice\nAda,Bo,Cy,Ada\nBo,Cy,Ada,Bo\n",
        "Ada,Bo,Cy,Top choice\n1,2,3,Ada\n3,1,2,Bo\n",
    ],
)
def test_a_top_choice_does_not_displace_the_ranking(read, papers, text):
    assert papers(read(text)[0]) == ["Ada Bo Cy", "Bo Cy Ada"]


def test_another_librarys_table_is_told_the_remedy(read):
    frame = type("DataFrame", (), {"__module__": "polars.dataframe.frame"})()
    with pytest.raises(InputError, match=r"polars DataFrame \(convert it to pandas"):
        read(frame)


ORDERINGS = "3,1,2,4\n3,1,4,2\n3,1,2,4\n3,4,1,2\n3,2,4,1\n2,1,3,4\n1,3,,\n"


@pytest.mark.parametrize("heading", ["V{}", "X{}", "X.{}", "column {}", "...{}", "Position {}"])
@pytest.mark.parametrize("named", [False, True])
def test_numbers_under_placeholder_headings_need_a_layout(read, heading, named):
    headings = [heading.format(k) for k in range(1, 5)]
    text, columns = ",".join(headings) + "\n" + ORDERINGS, headings if named else None
    with pytest.raises(InputError, match=r"could be ranks or candidates\. Pass layout="):
        read(text, columns=columns)
    assert read(text, columns=columns, layout="ranks")[0].first_preferences()["3"] == 5
    assert read(text, columns=columns, layout="candidates")[0].candidates == headings


def test_placeholder_headings_over_cells_that_can_only_be_ranks(read):
    assert read("V1,V2,V3\n,1,2\n1,,\n2,,1\n")[0].candidates == ["V1", "V2", "V3"]


BOOKKEEPING = "1,2,3,\n" * 4 + "2,1,3,\n" * 3 + "1,2,2,2\n1,1,2,1\n"


@pytest.mark.parametrize("name", ["overvote_rank", "Undervotes", "exhausted_round", "Precinct"])
def test_bookkeeping_is_not_a_candidate(read, name):
    votes, warned = read(f"Ina,Jo,Kit,{name}\n{BOOKKEEPING}")
    assert votes.candidates == ["Ina", "Jo", "Kit"]
    assert f"left out: [{name!r}]" in warned


def test_a_column_that_only_repeats_other_ranks_is_named(read):
    assert "'flag' clash" in read(f"Ina,Jo,Kit,flag\n{BOOKKEEPING}")[1]


@pytest.mark.parametrize("heading", ["{}!!{}", "{}_{}", "{}.{}", "{}|{}", "{1} ({0})"])
def test_two_contests_are_told_apart_by_a_word_in_their_headings(read, heading):
    people = [("Chair", "Ina"), ("Chair", "Jo"), ("Clerk", "Kit"), ("Clerk", "Lu")]
    header = ",".join(heading.format(*person) for person in people)
    with pytest.raises(InputError, match=r"2 contests.*Chair.*Clerk.*columns="):
        read(header + "\n1,2,1,2\n2,1,1,2\n1,2,2,1\n")


@pytest.mark.parametrize("question", ["Rank them. - ", "Mayor - rank them - ", "Who is best? "])
@pytest.mark.parametrize(
    "names",
    [
        ["Ann", "Bob", "Di Fox - incumbent"],
        ["Ann - Red", "Bob - Blue", "Di - Red"],
        ["Red - Ann", "Red - Bob", "Di"],
        ["Ann", "Bob: the builder", "Di [inc]"],
    ],
)
def test_an_option_may_hold_the_mark_that_ends_the_question(read, question, names):
    header = ",".join(question + name for name in names)
    rows = "1/1/26,1,3,2,1\n1/1/26,1,1,2,3\n1/1/26,1,2,,1\n"
    votes, _ = read(f"Start,Finished,{header}\n{rows}")
    assert votes.first_preferences().to_dict() == dict(zip(names, [1, 0, 2], strict=True))


def test_a_candidate_may_be_named_like_bookkeeping(read):
    assert read("Ina,Batch,Jo\n1,2,3\n2,1,3\n")[0].candidates == ["Ina", "Batch", "Jo"]


def test_ranks_may_be_headed_one_two_three(read):
    votes, warned = read("1,2,3\n1,3,2\n2,1,3\n", layout="ranks")
    assert (votes.n_voters, warned) == (2, "")


@pytest.mark.parametrize("heading", ["Ranking", "ballot", "Rank the parties"])
def test_semicolons_in_the_only_column_are_no_delimiters(read, papers, heading):
    votes, warned = read(f'{heading}\nCy\nAda;Bo\n"Bo;Lee, Jo"\nBo;Ada\n')
    assert (papers(votes), warned) == (["Ada Bo", "Bo Ada", "Bo Lee, Jo", "Cy"], "")


@pytest.mark.parametrize("table", ["Ada;Bo\n1;2\n2;1\n", "rank 1;rank 2\nAda;Bo\nBo;Ada\n"])
def test_ranking_may_also_be_a_title(read, papers, table):
    assert papers(read(f"Ranking\n{table}")[0]) == ["Ada Bo", "Bo Ada"]


def test_a_name_with_commas_is_no_list_in_a_file_with_no_header(read, papers):
    name = "Farmers, Traders, Citizens"
    votes, _ = read(f"Ada;{name}\n{name};Bo\nBo;Ada\nFarmers;Bo\n")
    assert papers(votes) == [f"Ada {name}", "Bo Ada", "Farmers Bo", f"{name} Bo"]
