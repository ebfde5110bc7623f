"""The public reader: each guess is shown, and has an argument that overrules it."""

import io

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, ballots, multiparty, read_table, rollcall

WARDS = "ward;a;b\n1.1;12.345;850\n1.2;11.001;1.064\n"


def table(text, **options):
    return read_table(io.StringIO(text), **options)


@pytest.mark.parametrize("delimiter", ";,\t")
def test_votes_are_whole_whatever_other_columns_hold(delimiter):
    ratios = multiparty.log_ratios(io.StringIO(WARDS.replace(";", delimiter)), ["a", "b"])
    assert ratios["a"].to_list() == pytest.approx([2.676, 2.336], abs=5e-4)
    assert "'12.345' was read as 12345" in " ".join(ratios.attrs["votelab"]["notes"])


def test_percentages_with_three_decimals_are_not_counts():
    ratios = multiparty.log_ratios(
        io.StringIO("a;b;c\n45.125;30;24.875\n50;25.125;24.875\n"), list("abc")
    )
    assert ratios["b"].iloc[0] == pytest.approx(np.log(30 / 24.875))


def test_votes_that_could_be_percentages_are_in_doubt():
    with pytest.warns(DataWarning, match=r"row 2, column 'a'.*decimal="):
        ratios = multiparty.log_ratios(io.StringIO("a;b\n12.345;45\n11.001;1.064\n"), ["a", "b"])
    assert ratios["a"].iloc[0] == pytest.approx(np.log(12345 / 45))


@pytest.mark.parametrize(
    ("text", "value", "doubt"),
    [
        ("a,b\n1.234,x\n", 1.234, False),
        ('a,b\n"1,234",x\n', 1234, False),
        ("a,b\n1\u00a0234,x\n", 1234, False),
        ("a;b\n1,234;2,5\n", 1.234, False),
        ("a;b\n1,234;1,234,567\n", 1234, False),
        ("a;b\n1.234;x\n0.5;y\n", 1.234, False),
        ("a;b\n1.234%;x\n", 1.234, False),
        ("a;b\n1,234;2.5\n", 1234, True),
        ("a;b\n1.234;1.1\n", 1.234, True),
        ("a;b\n1,234;x\n", 1.234, True),
        ("a\tb\n1.234\tx\n", 1.234, True),
        ("a,b\n1.234,x\n850,y\n", 1234, True),
        ("a,b\n4.000,x\n3.000,y\n", 4, True),
        (WARDS, 12345, True),
    ],
)
def test_a_mark_that_could_be_either(text, value, doubt, recwarn):
    assert table(text)["a"][0] == value
    assert (
        any("row 2, column 'a'" in str(w.message) and "decimal=" in str(w.message) for w in recwarn)
        == doubt
    )


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ({"decimal": ","}, 12345),
        ({"thousands": "."}, 12345),
        ({"decimal": "."}, 12.345),
        ({"thousands": ""}, 12.345),
    ],
)
def test_an_argument_settles_it(options, value):
    assert table(WARDS, **options)["a"][0] == value
    assert read_table(pd.DataFrame({"a": ["12.345"]}), **options)["a"][0] == value


def test_codes_and_names_stay_text():
    read = table("zip,section,name,n\n01234,1.1,NA,1\n20000,1.10,None,\n")
    assert read.iloc[:, :3].to_numpy().tolist() == [
        ["01234", "1.1", "NA"],
        ["20000", "1.10", "None"],
    ]
    assert read["n"].isna().to_list() == [False, True]


