"""The Irish count against a second one, made paper by paper, and its further counts."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from votelab.ballots import Ballots, _stv, count_stv, plots


def election(**papers):
    return Ballots.from_rankings([list(order) for order in papers], papers.values())


def lopsided_election(seed):
    """Few kinds of ballot, so that a draw seldom matters, and often several tiny candidates."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    firsts = [*range(n), *rng.integers(n, size=rng.integers(6))]
    orders = [[c, *(o for o in rng.permutation(n)[: rng.integers(n)] if o != c)] for c in firsts]
    counts = 1 + rng.choice([5, 40, 400]) * rng.random(len(orders)) ** 3
    votes = Ballots.from_rankings(orders, counts.astype(int), range(n))
    return votes, int(rng.integers(1, min(n, 5)))


class ChanceError(Exception):
    """From here on, the count depends on a lot or on which papers were drawn."""


class ByHand:
    """Each candidate has a stack of parcels, and each parcel is a list of single papers."""

    def __init__(self, votes, seats):
        self.seats, self.quota = seats, votes.n_voters // (seats + 1) + 1
        self.limit = Fraction(self.quota, 4)
        self.stacks = [[] for _ in votes.candidates]
        self.live, self.won = set(range(len(self.stacks))), {}
        self.sheet, self.seen = [], set()
        rows = zip(votes.orders.tolist(), votes.counts, strict=True)
        self.hand_out(self.sort([row for row, n in rows for _ in range(n)]))

    def held(self, c):
        return sum(map(len, self.stacks[c]))

    def record(self, c):
        return [column[c] for column in self.sheet]

    def sort(self, papers):
        piles = {}
        for paper in papers:
            if rest := tuple(c for c in paper if c in self.live):
                piles.setdefault(rest[0], []).append(rest)
        return piles

    def hand_out(self, piles):
        for c, pile in piles.items():
            self.stacks[c].append(pile)
        self.sheet.append([self.held(c) for c in range(len(self.stacks))])
        self.declare([c for c in self.live if self.held(c) >= self.quota])

    def declare(self, winners):
        self.won |= dict.fromkeys(winners, len(self.sheet))
        self.live -= set(winners)

    def best(self, among, key, number=1):
        ranked = sorted(among, key=key, reverse=True)
        if 0 < number < len(ranked):
            inside, outside = key(ranked[number - 1]), key(ranked[number])
            if inside == outside:
                raise ChanceError
            if inside[0] == outside[0]:
                self.seen.add("tie")
        return ranked[:number]

    def hopeful(self, group, spare):
        """Whether anyone would pass the limit, given every surplus and every vote below theirs."""
        for c in group:
            spare += self.held(c)
            if self.held(c) <= self.limit < spare:
                return True
        return False

    def move_surplus(self):
        over = [c for c in self.won if self.held(c) > self.quota]
        [winner] = self.best(over, lambda c: (self.held(c), -self.won[c], self.record(c)))
        surplus = self.held(winner) - self.quota
        piles = self.sort(self.stacks[winner][-1])
        self.seen.add("last parcel" if len(self.stacks[winner]) > 1 and piles else "surplus")
        total, drawn = sum(map(len, piles.values())), False
        if total > surplus:
            exact = {c: Fraction(surplus * len(pile), total) for c, pile in piles.items()}
            left = surplus - sum(map(int, exact.values()))
            lucky = self.best(piles, lambda c: (exact[c] % 1, len(piles[c]), self.record(c)), left)
            shares = {c: int(exact[c]) + (c in lucky) for c in piles}
            drawn = any(0 < shares[c] < len(p) and len(set(p)) > 1 for c, p in piles.items())
            piles = {c: piles[c][:share] for c, share in shares.items() if share}
        self.stacks[winner] = [[()] * self.quota]
        self.hand_out(piles)
        if drawn:
            raise ChanceError

    def exclude(self, rising, spare):
        out = []
        for k in range(2, len(rising)):
            hopeless = sum(map(self.held, rising[:k])) + spare < self.held(rising[k])
            enough_left = len(rising) - k >= self.seats - len(self.won)
            if hopeless and enough_left and not self.hopeful(rising[:k], spare):
                out = rising[:k]
                self.seen.add("group")
        out = out or self.best(rising, lambda c: (-self.held(c), [-v for v in self.record(c)]))
        self.live -= set(out)
        papers = [paper for c in out for parcel in self.stacks[c] for paper in parcel]
        for c in out:
            self.stacks[c] = []
        self.hand_out(self.sort(papers))

    def run(self):
        while True:
            rising = sorted(self.live, key=self.held)
            v = [self.held(c) for c in rising]
            spare = sum(max(self.held(c) - self.quota, 0) for c in self.won)
            unfilled = self.seats - len(self.won)
            if unfilled and len(v) == unfilled:
                self.declare(rising)
            elif unfilled and len(v) == unfilled + 1 and v[0] + spare < v[1]:
                self.declare(rising[1:])
            elif unfilled == 1 and v[-1] > sum(v[:-1]) + spare:
                self.declare(rising[-1:])
            elif not unfilled and not self.hopeful(rising, spare):
                return
            else:
                needs = [self.quota - v[-1], *(w - v[0] for w in v[1:2])]
                moves = spare and (spare >= min(needs) or self.hopeful(rising[:1], spare))
                if not unfilled:
                    self.seen.add("further surplus" if moves else "further exclusion")
                self.move_surplus() if moves else self.exclude(rising, spare)


