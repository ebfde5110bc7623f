"""One draw of the imputation model's parameters for each imputation, by any method."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import cholesky, solve_triangular

from votelab._core.arrays import Floats, Ints
from votelab._core.parallel import progress_bar
from votelab.multiparty._distribution import (
    HIGHEST_NU,
    LOWEST_NU,
    draw_precisions,
    t_log_density,
)
from votelab.multiparty._imputation._constraint import Constraint, GibbsSampler, draw
from votelab.multiparty._imputation._data import Variables
from votelab.multiparty._imputation._likelihood import (
    ECME,
    IncompleteData,
    Model,
    identified,
    unsupported,
)


class Draws(NamedTuple):
    method: str
    models: list[Model]
    centre: Model  # the estimate that they vary around
    ess: float
    note: str
    converged: bool
    warnings: list[str]
    chain: pd.DataFrame | None = None
    burn_in: int = 0
    spacing: int = 1


_GRID = 12
_OFTEN = 0.2  # a column that is loose in this share of the rows slows the plain chain


class DataAugmentation:
    """Iterating over it gives one model after another, without end."""

    def __init__(
        self,
        gaps: IncompleteData,
        problem: ECME,
        start: Model,
        constraint: Constraint,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self.start, self._constraint, self._rng = problem, start, constraint, rng
        below, stood = constraint.below, constraint.districts.stood
        bound = below | stood & below.any(axis=1, keepdims=True)
        if constraint.check is None:
            logs = gaps.anchored.copy()
            logs[gaps.open] = gaps.conditional(start).centre
        else:
            bound = bound | ~constraint.districts.full[:, None]
            logs = draw(gaps, [start], constraint, rng).logs[0]
        # A row of which nothing is known would only slow the chain down.
        rows = np.flatnonzero((gaps.sizes > 0) | bound.any(axis=1))
        self.gaps, self._logs = gaps.take(rows), logs[rows]
        self._districts = rows[self.gaps.open]
        free = np.isnan(self.gaps.values)
        self._sweeper = GibbsSampler(
            free[self.gaps.open], stood[self._districts], below[self._districts]
        )
        self._logs[self.gaps.open] = self._sweeper.inside(self._logs[self.gaps.open])
        # Gaps on which the constraint has no hold.
        self._loose = free & ~np.pad(bound[rows], ((0, 0), (0, free.shape[1] - stood.shape[1])))
        self._moves = np.zeros(len(self._districts))
        self.independent = not len(self._districts) and np.isinf(start.nu)

    def __iter__(self) -> Iterator[Model]:
        gaps, logs, rng, model = self.gaps, self._logs, self._rng, self.start
        if self._problem.fixed_nu is None:  # its last digits would stay in every later grid
            model = model._replace(nu=round(model.nu, 2))
        size, often = len(model.scatter), np.flatnonzero(self._loose.mean(axis=0) > _OFTEN)
        while True:
            centre = gaps.predictors @ (model.coefficients @ gaps.embedding.T)
            precision, errors, nu = gaps.precision(model.scatter), logs - centre, model.nu
            distance = np.einsum("ij,ij->i", errors @ precision, errors)
            if self._problem.fixed_nu is None:
                nu = _draw_nu(distance, size, nu, rng)
            u = draw_precisions(distance, size, nu, rng)
            if len(gaps.open):
                logs[gaps.open] = self._sweep(gaps.open, centre, precision, u)
            for column in often.tolist():
                self._redraw(column, centre, u)
            model = Model(*self._parameters(model.coefficients, logs - centre, u), nu)
            yield model

    def _sweep(self, rows: Ints, centre: Floats, precision: Floats, u: Floats) -> Floats:
        old = self._logs[rows]
        new = self._sweeper.sweep(old, centre[rows], precision[..., None], u[rows], self._rng)
        passed = self._constraint.checked(new[:, None], self._districts)
        self._moves += passed[:, 0]
        return np.where(passed, new, old)

    def renewals(self) -> float:
        """How often a check has let the slower rows move. To the chain, a frozen row is data."""
        moves = self._moves[~self._constraint.districts.full[self._districts]]
        return np.quantile(moves, 0.25) if self._constraint.check and len(moves) else np.inf

    def _triangle(self, x: Floats, errors: Floats, u: Floats, contrast: Floats) -> Floats:
        """The R whose R'R holds the weighted sums of products of x and the errors' contrasts.

        Its lower right corner is a root of the residual sums of squares, the ridge included.
        """
        both, k = np.hstack([x, errors @ contrast.T]), x.shape[1]
        sums = (both.T * u) @ both
        sums[k:, k:] += self._problem.ridge * (contrast * self._problem.variances) @ contrast.T
        try:
            return cholesky(sums, check_finite=False)
        except np.linalg.LinAlgError:
            raise unsupported(len(contrast)) from None

    def _spare(self, rows: int) -> float:
        """The posterior's degrees of freedom."""
        ridge, size = self._problem.ridge, len(self.gaps.contrast)
        spare = rows - self.gaps.predictors.shape[1] + (ridge + size + 1 if ridge else 0)
        if spare < size:
            raise unsupported(size)
        return spare

    def _parameters(self, old: Floats, errors: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Regressing the old model's errors, and not the variables, loses no digits."""
        (k, size), rng = old.shape, self._rng
        r = self._triangle(self.gaps.predictors, errors, u, self.gaps.contrast)
        # Bartlett's triangle, whose product with its transpose is a standard Wishart draw.
        bartlett = np.tril(rng.standard_normal((size, size)), -1)
        bartlett += np.diag(np.sqrt(rng.chisquare(self._spare(len(u)) - np.arange(size))))
        root = solve_triangular(bartlett, r[k:, k:], lower=True, check_finite=False)
        noisy = r[:k, k:] + rng.standard_normal((k, size)) @ root
        return old + solve_triangular(r[:k, :k], noisy, check_finite=False), root.T @ root

    def _redraw(self, column: int, centre: Floats, u: Floats) -> None:
        """Draw a column's loose gaps from its regression on all the others, in the other rows.

        That regression is drawn without the gaps, so they cannot hold it back where it was.
        """
        x, errors, rng = self.gaps.predictors, self._logs - centre, self._rng
        loose, n_parties = self._loose[:, column], len(self.gaps.parties.names)
        base = int(column == 0)  # a party other than this column's
        contrast = np.eye(errors.shape[1])
        contrast[:n_parties, base] -= 1
        contrast = contrast[[*(j for j in range(len(contrast)) if j not in (base, column)), column]]
        r = self._triangle(x[~loose], errors[~loose], u[~loose], contrast)
        sd = r[-1, -1] / np.sqrt(rng.chisquare(self._spare((~loose).sum())))
        noisy = r[:-1, -1] + sd * rng.standard_normal(len(r) - 1)
        slopes = solve_triangular(r[:-1, :-1], noisy, check_finite=False)
        now = np.hstack([x[loose], errors[loose] @ contrast.T])
        new = now[:, :-1] @ slopes + sd * rng.standard_normal(len(now)) / np.sqrt(u[loose])
        self._logs[loose, column] += new - now[:, -1]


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


_SHORTEST, _GROWTH = 200, 1.25
_FEWEST, _MOST = 20, 100  # effective draws to ask for, which are otherwise two an imputation


def run(chain: DataAugmentation, variables: Variables, m: int, max_iter: int) -> Draws:
    """Lengthen the chain until its last three quarters are worth enough independent draws."""
    draws, watched = iter(chain), identified(chain.gaps)
    if chain.independent:
        models = list(islice(draws, m))
        note = "Parameters were drawn from their exact posterior, which here needs no chain."
        series = _series(models, variables, watched)
        return Draws("augment", models, chain.start, m, note, True, [], series)

    needed, models = np.clip(2 * m, _FEWEST, _MOST), []
    length = max(min(_SHORTEST, max_iter), 4 * m // 3 + 2)
    with progress_bar(None, "Data augmentation") as bar:
        while True:
            for model in islice(draws, length - len(models)):
                models.append(model)
                bar.update()
            series, burn_in = _series(models, variables, watched), length // 4
            ess = effective_draws(series.to_numpy()[burn_in:])
            # A row's moves come at random, so two make an effective draw, after the burn-in.
            allowed = 0.75 * chain.renewals() / 2
            frozen, ess = allowed < ess.min(), np.minimum(ess, allowed)
            if ess.min() >= needed or length >= max_iter:
                break
            length = min(int(_GROWTH * length), max_iter)

    spacing, mixed = (length - burn_in) // m, bool(ess.min() >= needed)
    note = (
        f"Parameters were drawn by data augmentation: {length:,} iterations, with a burn-in of "
        f"{burn_in:,} and a spacing of {spacing:,}. The slowest parameter has "
        f"{int(ess.min())} effective draws."
    )
    slowest = "check refuses most moves, so it" if frozen else repr(series.columns[ess.argmin()])
    remedy = "loosen the check" if frozen else "use fewer covariates or parties"
    warning = (
        f"The chain has not mixed: {slowest} has {int(ess.min())} effective draws and needs "
        f"{needed}, so the standard errors may be too small. Raise max_iter, or {remedy}."
    )
    chosen, centre = models[::-spacing][:m], average(models[burn_in:])
    warnings = [] if mixed else [warning]
    return Draws(
        "augment", chosen, centre, float(ess.min()), note, mixed, warnings, series, burn_in, spacing
    )


def average(models: list[Model]) -> Model:
    """The posterior's centre. The scatter and nu are skewed, so we average their inverses."""
    coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
    precision = np.linalg.inv(scatter).mean(axis=0)
    typical = nu[0] if (nu == nu[0]).all() else 1 / np.mean(1 / nu)
    return Model(coefficients.mean(axis=0), np.linalg.inv(precision), float(typical))


def _series(models: list[Model], variables: Variables, watched: np.ndarray) -> pd.DataFrame:
    """Every coefficient, the ``watched`` entries of the scatter, and 1 / nu."""
    coefficients, scatter, nu = map(np.array, zip(*models, strict=True))
    named, names = (variables.basis @ coefficients).mT.reshape(len(nu), -1), variables.names
    labels = [f"{name}: {term}" for name in names for term in variables.predictor_names]
    labels += [f"scatter: {names[j]}, {names[k]}" for j, k in np.argwhere(watched)]
    values = np.column_stack([named, scatter[:, watched], 1 / nu])
    return pd.DataFrame(
        values, pd.RangeIndex(1, len(nu) + 1, name="iteration"), [*labels, "1 / nu"]
    )


def effective_draws(series: Floats) -> Floats:
    """Each column's, by the refresher's rule: add autocorrelations until one is negative."""
    n, moving = len(series), np.ptp(series, axis=0) > 0
    centred, padded = series[:, moving] - series[:, moving].mean(axis=0), next_fast_len(2 * n)
    # The Fourier transform gives the sums of products at every lag at once.
    sums = irfft(np.abs(rfft(centred, padded, axis=0)) ** 2, padded, axis=0)[:n]
    rho = sums[1:] / sums[0]
    ess = np.full(len(moving), float(n))
    ess[moving] = n / (1 + 2 * (rho * np.logical_and.accumulate(rho > 0)).sum(axis=0))
    return ess
