"""District results, checked and turned into shares and log-ratios."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, as_list
from votelab._io.districts import read_votes
from votelab._io.files import TableSource
from votelab._io.sheet import Sheet

MAX_PARTIES = 40
AMONG_FULL = ", among the districts where every party stood"


@dataclass(frozen=True)
class Parties:
    """The parties in the user's order, and the one in the denominator of the log-ratios."""

    names: list[str]
    reference: str

    @classmethod
    def of(cls, names: Sequence[str], reference: str | None = None) -> "Parties":
        if isinstance(names, str) or not 2 <= len(set(names)) == len(names) <= MAX_PARTIES:
            raise InputError(
                f"parties must list 2 to {MAX_PARTIES} different names; got {names!r}."
            )
        names = list(names)
        if reference is not None and reference not in names:
            raise InputError(f"reference must be one of the parties {names}; got {reference!r}.")
        return cls(names, names[-1] if reference is None else reference)

    @property
    def equations(self) -> list[str]:
        return [name for name in self.names if name != self.reference]

    @cached_property
    def embedding(self) -> Floats:
        """Parties by equations: it gives the reference party a log-ratio of zero."""
        return np.delete(np.eye(len(self.names)), self.names.index(self.reference), axis=1)

    @property
    def contrast(self) -> Floats:
        """Equations by parties: it turns log votes into log-ratios."""
        return self.embedding.T - (1 - self.embedding.sum(axis=1))

    @property
    def canonical(self) -> list[int]:
        """An order for random numbers that depends on neither the reference nor the columns."""
        return sorted(range(len(self.names)), key=lambda j: str(self.names[j]))

    def log_ratios(self, shares: Floats) -> Floats:
        logs = np.log(np.where(shares > 0, shares, np.nan))
        k = self.names.index(self.reference)
        return np.delete(logs - logs[..., k, None], k, axis=-1)

    def shares(self, log_ratios: Floats) -> Floats:
        return softmax(log_ratios @ self.embedding.T, axis=-1)

    def error_factor(self, scatter: Floats) -> Floats:
        """Parties by equations: it turns standard errors into errors in the parties' log votes."""
        order = self.canonical
        contrast = self.embedding[order[:-1]] - self.embedding[order[-1]]
        factor = np.zeros((*scatter.shape[:-2], *self.embedding.shape))
        factor[..., order[:-1], :] = np.linalg.cholesky(contrast @ scatter @ contrast.T)
        return factor


class Districts:
    def __init__(self, sheet: Sheet, parties: Parties, others: Sequence[str] = ()) -> None:
        others = as_list(others)
        votes, left_out = read_votes(sheet, parties.names, others)
        totals = votes.sum(axis=1)
        self.sheet, self.parties = sheet, parties
        self.shares, self.stood = votes / totals[:, None], votes > 0
        self.full = np.asarray(self.stood.all(axis=1))
        self.log_ratios = np.where(self.full[:, None], parties.log_ratios(self.shares), np.nan)
        self._left_out = _left_out(votes, left_out, others)

    def notes(self, covariates: Sequence[str] = ()) -> list[str]:
        counts = zip(self.parties.names, (~self.stood).sum(axis=0), strict=True)
        absences = ", ".join(f"{name} {count:,}" for name, count in counts if count)
        absent = [f"Districts where a party did not stand: {absences}."] if absences else []
        roles = {"parties": self.parties.names, "covariates": list(covariates)}
        return [*absent, self._left_out, *self.sheet.provenance(roles)]


def _left_out(votes: Floats, others: Floats, names: list[str]) -> str:
    totals, note = votes.sum(axis=1), "Shares are of the vote for the chosen parties."
    if names:
        share = np.mean(others.sum(axis=1) / (totals + others.sum(axis=1)))
        led = (others.max(axis=1) > votes.max(axis=1)).sum()
        return f"{note} Left out: {names}, with {share:.1%} on average, ahead in {led} districts."
    whole = 1 if totals.max() <= 1.01 else 100
    if totals.max() <= 102 and (short := totals < 0.995 * whole).any():
        return (
            f"{note} If a full row adds up to {whole}, parties left out of {short.sum():,} "
            f"districts had {1 - totals[short].mean() / whole:.1%} there on average."
        )
    return note


def log_ratios(
    data: TableSource, parties: Sequence[str], reference: str | None = None
) -> pd.DataFrame:
    """Return the logarithm of each party's vote over the reference party's.

    Parameters
    ----------
    data
        A :ref:`table <tables>` with one row a district.
    parties
        Columns of counts, percentages or shares. Zero or empty means that the party did not stand.
    reference
        The party in the denominator. By default, the last.

    Returns
    -------
    DataFrame
        Natural logarithms: districts by parties, without the reference. A ratio is missing where
        either party did not stand.

    Examples
    --------
    >>> import pandas as pd
    >>> from votelab import multiparty
    >>> votes = pd.DataFrame({"a": [200, 0], "b": [100, 150], "c": [100, 300]})
    >>> multiparty.log_ratios(votes, ["a", "b", "c"]).round(2)
          a     b
    0  0.69  0.00
    1   NaN -0.69
    """
    districts = Districts(Sheet.of(data), Parties.of(parties, reference))
    values = districts.parties.log_ratios(districts.shares)
    table = pd.DataFrame(values, districts.sheet.frame.index, districts.parties.equations)
    table.attrs["votelab"] = {"notes": districts.notes()}
    return table
