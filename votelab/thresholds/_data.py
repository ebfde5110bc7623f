"""The elections of one system as arrays, and the rule that divides elections into systems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError, check_choice, check_positive
from votelab._core.notes import Notes
from votelab._io.files import TableSource
from votelab._io.seats import Election, read_institutions
from votelab._io.sheet import Sheet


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

    @property
    def totals(self) -> Ints:
        """The seats that the modelled parties share in each election."""
        return self.seats.sum(axis=-1)

    def take(self, rows: Sequence[int]) -> "Elections":
        """Return the elections at these positions."""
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
        """Return one row a party and election, with its percentage and any further arrays."""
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
    """Copy the elections that were read into arrays of one width."""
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


def split_systems(
    institutions: TableSource,
    election: str = "election",
    *,
    formulas: str | Sequence[str] = (),
    numbers: str | Sequence[str] = (),
    rule: str = "default",
    cutoff: float = 0.05,
    encoding: str | None = None,
) -> pd.Series:
    """Number the electoral systems from 1 (Appendix I.2), and return each election's number.

    Parameters
    ----------
    institutions
        A :ref:`table <tables>` with one row an election, for one country, earliest first.
    election
        The column that names the election.
    formulas
        Columns in which any change starts a new system, such as each tier's allocation formula.
    numbers
        Columns such as seats, districts and legal thresholds. Write 0 for no threshold.
    rule
        "coarse" ignores ``numbers``. "finest" starts a new system at any change in them.
        "default" does so when a value and the system's average, that value included, differ by a
        ratio of more than ``1 + cutoff``.
    cutoff
        The relative change that the "default" rule tolerates: 0.05 is 5%.
    encoding
        A text file's encoding, if it is neither UTF-8 nor marked.

    Returns
    -------
    Series
        The number of each election's system, indexed by election.

    Examples
    --------
    A chamber grows by 2%, which is no new system, and then by far more.

    >>> import pandas as pd
    >>> from votelab import thresholds
    >>> laws = pd.DataFrame(
    ...     {"election": [1990, 1994, 1998], "seats": [100, 102, 150]}
    ... )
    >>> thresholds.split_systems(laws, numbers="seats").to_dict()
    {1990: 1, 1994: 1, 1998: 2}
    """
    check_choice("rule", rule, ("default", "coarse", "finest"))
    check_positive("cutoff", cutoff)
    sheet = Sheet.of(institutions, encoding)
    names, reformed, values = read_institutions(sheet, election, formulas, numbers)
    systems, first = [1], 0
    for t in range(1, len(sheet)):
        average = values[first : t + 1].mean(axis=0)
        low, high = np.minimum(average, values[t]), np.maximum(average, values[t])
        moved = {
            "coarse": False,
            "default": (high > (1 + cutoff + 1e-12) * low).any(),
            "finest": (values[t] != values[t - 1]).any(),
        }
        if reformed[t] or moved[rule]:
            first = t
        systems.append(systems[-1] + (first == t))
    return pd.Series(systems, pd.Index(names, name=election), name="system")
