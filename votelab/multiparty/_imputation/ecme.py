"""ECME for a multivariate t regression with missing values (Appendix A.2)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from votelab._core.arrays import Floats, unique_rows
from votelab._core.errors import InputError
from votelab._core.linear import dependent_columns, solver
from votelab.multiparty._model import student
from votelab.multiparty._model.blocks import Observed
from votelab.multiparty._model.likelihood import NU_RANGE


class Model(NamedTuple):
    coefficients: Floats  # predictors by variables
    scatter: Floats
    nu: float


class Ascent(NamedTuple):
    model: Model
    trace: list[float]  # the observed-data log-likelihood, plus the ridge prior
    converged: bool


class _State(NamedTuple):
    model: Model
    distance: Floats
    value: float


def observed_blocks(values: Floats) -> list[Observed]:
    kinds, kind_of = unique_rows(~np.isnan(values))
    return [
        Observed(np.flatnonzero(kind_of == k), np.flatnonzero(seen), values)
        for k, seen in enumerate(kinds)
    ]


def condition(scatter: Floats, seen: np.ndarray) -> tuple[Floats, Floats]:
    """The regression of every variable on those seen, and the scatter that is left."""
    slopes = np.linalg.solve(scatter[np.ix_(seen, seen)], scatter[seen])
    return slopes, scatter - scatter[:, seen] @ slopes


class Problem:
    """Rows with nothing observed are set aside: they would only slow the algorithm down."""

    def __init__(
        self,
        values: Floats,
        predictors: Floats,
        names: list[str],
        nu: float | None,
        ridge: float | None,
    ) -> None:
        useful = ~np.isnan(values).all(axis=1)
        self.values, self.predictors, self.fixed_nu = values[useful], predictors[useful], nu
        self.blocks, self._sizes = (
            observed_blocks(self.values),
            (~np.isnan(self.values)).sum(axis=1),
        )
        slopes, residuals = [], np.full_like(self.values, np.nan)
        for j, (name, column) in enumerate(zip(names, self.values.T, strict=True)):
            x, y = self.predictors[~np.isnan(column)], column[~np.isnan(column)]
            slopes.append(solver(x) @ y)
            residuals[:, j] = column - self.predictors @ slopes[-1]
            if not np.nanstd(residuals[:, j]) > 1e-8 * max(y.std(), 1e-4):
                raise InputError(
                    f"{name!r} is fixed exactly by the covariates, in the {len(y)} rows where it "
                    "is known. Leave it out, or use fewer covariates."
                )
        self._variances = np.nanmean(residuals**2, axis=0)
        self.start = Model(np.column_stack(slopes), np.diag(self._variances), nu or 8.0)
        complete = residuals[self._sizes == len(names)]
        spare = len(complete) - self.predictors.shape[1] - len(names)
        self.thin = spare < 2 * len(names) or bool(dependent_columns(complete))
        self.ridge = float(self.thin) if ridge is None else ridge

    def _distances(self, model: Model) -> tuple[Floats, Floats]:
        mean = self.predictors @ model.coefficients
        distance, log_determinant = np.empty((2, len(mean)))
        for block in self.blocks:
            residuals = block.values - mean[block.rows][:, block.columns]
            found = student.distances(residuals, model.scatter[block.square])
            distance[block.rows], log_determinant[block.rows] = found
        return distance, log_determinant

    def log_prior(self, scatter: Floats) -> Floats:
        """As if ``ridge`` more rows had the observed variances, and no correlation."""
        spread = np.diagonal(np.linalg.inv(scatter), axis1=-2, axis2=-1) @ self._variances
        return -self.ridge * (np.linalg.slogdet(scatter)[1] + spread) / 2

    def climb(
        self, model: Model, max_iter: int, counts: Floats | None = None, tol: float = 1e-7
    ) -> Ascent:
        """Maximise the likelihood in which each row appears ``counts`` times."""
        counts = np.ones(len(self.values)) if counts is None else counts
        try:
            state = self._state(model, counts, new_nu=False)
            trace, recent = [state.value], [model]
            while len(trace) <= max_iter:
                state = self._step(state, counts)
                recent.append(state.model)
                if len(recent) == 3:
                    state = self._leap(recent, state, counts) if len(trace) > 4 else state
                    recent = [state.model]
                trace.append(state.value)
                if len(trace) > 2 and trace[-1] - trace[-3] < tol:
                    return Ascent(state.model, trace, True)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The data cannot support {len(model.scatter)} variables: their scatter matrix "
                "became singular. Raise ridge=, or use fewer parties or covariates."
            ) from None
        return Ascent(state.model, trace, False)

    def _state(self, model: Model, counts: Floats, new_nu: bool = True) -> _State:
        if (np.diag(model.scatter) < 1e-12 * self._variances).any():
            raise np.linalg.LinAlgError
        distance, log_determinant = self._distances(model)
        if self.fixed_nu is None and new_nu:
            model = model._replace(nu=self._best_nu(distance, counts))
        loglik = student.log_density(distance, log_determinant, self._sizes, model.nu)
        return _State(model, distance, float(counts @ loglik + self.log_prior(model.scatter)))

    def _step(self, state: _State, counts: Floats) -> _State:
        return self._state(self._update(state.model, state.distance, counts), counts)

    def _leap(self, recent: list[Model], state: _State, counts: Floats) -> _State:
        """Extrapolate two steps (SQUAREM), since a rarely observed variable makes EM crawl."""
        a, b, c = (np.vstack([model.coefficients, model.scatter]) for model in recent)
        first, bend, k = b - a, c - 2 * b + a, self.predictors.shape[1]
        sizes = np.append(np.sqrt(np.mean(self.predictors**2, axis=0)), self._variances**-0.5)
        unit = sizes[:, None] / np.sqrt(self._variances)
        ratio = np.linalg.norm(first * unit) / (np.linalg.norm(bend * unit) + 1e-300)
        for length in min(ratio, 1e3) / np.array([1, 4]):
            point = a + 2 * length * first + length**2 * bend
            if length > 1 and np.linalg.eigvalsh(point[k:]).min() > 0:
                far = self._state(Model(point[:k], point[k:], state.model.nu), counts, new_nu=False)
                if (far := self._step(far, counts)).value >= state.value:
                    return far
        return state

    def _update(self, model: Model, distance: Floats, counts: Floats) -> Model:
        """Fill in the missing values, then weighted least squares."""
        x, filled = self.predictors, self.predictors @ model.coefficients
        squares = self.ridge * np.diag(self._variances)
        for block in self.blocks:
            slopes, left = condition(model.scatter, block.columns)
            filled[block.rows] += (block.values - filled[block.rows][:, block.columns]) @ slopes
            squares = squares + counts[block.rows].sum() * left
        root = np.sqrt(counts * student.weights(distance, self._sizes, model.nu))[:, None]
        coefficients = solver(root * x) @ (root * filled)
        residuals = root * (filled - x @ coefficients)
        scatter = (squares + residuals.T @ residuals) / (counts.sum() + self.ridge)
        return Model(coefficients, (scatter + scatter.T) / 2, model.nu)

    def _best_nu(self, distance: Floats, counts: Floats) -> float:
        """The step that makes it ECME: nu maximises the observed-data likelihood."""

        def slope(free: float) -> float:
            return float(counts @ student.nu_score(distance, self._sizes, 2 + np.exp(free)))

        low, high = NU_RANGE
        best = (
            low
            if slope(low) <= 0
            else high
            if slope(high) >= 0
            else brentq(slope, low, high, xtol=1e-6)
        )
        return float(2 + np.exp(best))
