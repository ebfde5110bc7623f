"""The multivariate t with missing values: their conditional distribution, and ECME.

A row holds the parties' log votes, then any other variables, and the matrix D (``contrast``) turns
it into the variables of the t: log-ratios, then those others. With Q = D' inv(Sigma) D, the errors
e of the missing columns m, given the observed ones o, have the scatter inv(Q_mm) and the centre
-inv(Q_mm) Q_mo e_o. The chapter "The paper's method" derives that distribution by regression, and
ECME from it. "Data augmentation" gives the form used here.

ECME finds the maximum likelihood estimate, without the constraint. Its E-step puts each missing
value at its centre, and gives each row a weight, which is small for an outlier. Its M-step is
weighted least squares. Then nu maximises the likelihood of what was observed.

Here ``Parameters.coefficients`` is a matrix of predictors by variables.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from votelab._core.arrays import Floats, matvec, unique_rows
from votelab._core.errors import InputError
from votelab._core.numerics import dependent_columns, solver
from votelab.multiparty._checks import Overlap
from votelab.multiparty._data import Parties
from votelab.multiparty._distribution import (
    Parameters,
    mahalanobis,
    nu_score,
    t_draws,
    t_log_density,
    t_weights,
)
from votelab.multiparty._imputation._data import Variables
from votelab.multiparty._likelihood import NU_RANGE, Block, Terms, density_terms
from votelab.multiparty._optimise import least_squares


class Expectations(NamedTuple):
    """What the observed values imply under one set of parameters: the E-step."""

    errors: Floats  # rows by columns, with each missing value at its centre
    scatter: Floats  # of the missing values, for each pattern of them, padded with zeros
    distance: Floats  # of what was observed
    log_determinant: Floats  # of its scatter


class IncompleteData:
    """Rows of ``values`` with NaN where missing. Only differences between log votes mean anything.

    ``incomplete`` lists the rows with a missing value, and ``sizes`` counts each row's observed
    variables. It takes ``needed`` rows to regress one variable on all the others.
    """

    def __init__(self, values: Floats, predictors: Floats, parties: Parties) -> None:
        self.values, self.predictors, self.parties = values, predictors, parties
        n_parties = len(parties.names)
        others = np.eye(values.shape[1] - n_parties)
        self.contrast = block_diag(parties.contrast, others)
        self.embedding = block_diag(parties.embedding, others)
        self.known = ~np.isnan(values)
        # Where no vote is seen, one is set to zero, which says nothing of any ratio.
        self.known[~self.known[:, :n_parties].any(axis=1), 0] = True
        self.anchored = np.nan_to_num(values)
        self.sizes = self.known.sum(axis=1) - 1
        self.needed = predictors.shape[1] + values.shape[1]
        self.incomplete = np.flatnonzero(~self.known.all(axis=1))
        patterns, self.pattern_of = unique_rows(~self.known[self.incomplete])
        self._missing_pairs = patterns[:, :, None] & patterns[:, None, :]

    def take(self, rows: np.ndarray) -> "IncompleteData":
        """Return these rows."""
        return IncompleteData(self.values[rows], self.predictors[rows], self.parties)

    def to_variables(self, columns: Floats) -> Floats:
        """Turn columns into the t's variables, with NaN for any that involves a missing value."""
        unknown = np.isnan(columns) @ np.abs(self.contrast.T) > 0
        return np.where(unknown, np.nan, np.nan_to_num(columns) @ self.contrast.T)

    def precision(self, scatter: Floats) -> Floats:
        """Return the matrix Q."""
        return self.contrast.T @ np.linalg.inv(scatter) @ self.contrast

    def given(self, mean: Floats, scatter: Floats) -> Expectations:
        """Condition on what was observed. Both arguments may have a leading axis of models."""
        errors, size = (self.anchored - mean @ self.embedding.T) * self.known, len(self.embedding)
        conditional = np.zeros((*scatter.shape[:-2], *self._missing_pairs.shape))
        log_determinant = np.zeros(errors.shape[:-1])
        if len(rows := self.incomplete):
            precision = self.precision(scatter)
            # Padding Q_mm with the identity lets NumPy invert every pattern's at once.
            padded = np.where(self._missing_pairs, precision[..., None, :, :], np.eye(size))
            conditional = self._missing_pairs * np.linalg.inv(padded)
            gradient = errors[..., rows, :] @ precision
            errors[..., rows, :] -= matvec(conditional[..., self.pattern_of, :, :], gradient)
            log_determinant[..., rows] = np.linalg.slogdet(padded)[1][..., self.pattern_of]
        # A row whose missing values are at their centre is just as far out as its observed part.
        distance, whole = mahalanobis(errors @ self.contrast.T, scatter)
        return Expectations(errors, conditional, distance, log_determinant + whole[..., None])

    def missing_scatter(self, given: Expectations, counts: Floats) -> Floats:
        """Sum the conditional scatter of the rows' variables, each taken ``counts`` times."""
        each = np.bincount(self.pattern_of, counts[self.incomplete], len(given.scatter))
        return self.contrast @ np.tensordot(each, given.scatter, 1) @ self.contrast.T

    def conditional(self, model: Parameters) -> "ConditionalT":
        """Return the distribution of the incomplete rows, given their observed values."""
        mean = self.predictors @ model.coefficients
        given = self.given(mean, model.scatter)
        known = np.eye(self.values.shape[1]) * ~self._missing_pairs
        factor = self._missing_pairs * np.linalg.cholesky(given.scatter + known)
        stretch = t_weights(given.distance, self.sizes, model.nu)[self.incomplete] ** -0.5
        centre = np.where(self.known, self.anchored, mean @ self.embedding.T + given.errors)
        factor = stretch[:, None, None] * factor[self.pattern_of]
        return ConditionalT(centre[self.incomplete], factor, model.nu + self.sizes[self.incomplete])


