import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, ballots
from votelab.ballots import Ballots


def tally(votes):
    return {
        tuple(votes.candidates[c] for c in order if c >= 0): count
        for order, count in zip(votes.orders, votes.counts, strict=True)
    }


def touched(votes):
    return {rule: count for rule, count in votes.report["ballots"].items() if count}


def same_papers(one, other):
    return np.array_equal(one.orders, other.orders) and np.array_equal(one.counts, other.counts)


@pytest.fixture
def read_text(tmp_path):
    def read(text, name="votes.csv", codec="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(codec))
        return ballots.read(tmp_path / name, **options)

    return read


def test_old_and_new_preflib_headers_agree(shared_file):
    old = ballots.read(shared_file("formats/dublin_west_old_header.soi"))
    new = ballots.read(shared_file("data/dublin_west_2002.soi"))
    assert (new.n_voters, len(new.counts)) == (29_988, 10_335)
    assert old.candidates == new.candidates
    assert same_papers(old, new)


def test_toc_loses_only_the_difference_between_eight_and_nine_ranks(shared_file, west):
    toc = ballots.read(shared_file("formats/dublin_west.toc"))
    assert len(toc.counts) == 10_230
    assert touched(toc) == {"tied last": west.lengths().loc[:7].sum()}
    assert ballots.fit(toc).loglik == pytest.approx(ballots.fit(west).loglik, abs=1e-6)


def test_complete_orders(shared_file):
    courses = ballots.read(shared_file("formats/agh_courses.soc"))
    assert courses.lengths()[9] == courses.first_preferences()["Course 9"] == 146


def test_burlington_overvotes(shared_file):
    with pytest.warns(DataWarning, match="6 overvote, 4 spoiled"):
        votes = ballots.read(shared_file("formats/burlington_2009.toi"))
    assert votes.n_voters == 8_976
    assert ballots.count_stv(votes, 1).elected == ["Bob Kiss"]


def test_blt_and_its_csv_form_agree(shared_file):
    blt, csv = (ballots.read(shared_file(f"formats/leith_2017.{kind}")) for kind in ("blt", "csv"))
    assert same_papers(blt, csv)
    assert (blt.seats, blt.title) == (csv.seats, csv.title) == (3, "Ward 13 - Leith")
    assert blt.candidates[0] == "Chas BOOTH (Grn)"
    assert csv.parties["Chas Booth"] == "Green (Gr)"


def test_blt_extras(read_text):
    text = (
        "4 2 # comment\n-2\n(a) 3 1 2 3 0\n2 2 0\n5 4 - 1 0\n7 3 1=4 0\n1 0\n0\n"
        '"A"\n"B"\n"C ""Jr"""\n"D"\n"Title"\n'
    )
    with pytest.warns(DataWarning, match="B withdrew|irregular ballots"):
        votes = read_text(text, "x.blt")
    assert tally(votes) == {("A", 'C "Jr"'): 3, ("D", "A"): 5, ('C "Jr"',): 7}
    assert touched(votes) == {
        "withdrawn": 5,
        "spoiled": 2,
        "skipped": 5,
        "tied last": 7,
        "blank": 1,
    }


@pytest.mark.parametrize(
    ("paper", "skipped", "kept", "rules"),
    [
        (["A", None, "B"], "close", ("A", "B"), {"skipped"}),
        (["A", None, "B"], "stop", ("A",), {"skipped"}),
        ([None, "B"], "stop", None, {"skipped", "spoiled"}),
        (["A", "B", "A", "C"], "close", ("A", "B", "C"), {"repeated"}),
        (["A", {"B", "C"}, "D"], "close", ("A",), {"overvote"}),
        (["A", {"B", "C"}], "close", ("A",), {"overvote"}),
        ([["A", "B"], "C"], "close", None, {"overvote", "spoiled"}),
        ([None, None], "close", None, {"blank"}),
        ([], "close", None, {"blank"}),
    ],
)
def test_each_rule_is_applied_and_counted(paper, skipped, kept, rules):
    with pytest.warns(DataWarning):
        votes = Ballots.from_rankings([["D", None], paper], [1, 7], "ABCD", skipped=skipped)
    assert tally(votes) == {("D",): 1, **({kept: 7} if kept else {})}
    assert touched(votes) == dict.fromkeys(rules, 7)


def test_from_rankings_merges_and_keeps_candidate_order():
    votes = Ballots.from_rankings([["A", "B"], ["B"], ["A", "B"]], [3, 2, 1], ["C", "B", "A"])
    assert list(votes.first_preferences().items()) == [("C", 0), ("B", 2), ("A", 4)]
    assert (votes.n_voters, len(votes.counts)) == (6, 2)
    assert votes.lengths().to_list() == [2, 4, 0]


EXPECTED = {("Ó Sé", "Bo"): 3, ("Bo",): 2}
BY_RANK = "rank 1,rank 2,count\nÓ Sé,Bo,3\nBo,,2\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (BY_RANK, {}),
        (BY_RANK, {"codec": "utf-8-sig"}),
        (BY_RANK, {"codec": "utf-16"}),
        (BY_RANK, {"codec": "cp850", "encoding": "cp850"}),
        (BY_RANK.replace(",", ";").replace("\n", "\r\n"), {}),
        (BY_RANK.replace(",", "\t") + "\n\t\t\n", {}),
        ("sep=;\n" + BY_RANK.replace(",", " ; "), {}),
        ("2nd Choice,1st Choice,Votes\nBo,Ó Sé,3\nundervote,Bo,2\n", {}),
        (
            "a,b,k\nó sé,BO,3\nBo,,2\n",
            {"layout": "ranks", "counts": "k", "candidates": ["Ó Sé", "Bo"]},
        ),
        ("Ó Sé,Bo,n\n1,2,3\n,1,2\n", {}),
        ("Ó Sé;Bo;n\n1,0;2,0;3\nNA;1;2\n", {}),
        ("Ó Sé,Bo,n\n1,2,3\n0,1,2\n", {}),
        ("age,Ó Sé,Bo,n\n40,1,2,3\n50,99,1,2\n", {"unranked": 99, "columns": ["Ó Sé", "Bo"]}),
    ],
)
def test_tables_as_people_save_them(read_text, text, options):
    assert tally(read_text(text, **options)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "codec", "message"),
    [
        (BY_RANK, "cp1252", "Windows-1252"),
        ("Our election\n\n" + BY_RANK, "utf-8", "read as a title"),
        ("town,Ó Sé,Bo,n\nAsh,1,2,3\nElm,,1,2\n", "utf-8", r"left out: \['town'\]"),
    ],
)
def test_guesses_are_announced(read_text, text, codec, message):
    with pytest.warns(DataWarning, match=message):
        assert tally(read_text(text, codec=codec)) == EXPECTED


