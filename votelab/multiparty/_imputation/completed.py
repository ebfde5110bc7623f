"""The completed data sets, and the weight of each row in them (Appendix A.4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from votelab._core.arrays import Floats
from votelab._core.linear import dependent_columns
from votelab._tables.sheet import Sheet
from votelab.multiparty._imputation.ecme import Model, Problem
from votelab.multiparty._imputation.variables import Variables
from votelab.multiparty._model import student
from votelab.multiparty._model.districts import Districts
from votelab.multiparty._model.equations import Equations, Formulas

# Imputations by districts; then the nu, and the number of variables, of the t behind them.
Weights = tuple[Floats, float, int]


@dataclass(frozen=True, eq=False)
class Completed:
    districts: Districts
    original: pd.DataFrame
    formula: Formulas
    variables: Variables
    model: Model
    fixed_nu: float | None
    ridge: float
    values: Floats  # imputations by districts by variables, the log-ratios first

    @property
    def log_ratios(self) -> Floats:
        return self.values[..., : len(self.districts.parties.equations)]

    def shares(self) -> Floats:
        imputed = self.districts.parties.shares(self.log_ratios)
        return np.where(self.districts.full[:, None], self.districts.shares, imputed)

    @cached_property
    def tables(self) -> list[pd.DataFrame]:
        parties, tables = self.districts.parties.names, []
        names = [*parties, *self.variables.incomplete]
        columns = [self.districts.sheet.column(name).name for name in names]
        for shares, values in zip(self.shares(), self.values, strict=True):
            tables.append(self.original.copy())
            tables[-1][columns] = np.hstack([shares, values[:, len(parties) - 1 : len(names) - 1]])
        return tables

    def designs(self, formula: Formulas) -> tuple[Equations, list[list[Floats]]]:
        """A formula's equations, and their matrices in each data set."""
        equations = Equations(formula, self.districts.parties, Sheet(self.tables[0]))
        for design in equations.designs.values():
            design.check_rank()
        varying = bool(self.variables.incomplete)
        return equations, [equations.apply(table if varying else None)[1] for table in self.tables]

    def weigh(self, formula: Formulas) -> Weights:
        if self.variables.joint or formula == self.formula:
            return self.weights
        return self._refitted_weights(formula)

    @cached_property
    def weights(self) -> Weights:
        """For the formula that was used to impute."""
        if self.variables.extended and not self.variables.joint:
            return self._refitted_weights(self.formula)
        coefficients = self.model.coefficients[:, : self.values.shape[-1]]
        return _weights(self.values - self.variables.predictors @ coefficients, self.model)

    def _refitted_weights(self, formula: Formulas) -> Weights:
        """The imputation model's errors are not this formula's, so the t is fitted afresh."""
        y, names = self.log_ratios, self.districts.parties.equations
        x = np.vstack([np.hstack(matrices) for matrices in self.designs(formula)[1]])
        x = np.delete(x, dependent_columns(x), axis=1)
        problem = Problem(y.reshape(len(x), -1), x, names, self.fixed_nu, self.ridge * len(y))
        model = problem.climb(problem.start, 1000).model
        return _weights(y - (x @ model.coefficients).reshape(y.shape), model)


def _weights(residuals: Floats, model: Model) -> Weights:
    size = residuals.shape[-1]
    distance, _ = student.distances(residuals, model.scatter[:size, :size])
    return student.weights(distance, size, model.nu), model.nu, size
