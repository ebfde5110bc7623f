"""Votes and seats, checked and arranged for the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError
from votelab._core.notes import Notes
from votelab._io.seats import Election


@dataclass(frozen=True)
class Elections:
    """Elections by parties, largest party first, padded on the right with zeros."""

    names: list[Any]
    parties: list[list[Any]]
    rows: list[list[Any]]  # each party's label in the user's table
    percent: Floats
    seats: Ints
    ceiling: Floats  # the vote of the "others" where they won seats (Appendix K), else infinite
    notes: list[str]

    def take(self, rows: Sequence[int]) -> "Elections":
        return replace(
            self,
            names=[self.names[t] for t in rows],
            parties=[self.parties[t] for t in rows],
            rows=[self.rows[t] for t in rows],
            percent=self.percent[rows],
            seats=self.seats[rows],
            ceiling=self.ceiling[rows],
        )

    def position(self, name: object) -> int:
        if name not in self.names:
            raise InputError(f"There is no election {name!r}. The elections are {self.names}.")
        return self.names.index(name)

    def long(self, **values: np.ndarray) -> pd.DataFrame:
        """One row a party and election, with its percentage and any further arrays."""
        listed = self.percent > 0
        return pd.DataFrame(
            {
                "election": [self.names[t] for t in np.nonzero(listed)[0]],
                "party": [party for parties in self.parties for party in parties],
                "percent": self.percent[listed],
                **{name: array[listed] for name, array in values.items()},
            }
        )

    def check_identified(self) -> None:
        winners = np.where(self.seats > 0, self.percent, np.nan)
        if not (np.nanmax(winners, axis=1) > np.nanmin(winners, axis=1)).any():
            raise InputError(
                f"beta cannot be estimated from the elections {self.names}: in none of them did "
                "two parties of different sizes win seats. Add more elections."
            )


def arrange(results: list[Election], notes: Notes) -> Elections:
    """Pad the elections that were read to one width."""
    lengths = np.array([len(election.parties) for election in results])
    filled = np.arange(lengths.max()) < lengths[:, None]
    percent, seats = np.zeros(filled.shape), np.zeros(filled.shape, dtype=np.int64)
    percent[filled] = np.concatenate([election.percent for election in results])
    seats[filled] = np.concatenate([election.seats for election in results])
    return Elections(
        [election.name for election in results],
        [election.parties for election in results],
        [election.rows for election in results],
        percent,
        seats,
        np.array([election.ceiling for election in results]),
        list(notes),
    )
