"""One design matrix for each log-ratio (equation 6)."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._tables.design import Design
from votelab._tables.sheet import NewRows, Sheet
from votelab.multiparty._model.districts import Parties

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
        self._formulas = formula_list(formula, parties)
        self.designs = {text: Design(text, sheet, frame) for text in dict.fromkeys(self._formulas)}
        self.parties, self._index = parties, sheet.frame.index
        self.matrices = [self.designs[text].matrix for text in self._formulas]
        self.terms = [
            (party, term)
            for party, text in zip(parties.equations, self._formulas, strict=True)
            for term in self.designs[text].names
        ]
        self.names = [f"{party}: {term}" for party, term in self.terms]

    def apply(self, new: NewRows) -> tuple[pd.Index, list[Floats]]:
        """Row labels and matrices for new rows, or for the fitted ones if ``new`` is None."""
        if new is None:
            return self._index, self.matrices
        sheet = Sheet.of_new(new)
        matrices = {text: design.apply(sheet) for text, design in self.designs.items()}
        return sheet.frame.index, [matrices[text] for text in self._formulas]

    def table(self, values: Floats) -> pd.DataFrame:
        """Coefficients as terms by equations."""
        columns: dict[str, dict[str, float]] = {party: {} for party in self.parties.equations}
        for (party, term), value in zip(self.terms, values, strict=False):
            columns[party][term] = value
        return pd.DataFrame(columns)
