"""One row a candidate. Every table is made up, except the British one."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import votelab
from votelab import DataWarning, InputError, datasets, multiparty
from votelab.datasets._britain import CANDIDACIES
from votelab.multiparty import from_candidates

LONG = """\
district,party,votes,incumbent
Ash,Red,21000,1
Ash,Blue,18000,0
Ash,Green,4000,0
Ash,Independent,300,0
Ash,Independent,150,0
Birch,Red,15000,0
Birch,Blue,25000,1
"""
PARTIES = ["Blue", "Red", "Green", "Independent"]
WIDE = pd.DataFrame(
    [[18000, 21000, 4000, 450, 0, 1, 0, 0], [25000, 15000, 0, 0, 1, 0, 0, 0]],
    pd.Index(["Ash", "Birch"], name="district"),
    [*PARTIES, *(f"{name}_incumbent" for name in PARTIES)],
)


def long(more=""):
    return pd.read_csv(io.StringIO(LONG + more))


def notes(table):
    return "\n".join(table.attrs["votelab"]["notes"])


def simulated(seed, n=60):
    """A table of districts, and its candidates."""
    rng = np.random.default_rng(seed)
    votes = np.rint(np.exp([9.5, 9.2, 7.5] + 0.3 * rng.normal(size=(n, 3)))).astype("int64")
    votes[rng.random(n) < 0.2, 2] = 0
    wide = pd.DataFrame(votes, pd.RangeIndex(n, name="district"), ["a", "b", "c"])
    rows = wide.reset_index().melt("district", var_name="party", value_name="votes")
    rows = rows[rows["votes"] > 0]
    return wide, rows.assign(sitting=rng.random(len(rows)) < 0.3, size=rows["district"] % 7)


def test_a_frame_a_path_and_an_index_agree(tmp_path):
    (tmp_path / "long.csv").write_text(LONG)
    frame = long()
    sources = frame, tmp_path / "long.csv", frame.set_index(["district", "party"])
    for source in (*sources, frame.astype("category"), frame.convert_dtypes()):
        assert_frame_equal(
            from_candidates(source), WIDE, check_index_type=False, check_categorical=False
        )
    assert_frame_equal(frame, long())
    assert not frame.attrs


@pytest.mark.parametrize(
    "text",
    [
        LONG.replace(",1\n", ",Yes\n").replace(",0\n", ", no\n"),
        LONG.replace(",1\n", ",TRUE\n").replace(",0\n", ",FALSE\n"),
        LONG.replace(",0\n", ",\n"),
        LONG.replace("Independent,300", ",300").replace("Independent", "IND"),
        LONG.replace(",", ";").replace("000;", ".000;"),
        "Results\n\n" + LONG.replace("\n", "\r\n").replace("district", "district "),
    ],
)
def test_files_as_people_save_them(text):
    assert_frame_equal(from_candidates(io.StringIO(text)), WIDE)


def test_parties_keeps_some_and_pools_the_rest():
    wide = from_candidates(long(), parties=["red", "Blue"])
    assert wide.iloc[0, :3].to_dict() == {"Red": 21000, "Blue": 18000, "Other": 4450}
    assert "Summed in 'Other': 'Green', 'Independent'." in notes(wide)
    assert from_candidates(long(), parties=PARTIES)["Other"].tolist() == [0, 0]
    with pytest.raises(InputError, match="no party 'bleu'"):
        from_candidates(long(), parties=["Red", "Bleu"])


def test_further_labels_of_independents():
    rows = long("Birch,Sans étiquette,70,0\nBirch,Sans étiquette,20,1\nAsh,Ash Independents,9,0\n")
    wide = from_candidates(rows, independents="Sans étiquette")
    assert wide.loc["Birch", ["Independent", "Independent_incumbent"]].tolist() == [90, 1]
    assert wide.loc["Ash", "Ash Independents"] == 9


def test_a_sum_of_losers_is_no_winner():
    with pytest.warns(DataWarning, match="'Independent' leads in 'Birch'"):
        from_candidates(long("Birch,,14000,0\nBirch,Ind,13000,0\n"))
    with pytest.warns(DataWarning, match="'Other' leads in 'Ash'"):
        from_candidates(long(), parties=["Red"])
    from_candidates(long("Birch,,26000,0\nBirch,Ind,13000,0\n"))  # this one did win


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Ash,Red,900,0", "row 7, column 'party': 'Red' is in this district twice"),
        ("Ash,Spoilt ballots,90,", "row 7.*count of ballots.*'Spoilt ballots'"),
        ("Ash,Electorate,70000,", "count of ballots"),
        ("Ash,Total votes cast,43500,", "count of ballots"),
        ("Cedar,Red,,1", "row 7.*empty.*unopposed"),
        ("Cedar,Red,0,1", "row 7.*nobody.*unopposed"),
        ("Cedar,Red,unopposed,1", "not a number"),
        ("Birch,Green,-5,0", "negative"),
        ("Birch,Green,5%,0", "percentage"),
        (",Green,5,0", "column 'district': the cell is empty"),
        ("Birch,Red_incumbent,5,0", "two columns would be called 'Red_incumbent'"),
        ("Birch,district,5,0", "two columns would be called 'district'"),
    ],
)
def test_refusals(more, message):
    with pytest.raises(InputError, match=message):
        from_candidates(long(more))


@pytest.mark.parametrize(
    ("more", "message", "added"),
    [
        ("Birch, green ,5,0", "differ only in case", 5),
        ("Birch,Green.,5,0", "'Green' and 'Green.' look alike", 0),
        ("Birch,Green,0,0", "reads as not standing: row 7", 0),
        ("Birch,Green,0.5,0", "not whole", 0.5),
        ("Birch,Green,5,", "1 empty cells are missing", 5),
        ("Ash,Independent,150,0", "same as an earlier row: row 7", 150),
        ("Ash,Total,43450,\nBirch,Total,40000,", "row of totals: row 7.*row 8", 0),
        ("All,Red,36000,0\nAll,Blue,43000,0\nAll,Green,4000,0\nAll,,450,0", "totals: row All", 0),
    ],
)
def test_warnings(more, message, added):
    with pytest.warns(DataWarning, match=message):
        wide = from_candidates(long(more))
    assert wide[PARTIES].sum().sum() == long()["votes"].sum() + added


def test_spoilt_ballots_do_not_pass_for_an_independent():
    rows = long("Ash,,90,0").assign(name=[*"ABCDEFG", "Rejected ballots"])
    with pytest.raises(InputError, match=r"row 7.*count of ballots"):
        from_candidates(rows)
    kept = from_candidates(votelab.read_table(rows, totals=False))
    assert kept.loc["Ash", "Independent"] == 540


def test_totals_in_any_language_but_not_a_lucky_half():
    wide, rows = simulated(0)
    sums = rows.groupby("district", as_index=False)["votes"].sum().assign(party="Cyfanswm")
    with pytest.warns(DataWarning, match="row of totals"):
        found = from_candidates(pd.concat([rows[sums.columns], sums], ignore_index=True))
    assert_frame_equal(found, wide)
    assert from_candidates(long("Birch,Green,10000,0")).loc["Birch", "Blue"] == 25000


def test_the_nation_is_no_district():
    wide, rows = simulated(0)
    nation = rows.groupby("party", as_index=False)["votes"].sum().assign(district=99)
    with pytest.warns(DataWarning, match="row of totals: row 99"):
        found = from_candidates(pd.concat([rows[nation.columns], nation]))
    assert_frame_equal(found, wide)


def test_repeats_are_told_apart_or_summed():
    rows = pd.concat([long().assign(year=2019), long().assign(year=2015)])
    with pytest.raises(InputError, match="twice"):
        from_candidates(rows)
    assert_frame_equal(from_candidates(rows, ["year", "district"]).loc[2015], WIDE)
    summed = from_candidates(rows, sum_repeats=True)
    assert_frame_equal(summed[PARTIES], 2 * WIDE[PARTIES])


def test_namesakes_with_no_party_in_common():
    rows = long("Birch,Plaid,900,0\nBirch,Gwlad,80,0").assign(region=[*"EEEEEEE", *"WW"])
    with pytest.warns(DataWarning, match="column 'region'.*add it to district="):
        from_candidates(rows)
    assert len(from_candidates(rows, ["region", "district"])) == 3


def test_other_columns():
    rows = long().assign(urban=[1] * 5 + [0] * 2, name=[*"ABCDEFG"], age=range(40, 47))
    wide = from_candidates(rows)
    assert wide["urban"].tolist() == [1, 0]
    assert "left out (see carry=): 'name', 'age'." in notes(wide)
    wide = from_candidates(io.StringIO(rows.to_csv(index=False)), carry=["name", "age"])
    assert wide.loc["Ash", ["Independent_name", "Independent_age"]].tolist() == ["D", 43]
    assert wide.loc["Birch", ["Green_name", "Green_age"]].isna().all()


@pytest.mark.parametrize("seed", range(5))
def test_order_conservation_and_round_trip(seed):
    wide, rows = simulated(seed)
    found = from_candidates(rows)
    assert_frame_equal(found[["a", "b", "c"]], wide)
    assert_frame_equal(from_candidates(rows.sample(frac=1, random_state=seed)), found)
    pooled = from_candidates(rows, parties=["a", "b"])
    assert pooled[["a", "b", "Other"]].sum(axis=1).equals(wide.sum(axis=1))


@pytest.mark.parametrize("district", ["district", ["size", "district"]])
def test_it_goes_straight_into_both_methods(district):
    wide = from_candidates(simulated(1)[1], district)
    arguments = wide, ["a", "b", "c"], "~ a_sitting + size"
    for result in (multiparty.fit(*arguments), multiparty.impute(*arguments, m=2).fit()):
        summary = " ".join(str(result.summary()).split())
        assert "Rows used: 60 of 60" in summary
        assert "gathered into 60 districts" in summary


def test_britain_in_2019(require):
    require("england_2015_2019")
    rows = votelab.read_table(CANDIDACIES[2019].fetch(), header=False)
    names = {1: "code", 6: "country", 9: "party", 16: "inc", 19: "votes"}
    rows = rows.rename(columns={f"column {k}": name for k, name in names.items()})
    everyone = from_candidates(rows, "code")
    assert everyone[[*set(rows["party"]) - {"Ind"}, "Independent"]].sum().sum() == 32_014_110
    with pytest.warns(DataWarning, match="'Other' leads in 'N06"):  # Northern Ireland
        wide = from_candidates(rows, "code", parties=["Con", "Lab", "LD", "SNP", "PC", "DUP", "SF"])
    wide = wide.rename(columns=lambda name: name.replace("LD", "lib").lower())
    assert wide["country"].value_counts()["England"] == 533
    main = ["con", "lab", "lib"]
    england = datasets.england_2015_2019().query("year == 2019").set_index("code")
    columns = [*main, *(f"{name}_inc" for name in main)]
    assert_frame_equal(wide.loc[england.index, columns], england[columns])
    britain = datasets.britain(2019).set_index("code")
    assert_frame_equal(wide.loc[britain.index, main], britain[main])


def named(*rows, heading="district,candidate,party,votes"):
    """Two districts, and more rows for the first."""
    usual = ["N,Ina,Red,2300", "N,Jo,Blue,2600", *rows, "S,Lu,Red,1500", "S,Mo,Blue,1900"]
    return pd.read_csv(io.StringIO("\n".join([heading, *usual])))


@pytest.mark.parametrize("word", ["total", "TOTAL", "valid", "votes"])
@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("votes", [4100, 4900])
def test_a_column_that_says_total_of_every_row_hides_no_candidate(word, first, votes):
    rows = named(f"N,Kit,,{votes}")
    rows.insert(0 if first else 3, "mode", word)
    assert from_candidates(rows).loc["N", "Independent"] == votes
    rows.loc[rows["district"] == "S", "mode"] = "absentee"
    assert from_candidates(rows).loc["N", "Independent"] == votes


def test_a_total_of_the_ways_of_voting_is_not_counted_twice():
    rows = named()
    modes = [rows.assign(mode=mode) for mode in ("early", "postal")]
    rows = pd.concat([*modes, rows.assign(mode="TOTAL", votes=2 * rows["votes"])])
    with pytest.warns(DataWarning, match="each as a row of totals"):
        assert from_candidates(rows, sum_repeats=True).loc["N", "Red"] == 4600


def test_a_winner_on_several_lines_is_named():
    with pytest.warns(DataWarning, match="'Blue' leads in 'N', though Ina has more on several"):
        from_candidates(named("N,Ina,Farmers,290", "N,Ina,Heritage,160"))
    advised = named("N,Ina,Red,290", "N,Ina,Red,160")
    assert from_candidates(advised, sum_repeats=True).loc["N", "Red"] == 2750
    from_candidates(named("N,Jo,Farmers,290"))  # the leading party's candidate did win
    from_candidates(named("N,,Farmers,1500", "N,,Heritage,1400"))
    from_candidates(named("N,Ina,Farmers,900").assign(surname=list("VWXYZ")))


@pytest.mark.parametrize("party", ["OTHER", "NA", "Independent"])
@pytest.mark.parametrize("name", ["BLANK VOTE", "Blank Vote/Scattering", "UNDER VOTE", "Void"])
def test_blank_votes_are_no_candidate(name, party):
    rows = named(f"N,Kit,{party},30", f"N,{name},{party},620")
    with pytest.raises(InputError, match=r"row 3.*count of ballots"):
        from_candidates(rows, sum_repeats=True)


def test_a_party_may_have_a_candidate_called_blank():
    with pytest.warns(DataWarning, match=r"Kept as a candidate.*row 2"):
        assert from_candidates(named("N,Blank,Green,620")).loc["N", "Green"] == 620


def test_razem_is_a_party_unless_it_is_a_sum():
    assert from_candidates(named("N,Kit,Razem,310")).loc["N", "Razem"] == 310
    with pytest.warns(DataWarning, match="row of totals"):
        assert "Razem" not in from_candidates(named("N,Kit,Green,317", "N,,Razem,5217"))


def test_a_stray_stop_in_a_district_is_named():
    with pytest.warns(DataWarning, match=r"Column 'district': 'N' and 'N\.' look alike"):
        from_candidates(named("N.,Kit,Green,310"))


def test_the_encoding_can_be_given():
    text = "district,party,votes\nŁódź,Śląsk,210\nŁódź,Red,180\n"
    wide = from_candidates(io.BytesIO(text.encode("cp1250")), encoding="cp1250")
    assert wide.loc["Łódź", "Śląsk"] == 210
