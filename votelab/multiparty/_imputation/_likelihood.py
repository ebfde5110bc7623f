"""A table with gaps, and the t distribution of each row's gaps given the rest of it.

The chapter "The paper's method" derives that distribution by regression. "Data augmentation" gives
the form used here. A row holds the parties' log votes, then any other variables, and the matrix D
turns it into the variables of the t: log-ratios, then those others. With Q = D' inv(Sigma) D, the
errors e in the gaps g have the scatter inv(Q_gg), and the centre -inv(Q_gg) Q_go e_o.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from votelab._core.arrays import Floats, matvec, unique_rows
from votelab._core.errors import InputError
from votelab._core.notes import some
from votelab._core.numerics import dependent_columns, solver
from votelab.multiparty._data import Districts, Parties
from votelab.multiparty._distribution import (
    mahalanobis,
    nu_score,
    t_draws,
    t_log_density,
    t_weights,
)
from votelab.multiparty._likelihood import NU_RANGE
from votelab.multiparty._optimise import (
    least_squares,
)


class Model(NamedTuple):
    coefficients: Floats  # predictors by variables
    scatter: Floats
    nu: float


class Expectations(NamedTuple):
    errors: Floats  # rows by columns, with each gap at its centre
    left: Floats  # for each kind of open row, the scatter of its gaps, padded with zeros
    distance: Floats  # of what was seen
    log_determinant: Floats  # of its scatter


class IncompleteData:
    """``values`` has NaN for every gap. Only differences between its log votes mean anything."""

    def __init__(self, values: Floats, predictors: Floats, parties: Parties) -> None:
        self.values, self.predictors, self.parties = values, predictors, parties
        n_parties = len(parties.names)
        others = np.eye(values.shape[1] - n_parties)
        self.contrast = block_diag(parties.contrast, others)
        self.embedding = block_diag(parties.embedding, others)
        self.known = ~np.isnan(values)
        self.used = self.known[:, :n_parties].copy()  # the votes that are data
        # Where no vote is seen, one is set to zero, which says nothing of any ratio.
        self.known[~self.used.any(axis=1), 0] = True
        self.anchored = np.nan_to_num(values)
        self.sizes = self.known.sum(axis=1) - 1  # the number of variables seen
        self.open = np.flatnonzero(~self.known.all(axis=1))
        kinds, self.kind_of = unique_rows(~self.known[self.open])
        self._squares = kinds[:, :, None] & kinds[:, None, :]

    def take(self, rows: np.ndarray) -> "IncompleteData":
        return IncompleteData(self.values[rows], self.predictors[rows], self.parties)

    def precision(self, scatter: Floats) -> Floats:
        """The matrix Q."""
        return self.contrast.T @ np.linalg.inv(scatter) @ self.contrast

    def given(self, mean: Floats, scatter: Floats) -> Expectations:
        """``mean`` is rows by variables. Both arguments may have a leading axis of models."""
        errors = (self.anchored - mean @ self.embedding.T) * self.known
        left = np.zeros((*scatter.shape[:-2], *self._squares.shape))
        log_determinant = np.zeros(errors.shape[:-1])
        if len(self.open):
            precision = self.precision(scatter)
            # Padding Q_gg with the identity lets NumPy invert every kind's at once.
            padded = np.where(self._squares, precision[..., None, :, :], np.eye(errors.shape[-1]))
            left = self._squares * np.linalg.inv(padded)
            pull = errors[..., self.open, :] @ precision
            errors[..., self.open, :] -= matvec(left[..., self.kind_of, :, :], pull)
            log_determinant[..., self.open] = np.linalg.slogdet(padded)[1][..., self.kind_of]
        # A row whose gaps are at their centre is just as far out as its seen part.
        distance, whole = mahalanobis(errors @ self.contrast.T, scatter)
        return Expectations(errors, left, distance, log_determinant + whole[..., None])

    def total_left(self, given: Expectations, counts: Floats) -> Floats:
        """The sum of the scatter left in the rows' variables, each taken ``counts`` times."""
        each = np.bincount(self.kind_of, counts[self.open], len(given.left))
        return self.contrast @ np.tensordot(each, given.left, 1) @ self.contrast.T

    def conditional(self, model: Model) -> "ConditionalT":
        """The distribution of the open rows."""
        mean = self.predictors @ model.coefficients
        given = self.given(mean, model.scatter)
        known = np.eye(self.values.shape[1]) * ~self._squares
        factor = self._squares * np.linalg.cholesky(given.left + known)
        stretch = t_weights(given.distance, self.sizes, model.nu)[self.open] ** -0.5
        centre = np.where(self.known, self.anchored, mean @ self.embedding.T + given.errors)
        factor = stretch[:, None, None] * factor[self.kind_of]
        return ConditionalT(centre[self.open], factor, model.nu + self.sizes[self.open])