def test_table_irregularities(read_text):
    with pytest.warns(DataWarning):
        by_rank = read_text("rank1,rank2,rank3\nA,overvote,B\n,B,C\nA,A,C\n,,\nC,A|B,\n")
        by_candidate = read_text("A,B,C\n1,3,\n1,1,2\n,,\n1,2,2\n")
    assert touched(by_rank) == {
        "overvote": 1,
        "skipped": 1,
        "repeated": 1,
        "blank": 1,
        "tied last": 1,
    }
    assert touched(by_candidate) == {
        "skipped": 1,
        "overvote": 1,
        "spoiled": 1,
        "blank": 1,
        "tied last": 1,
    }


def test_a_candidate_called_na_keeps_the_name(read_text):
    text = "rank 1,rank 2\nNA,None\nNone,\n"
    with pytest.warns(DataWarning, match="'(NA|None)' was read as a candidate"):
        assert read_text(text).candidates == ["NA", "None"]
    assert read_text(text, candidates=["None", "NA"]).first_preferences().to_list() == [1, 1]


def test_round_trip_through_frame_and_excel(north, tmp_path):
    assert same_papers(ballots.read(north.to_frame()), north)
    few = north.to_frame().iloc[::100]
    few.to_excel(tmp_path / "votes.xlsx", index=False)
    assert same_papers(ballots.read(tmp_path / "votes.xlsx"), ballots.read(few))


def test_float_ranks_with_gaps():
    votes = ballots.read(pd.DataFrame({"A": [1.0, np.nan], "B": [2.0, 1.0]}))
    assert tally(votes) == {("A", "B"): 1, ("B",): 1}


