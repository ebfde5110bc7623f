"""The container for ranked ballots."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from votelab._core.arrays import Ints, unique_rows
from votelab._core.errors import DataWarning, InputError, warn
from votelab._core.results import Summarised, Summary
from votelab.ballots._limits import MAX_VOTERS, check_candidates
from votelab.ballots._reading.cleaning import (
    Cleaner,
    cleaning_report,
)
from votelab.ballots._reading.rankings import read_rankings


class Ballots(Summarised):
    """Ranked ballots, with identical ones stored once.

    Make them with :func:`read` or :meth:`from_rankings`.

    Attributes
    ----------
    candidates : list of str
    n_voters : int
        The number of valid ballots.
    orders : ndarray
        One row for each distinct ballot: positions in ``candidates``, best first, padded with -1.
    counts : ndarray
        How many voters cast each row of ``orders``.
    report : DataFrame
        Each rule for irregular ballots, and how many ballots it touched.
    notes : list of str
        Anything else the reader did, such as leaving out a column.
    title : str
    seats : int or None
        The number of seats, where the source gives it.
    parties : dict
        Candidates' parties, where the source gives them. Plots take colours from it.
    """

    def __init__(
        self,
        _candidates: Sequence[str],
        _orders: Ints,
        _counts: Ints,
        _source: str = "Ballots",
    ) -> None:
        check_candidates(_candidates, _source)
        valid = (_orders[:, 0] >= 0) & (_counts > 0)
        self.n_voters = int(_counts[valid].sum())
        if not 0 < self.n_voters <= MAX_VOTERS:
            raise InputError(
                f"{_source}: there must be from 1 to {MAX_VOTERS:,} valid ballots; "
                f"found {self.n_voters:,}."
            )
        self.candidates = list(_candidates)
        orders, distinct = unique_rows(_orders[valid].astype(np.int16, copy=False))
        self.orders = orders[:, : (orders >= 0).any(axis=0).sum()]
        self.counts = np.bincount(distinct, weights=_counts[valid]).astype(np.int64)
        self.orders.flags.writeable = self.counts.flags.writeable = False
        self._row_of_input = np.full(len(valid), -1)
        self._row_of_input[valid] = distinct
        self.report = cleaning_report(Counter())
        self.notes: list[str] = []
        self._account: list[str] = []
        self.title = ""
        self.seats: int | None = None
        self.parties: Mapping[str, str] = {}

    @classmethod
    def _from_cleaner(cls, cleaner: Cleaner) -> Self:
        ballots = cls(cleaner.candidates, *cleaner.arrays(), cleaner.source)
        notes = cleaner.notes
        ballots._account, ballots.notes = cleaner.account[:1], [*cleaner.account[1:], *notes]
        ballots.report, ballots.title = cleaner.report(), cleaner.title
        ballots.seats, ballots.parties = cleaner.seats, cleaner.parties
        if cleaner.paper_of_row is not None:
            ballots._row_of_input = ballots._row_of_input[cleaner.paper_of_row]
        # A tie among all the unranked loses nothing, so it is reported without a warning.
        touched = ballots.report["ballots"].drop("tied last")
        changes = ", ".join(f"{count:,} {rule}" for rule, count in touched.items() if count)
        messages = [*notes, f"Irregular ballots: {changes}. See .report."] if changes else notes
        if messages:
            warn(f"{cleaner.source}: {' '.join(messages)}", DataWarning)
        return ballots

    @classmethod
    def from_rankings(
        cls,
        rankings: Iterable[Iterable[Any]],
        counts: Iterable[int] | None = None,
        candidates: Iterable[str] | None = None,
        *,
        skipped: str = "close",
    ) -> Self:
        """Make ballots from lists of names, best first.

        Parameters
        ----------
        rankings
            One list for each ballot. Within it, ``None`` is a skipped rank and a nested list
            or set is a tie. Names are converted to text.
        counts
            Voters who cast each ranking. By default, one each.
        candidates
            Everyone who stood, in the order wanted. By default, those ranked, sorted.
        skipped
            The rule for a skipped rank, as in :func:`read`.
        """
        return cls._from_cleaner(read_rankings(rankings, counts, candidates, skipped))

    def first_preferences(self) -> pd.Series:
        """Return each candidate's number of first preferences."""
        votes = np.bincount(self.orders[:, 0], self.counts, len(self.candidates))
        return pd.Series(votes.astype(np.int64), self.candidates, name="first preferences")

    def lengths(self) -> pd.Series:
        """Return how many voters ranked one candidate, two, and so on."""
        n = len(self.candidates)
        voters = np.bincount((self.orders >= 0).sum(axis=1), self.counts, n + 1)[1:]
        index = pd.RangeIndex(1, n + 1, name="candidates ranked")
        return pd.Series(voters.astype(np.int64), index, name="voters")

    def to_frame(self) -> pd.DataFrame:
        """Return the distinct ballots, with one column a rank and a ``count``."""
        columns = {
            f"rank {level}": pd.Categorical.from_codes(column, self.candidates)
            for level, column in enumerate(self.orders.T, start=1)
        }
        return pd.DataFrame({**columns, "count": self.counts})

    def summary(self) -> Summary:
        """Return first preferences, and what the reader did to irregular ballots."""
        votes = self.first_preferences()
        table = pd.DataFrame({"votes": votes, "share": (votes / self.n_voters).round(3)})
        if self.parties:
            table.insert(0, "party", [self.parties.get(name, "") for name in self.candidates])
        tables = {"First preferences": table}
        if self.report["ballots"].any():
            tables["Irregular ballots"] = self.report[self.report["ballots"] > 0]
        facts = {
            "Voters": f"{self.n_voters:,}",
            "Distinct ballots": f"{len(self.counts):,}",
            "Candidates": str(len(self.candidates)),
        }
        if self.seats:
            facts["Seats"] = str(self.seats)
        return Summary(self.title or "Ranked ballots", facts, tables, self._understood())

    def _understood(self) -> list[str]:
        """How the ballots were read, for their own summary and those of counts and fits."""
        return [*self._account, *self.notes]


def check_ballots(ballots: object) -> None:
    if not isinstance(ballots, Ballots):
        raise InputError(
            f"Expected Ballots, got {type(ballots).__name__}. Pass it to ballots.read() first."
        )
