"""A table and formula, checked and arranged for the crossed model."""

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.errors import InputError, check_type
from votelab._core.linear import rebased
from votelab._tables.columns import read_numbers
from votelab._tables.design import Design
from votelab._tables.kinds import read_variable
from votelab._tables.labels import read_labels
from votelab._tables.sheet import Sheet
from votelab.rollcall._crossed import Crossed
from votelab.rollcall._defections import MAX_ROWS
from votelab.rollcall._links import LINKS

MAX_CELLS, MAX_SMALL = 100_000_000, 5_000


class Observations:
    def __init__(self, sheet: Sheet, formula: str, member: str, vote: str) -> None:
        check_type(formula, str, "a formula such as 'defect ~ age'")
        outcome, tilde, right = formula.partition("~")
        if not tilde or not (outcome := outcome.strip(" `")):
            raise InputError(
                f"The formula needs an outcome, as in 'defect ~ age'; got {formula!r}."
            )
        if len(sheet) > MAX_ROWS:
            raise InputError(f"{sheet.source}: the limit is {MAX_ROWS:,} rows.")
        column = read_variable(sheet, outcome)
        if column.name in sheet.codes:  # Stata's labels on 0 and 1
            column = pd.Series(read_numbers(sheet, [outcome])[:, 0])
        sheet.refuse(column.isna(), outcome, "the outcome is missing. Remove the row.")
        sheet.refuse(
            ~column.isin([0, 1]),
            outcome,
            "the outcome must be 0 or 1. Recode it, or remove a row of totals.",
        )
        self.sheet, self.outcome, self.y = sheet, outcome, column.to_numpy(dtype=float)
        self.levels, codes = {}, {}
        for factor, name in (("member", member), ("vote", vote)):
            codes[factor], levels = pd.factorize(read_labels(sheet, name))
            self.levels[factor] = pd.Index(levels, name=factor)
            if not 1 < len(levels) < len(sheet):
                raise InputError(
                    f"Column {name!r} has {len(levels):,} different values in {len(sheet):,} rows. "
                    f"The model needs several {factor}s, with repeated observations."
                )
        if np.array_equal(codes["member"], codes["vote"]):
            raise InputError(f"Columns {member!r} and {vote!r} group the rows in the same way.")
        sizes = sorted(map(len, self.levels.values()))
        if sizes[0] * sizes[1] > MAX_CELLS or sizes[0] > MAX_SMALL:
            raise InputError(
                f"Members times votes may not exceed {MAX_CELLS:,}, and one of the two must be at "
                f"most {MAX_SMALL:,}."
            )
        self.codes, self.design = codes, Design("~" + right, sheet)
        self.design.check_rank()
        self.names = self.design.names
        self.basis = self.design.basis
        matrix = rebased(self.design.matrix, self.basis)
        self.data = Crossed(self.y, matrix, codes["member"], codes["vote"])
        roles = {"outcome": outcome, "member": member, "vote": vote}
        self.notes = sheet.account({**roles, "covariates": self.design.variables})
        if repeats := len(sheet) - np.count_nonzero(np.bincount(self.data.cell)):
            self.notes.append(f"Rows that repeat a member and vote, and were kept: {repeats:,}.")

    def pooled(self, link: str, refuse_separation: bool) -> Floats:
        """Fit with no intercepts for members or votes. Under separation the steps never shrink."""
        data, point = self.data, np.zeros(self.data.size)
        if not refuse_separation:
            return point[: data.p]
        if np.ptp(self.y) == 0:
            raise InputError(
                f"{self.outcome!r} is always {self.y[0]:.0f}, so there is nothing to explain."
            )
        step = point.copy()
        for _ in range(40):
            _, slope, weight, _ = LINKS[link](data.sign * data.predictor(point))
            gradient = data.transpose(data.sign * slope)[: data.p]
            step[: data.p] = np.linalg.solve(data.products(weight).xx, gradient)
            point += step
            if np.abs(data.predictor(step)).max() < 1e-3:
                return point[: data.p]
            if gradient @ step[: data.p] < 1e-7:
                break
        name = self.names[
            int(np.argmax(np.abs(self.named(step[: data.p])) * self.design.matrix.std(axis=0)))
        ]
        raise InputError(
            f"Separation: {name!r}, alone or with other covariates, predicts some outcomes "
            "perfectly, so its coefficient is infinite. Remove it, or sample with a prior variance "
            "of at most 100 for every coefficient."
        )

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
