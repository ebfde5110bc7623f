from fractions import Fraction
from math import floor

import numpy as np
import pandas as pd
import pytest

from votelab import InputError, ballots, datasets
from votelab.ballots import Ballots, count_stv


def election(**papers):
    return Ballots.from_rankings([list(order) for order in papers], papers.values())


def random_election(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    orders = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(rng.integers(1, 25))]
    counts = rng.integers(1, rng.choice([3, 200]), len(orders))
    return Ballots.from_rankings(orders, counts, range(n)), int(rng.integers(1, n + 1))


@pytest.mark.parametrize("seed", range(5))
def test_dublin_west_table_1(west, seed):
    count = count_stv(west, seats=3, rules="irish", seed=seed)
    printed = datasets.published("gormley_murphy_table_1").fillna(0)
    assert (count.quota, count.elected) == (7498, ["Lenihan", "Higgins", "Burton"])
    assert count.table.shape == (9, 6)
    assert (count.table[[1, 2, 3]] == printed.iloc[:9, :3]).all(axis=None)
    assert count.non_transferable.loc[:3].to_list() == [0, 75, 75]


def test_the_seed_decides_the_draw(north):
    tables = [count_stv(north, seed=seed).table for seed in (1, 1, 2)]
    assert tables[0].equals(tables[1])
    assert not tables[0].equals(tables[2])


def test_anderston_matches_droop_to_the_last_decimal(shared_file):
    count = count_stv(ballots.read(shared_file("formats/anderston_2007.blt")), rules="scottish")
    droop = pd.read_csv(shared_file("formats/anderston_2007_count.txt"), sep="\t")
    stages = droop[droop["Action"].isin(["begin", "transfer"])]
    np.testing.assert_allclose(count.table.T, stages.filter(like=".vote"), atol=1e-9, rtol=0)
    np.testing.assert_allclose(
        count.non_transferable, stages["Non-Transferable"], atol=1e-9, rtol=0
    )
    assert count.quota == 1381
    assert count.elected == ["Craig MacKay", "Philip Braat", "Nina Baker", "Gordon Matheson"]


def test_irish_surplus_ignores_papers_with_nowhere_to_go():
    # Quota 34. The surplus of 16 is shared 20:10, not diluted by the 20 plumpers.
    count = count_stv(election(A=20, AB=20, AC=10, B=24, C=26), 2)
    assert count.table[2].to_list() == [34, 35, 31]


def test_irish_surplus_larger_than_its_transferable_papers():
    count = count_stv(election(A=46, AB=4, B=24, C=26), 2)
    assert count.table[2].to_list() == [34, 28, 26]
    assert count.non_transferable[2] == 12


def test_irish_later_surplus_uses_only_the_last_parcel():
    # Quota 34. D's papers lift A to 40; they go on to C, though A's own all go to B.
    votes = election(AB=30, B=29, C=28, DAC=10, D=3)
    assert count_stv(votes, 2).elected == ["A", "C"]
    assert count_stv(votes, 2, "scottish").elected == ["A", "B"]


def test_irish_surplus_waits_unless_it_could_matter():
    # Quota 101 and a quarter of it 25.25; a surplus of 4 cannot close the gap between E and D.
    waits = count_stv(election(AE=105, B=80, C=60, D=45, E=10), 2)
    saves_expenses = count_stv(election(AE=105, B=70, C=58, D=45, E=22), 2)
    assert waits.log.loc[2, "action"] == "Exclusion of E, D"
    assert saves_expenses.log.loc[2, "action"] == "Surplus of A"


def test_irish_joint_exclusion_never_costs_a_candidate_expenses():
    # D and E are hopeless together, but E's papers could lift D past a quarter of the quota.
    count = count_stv(election(A=95, B=90, C=80, D=20, ED=15), 2)
    assert count.log.loc[2, "action"] == "Exclusion of E"