HEADER = "# NUMBER VOTERS: 3\n# ALTERNATIVE NAME 1: A\n# ALTERNATIVE NAME 2: B\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.soi", "", "x.soi is empty"),
        ("x.soi", HEADER + "2: 1,2\n", "promises 3 voters but the lines hold 2"),
        ("x.soi", HEADER + "3: 1,7\n", "line 4: '7' is not the number of a candidate"),
        ("x.toi", HEADER + "3: {1,2\n", "line 4"),
        ("x.soi", HEADER + "-3: 1\n", "line 4: '-3' is not a count"),
        ("x.soi", "# DATA TYPE: wmd\n" + HEADER, "'wmd' data"),
        ("x.soi", HEADER.replace(": B", ": A"), "2 candidates are named 'A'"),
        ("x.soi", "99999999999\n1,A\n", "number of candidates"),
        ("x.soi", "3\n1,A\n2,B\n3,3,1\n3,1\n", "Check the header"),
        ("x.blt", "2 1\n3 1 2 0\n", "no line '0'"),
        ("x.blt", '2 1\n3 1 2\n0\n"A"\n"B"\n', "line 2: a ballot must end with 0"),
        ("x.blt", '2 1\n3 1 5 0\n0\n"A"\n"B"\n', "line 2: '5' is not a candidate"),
        ("x.blt", '2 1\n0.5 1 0\n0\n"A"\n"B"\n', "'0.5' is not a count"),
        ("x.blt", '3 1\n3 1 0\n0\n"A"\n', "promises 3 candidates"),
        ("x.csv", "A,B\n1,7\n", "row 2, column 'B': '7' is not a rank"),
        ("x.csv", "A,B\n0,1\n1,0\n", "exactly one 0"),
        ("x.csv", "1,2\n2,1\n", "could be ranks or candidates"),
        ("x.csv", "A,B,count\n1,2,1.000\n", "'1.000' could hold a decimal mark"),
        ("x.csv", "A,B,count,n\n1,2,1,1\n", "Choose with counts="),
        ("x.csv", "A,B\n1,2,3\n", "row 2: 3 cells"),
        ("x.csv", "A,B\n", "no ballots"),
        ("x.csv", "A,B\n,\n", "valid ballots; found 0"),
        ("x.csv", BY_RANK + "Total,,5\n", "row 4: remove this row of totals"),
        ("x.csv", "rank 1,rank 3\nA,B\n", "repeat or miss a rank"),
        ("x.csv", "rank 1,rank 2\nAnn,Bo\nann,\n", "differ only in case"),
        ("x.xlsx", "not a workbook", "not a readable Excel file"),
    ],
)
def test_bad_files_name_the_cause(read_text, name, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text, name)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ballots.read("nowhere.soi"), "Cannot read nowhere.soi"),
        (lambda: ballots.read([["A"]]), "from_rankings"),
        (lambda: Ballots.from_rankings(["AB"]), "Give a list of names"),
        (lambda: Ballots.from_rankings([["A", "B"]], [1, 2]), "1 rankings but 2 counts"),
        (lambda: Ballots.from_rankings([["A", "B"]], [1.5]), "1.5 is not a count"),
        (lambda: Ballots.from_rankings([["Z"]], None, ["A", "B"]), "Ranking 1 names 'Z'"),
    ],
)
def test_bad_arguments_name_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("name", "text", "options", "candidates"),
    [
        ("a.csv", "rank 1,rank 2\n1,2.0\n2,99.0\n3,1.0\n", {"unranked": 99}, ["1", "2", "3"]),
        ("a.csv", "rank 1,rank 2\nSe\u00e1n,Bob\nSea\u0301n,Bob\n", {}, ["Bob", "Se\u00e1n"]),
        ("a.csv", "Ann,Bob,total\n1,2,3\n2,1,4\n", {}, ["Ann", "Bob"]),
        ("a.blt", '2 1\n12 1 2 0\n7 2 0\n0\n"Ann" "Bob"\n"Title"\n', {}, ["Ann", "Bob"]),
    ],
)
def test_spelling_makes_no_extra_candidates(tmp_path, name, text, options, candidates):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert ballots.read(tmp_path / name, **options).candidates == candidates


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rank 1,rank 2\nAnn,"Bob\nBob,Ann\nAnn,Bob', "never closed"),
        ("rank 1,rank 2\nAnn,Bob\nrank 1,rank 2\nBob,Ann\n", "row 3 repeats the header"),
    ],
)
def test_damaged_tables_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        ballots.read(tmp_path / "a.csv")


@pytest.mark.parametrize("mistyped", ["O'Neill.", "O Neill", "ONeill", "O\u2019Neill"])
def test_names_that_differ_only_in_punctuation_warn(mistyped):
    table = pd.DataFrame({"rank 1": ["O'Neill", "Bo"], "rank 2": ["Bo", mistyped]})
    with pytest.warns(DataWarning, match="were read as two candidates"):
        assert len(ballots.read(table).candidates) == 3
    names = ["Bo", "O'Neill", mistyped]
    assert ballots.read(table, candidates=names).candidates == names


def test_an_identifier_is_left_out_with_only_a_note(read_text):
    votes = read_text("id,Ó Sé,Bo,n\n1,1,2,3\n2,,1,2\n")
    assert (tally(votes), votes.notes) == (EXPECTED, ["Columns left out: ['id']."])
