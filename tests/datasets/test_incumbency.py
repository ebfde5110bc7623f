import numpy as np
import pandas as pd
import pytest

from votelab import InputError, datasets
from votelab.datasets._britain import english_candidacies
from votelab.datasets._incumbency import (
    REDRAWN,
    _match_contests,
    _name_key,
    flag_candidates,
    read_candidates,
    sitting_members,
)

pytestmark = pytest.mark.slow  # its files take long to read

MAIN = ["con", "lab", "lib"]
FLAGS = ["con_inc", "lab_inc", "lib_inc"]
BEFORE = ["con_before", "lab_before", "lib_before"]
LAGS = ["con_lag", "lab_lag"]
TEN = ["1959", "1964", "1966", "1970", "1974 Feb", "1974 Oct", "1979", "1983", "1987", "1992"]
LATER = ["1997", "2001", "2005", "2010", "2015", "2017", "2019"]


@pytest.fixture(scope="module")
def seats(require):
    require("england_incumbency")
    require("england_2015_2019")
    return datasets.england_incumbency(until=2019)


@pytest.fixture(scope="module")
def candidates(require):
    require("england_incumbency")
    return read_candidates()


@pytest.fixture(scope="module")
def contests(seats, candidates):
    """For each election up to 2005, the English seats' ids in the candidates' file."""
    named = seats.assign(words=seats["constituency"].map(_name_key)).query("election < '2010'")
    return {
        election: _match_contests(rows, candidates[candidates["election"] == election])[
            "election_id"
        ]
        for election, rows in named.groupby("election")
    }


def english(candidates, contests, election):
    rows = flag_candidates(candidates, election)
    return rows[rows["election_id"].isin(contests[election]) & (rows["party"] != "other")]


def seat(seats, election, name):
    rows = seats[(seats["election"] == election) & seats["constituency"].str.match(name)]
    assert len(rows) == 1
    return rows.iloc[0]


def flagged(row):
    return [party for party in MAIN if row[f"{party}_inc"]]


def test_the_default_is_every_seat_of_the_papers_ten_elections(seats):
    ten, history = datasets.england_incumbency(), datasets.england_1955_1992()
    history = history.query("election != '1955'").reset_index(drop=True)
    pd.testing.assert_frame_equal(ten[history.columns], history, check_dtype=False)
    pd.testing.assert_frame_equal(ten, seats[seats["election"].isin(TEN)])
    assert list(ten.attrs["seats"]) == TEN


def test_flags_have_no_gaps_and_only_candidates_have_them(seats):
    assert seats["election"].unique().tolist() == TEN + LATER
    assert not seats.duplicated(["election", "constituency"]).any()
    assert seats[FLAGS].isin([0, 1]).all(axis=None)
    assert (seats[MAIN].to_numpy()[seats[FLAGS] == 1] > 0).all()


@pytest.mark.parametrize("until", [1955, 2024, "1992", 1992.5])
def test_a_year_outside_the_sources_is_refused(until):
    with pytest.raises(InputError, match="until"):
        datasets.england_incumbency(until)


def test_1992_agrees_with_the_authors_but_for_two_social_democrats(seats):
    theirs, ours = datasets.england_1992(), seats.query("election == '1992'")
    shares = ours[MAIN].div(ours[MAIN].sum(axis=1), axis=0).to_numpy()
    gaps = np.abs(theirs[MAIN].to_numpy()[:, None] - shares).max(axis=2)
    ours = ours.iloc[gaps.argmin(axis=1)].reset_index(drop=True)
    assert gaps.min(axis=1).max() < 1e-4
    assert ours["constituency"].is_unique
    np.testing.assert_allclose(ours[LAGS], theirs[LAGS], atol=1e-3)
    # Barnes and Cartwright, elected for the Alliance in 1987, stood again and lost.
    differs = (ours[FLAGS] != theirs[FLAGS]).any(axis=1)
    assert ours.loc[differs, "constituency"].tolist() == ["Greenwich", "Woolwich"]
    assert ours.loc[differs, "lib_inc"].all()


@pytest.mark.parametrize(
    ("election", "name", "party"),
    [
        ("1959", "Torrington", "lib"),  # won a by-election, and has no id as a loser
        ("1959", "Coventry, South", "lab"),  # the source swaps two members' ids in 1955
        ("1964", "Smethwick", "lab"),
        ("1964", "Bolton, West", "lib"),
        ("1966", "Leyton", "con"),  # won a by-election
        ("1970", "Orpington", "lib"),
        ("1974 Feb", "Sutton and Cheam", "lib"),  # won a by-election
        ("1974 Oct", "Hazel Grove", "lib"),
        ("1979", "(North Devon|Devon North)", "lib"),
        ("1983", "Hyndburn", "lab"),  # sat for Accrington, which was abolished
        ("1987", "Fulham", "lab"),  # the by-election is filed under another seat's id
        ("1992", "Bath", "con"),
        ("1997", "Enfield,? Southgate", "con"),
        ("2001", "Romford", "lab"),
        ("2005", "Newbury", "lib"),
        ("2010", "Redditch", "lab"),
        ("2015", "Twickenham", "lib"),
        ("2017", "Sheffield,? Hallam", "lib"),
        ("2019", "Bolsover", "lab"),
    ],
)
def test_a_member_who_lost_is_flagged_and_the_winner_is_not(seats, election, name, party):
    row = seat(seats, election, name)
    assert row[party] < row[MAIN].max()
    assert flagged(row) == [party]