def test_ties_look_to_the_first_count_in_ireland_and_the_last_in_scotland():
    # C and D stand at 20:21, then 26:21, then 26:26. Ireland excludes E and F in one count.
    votes = election(A=40, B=39, C=20, D=21, EC=6, FD=5, F=8)
    irish, scottish = count_stv(votes, 2), count_stv(votes, 2, "scottish")
    assert irish.ties.iloc[0].to_list() == [3, "exclusion", "C, D", "C", "votes at count 1"]
    assert scottish.ties.iloc[0].to_list() == [4, "exclusion", "C, D", "D", "votes at count 2"]


@pytest.mark.parametrize("rules", ["irish", "scottish"])
def test_a_dead_heat_goes_to_a_reported_lot(rules):
    counts = [count_stv(election(A=5, B=5), 1, rules, seed=seed) for seed in range(12)]
    assert {count.elected[0] for count in counts} == {"A", "B"}
    assert all(count.ties["rule"].to_list() == ["lot"] for count in counts)
    assert "Ties" in str(counts[0])


def test_equal_remainders_go_to_the_larger_sub_parcel():
    # A surplus of 2 shared 27:9 is 1.5 and 0.5.
    count = count_stv(election(AB=27, AC=9, B=32, C=32), 2)
    assert count.table[2].to_list() == [34, 34, 32]
    assert count.ties.loc[0, "rule"] == "larger sub-parcel"


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["irish", "scottish"])
def test_invariants_on_random_elections(rules):
    for seed in range(200):
        votes, seats = random_election(seed)
        count = count_stv(votes, seats, rules, seed=seed)
        assert len(set(count.elected)) == seats
        total = count.table.sum() + count.non_transferable + count.rounding_loss
        np.testing.assert_allclose(total, votes.n_voters)
        assert count.non_transferable.is_monotonic_increasing
        assert (count.table >= 0).all(axis=None)
        assert set(count.table.index[count.table.max(axis=1) >= count.quota]) <= set(count.elected)


def scottish_by_fractions(votes, seats):
    """The same rules paper by paper, in exact fractions, for elections without ties."""
    papers = [
        [[c for c in o if c >= 0], n, Fraction(1)]
        for o, n in zip(votes.orders, votes.counts.tolist(), strict=True)
    ]
    quota, hopeful, elected = (
        votes.n_voters // (seats + 1) + 1,
        set(range(len(votes.candidates))),
        set(),
    )
    while True:
        held = {c: [p for p in papers if p[0][:1] == [c]] for c in hopeful | elected}
        total = {c: sum(n * value for _, n, value in held[c]) for c in held}
        elected |= {c for c in hopeful if total[c] >= quota}
        hopeful -= elected
        if len(elected) == seats or len(elected | hopeful) == seats:
            return elected if len(elected) == seats else elected | hopeful, total
        over = [c for c in elected if total[c] > quota]
        source = max(over, key=total.get) if over else min(hopeful, key=total.get)
        hopeful.discard(source)
        for paper in held[source]:
            paper[0] = [c for c in paper[0] if c in hopeful]
            if over:
                paper[2] = Fraction(
                    floor(paper[2] * (total[source] - quota) / total[source] * 10**5), 10**5
                )


def test_scottish_agrees_with_exact_fractions():
    compared = 0
    for seed in range(200):
        votes, seats = random_election(seed)
        count = count_stv(votes, seats, "scottish")
        if count.ties.empty:
            elected, totals = scottish_by_fractions(votes, seats)
            assert set(count.elected) == set(map(str, elected))
            for candidate, total in totals.items():
                if total:
                    assert count.table.iloc[candidate, -1] == pytest.approx(float(total), abs=1e-9)
            compared += 1
    assert compared > 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Pass seats="),
        ({"seats": 0}, "at least 1"),
        ({"seats": 3}, "cannot fill 3 seats"),
        ({"seats": 1, "rules": "meek"}, "'irish', 'scottish'"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        count_stv(election(A=2, B=1), **options)


def test_a_lot_that_decides_nothing_is_not_reported():
    votes = ballots.Ballots.from_rankings(map(list, ["AB", "AC", "AD", "A", "B", "C"]))
    ties = ballots.count_stv(votes, 3).ties.query("decision == 'last paper of a surplus'")
    assert ties["rule"].to_list() == ["votes at count 1"] * 2