class ConditionalT(NamedTuple):
    """A multivariate t of its own for each row."""

    centre: Floats
    factor: Floats  # rows by columns by columns: a Cholesky factor, padded with zeros
    nu: Floats

    def sample(self, draws: int, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        """Return draws for some rows, as rows by draws by columns."""
        shape = (len(rows), draws, self.centre.shape[1])
        errors = t_draws(self.nu[rows, None, None], shape, rng)
        return self.centre[rows, None] + errors @ self.factor[rows].mT


class OptimizeResult(NamedTuple):
    """Where ECME ended."""

    model: Parameters
    trace: list[float]  # the observed-data log-likelihood, plus the ridge prior
    converged: bool


class _State(NamedTuple):
    model: Parameters
    given: Expectations
    value: float


def singular(size: int) -> InputError:
    """Return the error for a scatter matrix that has become singular."""
    return InputError(
        f"The data cannot support {size} variables: their scatter matrix became singular. Raise "
        "ridge=, or use fewer parties or covariates."
    )


class ECME:
    """The ECME algorithm, with a prior of ``ridge`` rows of unrelated columns and ``variances``."""

    def __init__(
        self, data: IncompleteData, variances: Floats, nu: float | None, ridge: float
    ) -> None:
        # Rows with nothing observed would only slow the algorithm down.
        self.data = data if data.sizes.all() else data.take(data.sizes > 0)
        self.variances, self.fixed_nu, self.ridge = variances, nu, ridge
        self.unrelated = (data.contrast * variances) @ data.contrast.T
        self._sizes = self.data.sizes if len(self.data.incomplete) else len(data.contrast)

    def log_prior(self, scatter: Floats) -> Floats | float:
        """Return the log density of the ridge prior, up to a constant."""
        if not self.ridge:
            return 0.0
        spread = (np.linalg.inv(scatter) * self.unrelated).sum(axis=(-2, -1))
        return -self.ridge * (np.linalg.slogdet(scatter)[1] + spread) / 2

    def maximise(
        self, model: Parameters, max_iter: int, counts: Floats | None = None, tol: float = 1e-7
    ) -> OptimizeResult:
        """Maximise the likelihood in which each row appears ``counts`` times."""
        counts = np.ones(len(self.data.values)) if counts is None else counts
        try:
            state = self._state(model, counts, new_nu=False)
            trace, recent = [state.value], [model]
            while len(trace) <= max_iter:
                state = self._step(state, counts)
                recent.append(state.model)
                if len(recent) == 3:
                    state = self._squarem(recent, state, counts) if len(trace) > 4 else state
                    recent = [state.model]
                trace.append(state.value)
                if len(trace) > 2 and trace[-1] - trace[-3] < tol:
                    return OptimizeResult(state.model, trace, True)
        except np.linalg.LinAlgError:
            raise singular(len(model.scatter)) from None
        return OptimizeResult(state.model, trace, False)

    def _state(self, model: Parameters, counts: Floats, new_nu: bool = True) -> _State:
        """Take the E-step, update nu if it is estimated, and evaluate the log posterior."""
        if (np.diag(model.scatter) < 1e-12 * np.diag(self.unrelated)).any():
            raise np.linalg.LinAlgError
        given = self.data.given(self.data.predictors @ model.coefficients, model.scatter)
        if self.fixed_nu is None and new_nu:
            model = model._replace(nu=self._best_nu(given.distance, counts))
        loglik = t_log_density(given.distance, given.log_determinant, self._sizes, model.nu)
        return _State(model, given, float(counts @ loglik + self.log_prior(model.scatter)))

    def _step(self, state: _State, counts: Floats) -> _State:
        """Take the M-step, which is weighted least squares on the filled-in rows."""
        (model, given, _), x = state, self.data.predictors
        root = np.sqrt(counts * t_weights(given.distance, self._sizes, model.nu))[:, None]
        errors = root * (given.errors @ self.data.contrast.T)
        change = solver(root * x) @ errors
        errors -= root * x @ change
        squares = errors.T @ errors + self.data.missing_scatter(given, counts)
        scatter = (squares + self.ridge * self.unrelated) / (counts.sum() + self.ridge)
        new = Parameters(model.coefficients + change, (scatter + scatter.T) / 2, model.nu)
        return self._state(new, counts)

    def _squarem(self, recent: list[Parameters], state: _State, counts: Floats) -> _State:
        """Extrapolate two steps (SQUAREM), since a rarely observed variable makes EM crawl."""
        a, b, c = (np.vstack([model.coefficients, model.scatter]) for model in recent)
        x, spread = self.data.predictors, np.sqrt(np.diag(self.unrelated))
        first, second, k = b - a, c - 2 * b + a, x.shape[1]
        unit = np.append(np.sqrt(np.mean(x**2, axis=0)), 1 / spread)[:, None] / spread
        ratio = np.linalg.norm(first * unit) / (np.linalg.norm(second * unit) + 1e-300)
        for length in min(ratio, 1e3) / np.array([1, 4]):
            point = a + 2 * length * first + length**2 * second
            if length > 1 and np.linalg.eigvalsh(point[k:]).min() > 0:
                model = Parameters(point[:k], point[k:], state.model.nu)
                far = self._step(self._state(model, counts, new_nu=False), counts)
                if far.value >= state.value:
                    return far
        return state

    def _best_nu(self, distance: Floats, counts: Floats) -> float:
        """Return the nu that maximises the observed-data likelihood. This step makes EM ECME."""

        def slope(free: float) -> float:
            return float(counts @ nu_score(distance, self._sizes, 2 + np.exp(free)))

        low, high = NU_RANGE
        if slope(low) <= 0:
            best = low
        elif slope(high) >= 0:
            best = high
        else:
            best = brentq(slope, low, high, xtol=1e-6)
        return float(2 + np.exp(best))


def initialise(
    data: IncompleteData, variables: Variables, nu: float | None, ridge: float | None
) -> tuple[ECME, Parameters]:
    """Return ECME and its starting values: least squares coefficients, and unrelated errors."""
    districts, nu = variables.districts, variables.model_nu(nu)
    x, used, n_parties = data.predictors, districts.used, len(districts.parties.names)
    coefficients, centred = least_squares(districts, [x] * (n_parties - 1))
    slopes = list(coefficients.reshape(n_parties - 1, -1))
    for column in data.values.T[n_parties:]:
        slopes.append(solver(x[~np.isnan(column)]) @ column[~np.isnan(column)])
    errors = data.values - x @ np.column_stack(slopes) @ data.embedding.T
    observed, residuals = data.to_variables(data.values), data.to_variables(errors)
    for name, y, error in zip(variables.names, observed.T, residuals.T, strict=True):
        known = ~np.isnan(y)
        if known.sum() > x.shape[1] and not error[known].std() > 1e-8 * max(y[known].std(), 1e-4):
            raise InputError(
                f"{name!r} is fixed exactly by the covariates, in the {known.sum()} rows where it "
                "is known. Leave it out, or use fewer covariates."
            )
    if ridge is None:
        ridge = _default_ridge(data, Overlap(districts, data.needed).rare, residuals)
    # A party's error is measured from its district's average, which takes up one q-th of it.
    q = np.maximum(used.sum(axis=1, keepdims=True), 2)  # a row with no votes has no errors
    of_parties = (centred**2 * q / (q - 1)).sum(axis=0) / used.sum(axis=0)
    variances = np.append(of_parties, np.nanmean(errors[:, n_parties:] ** 2, axis=0))
    ecme = ECME(data, variances, nu, ridge)
    return ecme, Parameters(np.column_stack(slopes), ecme.unrelated, nu or 8.0)


def _default_ridge(data: IncompleteData, rare: np.ndarray, residuals: Floats) -> float:
    """Return no ridge unless some party is rare, or few rows are complete."""
    size = len(data.contrast)
    if rare.any() and not rare.all():
        # With less, a party seen a few times seems to be explained by the others, and its intervals
        # are too narrow.
        return float(size)
    complete = residuals[~np.isnan(residuals).any(axis=1)]
    spare = len(complete) - data.predictors.shape[1] - size
    return float(spare < 2 * size or bool(dependent_columns(complete)))


class IncompleteRows(Block):
    """The observed-data likelihood, for EMis. The E-step gives its derivatives."""

    def __init__(self, data: IncompleteData) -> None:
        self.rows, self._data = np.arange(len(data.values)), data

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        *_, distance, log_determinant = self._data.given(mean, scatter)
        return t_log_density(distance, log_determinant, self._data.sizes, nu[:, None]).sum(1)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        data, inverse = self._data, np.linalg.inv(scatter)
        given = data.given(mean, scatter)
        errors, distance = given.errors @ data.contrast.T, given.distance
        terms = density_terms(errors, scatter, nu, distance, given.log_determinant, data.sizes)
        # The missing values vary about their centres, which adds to the expected squares.
        missing = inverse @ data.missing_scatter(given, np.ones(len(mean))) @ inverse
        return terms._replace(by_scatter=terms.by_scatter + missing / 2)