@pytest.mark.parametrize(
    ("election", "name", "expected"),
    [
        ("1959", "Bolton, West", ["lib"]),  # no Conservative stood
        ("1959", "Huddersfield, West", ["lib"]),
        ("1959", "Harwich", ["con"]),  # labelled a National Liberal
        ("1964", "Orpington", ["lib"]),  # the by-election's winner, not 1959's
        ("1964", "Manchester, Wythenshawe", ["con"]),  # the winner has a sitting namesake's id
        ("1964", "Leek", ["lab"]),  # the member has a namesake's id
        ("1979", ".*Hull,? East", ["lab"]),  # Prescott is spelt Perscott
        ("1983", "Plymouth,? Devonport", ["lib"]),  # elected for Labour
        ("1983", "Crosby", ["con", "lib"]),  # a by-election's winner against a member who moved
        ("1983", "Sedgefield", []),
        ("1992", "Finchley", []),
        ("1992", "Orpington", []),  # the winner had been a member, but was not sitting
    ],
)
def test_awkward_seats(seats, election, name, expected):
    assert flagged(seat(seats, election, name)) == expected


def test_only_unnamed_candidates_before_1974_are_presumed(seats):
    presumed = seats[seats["presumed"]]
    assert presumed["election"].value_counts().to_dict() == dict(
        zip(TEN[:4], [3, 7, 6, 8], strict=True)
    )
    assert (presumed[FLAGS].sum(axis=1) == 1).all()
    assert seat(seats, "1959", "Torrington")["presumed"]


@pytest.mark.parametrize("election", ["1964", "1983", "1992"])
def test_flags_do_not_depend_on_the_result(candidates, election):
    altered, now = candidates.copy(), candidates["election"] == election
    altered.loc[now, "winner"] = 1 - altered.loc[now, "winner"]
    altered.loc[now, ["votes", "member_id"]] = np.nan
    flags = flag_candidates(candidates, election)["sitting"]
    assert flags.equals(flag_candidates(altered, election)["sitting"])


@pytest.mark.parametrize("election", [*TEN, "1997", "2001"])
def test_names_agree_with_ids_among_winners(candidates, contests, election):
    """Every winner has an id, so for them there is a second way to tell."""
    rows = english(candidates, contests, election)
    winners = rows[candidates.loc[rows.index, "winner"] == 1]
    by_id = winners["member_id"].isin(sitting_members(candidates, election)["member_id"])
    assert (winners["sitting"] == by_id).mean() > 0.99


def test_names_agree_with_the_stars_that_mark_sitting_members_in_2005(candidates, contests):
    rows = english(candidates, contests, "2005")
    starred = rows["name_on_return"].str.contains("*", regex=False)
    assert (rows["sitting"] != starred).sum() < 0.01 * starred.sum()


def test_names_agree_with_parliaments_record_across_the_new_boundaries_of_2010(candidates):
    true = english_candidacies(2010)
    rows = flag_candidates(candidates, "2010")
    contests = _match_contests(true.assign(words=""), rows)["election_id"]
    sitting = rows[rows["sitting"]]
    wrong = pd.DataFrame(
        {
            party: contests.isin(sitting.loc[sitting["party"] == party, "election_id"])
            != true.loc[contests.index, f"{party}_inc"]
            for party in MAIN
        }
    )
    assert len(wrong) == len(true) == 532
    assert wrong.any(axis=1).mean() < 0.02


def test_each_seat_finds_a_contest_of_its_own(seats, contests):
    assert list(contests) == [*TEN, "1997", "2001", "2005"]
    for election, ids in contests.items():
        assert ids.nunique() == (seats["election"] == election).sum()


def test_recent_elections_agree_with_parliaments_votes_and_lags(seats):
    theirs = datasets.england_2015_2019()
    theirs["election"] = theirs["year"].astype(str)
    both = theirs.merge(seats, on=["election", *MAIN], suffixes=("", "_ours"))
    assert len(both) == len(theirs)
    assert (both[FLAGS].to_numpy() == both[[f"{k}_ours" for k in FLAGS]].to_numpy()).all()
    same = np.isclose(both["con_lag"], both["con_lag_ours"], atol=0.01, equal_nan=True)
    assert same.mean() > 0.99


def test_every_seat_is_linked_or_accounted_for(seats):
    counts = pd.DataFrame(seats.attrs["seats"]).T
    by_election = seats.groupby("election")
    assert counts.loc[TEN, "linked"].tolist() == [510, 511, 510, 510, 403, 516, 516, 342, 523, 522]
    assert counts.loc[LATER, "linked"].tolist() == [412, 528, 529, 451, 532, 532, 531]
    absent = counts.pop("linked, but a party was absent")
    assert counts.sum(axis=1).tolist() == by_election.size().tolist()
    assert (counts["linked"] - absent).tolist() == by_election["con_lag"].count().tolist()
    assert counts.index[counts["new name or boundaries"] > 0].tolist() == REDRAWN


def test_lags_are_the_predecessors_log_ratios(seats):
    before, now = seat(seats, "1964", "Orpington"), seat(seats, "1966", "Orpington")
    assert now[BEFORE].tolist() == before[MAIN].tolist()
    assert now["lab_lag"] == pytest.approx(np.log(before["lab"] / before["lib"]))
    unopposed = seat(seats, "1964", "Bolton, West")
    assert unopposed["con_before"] == 0
    assert unopposed[LAGS].isna().all()
    assert seat(seats, "1983", "Sedgefield")[BEFORE + LAGS].isna().all()
    # The candidates' file gives this result to Bethnal Green.
    berwick = seat(seats, "2010", "Berwick")
    assert berwick[BEFORE].tolist() == seat(seats, "2005", "Berwick")[MAIN].tolist()


def test_a_predecessor_predicts_the_result_even_across_new_boundaries(seats):
    now = seats["con"] / (seats["con"] + seats["lab"])
    then = seats["con_before"] / (seats["con_before"] + seats["lab_before"])
    assert now.groupby(seats["election"]).corr(then).min() > 0.93
