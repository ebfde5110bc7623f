"""ECME for a multivariate t regression with gaps (Appendix A.2).

The chapter "The paper's method" derives its steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from votelab._core.arrays import Floats
from votelab._core.errors import InputError
from votelab._core.numerics import solver
from votelab.multiparty._imputation.gaps import Gaps, Given, Model
from votelab.multiparty._model import student
from votelab.multiparty._model.likelihood import NU_RANGE


class Ascent(NamedTuple):
    model: Model
    trace: list[float]  # the observed-data log-likelihood, plus the ridge prior
    converged: bool


class _State(NamedTuple):
    model: Model
    given: Given
    value: float


def unsupported(size: int) -> InputError:
    return InputError(
        f"The data cannot support {size} variables: their scatter matrix became singular. Raise "
        "ridge=, or use fewer parties or covariates."
    )


class Problem:
    """The prior is ``ridge`` more rows, whose columns are unrelated and have these variances."""

    def __init__(self, gaps: Gaps, variances: Floats, nu: float | None, ridge: float) -> None:
        # Rows with nothing observed would only slow the algorithm down.
        self.gaps = gaps if gaps.sizes.all() else gaps.take(gaps.sizes > 0)
        self.variances, self.fixed_nu, self.ridge = variances, nu, ridge
        self.unrelated = (gaps.contrast * variances) @ gaps.contrast.T
        self._sizes = self.gaps.sizes if len(self.gaps.open) else len(gaps.contrast)

    def log_prior(self, scatter: Floats) -> Floats | float:
        if not self.ridge:
            return 0.0
        spread = (np.linalg.inv(scatter) * self.unrelated).sum(axis=(-2, -1))
        return -self.ridge * (np.linalg.slogdet(scatter)[1] + spread) / 2

    def climb(
        self, model: Model, max_iter: int, counts: Floats | None = None, tol: float = 1e-7
    ) -> Ascent:
        """Maximise the likelihood in which each row appears ``counts`` times."""
        counts = np.ones(len(self.gaps.values)) if counts is None else counts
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
            raise unsupported(len(model.scatter)) from None
        return Ascent(state.model, trace, False)

    def _state(self, model: Model, counts: Floats, new_nu: bool = True) -> _State:
        if (np.diag(model.scatter) < 1e-12 * np.diag(self.unrelated)).any():
            raise np.linalg.LinAlgError
        given = self.gaps.given(self.gaps.predictors @ model.coefficients, model.scatter)
        if self.fixed_nu is None and new_nu:
            model = model._replace(nu=self._best_nu(given.distance, counts))
        loglik = student.log_density(given.distance, given.log_determinant, self._sizes, model.nu)
        return _State(model, given, float(counts @ loglik + self.log_prior(model.scatter)))

    def _step(self, state: _State, counts: Floats) -> _State:
        """Weighted least squares on the filled-in rows, and then nu."""
        (model, given, _), x = state, self.gaps.predictors
        root = np.sqrt(counts * student.weights(given.distance, self._sizes, model.nu))[:, None]
        errors = root * (given.errors @ self.gaps.contrast.T)
        change = solver(root * x) @ errors
        errors -= root * x @ change
        squares = errors.T @ errors + self.gaps.total_left(given, counts)
        scatter = (squares + self.ridge * self.unrelated) / (counts.sum() + self.ridge)
        new = Model(model.coefficients + change, (scatter + scatter.T) / 2, model.nu)
        return self._state(new, counts)

    def _leap(self, recent: list[Model], state: _State, counts: Floats) -> _State:
        """Extrapolate two steps (SQUAREM), since a rarely observed variable makes EM crawl."""
        a, b, c = (np.vstack([model.coefficients, model.scatter]) for model in recent)
        x, spread = self.gaps.predictors, np.sqrt(np.diag(self.unrelated))
        first, bend, k = b - a, c - 2 * b + a, x.shape[1]
        unit = np.append(np.sqrt(np.mean(x**2, axis=0)), 1 / spread)[:, None] / spread
        ratio = np.linalg.norm(first * unit) / (np.linalg.norm(bend * unit) + 1e-300)
        for length in min(ratio, 1e3) / np.array([1, 4]):
            point = a + 2 * length * first + length**2 * bend
            if length > 1 and np.linalg.eigvalsh(point[k:]).min() > 0:
                far = self._state(Model(point[:k], point[k:], state.model.nu), counts, new_nu=False)
                if (far := self._step(far, counts)).value >= state.value:
                    return far
        return state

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
