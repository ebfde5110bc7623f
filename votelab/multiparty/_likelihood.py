"""Equation 10's unbounded parameters for a scatter matrix, for any number of parties.

They are the log scales, then Fisher's z of each partial correlation given the earlier equations.
With two equations, that is the one ordinary correlation.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from votelab._core.arrays import Floats, Ints, matvec
from votelab.multiparty._data import Districts, Parties
from votelab.multiparty._distribution import (
    HIGHEST_NU,
    LOWEST_NU,
    mahalanobis,
    nu_score,
    t_log_density,
    t_weights,
)
from votelab.multiparty._orthants import Integration, Simulator, tightest_first


@cache
def pairs(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size, -1)


def to_scatter(free: np.ndarray, size: int) -> np.ndarray:
    z = np.zeros((*free.shape[:-1], size, size), dtype=free.dtype)
    z[..., *pairs(size)] = free[..., size:]
    unexplained = np.cumprod(1 / np.cosh(z), axis=-1) * np.cosh(z)
    factor = (np.tanh(z) + np.eye(size)) * unexplained * np.exp(free[..., :size, None])
    return factor @ factor.mT


def from_scatter(scatter: Floats) -> Floats:
    scales = np.sqrt(np.diag(scatter))
    factor = np.linalg.cholesky(scatter) / scales[:, None]
    unexplained = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
    below = pairs(len(scatter))
    return np.concatenate([np.log(scales), np.arctanh(factor[below] / unexplained[below])])


def with_derivatives(free: Floats, size: int) -> tuple[Floats, Floats]:
    """The matrix and its derivative by each parameter. A complex step has no rounding error."""
    stepped = to_scatter(free + 1e-30j * np.eye(len(free)), size)
    return stepped[0].real, stepped.imag * 1e30


class Terms(NamedTuple):
    loglik: Floats  # one a row
    by_mean: Floats  # rows by equations
    by_scatter: Floats
    by_nu: float


class Block(ABC):
    rows: Ints
    simulated = False

    @abstractmethod
    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        """The rows' log-likelihoods, and the slopes of their sum."""

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        """That sum for many parameter sets, on the first axis."""
        sets = zip(mean, scatter, nu, strict=True)
        return np.array([self.terms(*each).loglik.sum() for each in sets])


class Observed(Block):
    """Rows in which every log-ratio was seen."""

    def __init__(self, rows: Ints, values: Floats) -> None:
        self.rows, self.values = rows, values[rows]

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        distance, log_determinant = mahalanobis(self.values - mean, scatter)
        size = self.values.shape[1]
        return t_log_density(distance, log_determinant[:, None], size, nu[:, None]).sum(1)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        residuals, size = self.values - mean, len(scatter)
        distance, log_determinant = mahalanobis(residuals, scatter)
        precision = np.linalg.inv(scatter)
        scaled = residuals @ precision
        by_mean = t_weights(distance, size, nu)[:, None] * scaled
        by_scatter = (by_mean.T @ scaled - len(scaled) * precision) / 2
        loglik = t_log_density(distance, log_determinant, size, nu)
        return Terms(loglik, by_mean, by_scatter, nu_score(distance, size, nu).sum())


class Censored(Block):
    """Districts known only to have the parties ``below`` under every party that ``stood``.

    Split by which absent party is largest, or which present one is smallest, whichever gives fewer
    cases. In each case one party is compared with every other, so the region is an orthant. A
    party in neither mask is compared with none. Every row must compare equally many.
    """

    def __init__(
        self, rows: Ints, stood: np.ndarray, below: np.ndarray, parties: Parties, how: Integration
    ) -> None:
        order = parties.canonical
        stood, below, embedding = stood[:, order], below[:, order], parties.embedding[order]
        fewer_stood = stood.sum(axis=1, keepdims=True) < below.sum(axis=1, keepdims=True)
        self.rows, (self._owner, pivot) = rows, np.nonzero(np.where(fewer_stood, stood, below))
        self._first = np.searchsorted(self._owner, np.arange(len(rows)))
        signs = np.where(stood[self._owner], 1.0, -1.0)[..., None]
        contrasts = signs * (embedding - embedding[pivot, None])
        compared = (stood | below)[self._owner] & (np.arange(len(order)) != pivot[:, None])
        self._contrasts = contrasts[compared].reshape(len(pivot), -1, embedding.shape[1])
        ranks = tightest_first(*self._project(how.mean[rows], how.scatter))
        self._contrasts = np.take_along_axis(self._contrasts, ranks, axis=1)
        self._orthants = how.integrator(*self._contrasts.shape[:2])
        self.simulated = isinstance(self._orthants, Simulator)

    def _project(self, mean: Floats, scatter: Floats) -> tuple[Floats, Floats]:
        contrasts = self._contrasts
        return matvec(contrasts, mean[self._owner]), contrasts @ scatter @ contrasts.mT

    def loglik(self, mean: Floats, scatter: Floats, nu: Floats) -> Floats:
        if not isinstance(self._orthants, Simulator):
            return super().loglik(mean, scatter, nu)
        sets = zip(mean, scatter, nu, strict=True)
        log_p = [self._orthants.log_p(*self._project(m, s), df) for m, s, df in sets]
        return np.logaddexp.reduceat(log_p, self._first, axis=1).sum(axis=1)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        log_p, by_limits, by_scatter, by_nu = self._orthants(*self._project(mean, scatter), nu)
        loglik = np.logaddexp.reduceat(log_p, self._first)
        # The slope of the log of a sum is each part's slope, weighted by its share of the sum.
        share = np.exp(log_p - loglik[self._owner])
        weighted = share[:, None, None] * self._contrasts.mT
        by_mean = np.add.reduceat(matvec(weighted, by_limits), self._first)
        return Terms(
            loglik, by_mean, (weighted @ by_scatter @ self._contrasts).sum(0), float(share @ by_nu)
        )


