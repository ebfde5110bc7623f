"""The completed data sets, and the weight of each row in them (Appendix A.4)."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.numerics import dependent_columns, solver
from votelab._core.parallel import single_threaded
from votelab._io.design import covariates
from votelab._io.sheet import Sheet
from votelab.multiparty._imputation.ecme import Problem
from votelab.multiparty._imputation.gaps import Gaps, Model
from votelab.multiparty._imputation.variables import Variables
from votelab.multiparty._model import student
from votelab.multiparty._model.absence import Absences
from votelab.multiparty._model.districts import Districts
from votelab.multiparty._model.equations import Equations, Formulas

# Imputations by districts; then the nu, and the number of variables, of the t behind them.
Weights = tuple[Floats, float, int]


@dataclass(frozen=True, eq=False)
class Completed:
    districts: Districts
    absences: Absences
    original: pd.DataFrame
    formula: Formulas
    variables: Variables
    model: Model
    problem: Problem
    fixed_nu: float | None  # the user's
    paper: bool  # whether to take the weights from ``model``, where it suits the formula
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
        # Joining two blocks is far quicker than setting the columns one at a time.
        changed = self.original.columns.get_indexer_for(columns)
        kept = np.setdiff1d(np.arange(self.original.shape[1]), changed)
        rest, order = self.original.iloc[:, kept], np.argsort([*changed, *kept])
        for shares, values in zip(self.shares(), self.values, strict=True):
            new = np.hstack([shares, values[:, len(parties) - 1 : len(names) - 1]])
            table = pd.concat([pd.DataFrame(new, rest.index), rest], axis=1).iloc[:, order]
            table.columns, table.attrs = self.original.columns, deepcopy(self.original.attrs)
            tables.append(table)
        return tables

    def filled(self, sheet: Sheet, name: str) -> Floats | None:
        """A covariate of new rows, imputations by rows. None if it has no gaps to fill."""
        new, old = (covariates(s, [name], False)[name] for s in (sheet, self.districts.sheet))
        if new.notna().all():
            return None
        if new.isna().equals(old.isna()) and pd.api.types.is_numeric_dtype(new):
            known = old.notna()
            line = Polynomial.fit(old[known], new[known], 1)
            if np.allclose(line(old[known]), new[known], rtol=1e-12, atol=1e-9 * new.std()):
                imputed = self.values[..., self.variables.names.index(name)]
                return np.where(known, new, line(imputed))
        raise InputError(
            f"The new rows have gaps in {name!r}. The imputed values can be used only if you pass "
            "every fitted row, in order, with that column as it was, or shifted or scaled. Select "
            "rows from the result."
        )

    def designs(self, formula: Formulas) -> tuple[Equations, list[list[Floats]]]:
        """A formula's equations, and their matrices in each data set."""
        equations = Equations(formula, self.districts.parties, Sheet(self.tables[0]))
        for design in equations.designs.values():
            design.check_rank()
        varying = bool(set(self.variables.incomplete) & set(equations.variables))
        return equations, [equations.apply(table if varying else None)[1] for table in self.tables]

    def weigh(self, formula: Formulas) -> Weights:
        if self.variables.all_t or formula == self.formula:
            return self.weights
        return self._weights_for(formula)

    @cached_property
    def weights(self) -> Weights:
        """For the formula that was used to impute."""
        x, size = self.variables.predictors, self.values.shape[-1]
        if self.variables.extended and not self.variables.all_t:
            return self._weights_for(self.formula)
        if not self.paper:
            return self._refitted(self.values, [x] * len(self.values))
        errors = self.values - x @ self.model.coefficients[:, :size]
        _, scatter, nu = self.model
        return _weights(errors, scatter[:size, :size], nu), nu, size

    def _weights_for(self, formula: Formulas) -> Weights:
        equations, designs = self.designs(formula)
        distinct = [equations.formulas.index(text) for text in equations.designs]
        joined = [np.hstack([matrices[j] for j in distinct]) for matrices in designs]
        repeated = dependent_columns(joined[0])
        return self._refitted(self.log_ratios, [np.delete(x, repeated, axis=1) for x in joined])

    def _refitted(self, values: Floats, predictors: list[Floats]) -> Weights:
        """Fit a t to each data set.

        Weights from one model for all would pull their estimates together, and so understate the
        variance between them.
        """
        parties, size, ridge = self.districts.parties, values.shape[-1], self.problem.ridge
        if self.fixed_nu == np.inf:
            return np.ones(values.shape[:2]), np.inf, size
        embedding = self.problem.gaps.embedding[: size + 1, :size]
        variances, weights, nus = self.problem.variances[: size + 1], [], []
        with single_threaded():
            for y, x in zip(values, predictors, strict=True):
                problem = Problem(
                    Gaps(y @ embedding.T, x, parties), variances, self.fixed_nu, ridge
                )
                first = Model(solver(x) @ y, problem.unrelated, self.fixed_nu or 8.0)
                model = problem.climb(first, 1000, tol=1e-6).model
                weights.append(_weights(y - x @ model.coefficients, model.scatter, model.nu))
                nus.append(model.nu)
        return np.array(weights), float(np.median(nus)), size


def _weights(errors: Floats, scatter: Floats, nu: float) -> Floats:
    return student.weights(student.distances(errors, scatter)[0], len(scatter), nu)
