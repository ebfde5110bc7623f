"""Data augmentation: a Markov chain for the imputation model's posterior, under the constraint.

The prior is flat in the coefficients and in 1 / nu. The scatter has Jeffreys's prior, or with a
ridge an inverse Wishart. Each iteration draws, given all the rest:

1. nu, with the rows' precisions integrated out;
2. each row's precision u;
3. the missing values, by one sweep of the Gibbs sampler in ``_constraint``; and a column that
   is often missing, and unconstrained, afresh from its regression on the others;
4. the scatter from its inverse Wishart, and then the coefficients from their normal.

:func:`run_chain` goes on until the chain has mixed, and takes evenly spaced draws from it. The
chapter "Data augmentation" derives each step.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import cholesky, solve_triangular

from votelab._core.arrays import Floats, Ints
from votelab._core.errors import ConvergenceWarning
from votelab._core.notes import Notes
from votelab._core.parallel import progress_bar
from votelab.multiparty._distribution import (
    HIGHEST_NU,
    LOWEST_NU,
    Parameters,
    draw_precisions,
    t_log_density,
)
from votelab.multiparty._imputation._constraint import Constraint, GibbsSampler
from votelab.multiparty._imputation._data import Variables
from votelab.multiparty._imputation._likelihood import ECME, singular

_GRID = 12
_OFTEN = 0.2  # a column that is unconstrained in this share of the rows slows the plain chain
_SHORTEST, _GROWTH = 200, 1.25
_FEWEST, _MOST = 20, 100  # effective draws to ask for, which are otherwise two an imputation


class ParameterDraws(NamedTuple):
    """One draw of the imputation model's parameters for each imputation, by any method."""

    method: str
    models: list[Parameters]
    centre: Parameters  # the estimate that they vary around
    ess: float
    converged: bool
    chain: pd.DataFrame | None = None
    burn_in: int = 0
    spacing: int = 1


