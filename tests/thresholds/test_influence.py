"""Rows that the model cannot explain are named, with advice that gives the right answer."""

import io
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from votelab import DataWarning, InputError, datasets, thresholds

HEAD = "party,votes,seats\n"
ROWS = (
    "Red,380000,42\nBlue,300000,33\nGold,160000,17\nGreen,70000,8\nFarm,40000,0\nPirate,20000,0\n"
)
CLEAN, RIGHT, WITH_OTHERS = HEAD + ROWS, [5.297, 0.999], [4.918, 0.999]


def fit(source, election=None, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    return thresholds.fit(source, election, **({"votes": "votes"} | options))


def answer(source, election=None, **options):
    values = fit(source, election, **options).params[["threshold", "beta"]].to_list()
    return pytest.approx(values, abs=6e-4)


def years(*labels, heading="party_name", rows=ROWS):
    lines = (f"{label},{row}\n" for label in labels for row in rows.splitlines())
    return f"year,{heading},votes,seats\n" + "".join(lines)


@pytest.mark.parametrize(
    ("row", "remedy", "settled"),
    [
        ("Invalid/blank,85000,0", "remove the row", RIGHT),
        ("Ungültig,71000,0", "remove the row", RIGHT),
        ("Registered voters,1500000,0", "remove the row", RIGHT),
        ("Inscrits,1500000,0", "remove the row", RIGHT),
        ("Muut,90000,0", "others=", WITH_OTHERS),
        ("Minority,3000,1", "exempt=", [5.284, 0.999]),
    ],
)
def test_an_unusual_row_is_named_and_the_advice_is_right(row, remedy, settled):
    name = row.split(",")[0]
    with pytest.warns(DataWarning) as caught:
        found = fit(CLEAN + row)
    assert found.unusual["party"].to_list() == [name]
    assert f"Row 8, {name!r}" in str(caught[-1].message)
    assert remedy in str(caught[-1].message)
    assert str(caught[-1].message) in repr(found)
    followed = {remedy[:-1]: name} if "=" in remedy else {}
    assert answer(CLEAN + row * bool(followed), **followed) == settled


@pytest.mark.filterwarnings("ignore::votelab.DataWarning")
def test_the_refit_is_that_of_the_table_without_the_row():
    table = pd.read_csv(io.StringIO(CLEAN + "Minority,3000,1")).eval("p = votes / 9730")
    row = thresholds.fit(table, None, percent="p").unusual.iloc[0]
    without = thresholds.fit(table.head(6), None, percent="p")
    assert row["threshold_without"] == pytest.approx(without.params["threshold"], abs=1e-5)


@pytest.mark.filterwarnings("ignore::votelab.DataWarning")
@pytest.mark.parametrize(
    ("text", "names"),
    [
        (years(1, 2, 3, rows=ROWS + "Danes,3000,1\n"), {"Danes"}),
        (years(1, rows=ROWS + "Danes,3000,1\nSorbs,2000,1\n"), {"Danes", "Sorbs"}),
        (years(1, rows=ROWS + "Nuls,95000,0\nInscrits,1200000,0\n"), {"Nuls", "Inscrits"}),
        (years(1, 2, 3).replace("2,Gold,160000,17", "2,Gold,160000,71"), {"Gold"}),
    ],
)
def test_one_unusual_row_does_not_hide_another(text, names):
    assert set(fit(text, "year").unusual["party"]) == names


def test_an_exempt_party_does_not_bound_the_threshold():
    table = pd.read_csv(io.StringIO(CLEAN + "Minority,3000,1")).assign(cast=973000, house=101)
    assert answer(table, exempt="minority", total_votes="cast", total_seats="house") == [
        5.284,
        0.999,
    ]
    with pytest.warns(DataWarning, match=r"Systems with unusual rows.*'Minority'"):
        thresholds.fit_many(table.assign(system=1), election=None, votes="votes")


def test_seatless_parties_that_outpoll_winners_in_spain_raise_no_alarm():
    table = datasets.spain()
    last = table.query("year == 2008")
    assert last.query("seats == 0")["votes"].max() > last.query("seats > 0")["votes"].min()
    assert fit(table, "year").unusual.empty


def test_tables_drawn_from_the_model_seldom_have_an_unusual_row():
    rng, alarms = np.random.default_rng(1), 0
    for seed in range(150):
        system = thresholds.System(rng.uniform(-1, 6), rng.uniform(0.2, 1.5), rng.uniform(1, 1.4))
        table = system.simulate(100 * rng.dirichlet(np.ones(9)), 150, 1 + seed % 4, seed)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            alarms += len(thresholds.fit(table, percent="percent").unusual) > 0
    assert alarms <= 1


def clean_table(rng, rule):
    """Simulate one to five elections of 4 to 10 parties, half of them in round thousands."""
    parties, size = rng.integers(4, 11), int(rng.choice([10, 20, 50, 150, 600]))
    usual, unit, law = rng.dirichlet(np.ones(parties)), rng.choice([1, 1000]), rng.choice([0, 3, 5])
    system = thresholds.System(rng.uniform(-1, 6), rng.uniform(0.2, 1.5), rng.uniform(1, 1.4))
    elections = []
    for year in range(rng.integers(1, 6)):
        votes = unit * np.ceil(100_000 * usual * rng.lognormal(0, 0.3, parties) / unit)
        percent = 100 * votes / votes.sum()
        if rule == "model":
            seats = system.simulate(percent, size, seed=rng)["seats"]
        else:
            seats = thresholds.allocate(votes, size, rule, law)
        elections.append(pd.DataFrame({"election": year, "percent": percent, "seats": seats}))
    return pd.concat(elections, ignore_index=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::votelab.DataWarning")
@pytest.mark.parametrize(("rule", "limit"), [("dhondt", 0), ("sainte-lague", 0), ("model", 0.01)])
def test_under_one_clean_table_in_a_hundred_has_an_unusual_row(rule, limit):
    rng, alarms = np.random.default_rng(0), []
    while len(alarms) < 600:
        with suppress(InputError):  # a tie for the last seat, or a single winner
            result = thresholds.fit(clean_table(rng, rule), percent="percent")
            alarms.append(len(result.unusual) > 0)
    assert np.mean(alarms) <= limit


def test_luck_in_a_small_chamber_is_no_exemption():
    table = pd.DataFrame({"percent": [45, 30, 9, 8, 5, 3] * 3, "election": np.repeat([1, 2, 3], 6)})
    table["seats"] = [6, 3, 0, 0, 1, 0, 5, 4, 0, 0, 0, 1, 6, 4, 0, 0, 0, 0]
    assert thresholds.fit(table, percent="percent").unusual.empty


def test_a_tiny_winner_in_a_small_chamber_is_named():
    percent, seats = [50, 44, 4, 2, 0.3, 56, 36, 5, 3, 0.3], [26, 22, 2, 0, 1, 31, 19, 0, 0, 1]
    table = pd.DataFrame({"percent": percent, "seats": seats, "election": np.repeat([1, 2], 5)})
    with pytest.warns(DataWarning, match="holds the threshold down"):
        assert thresholds.fit(table, percent="percent").unusual["row"].to_list() == [4, 9]
