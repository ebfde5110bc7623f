"""The completed data sets, and the weight of each row in them (Appendix A.4)."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.special import ndtr, stdtrit

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.notes import Notes
from votelab._core.numerics import dependent_columns, solver
from votelab._core.parallel import single_threaded
from votelab._core.results import Summary
from votelab._io.design import covariates
from votelab._io.sheet import Sheet
from votelab.multiparty._data import Absences, Districts, Equations, Formulas
from votelab.multiparty._distribution import (
    mahalanobis,
    t_draws,
    t_weights,
)
from votelab.multiparty._imputation._data import Variables
from votelab.multiparty._imputation._likelihood import ECME, IncompleteData, Model
from votelab.multiparty._likelihood import means
from votelab.multiparty._quantities import Parameters, Quantities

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
    problem: ECME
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
                problem = ECME(
                    IncompleteData(y @ embedding.T, x, parties), variances, self.fixed_nu, ridge
                )
                first = Model(solver(x) @ y, problem.unrelated, self.fixed_nu or 8.0)
                model = problem.maximise(first, 1000, tol=1e-6).model
                weights.append(_weights(y - x @ model.coefficients, model.scatter, model.nu))
                nus.append(model.nu)
        return np.array(weights), float(np.median(nus)), size


def _weights(errors: Floats, scatter: Floats, nu: float) -> Floats:
    return t_weights(mahalanobis(errors, scatter)[0], len(scatter), nu)


def weighted_least_squares(
    matrices: list[Floats], y: Floats, weights: Floats, steady: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Coefficients, their covariance if the weights were known, and the scatter.

    ``steady`` is the scatter of one imaginary row, which keeps those positive definite.
    """
    root = np.sqrt(weights)
    solvers = [solver(root[:, None] * x) for x in matrices]
    coefficients = np.concatenate(
        [s @ (root * column) for s, column in zip(solvers, y.T, strict=True)]
    )
    residuals = root[:, None] * (y - means(matrices, coefficients))
    widths = [x.shape[1] for x in matrices]
    squares, stacked = residuals.T @ residuals, np.vstack(solvers)
    if steady is not None:
        squares = (squares + steady) * len(y) / (len(y) + 1)
    spread = squares.repeat(widths, axis=0).repeat(widths, axis=1) / (len(y) - max(widths))
    return coefficients, spread * (stacked @ stacked.T), squares / len(y)


