import numpy as np
import pytest

from votelab import InputError, ballots, datasets


def test_dublin_north_matches_the_official_party_totals(north):
    assert (north.n_voters, len(north.counts), north.seats) == (43_942, 19_299, 4)
    by_party = north.first_preferences().groupby(north.parties).sum()
    parties = ["Fianna Fáil", "Fine Gael", "Labour", "Green Party", "Sinn Féin"]
    assert by_party[parties].to_list() == [16_803, 5_189, 6_359, 7_294, 1_350]


def test_dublin_west_surnames_belong_to_the_files_names(west, shared_file):
    full = ballots.read(shared_file("data/dublin_west_2002.soi")).candidates
    for surname, name in zip(west.candidates, full, strict=True):
        assert surname.replace("-", "") in name.replace(" ", "")


def test_poll(poll):
    expected = {"Banotti": 277, "McAleese": 411, "Nally": 89, "Roche": 222, "Scallon": 84}
    assert poll.first_preferences().to_dict() == expected


def test_published_tables_add_up():
    assert (datasets.published("gormley_murphy_table_1").sum() == 29_988).all()
    blocs = datasets.published("gormley_murphy_table_6")
    np.testing.assert_allclose(blocs.drop("weight").sum(), 1, atol=9 * 0.005)
    polls = datasets.published("gormley_murphy_table_5")
    np.testing.assert_allclose(polls.groupby("date")["weight"].sum(), 1)
    with pytest.raises(InputError, match="gormley_murphy_table_1"):
        datasets.published("table_9")