def test_a_dash_in_a_covariate_is_missing_and_not_zero():
    rows = "".join(f"{100 + k},{90 + k * k},{'-' if k == 3 else k}\n" for k in range(12))
    for source in (io.StringIO("a,b,x\n" + rows), table("a,b,x\n" + rows)):
        with pytest.raises(InputError, match="column 'x': the value is missing"):
            multiparty.fit(source, ["a", "b"], "~ x")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Poll,4 May\nrank 1,rank 2,rank 3\nAnn,Bo,Cy\nBo,Ann,\n", ["rank 1", "rank 2", "rank 3"]),
        ("Poll,4 May\n\nrank 1,rank 2\nAnn,Bo\nBo,Ann\n", ["rank 1", "rank 2"]),
        ("Club,May,2020\nrank 1,rank 2,rank 3\nAnn,Bo,\nBo,Ann,\n", ["rank 1", "rank 2", "rank 3"]),
        ("Senate,2005\n\nmember,group,1,2\na,x,1,6\nb,x,6,6\n", ["member", "group", "1", "2"]),
        (",2019,\nparty,votes,seats\nRed,5,1\nBlue,4,0\n", ["party", "votes", "seats"]),
        (",,votes\nx,Red,5\ny,Blue,4\n", ["", "", "votes"]),
        ("name,2015,2019\n\nRed,1,2\nBlue,3,4\n", ["name", "2015", "2019"]),
        ("member,age,v\na,unknown,yes\nb,40,yes\nc,50,no\n", ["member", "age", "v"]),
        ("party,votes,\nRed,41OO,\nBlue,4,\nGold,3,\n", ["party", "votes"]),
    ],
)
def test_the_header_is_found(text, columns):
    assert list(table(text).columns) == columns


def test_two_possible_headers_are_in_doubt():
    text = "who,how many,how much\nparty,votes,seats\nRed,5,1\nBlue,4,0\n"
    with pytest.warns(DataWarning, match="If it is the header, pass header=0"):
        assert table(text).columns[0] == "party"
    assert [table(text, header=k).columns[0] for k in (0, True, 1)] == ["who", "who", "party"]


def test_a_missing_header_is_noticed():
    text = "Red,380,42\nBlue,300,33\nGold,160,17\n"
    with pytest.warns(DataWarning, match="header=False"):
        table(text)
    assert table(text, header=False)["column 2"].to_list() == [380, 300, 160]


def test_a_file_cut_short_is_noticed():
    with pytest.warns(DataWarning, match="Row 4, the last, has too few cells"):
        table("ward,a,b\nx,1,2\ny,3,4\nz,5")


def test_ranks_and_members_may_be_in_the_index():
    papers = pd.DataFrame({"rank 1": list("AAB"), "rank 2": list("BBA")})
    assert ballots.read(papers.value_counts().to_frame()).first_preferences().to_list() == [2, 1]
    matrix = pd.DataFrame({"group": "x", "v": ["yes", "yes", "no*"]}, list("abc"))
    for source in (matrix, matrix.rename_axis("member"), io.StringIO(matrix.to_csv())):
        assert rollcall.defections(source).table.query("defect == 1")["member"].to_list() == ["c"]


def test_counts_may_be_in_the_index():
    papers = pd.DataFrame({"rank 1": ["A", "B"], "rank 2": ["B", "A"], "count": [412, 377]})
    assert ballots.read(papers.set_index("count")).n_voters == 789


@pytest.mark.parametrize("gap", ["1", ""])
def test_a_dash_that_is_a_code_survives_read_table(gap):
    text = f"member,group,v1,v2\nA,x,1,-\nB,x,1,-\nC,x,-,-\nD,x,{gap},1\n"
    direct, through = (
        rollcall.defections(s, yes=1, no="-") for s in (io.StringIO(text), table(text))
    )
    assert direct.table["defect"].sum() == 2
    assert through.report.equals(direct.report)


def test_a_footnote_makes_no_new_group():
    text = "member,group,v\nA,x,yes\nB,x,yes\nC,x[a],no\n"
    with pytest.warns(DataWarning, match="was read as 'x'"):
        assert rollcall.defections(io.StringIO(text)).table["defect"].sum() == 1


def test_counts_are_not_taken_for_thousands_in_silence():
    with pytest.warns(DataWarning, match="'1.412' was read as 1412"):
        ballots.read(io.StringIO("rank 1,rank 2,count\nA,B,1.412\nB,A,1.877\n"))


def test_footnote_marks_make_no_new_candidate():
    with pytest.warns(DataWarning, match="Footnote marks were ignored"):
        assert ballots.read(io.StringIO("rank 1,rank 2\nAnn[a],Bo\nBo,Ann\n")).candidates == [
            "Ann",
            "Bo",
        ]