class ConditionalT(NamedTuple):
    """A multivariate t of its own for each row."""

    centre: Floats
    factor: Floats  # rows by columns by columns: a Cholesky factor, padded with zeros
    nu: Floats

    def sample(self, draws: int, rng: np.random.Generator, rows: np.ndarray) -> Floats:
        """Those rows by draws by columns."""
        shape = (len(rows), draws, self.centre.shape[1])
        errors = t_draws(self.nu[rows, None, None], shape, rng)
        return self.centre[rows, None] + errors @ self.factor[rows].mT


class Ascent(NamedTuple):
    model: Model
    trace: list[float]  # the observed-data log-likelihood, plus the ridge prior
    converged: bool


class _State(NamedTuple):
    model: Model
    given: Expectations
    value: float


def unsupported(size: int) -> InputError:
    return InputError(
        f"The data cannot support {size} variables: their scatter matrix became singular. Raise "
        "ridge=, or use fewer parties or covariates."
    )


class ECME:
    """The prior is ``ridge`` more rows, whose columns are unrelated and have these variances."""

    def __init__(
        self, gaps: IncompleteData, variances: Floats, nu: float | None, ridge: float
    ) -> None:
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

    def maximise(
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
                    state = self._squarem(recent, state, counts) if len(trace) > 4 else state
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
        loglik = t_log_density(given.distance, given.log_determinant, self._sizes, model.nu)
        return _State(model, given, float(counts @ loglik + self.log_prior(model.scatter)))

    def _step(self, state: _State, counts: Floats) -> _State:
        """Weighted least squares on the filled-in rows, and then nu."""
        (model, given, _), x = state, self.gaps.predictors
        root = np.sqrt(counts * t_weights(given.distance, self._sizes, model.nu))[:, None]
        errors = root * (given.errors @ self.gaps.contrast.T)
        change = solver(root * x) @ errors
        errors -= root * x @ change
        squares = errors.T @ errors + self.gaps.total_left(given, counts)
        scatter = (squares + self.ridge * self.unrelated) / (counts.sum() + self.ridge)
        new = Model(model.coefficients + change, (scatter + scatter.T) / 2, model.nu)
        return self._state(new, counts)

    def _squarem(self, recent: list[Model], state: _State, counts: Floats) -> _State:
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
            return float(counts @ nu_score(distance, self._sizes, 2 + np.exp(free)))

        low, high = NU_RANGE
        best = (
            low
            if slope(low) <= 0
            else high
            if slope(high) >= 0
            else brentq(slope, low, high, xtol=1e-6)
        )
        return float(2 + np.exp(best))


_MOST_LISTED = 6


def first_guess(
    gaps: IncompleteData,
    districts: Districts,
    names: list[str],
    nu: float | None,
    ridge: float | None,
) -> tuple[ECME, Model]:
    """Least squares for each variable, with unrelated errors."""
    x, n_parties = gaps.predictors, len(districts.parties.names)
    coefficients, centred = least_squares(districts, gaps.used, [x] * (n_parties - 1))
    slopes = list(coefficients.reshape(n_parties - 1, -1))
    for column in gaps.values.T[n_parties:]:
        slopes.append(solver(x[~np.isnan(column)]) @ column[~np.isnan(column)])
    errors = gaps.values - x @ np.column_stack(slopes) @ gaps.embedding.T
    for name, y, error in zip(
        names, _seen(gaps, gaps.values).T, _seen(gaps, errors).T, strict=True
    ):
        known = ~np.isnan(y)
        if known.sum() > x.shape[1] and not error[known].std() > 1e-8 * max(y[known].std(), 1e-4):
            raise InputError(
                f"{name!r} is fixed exactly by the covariates, in the {known.sum()} rows where it "
                "is known. Leave it out, or use fewer covariates."
            )
    if ridge is None:
        ridge = _default_ridge(gaps, errors)
    elif ridge < 1 and has_flat_likelihood(gaps, districts):
        raise InputError(f"{unidentified(gaps)[0]} So ridge must be at least 1. Leave it unset.")
    problem = ECME(gaps, _variances(centred, gaps.used, errors[:, n_parties:]), nu, ridge)
    return problem, Model(np.column_stack(slopes), problem.unrelated, nu or 8.0)


def _seen(gaps: IncompleteData, columns: Floats) -> Floats:
    """The t's variables, with NaN for any that involves a gap."""
    unseen = np.isnan(columns) @ np.abs(gaps.contrast.T) > 0
    return np.where(unseen, np.nan, np.nan_to_num(columns) @ gaps.contrast.T)


def _variances(centred: Floats, used: np.ndarray, others: Floats) -> Floats:
    """A party's error is measured from its district's average, which takes up one q-th of it."""
    q = np.maximum(used.sum(axis=1, keepdims=True), 2)  # a row with no votes has no errors
    parties = (centred**2 * q / (q - 1)).sum(axis=0) / used.sum(axis=0)
    return np.concatenate([parties, np.nanmean(others**2, axis=0)])


def _default_ridge(gaps: IncompleteData, errors: Floats) -> float:
    scarce = _scarce(gaps)
    if scarce.any() and not scarce.all():
        # With less, a party seen a few times seems to be explained by the others, and its intervals
        # are too narrow.
        return float(len(gaps.contrast))
    complete = errors[~np.isnan(errors).any(axis=1)] @ gaps.contrast.T
    size = len(gaps.contrast)
    spare = len(complete) - gaps.predictors.shape[1] - size
    return float(spare < 2 * size or bool(dependent_columns(complete)))


def _enough(gaps: IncompleteData) -> int:
    """The rows that it takes to regress one variable on all the others."""
    return gaps.predictors.shape[1] + gaps.values.shape[1]


def _scarce(gaps: IncompleteData) -> np.ndarray:
    return gaps.used.sum(axis=0) < _enough(gaps)


def identified(gaps: IncompleteData) -> np.ndarray:
    """The entries of the scatter's upper triangle whose two variables are often seen together."""
    seen = 1.0 * ~np.isnan(_seen(gaps, gaps.values))
    return np.triu(seen.T @ seen >= min(_enough(gaps), gaps.sizes.astype(bool).sum()))


def has_flat_likelihood(gaps: IncompleteData, districts: Districts) -> bool:
    """Whether ratios are kept among parties of which the data say too little."""
    return bool(gaps.used[~districts.full].any() and unidentified(gaps))


def unidentified(gaps: IncompleteData) -> list[str]:
    """What the data cannot identify."""
    names, enough = gaps.parties.names, _enough(gaps)
    together, found = gaps.used.T.astype(int) @ gaps.used, []
    scarce = _scarce(gaps)
    seldom = (together < enough) & ~scarce & ~scarce[:, None]
    for pairs, how_often in ((together == 0, "never"), (seldom & (together > 0), "seldom")):
        listed = [f"{names[j]!r} and {names[k]!r}" for j, k in np.argwhere(np.triu(pairs, 1))]
        if listed:
            more = len(listed) - _MOST_LISTED
            found.append(
                f"The data cannot identify how the errors of these parties are related, since "
                f"their votes are {how_often} used together: {'; '.join(listed[:_MOST_LISTED])}"
                f"{f'; and {more} more pairs' * (more > 0)}. Whatever involves both in one "
                "district is a guess, and no standard error shows it."
            )
    if scarce.any():
        listed = [name for name, few in zip(names, scarce, strict=True) if few]
        found.append(
            f"The data cannot identify how these parties move with all the others, since their "
            f"votes are used in fewer than {enough} districts: {some(listed, 13)}. The prior "
            "supplies what is lacking."
        )
    return found
