"""Real files raise no false alarm. Each warning below was checked against its file."""

from pathlib import Path

import numpy as np
import pytest

from votelab import DataWarning, datasets, multiparty, read_table, thresholds
from votelab._io.sheet import Sheet
from votelab._io.totals import SURE, find_totals

EMBEDDED = sorted((Path(__file__).parents[2] / "data").rglob("*.csv"))
TRUE_WARNINGS = {
    "data/commons_constituencies.csv": None,
    "data/commons_elections.csv": None,
    "data/commons_mps.csv": None,
    "data/ep2_roll_calls.txt": "is not UTF-8",
    "data/ep_member_biographies.csv": None,
    "data/ep_vote_info.xls": "Only the first of 8 sheets",
    "data/parlgov_view_election.csv": None,
    "data/ppeg_parliaments.csv": None,
    "data/uk_candidacies_2019.csv": "looks like data",
    "data/uk_census_2011.rda": None,
    "formats/poland_2015_by_district.csv": None,
}


@pytest.mark.parametrize("path", EMBEDDED, ids=lambda path: path.stem)
def test_embedded_tables_need_no_guess(path):
    assert read_table(path).attrs["votelab"]["notes"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE_WARNINGS)
def test_published_files(name, shared_file, recwarn):
    read_table(shared_file(name))
    # Collecting an earlier test's garbage can issue warnings of other kinds.
    said = [str(w.message) for w in recwarn if w.category is DataWarning]
    assert len(said) == bool(TRUE_WARNINGS[name]), said
    assert all(TRUE_WARNINGS[name] in message for message in said)


def test_polish_lists_add_up_to_the_valid_votes(shared_file):
    path = shared_file("formats/poland_2015_by_district.csv")
    table = read_table(path)
    lists = [name for name in table if name[0].isdecimal()]
    assert table[lists].sum(axis=1).equals(table["Głosy ważne"].astype(float))
    assert len(multiparty.log_ratios(path, lists)) == 41


def test_no_real_district_or_party_is_taken_for_a_total():
    britain = datasets.britain(2019).query("con > 0")
    assert len(multiparty.log_ratios(britain, ["con", "lab"])) == len(britain)
    provinces = datasets.spain_provinces_2008().query("votes > 0")
    assert len(thresholds.fit(provinces, "province", votes="votes").fitted()) == len(provinces)


@pytest.mark.slow
def test_votes_split_in_proportion_to_seats_make_no_total(shared_file):
    table = read_table(shared_file("data/ppeg_parliaments.csv")).dropna(subset="votes")
    elections = table[table["edate"] >= "1990"].groupby(["iso3c", "edate"])
    assert len(elections) > 500
    for name, rows in elections:
        values = rows[["votes", "seats"]].replace({"seats": {0: np.nan}}).to_numpy(float)
        groups = [np.zeros(len(rows), dtype=int)]
        scores = find_totals(values, groups, Sheet(rows).words_in, "parties")
        assert min(scores.values(), default=1) >= SURE, name