class DataAugmentation:
    """The chain. Iterating over it gives one draw of the parameters after another, without end."""

    def __init__(
        self, constraint: Constraint, ecme: ECME, start: Parameters, rng: np.random.Generator
    ) -> None:
        self._ecme, self.start, self._constraint, self._rng = ecme, start, constraint, rng
        data, districts = constraint.data, constraint.districts
        below, stood = districts.below, districts.stood
        constrained = below | stood & below.any(axis=1, keepdims=True)
        if constraint.check is None:
            logs = data.anchored.copy()
            logs[data.incomplete] = data.conditional(start).centre
        else:
            constrained = constrained | ~districts.full[:, None]
            logs = constraint.draw([start], rng).logs[0]
        # A row of which nothing is known would only slow the chain down.
        rows = np.flatnonzero((data.sizes > 0) | constrained.any(axis=1))
        self.data, self._logs = data.take(rows), logs[rows]
        incomplete, free = self.data.incomplete, np.isnan(self.data.values)
        self._districts = rows[incomplete]
        self._sampler = GibbsSampler(free[incomplete], districts, self._districts)
        self._logs[incomplete] = self._sampler.inside(self._logs[incomplete])
        self._unconstrained = free.copy()  # missing values on which the constraint has no hold
        self._unconstrained[:, : stood.shape[1]] &= ~constrained[rows]
        self._moves = np.zeros(len(self._districts))
        self.independent = not len(self._districts) and np.isinf(start.nu)

    def __iter__(self) -> Iterator[Parameters]:
        data, logs, rng, model = self.data, self._logs, self._rng, self.start
        if self._ecme.fixed_nu is None:  # its last digits would stay in every later grid
            model = model._replace(nu=round(model.nu, 2))
        size, often = len(model.scatter), np.flatnonzero(self._unconstrained.mean(axis=0) > _OFTEN)
        while True:
            centre = data.predictors @ (model.coefficients @ data.embedding.T)
            precision, errors, nu = data.precision(model.scatter), logs - centre, model.nu
            distance = np.einsum("ij,ij->i", errors @ precision, errors)
            if self._ecme.fixed_nu is None:
                nu = _draw_nu(distance, size, nu, rng)
            u = draw_precisions(distance, size, nu, rng)
            if len(data.incomplete):
                logs[data.incomplete] = self._sweep(data.incomplete, centre, precision, u)
            for column in often.tolist():
                self._redraw(column, centre, u)
            model = Parameters(*self._parameters(model.coefficients, logs - centre, u), nu)
            yield model

    def _sweep(self, rows: Ints, centre: Floats, precision: Floats, u: Floats) -> Floats:
        """Return new missing values. A row keeps its old ones if the user's check rejects them."""
        old = self._logs[rows]
        new = self._sampler.sweep(old, centre[rows], precision[..., None], u[rows], self._rng)
        passed = self._constraint.checked(new[:, None], self._districts)
        self._moves += passed[:, 0]
        return np.where(passed, new, old)

    def accepted_moves(self) -> float:
        """Count the moves that a check has allowed the slower rows. A frozen row acts as data."""
        moves = self._moves[~self._constraint.districts.full[self._districts]]
        return np.quantile(moves, 0.25) if self._constraint.check and len(moves) else np.inf

    def _cholesky(self, x: Floats, errors: Floats, u: Floats, contrast: Floats) -> Floats:
        """Return R, such that R'R is the weighted cross-products of x and the errors' contrasts.

        Its lower right corner is a root of the residual sums of squares, the ridge included.
        """
        both, k = np.hstack([x, errors @ contrast.T]), x.shape[1]
        sums = (both.T * u) @ both
        sums[k:, k:] += self._ecme.ridge * (contrast * self._ecme.variances) @ contrast.T
        try:
            return cholesky(sums, check_finite=False)
        except np.linalg.LinAlgError:
            raise singular(len(contrast)) from None

    def _df(self, rows: int) -> float:
        """Return the degrees of freedom of the scatter's posterior."""
        ridge, size = self._ecme.ridge, len(self.data.contrast)
        df = rows - self.data.predictors.shape[1] + (ridge + size + 1 if ridge else 0)
        if df < size:
            raise singular(size)
        return df

    def _parameters(self, old: Floats, errors: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Draw the coefficients and the scatter, given the completed rows and their precisions.

        Regressing the old model's errors, and not the variables, loses no digits.
        """
        (k, size), rng = old.shape, self._rng
        r = self._cholesky(self.data.predictors, errors, u, self.data.contrast)
        # Bartlett's triangle, whose product with its transpose is a standard Wishart draw.
        bartlett = np.tril(rng.standard_normal((size, size)), -1)
        bartlett += np.diag(np.sqrt(rng.chisquare(self._df(len(u)) - np.arange(size))))
        root = solve_triangular(bartlett, r[k:, k:], lower=True, check_finite=False)
        noisy = r[:k, k:] + rng.standard_normal((k, size)) @ root
        return old + solve_triangular(r[:k, :k], noisy, check_finite=False), root.T @ root

    def _redraw(self, column: int, centre: Floats, u: Floats) -> None:
        """Draw a column's unconstrained missing values from its regression on the other columns.

        That regression is drawn from the other rows, so these values cannot hold it where it was.
        """
        x, errors, rng = self.data.predictors, self._logs - centre, self._rng
        rows, n_parties = self._unconstrained[:, column], len(self.data.parties.names)
        base = int(column == 0)  # a party other than this column's
        contrast = np.eye(errors.shape[1])
        contrast[:n_parties, base] -= 1
        contrast = contrast[[*(j for j in range(len(contrast)) if j not in (base, column)), column]]
        r = self._cholesky(x[~rows], errors[~rows], u[~rows], contrast)
        sd = r[-1, -1] / np.sqrt(rng.chisquare(self._df((~rows).sum())))
        noisy = r[:-1, -1] + sd * rng.standard_normal(len(r) - 1)
        slopes = solve_triangular(r[:-1, :-1], noisy, check_finite=False)
        current = np.hstack([x[rows], errors[rows] @ contrast.T])
        new = current[:, :-1] @ slopes + sd * rng.standard_normal(len(current)) / np.sqrt(u[rows])
        self._logs[rows, column] += new - current[:, -1]


def _draw_nu(distance: Floats, size: int, nu: float, rng: np.random.Generator) -> float:
    """Pick a point of a grid in 1 / nu, by its likelihood.

    The present value has a random place in the grid, so the move is exact however coarse that is.
    """
    step = rng.uniform(0.2, 1) / np.sqrt(len(distance) * size)
    grid = 1 / nu + step * (np.arange(_GRID) - rng.integers(_GRID))
    allowed = (grid > 1 / HIGHEST_NU) & (grid < 1 / LOWEST_NU) | (grid == 1 / nu)
    nus = 1 / grid[allowed]
    loglik = t_log_density(distance, 0, size, nus[:, None]).sum(axis=1)
    return float(nus[np.argmax(loglik + rng.gumbel(size=len(nus)))])


def run_chain(
    chain: DataAugmentation, variables: Variables, m: int, max_iter: int, notes: Notes
) -> ParameterDraws:
    """Lengthen the chain until its last three quarters are worth enough independent draws."""
    draws, data = iter(chain), chain.data
    # An entry of the scatter whose variables are seldom observed together would never mix.
    observed = 1.0 * ~np.isnan(data.to_variables(data.values))
    watched = np.triu(observed.T @ observed >= min(data.needed, np.count_nonzero(data.sizes)))
    if chain.independent:
        models = list(islice(draws, m))
        notes.add("Parameters were drawn from their exact posterior, which here needs no chain.")
        series = _series(models, variables, watched)
        return ParameterDraws("augment", models, chain.start, m, True, series)

    needed, models = np.clip(2 * m, _FEWEST, _MOST), []
    length = max(min(_SHORTEST, max_iter), 4 * m // 3 + 2)
    with progress_bar(None, "Data augmentation") as bar:
        while True:
            for model in islice(draws, length - len(models)):
                models.append(model)
                bar.update()
            series, burn_in = _series(models, variables, watched), length // 4
            ess = effective_sample_size(series.to_numpy()[burn_in:])
            # A row's moves come at random, so two make an effective draw, after the burn-in.
            allowed = 0.75 * chain.accepted_moves() / 2
            frozen, ess = allowed < ess.min(), np.minimum(ess, allowed)
            if ess.min() >= needed or length >= max_iter:
                break
            length = min(int(_GROWTH * length), max_iter)

    spacing, fewest = (length - burn_in) // m, float(ess.min())
    notes.add(
        f"Parameters were drawn by data augmentation: {length:,} iterations, with a burn-in of "
        f"{burn_in:,} and a spacing of {spacing:,}. The slowest parameter has "
        f"{int(fewest)} effective draws."
    )
    if not (mixed := bool(fewest >= needed)):
        slowest, remedy = repr(series.columns[ess.argmin()]), "use fewer covariates or parties"
        if frozen:
            slowest, remedy = "check refuses most moves, so it", "loosen the check"
        notes.add(
            f"The chain has not mixed: {slowest} has {int(fewest)} effective draws and needs "
            f"{needed}, so the standard errors may be too small. Raise max_iter, or {remedy}.",
            ConvergenceWarning,
        )
    chosen, centre = models[::-spacing][:m], average(models[burn_in:])
    return ParameterDraws("augment", chosen, centre, fewest, mixed, series, burn_in, spacing)


def average(models: list[Parameters]) -> Parameters:
    """Return the posterior's centre. The scatter and nu are skewed, so average their inverses."""
    coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
    precision = np.linalg.inv(scatter).mean(axis=0)
    typical = nu[0] if (nu == nu[0]).all() else 1 / np.mean(1 / nu)
    return Parameters(coefficients.mean(axis=0), np.linalg.inv(precision), float(typical))


def _series(models: list[Parameters], variables: Variables, watched: np.ndarray) -> pd.DataFrame:
    """Tabulate every coefficient, the ``watched`` entries of the scatter, and 1 / nu."""
    coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
    reported, names = (variables.basis @ coefficients).mT.reshape(len(nu), -1), variables.names
    labels = [f"{name}: {term}" for name in names for term in variables.predictor_names]
    labels += [f"scatter: {names[j]}, {names[k]}" for j, k in np.argwhere(watched)]
    values = np.column_stack([reported, scatter[:, watched], 1 / nu])
    iterations = pd.RangeIndex(1, len(nu) + 1, name="iteration")
    return pd.DataFrame(values, iterations, [*labels, "1 / nu"])


def effective_sample_size(series: Floats) -> Floats:
    """Return each column's effective sample size, adding autocorrelations until one is negative."""
    n, moving = len(series), np.ptp(series, axis=0) > 0
    centred, padded = series[:, moving] - series[:, moving].mean(axis=0), next_fast_len(2 * n)
    # The Fourier transform gives the sums of products at every lag at once.
    sums = irfft(np.abs(rfft(centred, padded, axis=0)) ** 2, padded, axis=0)[:n]
    rho = sums[1:] / sums[0]
    ess = np.full(len(moving), float(n))
    ess[moving] = n / (1 + 2 * (rho * np.logical_and.accumulate(rho > 0)).sum(axis=0))
    return ess