class PooledFit(Quantities):
    """The result of :meth:`Imputations.fit`.

    Where a covariate was imputed, quantities for the fitted districts use each imputation's own
    values in turn. So do new rows that repeat its whole column, gaps included, as it was or shifted
    or scaled. Such a row has only m values of the covariate, so its intervals need m of 40 or more.

    Attributes
    ----------
    loglik, converged
        Those of the imputation model.
    estimates : DataFrame
        Each data set's own estimates: imputations by coefficients.
    weights : DataFrame
        Districts by imputations. They come from a t fitted to each data set. With the paper's
        methods they come from the imputation model, unless that has other covariates or imputes
        some. That is quicker, but understates the variance between imputations.
    inflation : float
        Each variance is multiplied by this factor, (nu + p + 2) / (nu + p) for p variables, to
        match the information of the t. The paper takes the weights as known, as an approximation,
        and so has no such factor.
    missing_information : Series
        For each coefficient, the fraction of its information that is missing. With few
        imputations it is noisy.
    df : Series
        Barnard and Rubin's degrees of freedom, which the intervals use.
    """

    def __init__(
        self, data: Completed, formula: Formulas, loglik: float, converged: bool, report: Summary
    ) -> None:
        self._equations, designs = data.designs(formula)
        self._data, self._designs, self._districts = data, designs, data.districts
        self._ignorable = data.absences.words == "ignorable"
        self._imputed = [v for v in data.variables.incomplete if v in self._equations.variables]
        self._doubts = []
        lacked = [v for v in self._equations.variables if v not in data.variables.covariates]
        if lacked and np.isnan(data.variables.values).any():
            self._doubts.append(
                f"The imputation model lacked {lacked}, whose effects are therefore biased towards "
                "zero. Impute again with them, in the formula or in auxiliary=."
            )
            Notes().warn(self._doubts[0])
        self._report, tables, y = report, data.tables, data.log_ratios
        weights, nu, n_variables = data.weigh(formula)
        size = y.shape[-1]
        steady = data.problem.unrelated[:size, :size] if data.problem.ridge else None
        fits = [
            weighted_least_squares(*each, steady) for each in zip(designs, y, weights, strict=True)
        ]
        coefficients, covariances, self._scatters = map(np.array, zip(*fits, strict=True))
        numbers = range(1, len(tables) + 1)
        self.weights = pd.DataFrame(weights.T, tables[0].index, numbers, copy=True)
        self.inflation = 1 + 2 / (nu + n_variables)
        self.loglik, self.converged = loglik, converged
        self.estimates = pd.DataFrame(
            self._equations.named(coefficients), numbers, self._equations.names
        )
        self._estimate = Parameters(
            coefficients.mean(axis=0), self._scatters.mean(axis=0), np.array(nu)
        )

        m, spare = len(tables), len(tables[0]) - max(x.shape[1] for x in self._equations.matrices)
        self._within, self._spare = self.inflation * covariances.mean(axis=0), spare
        self._deviations = (coefficients - coefficients.mean(0)) * np.sqrt((1 + 1 / m) / (m - 1))
        between = self._deviations.T @ self._deviations  # (1 + 1 / m) times B
        self._total = self._within + between
        share = np.diag(self._named(between)) / np.diag(self._named(self._total))
        df = 1 / (share**2 / (m - 1) + (spare + 3) / (spare + 1) / spare / (1 - share))
        self.df = pd.Series(df, self._equations.names)
        lost = 1 - (1 - share) * (df + 1) / (df + 3) * (spare + 3) / (spare + 1)
        self.missing_information = pd.Series(lost, self._equations.names)

    def _named(self, covariance: Floats) -> Floats:
        return self._equations.basis @ covariance @ self._equations.basis.T

    @property
    def params(self) -> pd.Series:
        """The coefficients, named ``party: term``, averaged over the imputations."""
        return self.estimates.mean()

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between the imputations."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._equations.names)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``, by Rubin's rules.

        Returns
        -------
        DataFrame
            Coefficients by coefficients: the covariance within imputations, plus ``1 + 1 / m``
            times that between them.
        """
        return pd.DataFrame(self._named(self._total), self._equations.names, self._equations.names)

    def _matrices(self, sheet: Sheet | None) -> tuple[pd.Index, list[list[Floats]]]:
        if sheet is None:
            return self.weights.index, self._designs if self._imputed else self._designs[:1]
        filled = {name: self._data.filled(sheet, name) for name in self._imputed}
        if not (gaps := {name: values for name, values in filled.items() if values is not None}):
            return super()._matrices(sheet)
        versions = []
        for k in range(len(self._designs)):
            table = sheet.frame.copy()
            for name, values in gaps.items():
                table[sheet.column(name).name] = values[k]
            versions.append(self._equations.apply(Sheet(table, options=sheet.options))[1])
        return sheet.frame.index, versions

    def _limits(self, z: float) -> tuple[pd.Series, pd.Series]:
        margin = stdtrit(self.df, ndtr(z)) * self.bse
        return self.params - margin, self.params + margin

    def _draw(self, draws: int, rng: np.random.Generator) -> Parameters:
        """One t for the variance within imputations, and one for that between them.

        A single t would let one badly known party widen the draws of all the others.
        """
        m, size = self._deviations.shape
        within = t_draws(self._spare, (draws, size), rng)
        between = t_draws(m - 1, (draws, m), rng)
        errors = within @ np.linalg.cholesky(self._within).T + between @ self._deviations
        coefficients = self._estimate.coefficients + errors
        scatter = self._scatters[np.arange(draws) % len(self._scatters)]
        return Parameters(coefficients, scatter, np.full(draws, self.nu))

    def summary(self) -> Summary:
        table = self._estimates().assign(missing=self.missing_information.map("{:.0%}".format))
        facts = {
            **self._report.facts,
            "nu": f"{self.nu:.1f}",
            "Reference": str(self.reference),
        }
        return Summary(
            "Pooled weighted least squares",
            facts,
            {"Estimates": table},
            [*self._doubts, *self._report.notes],
        )