class _Conditional(NamedTuple):
    """Each district's t, conditioned on its seen ratios."""

    distance: Floats
    log_determinant: Floats
    precision: Floats  # of the seen ratios, carried back to the equations: S' (S Sigma S')^-1 S
    pull: Floats  # half the slope of the distance by the district's log-ratios
    unexplained: Floats  # A - G S, the part of the absentees' ratios that the seen ones leave
    limits: Floats  # how far the absentees' centres lie below zero
    spread: Floats  # their scatter, before it is stretched for the distance


class Ratios(Block):
    """Every row must have equally many parties with ``shares``, and equally many ``below``."""

    def __init__(
        self, rows: Ints, shares: Floats, below: np.ndarray, parties: Parties, how: Integration
    ) -> None:
        order = parties.canonical
        shares, below, embedding = shares[:, order], below[:, order], parties.embedding[order]
        smallest = np.where(shares > 0, shares, np.inf).argmin(axis=1)
        seen = (shares > 0) & (np.arange(len(order)) != smallest[:, None])
        contrasts, shape = embedding - embedding[smallest, None], (len(rows), -1, len(order) - 1)
        self.rows, self._seen = rows, contrasts[seen].reshape(shape)
        least = shares[np.arange(len(rows)), smallest]
        self._values = np.log(shares[seen].reshape(len(rows), -1) / least[:, None])
        self._absent = contrasts[below].reshape(len(rows), below[0].sum(), shape[2])
        given = self._given(how.mean[rows], how.scatter)
        ranks = tightest_first(given.limits, given.spread)
        self._absent = np.take_along_axis(self._absent, ranks, axis=1)
        self._orthants = how.integrator(*self._absent.shape[:2])
        self.simulated = isinstance(self._orthants, Simulator)

    def _given(self, mean: Floats, scatter: Floats) -> _Conditional:
        seen, absent = self._seen, self._absent
        residuals, block = self._values - matvec(seen, mean), seen @ scatter @ seen.mT
        log_determinant = 2 * np.log(np.linalg.cholesky(block).diagonal(0, 1, 2)).sum(axis=1)
        inverse = np.linalg.inv(block)
        scaled, precision = matvec(inverse, residuals), seen.mT @ inverse @ seen
        pull = matvec(seen.mT, scaled)
        unexplained = absent - absent @ scatter @ precision
        limits = -matvec(absent, mean + pull @ scatter)
        spread = unexplained @ scatter @ unexplained.mT
        distance = np.vecdot(residuals, scaled)
        return _Conditional(distance, log_determinant, precision, pull, unexplained, limits, spread)

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        given, size = self._given(mean, scatter), self._seen.shape[1]
        weight = t_weights(given.distance, size, nu)
        loglik = t_log_density(given.distance, given.log_determinant, size, nu)
        by_distance, by_nu = -weight / 2, nu_score(given.distance, size, nu).sum()
        by_mean, by_scatter = np.zeros_like(mean), -given.precision.sum(axis=0) / 2
        if self._absent.shape[1]:
            # An outlier among those who stood stretches the absentees' scatter, by 1 / weight.
            stretch = 1 / weight[:, None, None]
            log_p, by_limits, by_spread, by_df = self._orthants(
                given.limits, stretch * given.spread, nu + size
            )
            by_stretch = (by_spread * given.spread).sum(axis=(1, 2))
            loglik += log_p
            by_distance += by_stretch / (nu + size)
            by_nu += by_df.sum() + by_stretch @ (size - given.distance) / (nu + size) ** 2
            by_mean = -matvec(given.unexplained.mT, by_limits)
            through_centres = by_mean.T @ given.pull
            by_scatter += (through_centres + through_centres.T) / 2
            by_scatter += (given.unexplained.mT @ (stretch * by_spread) @ given.unexplained).sum(0)
        by_mean -= 2 * by_distance[:, None] * given.pull
        by_scatter -= (by_distance * given.pull.T) @ given.pull
        return Terms(loglik, by_mean, by_scatter, by_nu)