@pytest.mark.slow
def test_agrees_with_a_count_by_hand():
    whole = Counter()
    for seed in range(1000):
        votes, seats = lopsided_election(seed)
        count, hand = count_stv(votes, seats, seed=seed), ByHand(votes, seats)
        sheet = count.table.T.to_numpy().tolist()
        try:
            hand.run()
        except ChanceError:
            assert sheet[: len(hand.sheet)] == hand.sheet, seed
        else:
            assert sheet == hand.sheet, seed
            assert count._elected_at == {str(c): at for c, at in hand.won.items()}, seed
            whole.update(hand.seen)
    rules = ["surplus", "last parcel", "group", "tie", "further surplus", "further exclusion"]
    assert min(whole[rule] for rule in rules) >= 20, whole


@pytest.mark.slow
def test_further_counts_only_add_columns(monkeypatch):
    elections = [lopsided_election(seed) for seed in range(300)]
    full = [count_stv(*each) for each in elections]
    is_open = _stv._expenses_open
    monkeypatch.setattr(_stv, "_expenses_open", lambda p, *rest: p.vacancies and is_open(p, *rest))
    longer = 0
    for count, (votes, seats) in zip(full, elections, strict=True):
        stopped = count_stv(votes, seats)
        assert count.elected == stopped.elected
        assert count.table[stopped.table.columns].equals(stopped.table)
        # The non-transferable are what the table lacks, so no vote was made if they never fall.
        assert count.non_transferable[1] == 0
        assert count.non_transferable.is_monotonic_increasing
        assert (count.table.drop(count.elected) < count.quota).all(axis=None)
        longer += len(count.log) > len(stopped.log)
    assert longer > 30


def test_no_vote_is_lost_when_every_ballot_is_complete():
    rng, longer = np.random.default_rng(0), 0
    for _ in range(100):
        orders = [rng.permutation(6) for _ in range(12)]
        votes = Ballots.from_rankings(orders, (1 + 200 * rng.random(12) ** 6).astype(int))
        count = count_stv(votes, 2)
        assert (count.table.sum() == votes.n_voters).all()
        longer += count._decided_at < len(count.log)
    assert longer > 10


def test_a_further_count_lifts_a_loser_past_a_quarter_of_the_quota():
    count = count_stv(election(A=49, B=24, C=12, DC=11, E=4), 1)
    assert count.log["elected"].to_list() == ["", "A", ""]
    assert count.table[3].to_list() == [49, 24, 23, 0, 0]
    assert "last seat was filled at count 2" in " ".join(str(count).split())
    assert plots.counts(count).get_legend().get_texts()[-1].get_text() == "For expenses"


def test_a_further_count_passes_over_the_winners():
    count = count_stv(election(A=49, B=24, C=12, DAC=11, E=4), 1)
    assert count.table[3].to_list() == [49, 24, 23, 0, 0]


def test_the_last_winners_surplus_moves_if_it_could_save_expenses():
    count = count_stv(election(AC=60, B=30, C=10), 1)
    assert count.table[2].to_list() == [51, 30, 19]


@pytest.mark.parametrize(("d", "counts"), [(6, 1), (7, 2)])
def test_the_limit_must_be_exceeded(d, counts):
    # The quota is 52. C and D together have 13, exactly a quarter of it, and then 14.
    count = count_stv(election(A=52, B=43 - d, C=7, DC=d), 1)
    assert len(count.log) == counts
    assert ("expenses" in str(count)) == (counts > 1)


def test_dublin_north_needs_no_further_count(north):
    count = count_stv(north)
    assert count.log["elected"].to_list()[5:] == ["Sargent", "Ryan", "Glennon, Wright"]
