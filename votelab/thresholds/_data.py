"""The elections of one system as arrays, and the rule that divides elections into systems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import InputError, check_choice, check_positive
from votelab._core.notes import Notes
from votelab._io.files import TableSource
from votelab._io.seats import Election, read_institutions
from votelab._io.sheet import Sheet

_BY_PARTY = {"parties": object, "rows": object, "percent": float, "seats": int}


@dataclass(frozen=True)
class Elections:
    """The votes and seats of one system.

    The arrays are elections by parties: largest party first, and padded on the right with zeros.
    """

    names: list[Any]
    parties: np.ndarray
    rows: np.ndarray  # each party's label in the user's table
    percent: Floats
    seats: Ints
    ceiling: Floats  # the vote of the "others" where they won seats (Appendix K), else infinite
    notes: Notes

    @property
    def totals(self) -> Ints:
        """The seats that the modelled parties share in each election."""
        return self.seats.sum(axis=-1)

    def take(self, positions: list[int]) -> "Elections":
        """Return the elections at these positions."""
        arrays = {name: getattr(self, name)[positions] for name in (*_BY_PARTY, "ceiling")}
        return replace(self, names=[self.names[t] for t in positions], **arrays)

    def without(self, mask: np.ndarray) -> "Elections":
        """Return the elections without some parties. A stack of masks gives a stack of results."""
        order = np.argsort(mask, axis=-1, kind="stable")  # the deleted parties join the padding
        kept: dict[str, Any] = {}
        for name in _BY_PARTY:
            kept[name] = np.take_along_axis(np.where(mask, 0, getattr(self, name)), order, axis=-1)
        return replace(self, **kept)

    def position(self, name: object) -> int:
        """Return the position of the election with this name."""
        if name not in self.names:
            raise InputError(f"There is no election {name!r}. The elections are {self.names}.")
        return self.names.index(name)

    def to_frame(self, **values: np.ndarray) -> pd.DataFrame:
        """Return one row a party and election, with its percentage and any further arrays."""
        listed = self.percent > 0
        names = [self.names[t] for t in np.nonzero(listed)[0]]
        columns = {"election": names, "party": self.parties[listed].tolist()}
        for name, array in {"percent": self.percent, **values}.items():
            columns[name] = array[listed]
        return pd.DataFrame(columns)

    def check_identified(self, place: str = "") -> None:
        """Raise unless the seats say something about beta. ``place`` starts the message."""
        winners = np.where(self.seats > 0, self.percent, np.nan)
        if not (np.nanmax(winners, axis=1) > np.nanmin(winners, axis=1)).any():
            raise InputError(
                f"{place}beta cannot be estimated from the elections {self.names}: in none of them "
                "did two parties of different sizes win seats. Add more elections."
            )


def arrange(results: list[Election], notes: Notes) -> Elections:
    """Copy the elections that were read into arrays of one width."""
    lengths = np.array([len(election.parties) for election in results])
    filled = np.arange(lengths.max()) < lengths[:, None]
    arrays: dict[str, np.ndarray] = {}
    for name, dtype in _BY_PARTY.items():
        values = chain.from_iterable(getattr(election, name) for election in results)
        arrays[name] = np.zeros(filled.shape, dtype)
        arrays[name][filled] = np.fromiter(values, dtype)
    ceiling = np.array([election.ceiling for election in results])
    names = [election.name for election in results]
    return Elections(names, **arrays, ceiling=ceiling, notes=notes)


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
        if rule == "finest":
            moved = (values[t] != values[t - 1]).any()
        else:
            moved = rule == "default" and (high > (1 + cutoff + 1e-12) * low).any()
        if reformed[t] or moved:
            first = t
        systems.append(systems[-1] + (first == t))
    return pd.Series(systems, pd.Index(names, name=election), name="system")