NU_RANGE = (float(np.log(LOWEST_NU - 2)), float(np.log(HIGHEST_NU - 2)))
_STEP = 1e-5


def means(matrices: Sequence[Floats], coefficients: Floats) -> Floats:
    """Rows by equations. The coefficients are laid end to end, and may have leading axes."""
    parts = np.split(coefficients, np.cumsum([x.shape[1] for x in matrices])[:-1], axis=-1)
    return np.stack([b @ x.T for b, x in zip(parts, matrices, strict=True)], axis=-1)


class Likelihood:
    """The parameters are coefficients, then the scatter's, then log(nu - 2) unless nu is given."""

    def __init__(
        self, blocks: Sequence[Block], matrices: Sequence[Floats], nu: float | None
    ) -> None:
        self.blocks, self.matrices, self.fixed_nu = blocks, matrices, nu
        self.size, self.simulated = len(matrices), any(block.simulated for block in blocks)
        self.n_coefficients = sum(x.shape[1] for x in matrices)
        self._of_scatter = slice(self.n_coefficients, -1 if nu is None else None)
        self._latest: dict[bytes, tuple[float, Floats, Floats]] = {}

    def pack(self, coefficients: Floats, scatter: Floats, nu: float) -> Floats:
        last = [np.log(nu - 2)] if self.fixed_nu is None else []
        return np.concatenate([coefficients, from_scatter(scatter), last])

    def unpack(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Coefficients, scatter and nu. ``point`` may have leading axes."""
        scatter = to_scatter(point[..., self._of_scatter], self.size)
        return point[..., : self.n_coefficients], scatter, self._nu(point)

    def _nu(self, point: Floats) -> Floats:
        if self.fixed_nu is None:
            return 2 + np.exp(point[..., -1].clip(NU_RANGE[0] - 1, NU_RANGE[1] + 1))
        return np.full(point.shape[:-1], float(self.fixed_nu))

    def at_limit(self, point: Floats) -> bool:
        return self.fixed_nu is None and not NU_RANGE[0] + 1e-6 < point[-1] < NU_RANGE[1] - 1e-6

    def value(self, point: Floats) -> float:
        return float(self.values(point[None])[0])

    def values(self, points: Floats) -> Floats:
        totals = []
        for batch in np.array_split(points, -(-len(points) * len(self.matrices[0]) // 50_000)):
            coefficients, scatter, nu = self.unpack(batch)
            mean = means(self.matrices, coefficients)
            totals.append(sum(b.loglik(mean[:, b.rows], scatter, nu) for b in self.blocks))
        return np.concatenate(totals)

    def _by_rows(self, point: Floats, shift: Floats | float = 0) -> tuple[float, Floats, Floats]:
        mean = means(self.matrices, point[: self.n_coefficients]) + shift
        scatter, derivatives = with_derivatives(point[self._of_scatter], self.size)
        nu, by_mean = float(self._nu(point)), np.zeros_like(mean)
        terms = [block.terms(mean[block.rows], scatter, nu) for block in self.blocks]
        for block, term in zip(self.blocks, terms, strict=True):
            by_mean[block.rows] = term.by_mean
        rest = (derivatives * sum(term.by_scatter for term in terms)).sum(axis=(1, 2))
        if self.fixed_nu is None:
            rest = np.append(rest, (nu - 2) * sum(term.by_nu for term in terms))
        return sum(term.loglik.sum() for term in terms), by_mean, rest

    def _at(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The slope, the curvature and the final value all start from the same point."""
        if (key := point.tobytes()) not in self._latest:
            self._latest = {key: self._by_rows(point)}
        return self._latest[key]

    def _chain(self, by_mean: Floats) -> Floats:
        return np.concatenate([x.T @ g for x, g in zip(self.matrices, by_mean.T, strict=True)])

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        value, by_mean, rest = self._at(point)
        return value, np.concatenate([self._chain(by_mean), rest])

    def hessian(self, point: Floats) -> Floats:
        """Differences of the gradient. One shift of a mean serves all its covariates."""
        _, by_mean, rest = self._at(point)
        k, start = self.n_coefficients, 0
        hessian = np.zeros((len(point), len(point)))
        for j, x in enumerate(self.matrices):
            step = _STEP * np.exp(point[k + j])
            change = (self._by_rows(point, step * np.eye(self.size)[j])[1] - by_mean) / step
            parts = [w.T @ (c[:, None] * x) for w, c in zip(self.matrices, change.T, strict=True)]
            hessian[:k, start : start + x.shape[1]] = np.vstack(parts)
            start += x.shape[1]
        for j in range(k, len(point)):
            # The gradient by nu is itself a difference, so it needs a longer step.
            step = 20 * _STEP if j == len(point) - 1 else _STEP
            _, new_mean, new_rest = self._by_rows(point + step * (np.arange(len(point)) == j))
            hessian[:, j] = (
                np.concatenate([self._chain(new_mean - by_mean), new_rest - rest]) / step
            )
        return np.triu(hessian) + np.triu(hessian, 1).T


class UnrelatedPairs(Block):
    """A normal prior around zero for each pair's partial correlation, as firm as the data."""

    def __init__(self, used: np.ndarray, needed: int, parties: Parties) -> None:
        together = used.T.astype(int) @ used
        self.rows, self.pairs = np.arange(0), together < needed
        each = np.minimum.outer(np.diag(together), np.diag(together))
        self._seldom = ~self.pairs & (together < 5 * needed) & (together < each)
        self._precision, self._parties = len(used), parties

    def added_to(self, likelihood: Likelihood) -> Likelihood:
        if not self.pairs.any():
            return likelihood
        return Likelihood([*likelihood.blocks, self], likelihood.matrices, likelihood.fixed_nu)

    def notes(self) -> list[str]:
        notes = []
        if self.pairs.any():
            notes.append(
                "Too seldom seen together to show how their errors are related: "
                f"{self._listed(self.pairs)}. They are taken as unrelated, given the other "
                "parties. Any rho or prediction that involves both rests on that, and its standard "
                "error does not show it."
            )
        if self._seldom.any():
            notes.append(
                f"Seen together in few districts: {self._listed(self._seldom)}. How their errors "
                "are related is less certain than the intervals say."
            )
        return notes

    def _listed(self, pairs: np.ndarray) -> str:
        names = self._parties.names
        return "; ".join(f"{names[j]!r} and {names[k]!r}" for j, k in np.argwhere(np.triu(pairs)))

    def terms(self, mean: Floats, scatter: Floats, nu: float) -> Terms:
        contrast = self._parties.contrast
        solved = np.linalg.solve(scatter, contrast)
        inverse = contrast.T @ solved  # parties by parties, whichever is the reference
        sizes = np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
        partial = self.pairs * inverse / sizes
        by_inverse = np.diag((partial**2).sum(axis=1)) / sizes - partial / sizes
        # Each pair is in the matrix twice.
        log_prior = -self._precision * (partial**2).sum(keepdims=True)[0] / 4
        return Terms(log_prior, mean, -self._precision * solved @ by_inverse @ solved.T / 2, 0.0)


def district_blocks(
    districts: Districts, censored: np.ndarray, below: np.ndarray, how: Integration
) -> list[Block]:
    """Districts whose matrices have one shape make a block, so that NumPy takes them together."""
    parties, stood, full = districts.parties, districts.stood, np.flatnonzero(districts.full)
    blocks: list[Block] = [Observed(full, districts.log_ratios)]
    n_stood, n_below = stood.sum(axis=1), below.sum(axis=1)
    # Beside a lone party there are no ratios, so only the region is left, if there is one.
    region = (censored | (n_stood == 1)) & (n_below > 0)
    for compared in np.unique((n_stood + n_below)[region]):
        rows = np.flatnonzero(region & (n_stood + n_below == compared))
        blocks.append(Censored(rows, stood[rows], below[rows], parties, how))
    kept = ~censored & ~districts.full & (n_stood > 1)
    for present, weak in sorted(set(zip(n_stood[kept], n_below[kept], strict=True))):
        rows = np.flatnonzero(kept & (n_stood == present) & (n_below == weak))
        blocks.append(Ratios(rows, districts.shares[rows], below[rows], parties, how))
    return blocks
