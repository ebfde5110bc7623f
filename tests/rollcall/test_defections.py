import pandas as pd
import pytest

from votelab import DataWarning, InputError, datasets, rollcall

CODES = {"yes": "y", "no": "n", "abstain": "a", "absent": "-", "non_attached": "free"}
MATRIX = pd.DataFrame(
    [
        ["Ann", "left", "y", "y", "a"],
        ["Bob", "left", "y", "n", "a"],
        ["Cy", "left", "n", "-", "y"],
        ["Di", "left", "y", "-", None],
        ["Di", "right", "-", "n", "n"],
        ["Ed", "right", "n", "n", "n"],
        ["NA", "free", "y", "y", "y"],
    ],
    columns=["member", "group", "v1", "v2", "v3"],
)


def defectors(result):
    return sorted(map(tuple, result.table.query("defect == 1")[["member", "vote"]].to_numpy()))


def test_a_small_chamber_by_hand():
    result = rollcall.defections(MATRIX, **CODES)
    assert defectors(result) == [("Cy", "v1")]
    assert result.report.to_list() == [4, 3, 2, 2, 2, 0, 8]
    assert "changed group: 1" in repr(result)
    assert "Di" not in set(rollcall.defections(MATRIX, **CODES, switchers="drop").table["member"])


@pytest.mark.parametrize(
    ("rule", "extra"), [("defect", [("Ann", "v3"), ("Bob", "v3")]), ("choice", [("Cy", "v3")])]
)
def test_rules_for_abstention(rule, extra):
    assert defectors(rollcall.defections(MATRIX, **CODES, abstention=rule)) == sorted(
        [("Cy", "v1"), *extra]
    )


def test_a_long_file_in_any_order_gives_the_same(tmp_path):
    long = MATRIX.melt(["member", "group"], var_name="roll", value_name="cast").assign(age=50.5)
    long.sample(frac=1, random_state=0).assign(cast=long["cast"].str.upper()).to_csv(
        tmp_path / "a.csv", index=False
    )
    result = rollcall.defections(tmp_path / "a.csv", vote="roll", choice="cast", **CODES)
    assert defectors(result) == [("Cy", "v1")]
    assert result.report.equals(rollcall.defections(MATRIX, **CODES).report)
    assert rollcall.describe(result.table, ["age", "defect"])["mean"].to_list() == [50.5, 1 / 8]
    assert list(rollcall.describe(result.table, "age").index) == ["age"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (MATRIX.assign(state="Ohio"), {}, "row 0, column 'state': 'Ohio' is not a known code"),
        (MATRIX.replace({"Bob": "Ann"}), {}, "row 1: this member already has a choice"),
        (MATRIX, {"no": ["n", "y"]}, "more than one of"),
        (MATRIX, {"vote": "v1"}, "both vote= and choice="),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(InputError, match=message):
        rollcall.defections(table, **CODES | options)


@pytest.mark.parametrize(
    ("groups", "absent"), [((100, 200), 328), ((100, 329), "328"), (("D", "R"), "Indep")]
)
def test_a_non_attached_group_that_is_absent_is_only_noted(groups, absent):
    table = pd.DataFrame({"member": range(6), "group": groups * 3, "v1": ["yes"] * 5 + ["no"]})
    result = rollcall.defections(table, non_attached=absent)
    assert result.table.equals(rollcall.defections(table).table)
    assert f"non_attached names {absent!r}, which is not among" in repr(result)


@pytest.mark.parametrize(
    ("groups", "slip"),
    [
        (("Left", "Others"), "Other"),
        (("Left", "Unaffiliated"), "Unafiliated"),
        (("Left", "Free-lance"), "Freelance"),
        ((100, 328), "Independent"),
        (("D", "I"), 328),
    ],
)
def test_a_likely_misspelling_of_a_non_attached_group_warns(groups, slip):
    table = pd.DataFrame({"member": range(6), "group": groups * 3, "v1": "yes"})
    with pytest.warns(DataWarning, match=f"non_attached names {slip!r}.*{groups[1]}"):
        rollcall.defections(table, non_attached=slip)


def test_an_exact_match_decides_which_group_is_non_attached():
    table = pd.DataFrame({"member": range(6), "group": ["n", "N"] * 3, "v1": "yes"})
    with pytest.warns(DataWarning, match="kept apart"):
        assert set(rollcall.defections(table, non_attached="N").table["group"]) == {"n"}


def test_describe_takes_an_encoding(tmp_path):
    (tmp_path / "a.csv").write_text("člen,věk\na,41\nb,60\n", encoding="cp1250")
    assert rollcall.describe(tmp_path / "a.csv", "věk", encoding="cp1250")["mean"].item() == 50.5


def test_the_senate_matches_an_independent_count(senate):
    assert (len(senate), *senate[["member", "vote"]].nunique()) == (61_995, 100, 645)
    assert round(senate["defect"].mean(), 3) == 0.102


def test_the_european_parliament_matches_an_independent_count(require):
    require("ep_roll_calls")
    codes = {"yes": 1, "no": 2, "abstain": 3, "absent": [0, 4, 5], "non_attached": "N"}
    report = rollcall.defections(datasets.ep_roll_calls(), **codes).report
    assert report["Kept"] + report["Only voter in the group"] == 457_068
