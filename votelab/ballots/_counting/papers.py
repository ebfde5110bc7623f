"""The state of an STV count: who holds which papers, at what value. The rules live elsewhere."""

from collections.abc import Sequence

import numpy as np

from votelab._core.arrays import Ints, unique_rows
from votelab.ballots._data import Ballots

NOBODY = -1


class Papers:
    """Bundles of identical papers. Votes are whole multiples of ``1 / unit``, so sums are exact."""

    def __init__(self, ballots: Ballots, seats: int, unit: int, rng: np.random.Generator) -> None:
        self.names, self.seats, self.unit, self.rng = ballots.candidates, seats, unit, rng
        self._orders, self.size = ballots.orders, ballots.counts.copy()
        if ballots.covariates is not None:  # merge the respondents, so that a seed draws alike
            self._orders, bundle = unique_rows(ballots.orders)
            self.size = np.bincount(bundle, ballots.counts).astype(np.int64)
        self.ballot = np.arange(len(self.size))
        self.value = np.full(len(self.size), unit)
        self.holder = self._orders[:, 0].astype(int)
        self.received = np.ones(len(self.size), dtype=int)  # the count at which it arrived
        self.quota = (ballots.n_voters // (seats + 1) + 1) * unit
        self.votes = ballots.first_preferences().to_numpy() * unit
        self.continuing = list(range(len(self.names)))
        self.elected: dict[int, int] = {}  # candidate -> count
        self.excluded: dict[int, int] = {}
        self.history: list[Ints] = []
        self.actions: list[str] = []
        self.rounding_loss: dict[int, int] = {}  # by count
        self.ties: list[tuple[int, str, str, str, str]] = []
        self.close_count("First preferences")

    @property
    def vacancies(self) -> int:
        return self.seats - len(self.elected)

    def surpluses(self) -> dict[int, int]:
        """The surpluses not yet transferred."""
        return {
            c: int(self.votes[c] - self.quota) for c in self.elected if self.votes[c] > self.quota
        }

    def lowest_first(self) -> list[int]:
        return sorted(self.continuing, key=lambda c: self.votes[c])

    def next_choice(self, bundles: Ints) -> Ints:
        """Each bundle's best continuing candidate, or NOBODY."""
        in_race = np.zeros(len(self.names) + 1, dtype=bool)  # the extra entry catches padding
        in_race[self.continuing] = True
        orders = self._orders[self.ballot[bundles]]
        usable = in_race[orders]
        best = orders[np.arange(len(orders)), usable.argmax(axis=1)]
        return np.where(usable.any(axis=1), best, NOBODY)

    def transfer(self, bundles: Ints) -> None:
        """Pass bundles on at their current value. Exhausted ones never return."""
        target = self.next_choice(bundles)
        self.holder[bundles], self.received[bundles] = target, len(self.history) + 1
        live = target != NOBODY
        np.add.at(self.votes, target[live], (self.size[bundles] * self.value[bundles])[live])

    def split(self, bundles: Ints, sizes: Ints) -> Ints:
        """Take ``sizes`` papers off the bundles, and return the new bundles they form."""
        start = len(self.size)
        self.size[bundles] -= sizes
        self.size = np.concatenate([self.size, sizes])
        self.ballot, self.value, self.holder, self.received = (
            np.concatenate([column, column[bundles]])
            for column in (self.ballot, self.value, self.holder, self.received)
        )
        return np.arange(start, len(self.size))

    def exclude(self, candidates: Sequence[int]) -> None:
        for candidate in candidates:
            self.continuing.remove(candidate)
            self.excluded[candidate] = len(self.history) + 1
            self.votes[candidate] = 0
        self.transfer(np.flatnonzero(np.isin(self.holder, candidates)))
        self.close_count(f"Exclusion of {self.list_names(candidates)}")

    def close_surplus(self, candidate: int) -> None:
        self.votes[candidate] = self.quota
        self.close_count(f"Surplus of {self.names[candidate]}")

    def close_count(self, action: str) -> None:
        self.history.append(self.votes.copy())
        self.actions.append(action)
        self.elect([c for c in self.continuing if self.votes[c] >= self.quota])

    def elect(self, candidates: Sequence[int]) -> None:
        for candidate in sorted(candidates, key=lambda c: -self.votes[c]):
            self.continuing.remove(candidate)
            self.elected[candidate] = len(self.history)

    def choose(
        self,
        among: Sequence[int],
        decision: str,
        criteria: Sequence[tuple[str, Ints]],
        places: int = 1,
    ) -> int:
        """Pick the candidate with the smallest value of the first criterion.

        The later criteria, and then a lot, break a tie, which is recorded. If several
        ``places`` are still to be given, a lot among no more than that many decides nothing.
        """
        tied = _smallest(among, criteria[0][1])
        if len(tied) == 1:
            return tied[0]
        left, rule = tied, "lot"
        for name, values in criteria[1:]:
            left = _smallest(left, values)
            if len(left) <= places and rule == "lot":
                rule = name
        chosen = left[int(self.rng.integers(len(left)))]
        count = len(self.history) + 1
        self.ties.append((count, decision, self.list_names(tied), self.names[chosen], rule))
        return chosen

    def past_counts(self, sign: int) -> list[tuple[str, Ints]]:
        """Tie-breaking criteria, earliest first. ``sign`` 1 picks the lowest, -1 the highest."""
        return [(f"votes at count {n}", sign * v) for n, v in enumerate(self.history, start=1)]

    def list_names(self, candidates: Sequence[int]) -> str:
        return ", ".join(self.names[c] for c in candidates)


def _smallest(candidates: Sequence[int], values: Ints) -> list[int]:
    least = min(values[c] for c in candidates)
    return sorted(c for c in candidates if values[c] == least)
