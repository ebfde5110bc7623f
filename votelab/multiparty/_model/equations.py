"""One design matrix for each log-ratio (equation 6)."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.numerics import rebased
from votelab._io.design import Design
from votelab._io.sheet import NewRows, Sheet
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
