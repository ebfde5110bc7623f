"""A table and formula, checked and arranged for the crossed model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._core.numerics import rebased
from votelab._io.columns import column_list, read_key
from votelab._io.design import Design
from votelab._io.rollcalls import MAX_ROWS, check_codes_as_numbers, read_outcome
from votelab._io.sheet import Sheet
from votelab.rollcall._crossed import Crossed
from votelab.rollcall._formula import read_formula

MAX_CELLS, MAX_SMALL = 100_000_000, 5_000


class Observations:
    def __init__(self, sheet: Sheet, formula: str, member: str, vote: str | Sequence[str]) -> None:
        outcome, covariates, self.columns = read_formula(
            sheet, formula, [member], column_list(sheet, "vote", vote)
        )
        # The ways in which new rows may name a member or vote. Several columns may come joined.
        self.namings = {
            factor: [names, [factor]] if len(names) > 1 else [names]
            for factor, names in self.columns.items()
        }
        if len(sheet) > MAX_ROWS:
            raise InputError(f"{sheet.source}: the limit is {MAX_ROWS:,} rows.")
        self.sheet, self.outcome, self.y = sheet, outcome, read_outcome(sheet, outcome)
        self.levels, codes = {}, {}
        for factor, names in self.columns.items():
            codes[factor], levels = pd.factorize(read_key(sheet, names))
            self.levels[factor] = pd.Index(levels, name=factor)
            if not 1 < len(levels) < len(sheet):
                raise InputError(
                    f"Column {some(names)} has {len(levels):,} different values in {len(sheet):,} "
                    f"rows. The model needs several {factor}s, with repeated observations."
                )
        if np.array_equal(codes["member"], codes["vote"]):
            both = " and ".join(map(some, self.columns.values()))
            raise InputError(f"Columns {both} group the rows in the same way.")
        sizes = sorted(map(len, self.levels.values()))
        if sizes[0] * sizes[1] > MAX_CELLS or sizes[0] > MAX_SMALL:
            raise InputError(
                f"Members times votes may not exceed {MAX_CELLS:,}, and one of the two must be at "
                f"most {MAX_SMALL:,}."
            )
        self.codes, self.design = codes, Design(covariates, sheet)
        self.design.check_rank()
        check_codes_as_numbers(sheet, self.design, self.columns["member"])
        self.names = self.design.names
        self.basis = self.design.basis
        matrix = rebased(self.design.matrix, self.basis)
        self.data = Crossed(self.y, matrix, codes["member"], codes["vote"])
        roles = {"outcome": outcome, **self.columns, "covariates": self.design.variables}
        self.notes = list(sheet.provenance(roles))
        if repeats := len(sheet) - np.count_nonzero(np.bincount(self.data.cell)):
            self.notes.append(f"Rows that repeat a member and vote, and were kept: {repeats:,}.")

    def part(self, factor: str) -> slice:
        """Where a factor's intercepts lie among all of them."""
        first = factor == self.data.factors[0]
        return slice(0, self.data.sizes[0]) if first else slice(self.data.sizes[0], None)

    def named(self, coefficients: Floats) -> Floats:
        """From coefficients on the columns of ``data`` to those that the formula names."""
        return rebased(coefficients, self.basis.T)

    def by_name(self, pairs: Floats) -> Floats:
        """Put the last axis in the order that results show: member, then vote."""
        return pairs.take([self.data.factors.index(factor) for factor in self.levels], axis=-1)
