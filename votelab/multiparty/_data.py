"""District results, checked and turned into shares and log-ratios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import softmax

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, as_list, check_choice
from votelab._core.notes import some
from votelab._core.numerics import rebased
from votelab._io.design import Design
from votelab._io.districts import read_votes
from votelab._io.files import TableSource
from votelab._io.sheet import NewRows, Sheet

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


Absence: TypeAlias = str | Mapping[str, str]
MEANINGS = {
    "last": "it would have come last, and the district's votes are unused",
    "weak": "it would have come last, and those who stood keep their ratios",
    "ignorable": "it says nothing of the party's strength, and those who stood keep their ratios",
}


class Absences:
    """Masks of districts by parties. Unless ``ordered``, no absent party has to come last."""

    def __init__(self, absence: Absence, districts: Districts, ordered: bool = True) -> None:
        self._names, self.stood = districts.parties.names, districts.stood
        self.words = np.array(_words(absence, self._names))
        # Parties known to lie below all that stood.
        self.below = ~self.stood & (self.words != "ignorable") & ordered
        # One absence that is "last" is enough to put the whole district's votes out of use.
        self.censored = np.asarray((~self.stood & (self.words == "last")).any(axis=1))
        # Parties whose votes are data. A lone party has no ratio to keep.
        self.used = self.stood & (~self.censored & (self.stood.sum(axis=1) > 1))[:, None]

    def chosen(self) -> dict[str, str]:
        """The words that are not the default, for the parties that are ever absent."""
        listed = np.flatnonzero(~self.stood.all(axis=0) & (self.words != "last"))
        return {self._names[j]: str(self.words[j]) for j in listed}

    def notes(self) -> list[str]:
        notes, absent = [], ~self.stood.all(axis=0)
        for word, meaning in MEANINGS.items():
            if names := [self._names[j] for j in np.flatnonzero(absent & (self.words == word))]:
                notes.append(f"An absence of {some(names, 13)} is {word!r}: {meaning}.")
        if not self.below.any() and (absent & (self.words != "ignorable")).any():
            notes.append("But constraint=False, so no absent party had to come last.")
        if unused := (~self.used.any(axis=1)).sum():
            notes.append(f"Districts whose votes are unused: {unused:,}.")
        if absent.any():
            notes.append("Shares are predicted as if every party stood, unless as_contested=True.")
        if self.below.any():
            notes.append(
                "Shares as contested take each ballot as given, so they understate a party that "
                "stands only where it is strong."
            )
        return notes


def _words(absence: Absence, names: list[str]) -> list[str]:
    if not isinstance(absence, Mapping):
        check_choice("absence, unless it is a dict by party,", absence, MEANINGS)
        return [absence] * len(names)
    for name, word in absence.items():
        if name not in names:
            raise InputError(f"absence names {name!r}, which is not among the parties {names}.")
        check_choice(f"absence[{name!r}]", word, MEANINGS)
    return [absence.get(name, "last") for name in names]


Formulas: TypeAlias = str | Mapping[str, str]


def formula_list(formula: Formulas, parties: Parties) -> list[str]:
    if not isinstance(formula, Mapping):
        return [formula] * len(parties.equations)
    if set(formula) != set(parties.equations):
        raise InputError(
            f"formula must have one entry for each of {parties.equations}, and none for the "
            f"reference party {parties.reference!r}; got {list(formula)}."
        )
    return [formula[name] for name in parties.equations]


class Equations:
    def __init__(
        self, formula: Formulas, parties: Parties, sheet: Sheet, frame: pd.DataFrame | None = None
    ) -> None:
        self.formulas = formula_list(formula, parties)
        self.designs = {text: Design(text, sheet, frame) for text in dict.fromkeys(self.formulas)}
        self.parties, self._index = parties, sheet.frame.index
        self.matrices = self._rebased({text: d.matrix for text, d in self.designs.items()})
        # From coefficients on those matrices to the ones that the formulas name.
        self.basis = block_diag(*(self.designs[text].basis for text in self.formulas))
        self.variables = sorted({name for d in self.designs.values() for name in d.variables})
        self.terms = [
            (party, term)
            for party, text in zip(parties.equations, self.formulas, strict=True)
            for term in self.designs[text].names
        ]
        self.names = [f"{party}: {term}" for party, term in self.terms]

    def apply(self, new: NewRows | Sheet) -> tuple[pd.Index, list[Floats]]:
        """Row labels and matrices for new rows, or for the fitted ones if ``new`` is None."""
        if new is None:
            return self._index, self.matrices
        sheet = new if isinstance(new, Sheet) else Sheet.of_new(new)
        matrices = {text: design.apply(sheet) for text, design in self.designs.items()}
        return sheet.frame.index, self._rebased(matrices)

    def _rebased(self, matrices: dict[str, Floats]) -> list[Floats]:
        return [rebased(matrices[text], self.designs[text].basis) for text in self.formulas]

    def named(self, values: Floats) -> Floats:
        """Turn the coefficients that lead the last axis into those that the formulas name."""
        k = len(self.basis)
        return np.concatenate([rebased(values[..., :k], self.basis.T), values[..., k:]], axis=-1)

    def table(self, values: Floats) -> pd.DataFrame:
        """Coefficients as terms by equations."""
        columns: dict[str, dict[str, float]] = {party: {} for party in self.parties.equations}
        for (party, term), value in zip(self.terms, self.named(values), strict=False):
            columns[party][term] = value
        return pd.DataFrame(columns)
