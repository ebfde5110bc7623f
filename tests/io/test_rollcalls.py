"""Slips in a table of roll calls are mended where that is safe, and otherwise named."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, rollcall

PAIR = """\
member,group,v1,v2,v3,v4
a,Big,yes,yes,no,yes
b,Big,yes,no,no,yes
c,Big,no,yes,no,yes
d,Pair,yes,no,yes,no
e,Pair,no,no,no,no
"""
LONG = {"member": "icpsr", "group": "party_code", "choice": "cast_code", "yes": 1, "no": 6}
TWO_CONGRESSES = """\
congress,rollnumber,icpsr,party_code,cast_code
117,1,1,100,1
117,1,2,100,1
117,1,3,100,6
118,1,1,100,6
118,1,2,100,6
118,1,3,100,6
"""


def read(text, **options):
    return rollcall.defections(io.StringIO(text), **options)


def test_rows_from_two_voters_are_counted_and_can_be_left_out():
    assert "only two of a group voted: 4, in 'Pair'" in repr(read(PAIR))
    stricter = read(PAIR, min_voters=3)
    assert set(stricter.table["group"]) == {"Big"}
    assert stricter.report["Under 3 voters in the group"] == 8
    assert stricter.report.sum() == 20
    assert "only two" not in repr(stricter)


def test_a_large_group_can_be_down_to_two():
    assert "voted: 2, in 'Big'" in repr(read("\n".join(PAIR.split()[:4]).replace("Big,no", "Big,")))


def test_a_vote_may_be_named_by_several_columns():
    table = read(TWO_CONGRESSES, vote=["congress", "rollnumber"], **LONG).table
    assert table["vote"].to_list() == ["117-1"] * 3 + ["118-1"] * 3
    assert table["defect"].to_list() == [0, 0, 1, 0, 0, 0]
    assert table["congress"].to_list() == [117] * 3 + [118] * 3
    with pytest.raises(InputError, match="list in vote= every column"):
        read(TWO_CONGRESSES, vote="rollnumber", **LONG)
    with pytest.raises(InputError, match="column 'congress': the cell is empty"):
        read(TWO_CONGRESSES.replace("118,1,3", ",1,3"), vote=["congress", "rollnumber"], **LONG)


@pytest.mark.parametrize(
    ("first", "second"), [("1,11", "11,1"), ("1-2,3", "1,2-3"), ("1,1.1", "1,1.10")]
)
def test_different_keys_stay_apart(first, second):
    text = TWO_CONGRESSES.replace("117,1", first).replace("118,1", second)
    text = text.replace("rollnumber", "vote")
    assert read(text, vote=("congress", "vote"), **LONG).table["vote"].nunique() == 2


@pytest.mark.parametrize("other", ["100.", "100.0", "100.00", '"100,0"', "1e+02", "100.000000"])
def test_one_number_written_two_ways_is_one_group(other):
    result = read(f"member,group,v1\na,100,yes\nb,100,yes\nc,{other},no\n")
    assert result.table["defect"].to_list() == [0, 0, 1]
    assert "written two ways" in repr(result)


def test_the_same_goes_for_members_votes_and_mixed_columns(simulate_roll_calls):
    text = TWO_CONGRESSES.replace("118,1,3", "118.0,1.0,3.0")
    table = read(text, vote=["congress", "rollnumber"], **LONG).table
    assert table[["member", "vote"]].nunique().to_list() == [3, 2]
    rows, formula = simulate_roll_calls()
    ways = [int, float, str, lambda x: f"{x}.0"]
    mixed = rows.assign(member=[ways[k % 4](m) for k, m in enumerate(rows["member"])])
    fits = [rollcall.fit(t, formula, method="laplace") for t in (rows, mixed)]
    pd.testing.assert_frame_equal(*(fit.intercepts("member") for fit in fits))


def test_codes_that_only_look_alike_stay_apart():
    names = ["7", "007", "7.000", "70", "7.1", "7.10"]
    table = pd.DataFrame({"member": names, "group": "R", "v1": "yes"})
    with pytest.warns(DataWarning, match="'7.000' was kept apart from '7'"):
        assert rollcall.defections(table).table["member"].to_list() == names
    thousands = table.assign(member=["1", "2", "999", "1,000", "1,001", "2,000"])
    assert len(rollcall.defections(thousands).table) == 6


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("female,v1,v2", "female"),
        ("1,2,in_cabinet", "in_cabinet"),
        ("over65,v1,v2", "over65"),
        ("budget,Female,war", "Female"),
        ("leader,HR 1,S 2", "leader"),
    ],
)
def test_an_attribute_among_the_votes_is_named(header, named):
    text = f"member,group,{header}\na,R,1,1,0\nb,R,0,1,0\nc,R,0,1,0\n"
    with pytest.warns(DataWarning, match=f"unlike the others: '{named}'.*keep="):
        result = read(text, yes=1, no=0)
    assert all(repr(name) in repr(result) for name in header.split(","))
    assert read(text, yes=1, no=0, keep=named).table["vote"].nunique() == 2


@pytest.mark.parametrize("header", ["v1,v1a,v2", "budget,war,tax", "HR1,S2,HR3", "1-1,1-2,2-1"])
def test_ordinary_names_of_votes_pass(header):
    text = f"member,group,{header}\na,R,1,1,0\nb,R,0,1,0\nc,R,0,1,0\n"
    assert read(text, yes=1, no=0).table["vote"].nunique() == 3


@pytest.mark.parametrize("name", ["NA", "n/a", "NULL", ".", "<NA>", "n.a.", "NI", "Independent"])
def test_a_group_that_may_be_no_group_is_named(name):
    text = "member,group,v1\na,R,yes\nb,R,yes\nc,NA,yes\nd,NA,no\ne,NA,yes\n".replace("NA", name)
    with pytest.warns(DataWarning, match=f"'{name}' was read as the name.*non_attached="):
        assert read(text).table["defect"].sum() == 1
    assert read(text, non_attached=name).report["Non-attached"] == 3


def test_a_group_of_one_is_named():
    text = "member,group,v1\nAnn,Left.,no\nBo,Left,yes\nCy,Left,yes\nDi,Left,no\nEd,Left,yes\n"
    with (
        pytest.warns(DataWarning, match="one member of the group 'Left.' ever voted, 'Ann'"),
        pytest.warns(DataWarning, match="only in punctuation"),
    ):
        assert "Ann" not in set(read(text).table["member"])


def test_numbered_attributes_after_the_votes_are_named():
    names = [*(f"v{k}" for k in range(20)), "elected2014", "elected2019"]
    table = pd.DataFrame(1, range(3), names).assign(member=list("abc"), group="R")
    with pytest.warns(DataWarning, match="others: 'elected2014', 'elected2019'"):
        rollcall.defections(table, yes=1, no=0)


@pytest.mark.parametrize("header", ["south,urban,v1,v2", "south,urban,rich,v1,v2"])
def test_attributes_are_named_however_many_they_are(header):
    names = header.split(",")
    table = pd.DataFrame(1, range(3), names).assign(member=list("abc"), group="R")
    with pytest.warns(DataWarning, match=f"others: {', '.join(map(repr, names[:-2]))}\\."):
        rollcall.defections(table, yes=1, no=0)


def test_two_columns_for_one_vote_are_named():
    with pytest.warns(DataWarning, match="'100' and '100.0' name one vote"):
        read("member,group,100,100.0\na,R,yes,no\nb,R,yes,no\nc,R,no,no\n")


@pytest.mark.parametrize(("one", "other"), [("Left", "Left."), ("GUE/NGL", "GUE-NGL")])
def test_a_group_split_by_punctuation_is_named(one, other):
    table = pd.DataFrame({"member": list("abcd"), "group": [one, other] * 2, "v1": "yes"})
    with pytest.warns(DataWarning, match=f"'{one}' and '{other}' differ only in punctuation"):
        rollcall.defections(table)


def test_a_group_that_never_has_a_line_is_named():
    split = PAIR.replace("e,Pair,no,no,no,no", "e,Pair,no,yes,,yes")
    assert "always tied or had only one voter: 'Pair'" in repr(read(split))
    assert "always tied" not in repr(read(PAIR, min_voters=3))


@pytest.mark.parametrize("style", [int, "no. {}".format])
@pytest.mark.parametrize("column", ["member", "vote"])
def test_missing_names_are_not_pooled_in_silence(simulate_roll_calls, column, style):
    table, formula = simulate_roll_calls()
    gaps = table[column] < 3
    text = table.assign(**{column: table[column].map(style).mask(gaps)}).to_csv(na_rep="NA")
    with pytest.warns(DataWarning, match=f"'{column}': rows where 'NA' .*: {gaps.sum()}"):
        rollcall.fit(io.StringIO(text), formula, method="laplace")


def test_a_missing_part_of_a_key_is_named():
    with pytest.warns(DataWarning, match="'congress': rows where 'NA' was read as a name"):
        read(TWO_CONGRESSES.replace("118,1,3", "NA,1,3"), vote=["congress", "rollnumber"], **LONG)


@pytest.mark.parametrize("kind", [pd.array, frozenset, iter, lambda x: dict.fromkeys(x).keys()])
def test_codes_come_in_any_flat_collection(kind):
    result = read(PAIR, yes=kind(["yes", "Yes"]), non_attached=kind(["Pair"]))
    assert result.table.equals(read(PAIR, non_attached="Pair").table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"yes": [[1, 2]]}, "flat list"),
        ({"non_attached": [["Pair"]]}, "flat list"),
        ({"yes": ["yes", " No"]}, "more than one of yes="),
        ({"keep": 5}, "no column 5"),
    ],
)
def test_odd_arguments_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        read(PAIR, **options)


MEMBERS = [
    "O'Neill",
    "Müller",
    "van der Berg",
    "Lee, J.",
    "Lee, K.",
    "A",
    "B*",
    "Nan",
    "Sumi",
    "李",
]
MEMBERS += ["Smith (CA)", "Smith (NJ)", "De-Vries", "Totaro", "No", "X Æ 12", "Null", "St. John"]
GROUPS = [
    ["D", "R"],
    [100, 200],
    ["S&D", "GUE/NGL", "Greens/EFA"],
    ["Left", "Left+", "M5S"],
    [1, 2],
]
TITLES = ["Budget", "Budget 2020", "Article 50", "War powers", "Health", "Amendment 3", "Brexit"]
TITLES += ["Tax", "Total ban", "Covid-19", "Farm bill", "Trade", "Rule 22", "Pensions", "Veto"]
VOTES = [
    lambda rng, n: [f"v{k + 1}" for k in range(n)],
    lambda rng, n: [f"Vote {10 * k + 10}" for k in range(n)],
    lambda rng, n: [f"{k // 4 + 1}-{k % 4 + 1}" for k in range(n)],
    lambda rng, n: [f"2020-03-{k + 1:02d}" for k in range(n)],
    lambda rng, n: sorted(f"{rng.choice(['HR', 'HR', 'HR', 'S', 'HRes'])} {k}" for k in range(n)),
    lambda rng, n: rng.choice(TITLES, n, replace=False).tolist(),
]
CODES = [("yes", "no", "away"), (1, 6, 9), (1, 0, 9), ("Y", "N", "X"), ("Yea", "Nay", "Not voting")]


def clean_chamber(rng):
    """Return a matrix of votes, and the codes for yes, no and absent."""
    groups, codes = (options[rng.integers(len(options))] for options in (GROUPS, CODES))
    n = len(groups) * rng.choice([3, 5])  # odd groups, so that no line is tied
    numbers = rng.choice([1, 10, 1000]) * np.arange(1, n + 1)
    members = rng.choice(MEMBERS, n, replace=False) if rng.random() < 0.7 else numbers
    table = pd.DataFrame({"member": members, "group": groups * (n // len(groups))})
    table["terms"] = rng.integers(1, 13, n)
    table["majority"] = 1000 * rng.integers(1, 40, n)
    votes = VOTES[rng.integers(len(VOTES))](rng, rng.integers(2, 13))
    cast = pd.DataFrame(rng.choice(codes[:2], (n, len(votes))), columns=votes)
    return table.join(cast), dict(zip(("yes", "no", "absent"), codes, strict=True))


def test_clean_tables_lose_nothing_and_seldom_warn():
    rng, amounts, warned, runs = np.random.default_rng(0), ["terms", "majority"], [], 300
    for run in range(runs):
        matrix, codes = clean_chamber(rng)
        long = matrix.melt(["member", "group", *amounts], var_name="vote", value_name="cast")
        share = (
            long["cast"].eq(codes["yes"]).groupby([long["vote"], long["group"]]).transform("mean")
        )
        long["defect"] = (long["cast"].eq(codes["yes"]) != (share > 0.5)).astype(int)
        table, options = matrix, {"keep": amounts}
        if run % 2:
            table, options = long.drop(columns="defect"), {"vote": "vote", "choice": "cast"}
        first, second = (
            io.StringIO(table.to_csv(index=False)) if run % 4 > 1 else table for _ in range(2)
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            read = rollcall.defections(first, **options, **codes).table
            described = rollcall.describe(second, amounts)
        warned += [str(warning.message) for warning in caught[:1]]

        assert list(read) == ["member", "vote", "group", "defect", *amounts]
        ours, theirs = (sorted(t[list(read)].astype(str).to_numpy().tolist()) for t in (read, long))
        assert ours == theirs, run
        np.testing.assert_allclose(described["mean"], table[amounts].mean(), err_msg=str(run))
    assert len(warned) < runs / 100, warned


def test_describe_keeps_a_value_that_is_the_sum_of_the_others():
    assert rollcall.describe(pd.DataFrame({"terms": [2, 3, 7, 12]}), "terms")["max"].item() == 12
